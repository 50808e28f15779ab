"""Builds the mortality that some checked rates describe, for a batch of policies."""

from dataclasses import replace
from typing import assert_never

import numpy as np

from productdsl.diagnostics import ProductError
from productdsl.engine.assumptions import formula_rates, improvement, mortality
from productdsl.engine.assumptions.mortality import Mortality
from productdsl.engine.inputs import Inputs
from productdsl.engine.numerics.arrays import Floats
from productdsl.engine.numerics.policy_errors import Fault, shared
from productdsl.language import rates as r
from productdsl.language.expressions import ZERO, Expression, walk
from productdsl.language.laws import ANY, Bounds
from productdsl.messages import Message
from productdsl.rate_tables.find import find_table, soa_table
from productdsl.rate_tables.rate_table import ImprovementScale, RateTable
from productdsl.rate_tables.scale_file import find_scale

RATE = Bounds("calculation.bounds.rate", 0, 1)
IMPROVEMENT = Bounds("calculation.bounds.improvement", -1, 1)
CALENDAR_YEAR = Bounds("calculation.bounds.calendar_year", 0, 3000)
SHARE = Bounds("calculation.bounds.share", 0, 1)
FACTOR = Bounds("calculation.bounds.factor", 0)
SHIFT = Bounds("calculation.bounds.shift", -1000, 1000)


def mortality_of(node: r.Rates, inputs: Inputs, lag: int = 0) -> Mortality:
    """With a `lag` of 1, each year of age has the improvement or factor of the policy year in which it begins."""

    def of(part: r.Rates) -> Mortality:
        return mortality_of(part, inputs, lag)

    def number(argument: Expression, bounds: Bounds = ANY, whole: bool = False) -> Floats:
        return _number(argument, inputs, bounds, whole)

    def by_year(rates: tuple[Expression, ...], is_scale: bool) -> Floats:
        bounds = IMPROVEMENT if is_scale else RATE
        return np.array(np.broadcast_arrays(*(np.atleast_1d(number(each, bounds)) for each in rates)))

    match node:
        case r.Chosen(condition, first, second):
            return of(first if shared(inputs.value(condition)) else second)
        case r.Table() | r.SoaTable():
            return mortality.Table(_table(node, inputs))
        case r.Ultimate(rates):
            inner = of(rates)
            cause = Message("calculation.ultimate_takes_table")
            inputs.check(not isinstance(inner, mortality.Table), True, node, cause)
            return mortality.Table(replace(inner.tables()[0], select=None))
        case r.ListByYear(listed):
            return mortality.RateList(by_year(listed, node.is_scale))
        case r.ListByAge(age, listed):
            return mortality.RateList(
                by_year(listed, node.is_scale),
                number(age, Bounds("calculation.bounds.first_age", 0, 1000), whole=True),
            )
        case r.Closed(rates):
            inner = of(rates)
            return inner if inner.has_force else mortality.Closed(inner)
        case r.Select(early, ultimate):
            return mortality.Selected(of(early), of(ultimate))
        case r.Blended(first, second, share):
            return mortality.Blended(of(first), of(second), number(share, SHARE))
        case r.AsYearlyRates(rates):
            return mortality.Yearly(of(rates))
        case r.Scaled(rates, factor) if r.changes_by_year(factor):
            return mortality.ScaledByYear(of(rates), formula_rates.FactorFormula(factor, inputs), lag)
        case r.Scaled(rates, factor):
            return mortality.Adjusted(of(rates), factor=number(factor, FACTOR))
        case r.Shifted(rates, years):
            inner = of(rates)
            return mortality.Adjusted(inner, shift=number(years, SHIFT, whole=not inner.has_force))
        case r.Improved(rates, scale, table_year, issue_year):
            if not varies_by_year(scale, inputs):
                return mortality.Improved(of(rates), of(scale), number(issue_year) - number(table_year) - lag)
            table, issue = (number(each, CALENDAR_YEAR, whole=True) for each in (table_year, issue_year))
            return improvement.ImprovedByYear(
                of(rates), _varying_scale(scale, inputs, table, issue), table - issue, lag
            )
        case r.OnLaw():
            given = zip(node.law.parameters.items(), node.arguments, strict=True)
            return formula_rates.ByLaw(
                node.law, {name: number(each, bounds) for (name, bounds), each in given}
            )
        case r.Force(formula):
            return formula_rates.ForceFormula(formula, inputs)
        case r.YearlyRate(formula):
            return (formula_rates.ImprovementFormula if node.is_scale else formula_rates.Formula)(
                formula, inputs
            )
        case r.ReadAtEachMove():
            # Nothing is known of it until the steps are.
            return formula_rates.Formula(ZERO, inputs)
    assert_never(node)


def _number(argument: Expression, inputs: Inputs, bounds: Bounds, whole: bool = False) -> Floats:
    value = inputs.number(argument)
    bad = (value < bounds.low) | (value > bounds.high) | (whole & (value != np.floor(value)))
    inputs.check(bad, True, argument, Message(bounds.refusal), value)
    return value


def varies_by_year(scale: r.Rates, inputs: Inputs) -> bool:
    """Whether a scale of improvement may give one age different rates in different years."""
    return any(
        _table(part, inputs).by_year is not None
        if isinstance(part, r.Table | r.SoaTable)
        else r.goes_by_year(part)
        for part in r.parts_in_use(scale, lambda condition: shared(inputs.value(condition)))
    )


def _varying_scale(node: r.Rates, inputs: Inputs, table_year: Floats, issue_year: Floats) -> Mortality:
    """Unlike other rates, it is read in the years before issue."""

    def of(part: r.Rates) -> Mortality:
        return _varying_scale(part, inputs, table_year, issue_year)

    if isinstance(node, r.ListByYear | r.YearlyRate) and any(map(r.lists_years, walk(node))):
        cause = Message("calculation.improvement.starts_at_issue")
        inputs.check(issue_year - table_year > 1, True, node, cause, table_year + 1)
    match node:
        case r.Chosen(condition, first, second):
            return of(first if shared(inputs.value(condition)) else second)
        case r.Table() | r.SoaTable() if (table := _table(node, inputs)).by_year is not None:
            return improvement.TwoWayScale(table, issue_year)
        case r.YearlyRate(formula) if not node.year_counts_age:
            return improvement.FormulaInAnyYear(formula, inputs)
        case r.Blended(first, second, share):
            return mortality.Blended(of(first), of(second), _number(share, inputs, SHARE))
        case r.Scaled(rates, factor) if not r.changes_by_year(factor):
            return mortality.Adjusted(of(rates), factor=_number(factor, inputs, FACTOR))
        case r.Shifted(rates, years):
            return mortality.Adjusted(of(rates), shift=_number(years, inputs, SHIFT, whole=True))
        case _:
            is_plain = isinstance(node, r.Table | r.SoaTable | r.ListByAge | r.ListByYear)
            inputs.check(not is_plain, True, node, Message("calculation.improvement.form"))
            return mortality_of(node, inputs)


def _table(node: r.Table | r.SoaTable, inputs: Inputs) -> RateTable:
    first, *hints = (shared(inputs.value(part)) for part in node.parts)
    try:
        if isinstance(node, r.Table):
            table = (find_scale if node.is_scale else find_table)(
                str(first), node.folder, tuple(map(str, hints))
            )
        else:
            inputs.check(not float(first).is_integer(), True, node, Message("calculation.soa_number"))
            table = soa_table(int(first), tuple(map(str, hints)))
    except ProductError as fault:
        cause = fault.placed(node.span)[0]
        raise Fault(np.ones(inputs.size, bool), lambda _: cause) from None
    misused = isinstance(table, ImprovementScale) and not node.is_scale
    inputs.check(misused, True, node, Message("calculation.improvement.not_rates", table=table.name))
    return table
