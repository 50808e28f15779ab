"""One transition's rates for a batch of policies, and how they are spread over a year."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from productdsl.checker.product import Transition
from productdsl.diagnostics import Diagnostic
from productdsl.engine.arrays import Value, Whole, collapsed, first_true, item
from productdsl.engine.clock import MONTH, NEVER, YEAR
from productdsl.engine.mortality import Mortality
from productdsl.language.expressions import Number
from productdsl.messages import Message

USE_UDD = Message("calculation.use_udd")
Spreading = Literal["exact", "udd", "constant_force", "jump"]
"""How a year's rate is spread over it. A jump happens at the end of each period."""


@dataclass(frozen=True, eq=False)
class Decrement:
    statement: Transition
    life: int
    age_ticks: Whole
    mortality: Mortality
    method: Spreading
    together: tuple[int, ...]
    """The transitions whose rates are dependent with this one's, itself included."""
    by_age: bool
    """Whether its years run from birthday to birthday."""
    is_final: bool
    """Whether it leads to a state that nobody leaves."""
    is_mortality: bool
    """Whether it is its state's first way to die, and not a further cause or another move."""
    until_anniversary: Mortality | None
    """The rates from each birthday to the next anniversary, where an improvement makes them differ from the rest."""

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

    @property
    def is_yearly_jump(self) -> bool:
        return self.method == "jump" and self.period == YEAR

    def rate(self, piece: Value) -> Value:
        return self.mortality.rate(self.age, piece)

    def rate_at(self, time: Value) -> Value:
        """The yearly rate in force just after a time."""
        piece = (time + self.offset) // YEAR
        if self.until_anniversary is None:
            return self.rate(piece)
        return np.where(time // YEAR < piece, self.until_anniversary.rate(self.age, piece), self.rate(piece))

    def yearly_hazard(self, years: Value) -> Value:
        if self.method == "exact":
            return self.mortality.hazard(self.age, years, 1.0)
        return -np.log1p(-self.rate(years))

    def closing(self, rates: Value) -> Value:
        """When it first removes everyone, if that is within the years of `rates`."""
        if self.method == "exact":
            left = np.minimum((self.mortality.last_age() - self.age) * YEAR, NEVER)
            return np.rint(left).astype(np.int64)
        piece = first_true(rates == 1, -1)
        return np.where(piece < 0, NEVER, self.emptied_at(piece))

    def emptied_at(self, piece: Value) -> Value:
        """By a rate of 1 in that year. Under a constant force it takes everyone in the year's first tick."""
        return piece * YEAR + (1 if self.method == "constant_force" else YEAR) - self.offset

    def missing(self, piece: int, row: int) -> Diagnostic:
        """Why one policy has no rate for that year. A remedy is offered only where the rates have just run out."""
        cause = self.mortality.explain(self.age, np.array([piece]), row)
        end, help = self.mortality.end(self.age), None
        if self.is_mortality and not self.mortality.has_force and 0 < piece == item(end.of_life, row):
            help = Message("calculation.close_or_extend")
        elif not self.is_mortality and not self.mortality.has_force and piece >= item(end.of_life, row):
            help = Message("calculation.stop_or_extend")
        return Diagnostic(cause, self.statement.rates.span, help)
