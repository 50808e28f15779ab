"""Turns a clause's words about time into years since issue, and gives the value at issue of 1 due then."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, assert_never

import numpy as np

from productdsl.checker.checked_product import Clauses
from productdsl.diagnostics import error
from productdsl.language import statements as s
from productdsl.language.expressions import walk
from productdsl.language.statements import Interest
from productdsl.messages import Message
from productdsl.verification.simulation.expressions import YEAR, Floats, Formulas, T

_TICKS = 12e9


def snapped(times: Any) -> Any:
    """Makes one date the same float however it was reached, so that dates can be compared exactly."""
    return np.rint(np.multiply(times, _TICKS)) / _TICKS


def year_starting(times: Floats) -> Floats:
    """The policy year of the moment just after each time."""
    return np.floor(times) + 1


def year_ending(times: Floats) -> Floats:
    """The policy year of the moment just before each time, or 1 at issue."""
    return np.maximum(np.ceil(times), 1)


def spaced(start: float, step: float, end: float) -> Floats:
    """From `start` to the first date at or after `end`."""
    dates: Floats = snapped(start + step * np.arange(math.ceil((end - start) / step) + 2))
    return dates[: np.searchsorted(dates, snapped(end)) + 1]


class Window(NamedTuple):
    start: float
    end: float
    """Infinite if there is none. A single payment's is its date."""


class Calendar:
    def __init__(self, clauses: Clauses, formulas: Formulas) -> None:
        self._clauses, self._formulas = clauses, formulas
        self.ages = {life.name.name: formulas.number(life.age) for life in clauses.lives}

    def years(self, time: s.Time) -> float:
        amount = self._formulas.number(time.amount)
        if time.life is not None:
            return amount - self.ages[time.life.name]
        return amount / {"years": 1, "months": 12, "days": 365, "age": 1}[time.unit]

    def date(self, time: s.Time) -> float:
        return float(snapped(self.years(time)))

    def window(self, when: s.Single | s.Windowed) -> Window:
        if isinstance(when, s.Single):
            return Window(self.date(when.date), self.date(when.date))
        start, end = self.years(when.start) if when.start else 0.0, math.inf
        if when.until:
            end = self.years(when.until)
        if when.lasting:
            end = start + self.years(when.lasting)
        return Window(float(snapped(start)), float(snapped(end)))

    def run_off(self, when: s.When) -> float:
        """A date by which a claim's series has ended: infinite, unless its words give one plainly."""
        series = s.series_of(when)
        if series is None:
            return 0.0
        wait, lasting, until = (
            None if each is None or T in walk(each.amount) else self.years(each)
            for each in (series.start, series.lasting, series.until)
        )
        last = (
            math.inf
            if lasting is None or (series.start and wait is None)
            else self.window(when).end + 1 + (wait or 0) + lasting
        )
        return min(last, math.inf if until is None else until)

    def payments(self, when: s.Single | s.InAdvance | s.InArrears, horizon: float) -> tuple[Floats, Floats]:
        """The dates of a series or of a single payment, and the policy year of each."""
        start, end = self.window(when)
        if isinstance(when, s.Single):
            return np.array([start]), year_ending(np.array([start]))
        end = min(end, horizon)
        edges = spaced(self.years(when.start) if when.start else 0.0, self.years(when.period), end)
        match when:
            case s.InAdvance():
                return edges[:-1], year_starting(edges[:-1])
            case s.InArrears():
                whole = edges[1:] <= end
                return edges[1:][whole], year_starting(edges[:-1][whole])
        assert_never(when)

    def claim_dates(self, when: s.Claim, events: Floats) -> Floats:
        """When claims are paid. An event at the very end of a period belongs to that period."""
        edges = spaced(0, self.years(when.period) if when.period else 1, float(events.max(initial=0)))
        match when.paid:
            case "immediately":
                return events
            case "start" | "end":
                return edges[np.searchsorted(edges, events) - (when.paid == "start")]
        assert_never(when.paid)

    def knots(self, end: float) -> Floats:
        """Every date that a clause gives, and every birthday."""
        clauses = self._clauses
        dates = [spaced(-age % 1, 1, end) for age in (0, *self.ages.values())]
        dates += [np.array([self.date(move.date)]) for move in clauses.transitions if move.date]
        dates += [np.array(self.window(move.window)) for move in clauses.transitions if move.window]
        periods = [move.period for move in clauses.transitions]
        for when in (
            *(each.when for each in (*clauses.flows, *clauses.notional)),
            *(each.when for each in clauses.movements),
        ):
            proviso = s.proviso_of(when)
            dates.append(np.array([*self.window(when), self.date(proviso.time) if proviso else 0]))
            if isinstance(when, s.Claim):
                periods.append(when.period)
            elif not isinstance(when, s.Continuous):
                dates.append(self.payments(when, end)[0])
        dates += [spaced(0, self.years(period), end) for period in periods if period]
        knots: Floats = np.unique(snapped(np.minimum(np.concatenate(dates), end)))
        return knots


Discount = Callable[[Floats], Floats]


def discounting(interest: Interest, formulas: Formulas, horizon: float) -> Discount:
    if interest.start and formulas.number(interest.start.amount):
        raise error(
            Message("calculation.interest_from_issue"),
            interest.start.span,
            Message("testing.verify.start_at_issue"),
        )
    if interest.kind == "spot":

        def on_curve(times: Floats) -> Floats:
            rates = formulas.along(interest.rate, times, {YEAR: year_ending(times)})
            return np.power(1 + rates, -times)

        return on_curve

    anniversaries = np.arange(math.ceil(horizon) + 2.0)
    rates = formulas.along(interest.rate, anniversaries[1:], {YEAR: anniversaries[1:]})
    forces = rates if interest.kind == "force" else np.log1p(rates)
    earned = np.concatenate([[0.0], np.cumsum(forces)])
    return lambda times: np.exp(-np.interp(times, anniversaries, earned))


def at_rate(rate: float) -> Discount:
    return lambda times: np.power(1 + rate, -times)
