"""Each transition's rates for a batch, how they are spread over a year, and when they have emptied a life's states.

A rate of 1 empties a state only for that moment. If the sick all expire at the end of year 3, those who fall sick in
year 4 are sick all the same. So where a life has several states, those that it may be in are followed year by year.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Literal

import numpy as np

from productdsl.checker.checked_product import Transition
from productdsl.diagnostics import Diagnostic
from productdsl.engine.assumptions.mortality import Mortality
from productdsl.engine.numerics.arrays import (
    Floats,
    Integers,
    Mask,
    Truths,
    Value,
    Whole,
    anywhere,
    collapsed,
    first_true,
    item,
)
from productdsl.engine.numerics.cores import cached
from productdsl.engine.numerics.ticks import MONTH, NEVER, YEAR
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
    by_whole_age: bool
    """Whether policies of one age last birthday have the same rates, so that each such age needs only one column."""
    start: Integers
    end: Integers
    """It acts after `start`, and up to `end`."""
    since: Integers
    """The latest time at which a life may begin in its state."""

    @property
    def is_unconditional(self) -> bool:
        """Whether it acts on everyone in its state, at all times."""
        return not (self.statement.status or self.statement.window)

    @property
    def age(self) -> Floats:
        return self.age_ticks / YEAR

    @property
    def source(self) -> tuple[int, str]:
        return self.life, self.statement.source.name

    @cached
    def offset(self) -> Integers:
        """How far into its first year of rates each policy starts."""
        return collapsed(self.age_ticks % YEAR) if self.by_age and self.method != "exact" else 0

    @property
    def period(self) -> int:
        """The ticks between its jumps. A share on one date counts as a whole year's."""
        if (period := self.statement.period) is None:
            return YEAR
        assert isinstance(period.amount, Number)
        return int(period.amount.value) * MONTH

    @property
    def is_yearly_jump(self) -> bool:
        return self.method == "jump" and not self.statement.is_within_year

    def acts_after(self, time: Integers) -> Truths:
        return (self.start <= time) & (time < self.end)

    def rate(self, rate_year: Integers) -> Floats:
        return self.mortality.rate(self.age, rate_year)

    @cached
    def column(self) -> Whole | None:
        """Each policy's, in `by_year`. None where it has its own."""
        return self.age_ticks // YEAR - self.age_ticks.min() // YEAR if self.by_whole_age else None

    def by_year(self, years: int) -> Floats:
        """The rates, by year and column."""
        if self.column is None:
            return self.rate(np.arange(years)[:, None])
        ages = self.age_ticks.min() // YEAR + np.arange(self.column.max() + 1.0)
        return self.mortality.rate(ages, np.arange(years)[:, None])

    def by_policy(self, by_column: Value) -> Value:
        return by_column if self.column is None else by_column.take(self.column, axis=-1)

    def rate_at(self, time: Integers) -> Floats:
        """The yearly rate in force just after a time."""
        rate_year = (time + self.offset) // YEAR
        if self.until_anniversary is None:
            return self.rate(rate_year)
        return np.where(
            time // YEAR < rate_year, self.until_anniversary.rate(self.age, rate_year), self.rate(rate_year)
        )

    def yearly_hazard(self, years: Integers) -> Floats:
        if self.method == "exact":
            return self.mortality.hazard(self.age, years, 1.0)
        return -np.log1p(-self.rate(years))

    def closing(self, rates: Floats | None) -> Whole:
        """When it first removes everyone, if that is within the years of `rates`."""
        if self.method == "exact":
            left = np.minimum((self.mortality.last_age() - self.age) * YEAR, NEVER)
            return np.rint(left).astype(np.int64)
        is_one = np.asarray(rates == 1)
        if anywhere(self.since) and is_one.any():
            is_later = np.arange(len(is_one))[:, None] >= (self.since + self.offset) // YEAR
            rate_year = first_true(self.by_policy(is_one) & is_later, -1)
        else:
            rate_year = self.by_policy(first_true(is_one, -1))
        return np.where(rate_year < 0, NEVER, self.emptied_at(rate_year))

    def first_sudden_tick(self, horizon: Integers) -> Integers:
        """The end of the tick in which a constant force first takes everyone within its window, or else 0."""
        rate_year = np.arange(int(np.max(horizon + self.offset)) // YEAR + 1)[:, None]
        opens = np.maximum(rate_year * YEAR - self.offset, self.start)
        until = np.minimum(np.minimum((rate_year + 1) * YEAR - self.offset, self.end), horizon)
        ticks = np.where((self.rate(rate_year) == 1) & (opens < until), opens + 1, NEVER).min(axis=0)
        return np.where(ticks < NEVER, ticks, 0)

    def emptied_at(self, rate_year: Integers) -> Integers:
        """By a rate of 1 in that year. Under a constant force it takes everyone in the year's first tick."""
        return rate_year * YEAR + (1 if self.method == "constant_force" else YEAR) - self.offset

    def missing(self, rate_year: int, row: int) -> Diagnostic:
        """Why one policy has no rate for that year. A remedy is offered only where the rates have just run out."""
        cause = self.mortality.explain(self.age, np.array([rate_year]), row)
        end, help = self.mortality.end(self.age), None
        if self.is_mortality and not self.mortality.has_force and 0 < rate_year == item(end.of_life, row):
            help = Message("calculation.close_or_extend")
        elif not self.is_mortality and not self.mortality.has_force and rate_year >= item(end.of_life, row):
            help = Message("calculation.stop_or_extend")
        return Diagnostic(cause, self.statement.rates.span, help)


WithRates = tuple[Decrement, Floats | None]
"""A transition with its rates by year and column, or None where it follows a law exactly."""
ByState = dict[str, Truths]


def closing_of(moves: Sequence[WithRates], years: Integers) -> tuple[dict[str, Integers], Integers]:
    """From when each state keeps nobody, and when the life has left them all. NEVER if not within `years`."""
    first: dict[str, Integers] = {each.source[1]: NEVER for each, _ in moves}
    for each, rates in moves:
        if each.is_final and each.is_unconditional:
            first[each.source[1]] = np.minimum(first[each.source[1]], collapsed(each.closing(rates)))
    earliest, latest = (reduce(extreme, first.values()) for extreme in (np.minimum, np.maximum))
    if len(first) == 1 or np.min(earliest) >= NEVER:
        return first, latest
    closings: dict[str, Integers] = dict.fromkeys(first, NEVER)
    occupied: ByState = dict.fromkeys(first, np.True_)
    gone: Integers = NEVER
    count = int(np.max(years))
    by_year = {each: _is_certain(each, rates, count) for each, rates in moves}
    changes = reduce(np.logical_or, ((each[1:] != each[:-1]).any(axis=1) for each in by_year.values()))
    # Once the same rates are 1 each year, a life that can go at all has gone within a year for each state.
    last = min(np.flatnonzero(changes).max(initial=0) + len(first) + 2, count)
    for year in range(max(int(np.min(earliest) - 1) // YEAR, 0), last):
        certain = {each: sure[year] for each, sure in by_year.items()}
        during, occupied = _through_year(certain, occupied)
        for state in first:
            ends: Iterable[Integers] = (
                np.where(sure, each.closing(None) if each.method == "exact" else each.emptied_at(year), NEVER)
                for each, sure in certain.items()
                if each.is_final and each.source[1] == state
            )
            emptied: Integers = reduce(np.minimum, [NEVER, *ends])
            kept = np.where(during[state] & (emptied >= NEVER), NEVER, np.minimum(closings[state], emptied))
            closings[state] = np.where(year < years, kept, closings[state])
        gone = np.minimum(gone, np.where(reduce(np.logical_or, occupied.values()), NEVER, (year + 1) * YEAR))
    # Two years to spare, for values in a state that could only have been entered on the last day.
    return closings, collapsed(np.minimum(np.maximum(latest + 2 * YEAR, gone), NEVER))


def _is_certain(move: Decrement, rates: Floats | None, count: int) -> Mask:
    """By year and policy, whether it removes everyone."""
    sure = (
        move.closing(None) <= np.arange(1, count + 1)[:, None] * YEAR
        if rates is None
        else move.by_policy(rates == 1)
    )
    return sure & move.is_unconditional


def _through_year(certain: dict[Decrement, Mask], occupied: ByState) -> tuple[ByState, ByState]:
    """The states that may hold someone during a policy year, and those that may after its last jump."""
    within = [each for each in certain if not each.is_yearly_jump]
    steady = [each for each in certain if each.method != "jump"]
    during = _reached(within, occupied)
    staying = dict(during)
    for each in steady:
        # Its year ends on a birthday, after which others can come in.
        staying[each.source[1]] = staying[each.source[1]] & ~(certain[each] & (each.offset != 0))
    staying = _reached(within, staying)
    for each in steady:
        staying[each.source[1]] = staying[each.source[1]] & ~(certain[each] & (each.offset == 0))
    jumps = [each for each in certain if each.method == "jump"]
    arrived: ByState = dict.fromkeys(occupied, np.False_)
    for each in jumps:
        source, target = each.source[1], each.statement.target.name
        if target in arrived:
            # A dependent rate of 1 leaves nobody for the others, in whatever order they are written.
            moving = staying[source]
            for other in (other for other in jumps if other is not each and other.together == each.together):
                moving = moving & ~certain[other]
            arrived[target] = arrived[target] | moving
        staying[source] = staying[source] & ~certain[each]
    return during, {state: staying[state] | arrived[state] for state in occupied}


def _reached(moves: Iterable[Decrement], occupied: ByState) -> ByState:
    edges = [(each.source[1], each.statement.target.name) for each in moves if not each.is_final]
    reached = dict(occupied)
    for _ in range(len(occupied) - 1):
        for source, target in edges:
            reached[target] = reached[target] | reached[source]
    return reached
