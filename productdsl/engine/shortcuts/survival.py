"""The probability that a life has not made a transition by any moment, with no timeline.

A moment is a policy year from 0 and the ticks into it. The same ticks come round each year, so what depends on them
alone is worked out once: `over` takes the ticks, and gives a function of the year. Only ratios of the results have a
meaning, as with l(x) in a life table.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self, assert_never

import numpy as np

from productdsl.engine.assumptions.decrements import Decrement
from productdsl.engine.numerics.arrays import (
    Floats,
    Integers,
    Mask,
    Numbers,
    Truths,
    Whole,
    accumulated,
    anywhere,
)
from productdsl.engine.numerics.cores import cached
from productdsl.engine.numerics.state_matrices import times
from productdsl.engine.numerics.ticks import YEAR
from productdsl.engine.projection.fractional_ages import with_tables_ended
from productdsl.engine.timeline.plan import Plan

ByYear = Callable[[Whole], Floats]
SUDDEN = 1e290
"""The force for a rate of 1. Unlike an infinite one, it takes nobody in no time."""


@dataclass(frozen=True, eq=False)
class Survival:
    decrement: Decrement
    rates: Floats
    """By year of rates and column. A law that is followed exactly has no rows."""
    column: Whole | None
    """Each policy's, or None where it has its own."""
    offset: Integers
    """How far into its first year of rates each policy starts."""
    until_anniversary: Floats | None = field(default=None, kw_only=True)
    """The rates from each birthday to the next anniversary, where they differ."""
    shares: Floats | None = field(default=None, kw_only=True)
    """Where `rates` are the total of some dependent ones: this transition's part of each."""

    @property
    def is_shared(self) -> bool:
        return self.rates.shape[1] == 1 and np.size(self.offset) == 1 and self.has_one_window

    @property
    def has_one_window(self) -> bool:
        """So that policies with the same rates and birthday have the same survival."""
        return np.size(self.decrement.start) == np.size(self.decrement.end) == 1

    def at_each_age(self, offsets: Whole) -> Self:
        """For lives that start at each of `offsets` past each whole age."""
        ages = np.arange(self.rates.shape[1])
        return replace(self, column=ages.repeat(len(offsets)), offset=np.tile(offsets, len(ages)))

    def over(self, ticks: Numbers, has_jumped: bool = True, density: bool = False) -> ByYear:
        """`ticks` are at most a year. With `density`, it gives the rate at which the probability is falling."""
        each = self.decrement
        match each.method:
            case "exact":
                return self._by_law(ticks / YEAR, density)
            case "jump":
                survival = self._after_jumps(ticks - (not has_jumped), density)
                return (
                    (lambda year: np.clip(survival(year), *self._bounds))
                    if each.statement.window
                    else survival
                )
            case "udd" | "constant_force":
                return self._by_rates((ticks + self.offset) / YEAR, density)
        assert_never(each.method)

    def _after_jumps(self, ticks: Numbers, density: bool = False) -> ByYear:
        period = self.decrement.period
        return self._by_rates(ticks // period * (period / YEAR), density)

    @cached
    def _bounds(self) -> list[Floats]:
        """The survival as the window of its jumps closes, and as it opens."""
        each, last = self.decrement, (len(self.rates) - 1) * YEAR
        times = (np.atleast_1d(np.minimum(time, last)) for time in (each.end, each.start))
        return [self._after_jumps(time % YEAR)(time // YEAR) for time in times]

    @cached
    def _lines(self) -> tuple[Floats, Floats, Floats]:
        """Survival, or else its logarithm, is a straight line on each side of a birthday.

        By policy year: where the first line starts, and the yearly fall of each.
        """
        each, rates = self.decrement, self.rates
        early = rates if self.until_anniversary is None else self.until_anniversary
        # Where the rate changes on an anniversary, the next line starts from where the last one had come to.
        part = 0.0 if self.until_anniversary is None else self.offset / YEAR
        if each.method == "udd":
            joined = (1 - rates[:-1]) * ((1 - part * early[1:]) / (1 - part * rates[1:]))
            starts = accumulated(np.multiply, 1.0, joined)
            return starts, starts * rates, (starts * (1 - rates))[:-1] * early[1:]
        forces, early = (np.minimum(-np.log1p(-values), SUDDEN) for values in (rates, early))
        return accumulated(np.subtract, 0.0, forces[:-1] + part * (early[1:] - forces[1:])), forces, early[1:]

    def _share(self, year: Whole, is_later: Truths) -> Numbers:
        if self.shares is None:
            return 1.0
        return np.where(is_later, self._rows(self.shares[1:], year), self._rows(self.shares, year))

    def _by_rates(self, place: Numbers, density: bool) -> ByYear:
        """`place` is in years from the last birthday before the policy year, so the next birthday is at 1."""
        (starts, falls, later), is_linear = self._lines, self.decrement.method == "udd"
        before = np.minimum(place, 1.0)
        after = place - before
        has_birthday = anywhere(after)

        def fall(year: Whole) -> Floats:
            return times(
                np.where(after > 0, self._rows(later, year), self._rows(falls, year)),
                self._share(year, after > 0),
            )

        def survival(year: Whole) -> Floats:
            line = self._rows(falls, year) * before
            np.subtract(self._rows(starts, year), line, out=line)
            if has_birthday:
                line -= self._rows(later, year) * after
            return line if is_linear else np.exp(line, out=line)

        if not density:
            return survival
        return fall if is_linear else lambda year: survival(year) * fall(year)

    def line(self, year: Whole, since: Integers, density: bool) -> list[Floats]:
        """Under uniform deaths, from some ticks into each year until the next birthday: a + b × the time into it."""
        start, fall, later = (self._rows(each, year) for each in self._lines)
        is_later = since + self.offset >= YEAR
        if anywhere(is_later):
            start, fall = start + is_later * (later - fall), np.where(is_later, later, fall)
        line = (
            [times(fall, self._share(year, is_later))]
            if density
            else [start - fall * (self.offset / YEAR), -fall]
        )
        return [each[:, 0] for each in line]

    def _by_law(self, part: Numbers, density: bool) -> ByYear:
        law, age = self.decrement.mortality, self.decrement.age

        def at(year: Whole) -> Floats:
            survival = np.exp(-law.hazard(age, 0.0, year + part))
            return (
                np.where(survival == 0, 0.0, survival * law.force(age, year + part)) if density else survival
            )

        return at

    def _rows(self, table: Floats, year: Whole) -> Floats:
        if year.shape[-1] == 1:
            rows = table[year[..., 0]]
            return rows if self.column is None else rows.take(self.column, axis=-1, mode="clip")
        return table.take(
            np.minimum(year, len(table) - 1) * table.shape[1]
            + (np.arange(table.shape[1]) if self.column is None else self.column)
        )


@dataclass(frozen=True, eq=False)
class Spared(Survival):
    """With a `share` of the force left out between two times, at which the survival is `opening` and `closing`."""

    share: Numbers
    opening: Floats
    closing: Floats

    @property
    def has_one_window(self) -> bool:
        return False

    def over(self, ticks: Numbers, has_jumped: bool = True, density: bool = False) -> ByYear:
        survival, falling = super().over(ticks), super().over(ticks, density=True)

        def spared(year: Whole) -> Floats:
            plain = survival(year)
            gain = self.opening / np.clip(plain, self.closing, self.opening)
            return (falling(year) if density else plain) * gain**self.share

        return spared


def survival_of(plan: Plan, index: int, years: int) -> tuple[Survival, Truths]:
    """For so many policy years. Also marks the policies that lack a rate which the general path would need."""
    each, rate_years = plan.lives.decrements[index], np.arange(years + 1)[:, None]
    if each.method == "exact":
        forces = each.mortality.force(each.age, np.clip((plan.acting[index] - 1) / YEAR, 0, rate_years))
        return Survival(each, each.yearly_hazard(rate_years[:0]), None, 0), ~(forces >= 0).all(axis=0)
    tables = [plan.lives.yearly_rates(index, years + 1)]
    tables += [each.until_anniversary.rate(each.age, rate_years)] if each.until_anniversary else []
    lacking: Truths = False
    for place, rates in enumerate(tables):
        if anywhere(missing := np.isnan(rates)):
            # The first year of age has no part before an anniversary.
            is_needed = (rate_years >= place) & (
                rate_years * YEAR - each.offset < np.minimum(plan.acting[index], each.end)
            )
            lacking = lacking | (each.by_policy(missing) & is_needed).any(axis=0)
            tables[place] = np.where(missing, 0.0, rates)
    early = tables[1] if each.until_anniversary else None
    return Survival(each, tables[0], each.column, each.offset, until_anniversary=early), lacking


def as_dependent(rivals: dict[int, Survival]) -> tuple[dict[int, Survival], Mask]:
    """Each stands for them all. Also marks the rates that the general path may refuse."""
    rates, is_end = with_tables_ended(
        {index: each.decrement.by_policy(each.rates) for index, each in rivals.items()}
    )
    total = np.asarray(sum(rates.values()))
    shared = {
        index: replace(
            each,
            rates=np.minimum(total, 1.0),
            column=None,
            shares=np.where(total > 0, rates[index] / total, 0.0),
        )
        for index, each in rivals.items()
    }
    return shared, (total >= 1) & ~is_end


def jointly(factors: Sequence[ByYear]) -> ByYear:
    def product(year: Whole) -> Floats:
        total = factors[0](year) if factors else np.ones(year.shape)
        for factor in factors[1:]:
            more = factor(year)
            total = np.multiply(total, more, out=more if more.shape == total.shape else None)
        return total

    return product
