"""Builds the mortality that some checked rates describe, for a batch of policies."""

from dataclasses import replace
from typing import assert_never

import numpy as np

from productdsl.diagnostics import ProductError
from productdsl.engine.assumptions import formula_rates, mortality
from productdsl.engine.assumptions.mortality import Mortality
from productdsl.engine.inputs import Inputs
from productdsl.engine.numerics.arrays import Floats
from productdsl.engine.numerics.policy_errors import Fault, shared
from productdsl.language import rates as r
from productdsl.language.expressions import ZERO, Expression
from productdsl.language.laws import ANY, Bounds
from productdsl.messages import Message
from productdsl.rate_tables.find import find_table, soa_table
from productdsl.rate_tables.rate_table import RateTable

RATE = Bounds("calculation.bounds.rate", 0, 1)
SHIFT = Bounds("calculation.bounds.shift", -1000, 1000)


def mortality_of(node: r.Rates, inputs: Inputs, lag: int = 0) -> Mortality:
    """With a `lag` of 1, each year of age has the improvement or factor of the policy year in which it begins."""

    def of(part: r.Rates) -> Mortality:
        return mortality_of(part, inputs, lag)

    def number(argument: Expression, bounds: Bounds = ANY, whole: bool = False) -> Floats:
        value = inputs.number(argument)
        bad = (value < bounds.low) | (value > bounds.high) | (whole & (value != np.floor(value)))
        inputs.check(bad, True, argument, Message(bounds.refusal), value)
        return value

    def by_year(rates: tuple[Expression, ...]) -> Floats:
        return np.array(np.broadcast_arrays(*(np.atleast_1d(number(each, RATE)) for each in rates)))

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
            return mortality.RateList(by_year(listed))
        case r.ListByAge(age, listed):
            return mortality.RateList(
                by_year(listed), number(age, Bounds("calculation.bounds.first_age", 0, 1000), whole=True)
            )
        case r.Closed(rates):
            inner = of(rates)
            return inner if inner.has_force else mortality.Closed(inner)
        case r.Select(early, ultimate):
            return mortality.Selected(of(early), of(ultimate))
        case r.Blended(first, second, share):
            return mortality.Blended(
                of(first), of(second), number(share, Bounds("calculation.bounds.share", 0, 1))
            )
        case r.AsYearlyRates(rates):
            return mortality.Yearly(of(rates))
        case r.Scaled(rates, factor) if r.changes_by_year(factor):
            return mortality.ScaledByYear(of(rates), formula_rates.FactorFormula(factor, inputs), lag)
        case r.Scaled(rates, factor):
            return mortality.Adjusted(
                of(rates), factor=number(factor, Bounds("calculation.bounds.factor", 0))
            )
        case r.Shifted(rates, years):
            inner = of(rates)
            return mortality.Adjusted(inner, shift=number(years, SHIFT, whole=not inner.has_force))
        case r.Improved(rates, scale, table_year, issue_year):
            yearly = (
                formula_rates.ImprovementFormula(scale.formula, inputs)
                if isinstance(scale, r.YearlyRate)
                else of(scale)
            )
            return mortality.Improved(of(rates), yearly, number(issue_year) - number(table_year) - lag)
        case r.OnLaw():
            given = zip(node.law.parameters.items(), node.arguments, strict=True)
            return formula_rates.ByLaw(
                node.law, {name: number(each, bounds) for (name, bounds), each in given}
            )
        case r.Force(formula):
            return formula_rates.ForceFormula(formula, inputs)
        case r.YearlyRate(formula):
            return formula_rates.Formula(formula, inputs)
        case r.ReadAtEachMove():
            # Nothing is known of it until the steps are.
            return formula_rates.Formula(ZERO, inputs)
    assert_never(node)


def _table(node: r.Table | r.SoaTable, inputs: Inputs) -> RateTable:
    first, *hints = (shared(inputs.value(part)) for part in node.parts)
    try:
        if isinstance(node, r.Table):
            return find_table(str(first), node.folder, tuple(map(str, hints)))
        inputs.check(not float(first).is_integer(), True, node, Message("calculation.soa_number"))
        return soa_table(int(first), tuple(map(str, hints)))
    except ProductError as fault:
        cause = fault.placed(node.span)[0]
        raise Fault(np.ones(inputs.size, bool), lambda _: cause) from None
