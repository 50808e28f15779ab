"""A portfolio's expected cashflows by period, from the direct sums with no discount."""

from collections.abc import Iterator, Sequence

import numpy as np

from productdsl.engine.numerics import quadrature
from productdsl.engine.numerics.arrays import Floats, Integers, Mask, Numbers, Value, Whole
from productdsl.engine.projection.payments import Payment, period_of
from productdsl.engine.shortcuts.direct_sums import FlowSums, Lifetimes, Origin, a_step_later, by_policy_at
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
            periods = period_of(payment.time, flow.dates, flow.pattern.steps, start, period)
            for own, expected in _expected(flow, payment, origin, periods, scales[payment.summand]):
                own, expected = np.broadcast_arrays(own, np.where(is_sound, expected, 0.0))
                parts.append((index, np.trim_zeros(np.bincount(own.ravel(), expected.ravel()), "b")))
    return parts, is_sound


def _expected(
    flow: FlowSums, payment: Payment, origin: Origin, periods: Whole, scale: Numbers
) -> Iterator[tuple[Whole, Floats]]:
    stage, amount = payment.stage, payment.amount
    if stage == "end":
        amount, periods = a_step_later(amount), a_step_later(periods)
    first, end = flow.window(stage, origin.time)
    for term in flow.terms(stage):
        weight = scale * flow.weight(term, origin)
        for steps, probability in probabilities(flow, stage, term, int(first.min()), int(end.max())):
            expected, mask = probability * amount[..., steps, :], within(steps, first, end)
            if stage == "inside":
                expected = quadrature.total(expected) * flow.pattern.steps.length[steps]
            yield periods[steps], (expected if mask is None else expected * mask) * weight
        if stage == "across":
            step, rest = flow.rest_of_step(term, origin)
            yield by_policy_at(periods, step), by_policy_at(amount, step) * rest * weight
