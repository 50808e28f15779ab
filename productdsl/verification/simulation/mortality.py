"""Reads a mortality expression for one life: as a law, or as a rate for each year."""

import math
from collections.abc import Callable
from typing import NamedTuple, assert_never

import numpy as np

from productdsl import limits
from productdsl.basis.rate_table import RateTable
from productdsl.basis.tables import find_table, soa_table
from productdsl.diagnostics import error
from productdsl.language import rates as r
from productdsl.language.expressions import Expression
from productdsl.language.laws import LawName
from productdsl.messages import Message
from productdsl.verification.simulation.accruals import Stream
from productdsl.verification.simulation.dates import snapped, year_starting
from productdsl.verification.simulation.formulas import ATTAINED_AGE, YEAR, Floats, Formulas, Known


class Yearly(NamedTuple):
    rates: Floats
    """From the year in which the policy is issued. NaN where there is none."""
    elapsed: float
    """How much of the first year has gone at issue: 0 for policy years."""
    lasts: float = math.inf
    """The years before the rates run out. A gap or an invalid rate is no end."""


class Law(NamedTuple):
    accumulated: Callable[[Floats], Floats]
    """An integral of the force over the time since issue."""
    elapsed: float
    """Where its years start, if it has to be read as yearly rates."""


def in_step(node: Expression, *parts: Yearly) -> float:
    """The part of a year that has gone at issue, which rates that are combined must share."""
    changing = {each.elapsed for each in parts if np.any(np.abs(each.rates - each.rates[0]) > 1e-12)}
    if len(changing) > 1:
        raise error(Message("testing.verify.years_out_of_step"), node.span)
    return max(changing or (each.elapsed for each in parts))


class Mortality:
    def __init__(self, formulas: Formulas, horizon: float, age: float, years_back: int = 0) -> None:
        """`years_back` takes each improvement as it stood so much earlier."""
        self._formulas, self._years_back = formulas, years_back
        # A life keeps its own birthdays, however its mortality is shifted.
        self._elapsed = float(snapped(snapped(age) % 1))
        self._years = np.arange(math.ceil(horizon) + 2.0)

    def yearly(self, mortality: Yearly | Law) -> Yearly:
        if isinstance(mortality, Yearly):
            return mortality
        starts = self._years - mortality.elapsed
        before = mortality.accumulated(starts)
        hazards = np.where(np.isposinf(before), np.inf, mortality.accumulated(starts + 1) - before)
        return Yearly(-np.expm1(-hazards), mortality.elapsed)

    def read(self, node: r.Rates, age: float, select: bool = True) -> Yearly | Law:
        number, whole_age, elapsed = self._formulas.number, math.floor(snapped(age)), self._elapsed

        def rates_of(part: r.Rates) -> Yearly:
            return self.yearly(self.read(part, age, select))

        match node:
            case r.Chosen(condition, first, second):
                return self.read(first if self._formulas.value(condition, {}) else second, age, select)
            case r.Table() | r.SoaTable():
                return self._from_table(self._table(node), whole_age, select)
            case r.ListByYear(listed):
                rates, length = self._from_list(np.array([*map(number, listed)]), 0)
                return Yearly(rates, 0.0, length)
            case r.ListByAge(first_age, later):
                rates, length = self._from_list(
                    np.array([*map(number, later)]), whole_age - round(number(first_age))
                )
                return Yearly(rates, elapsed, length)
            case r.YearlyRate(formula):
                return self._from_formula(formula, age)
            case r.Shifted(inner, years):
                return self.read(inner, age + number(years), select)
            case r.Ultimate(inner):
                return self.read(inner, age, select=False)
            case r.Closed(inner):
                table = self.read(inner, age, select)
                if isinstance(table, Law):
                    return table
                return Yearly(np.where(self._years >= table.lasts, 1.0, table.rates), table.elapsed)
            case r.Scaled(inner, factor):
                return _scaled(self.read(inner, age, select), number(factor))
            case r.Blended(first, second, share):
                one, other = rates_of(first), rates_of(second)
                if number(share) in (0, 1):
                    return one if number(share) else other
                rates = other.rates + number(share) * (one.rates - other.rates)
                return Yearly(rates, in_step(node, one, other), min(one.lasts, other.lasts))
            case r.Select(first, second):
                if not select:
                    return self.read(second, age, select)
                early, late = rates_of(first), rates_of(second)
                rates = np.where(self._years >= early.lasts, late.rates, early.rates)
                return Yearly(rates, in_step(node, early, late), max(early.lasts, late.lasts))
            case r.Improved(inner, scale, table_year, issue_year):
                base, falls = rates_of(inner), rates_of(scale)
                factors = (1 - falls.rates) ** (
                    number(issue_year) - self._years_back - number(table_year) + self._years
                )
                return base._replace(rates=_multiplied(base.rates, factors))
            case r.Force(formula):
                return self._force(formula, age)
            case r.OnLaw(name, arguments):
                parameters = [number(each) for each in arguments]
                return Law(lambda times: _integrated(name, age + times, *parameters), elapsed)
        assert_never(node)

    def _table(self, node: r.Table | r.SoaTable) -> RateTable:
        name, *hints = (self._formulas.value(each, {}) for each in node.parts)
        if isinstance(node, r.SoaTable):
            return soa_table(round(float(name)), tuple(hints))
        return find_table(name, node.folder, tuple(hints))

    def _from_table(self, table: RateTable, age: int, select: bool) -> Yearly:
        rates, length = self._from_list(table.rates, age - table.first_age)
        if select and table.select is not None and 0 <= age - table.select_first_age < len(table.select):
            row = table.select[age - table.select_first_age]
            early, _ = self._from_list(row, 0)
            rates = np.where(np.isnan(early), rates, early)
            length = max(length, np.flatnonzero(~np.isnan(row)).max(initial=-1) + 1)
        return Yearly(rates, self._elapsed, length)

    def _from_list(self, rates: Floats, first: int) -> tuple[Floats, float]:
        """With the years that they last. A final rate of 1 holds for ever."""
        padded = np.concatenate([[np.nan], rates, [1.0 if rates[-1] == 1 else np.nan]])
        yearly = padded[np.clip(first + 1 + self._years.astype(np.int64), 0, len(padded) - 1)]
        return yearly, math.inf if rates[-1] == 1 else len(rates) - first

    def _from_formula(self, formula: Expression, age: float) -> Yearly:
        def known(years: Floats) -> Known:
            return {YEAR: years + 1, ATTAINED_AGE: age + years}

        far = np.arange(max(len(self._years), limits.TABLE_AGE + 2.0))
        overruns = [each for each in self._formulas.overruns(formula, known(far)) if each[-1]]
        lasts = min((np.flatnonzero(~each).max(initial=-1) + 1 for each in overruns), default=math.inf)
        return Yearly(self._formulas.along(formula, self._years, known(self._years)), 0.0, lasts)

    def _force(self, formula: Expression, age: float) -> Law:
        def force(times: Floats) -> Floats:
            return self._formulas.along(
                formula, times, {YEAR: year_starting(times), ATTAINED_AGE: age + times}
            )

        return Law(Stream(force, 0, len(self._years) + 1).before, 0.0)


def _multiplied(rates: Floats, factors: Floats | float) -> Floats:
    return np.where(rates == 1, 1.0, np.minimum(rates * factors, 1.0))


def _scaled(mortality: Yearly | Law, factor: float) -> Yearly | Law:
    if isinstance(mortality, Yearly):
        return mortality._replace(rates=_multiplied(mortality.rates, factor))

    def accumulated(times: Floats) -> Floats:
        unscaled = mortality.accumulated(times)
        return np.where(np.isposinf(unscaled), np.inf, factor * unscaled)

    return Law(accumulated, mortality.elapsed)


def _gompertz(ages: Floats, level: float, growth: float) -> Floats:
    if growth == 1 or level == 0:
        return level * ages
    return level * np.expm1(ages * math.log(growth)) / math.log(growth)


def _weibull(ages: Floats, level: float, power: float) -> Floats:
    return level * np.log(ages) if power == -1 else level * ages ** (power + 1) / (power + 1)


def _integrated(law: LawName, ages: Floats, *parameters: float) -> Floats:
    """Its force, over age."""
    match law:
        case "exponential":
            return parameters[0] * ages
        case "uniform":
            integral: Floats = -np.log(np.maximum(snapped(parameters[0] - ages), 0))
            return integral
        case "gompertz":
            return _gompertz(ages, *parameters)
        case "makeham":
            return parameters[0] * ages + _gompertz(ages, *parameters[1:])
        case "weibull":
            return _weibull(ages, *parameters)
    assert_never(law)
