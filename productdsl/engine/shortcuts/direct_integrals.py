"""Integrates a flow whose amounts all policies share, at a cost for each year of a policy and not for each node.

Under uniform deaths, the survival of a policy's lives is a polynomial in the time τ between one birthday and the next.
The rest of the integrand is shared: the amount, the discount, and rates that go by policy year. So the integral is each
coefficient of the polynomial times a moment, ∫ τ^j × the rest, and one matrix product gives those for every year.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from productdsl.engine.numerics import quadrature
from productdsl.engine.numerics.arrays import Floats, Integers, Numbers, Whole, accumulated, anywhere, spread
from productdsl.engine.numerics.ticks import YEAR
from productdsl.engine.shortcuts.direct_sums import FlowSums, Term, Total
from productdsl.engine.shortcuts.survival import jointly
from productdsl.engine.timeline.time_steps import TOLERANCE


class Integrals:
    """Of one term of a flow's probability."""

    def __init__(self, flow: FlowSums, term: Term) -> None:
        self._flow, self._pattern, self._size = flow, flow.pattern, flow.lifetimes.plan.size
        ticks, year = self._pattern.ticks, self._pattern.year()
        nodes = ticks + quadrature.rule().nodes[:, None, None, None] * (self._pattern.ends - ticks)
        survivals = [
            (each, index == term.transition)
            for index, each in flow.lifetimes.factors(term.lives, term.transition).items()
        ]
        own = [(each, density) for each, density in survivals if not each.is_shared]
        self._shared = jointly(
            [each.over(nodes, True, density) for each, density in survivals if each.is_shared]
        )(year)
        self._time = nodes.ravel() / YEAR
        birthdays = {
            id(each.decrement.age_ticks): YEAR - each.offset for each, _ in own if anywhere(each.offset)
        }
        self._birthdays = np.sort(
            np.reshape([spread(each, self._size) for each in birthdays.values()], (-1, self._size)), axis=0
        )
        self._polynomials = [
            _product([each.line(year, start, density) for each, density in own])
            for start in (0, *self._birthdays)
        ]
        """From the anniversary and from each birthday: by power, year and policy."""
        self._to_birthdays = [self._weights(each) for each in self._birthdays]

    def _weights(self, ticks: Whole) -> Floats:
        """By node of the year and policy: those of an integral from the anniversary to so many ticks past it."""
        starts, lengths = self._pattern.ticks[:, 0], (self._pattern.ends - self._pattern.ticks)[:, 0]
        step = np.searchsorted(starts, ticks, side="right") - 1
        whole = np.multiply.outer(quadrature.rule().weights, lengths / YEAR)
        weights: Floats = whole[..., None] * (np.arange(len(starts))[:, None] < step)
        part = quadrature.weights_to((ticks - starts[step]) / lengths[step])
        weights[:, step, np.arange(len(ticks))] = part * (lengths[step] / YEAR)
        return weights.reshape(-1, len(ticks))

    def from_each(self, worth: Floats, times: Sequence[Integers]) -> list[Total]:
        """To the end of the flow's window. `worth` is the discounted amount at the nodes."""
        pattern, columns = self._pattern, np.arange(self._size)
        shape = (quadrature.NODES, pattern.years, len(pattern.ticks))
        rest = (
            np.broadcast_to(worth[..., :1], (shape[0], len(pattern), 1)).reshape(shape) * self._shared[..., 0]
        )
        self._flow.lifetimes.in_doubt |= anywhere(
            quadrature.roughness(rest) > TOLERANCE * np.abs(rest).max(axis=0)
        )
        by_year = rest.swapaxes(0, 1).reshape(pattern.years, -1)
        powers = [by_year * self._time**power for power in range(len(self._polynomials[0]))]
        # By power, and then from the anniversary to each birthday and to the year's end.
        ends = [*self._to_birthdays, self._weights(np.array([YEAR]))]
        moments = [[each @ weights for weights in ends] for each in powers]
        yearly = _integral(self._polynomials, moments) + np.zeros(self._size)
        later = accumulated(np.add, 0.0, yearly[::-1])[::-1]

        def after(time: Integers) -> Total:
            year, ticks = np.divmod(np.maximum(spread(time, self._size) - pattern.first_year * YEAR, 0), YEAR)
            value = later[year, columns]
            if not anywhere(ticks):
                return Total(value, np.abs(value))

            def own(values: Numbers) -> Floats:
                return np.broadcast_to(values, yearly.shape)[year, columns]

            weights, passed = self._weights(ticks), [*(self._birthdays < ticks), False]
            so_far = [np.einsum("pn,np->p", each[year], weights) for each in powers]
            earlier = [
                [np.where(is_past, own(each), now) for each, is_past in zip(to_ends, passed, strict=True)]
                for to_ends, now in zip(moments, so_far, strict=True)
            ]
            polynomials = [[*map(own, each)] for each in self._polynomials]
            return Total(value - _integral(polynomials, earlier), np.abs(value))

        stop, totals = after(self._flow.stop), []
        for time in times:
            start = np.maximum(time, self._flow.dates.start)
            value, size = after(np.minimum(start, self._flow.stop))
            is_open = start < self._flow.stop
            totals.append(Total((value - stop.value) * is_open, (size + stop.size) * is_open))
        return totals


def _product(polynomials: Sequence[Sequence[Numbers]]) -> Sequence[Numbers]:
    """Each is its coefficients, from the constant up."""
    total, *others = polynomials or [[1.0]]
    for other in others:
        terms: list[Numbers] = [0.0] * (len(total) + len(other) - 1)
        for power, one in enumerate(total):
            for more, another in enumerate(other):
                terms[power + more] = terms[power + more] + one * another
        total = terms
    return total


def _integral(polynomials: Sequence[Sequence[Numbers]], moments: Sequence[Sequence[Floats]]) -> Floats:
    total = np.zeros(1)
    for power, to_ends in enumerate(moments):
        for polynomial, (start, end) in zip(polynomials, pairwise([np.zeros(1), *to_ends]), strict=True):
            total = total + polynomial[power] * (end - start)
    return total
