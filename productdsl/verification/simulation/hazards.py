"""When each transition happens: at the moment its accumulated force reaches a unit exponential draw."""

from collections.abc import Sequence
from typing import Literal, assert_never

import numpy as np

from productdsl.checker.product import Clauses
from productdsl.language.statements import Transition
from productdsl.verification.simulation.dates import Calendar, snapped, spaced
from productdsl.verification.simulation.formulas import Floats, Formulas
from productdsl.verification.simulation.mortality import Law, Mortality, Yearly, in_step

Spread = Literal["udd", "constant_force", "at end"]

_CERTAIN = 1000.0
"""Stands for the infinite hazard of a rate of 1. A twelfth of it is more than any draw."""
_INSTANT = 1e-10


class Hazard:
    def __init__(self, knots: Floats, hazards: Floats, spread: Spread, shares: Floats | float = 1.0) -> None:
        """`hazards` are the force integrated between knots, of which this transition has `shares`.

        Where there is no rate nobody moves. A contract that needs one has been refused before it gets here.
        """
        self.knots, self._widths, self._spread = knots, np.diff(knots), spread
        self._hazards = np.clip(np.nan_to_num(hazards), 0, _CERTAIN)
        self._shares = np.nan_to_num(shares) * np.ones(len(hazards))
        self._totals = np.concatenate([[0.0], np.cumsum(self._hazards * self._shares)])
        self._sudden = (self._hazards == _CERTAIN) & (spread == "constant_force")

    def due(self, now: Floats, draws: Floats) -> Floats:
        """When it happens to those who are exposed from just after `now`. Infinite if not by the last knot."""
        last = len(self._hazards) - 1
        piece = np.minimum(np.searchsorted(self.knots, now, "right") - 1, last)
        part = (now - self.knots[piece]) / self._widths[piece]
        if self._spread == "udd":
            used = -np.log1p(part * np.expm1(-self._hazards[piece]))
        else:
            used = np.where(self._sudden[piece] | (self._spread == "at end"), 0, part * self._hazards[piece])
        target = self._totals[piece] + self._shares[piece] * used + draws
        piece = np.clip(np.searchsorted(self._totals, target) - 1, piece, last)
        start, end = self.knots[piece], self.knots[piece + 1]
        times = end
        if self._spread != "at end":
            rest, whole = (target - self._totals[piece]) / self._shares[piece], self._hazards[piece]
            part = np.expm1(-rest) / np.expm1(-whole) if self._spread == "udd" else rest / whole
            soonest = np.maximum(start, now) + _INSTANT * (1 + rest / _CERTAIN)
            # Strictly inside, so that it comes before any move that is made at the end.
            times = np.minimum(start + part * self._widths[piece], end - _INSTANT)
            times = np.where(self._sudden[piece], soonest, np.maximum(times, soonest))
        return np.where(target <= self._totals[-1], times, np.inf)


def hazards_of(clauses: Clauses, formulas: Formulas, calendar: Calendar, horizon: float) -> list[Hazard]:
    """One for each transition."""
    match clauses.fractional:
        case "constant_force":
            spread: Spread = "constant_force"
        case None | "udd" | "woolhouse" | "woolhouse3":
            spread = "udd"
        case _:
            assert_never(clauses.fractional)
    # A year of age that begins before an anniversary begins with the improvement of the year before.
    early, late = (_rates(clauses, formulas, calendar, horizon, years_back) for years_back in (1, 0))
    hazards = []
    for move, before, (rates, shares) in zip(clauses.transitions, early, late, strict=True):
        if isinstance(rates, Law):
            hazards.append(_exact(rates, horizon))
        elif move.period:
            hazards.append(_at_ends(rates, spaced(0, calendar.years(move.period), horizon + 1)))
        elif isinstance(before[0], Yearly) and rates.elapsed and np.any(before[0].rates != rates.rates):
            hazards.append(
                _in_two_parts((before[0].rates, rates.rates), (before[1], shares), rates.elapsed, spread)
            )
        else:
            hazards.append(_yearly(rates, spread, shares))
    return hazards


def _rates(
    clauses: Clauses, formulas: Formulas, calendar: Calendar, horizon: float, years_back: int
) -> list[tuple[Yearly | Law, Floats | float]]:
    """For each transition, the rates at which it and its rivals act, and its share of them."""
    moves = clauses.transitions
    competes = [clauses.dependent_rates and len(_rivals(move, moves)) > 1 for move in moves]
    read: list[Yearly | Law] = []
    for move, shared in zip(moves, competes, strict=True):
        age = calendar.ages[move.life.name]
        reader = Mortality(formulas, horizon, age, years_back)
        rates = reader.read(move.rates, age)
        read.append(reader.yearly(rates) if clauses.fractional or shared or move.period else rates)
    return [_dependent(at, moves, read) if shared else (read[at], 1.0) for at, shared in enumerate(competes)]


def _rivals(move: Transition, moves: Sequence[Transition]) -> list[int]:
    """Those whose dependent rates share the year with this one's. A monthly lapse, say, acts on its own."""
    if move.is_within_year:
        return [moves.index(move)]
    sharing = (at for at, each in enumerate(moves) if (each.life, each.source) == (move.life, move.source))
    return [at for at in sharing if not moves[at].is_within_year]


def _dependent(
    index: int, moves: Sequence[Transition], read: Sequence[Yearly | Law]
) -> tuple[Yearly, Floats | float]:
    """The rate at which those still there leave, and this transition's share of it."""
    move = moves[index]
    rivals = _rivals(move, moves)
    yearly = [each for at, each in enumerate(read) if at in rivals and isinstance(each, Yearly)]
    elapsed = in_step(move.rates, *yearly)
    rates = np.nan_to_num([each.rates for each in yearly])
    rates = np.where((rates == 1).any(axis=0), rates == 1, rates)
    sooner = [moves[at].period is None or (move.period is not None and at < index) for at in rivals]
    own, gone = rates[rivals.index(index)], np.minimum(rates[sooner].sum(axis=0), 1)
    if move.period is None:
        return Yearly(gone, elapsed), own / gone
    return Yearly(np.minimum(own / (1 - gone), 1), elapsed), 1.0


def _yearly(table: Yearly, spread: Spread, shares: Floats | float) -> Hazard:
    knots = snapped(np.arange(len(table.rates) + 1) - table.elapsed)
    return Hazard(knots, -np.log1p(-table.rates), spread, shares)


def _in_two_parts(
    rates: tuple[Floats, Floats],
    shares: tuple[Floats | float, Floats | float],
    elapsed: float,
    spread: Spread,
) -> Hazard:
    """Each year of age has one rate until the anniversary, and another after it."""
    early, late = rates
    if spread == "udd":
        parts = -np.log1p(-elapsed * early), np.log1p(-elapsed * late) - np.log1p(-late)
    else:
        parts = -elapsed * np.log1p(-early), -(1 - elapsed) * np.log1p(-late)
    years = np.arange(len(late) + 1.0)
    knots, hazards, own = (
        np.stack(each, axis=1).ravel()
        for each in ((years - elapsed, years), parts, np.broadcast_arrays(*shares, late)[:2])
    )
    return Hazard(snapped(knots[:-1]), hazards, spread, own)


def _between(law: Law, starts: Floats, ends: Floats) -> Floats:
    reached = law.accumulated(ends)
    return np.where(np.isposinf(reached), np.inf, reached - law.accumulated(starts))


def _at_ends(rates: Yearly, ends: Floats) -> Hazard:
    hazards = np.minimum(np.nan_to_num(-np.log1p(-rates.rates)), _CERTAIN)
    totals = np.concatenate([[0.0], np.cumsum(hazards)])
    return Hazard(ends, np.diff(np.interp(ends + rates.elapsed, np.arange(len(totals)), totals)), "at end")


def _exact(law: Law, horizon: float) -> Hazard:
    """Halves each month until the force is all but constant within every piece that matters."""
    knots = spaced(0, 1 / 12, horizon + 1)
    for _ in range(20):
        middles = (knots[:-1] + knots[1:]) / 2
        first, second = _between(law, knots[:-1], middles), _between(law, middles, knots[1:])
        surviving = np.exp(-_between(law, np.zeros(1), knots[:-1]))
        uneven = np.minimum(np.abs(first - second), 1) * np.diff(knots) * np.maximum(surviving, 1e-4)
        rough = (uneven > 1e-10) & (first < 5)
        if not rough.any() or len(knots) > 500_000:
            break
        knots = np.sort(np.concatenate([knots, middles[rough]]))
    return Hazard(knots, _between(law, knots[:-1], knots[1:]), "constant_force")
