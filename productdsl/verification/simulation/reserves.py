"""The reserve, for amounts that use it. It is given from outside, and is slow to ask for."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.polynomial.polynomial import polyval, polyvander

from productdsl.verification.simulation.formulas import Floats
from productdsl.verification.simulation.histories import State

GivenReserve = Callable[[State, list[int], Floats], Floats]
"""In one state, when the provisos of some flows have been met, at each time. NaN where there is none."""

_MOST_NODES = 6


class ReserveCurve:
    """Asks for the reserve at knots, and joins its values at a few Gauss points between knots with a polynomial."""

    def __init__(self, given: Callable[[Floats], Floats], knots: Floats) -> None:
        """`knots` are all the dates on which it may jump or bend."""
        self._given, self._knots, self._widths = given, knots, np.diff(knots)
        self._at_knots = np.full(len(knots), np.nan)
        self._asked = np.zeros(len(knots), bool)
        self._powers = np.zeros((0, _MOST_NODES))
        """For each of the first cells."""

    def at(self, times: Floats) -> Floats:
        cell = np.clip(np.searchsorted(self._knots, times, "right") - 1, 0, len(self._widths) - 1)
        part = (times - self._knots[cell]) / self._widths[cell]
        if len(new := np.unique(cell[(part == 0) & ~self._asked[cell]])):
            self._at_knots[new], self._asked[new] = self._given(self._knots[new]), True
        reserves, inside = self._at_knots[cell], part != 0
        if inside.any():
            self._fit(int(cell[inside].max()))
            reserves[inside] = polyval(part[inside], self._powers[cell[inside]].T, tensor=False)
        return reserves

    def _fit(self, last: int) -> None:
        """Many at once and few in a year, since each distinct fraction of a year costs a whole valuation."""
        if last < len(self._powers):
            return
        cells = np.arange(len(self._powers), min(last + last // 4 + 1, len(self._widths)))
        powers = np.zeros((len(cells), _MOST_NODES))
        counts = np.select([self._widths[cells] < 0.1, self._widths[cells] < 0.3], [2, 4], _MOST_NODES)
        for count in np.unique(counts):
            starts, widths = (each[cells[counts == count], None] for each in (self._knots, self._widths))
            times = starts + widths * (leggauss(count)[0] + 1) / 2
            times = np.where(widths > 1e-3, np.round(times, 6), times)
            values = self._given(times.ravel()).reshape(*times.shape, 1)
            matrices = polyvander((times - starts) / widths, count - 1)
            powers[counts == count, :count] = np.linalg.solve(matrices, values)[..., 0]
        self._powers = np.vstack([self._powers, powers])
