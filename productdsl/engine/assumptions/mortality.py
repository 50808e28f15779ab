"""Yearly rates of death or of any other transition: tables, lists, and changes made to them.

`age` is each policy's age at issue. `rate_year` counts years from 0: years of age for a table,
policy years for a list. A rate that does not exist is NaN, and `explain` says why.

NaN never means that the rates have run out, since an invalid rate is NaN too. Only `end` says that.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from productdsl.engine.assumptions.evaluate_laws import evaluated
from productdsl.engine.numerics.arrays import Floats, Integers, Numbers, Whole, item
from productdsl.language.laws import BLENDED_RATE, IMPROVEMENT, RATE_IN_PART_OF_YEAR, SCALED_RATE
from productdsl.messages import Message
from productdsl.rate_tables.rate_table import RateTable

Clock = Literal["age", "policy", "both", "any"]
"""When the rate changes. `both` needs a whole age at issue, so that birthdays are anniversaries."""


class End(NamedTuple):
    """Where rates run out, each as the first year that has none. They may be made of several parts."""

    first: Numbers = np.inf
    """Of the part that runs out first, and so of the whole."""
    by_age: Numbers = -np.inf
    """Of the figures of the longest table by age."""
    other: Numbers = -np.inf
    """Of the longest other part: a list by policy year, or a law, which never ends."""

    @property
    def of_life(self) -> Floats:
        """Where `closed` acts. A part that stops while the main one goes on leaves a gap, and is no last age."""
        return np.maximum(self.first, np.where(self.by_age > -np.inf, self.by_age, self.other))

    def joined(self, end: "End") -> "End":
        return End(np.minimum(self.first, end.first), *map(np.maximum, self[1:], end[1:]))


class Mortality:
    clock: Clock = "age"
    has_force = False
    """Whether survival is known at every moment, and not only from year to year."""
    has_integral = True
    """Whether `hazard` is a formula, and not itself worked out from the force."""

    def rate(self, age: Numbers, rate_year: Integers) -> Floats:
        raise NotImplementedError

    def force(self, age: Numbers, time: Numbers, switch_gaps: list[Floats] | None = None) -> Floats:
        raise NotImplementedError

    def hazard(self, age: Numbers, time: Numbers, length: Numbers) -> Floats:
        """The integral of the force from `time`, over `length` years."""
        raise NotImplementedError

    def end(self, age: Numbers) -> End:
        raise NotImplementedError

    def last_age(self) -> Numbers:
        """Where a law ends all life."""
        return np.inf

    def explain(self, age: Numbers, rate_year: Integers, row: int) -> Message:
        return Message("calculation.bad_force")

    def tables(self) -> tuple[RateTable, ...]:
        return ()


def _listed(rates: Numbers, index: Integers, after: float) -> Floats:
    padded = np.concatenate([[np.nan], rates, [after]])
    return padded.take(index + 1, mode="clip")


def _years_of_age(age: Numbers, rate_year: Integers) -> Whole:
    return np.floor(age).astype(np.int64) + rate_year


@dataclass
class Table(Mortality):
    table: RateTable

    def __post_init__(self) -> None:
        self.clock = "age" if self.table.select is None else "both"

    def rate(self, age: Numbers, rate_year: Integers) -> Floats:
        table = self.table
        attained = _years_of_age(age, rate_year)
        ultimate = _listed(table.rates, attained - table.first_age, 1.0 if table.is_closed else np.nan)
        if table.select is None:
            return ultimate
        ages, years = table.select.shape
        row = _years_of_age(age, 0) - table.select_first_age
        select = table.select[np.clip(row, 0, ages - 1), np.clip(rate_year, 0, years - 1)]
        rates = np.where((rate_year < years) & ~(np.isnan(select) & (ultimate == 1)), select, ultimate)
        return np.where((row < 0) | (row >= ages) | (rate_year < 0), np.nan, rates)

    def end(self, age: Numbers) -> End:
        table = self.table
        end = table.last_age + 1 - _years_of_age(age, 0)
        if table.select is not None:
            ages, years = table.select.shape
            lengths = np.where(np.isnan(table.select), 0, np.arange(1, years + 1)).max(axis=1)
            row = _years_of_age(age, 0) - table.select_first_age
            end = np.where((row < 0) | (row >= ages), np.inf, np.maximum(end, lengths.take(row, mode="clip")))
        # A final rate of 1 holds for ever.
        return End(np.inf if table.is_closed else end, by_age=end)

    def explain(self, age: Numbers, rate_year: Integers, row: int) -> Message:
        table, at_issue = self.table, int(item(age, row))
        if table.select is not None and item(rate_year, row) < table.select.shape[1]:
            return Message(
                "calculation.no_select_rate",
                table=table.name,
                at_issue=at_issue,
                year=item(rate_year, row) + 1,
            )
        return Message(
            "calculation.table_ends",
            age=at_issue + item(rate_year, row),
            table=table.name,
            first_age=table.first_age,
            last_age=table.last_age,
        )

    def tables(self) -> tuple[RateTable, ...]:
        return (self.table,)


@dataclass
class RateList(Mortality):
    rates: Floats
    """By year and policy."""
    first_age: Numbers | None = None
    """None for rates by policy year."""

    def __post_init__(self) -> None:
        self.clock = "policy" if self.first_age is None else "age"

    def _index(self, age: Numbers, rate_year: Integers) -> Integers:
        return rate_year if self.first_age is None else _years_of_age(age - self.first_age, rate_year)

    def rate(self, age: Numbers, rate_year: Integers) -> Floats:
        index, count = self._index(age, rate_year), len(self.rates)
        after = np.where(self.rates[-1] == 1, 1.0, np.nan)
        rates = self.rates[np.clip(index, 0, count - 1), np.arange(self.rates.shape[1])]
        return np.where(index < 0, np.nan, np.where(index >= count, after, rates))

    def end(self, age: Numbers) -> End:
        end = len(self.rates) - self._index(age, 0)
        first = np.where(self.rates[-1] == 1, np.inf, end)
        return End(first, other=end) if self.first_age is None else End(first, by_age=end)

    def explain(self, age: Numbers, rate_year: Integers, row: int) -> Message:
        index, count = item(self._index(age, rate_year), row), len(self.rates)
        if self.first_age is None:
            return Message("calculation.list_ends", year=index + 1, count=count)
        first = int(item(self.first_age, row))
        return Message(
            "calculation.list_by_age_ends", age=first + index, first_age=first, last_age=first + count - 1
        )


class Derived(Mortality):
    """Made from others, whose clocks, tables and gaps are its own."""

    def __init__(self, *parts: Mortality) -> None:
        self.parts = parts
        clocks = {part.clock for part in parts} - {"any"}
        self.clock = "both" if len(clocks) > 1 else next(iter(clocks), "any")

    def explain(self, age: Numbers, rate_year: Integers, row: int) -> Message:
        gaps = [part for part in self.parts if np.isnan(item(part.rate(age, rate_year), row))]
        return (gaps or self.parts)[-1].explain(age, rate_year, row)

    def tables(self) -> tuple[RateTable, ...]:
        return tuple(table for part in self.parts for table in part.tables())


class Closed(Derived):
    def rate(self, age: Numbers, rate_year: Integers) -> Floats:
        inner = self.parts[0]
        # A life that is already more than a year past the last rate cannot be on this mortality.
        begun = ~np.isnan(inner.rate(age, 0)) | ~np.isnan(inner.rate(age, -1))
        return np.where((rate_year >= inner.end(age).of_life) & begun, 1.0, inner.rate(age, rate_year))

    def end(self, age: Numbers) -> End:
        return self.parts[0].end(age)._replace(first=np.inf)


class Selected(Derived):
    def rate(self, age: Numbers, rate_year: Integers) -> Floats:
        early, ultimate = self.parts
        rates = early.rate(age, rate_year)
        # Woolhouse's third term looks at the year before issue, when the life was not yet selected.
        later = (rate_year >= early.end(age).first) | (np.less(rate_year, 0) & np.isnan(rates))
        return np.where(later, ultimate.rate(age, rate_year), rates)

    def end(self, age: Numbers) -> End:
        early, ultimate = (part.end(age) for part in self.parts)
        return ultimate._replace(first=np.maximum(early.first, ultimate.first))

    def explain(self, age: Numbers, rate_year: Integers, row: int) -> Message:
        early, ultimate = self.parts
        return (ultimate if item(rate_year >= early.end(age).first, row) else early).explain(
            age, rate_year, row
        )


class Blended(Derived):
    def __init__(self, first: Mortality, second: Mortality, share: Numbers) -> None:
        super().__init__(first, second)
        self._share = share

    def _mixed(self, first: Numbers, second: Numbers, both: Numbers) -> Floats:
        """A part with no share need have no rates."""
        return np.where(self._share == 1, first, np.where(self._share == 0, second, both))

    def rate(self, age: Numbers, rate_year: Integers) -> Floats:
        first, second = (part.rate(age, rate_year) for part in self.parts)
        return self._mixed(
            first, second, evaluated(BLENDED_RATE, first=first, second=second, share=self._share)
        )

    def end(self, age: Numbers) -> End:
        first, second = (part.end(age) for part in self.parts)
        return End(*map(self._mixed, first, second, first.joined(second)))


class Improved(Derived):
    def __init__(self, base: Mortality, scale: Mortality, years_at_issue: Numbers) -> None:
        super().__init__(base, scale)
        self._years = years_at_issue

    def end(self, age: Numbers) -> End:
        """A scale that stops too soon is a gap."""
        return self.parts[0].end(age)

    def rate(self, age: Numbers, rate_year: Integers) -> Floats:
        base, scale = (part.rate(age, rate_year) for part in self.parts)
        factor = evaluated(IMPROVEMENT, scale=scale, years=self._years + rate_year)
        return evaluated(SCALED_RATE, q=base, factor=np.where(np.isnan(scale), np.nan, factor))


class Adjusted(Derived):
    """Scaled and shifted: the factor multiplies a table's rates, and a law's force."""

    def __init__(self, inner: Mortality, factor: Numbers = 1.0, shift: Numbers = 0.0) -> None:
        super().__init__(inner)
        self.has_force, self.has_integral = inner.has_force, inner.has_integral
        self._inner, self._factor, self._shift = inner, factor, shift

    def rate(self, age: Numbers, rate_year: Integers) -> Floats:
        if self.has_force and self.clock == "age":
            return -np.expm1(-self.hazard(np.floor(age), rate_year, 1.0))
        rates = self._inner.rate(age + self._shift, rate_year)
        if self.has_force:
            return evaluated(RATE_IN_PART_OF_YEAR, q=rates, h=self._factor)
        return evaluated(SCALED_RATE, q=rates, factor=self._factor)

    def force(self, age: Numbers, time: Numbers, switch_gaps: list[Floats] | None = None) -> Floats:
        return np.multiply(self._factor, self._inner.force(age + self._shift, time, switch_gaps))

    def hazard(self, age: Numbers, time: Numbers, length: Numbers) -> Floats:
        hazard = self._inner.hazard(age + self._shift, time, length)
        return np.where(np.isinf(hazard), hazard, self._factor * hazard)

    def end(self, age: Numbers) -> End:
        return self._inner.end(age + self._shift)

    def last_age(self) -> Numbers:
        return self._inner.last_age() - self._shift

    def explain(self, age: Numbers, rate_year: Integers, row: int) -> Message:
        return self._inner.explain(age + self._shift, rate_year, row)


class Yearly(Derived):
    """A law as a table."""

    def rate(self, age: Numbers, rate_year: Integers) -> Floats:
        return self.parts[0].rate(age, rate_year)

    def end(self, age: Numbers) -> End:
        return self.parts[0].end(age)


class ScaledByYear(Derived):
    """The factor steps on each anniversary, as an improvement does."""

    def __init__(self, inner: Mortality, factor: Mortality, lag: int) -> None:
        super().__init__(inner, factor)
        self.has_force, self.has_integral, self._lag = inner.has_force, inner.has_integral, lag
        self.clock = "policy" if inner.clock == "any" else inner.clock

    def _factor(self, age: Numbers, time: Numbers) -> Floats:
        return self.parts[1].rate(age, np.maximum(np.floor(time), 0).astype(np.int64))

    def rate(self, age: Numbers, rate_year: Integers) -> Floats:
        rates, factor = self.parts[0].rate(age, rate_year), self._factor(age, rate_year - self._lag)
        if self.has_force:
            # The last term keeps a missing factor missing.
            return evaluated(RATE_IN_PART_OF_YEAR, q=rates, h=factor) + 0 * factor
        return evaluated(SCALED_RATE, q=rates, factor=factor) + 0 * factor

    def force(self, age: Numbers, time: Numbers, switch_gaps: list[Floats] | None = None) -> Floats:
        return self._factor(age, time) * self.parts[0].force(age, time, switch_gaps)

    def hazard(self, age: Numbers, time: Numbers, length: Numbers) -> Floats:
        """Within one policy year."""
        hazard = self.parts[0].hazard(age, time, length)
        return np.where(np.isinf(hazard), hazard, self._factor(age, time) * hazard)

    def end(self, age: Numbers) -> End:
        return self.parts[0].end(age)

    def last_age(self) -> Numbers:
        return self.parts[0].last_age()
