"""The rates of a death or of another transition, as the checker gives them: a source, and any changes made to it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, ClassVar, Literal, Self, assert_never

from productdsl.language.expressions import (
    ONE,
    AgeOf,
    Applied,
    Balance,
    Call,
    Compound,
    Expression,
    TimeIn,
    Variable,
    call,
    calls_any,
    contains,
    walk,
)
from productdsl.language.laws import LAWS, Law, LawName


@dataclass(frozen=True)
class RatesNode(Compound):
    """Its fields are its arguments, in order."""

    function: ClassVar[str]
    takes: ClassVar[str]
    """As in the registry. The last field holds all the arguments that `*` allows."""
    is_scale: bool = field(default=False, kw_only=True)
    """Whether it is, or is part of, a scale of improvement, whose rates may be negative."""
    year_counts_age: bool = field(default=False, kw_only=True)
    """Whether such a scale reads `year` only to add it to an age at issue."""

    @property
    def word(self) -> str:
        return self.function

    @property
    def parts(self) -> tuple[Expression, ...]:
        *first, last = (getattr(self, each.name) for each in fields(self) if not each.kw_only)
        return (*first, *last) if isinstance(last, tuple) else (*first, last)

    @classmethod
    def _fields(cls, parts: tuple[Expression, ...]) -> dict[str, Any]:
        *first, last = (each.name for each in fields(cls) if not each.kw_only)
        rest = parts[len(first) :] if cls.takes.endswith("*") else parts[-1]
        return {**dict(zip(first, parts, strict=False)), last: rest}

    @classmethod
    def of(cls, parts: tuple[Expression, ...]) -> Self:
        return cls(**cls._fields(parts))

    def with_parts(self, parts: tuple[Expression, ...]) -> Self:
        return replace(self, **self._fields(parts))


@dataclass(frozen=True)
class Table(RatesNode):
    function, takes = "table", "text text*"
    name: Expression
    hints: tuple[Expression, ...]
    folder: Path = field(default=Path(), kw_only=True)
    """Where its file is looked for. The same name elsewhere is another file."""


@dataclass(frozen=True)
class SoaTable(RatesNode):
    function, takes = "soa", "number text*"
    number: Expression
    hints: tuple[Expression, ...]


@dataclass(frozen=True)
class ListByYear(RatesNode):
    function, takes = "rates", "number number*"
    rates: tuple[Expression, ...]


@dataclass(frozen=True)
class ListByAge(RatesNode):
    function, takes = "rates_from_age", "number number number*"
    first_age: Expression
    rates: tuple[Expression, ...]


@dataclass(frozen=True)
class YearlyRate(RatesNode):
    """A number written where rates are needed."""

    function, takes = "yearly_rate", "number"
    formula: Expression


@dataclass(frozen=True)
class ReadAtEachMove(RatesNode):
    """The rate or share of a jump, where it may use what an amount may. The checker makes it."""

    function, takes = "read_at_each_move", "number"
    formula: Expression


@dataclass(frozen=True)
class Force(RatesNode):
    function, takes = "force", "number"
    formula: Expression


class OnLaw(Applied[LawName]):
    @property
    def law(self) -> Law:
        return LAWS[self.function]


@dataclass(frozen=True)
class Closed(RatesNode):
    function, takes = "closed", "mortality"
    rates: "Rates"


@dataclass(frozen=True)
class AsYearlyRates(RatesNode):
    function, takes = "yearly_rates", "mortality"
    rates: "Rates"


@dataclass(frozen=True)
class Scaled(RatesNode):
    function, takes = "scaled", "mortality number"
    rates: "Rates"
    factor: Expression


@dataclass(frozen=True)
class Shifted(RatesNode):
    function, takes = "shifted", "mortality number"
    rates: "Rates"
    years: Expression


@dataclass(frozen=True)
class Blended(RatesNode):
    function, takes = "blended", "mortality mortality number"
    first: "Rates"
    second: "Rates"
    share: Expression


@dataclass(frozen=True)
class Select(RatesNode):
    function, takes = "select", "mortality mortality"
    early: "Rates"
    ultimate: "Rates"


@dataclass(frozen=True)
class Ultimate(RatesNode):
    function, takes = "ultimate", "mortality"
    rates: "Rates"


@dataclass(frozen=True)
class Improved(RatesNode):
    function, takes = "improved", "mortality mortality number number"
    rates: "Rates"
    scale: "Rates"
    table_year: Expression
    issue_year: Expression

    @classmethod
    def of(cls, parts: tuple[Expression, ...]) -> Self:
        rates, scale, *years = parts
        return super().of((rates, _as_scale(scale), *years))


def _as_scale(node: Expression) -> Expression:
    if not isinstance(node, RatesNode):
        return node
    return replace(node.with_parts(tuple(map(_as_scale, node.parts))), is_scale=True)


@dataclass(frozen=True)
class Chosen(RatesNode):
    function, takes = "if", "condition mortality mortality"
    condition: Expression
    first: "Rates"
    second: "Rates"


Rates = (
    Table | SoaTable | ListByYear | ListByAge | YearlyRate | ReadAtEachMove | Force | OnLaw
    | Closed | AsYearlyRates | Scaled | Shifted | Blended | Select | Ultimate | Improved | Chosen
)  # fmt: skip


class RateAt(Applied[Literal["rate_at"]]):
    """Its arguments are some rates, a whole age, and the policy year in which that age is reached."""


def scaled(rates: "Rates", factor: Expression) -> "Scaled | ReadAtEachMove":
    """A rate that is read at each move stays one, and a rate of 1 stays 1."""
    if isinstance(rates, ReadAtEachMove):
        return ReadAtEachMove(scaled_number(rates.formula, factor), span=rates.span)
    return Scaled(rates, factor, span=rates.span)


def scaled_number(rate: Expression, factor: Expression) -> Expression:
    return call("if", call("==", rate, ONE), ONE, call("min", ONE, call("*", factor, rate)), span=rate.span)


def changes_by_year(expression: Expression) -> bool:
    reads_balance = any(isinstance(node, Balance) and node.time is None for node in walk(expression))
    return (
        reads_balance
        or contains(expression, Variable, AgeOf, TimeIn)
        or calls_any(expression, "by_year", "premiums_paid")
    )


def reads_year(formula: Expression) -> bool:
    """Outside any rates in it, which have their own `year`."""

    def parts(node: Expression) -> tuple[Expression, ...]:
        return () if isinstance(node, Rates) else node.parts[1:2] if isinstance(node, RateAt) else node.parts

    return any(
        node in (Variable("year"), Variable("t")) or lists_years(node) for node in walk(formula, parts)
    )


def lists_years(node: Expression) -> bool:
    """Whether it gives different figures for policy years 1, 2, …, and so none for the years before issue."""
    is_list = isinstance(node, ListByYear) or (isinstance(node, Call) and node.function == "by_year")
    return is_list and len(set(node.parts)) > 1


def goes_by_year(scale: Rates) -> bool:
    """Whether this part of a scale of improvement is written to vary by year at the same age."""
    if isinstance(scale, YearlyRate | Force | Scaled):
        return not scale.year_counts_age and reads_year(scale.parts[-1])
    return lists_years(scale)


def parts_in_use(rates: Rates, holds: Callable[[Expression], object]) -> Iterator[Rates]:
    """They and the rates that they are made of, along the branch of each `if` that is taken."""
    if isinstance(rates, Chosen):
        yield from parts_in_use(rates.first if holds(rates.condition) else rates.second, holds)
        return
    yield rates
    for part in rates.parts:
        if isinstance(part, Rates):
            yield from parts_in_use(part, holds)


def steps_on_anniversaries(rates: Rates) -> bool:
    """Whether an improvement or a factor changes them between birthdays."""
    return any(
        isinstance(node, Improved) or (isinstance(node, Scaled) and changes_by_year(node.factor))
        for node in walk(rates)
    )


def may_be_force(rates: Rates) -> bool:
    """For some policy, since a condition may give one a law and another a table."""
    match rates:
        case Scaled(inner) | Shifted(inner) | Closed(inner) | Ultimate(inner):
            return may_be_force(inner)
        case Chosen(_, first, second):
            return may_be_force(first) or may_be_force(second)
        case _:
            return is_force(rates)


def is_force(rates: Rates) -> bool:
    """Whether they give a force at every moment, rather than a rate for each year."""
    match rates:
        case Force() | OnLaw():
            return True
        case Scaled(inner) | Shifted(inner) | Closed(inner) | Ultimate(inner):
            return is_force(inner)
        case Chosen(_, first, second):
            return is_force(first) and is_force(second)
        case (
            Table()
            | SoaTable()
            | ListByYear()
            | ListByAge()
            | YearlyRate()
            | ReadAtEachMove()
            | AsYearlyRates()
            | Blended()
            | Select()
            | Improved()
        ):
            return False
    assert_never(rates)
