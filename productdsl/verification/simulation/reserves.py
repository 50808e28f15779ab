"""The reserve, for amounts that use it. It is given from outside, and is slow to ask for."""

from collections.abc import Callable

import numpy as np

from productdsl.verification.simulation.formulas import Floats, Integers
from productdsl.verification.simulation.histories import State

GivenReserve = Callable[[State, Floats], Floats]
"""In one state, at each time. NaN where there is none."""

_NODES = (1 - np.cos(np.pi * (np.arange(6) + 0.5) / 6)) / 2
_TO_POWERS = np.linalg.inv(np.vander(_NODES)).T


class ReserveCurve:
    """Asks for the reserve at each knot, and joins a few values between knots with a polynomial."""

    def __init__(self, given: GivenReserve, state: State, knots: Floats) -> None:
        """`knots` are all the dates on which it may jump or bend."""
        self._given, self._state, self._knots = given, state, knots
        self._at_knots = np.full(len(knots), np.nan)
        self._powers = np.full((len(knots), len(_NODES)), np.nan)
        self._asked = np.zeros((2, len(knots)), bool)

    def at(self, times: Floats) -> Floats:
        cell = np.clip(np.searchsorted(self._knots, times, "right") - 1, 0, len(self._knots) - 2)
        start, width = self._knots[cell], np.diff(self._knots)[cell]
        on_knot = times == start
        if len(new := self._unasked(0, cell[on_knot])):
            self._at_knots[new] = self._given(self._state, self._knots[new])
        if len(new := self._unasked(1, cell[~on_knot])):
            inside = self._knots[new, None] + np.diff(self._knots)[new, None] * _NODES
            self._powers[new] = self._given(self._state, inside.ravel()).reshape(inside.shape) @ _TO_POWERS
        between = np.zeros(len(times))
        for coefficients in self._powers.T:
            between = between * (times - start) / width + coefficients[cell]
        return np.where(on_knot, self._at_knots[cell], between)

    def _unasked(self, kind: int, cells: Integers) -> Integers:
        new = np.unique(cells[~self._asked[kind, cells]])
        self._asked[kind, new] = True
        return new
