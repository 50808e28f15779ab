"""Expressions. Two are equal when they say the same, wherever they were written."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from operator import attrgetter
from pathlib import Path
from typing import Generic, Literal, Self, TypeVar, get_args

from productdsl.diagnostics import Span

Comparison = Literal["==", "!=", "<", "<=", ">", ">="]
STEPPING = (*get_args(Comparison), "floor", "round")
"""The operations whose value jumps, and which allow for rounding in their operands."""
Operator = Literal[Comparison, "+", "-", "*", "/", "^", "negative", "and", "or", "not", "if", "key"]
DateFunction = Literal["date", "years_between", "days_between", "year_of"]
Function = Literal[
    DateFunction, "min", "max", "abs", "exp", "ln", "sqrt", "floor", "round", "by_year", "premiums_paid", "lookup",
    "interpolate", "band", "normal_cdf",
]  # fmt: skip
CompilerFunction = Literal["balance", "require", "normal_quantile", "elapsed"]
Calculation = Literal[Operator, Function, CompilerFunction]
VariableName = Literal["t", "year", "reserve", "attained_age"]
Callee = TypeVar("Callee", bound=str)


@dataclass(frozen=True)
class Expression:
    span: Span | None = field(default=None, compare=False, repr=False, kw_only=True)

    @property
    def parts(self) -> tuple["Expression", ...]:
        return ()


@dataclass(frozen=True)
class Number(Expression):
    value: float


@dataclass(frozen=True)
class Text(Expression):
    value: str


@dataclass(frozen=True)
class Name(Expression):
    name: str


@dataclass(frozen=True)
class Variable(Expression):
    """A built-in that changes along the contract, such as `t`. The checker tells it from a `Name`."""

    name: VariableName


@dataclass(frozen=True)
class InState(Expression):
    life: str
    state: str


@dataclass(frozen=True)
class AgeOf(Expression):
    """`attained_age of LIFE`, which the checker writes out."""

    life: str


@dataclass(frozen=True)
class Compound(Expression):
    """An operator or a built-in, with its parts."""

    @property
    def word(self) -> str:
        raise NotImplementedError

    def with_parts(self, parts: tuple[Expression, ...]) -> Self:
        raise NotImplementedError


@dataclass(frozen=True)
class Applied(Compound, Generic[Callee]):
    function: Callee
    arguments: tuple[Expression, ...]

    @property
    def word(self) -> str:
        return self.function

    @property
    def parts(self) -> tuple[Expression, ...]:
        return self.arguments

    def with_parts(self, parts: tuple[Expression, ...]) -> Self:
        return replace(self, arguments=parts)


class UnresolvedCall(Applied[str]):
    """`name(…)` as it was written. The checker turns it into a `Call`, a `Query` or rates."""


@dataclass(frozen=True)
class Call(Applied[Calculation]):
    """Arithmetic or logic. `if` has three arguments, and `negative` is the unary minus.

    `key` is the argument `sex = sex` of a table or a look-up. Its value is the hint that picks those rows, `"sex=F"`.
    """

    folder: Path | None = field(default=None, kw_only=True)
    """Where the file of a look-up is looked for. The same name elsewhere is another file."""


@dataclass(frozen=True)
class Balance(Compound):
    """Of an account, now or at a time. What a labelled movement last moved is kept as an account too."""

    account: str
    time: Expression | None = None

    @property
    def word(self) -> str:
        return "account"

    @property
    def parts(self) -> tuple[Expression, ...]:
        return (self.time,) if self.time else ()

    def with_parts(self, parts: tuple[Expression, ...]) -> Self:
        return replace(self, time=next(iter(parts), None))


@dataclass(frozen=True)
class TimeIn(Compound):
    """The years for which a status has held without a break, or 0 if it does not hold."""

    status: Expression

    @property
    def word(self) -> str:
        return "time_in"

    @property
    def parts(self) -> tuple[Expression, ...]:
        return (self.status,)

    def with_parts(self, parts: tuple[Expression, ...]) -> Self:
        return replace(self, status=parts[0])


ZERO = Number(0.0)
ONE = Number(1.0)


def call(function: Calculation, *arguments: Expression, span: Span | None = None) -> Call:
    return Call(function, arguments, span=span)


def unhandled(node: object) -> TypeError:
    """For a node that an earlier stage should have refused or replaced."""
    return TypeError(f"{node!r} cannot stand here")


def walk(
    expression: Expression, parts: Callable[[Expression], tuple[Expression, ...]] = attrgetter("parts")
) -> Iterator[Expression]:
    waiting = [expression]
    while waiting:
        node = waiting.pop()
        yield node
        waiting.extend(reversed(parts(node)))


def operands(expression: Expression) -> Iterator[Expression]:
    """What its arithmetic starts from, in every branch."""
    if isinstance(expression, Call):
        for argument in expression.arguments:
            yield from operands(argument)
    else:
        yield expression


def contains(expression: Expression, *kinds: type[Expression]) -> bool:
    return any(isinstance(node, kinds) for node in walk(expression))


def time_in_nodes(expression: Expression) -> list[TimeIn]:
    return [node for node in walk(expression) if isinstance(node, TimeIn)]


def calls_any(expression: Expression, *functions: str) -> bool:
    return any(isinstance(node, Applied) and node.function in functions for node in walk(expression))


def rewrite(expression: Expression, change: Callable[[Expression], Expression | None]) -> Expression:
    """Replace each outermost node for which `change` gives something."""
    changed = change(expression)
    if changed is not None:
        return changed
    if isinstance(expression, Compound):
        parts = [rewrite(part, change) for part in expression.parts]
        return expression.with_parts(tuple(parts))
    return expression


def names_in(*expressions: Expression | None) -> frozenset[str]:
    return frozenset(
        node.name for each in expressions if each is not None for node in walk(each) if isinstance(node, Name)
    )
