"""A contract on one basis, made ready to simulate up to a horizon.

The reserve, for amounts that use it, is given from outside and is slow to ask for, so it is interpolated.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.polynomial.polynomial import polyval, polyvander

from productdsl.checker.checked_product import Clauses
from productdsl.language.statements import Proviso, proviso_of
from productdsl.verification.simulation.calendar import Calendar, discounting
from productdsl.verification.simulation.expressions import Floats, Formulas, Integers, Mask
from productdsl.verification.simulation.histories import Spells, State, States, draw_histories
from productdsl.verification.simulation.rates import hazards_of
from productdsl.verification.simulation.sampling import Draws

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


class Model:
    def __init__(self, clauses: Clauses, formulas: Formulas, reserve: GivenReserve, horizon: float) -> None:
        self.clauses, self.formulas, self.horizon = clauses, formulas, horizon
        self.calendar = Calendar(clauses, formulas)
        self.states = States(clauses)
        self.discount = discounting(clauses.interest, formulas, horizon)
        self._hazards = hazards_of(clauses, formulas, self.calendar, horizon)
        self._given = reserve
        self._provisos = list(
            dict.fromkeys(each for flow in clauses.flows if (each := proviso_of(flow.when)))
        )
        self._curves: dict[int, ReserveCurve] = {}

    def draw(self, draws: Draws) -> Spells:
        return draw_histories(self.states, self._hazards, draws, self.horizon)

    def met(self, proviso: Proviso, spells: Spells) -> Mask:
        """By spell, whether its history meets a proviso."""
        then = spells.state[spells.covering(self.calendar.date(proviso.time))]
        return self.states.holds(proviso.status)[then][spells.history]

    def situations(self, spells: Spells) -> Integers:
        """All that a reserve depends on, by spell: its state, and a bit for each proviso, were the spell to go on."""
        bits = np.zeros(len(spells.state), np.int64)
        for bit, proviso in enumerate(self._provisos):
            settled = spells.start > self.calendar.date(proviso.time)
            bits += (
                np.where(settled, self.met(proviso, spells), self.states.holds(proviso.status)[spells.state])
                << bit
            )
        return spells.state + len(self.states.all) * bits

    def reserve(self, situations: Integers, times: Floats) -> Floats:
        bits, states = np.divmod(situations, len(self.states.all))
        for bit, proviso in enumerate(self._provisos):
            bits[times < self.calendar.date(proviso.time)] &= ~(1 << bit)
        situations = states + len(self.states.all) * bits
        reserves = np.zeros(len(times))
        for situation in np.unique(situations).tolist():
            if situation not in self._curves:
                self._curves[situation] = self._curve(*divmod(situation, len(self.states.all)))
            reserves[situations == situation] = self._curves[situation].at(times[situations == situation])
        return reserves

    def _curve(self, bits: int, state: int) -> ReserveCurve:
        met = [proviso for bit, proviso in enumerate(self._provisos) if bits >> bit & 1]
        flows = [position for position, flow in enumerate(self.clauses.flows) if proviso_of(flow.when) in met]
        return ReserveCurve(partial(self._given, self.states.all[state], flows), self._knots)

    @cached_property
    def _knots(self) -> Floats:
        return self.calendar.knots(self.horizon + 2)
