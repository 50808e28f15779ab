"""Builds the mortality that an expression describes."""

from dataclasses import replace

import numpy as np

from productdsl.basis.rate_table import RateTable
from productdsl.basis.tables import find_table, soa_table
from productdsl.diagnostics import ProductError
from productdsl.engine import laws, mortality
from productdsl.engine.arrays import Value
from productdsl.engine.batching import shared
from productdsl.engine.faults import Fault
from productdsl.engine.inputs import Inputs
from productdsl.engine.mortality import Mortality
from productdsl.syntax.expressions import Call, Expression


def mortality_of(node: Expression, inputs: Inputs, lag: int = 0) -> Mortality:
    """With a `lag` of 1, each year of age has the improvement of the policy year in which it begins."""
    assert isinstance(node, Call), node
    arguments = node.arguments

    def part(index: int) -> Mortality:
        return mortality_of(arguments[index], inputs, lag)

    def number(
        index: int, words: str = "", low: float = -np.inf, high: float = np.inf, whole: bool = False
    ) -> Value:
        value = inputs.number(arguments[index])
        bad = (value < low) | (value > high) | (whole & (value != np.floor(value)))
        inputs.check(bad, True, arguments[index], f"{words}, and this is {{}}", value)
        return value

    def listed(first: int) -> Value:
        rates = [
            number(index, "a yearly rate must lie between 0 and 1", 0, 1)
            for index in range(first, len(arguments))
        ]
        return np.array(np.broadcast_arrays(*map(np.atleast_1d, rates)))

    def parameter(index: int) -> Value:
        return number(index, "a force cannot be negative", 0)

    def growth(index: int) -> Value:
        return number(index, "the yearly growth of the force must be above 0", 1e-300)

    match node.function:
        case "if":
            return part(1 if shared(inputs.value(arguments[0])) else 2)
        case "table" | "soa":
            return mortality.Table(_table(node, inputs))
        case "ultimate":
            inner = part(0)
            inputs.check(
                not isinstance(inner, mortality.Table), True, node, "`ultimate` takes a `table` or `soa`"
            )
            return mortality.Table(replace(inner.tables()[0], select=None))
        case "rates":
            return mortality.RateList(listed(0))
        case "rates_from_age":
            return mortality.RateList(
                listed(1), number(0, "the first age must be whole", 0, 1000, whole=True)
            )
        case "closed":
            inner = part(0)
            return inner if inner.has_force else mortality.Closed(inner)
        case "select":
            return mortality.Selected(part(0), part(1))
        case "blended":
            return mortality.Blended(part(0), part(1), number(2, "a share must lie between 0 and 100%", 0, 1))
        case "scaled":
            return mortality.Adjusted(part(0), factor=number(1, "the factor cannot be negative", 0))
        case "shifted":
            inner = part(0)
            words = "a shift must be within 1000 years, and whole for a table"
            return mortality.Adjusted(inner, shift=number(1, words, -1000, 1000, whole=not inner.has_force))
        case "improved":
            scale = arguments[1]
            is_formula = isinstance(scale, Call) and scale.function == "yearly_rate"
            yearly = laws.ImprovementFormula(scale.parts[0], inputs) if is_formula else part(1)
            return mortality.Improved(part(0), yearly, number(3) - number(2) - lag)
        case "exponential":
            return laws.Makeham(parameter(0))
        case "gompertz":
            return laws.Makeham(0.0, parameter(0), growth(1))
        case "makeham":
            return laws.Makeham(number(0), parameter(1), growth(2))
        case "weibull":
            return laws.Weibull(parameter(0), number(1, "the power must be above -1", -1 + 1e-9))
        case "uniform":
            return laws.Uniform(number(0, "the last age must lie between 0 and 10,000", 0, 10_000))
        case "force":
            return laws.ForceFormula(arguments[0], inputs)
    return laws.Formula(arguments[0], inputs)


def _table(node: Call, inputs: Inputs) -> RateTable:
    first, *hints = (shared(inputs.value(argument)) for argument in node.arguments)
    try:
        if node.folder is not None:
            return find_table(first, node.folder, tuple(hints))
        inputs.check(not float(first).is_integer(), True, node, "a table's number must be whole")
        return soa_table(int(first), tuple(hints))
    except ProductError as fault:
        cause = fault.placed(node.span)[0]
        raise Fault(np.ones(inputs.size, bool), lambda _: cause) from None
