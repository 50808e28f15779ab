"""A contract on one basis, made ready to simulate up to a horizon."""

from functools import cached_property

import numpy as np

from productdsl.checker.product import Clauses
from productdsl.verification.simulation.dates import Calendar, snapped, spaced
from productdsl.verification.simulation.discounting import discounting
from productdsl.verification.simulation.draws import Draws
from productdsl.verification.simulation.formulas import Floats, Formulas, Integers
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
        self._curves: dict[int, ReserveCurve] = {}

    def draw(self, draws: Draws) -> Spells:
        return draw_histories(self.states, self._hazards, draws, self.horizon)

    def reserve(self, states: Integers, times: Floats) -> Floats:
        reserves = np.zeros(len(times))
        for state in np.unique(states).tolist():
            if state not in self._curves:
                self._curves[state] = ReserveCurve(self._given, self.states.all[state], self._knots)
            reserves[states == state] = self._curves[state].at(times[states == state])
        return reserves

    @cached_property
    def _knots(self) -> Floats:
        """Every date that a clause gives, and every birthday."""
        calendar, end = self.calendar, self.horizon + 2
        dates = [spaced(-age % 1, 1, end) for age in (0, *calendar.ages.values())]
        periods = [move.period for move in self.clauses.transitions]
        for flow in self.clauses.flows:
            when = flow.when
            dates.append(
                np.array([*calendar.window(when), calendar.date(when.proviso.time) if when.proviso else 0])
            )
            if when.timing == "event":
                periods.append(when.period)
            elif when.timing != "continuous":
                dates.append(calendar.payments(when, end)[0])
        dates += [spaced(0, calendar.years(period), end) for period in periods if period]
        knots: Floats = np.unique(snapped(np.minimum(np.concatenate(dates), end)))
        return knots
