"""Checks expressions over a row of policies. A name that nothing defines is a column, and its use gives its type."""

from collections.abc import Collection, Iterable, Mapping
from typing import get_args

from productdsl.checker import places
from productdsl.checker.checked_product import CheckedProduct
from productdsl.checker.resolver import Names, Resolver, Typed
from productdsl.diagnostics import Diagnostic
from productdsl.language import builtins
from productdsl.language.builtins import BUILT_INS, LABELLED, Type
from productdsl.language.expressions import (
    Applied,
    Call,
    Comparison,
    Expression,
    Name,
    Text,
    UnresolvedCall,
    contains,
    names_in,
    walk,
)
from productdsl.language.portfolio_statements import IsBlank
from productdsl.language.rates import RateAt
from productdsl.language.statements import Definition
from productdsl.messages import Message

Wanted = tuple[Expression, Type]
"""An expression, and the type that it must have. Any will do for `unknown`."""
_CHOOSING, _TAKING_TEXT = ("if", "min", "max"), ("if", "==", "!=", "key")


def column_types(
    uses: Iterable[Wanted], columns: Collection[str], known: Mapping[str, Type]
) -> dict[str, Type]:
    """One that is compared with text is text, and likewise a date. `unknown` where nothing shows it."""
    types: dict[str, Type] = {**known, **dict.fromkeys(columns, "unknown")}

    def shown(*nodes: Expression) -> Type:
        for node in nodes:
            if isinstance(node, Applied) and node.function in _CHOOSING:
                kind = shown(*node.arguments[node.function == "if" :])
            elif isinstance(node, Applied):
                kind = "date" if node.function == "date" else "number"
            elif isinstance(node, Name):
                kind = types.get(node.name, "unknown")
            else:
                kind = "text" if isinstance(node, Text) else "number"
            if kind != "unknown":
                return kind
        return "unknown"

    def infer(node: Expression, wanted: Type, otherwise: Type) -> None:
        if isinstance(node, Name) and node.name in columns and types[node.name] == "unknown":
            types[node.name] = wanted if wanted in ("number", "text", "date") else "unknown"
        for place, part in enumerate(node.parts):
            function = node.function if isinstance(node, Applied) else ""
            kind: Type = "number"
            if function in get_args(Comparison):
                kind = shown(*node.parts)
            elif function in _CHOOSING and (place or function != "if"):
                kind = shown(node) if wanted == "unknown" else wanted
            elif function in BUILT_INS and BUILT_INS[function].takes.startswith("date"):
                kind = "date"
            elif function == "key":
                kind = "unknown"
            infer(part, otherwise if kind == "unknown" and function not in _TAKING_TEXT else kind, otherwise)

    # More than once, for a column that is compared with another.
    uses = list(uses)
    for otherwise in ("unknown", "unknown", "number"):
        for node, wanted in uses:
            infer(node, wanted, otherwise)
    return {name: types[name] for name in columns}


def outside_names(product: CheckedProduct, queries: Iterable[Expression]) -> dict[str, Type]:
    """The names in queries that only a row could give."""
    queries = list(queries)
    names = [node.name for node in values_named(queries) if not _is_defined(product, node.name)]
    types = column_types([(each, "number") for each in queries], dict.fromkeys(names), product.types)
    return {name: "number" if kind == "unknown" else kind for name, kind in types.items()}


def values_named(queries: Iterable[Expression]) -> list[Name]:
    """Without the names of flows and bases."""
    nodes = [node for query in queries for node in walk(query)]
    labels = {
        id(node.arguments[0]) for node in nodes if isinstance(node, Applied) and node.function in LABELLED
    }
    return [node for node in nodes if isinstance(node, Name) and id(node) not in labels]


def _is_defined(product: CheckedProduct, name: str) -> bool:
    if name in product.types or name in product.resolver.lets:
        return True
    if name in builtins.PROFIT_QUERIES and product.profit_test is None:
        return False
    return name in builtins.QUERIES and BUILT_INS[name].needs_no_arguments


class _RowResolver(Resolver):
    def resolve(self, expression: Expression) -> Typed:
        match expression:
            case UnresolvedCall("blank", arguments) if "blank" not in self._replaced:
                return self._blank(expression, *arguments)
            case Call("==" | "!=" as operator, (Name() as name, Text(""))) if name.name not in self._replaced:
                blank = self._blank(expression, name)
                return blank._replace(
                    expression=blank.expression if operator == "==" else Call("not", (blank.expression,))
                )
            case _:
                return super().resolve(expression)

    def _blank(self, node: Expression, *arguments: Expression) -> Typed:
        match [self.resolve(each).expression for each in arguments]:
            case [Name(column)]:
                return Typed(IsBlank(column, span=node.span), "condition")
            case _:
                return self.fault(Message("portfolio.file.blank_takes_column"), node.span)


class RowScope:
    """Each `let` is written out. Within its own definition, its name is the column's."""

    def __init__(
        self, lets: Mapping[str, Definition], uses: Iterable[Wanted], diagnostics: list[Diagnostic]
    ) -> None:
        """`uses` are all the expressions that will be checked."""
        uses = [*uses, *((each.value, "unknown") for each in lets.values() if not each.parameters)]
        columns = names_in(*(each for each, _ in uses), *(each.value for each in lets.values()))
        untyped = _RowResolver(Names(dict.fromkeys(columns, "unknown")), {}, [], lets)
        types = column_types([(untyped.resolve(each).expression, kind) for each, kind in uses], columns, {})
        self.types = types
        """Of the columns. Those that are still `unknown` are only copied, or are keys, and are read as text."""
        self._resolver = _RowResolver(Names(dict(types)), {}, diagnostics, lets)

    @property
    def used(self) -> set[str]:
        return self._resolver.used

    def checked(self, expression: Expression, wanted: Type) -> Typed:
        typed, diagnostics = self._resolver.expect(expression, wanted), self._resolver.diagnostics
        if (
            typed.type == "mortality"
            or contains(typed.expression, RateAt)
            or any(places.misplaced(typed.expression, places.FIXED))
        ):
            diagnostics.append(Diagnostic(Message("portfolio.file.not_of_a_row"), expression.span))
        diagnostics[:] = [each for each in diagnostics if each.code != "hidden-name"]
        return typed
