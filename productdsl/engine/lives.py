"""The lives of a batch: their ages, their rates, and when each is sure to have left."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from productdsl.compiler.contract import Contract
from productdsl.engine.arrays import Value, Whole, collapsed, first_true, item
from productdsl.engine.clock import MONTH, NEVER, YEAR, to_ticks
from productdsl.engine.faults import refuse
from productdsl.engine.inputs import Inputs
from productdsl.engine.mortality import Mortality, Table
from productdsl.engine.rates import mortality_of
from productdsl.syntax import statements as s
from productdsl.syntax.expressions import Number

LONGEST_TABLE = 200


@dataclass(frozen=True)
class Decrement:
    """One transition's rates."""

    statement: s.Transition
    life: int
    age_ticks: Whole
    mortality: Mortality
    method: str
    """How a year's rate is spread over it: `exact`, `udd`, `constant_force`, or `jump` at each period's end."""
    together: tuple[int, ...]
    """The transitions whose rates are dependent with this one's, itself included."""
    by_age: bool
    """Whether its years run from birthday to birthday."""
    is_final: bool
    """Whether it leads to a state that nobody leaves."""

    @property
    def age(self) -> Value:
        return self.age_ticks / YEAR

    @property
    def source(self) -> tuple[int, str]:
        return self.life, self.statement.source.name

    @cached_property
    def offset(self) -> Value:
        """How far into its first year of rates each policy starts."""
        return collapsed(self.age_ticks % YEAR) if self.by_age and self.method != "exact" else 0

    @property
    def period(self) -> int:
        """The ticks between its jumps."""
        period = self.statement.period
        assert period is not None and isinstance(period.amount, Number)
        return int(period.amount.value) * MONTH

    def rate(self, piece: Value) -> Value:
        return self.mortality.rate(self.age, piece)

    def yearly_hazard(self, years: Value) -> Value:
        if self.method == "exact":
            return self.mortality.hazard(self.age, years, 1.0)
        return -np.log1p(-self.rate(years))

    def closing(self, rates: Value) -> Value:
        """When it has removed everyone, if that is within the years of `rates`."""
        if self.method == "exact":
            left = np.minimum((self.mortality.last_age() - self.age) * YEAR, NEVER)
            return np.rint(left).astype(np.int64)
        piece = first_true(rates == 1, -1)
        # Under a constant force, a rate of 1 takes everyone in the year's first tick.
        end = piece * YEAR + (1 if self.method == "constant_force" else YEAR) - self.offset
        return np.where(piece < 0, NEVER, end)


class Lives:
    def __init__(self, contract: Contract, inputs: Inputs, reach: int) -> None:
        """`reach` is the latest time that anything asks about."""
        self._contract, self._inputs = contract, inputs
        self.ages = [self._age(life) for life in contract.clauses.lives]
        self._mortalities = [mortality_of(each.rates, inputs) for each in contract.model.transitions]
        self.decrements = [self._decrement(index) for index in range(len(contract.model.transitions))]
        years = min(reach // YEAR + 2, LONGEST_TABLE)
        self._rates = [
            None if each.method == "exact" else each.rate(np.arange(years)[:, None])
            for each in self.decrements
        ]
        self.own_closing = [
            collapsed(each.closing(rates)) for each, rates in zip(self.decrements, self._rates, strict=True)
        ]
        self.state_closing: dict[tuple[int, str], Value] = {each.source: NEVER for each in self.decrements}
        for each, closing in zip(self.decrements, self.own_closing, strict=True):
            if each.is_final and each.statement.status is None:
                self.state_closing[each.source] = np.minimum(self.state_closing[each.source], closing)
        self.closing = [self._closing(life) for life in range(len(self.ages))]

    def yearly_rates(self, index: int, years: int) -> Value:
        known = self._rates[index]
        if known is not None and len(known) >= years:
            return known[:years]
        return self.decrements[index].rate(np.arange(years)[:, None])

    def check_sudden_exits(self, followed: list[Value]) -> None:
        """An infinite force can empty a state once, but cannot go on turning away those who come back."""
        entered = {(each.life, each.statement.target.name) for each in self.decrements}
        for each, closing in zip(self.decrements, self.own_closing, strict=True):
            if each.method == "constant_force" and each.source in entered:
                others = [end for source, end in self.state_closing.items() if source[0] == each.life]
                refuse(
                    closing < np.minimum(followed[each.life], reduce(np.maximum, others)),
                    self._inputs.size,
                    f"a rate of 1 has no constant force, and lives can still enter `{each.source[1]}` after it",
                    each.statement.rates.span,
                    "use `fractional udd`, or end every state's table at the same age",
                )

    def _age(self, life: s.Life) -> Whole:
        age = self._inputs.number(life.age)
        self._inputs.check(
            (age < 0) | (age > 1000), True, life.age, f"`{life.name.name}` cannot be aged {{}}", age
        )
        return to_ticks(age, self._inputs.size, life.age.span)

    def _decrement(self, index: int) -> Decrement:
        model, clauses = self._contract.model, self._contract.clauses
        statement, life = model.transitions[index], model.life_of[index]
        mortality = self._mortalities[index]
        # Dependent rates out of one state are spread as one, so they must all keep the same years.
        together = model.rivals(index) if clauses.dependent_rates else (index,)
        if statement.period is not None:
            method = "jump"
        elif clauses.fractional in ("udd", "constant_force"):
            method = clauses.fractional
        else:
            method = "exact" if mortality.has_force and len(together) == 1 else "udd"
        clocks = {self._mortalities[each].clock for each in together} - {"any"}
        clocks |= {"policy" for each in together if model.transitions[each].period}
        if "both" in clocks or len(clocks) > 1:
            refuse(
                self.ages[life] % YEAR != 0,
                self._inputs.size,
                lambda row: (
                    "these rates go by both age and policy year, so they need a whole age at issue, "
                    f"and `{model.lives[life]}` is {item(self.ages[life], row) / YEAR:g}"
                ),
                statement.rates.span,
            )
        is_final = all(
            (each.life, each.source) != (statement.life, statement.target) for each in model.transitions
        )
        return Decrement(
            statement, life, self.ages[life], mortality, method, together, clocks == {"age"}, is_final
        )

    def _closing(self, life: int) -> Value:
        own = self.decrements[life]
        ended = self.own_closing[life] <= 0
        if own.method != "exact" and own.mortality.clock == "age":
            ended = ended | (own.rate(-1) == 1)
        refuse(
            ended,
            self._inputs.size,
            lambda row: f"nobody on this mortality lives to age {item(own.age, row):g}{_last_age(own)}",
            self._contract.clauses.lives[life].span,
        )
        closings = [closing for (owner, _), closing in self.state_closing.items() if owner == life]
        if len(closings) == 1:
            return closings[0]
        # Whoever changes state on the last day needs one more year to leave that one.
        return np.minimum(np.max(np.broadcast_arrays(*closings), axis=0) + 2 * YEAR, NEVER)


def _last_age(decrement: Decrement) -> str:
    """Only for a table as it stands: scaling or shifting moves its end."""
    mortality = decrement.mortality
    return (
        f"; `{mortality.table.name}` ends at age {mortality.table.last_age}"
        if isinstance(mortality, Table)
        else ""
    )
