"""A portfolio's expected cashflows by period, from the direct sums with no discount."""

from collections.abc import Iterator, Sequence

import numpy as np

from productdsl.engine.numerics import quadrature
from productdsl.engine.numerics.arrays import Floats, Integers, Mask, Numbers, Value, Whole, a_step_later
from productdsl.engine.projection.payments import Payment, date_paid, period_of
from productdsl.engine.shortcuts.direct_sums import FlowSums, Lifetimes, Origin, by_policy_at
from productdsl.engine.shortcuts.direct_values import direct_values, probabilities, within
from productdsl.engine.timeline.plan import Plan

ByPeriod = tuple[int, Value]
"""A flow, and some of its expected payments in each period."""


def direct_cashflows(
    plan: Plan, start: Integers, period: int, cuts: Sequence[Integers], scales: Sequence[Floats]
) -> tuple[list[ByPeriod], Mask]:
    """From each policy's `start`, with `cuts` where its periods end. Also marks the policies that are counted."""
    # Where the present values can be trusted, so can their terms.
    is_sound = np.isfinite(direct_values(plan, [start]).sum(axis=(0, 1)))
    lifetimes, parts = Lifetimes(plan), []
    origin = Origin(lifetimes, start)
    for index in range(len(plan.dates)):
        flow = FlowSums(lifetimes, index, cuts)
        for payment in flow.payments:
            for paid, expected in _expected(flow, payment, origin, scales[payment.summand]):
                expected = expected if is_sound.all() else np.where(is_sound, expected, 0.0)
                own, expected = np.broadcast_arrays(period_of(paid, flow.dates, start, period), expected)
                parts.append((index, np.trim_zeros(np.bincount(own.ravel(), expected.ravel()), "b")))
    return parts, is_sound


def _expected(
    flow: FlowSums, payment: Payment, origin: Origin, scale: Numbers
) -> Iterator[tuple[Whole, Floats]]:
    stage, amount, paid = payment.stage, payment.amount, date_paid(payment.time, flow.pattern.steps)
    if stage == "end":
        amount, paid = a_step_later(amount), a_step_later(paid)
    first, end = flow.window(stage, origin.time)
    for term in flow.terms(stage):
        weight = scale * flow.weight(term, origin)
        for steps, probability in probabilities(flow, stage, term, int(first.min()), int(end.max())):
            expected, mask = probability * amount[..., steps, :], within(steps, first, end)
            if stage == "inside":
                expected = quadrature.total(expected) * flow.pattern.steps.length[steps]
            yield paid[steps], (expected if mask is None else expected * mask) * weight
        if stage == "across":
            step, rest = flow.rest_of_step(term, origin)
            yield by_policy_at(paid, step), by_policy_at(amount, step) * rest * weight
