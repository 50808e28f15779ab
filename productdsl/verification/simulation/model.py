"""A contract on one basis, made ready to simulate up to a horizon."""

from functools import cached_property, partial

import numpy as np

from productdsl.checker.product import Clauses
from productdsl.language.statements import Claim, Continuous, Proviso, proviso_of
from productdsl.verification.simulation.dates import Calendar, snapped, spaced
from productdsl.verification.simulation.discounting import discounting
from productdsl.verification.simulation.draws import Draws
from productdsl.verification.simulation.formulas import Floats, Formulas, Integers, Mask
from productdsl.verification.simulation.hazards import hazards_of
from productdsl.verification.simulation.histories import Spells, States, draw_histories
from productdsl.verification.simulation.reserves import GivenReserve, ReserveCurve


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
        """Every date that a clause gives, and every birthday."""
        calendar, end = self.calendar, self.horizon + 2
        dates = [spaced(-age % 1, 1, end) for age in (0, *calendar.ages.values())]
        periods = [move.period for move in self.clauses.transitions]
        for flow in self.clauses.flows:
            when, proviso = flow.when, proviso_of(flow.when)
            dates.append(np.array([*calendar.window(when), calendar.date(proviso.time) if proviso else 0]))
            if isinstance(when, Claim):
                periods.append(when.period)
            elif not isinstance(when, Continuous):
                dates.append(calendar.payments(when, end)[0])
        dates += [spaced(0, calendar.years(period), end) for period in periods if period]
        knots: Floats = np.unique(snapped(np.minimum(np.concatenate(dates), end)))
        return knots
