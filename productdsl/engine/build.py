"""Builds a ledger: lays out the steps, and cuts them finer until the integrals are right."""

from collections.abc import Callable
from functools import reduce
from itertools import count

import numpy as np

from productdsl import limits
from productdsl.compiler.nodes import GuaranteedReserve, OwnReserve
from productdsl.engine import refinement
from productdsl.engine.arrays import Mask, Value, anywhere
from productdsl.engine.chain import Chain
from productdsl.engine.faults import refuse
from productdsl.engine.hazards import Hazards
from productdsl.engine.inputs import Inputs
from productdsl.engine.interest import Interest
from productdsl.engine.ledger import Ledger
from productdsl.engine.payments import Entry, Payment, Schedule, entry_of
from productdsl.engine.plan import Plan
from productdsl.engine.settlement import Reserves, settled
from productdsl.engine.steps import Steps, timeline
from productdsl.engine.woolhouse import Woolhouse
from productdsl.language.expressions import Expression
from productdsl.messages import Message

MOST_ROUNDS = 60
Guarantee = Callable[[Expression, Inputs, Value, Value], Value]
"""Values the pricing basis's reserve, for some inputs, at the times where a payment is due."""


def build_ledger(plan: Plan, guarantee: Guarantee) -> Ledger:
    contract = plan.contract
    interest = Interest(contract.clauses.interest, plan.inputs) if contract.interest_shapes else None
    progressions, points = plan.calendar()
    plan.fit(reduce(np.maximum, (each.count(plan.horizon) for each in progressions)))
    for rounds in count():
        steps = timeline(progressions, points, plan.horizon)
        plan.fit(len(steps), slack=3)
        watched: list[Value] = []
        chain = _chain(plan, steps, watched)
        if not plan.nodes:
            return _ledger(plan, chain, interest, guarantee, watched)
        within = steps.end <= plan.horizon
        rough = refinement.rough_chances(chain.smooth, steps, plan.size) & within
        if not rough.any():
            ledger = _ledger(plan, chain, interest, guarantee, watched)
            rough = _rough_amounts(ledger, interest, watched) & within
        knots = refinement.new_knots(rough, [gap * within for gap in watched], steps)
        if knots is None:
            break
        plan.refuse(knots.any(axis=0) & (rounds == MOST_ROUNDS), Message("calculation.jumps_too_often"))
        points.append(knots)
    return ledger


def _chain(plan: Plan, steps: Steps, watched: list[Value]) -> Chain:
    hazards = Hazards(plan.lives, steps, plan.acting, plan.size)
    each = [hazards.of(index, plan.nodes, watched) for index in range(len(plan.lives.decrements))]
    for hazard, decrement in zip(each, plan.lives.decrements, strict=True):
        if hazard.force is not None:
            # A step cannot hold much more than one expected move, so this many will be needed.
            moves = (
                np.min(hazard.force, axis=0) if np.ndim(hazard.force) == 3 else hazard.force
            ) * steps.length
            refuse(
                moves.sum(axis=0) > limits.PAYMENT_DATES,
                plan.size,
                (Message("calculation.force_too_large")),
                decrement.statement.rates.span,
            )
            plan.fit(moves.sum(axis=0), slack=3)
    return Chain(plan.contract.model, steps, each, plan.test_times)


def _ledger(
    plan: Plan, chain: Chain, interest: Interest | None, guarantee: Guarantee, watched: list[Value]
) -> Ledger:
    contract = plan.contract
    schedule = Schedule(contract, plan.inputs, chain, plan.dates, plan.stops, plan.values_at_nodes)
    local = contract.settles_reserve or any(map(anywhere, plan.needs.marks))
    cubic = interest if contract.clauses.fractional == "woolhouse3" else None
    woolhouse = Woolhouse(contract, plan.lives, chain, plan.size, cubic, local)

    def written_out(terms: list[int], reserves: Reserves | None) -> tuple[list[Payment], list[Entry]]:
        def reserve_at(node: Expression, state: int, time: Value, due: Value) -> Value:
            if isinstance(node, GuaranteedReserve):
                return guarantee(node.by_state[state % len(node.by_state)], plan.inputs, time, due)
            assert reserves is not None and isinstance(node, OwnReserve)
            return reserves(node, state, time)

        schedule.watched = []
        payments = [each for term in terms for each in schedule.payments(term, reserve_at)]
        entries = []
        for each in payments:
            approximated = plan.approximated[contract.terms[each.term].flow]
            entries += woolhouse.entries(each) if approximated else [entry_of(each, contract, chain)]
        return payments, entries

    circular = contract.reserve_terms
    payments, entries = written_out(
        [term for term in range(len(contract.terms)) if term not in circular], None
    )
    watched += schedule.watched
    if not (circular and interest):
        return Ledger(plan, chain, payments, entries)

    def with_reserves(reserves: Reserves) -> Ledger:
        more_payments, more_entries = written_out(circular, reserves)
        return Ledger(plan, chain, payments + more_payments, entries + more_entries)

    ledger = settled(with_reserves, interest)
    watched += schedule.watched
    return ledger


def _rough_amounts(ledger: Ledger, interest: Interest | None, watched: list[Value]) -> Mask:
    steps, contract, rough = ledger.steps, ledger.contract, np.zeros(ledger.shape, bool)
    if interest and not interest.is_flat:
        logs = np.nan_to_num(interest.log_discount(steps.node_time, False, watched))
        rough |= refinement.rough_chances([logs - logs[0]], steps, ledger.size)
    varying = [each for each in ledger.payments if np.ndim(each.amount) == 3]
    marks = refinement.rough_amounts([each.amount for each in varying], steps, ledger.size)
    for payment, its in zip(varying, marks, strict=True):
        if anywhere(last_tick := its & (steps.ticks == 1)):
            huge = np.abs(payment.amount).max(axis=0) > 1e3 * refinement.mean_size(payment.amount, steps)
            amount = contract.flows[contract.terms[payment.term].flow].statement.amount
            refuse(last_tick & huge, ledger.size, (Message("calculation.amount_unbounded")), amount.span)
        rough |= its
    return rough
