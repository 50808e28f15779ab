"""Resolves the names in an expression and works out its type. A `let` is replaced by what it stands for."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, repeat
from typing import NamedTuple

from productdsl import limits
from productdsl.diagnostics import Diagnostic, Span, did_you_mean, error, warning
from productdsl.language import builtins
from productdsl.language import rates as r
from productdsl.language.builtins import BUILT_INS, VARIABLES, Type, usage
from productdsl.language.expressions import (
    ZERO,
    AgeOf,
    Balance,
    Call,
    Compound,
    Expression,
    InState,
    Name,
    Number,
    Text,
    UnresolvedCall,
    Variable,
    calls_any,
    contains,
    names_in,
    unhandled,
)
from productdsl.language.statements import Definition
from productdsl.messages import Message, catalogue
from productdsl.syntax.syntax_errors import PORTUGUESE, decimal_comma_help

_TOO_DEEP = Message("product.too_deep", limit=limits.NESTING)
_READ_FILES = ("table", *builtins.LOOK_UPS)


class Typed(NamedTuple):
    expression: Expression
    type: Type
    size: int = 1
    depth: int = 1


class _Key(NamedTuple):
    column: Text
    value: Typed
    span: Span | None


@dataclass
class Names:
    """What a product defines, the same on every basis."""

    inputs: dict[str, Type] = field(default_factory=dict)
    """The declared unknown is one of them."""
    life_states: dict[str, tuple[str, ...]] = field(default_factory=dict)
    exits: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """Each life's states, other than `dead`, that nobody leaves."""
    flows: set[str] = field(default_factory=set)
    notional: set[str] = field(default_factory=set)
    accounts: set[str] = field(default_factory=set)
    """With the labels of their movements."""
    bases: dict[str, "Resolver"] = field(default_factory=dict)
    has_profit_test: bool = False
    in_doubt: set[str] = field(default_factory=set)
    """Names that a statement which did not parse may have defined."""


class Resolver:
    """Adds each fault to `diagnostics` and goes on, with the type `unknown`, which fits anywhere."""

    def __init__(
        self,
        names: Names,
        lets: Mapping[str, Definition],
        diagnostics: list[Diagnostic],
        replaced: Mapping[str, Definition] | None = None,
    ) -> None:
        self.names = names
        self.lets = lets
        self.diagnostics = diagnostics
        self.used: set[str] = set()
        self._replaced = replaced or {}
        self._done: dict[int, Typed] = {}
        self._open: list[Definition] = []
        self._level = self._calls = 0
        self._arguments: Mapping[str, Typed] = {}
        """Of the function whose body is being resolved."""

    def fresh(self, names: Names, diagnostics: list[Diagnostic]) -> "Resolver":
        return Resolver(names, self.lets, diagnostics, self._replaced)

    def fault(self, message: Message, span: Span | None, help: Message | None = None) -> Typed:
        self.diagnostics.append(Diagnostic(message, span, help))
        return Typed(Number(0.0, span=span), "unknown")

    def missing(self, kind: str, name: str, span: Span | None, choices: list[str]) -> Typed:
        if name in self.names.in_doubt:
            return Typed(Number(0.0, span=span), "unknown")
        others = Message("product.choices", choices=choices[:12]) if choices else None
        cause = Message(f"product.missing.{kind}", name=name)
        return self.fault(cause, span, did_you_mean(name, choices) or others)

    def expect(self, expression: Expression, wanted: str) -> Typed:
        return self._fit(self.resolve(expression), wanted, expression.span)

    def resolve(self, expression: Expression) -> Typed:
        self._level += 1
        try:
            if self._level > limits.NESTING:
                raise error(_TOO_DEEP, expression.span)
            match expression:
                case Name():
                    return self._name(expression)
                case InState():
                    return self._state(expression)
                case AgeOf(life):
                    if life not in self.names.life_states:
                        return self.missing("life", life, expression.span, list(self.names.life_states))
                    return Typed(expression, "number")
                case Call("key"):
                    return self.fault(Message("product.misplaced_key"), expression.span)
                case Call():
                    return self._operation(expression)
                case UnresolvedCall():
                    return self._call(expression)
                case Number() | Text():
                    return Typed(expression, "text" if isinstance(expression, Text) else "number")
                case _:
                    raise unhandled(expression)
        finally:
            self._level -= 1

    def definition(self, definition: Definition, arguments: Sequence[Typed] = ()) -> Typed:
        """With no `arguments`, a function is checked for any."""
        if any(definition is each for each in self._open):
            names = " → ".join(each.name.name for each in [*self._open, definition])
            cause = Message("product.circle", name=definition.name.name, chain=names)
            return self.fault(cause, definition.name.span)
        if len(self._open) >= limits.LET_CHAIN:
            raise error(Message("product.let_chain", limit=limits.LET_CHAIN), definition.name.span)
        if id(definition) not in self._done or definition.parameters:
            given = chain(arguments, repeat(Typed(Number(0.0), "unknown")))
            self._open.append(definition)
            with self._given(dict(zip((each.name for each in definition.parameters), given, strict=False))):
                self._done[id(definition)] = self.resolve(definition.value)
            self._open.pop()
        return self._done[id(definition)]

    @contextmanager
    def _given(self, arguments: Mapping[str, Typed]) -> Iterator[None]:
        outer, self._arguments = self._arguments, arguments
        try:
            yield
        finally:
            self._arguments = outer

    def _let(self, name: str) -> Definition | None:
        # Inside a basis's own `let rate = rate + 1%`, the name still means the product's.
        replacement = self._replaced.get(name)
        if replacement and not (self._open and self._open[-1] is replacement):
            return replacement
        return self.lets.get(name)

    def _fit(self, typed: Typed, wanted: str, span: Span | None) -> Typed:
        if wanted == "mortality" and typed.type != "mortality":
            # What is at fault is wrapped as well, so that later checks always meet rates.
            number = typed if typed.type in ("number", "unknown") else self._misfit(typed, wanted, span)
            return _combined(r.YearlyRate.of, span, [number], "mortality")
        if typed.type in (wanted, "unknown") or wanted == "unknown":
            return typed
        return self._misfit(typed, wanted, span)

    def _misfit(self, typed: Typed, wanted: str, span: Span | None) -> Typed:
        cause = Message(
            "product.wrong_type",
            found=Message(f"product.types.{typed.type}"),
            wanted=Message(f"product.types.{wanted}"),
        )
        advice = f"fit.{typed.type}_for_{wanted}"
        return self.fault(
            cause, span, Message(f"product.{advice}") if advice in catalogue("product") else None
        )

    def _name(self, node: Name) -> Typed:
        name = node.name
        if name in self._arguments:
            return self._arguments[name]
        self.used.add(name)
        if name in VARIABLES and (
            name in self.lets or name in self.names.inputs or name in self.names.accounts
        ):
            cause = Message("product.hidden_name", name=name)
            self.diagnostics.append(warning("hidden-name", cause, node.span))
        if let := self._let(name):
            if let.parameters:
                return self.fault(Message("product.needs_arguments", name=name, usage=_usage(let)), node.span)
            return self.definition(let)
        if name in self.names.accounts:
            return Typed(Balance(name, span=node.span), "number")
        if name in self.names.inputs:
            return Typed(node, self.names.inputs[name])
        if name in VARIABLES:
            return Typed(Variable(VARIABLES[name], span=node.span), "number")
        if name in BUILT_INS and BUILT_INS[name].needs_no_arguments:
            return self._call(UnresolvedCall(name, (), span=node.span))
        return self._unknown_name(node)

    def _unknown_name(self, node: Name) -> Typed:
        name, span = node.name, node.span
        if name in self.names.in_doubt:
            return Typed(node, "unknown")
        if name in self.names.flows or name in builtins.FLOW_GROUPS:
            return self.fault(Message("product.flow_as_number", name=name), span)
        if name in self.names.life_states:
            return self.fault(Message("product.life_as_value", name=name), span)
        if name in BUILT_INS:
            return self.fault(Message("product.needs_arguments", name=name, usage=usage(name)), span)
        known = [
            *VARIABLES,
            *(name for name, each in BUILT_INS.items() if each.needs_no_arguments),
            *self.lets,
            *self.names.inputs,
            *sorted(self.names.accounts),
        ]
        declare = Message("product.declare", name=name)
        return self.fault(Message("product.undefined", name=name), span, did_you_mean(name, known) or declare)

    def _state(self, node: InState) -> Typed:
        states = self.names.life_states.get(node.life)
        if states is None:
            return self.missing("life", node.life, node.span, list(self.names.life_states))
        if node.state not in ("alive", *states):
            return self.missing("state", node.state, node.span, ["alive", *states])
        if node.state == "alive" and (exits := self.names.exits[node.life]):
            followed = " or ".join(
                f"{node.life} is {each}" for each in states if each not in ("dead", *exits)
            )
            cause = Message("product.alive_unknown", life=node.life, exit=exits[0], followed=followed)
            return self.fault(cause, node.span)
        return Typed(node, "status")

    def _operation(self, node: Call) -> Typed:
        parts = [self.resolve(argument) for argument in node.arguments]
        wanted, result = _operator_types(node.function, [part.type for part in parts])
        fitted = [
            self._fit(*each) for each in zip(parts, wanted, [a.span for a in node.arguments], strict=True)
        ]
        return _combined(r.Chosen.of if result == "mortality" else node.with_parts, node.span, fitted, result)

    def _function_help(self, name: str) -> Message | None:
        if name in self.lets or name in self.names.inputs or name in VARIABLES:
            return Message("product.multiply")
        if PORTUGUESE.get(name.casefold()) in BUILT_INS:
            return Message("syntax.write", text=PORTUGUESE[name.casefold()])
        if re.fullmatch(r"[DNSCMRAaäldqp]_?x", name):
            return Message("product.no_commutation")
        return did_you_mean(name, [*BUILT_INS, *(key for key, each in self.lets.items() if each.parameters)])

    def _own_function(self, node: UnresolvedCall, function: Definition) -> Typed:
        self.used.add(node.function)
        self._calls += 1
        if self._calls > limits.FUNCTION_CALLS:
            raise error(Message("product.too_many_calls", limit=limits.FUNCTION_CALLS), node.span)
        if extra := len(node.arguments) - len(function.parameters):
            return self._misused(
                node, "too_many_arguments" if extra > 0 else "too_few_arguments", _usage(function)
            )
        return self.definition(function, [self.resolve(each) for each in node.arguments])

    def _call(self, node: UnresolvedCall) -> Typed:
        if (let := self._let(node.function)) and let.parameters:
            return self._own_function(node, let)
        if node.function in self.names.accounts:
            if node.arguments[1:]:
                return self._misused(node, "too_many_arguments", f"{node.function}(T)")
            return _combined(
                Balance(node.function).with_parts,
                node.span,
                [self.expect(node.arguments[0], "number")],
                "number",
            )
        entry = BUILT_INS.get(node.function)
        if entry is None and node.function in self.names.in_doubt:
            return Typed(Number(0.0, span=node.span), "unknown")
        if entry is None:
            cause = Message("product.no_function", function=node.function)
            return self.fault(cause, node.span, self._function_help(node.function))
        takes = entry.takes.split()
        if node.function in builtins.NEED_A_PROFIT_TEST and not self.names.has_profit_test:
            return self.fault(Message("product.needs_profit_test", function=node.function), node.span)
        if node.function in builtins.ON_A_BASIS and len(node.arguments) == 2:
            return self._on_basis(node)
        parts, arguments, gives = [], self._arguments_of(node), entry.gives
        if node.function in ("min", "max") and any(part.type == "date" for part, _ in arguments):
            takes, gives = [kind.replace("number", "date") for kind in takes], "date"
        for part, span in arguments:
            while len(takes) > 1 and takes[0][-1] == "?" and part.type == takes[1].rstrip("?*") == "text":
                takes.pop(0)
            if not takes or (takes[0] == "status?" and part.type == "number"):
                return self._misused(node, "too_many_numbers" if takes else "too_many_arguments")
            kind = takes[0] if takes[0][-1] == "*" else takes.pop(0)
            parts.append(self._fit(part, kind.rstrip("?*"), span))
        if takes and takes[0][-1] not in "?*":
            return self._misused(node, "too_few_arguments")
        return _combined(entry.node, node.span, parts, gives)

    def _arguments_of(self, node: UnresolvedCall) -> list[tuple[Typed, Span | None]]:
        """Each with where it is written. Named keys come last."""
        found, keys = [], []
        for position, each in enumerate(node.arguments):
            match each:
                case Call("key", (Text() as column, value)) if position and node.function in _READ_FILES:
                    keys.append(_Key(column, self._key_value(value), each.span))
                case _:
                    is_flow = (node.function, position) == ("epv", 0)
                    found.append((self._flows(each) if is_flow else self.resolve(each), each.span))
        if keys and node.function == "lookup" and all(part.type == "text" for part, _ in found[1:]):
            number, hint = Typed(ZERO, "number"), builtins.ONE_ROW
            if numbers := [each for each in keys if each.value.type != "text"]:
                # The file is read once for all the values of one key: best, one that changes along the contract.
                key = max(numbers, key=lambda each: contains(each.value.expression, Variable, AgeOf))
                number, hint = key.value, builtins.KEYS_IN + key.column.value
                keys.remove(key)
            found[1:1] = [(number, node.span), (Typed(Text(hint), "text"), node.span)]
        return found + [
            (_combined(partial(Call, "key"), span, [Typed(column, "text"), value], "text"), span)
            for column, value, span in keys
        ]

    def _key_value(self, node: Expression) -> Typed:
        value = self.resolve(node)
        return value if value.type == "text" else self._fit(value, "number", node.span)

    def _misused(self, node: UnresolvedCall, cause: str, written: str | None = None) -> Typed:
        help = decimal_comma_help(node.span) or Message("syntax.write", text=written or usage(node.function))
        return self.fault(Message(f"product.misused.{cause}", function=node.function), node.span, help)

    def _flows(self, node: Expression) -> Typed:
        if not isinstance(node, Name):
            return self.fault(Message("product.epv_takes_flow"), node.span)
        choices = [*sorted(self.names.flows), *builtins.FLOW_GROUPS]
        if node.name not in choices:
            return self.missing("flow", node.name, node.span, choices)
        return Typed(Text(node.name, span=node.span), "text")

    def _on_basis(self, node: UnresolvedCall) -> Typed:
        basis, query = node.arguments
        if not isinstance(basis, Name):
            return self.fault(Message("product.takes_basis", function=node.function), basis.span)
        if basis.name not in self.names.bases:
            return self.missing("basis", basis.name, basis.span, list(self.names.bases))
        resolver = self.names.bases[basis.name] if node.function == "under" else self
        given = (self._arguments[each].expression for each in names_in(query) & self._arguments.keys())
        if node.function == "under" and any(contains(each, Balance, builtins.Query) for each in given):
            return self.fault(Message("product.value_passed_under"), node.span)
        with resolver._given(self._arguments):
            inner = resolver.expect(query, "number")
        if node.function == "under" and calls_any(inner.expression, "premiums_paid"):
            return self.fault(Message("product.premiums_paid_under"), node.span)
        tests_profit = calls_any(inner.expression, *builtins.PROFIT_QUERIES)
        if node.function == "on_experience" and inner.type != "unknown" and not tests_profit:
            return self.fault(Message("product.experience_without_profit", basis=basis.name), node.span)
        return _combined(
            BUILT_INS[node.function].node,
            node.span,
            [Typed(Text(basis.name, span=basis.span), "text"), inner],
            "number",
        )


def _usage(function: Definition) -> str:
    return f"{function.name.name}({', '.join(each.name for each in function.parameters)})"


def _operator_types(operator: str, given: list[Type]) -> tuple[list[Type], Type]:
    """The types that an operator needs of its operands, and the type of its result."""
    if operator == "if":
        branch: Type = "mortality" if "mortality" in given[1:] else given[1]
        branch = "number" if branch == "status" else branch
        return ["condition", branch, branch], branch
    if operator in ("and", "or", "not"):
        kind: Type = "status" if "status" in given else "unknown" if "unknown" in given else "condition"
        return [kind] * len(given), kind
    if operator in ("==", "!="):
        compared: Type = given[0] if given[0] in ("text", "date", "unknown") else "number"
        return [compared, compared], "condition"
    if operator in ("<", "<=", ">", ">="):
        return ["date" if "date" in given else "number"] * 2, "condition"
    return ["number"] * len(given), "number"


def _combined(
    make: Callable[[tuple[Expression, ...]], Compound], span: Span | None, parts: list[Typed], result: Type
) -> Typed:
    size = 1 + sum(part.size for part in parts)
    depth = 1 + max((part.depth for part in parts), default=0)
    if size > limits.EXPRESSION_NODES:
        raise error(Message("product.too_many_parts", limit=limits.EXPRESSION_NODES), span)
    if depth > limits.NESTING:
        raise error(_TOO_DEEP, span)
    node = replace(make(tuple(part.expression for part in parts)), span=span)
    if span and isinstance(node, r.Table | Call) and node.word in _READ_FILES:
        node = replace(node, folder=span.source.folder)
    return Typed(node, result, size, depth)
