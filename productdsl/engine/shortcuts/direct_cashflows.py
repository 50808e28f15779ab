"""A portfolio's expected cashflows by period, from the direct sums with no discount."""

from collections.abc import Iterator, Sequence

import numpy as np

from productdsl.engine.numerics import quadrature
from productdsl.engine.numerics.arrays import Floats, Integers, Mask, Numbers, Value, Whole, a_step_later
from productdsl.engine.numerics.state_matrices import times
from productdsl.engine.numerics.ticks import YEAR
from productdsl.engine.projection.payments import Payment, date_paid, period_of
from productdsl.engine.shortcuts.direct_integrals import Integral
from productdsl.engine.shortcuts.direct_sums import FlowSums, Lifetimes, Origin, by_policy_at
from productdsl.engine.shortcuts.direct_values import direct_values, probabilities, within
from productdsl.engine.timeline.plan import Plan

ByPeriod = tuple[int, Value]
"""A flow, and some of its expected payments in each period."""


def direct_cashflows(
    plan: Plan, start: Integers, period: int, cuts: Sequence[Integers], scales: Sequence[Floats]
) -> tuple[list[ByPeriod], Mask]:
    """From each policy's `start`, with `cuts` where its periods end. Also marks the policies that are counted."""
    # Where the present values can be trusted, so can their terms, whose own doubts are therefore not read.
    is_sound = np.isfinite(direct_values(plan, [np.maximum(start, 0)]).sum(axis=(0, 1)))
    lifetimes, parts = Lifetimes(plan), []
    origin = Origin(lifetimes, np.maximum(start, 0))
    for index in range(len(plan.dates)):
        # An integral tells when the events fall, which is when they are paid unless they wait for a period's end.
        flow = FlowSums(lifetimes, index, cuts, by_polynomial=plan.contract.flows[index].period is None)
        for payment in flow.payments:
            scale = scales[payment.summand]
            by_polynomial = flow.by_polynomial and payment.stage == "inside"
            for paid, expected in (
                _integrated(flow, payment, origin, scale, start % period, period)
                if by_polynomial
                else _expected(flow, payment, origin, scale)
            ):
                expected = expected if is_sound.all() else np.where(is_sound, expected, 0.0)
                own, expected = np.broadcast_arrays(
                    period_of(paid, payment, flow.dates, start, period), expected
                )
                parts.append((index, np.trim_zeros(np.bincount(own.ravel(), expected.ravel()), "b")))
    return parts, is_sound


def _integrated(
    flow: FlowSums, payment: Payment, origin: Origin, scale: Numbers, first_end: Integers, period: int
) -> Iterator[tuple[Whole, Floats]]:
    """In each period that ends on some date."""
    start, years = flow.start_from(origin.time), flow.pattern.year()[:, 0] * YEAR
    ticks = [np.atleast_1d(first_end + each) for each in range(0, YEAR, period)]
    ends = np.stack([years + each for each in ticks], axis=1).reshape(len(years) * len(ticks), -1)
    for term in flow.terms("inside"):
        integral = Integral(flow, term, payment.amount)
        later = np.stack([integral.after_in_each_year(each) for each in ticks], axis=1).reshape(len(ends), -1)
        first, last = (integral.after(each).value for each in (start, flow.stop))
        first = np.where(start < flow.stop, first, last)
        later = np.where(ends >= flow.stop, last, np.where(ends <= start, first, later))
        yield (
            ends,
            -np.diff(later, axis=0, prepend=np.atleast_2d(first)) * (scale * flow.conditioning(term, origin)),
        )


def _expected(
    flow: FlowSums, payment: Payment, origin: Origin, scale: Numbers
) -> Iterator[tuple[Whole, Floats]]:
    stage, paid = payment.stage, date_paid(payment.time, flow.pattern.steps)
    amount = times(payment.amount, payment.weight)
    if stage == "end":
        amount, paid = a_step_later(amount), a_step_later(paid)
    first, end = flow.window(stage, origin.time)
    for term in flow.terms(stage):
        weight = scale * flow.conditioning(term, origin)
        for steps, probability in probabilities(flow, stage, term, int(first.min()), int(end.max())):
            expected, mask = probability * amount[..., steps, :], within(steps, first, end)
            if stage == "inside":
                expected = quadrature.total(expected) * flow.pattern.steps.length[steps]
            yield paid[steps], (expected if mask is None else expected * mask) * weight
        if stage == "across":
            step, rest = flow.rest_of_step(term, origin)
            yield by_policy_at(paid, step), by_policy_at(amount, step) * rest * weight
