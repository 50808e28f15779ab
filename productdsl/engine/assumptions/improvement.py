"""Improvement by a scale that varies with the calendar year, and so is compounded one year at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from productdsl.engine.assumptions.evaluate_laws import evaluated
from productdsl.engine.assumptions.formula_rates import ImprovementFormula
from productdsl.engine.assumptions.mortality import Derived, End, Mortality
from productdsl.engine.numerics.arrays import Floats, Integers, Numbers, Whole, item
from productdsl.language.laws import IMPROVEMENT, SCALED_RATE
from productdsl.messages import Message
from productdsl.rate_tables.rate_table import RateTable


@dataclass
class TwoWayScale(Mortality):
    table: RateTable
    issue_year: Numbers

    def _cell(self, age: Numbers, rate_year: Integers) -> tuple[Whole, Whole]:
        return np.floor(age).astype(np.int64) + rate_year, np.asarray(self.issue_year, np.int64) + rate_year

    def rate(self, age: Numbers, rate_year: Integers) -> Floats:
        table, (attained, year) = self.table, self._cell(age, rate_year)
        assert table.by_year is not None
        row, column = attained - table.first_age, year - table.first_year
        ages, years = table.by_year.shape
        rates = table.by_year[np.clip(row, 0, ages - 1), np.clip(column, 0, years - 1)]
        return np.where((row < 0) | (row >= ages) | (column < 0), np.nan, rates)

    def explain(self, age: Numbers, rate_year: Integers, row: int) -> Message:
        table, (attained, year) = self.table, self._cell(age, rate_year)
        return Message(
            "calculation.improvement.outside",
            age=item(attained, row),
            year=item(year, row),
            table=table.name,
            first_age=table.first_age,
            last_age=table.last_age,
            first_year=table.first_year,
        )

    def tables(self) -> tuple[RateTable, ...]:
        return (self.table,)


class FormulaInAnyYear(ImprovementFormula):
    """`year` is 0 in the year before issue, and so on back."""

    def rate(self, age: Numbers, rate_year: Integers) -> Floats:
        return self._valid(self._value(age, rate_year))


class ImprovedByYear(Derived):
    """The scale's rate for an age and a year takes that age's mortality from the year before to that year."""

    def __init__(self, base: Mortality, scale: Mortality, table_year: Numbers, lag: int) -> None:
        """`table_year` is counted from the year of issue."""
        super().__init__(base, scale)
        self._table_year, self._lag = table_year, lag

    def end(self, age: Numbers) -> End:
        return self.parts[0].end(age)

    def _steps(self, age: Numbers, rate_year: Integers) -> Iterator[tuple[Numbers, Whole, Floats]]:
        """For each year from the table's: the issue age of those who had the same age then, the year, its factor."""
        since, until = self._table_year, np.subtract(rate_year, self._lag)
        first, last = min(np.min(since), np.min(until)), max(np.max(since), np.max(until))
        for year in np.arange(int(first) + 1, int(last) + 1)[:, None]:
            # Before the table's year, improvement is undone.
            power = 1.0 * (year <= until) - (year <= since)
            cohort = age + (rate_year - year)
            factor = evaluated(IMPROVEMENT, scale=self.parts[1].rate(cohort, year), years=power)
            yield cohort, year, np.where(power == 0, 1.0, factor)

    def rate(self, age: Numbers, rate_year: Integers) -> Floats:
        total: Numbers = np.ones(np.shape(self._table_year))
        for _, _, factor in self._steps(age, rate_year):
            total = total * factor
        return evaluated(SCALED_RATE, q=self.parts[0].rate(age, rate_year), factor=total)

    def explain(self, age: Numbers, rate_year: Integers, row: int) -> Message:
        base, scale = self.parts
        if not np.isnan(item(base.rate(age, rate_year), row)):
            for cohort, year, factor in self._steps(age, rate_year):
                if np.isnan(item(factor, row)):
                    return scale.explain(cohort, year, row)
        return base.explain(age, rate_year, row)
