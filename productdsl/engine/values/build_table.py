"""Builds a cashflow table.

The steps are cut finer until the integrals are right. Amounts that depend on the reserve are paid again and again,
until they agree with the reserve that they give: its fixed point.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from itertools import count

import numpy as np

from productdsl import limits
from productdsl.compiler.nodes import GuaranteedReserve, OwnReserve
from productdsl.engine.assumptions.interest import Interest
from productdsl.engine.inputs import Inputs
from productdsl.engine.numerics import quadrature
from productdsl.engine.numerics.arrays import Floats, Mask, Numbers, Truths, anywhere
from productdsl.engine.numerics.policy_errors import refuse
from productdsl.engine.numerics.quadrature import at_nodes
from productdsl.engine.numerics.ticks import YEAR
from productdsl.engine.projection.cashflow_table import CashflowTable
from productdsl.engine.projection.cohorts import Cohorts
from productdsl.engine.projection.fractional_ages import Hazards
from productdsl.engine.projection.payments import (
    ExpectedPayment,
    Payment,
    Schedule,
    date_paid,
    expected_payment,
)
from productdsl.engine.projection.transition_probabilities import TransitionProbabilities
from productdsl.engine.projection.woolhouse import Woolhouse
from productdsl.engine.timeline import time_steps
from productdsl.engine.timeline.event_dates import switches_in_spells
from productdsl.engine.timeline.plan import Plan
from productdsl.engine.timeline.time_steps import Steps, timeline
from productdsl.engine.values.thiele_reserves import Discounted
from productdsl.language.expressions import Expression
from productdsl.messages import Message

MOST_ROUNDS = 500
TOLERANCE, EARLY_TOLERANCE = 2e-15, 1e-13
Reserves = Callable[[OwnReserve, int, Floats], Numbers]


def at_fixed_point(build: Callable[[Reserves], CashflowTable], interest: Interest) -> CashflowTable:
    """Each round pays the reserves of the one before, and is right for one more claim on every path."""
    table = build(lambda node, state, time: 0.0 * time)
    previous: Numbers = 0.0
    for _ in range(MOST_ROUNDS):
        discounted = Discounted(table, interest)
        values = discounted.future()
        change, sizes = (np.abs(each).max(axis=(0, 1), initial=0) for each in (values - previous, values))
        # Where amounts grow, the early values are tiny beside the late ones, and are the last to settle.
        so_far = np.maximum.accumulate(sizes, axis=0)
        unsettled = ~(change <= np.minimum(TOLERANCE * so_far[-1], EARLY_TOLERANCE * so_far)).all(axis=0)
        if not unsettled.any():
            return table
        previous = values
        table = build(_Reserves(discounted, values))
    contract = table.contract
    summand = contract.summands[contract.reserve_summands[0]]
    cause = Message("calculation.no_fixed_point")
    refuse(unsettled, table.size, cause, contract.flows[summand.flow].statement.amount.span)
    return table


class _Reserves:
    def __init__(self, discounted: Discounted, values: Floats) -> None:
        self._discounted, self._values = discounted, values
        self._inside: Floats | None = None

    def __call__(self, node: OwnReserve, state: int, time: Floats) -> Numbers:
        table = self._discounted.table
        steps, model, columns = table.steps, table.contract.model, np.arange(table.size)
        if steps.is_at_nodes(time):
            if self._inside is None:
                within = steps.end <= table.plan.horizon
                self._inside = self._discounted.inside(self._values) / self._discounted.interest.factor(
                    steps.start_time, time, within
                )
            return sum(
                sign * self._inside[summand, table.live.index(state)] for summand, sign in node.summands
            )
        ticks = date_paid(time, steps)
        then = table.state_if_in_force(state, ticks)
        total = np.zeros((model.size, *self._values.shape[2:]))
        total[table.live] = sum(sign * self._values[summand] for summand, sign in node.summands)
        return total[then, steps.position(ticks, columns), columns]


MOST_REFINEMENTS = 60
PricingReserve = Callable[[Expression, Inputs, Floats, Truths], Floats]
"""Values the pricing basis's reserve, for some inputs, at the times where a payment is due."""


def build_table(plan: Plan, pricing_reserve: PricingReserve) -> CashflowTable:
    contract = plan.contract
    interest = (
        Interest(contract.clauses.interest, plan.inputs) if contract.interest_affects_payments else None
    )
    progressions, points = plan.calendar()
    table_start = plan.needs.between[0] if plan.needs.between else None
    lengths = (
        (each if table_start is None else each.since(table_start)).count_to(plan.horizon)
        for each in progressions
    )
    plan.fit(reduce(np.maximum, lengths))
    refining_from, nodes = table_start, plan.first_nodes
    for rounds in count():
        steps = replace(timeline(progressions, points, plan.horizon, refining_from), nodes=nodes)
        plan.fit(len(steps), slack=3)
        switch_gaps: list[Floats] = []
        transitions = _transitions(plan, steps, switch_gaps)
        if not plan.nodes:
            return _table(plan, transitions, interest, pricing_reserve, switch_gaps)
        within = steps.end <= plan.horizon
        rough = (
            time_steps.rough_probabilities(transitions.smooth, steps, plan.size, transitions.too_long)
            & within
        )
        is_smooth = not rough.any()
        if is_smooth and refining_from is not table_start:
            refining_from = table_start
            continue
        if is_smooth:
            table = _table(plan, transitions, interest, pricing_reserve, switch_gaps)
            rough = _rough_amounts(table, interest, switch_gaps) & within
        knots = time_steps.new_knots(rough, [gap * within for gap in switch_gaps], steps)
        if knots is None:
            break
        if nodes != quadrature.NODES:
            nodes = quadrature.NODES
            continue
        plan.refuse(knots.any(axis=0) & (rounds >= MOST_REFINEMENTS), Message("calculation.jumps_too_often"))
        points.append(knots)
        if not is_smooth:
            # It is often a table's last years that need cutting again and again. The earlier ones can wait.
            refining_from = np.where(knots > 0, knots // YEAR * YEAR, plan.horizon).min(axis=0)
            refining_from = refining_from if table_start is None else np.maximum(refining_from, table_start)
    return table


def _transitions(plan: Plan, steps: Steps, switch_gaps: list[Floats]) -> TransitionProbabilities:
    hazards = Hazards(plan.lives, steps, plan.acting, plan.inputs)
    each = [
        hazards.of(index, plan.nodes, switch_gaps) if plan.at_birthdays else hazards.across_birthdays(index)
        for index in range(len(plan.lives.decrements))
    ]
    for hazard, decrement in zip(each, plan.lives.decrements, strict=True):
        if hazard.force.size:
            # A step cannot hold much more than one expected move, so this many will be needed.
            moves = np.min(hazard.force, axis=0) * steps.length
            cause = Message("calculation.force_too_large")
            refuse(moves.sum(axis=0) > limits.PAYMENT_DATES, plan.size, cause, decrement.statement.rates.span)
            plan.fit(moves.sum(axis=0), slack=3)
    model = plan.contract.model
    by_cohort = (
        Cohorts(model, plan.lives, steps, plan.inputs, hazards, each).averaged if model.clocks else None
    )
    return TransitionProbabilities(model, steps, each, plan.proviso_times, by_cohort)


def _table(
    plan: Plan,
    transitions: TransitionProbabilities,
    interest: Interest | None,
    pricing_reserve: PricingReserve,
    switch_gaps: list[Floats],
) -> CashflowTable:
    contract = plan.contract
    schedule = Schedule(
        contract, plan.inputs, transitions.steps, plan.dates, plan.stops, plan.values_at_nodes
    )
    local = contract.pays_own_reserve or any(map(anywhere, plan.needs.offsets))
    cubic = interest if contract.clauses.fractional == "woolhouse3" else None
    woolhouse = Woolhouse(contract, plan.lives, transitions, plan.size, cubic, local)

    def written_out(
        summands: list[int], reserves: Reserves | None
    ) -> tuple[list[Payment], list[ExpectedPayment]]:
        def reserve_at(node: Expression, state: int, time: Floats, due: Truths) -> Numbers:
            if isinstance(node, GuaranteedReserve):
                return pricing_reserve(node.by_state[state % len(node.by_state)], plan.inputs, time, due)
            assert reserves is not None and isinstance(node, OwnReserve)
            return reserves(node, state, time)

        schedule.switch_gaps = []
        payments = [each for summand in summands for each in schedule.payments(summand, reserve_at)]
        expected_payments = []
        for each in payments:
            approximated = plan.approximated[contract.summands[each.summand].flow]
            expected_payments += (
                woolhouse.expected_payments(each)
                if approximated
                else [expected_payment(each, contract, transitions)]
            )
        return payments, expected_payments

    circular = contract.reserve_summands
    payments, expected_payments = written_out(
        [summand for summand in range(len(contract.summands)) if summand not in circular], None
    )
    switch_gaps += schedule.switch_gaps
    if not (circular and interest):
        return CashflowTable(plan, transitions, payments, expected_payments)

    def with_reserves(reserves: Reserves) -> CashflowTable:
        more_payments, more_expected = written_out(circular, reserves)
        return CashflowTable(plan, transitions, payments + more_payments, expected_payments + more_expected)

    table = at_fixed_point(with_reserves, interest)
    switch_gaps += schedule.switch_gaps
    return table


def _rough_amounts(table: CashflowTable, interest: Interest | None, switch_gaps: list[Floats]) -> Mask:
    steps, contract, rough = table.steps, table.contract, np.zeros(table.shape, bool)
    if interest and not interest.is_flat:
        logs = np.nan_to_num(interest.log_discount(steps.node_time, False, switch_gaps))
        rough |= time_steps.rough_probabilities([logs - logs[0]], steps, table.size)
    switch_gaps += switches_in_spells(contract, table.plan.inputs, steps)
    varying = [each for each in table.payments if each.stage == "inside" and len(at_nodes(each.amount)) > 1]
    marks = time_steps.rough_amounts([each.amount for each in varying], steps, table.size)
    for payment, its in zip(varying, marks, strict=True):
        if anywhere(last_tick := its & (steps.ticks == 1)):
            huge = np.abs(payment.amount).max(axis=0) > 1e3 * time_steps.mean_size(payment.amount, steps)
            amount = contract.flows[contract.summands[payment.summand].flow].statement.amount
            refuse(last_tick & huge, table.size, Message("calculation.amount_unbounded"), amount.span)
        rough |= its
    return rough
