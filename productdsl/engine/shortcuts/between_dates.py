"""Values policies between payment dates, without making each one's valuation date a knot of its whole timeline.

The value on any day is that of the payments up to the next date of the calendar, and then of the reserves there. Those
reserves come from a table that policies can share. Only the few steps up to that date are each policy's own.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from productdsl.compiler.contract import Contract
from productdsl.compiler.integrals import has_integrals, series_at_nodes
from productdsl.compiler.nodes import Paid
from productdsl.engine.assumptions.interest import Interest
from productdsl.engine.assumptions.lives import Lives
from productdsl.engine.batches.valuation import Valuation
from productdsl.engine.inputs import Inputs
from productdsl.engine.numerics.arrays import (
    Floats,
    Gathered,
    Integers,
    Value,
    Whole,
    anywhere,
    fetched,
    pick,
    spread,
)
from productdsl.engine.numerics.groups import in_order
from productdsl.engine.numerics.policy_errors import Fault
from productdsl.engine.numerics.ticks import MONTH, YEAR, round_up
from productdsl.engine.shortcuts.age_intervals import period_spacing
from productdsl.engine.shortcuts.policy_plans import each_plan
from productdsl.engine.timeline.plan import Needs, Plan
from productdsl.engine.values.build_table import build_table
from productdsl.engine.values.measure_reader import MeasureReader, Request, taken
from productdsl.engine.values.thiele_reserves import Discounted
from productdsl.language.expressions import contains
from productdsl.language.laws import WOOLHOUSE_SHARES

OnDates = Callable[[Valuation, list[Request]], Sequence[Value | Gathered]]


def needs_no_history(contract: Contract) -> bool:
    """Whether a few steps can be written out with nothing before or after them."""
    return not (contract.uses_reserve or any(contains(each.profile, Paid) for each in contract.summands))


def shared_spacing(contract: Contract, inputs: Inputs) -> int:
    """Of the dates on which reserves are shared."""
    spacing = period_spacing(contract, inputs, series_at_nodes(contract))
    if spacing % MONTH or contract.clauses.fractional in WOOLHOUSE_SHARES:
        return YEAR
    # A strong force, such as that of recovery, would have each policy's own steps cut into months anyway.
    with suppress(Fault):
        moves = Lives(contract, inputs.take(slice(1)), 0).decrements if has_integrals(contract) else []
        if any(
            each.method != "jump" and each.yearly_hazard(np.zeros(1, np.int64)).max() > 1 for each in moves
        ):
            return MONTH
    return spacing


def between_dates(valuation: Valuation, requests: list[Request], spacing: int, on_dates: OnDates) -> Floats:
    """Of measures of the kind `future`. `on_dates` gives those at multiples of `spacing`."""
    contract, size = valuation.contract, valuation.inputs.size
    # Woolhouse's formula spreads each payment over its whole policy year, and over every state.
    by_years = contract.clauses.fractional in WOOLHOUSE_SHARES
    time = next(each.time for each in requests if anywhere(each.time % spacing))
    between = [at for at, each in enumerate(requests) if each.time is time]
    others = [at for at, each in enumerate(requests) if each.time is not time]
    first, last = (
        spread(each, size) for each in (time // YEAR * YEAR if by_years else time, round_up(time, spacing))
    )

    states = sorted(contract.model.all if by_years else contract.live)
    summands = sorted({requests[at].measure.summand for at in between})
    later = {
        (summand, state): Request(
            replace(requests[0].measure, summand=summand, state=state, knows_flags=True, supposed=True), last
        )
        for summand in summands
        for state in states
    }
    needs = valuation.needs._replace(offsets=tuple(range(spacing, YEAR, spacing)))
    values = on_dates(replace(valuation, needs=needs), [*later.values(), *(requests[at] for at in others)])
    found = np.full((len(requests), size), np.nan)
    for at, value in zip(others, values[len(later) :], strict=True):
        found[at] = fetched(value)

    def needs_of(rows: Whole) -> Needs:
        own: Integers = pick(time, rows)
        return Needs(
            (own % YEAR,),
            own,
            at_birthdays=False,
            fewer_nodes=needs.fewer_nodes,
            between=(first[rows], last[rows]),
        )

    def fill(plan: Plan, rows: Whole) -> None:
        table, columns = build_table(plan, valuation.pricing_reserve), np.arange(plan.size)
        discounted = Discounted(table, Interest(contract.clauses.interest, plan.inputs))
        knot, steps = table.steps.position(last[rows], columns), discounted.step_values()
        steps *= np.arange(len(table.steps) + 1)[:, None] < knot
        for (summand, state), value in zip(later, values, strict=False):
            if state in table.live:
                steps[summand, table.live.index(state), knot, columns] = fetched(pick(value, rows))
        reader = MeasureReader(discounted)
        reader.future = discounted.backward(steps)
        for at, value in zip(
            between, reader.read(taken([requests[at] for at in between], rows), columns, columns), strict=True
        ):
            found[at, rows] = fetched(value)

    # Neighbours in time have as many steps as each other, and roll their accounts as far.
    each_plan(contract, valuation.inputs, needs_of, fill, order=in_order(last // spacing))
    return found
