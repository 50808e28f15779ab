"""Values a spell from the ages at which it begins, where nothing else about its date matters.

A claim that begins 3.2 years after an issue at 40 is then one that begins at issue, at 43.2. So the spells of all
policies and all dates of entry have one calendar, and differ in the age alone.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from productdsl.compiler.contract import Contract
from productdsl.compiler.nodes import ENTERED, Refusal, T, depends_on
from productdsl.engine.assumptions.build_mortality import mortality_of
from productdsl.engine.batches.parts import Part, in_parts
from productdsl.engine.batches.valuation import Valuation
from productdsl.engine.inputs import Inputs
from productdsl.engine.numerics.ticks import YEAR
from productdsl.language import rates as r
from productdsl.language.expressions import Call, Expression, Name, Number, Text, Variable, walk


def goes_by_age_alone(contract: Contract, inputs: Inputs) -> bool:
    if not _has_no_calendar(contract):
        return False
    rates = [each.rates for each in contract.model.transitions if not isinstance(each.rates, r.Force)]
    clocks = in_parts(
        lambda part: {mortality_of(each, part.model_points).clock for each in rates},
        Part(inputs.settled(depends_on(*rates)), None, np.arange(inputs.size)),
    )
    return all(each <= {"age"} for each in clocks)


def from_entry(valuation: Valuation) -> Valuation:
    """With the moment of entry as the date of issue."""
    contract = valuation.contract
    inputs, entered = valuation.inputs.settled(contract.names), valuation.inputs.column(ENTERED.name)
    for name in _age_names(contract):
        # In whole ticks, so that dates which met before still meet.
        inputs = inputs.bound(
            name, (np.rint(inputs.column(name) * float(YEAR)) + np.rint(entered * YEAR)) / YEAR
        )
    return replace(
        valuation, inputs=inputs.bound(ENTERED.name, 0.0), needs=valuation.needs._replace(offsets=())
    )


def _age_names(contract: Contract) -> frozenset[str]:
    return depends_on(*(life.age for life in contract.clauses.lives))


@lru_cache(maxsize=64)
def _has_no_calendar(contract: Contract) -> bool:
    """Whether its dates all go from the entry or by age, and no amount or rate reads the time since issue."""
    clauses, ages = contract.clauses, _age_names(contract)
    for index, each in enumerate(contract.model.transitions):
        if each.is_jump or each.window or r.steps_on_anniversaries(each.rates):
            return False
        if isinstance(each.rates, r.Force):
            is_exact = clauses.fractional is None and len(clauses.together(index)) == 1
            if not is_exact or _change(each.rates.formula, ages) != 0:
                return False
        elif depends_on(each.rates) & {*ages, ENTERED.name} or any(
            isinstance(node, Variable | r.Select) for node in walk(each.rates)
        ):
            return False
    return (
        not contract.model.tests
        and not any(flow.is_claim and flow.period for flow in contract.flows)
        and all(_change(life.age, ages) == 1 for life in clauses.lives)
        and all(
            _change(each, ages) == -1 for flow in contract.flows for each in (flow.start, flow.end) if each
        )
        and all(_change(flow.period, ages) == 0 for flow in contract.flows if flow.period)
        and all(_change(each.profile, ages) == 0 for each in contract.summands)
        and _change(clauses.interest.rate, ages) == 0
    )


def _change(node: Expression, ages: frozenset[str]) -> int | None:
    """In its value, if the same lives and moments were seen from an issue a year later. None where that varies."""
    match node:
        case _ if node in (T, ENTERED):
            return -1
        case Name(name):
            return int(name in ages)
        case Number() | Text() | Refusal() | Variable("attained_age"):
            return 0
        case Call(function, operands) if function != "by_year":
            changes = [each for operand in operands if (each := _change(operand, ages)) is not None]
        case _:
            return None
    match function, changes:
        case _ if len(changes) < len(operands):
            return None
        case "+", [left, right]:
            return left + right
        case "-", [left, right]:
            return left - right
        case "min" | "max", [first, *_] if len(set(changes)) == 1:
            return first
        case "elapsed" | "<" | "<=" | ">" | ">=" | "==" | "!=", [left, right] if left == right:
            return 0
        case _:
            return None if any(changes) else 0
