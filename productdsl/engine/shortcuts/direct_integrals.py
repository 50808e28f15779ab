"""Integrates a flow whose amounts all policies share, at a cost for each year of a policy and not for each node.

Under uniform deaths, the survival of a policy's lives is a polynomial in the time τ between one birthday and the next.
The rest of the integrand is shared: the amount, the discount, and rates that go by policy year. So the integral is each
coefficient of the polynomial times a moment, ∫ τ^j × the rest, and one matrix product gives those for every year.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from productdsl.engine.numerics import quadrature
from productdsl.engine.numerics.arrays import Floats, Integers, Whole, accumulated, anywhere, spread
from productdsl.engine.numerics.ticks import YEAR
from productdsl.engine.shortcuts.direct_sums import FlowSums, Term, Total, by_policy_at
from productdsl.engine.shortcuts.survival import jointly
from productdsl.engine.shortcuts.yearly_pattern import Pattern
from productdsl.engine.timeline.time_steps import TOLERANCE


class Integral:
    """Of an amount at the nodes of a flow's pattern, times one term of its probability."""

    def __init__(self, flow: FlowSums, term: Term, amount: Floats) -> None:
        self._flow, pattern, size = flow, flow.pattern, flow.lifetimes.plan.size
        factors, year = flow.lifetimes.factors(term.lives, term.transition), pattern.year()
        own = {index: each for index, each in factors.items() if not each.is_shared}
        shared = [
            each.over(pattern.node_ticks, True, index == term.transition)
            for index, each in factors.items()
            if index not in own
        ]
        shape = (pattern.nodes, pattern.years, len(pattern.ticks))
        rest = (
            np.broadcast_to(amount[..., :1], (pattern.nodes, len(pattern), 1)).reshape(shape)
            * jointly(shared)(year)[..., 0]
        )
        flow.lifetimes.in_doubt |= anywhere(quadrature.roughness(rest) > TOLERANCE * np.abs(rest).max(axis=0))

        birthdays = {
            each.decrement.life: spread(YEAR - each.offset, size)
            for each in own.values()
            if anywhere(each.offset)
        }
        self._birthdays = np.sort(np.reshape([*birthdays.values()], (-1, size)), axis=0)
        self._polynomials = [
            _product(
                [each.line(year, start, index == term.transition) for index, each in own.items()]
                or [[np.ones((pattern.years, 1))]]
            )
            for start in (0, *self._birthdays)
        ]
        """From the anniversary and from each birthday: by power, year and policy."""
        by_year, time = rest.swapaxes(0, 1).reshape(pattern.years, -1), pattern.node_ticks.ravel() / YEAR
        self._powers = [by_year * time**power for power in range(len(self._polynomials[0]))]
        self._to_birthdays = [self._moments(each) for each in self._birthdays]
        yearly = self._up_to(end := np.array([YEAR]), self._moments(end)) + np.zeros(size)
        self._later = accumulated(np.add, 0.0, yearly[::-1])[:0:-1]

    def _moments(self, ticks: Whole) -> list[Floats]:
        weights = _weights(self._flow.pattern, ticks)
        return [each @ weights for each in self._powers]

    def _up_to(
        self, ticks: Whole, moments: list[Floats], chosen: Callable[[Floats], Floats] = np.asarray
    ) -> Floats:
        """From the anniversary to so many ticks past it: in every year, or in each policy's `chosen` one."""
        total = np.zeros(1)
        for power, moment in enumerate(moments):
            ends = [
                chosen(reached[power]) if is_past.all() else np.where(is_past, chosen(reached[power]), moment)
                for is_past, reached in zip(self._birthdays <= ticks, self._to_birthdays, strict=True)
            ]
            for polynomial, (start, end) in zip(
                self._polynomials, pairwise([np.zeros(1), *ends, moment]), strict=True
            ):
                total = total + chosen(polynomial[power]) * (end - start)
        return total

    def after_in_each_year(self, ticks: Whole) -> Floats:
        """By year of the pattern and policy: from so many ticks into that year to the pattern's end."""
        return self._later - self._up_to(ticks, self._moments(ticks))

    def after(self, time: Whole) -> Total:
        """To the pattern's end."""
        pattern = self._flow.pattern
        year, ticks = np.divmod(
            np.clip(time - pattern.first_year * YEAR, 0, (pattern.years - 1) * YEAR), YEAR
        )
        value = later = by_policy_at(self._later, year)
        if anywhere(ticks):
            weights = _weights(pattern, ticks)
            moments = [np.einsum("pn,np->p", each[year], weights) for each in self._powers]
            value = later - self._up_to(ticks, moments, lambda values: by_policy_at(values, year))
        return Total(value, np.abs(later))

    def from_each(self, times: Sequence[Integers]) -> list[Total]:
        """To the end of the flow's window."""
        stop, totals = self.after(self._flow.stop), []
        for time in times:
            start = self._flow.start_from(time)
            (value, size), is_open = self.after(start), start < self._flow.stop
            totals.append(Total((value - stop.value) * is_open, (size + stop.size) * is_open))
        return totals


def _weights(pattern: Pattern, ticks: Whole) -> Floats:
    """By node of the year and policy: those of an integral from the anniversary to so many ticks past it."""
    starts, lengths = pattern.ticks[:, 0], (pattern.ends - pattern.ticks)[:, 0]
    step = np.searchsorted(starts, ticks, side="right") - 1
    whole = np.multiply.outer(quadrature.rule().weights, lengths / YEAR)
    weights: Floats = whole[..., None] * (np.arange(len(starts))[:, None] < step)
    part = quadrature.weights_to((ticks - starts[step]) / lengths[step])
    weights[:, step, np.arange(len(ticks))] = part * (lengths[step] / YEAR)
    return weights.reshape(-1, len(ticks))


def _product(polynomials: Sequence[Sequence[Floats]]) -> Sequence[Floats]:
    """Each is its coefficients, from the constant up."""
    total, *others = polynomials
    for other in others:
        terms = [np.zeros(1)] * (len(total) + len(other) - 1)
        for power, one in enumerate(total):
            for more, another in enumerate(other):
                terms[power + more] = terms[power + more] + one * another
        total = terms
    return total
