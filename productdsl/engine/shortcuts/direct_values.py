"""Adds the direct sums up at interest, from each policy's own valuation time to the end of its own window.

Under uniform deaths, survival is a straight line between birthdays. So for monthly dates, a life aged 40.3 is a blend
of lives aged 40 years and 3 months and 40 years and 4 months. Where that holds, the sums are read from commutation
columns at those ages, at the same cost for any term. Otherwise each policy's dates are added up, a few years at a time.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from productdsl.compiler.survival_products import refund_of
from productdsl.engine.assumptions.interest import Interest
from productdsl.engine.numerics import quadrature
from productdsl.engine.numerics.arrays import (
    Floats,
    Integers,
    Mask,
    Numbers,
    Whole,
    a_step_later,
    accumulated,
)
from productdsl.engine.numerics.ticks import NEVER, YEAR
from productdsl.engine.projection.payments import Payment
from productdsl.engine.shortcuts.direct_integrals import Integral
from productdsl.engine.shortcuts.direct_sums import (
    FlowSums,
    Lifetimes,
    Origin,
    Term,
    Total,
    by_policy_at,
)
from productdsl.engine.shortcuts.survival import ByYear
from productdsl.engine.timeline.payment_dates import Stage
from productdsl.engine.timeline.plan import Plan

BLOCK = 2**16
"""Dates times policies that are worked on at once, so as to stay in the cache."""
MOST_CANCELLING = 1e6
"""A value that is this much smaller than the sums it is the difference of has fewer than ten digits left."""
Window = tuple[Whole, Whole]


def direct_values(plan: Plan, times: Sequence[Integers]) -> Floats:
    """Each summand's value, by time, summand and policy."""
    contract, refund, lifetimes = plan.contract, refund_of(plan.contract), Lifetimes(plan)
    window = plan.dates[refund.flow] if refund else None
    cuts = [*times, *((window.start, window.end) if window else ())]
    paid = (index for index in range(len(plan.dates)) if not refund or index != refund.flow)
    flows = [FlowSums(lifetimes, index, cuts, by_polynomial=not refund) for index in paid]
    interest = Interest(contract.clauses.interest, plan.inputs)
    worths = [_worths(flow, interest) for flow in flows]

    def totals(lives: Lifetimes) -> Floats:
        """The values, and then the sizes of what they came from."""
        sums, origins = (
            np.zeros((2, len(times), len(contract.summands), plan.size)),
            [Origin(lives, time) for time in times],
        )
        for flow, by_stage in zip(flows, worths, strict=True):
            for stage, own in by_stage.items():
                _add_stage(flow.on(lives), stage, own, origins, sums)
        return sums

    values, sizes = totals(lifetimes)
    if refund and window:
        with_refund, sizes_with_refund = totals(lifetimes.without_refunded_moves(refund))
        is_open = [time + np.zeros(plan.size, np.int64) < window.end for time in times]
        for summand, refunded in refund.summands.items():
            values[:, summand] = (with_refund[:, refunded] - values[:, refunded]) * is_open
            # Ten digits of the difference are not needed where it is a hundredth of either.
            sizes[:, summand] = 1e-2 * sizes_with_refund[:, refunded] * is_open
    lifetimes.in_doubt |= (sizes > MOST_CANCELLING * np.abs(values)).any(axis=(0, 1))
    for own, time in zip(values, times, strict=True):
        discount = np.exp(interest.log_discount(np.atleast_2d(time / YEAR), own.any(axis=0)))
        lifetimes.in_doubt |= ~(discount[0] > 1e-50) & own.any(axis=0)
        np.divide(own, discount, out=own, where=own != 0)
    values[..., lifetimes.in_doubt] = np.nan
    return values


def _add_stage(
    flow: FlowSums, stage: Stage, worths: dict[int, Floats], origins: list[Origin], sums: Floats
) -> None:
    for term in flow.terms(stage):
        totals: Iterable[Sequence[Total]]
        if stage == "inside" and flow.by_polynomial:
            times = [each.time for each in origins]
            totals = zip(
                *(Integral(flow, term, each).from_each(times) for each in worths.values()), strict=True
            )
        else:
            totals = _totals(
                flow, stage, term, worths, [flow.window(stage, origin.time) for origin in origins]
            )
        for origin, own, values, sizes in zip(origins, totals, *sums, strict=True):
            weight = flow.conditioning(term, origin)
            step, rest = flow.rest_of_step(term, origin) if stage == "across" else (None, 0.0)
            for (summand, worth), (value, size) in zip(worths.items(), own, strict=True):
                if step is not None:
                    claim = by_policy_at(worth, step)
                    value = value + claim * rest
                    # The probability of a claim is itself a difference.
                    size = size + 1e-2 * np.abs(claim) * origin.survival(term.lives) * (value != 0)
                values[summand] += weight * value
                sizes[summand] += np.abs(weight) * size


def _worths(flow: FlowSums, interest: Interest) -> dict[Stage, dict[int, Floats]]:
    """The amounts discounted to issue, by stage and summand."""
    if interest.is_flat and (summands := flow.level_summands):
        pattern = flow.pattern
        discount = np.exp(interest.log_discount(pattern.year())) * np.exp(
            interest.log_discount(pattern.ticks / YEAR)
        )
        return {flow.dates.stage: dict.fromkeys(summands, discount.reshape(len(pattern), -1))}
    worths: dict[Stage, dict[int, Floats]] = {}
    for each in flow.payments:
        worths.setdefault(each.stage, {})[each.summand] = _worth(flow, each, interest)
    return worths


def _worth(flow: FlowSums, payment: Payment, interest: Interest) -> Floats:
    due, switch_gaps = payment.amount != 0, list[Floats]()
    is_integral = flow.pattern.steps.is_at_nodes(payment.time)
    discount = np.exp(interest.log_discount(payment.time, due, switch_gaps if is_integral else None))
    flow.doubt_switches(switch_gaps)
    worth = payment.amount * (discount if interest.is_flat else np.where(due, discount, 0.0))
    return a_step_later(worth) if payment.stage == "end" else worth


def _totals(
    flow: FlowSums, stage: Stage, term: Term, worths: dict[int, Floats], windows: list[Window]
) -> list[list[Total]]:
    """Σ worth × probability, by window and worth."""
    is_shared = (
        stage != "inside" and flow.pattern.is_shared and all(each.shape[1] == 1 for each in worths.values())
    )
    if is_shared and (blend := _blend(flow, stage, term)):
        columns = [_commutation_column(each * blend.probabilities) for each in worths.values()]
        return [[blend.between(each, *window) for each in columns] for window in windows]
    size = flow.lifetimes.plan.size
    values, errors = np.zeros((2, len(windows), len(worths), size))
    weights = (
        {each.summand: each.weight for each in flow.payments if each.stage == stage}
        if stage == "inside"
        else {}
    )
    earliest = min(int(first.min()) for first, _ in windows)
    latest = max(int(end.max()) for _, end in windows)
    for steps, probability in probabilities(flow, stage, term, earliest, latest):
        masks = [within(steps, *window) for window in windows]
        for place, (summand, worth) in enumerate(worths.items()):
            if stage == "inside":
                integrand, length = probability * worth[..., steps, :], flow.pattern.steps.length[steps]
                roughness = quadrature.roughness(integrand)
                if isinstance(weight := weights[summand], np.ndarray):
                    integrand = integrand * weight[..., steps, :]
                integrals = quadrature.total(integrand)
            for at, mask in enumerate(masks):
                if stage == "inside":
                    values[at, place] += _added(length, integrals, mask)
                    errors[at, place] += _added(length, roughness, mask)
                else:
                    values[at, place] += _added(worth[steps], probability, mask)
    # The roughness is far above an integral's true error, so it may be 1e-11 of the value.
    sizes = np.abs(values) + errors * (1e11 * MOST_CANCELLING)
    return [[*map(Total, *each)] for each in zip(values, sizes, strict=True)]


def probabilities(
    flow: FlowSums, stage: Stage, term: Term, first: int, end: int
) -> Iterator[tuple[slice, Floats]]:
    """A term's survival over some steps, a block of whole years at a time, until its lives have gone."""
    pattern, plan = flow.pattern, flow.lifetimes.plan
    by_year, dates = flow.probability(stage, term), len(pattern.ticks)
    gone = reduce(np.minimum, [NEVER, *(plan.lives.closing[life] for life in term.lives)])
    end = min(end, int(np.max(pattern.position(gone + 1))))
    nodes = (pattern.nodes,) if stage == "inside" else ()
    stride = max(1, BLOCK // (dates * plan.size * max(nodes, default=1)))
    last = -(-end // dates)
    for start in range(first // dates, last, stride):
        year = pattern.year(start, min(start + stride, last))
        block = by_year(year)
        block = np.broadcast_to(block, (*nodes, len(year), dates, block.shape[-1]))
        yield (
            slice(start * dates, (start + len(year)) * dates),
            block.reshape(*nodes, -1, block.shape[-1]),
        )


def within(steps: slice, first: Whole, end: Whole) -> Mask | None:
    """Which steps are in each policy's window, or None if all are."""
    if first.max() <= steps.start and steps.stop <= end.min():
        return None
    each = np.arange(steps.start, steps.stop, dtype=np.int32)[:, None]
    return (each >= first.astype(np.int32)) & (each < end.astype(np.int32))


def _added(worth: Floats, probability: Floats, mask: Mask | None) -> Floats:
    counted = probability if mask is None else probability * mask
    if worth.shape[1] == 1:
        return worth[:, 0] @ counted
    return np.einsum("kn,kn->n", *np.broadcast_arrays(worth, counted))


class _Blend(NamedTuple):
    """Each policy's probabilities, as a column of some shared ones and a `share` of the way on to the next."""

    probabilities: Floats
    column: Integers = 0
    share: Numbers | None = None

    def between(self, commutation: Floats, first: Whole, end: Whole) -> Total:
        later = self._at(commutation, end)
        value = self._at(commutation, first) - later
        return Total(value, np.abs(value) + np.abs(later) * (first < end))

    def _at(self, commutation: Floats, step: Whole) -> Floats:
        place = (len(commutation) - 1 - step) * commutation.shape[1] + self.column
        younger = commutation.take(place)
        return (
            younger if self.share is None else younger + self.share * (commutation.take(place + 1) - younger)
        )


def _commutation_column(values: Floats) -> Floats:
    """The sum of each step's value and all later ones, as N(x) is of D(x), from the last step back."""
    return accumulated(np.add, 0.0, values[::-1])


def _blend(flow: FlowSums, stage: Stage, term: Term) -> _Blend | None:
    """None unless the policies differ only in one life's age, in a way that a few columns can stand for."""
    pattern, plan, survivals = flow.pattern, flow.lifetimes.plan, list(flow.lifetimes.survivals)

    def in_every_step(by_year: ByYear) -> Floats:
        values = by_year(pattern.year())
        return np.broadcast_to(values, (pattern.years, len(pattern.ticks), values.shape[-1])).reshape(
            len(pattern), -1
        )

    own = [
        at for at, each in flow.lifetimes.factors(term.lives, term.transition).items() if not each.is_shared
    ]
    if not own:
        return _Blend(in_every_step(flow.probability(stage, term)))
    survival = survivals[own[0]]
    if own[1:] or survival.column is None or not survival.has_one_window:
        return None
    if np.ndim(survival.offset) == 0:
        survivals[own[0]] = survival.at_each_age(np.array([survival.offset]))
        return _Blend(in_every_step(flow.probability(stage, term, survivals)), survival.column)
    spacing = int(np.gcd.reduce([YEAR, *pattern.ticks[:, 0]]))
    width = YEAR // spacing + 1
    if survival.decrement.method != "udd" or survival.rates.shape[1] * width > plan.size:
        return None
    survivals[own[0]] = survival.at_each_age(np.arange(width) * spacing)
    period = survival.offset // spacing
    share = (survival.offset - period * spacing) / spacing
    return _Blend(
        in_every_step(flow.probability(stage, term, survivals)), survival.column * width + period, share
    )
