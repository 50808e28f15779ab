"""Reads each transition's rates for one life, and says when it happens.

That is the moment at which its accumulated force reaches a unit exponential draw.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Literal, NamedTuple, assert_never

import numpy as np
from numpy.typing import NDArray

from productdsl import limits
from productdsl.checker.checked_product import Clauses
from productdsl.diagnostics import error
from productdsl.language import rates as r
from productdsl.language.expressions import Call, Expression, TimeIn, time_in_nodes, unhandled, walk
from productdsl.language.laws import LawName
from productdsl.language.statements import InAdvance, InArrears, Single, Transition
from productdsl.messages import Message
from productdsl.rate_tables.find import find_table, soa_table
from productdsl.rate_tables.rate_table import RateTable
from productdsl.rate_tables.scale_file import find_scale
from productdsl.verification.simulation.accruals import Instalments, Stream
from productdsl.verification.simulation.calendar import (
    Calendar,
    Window,
    snapped,
    spaced,
    year_ending,
    year_starting,
)
from productdsl.verification.simulation.expressions import ATTAINED_AGE, OPENED, YEAR, Floats, Formulas, Known


class Yearly(NamedTuple):
    rates: Floats
    """From the year in which the policy is issued. NaN where there is none."""
    elapsed: float
    """How much of the first year has gone at issue: 0 for policy years."""
    lasts: float = math.inf
    """The years before the rates run out. A gap or an invalid rate is no end."""


class Law(NamedTuple):
    accumulated: Callable[[Floats], Floats]
    """An integral of the force over the time since issue."""
    elapsed: float
    """Where its years start, if it has to be read as yearly rates."""
    yearly: Yearly | None = None
    """Those rates, where they do not follow from `accumulated`."""


def in_step(node: Expression, *parts: Yearly) -> float:
    """The part of a year that has gone at issue, which rates that are combined must share."""
    changing = {each.elapsed for each in parts if np.any(np.abs(each.rates - each.rates[0]) > 1e-12)}
    if len(changing) > 1:
        raise error(Message("testing.verify.years_out_of_step"), node.span)
    return max(changing or (each.elapsed for each in parts))


class Mortality:
    def __init__(self, formulas: Formulas, horizon: float, age: float, years_back: int = 0) -> None:
        """`years_back` takes each improvement as it stood so much earlier."""
        self._formulas, self._years_back = formulas, years_back
        # A life keeps its own birthdays, however its mortality is shifted.
        self._elapsed = float(snapped(snapped(age) % 1))
        self._years = np.arange(math.ceil(horizon) + 2.0)

    def yearly(self, mortality: Yearly | Law) -> Yearly:
        if isinstance(mortality, Yearly):
            return mortality
        if mortality.yearly:
            return mortality.yearly
        starts = self._years - mortality.elapsed
        before = mortality.accumulated(starts)
        hazards = np.where(np.isposinf(before), np.inf, mortality.accumulated(starts + 1) - before)
        return Yearly(-np.expm1(-hazards), mortality.elapsed)

    def read(self, node: r.Rates, age: float, select: bool = True) -> Yearly | Law:
        number, whole_age, elapsed = self._formulas.number, math.floor(snapped(age)), self._elapsed

        def rates_of(part: r.Rates) -> Yearly:
            return self.yearly(self.read(part, age, select))

        match node:
            case r.Chosen(condition, first, second):
                return self.read(first if self._formulas.value(condition, {}) else second, age, select)
            case r.Table() | r.SoaTable():
                return self._from_table(self._table(node), whole_age, select)
            case r.ListByYear(listed):
                rates, length = self._from_list(np.array([*map(number, listed)]), 0)
                return Yearly(rates, 0.0, length)
            case r.ListByAge(first_age, later):
                rates, length = self._from_list(
                    np.array([*map(number, later)]), whole_age - round(number(first_age))
                )
                return Yearly(rates, elapsed, length)
            case r.YearlyRate(formula):
                return self._from_formula(formula, age)
            case r.Shifted(inner, years):
                return self.read(inner, age + number(years), select)
            case r.Ultimate(inner):
                return self.read(inner, age, select=False)
            case r.Closed(inner):
                table = self.read(inner, age, select)
                if isinstance(table, Law):
                    return table
                return Yearly(np.where(self._years >= table.lasts, 1.0, table.rates), table.elapsed)
            case r.AsYearlyRates(inner):
                return rates_of(inner)
            case r.ReadAtEachMove():
                return Yearly(0 * self._years, 0.0)
            case r.Scaled(inner, factor) if r.changes_by_year(factor):
                return self._scaled_by_year(
                    self.read(inner, age, select), self._from_formula(factor, age).rates
                )
            case r.Scaled(inner, factor):
                return _scaled(self.read(inner, age, select), number(factor))
            case r.Blended(first, second, share):
                one, other = rates_of(first), rates_of(second)
                if number(share) in (0, 1):
                    return one if number(share) else other
                rates = other.rates + number(share) * (one.rates - other.rates)
                return Yearly(rates, in_step(node, one, other), min(one.lasts, other.lasts))
            case r.Select(first, second):
                if not select:
                    return self.read(second, age, select)
                early, late = rates_of(first), rates_of(second)
                rates = np.where(self._years >= early.lasts, late.rates, early.rates)
                return Yearly(rates, in_step(node, early, late), max(early.lasts, late.lasts))
            case r.Improved(inner, scale, table_year, issue_year) if self._varies(scale):
                base, since, issue = rates_of(inner), round(number(table_year)), round(number(issue_year))
                compounded = [
                    self._compounded(scale, age + done, since, issue + done - self._years_back, issue)
                    for done in range(len(self._years))
                ]
                return base._replace(rates=_multiplied(base.rates, np.array(compounded)))
            case r.Improved(inner, scale, table_year, issue_year):
                base, falls = rates_of(inner), rates_of(scale)
                factors = (1 - falls.rates) ** (
                    number(issue_year) - self._years_back - number(table_year) + self._years
                )
                return base._replace(rates=_multiplied(base.rates, factors))
            case r.Force(formula):
                return self._force(formula, age)
            case r.OnLaw(name, arguments):
                parameters = [number(each) for each in arguments]
                return Law(lambda times: _integrated(name, age + times, *parameters), elapsed)
        assert_never(node)

    def _varies(self, scale: r.Rates) -> bool:
        parts = list(r.parts_in_use(scale, lambda condition: self._formulas.value(condition, {})))
        tables = (self._table(part) for part in parts if isinstance(part, r.Table | r.SoaTable))
        return any(map(r.goes_by_year, parts)) or any(table.by_year is not None for table in tables)

    def _compounded(self, scale: r.Rates, age: float, since: int, until: int, issue: int) -> float:
        """Mortality at one age in the calendar year `until`, as a share of that in `since`."""
        years = np.arange(min(since, until), max(since, until)) + 1
        share = np.prod(1 - self._falls(scale, age, years, issue))
        return float(share if since <= until else 1 / share)

    def _falls(self, scale: r.Rates, age: float, years: NDArray[np.int64], issue: int) -> Floats:
        """At one age, in each of some calendar years."""
        number, falls = self._formulas.number, partial(self._falls, years=years, issue=issue)
        done = (years - issue).astype(np.float64)
        match scale:
            case r.Chosen(condition, first, second):
                return falls(first if self._formulas.value(condition, {}) else second, age)
            case r.Table() | r.SoaTable() if (table := self._table(scale)).by_year is not None:
                row = math.floor(snapped(age)) - table.first_age
                if not 0 <= row < len(table.by_year):
                    return done + np.nan
                listed = table.first_year + np.arange(table.by_year.shape[1])
                return np.asarray(np.interp(years, listed, table.by_year[row], left=np.nan), np.float64)
            case r.ListByYear(rates):
                last = 1.0 if number(rates[-1]) == 1 else np.nan
                return np.interp(done, np.arange(len(rates)), [*map(number, rates)], np.nan, last)
            case r.YearlyRate(formula):
                return self._formulas.along(formula, done, {YEAR: done + 1, ATTAINED_AGE: age + 0 * done})
            case r.Blended(first, second, share):
                weighted = ((first, number(share)), (second, 1 - number(share)))
                mixed: Floats = np.sum(
                    [weight * falls(part, age) for part, weight in weighted if weight], axis=0
                )
                return mixed
            case r.Scaled(inner, factor):
                return _multiplied(falls(inner, age), number(factor))
            case r.Shifted(inner, shift):
                return falls(inner, age + number(shift))
            case r.Table() | r.SoaTable() | r.ListByAge():
                return np.full(len(years), self.yearly(self.read(scale, age)).rates[0])
            case _:
                raise unhandled(scale)

    def _scaled_by_year(self, mortality: Yearly | Law, factors: Floats) -> Yearly | Law:
        earlier, yearly = (
            factors[np.maximum(self._years - self._years_back, 0).astype(np.int64)],
            self.yearly(mortality),
        )
        if isinstance(mortality, Yearly):
            return yearly._replace(rates=_multiplied(yearly.rates, earlier))
        totals = np.concatenate(
            [[0.0], np.cumsum(factors * _between(mortality, self._years, self._years + 1))]
        )

        def accumulated(times: Floats) -> Floats:
            year = np.clip(np.floor(times), 0, len(factors) - 1).astype(np.int64)
            hazards: Floats = totals[year] + factors[year] * _between(
                mortality, year.astype(np.float64), times
            )
            return hazards

        return Law(accumulated, mortality.elapsed, yearly._replace(rates=1 - (1 - yearly.rates) ** earlier))

    def _table(self, node: r.Table | r.SoaTable) -> RateTable:
        name, *hints = (self._formulas.value(each, {}) for each in node.parts)
        if isinstance(node, r.SoaTable):
            return soa_table(round(float(name)), tuple(hints))
        return (find_scale if node.is_scale else find_table)(name, node.folder, tuple(hints))

    def _from_table(self, table: RateTable, age: int, select: bool) -> Yearly:
        rates, length = self._from_list(table.rates, age - table.first_age)
        if select and table.select is not None and 0 <= age - table.select_first_age < len(table.select):
            row = table.select[age - table.select_first_age]
            early, _ = self._from_list(row, 0)
            rates = np.where(np.isnan(early), rates, early)
            length = max(length, np.flatnonzero(~np.isnan(row)).max(initial=-1) + 1)
        return Yearly(rates, self._elapsed, length)

    def _from_list(self, rates: Floats, first: int) -> tuple[Floats, float]:
        """With the years that they last. A final rate of 1 holds for ever."""
        padded = np.concatenate([[np.nan], rates, [1.0 if rates[-1] == 1 else np.nan]])
        yearly = padded[np.clip(first + 1 + self._years.astype(np.int64), 0, len(padded) - 1)]
        return yearly, math.inf if rates[-1] == 1 else len(rates) - first

    def _from_formula(self, formula: Expression, age: float) -> Yearly:
        def known(years: Floats) -> Known:
            return {YEAR: years + 1, ATTAINED_AGE: age + years}

        far = np.arange(max(len(self._years), limits.TABLE_AGE + 2.0))
        overruns = [each for each in self._formulas.overruns(formula, known(far)) if each[-1]]
        lasts = min((np.flatnonzero(~each).max(initial=-1) + 1 for each in overruns), default=math.inf)
        return Yearly(self._formulas.along(formula, self._years, known(self._years)), 0.0, lasts)

    def _force(self, formula: Expression, age: float) -> Law:
        def force(times: Floats) -> Floats:
            return self._formulas.along(
                formula, times, {YEAR: year_starting(times), ATTAINED_AGE: age + times}
            )

        return Law(Stream(force, 0, len(self._years) + 1).before, 0.0)


def _multiplied(rates: Floats, factors: Floats | float) -> Floats:
    return np.where(rates == 1, 1.0, np.minimum(rates * factors, 1.0))


def _scaled(mortality: Yearly | Law, factor: float) -> Yearly | Law:
    if isinstance(mortality, Yearly):
        return mortality._replace(rates=_multiplied(mortality.rates, factor))

    def accumulated(times: Floats) -> Floats:
        unscaled = mortality.accumulated(times)
        return np.where(np.isposinf(unscaled), np.inf, factor * unscaled)

    yearly = mortality.yearly and mortality.yearly._replace(rates=1 - (1 - mortality.yearly.rates) ** factor)
    return Law(accumulated, mortality.elapsed, yearly)


def _gompertz(ages: Floats, level: float, growth: float) -> Floats:
    if growth == 1 or level == 0:
        return level * ages
    return level * np.expm1(ages * math.log(growth)) / math.log(growth)


def _weibull(ages: Floats, level: float, power: float) -> Floats:
    return level * np.log(ages) if power == -1 else level * ages ** (power + 1) / (power + 1)


def _integrated(law: LawName, ages: Floats, *parameters: float) -> Floats:
    """Its force, over age."""
    match law:
        case "exponential":
            return parameters[0] * ages
        case "uniform":
            integral: Floats = -np.log(np.maximum(snapped(parameters[0] - ages), 0))
            return integral
        case "gompertz":
            return _gompertz(ages, *parameters)
        case "makeham":
            return parameters[0] * ages + _gompertz(ages, *parameters[1:])
        case "weibull":
            return _weibull(ages, *parameters)
    assert_never(law)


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
        self.window = Window(0.0, math.inf)

    def due(self, now: Floats, draws: Floats) -> Floats:
        """When it happens to those who are exposed from just after `now`. Infinite if not by the last knot."""
        last, now = len(self._hazards) - 1, np.maximum(now, self.window.start) if self.window.start else now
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
        return np.where((target <= self._totals[-1]) & (times <= self.window.end), times, np.inf)


class HazardByCohort:
    """Of a rate that reads `time_in`: one for each date of entry."""

    def __init__(self, clocks: list[TimeIn], given: Callable[[Mapping[TimeIn, float]], Hazard]) -> None:
        self.clocks, self.window = clocks, Window(0.0, math.inf)
        self._of = cache(lambda *dates: given(dict(zip(clocks, dates, strict=True))))

    def due(self, now: Floats, draws: Floats, entered: Mapping[TimeIn, Floats]) -> Floats:
        """A status that does not hold has an infinite date of entry."""
        dates, cohort = np.unique([entered[each] for each in self.clocks], axis=1, return_inverse=True)
        due = np.empty(len(now))
        for place, each in enumerate(dates.T.tolist()):
            hazard, own = self._of(*each), cohort.ravel() == place
            hazard.window = self.window
            due[own] = hazard.due(now[own], draws[own])
        return due


def hazards_of(
    clauses: Clauses, formulas: Formulas, calendar: Calendar, horizon: float
) -> list[Hazard | HazardByCohort]:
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
    hazards: list[Hazard | HazardByCohort] = []
    for move, before, (rates, shares) in zip(clauses.transitions, early, late, strict=True):
        if isinstance(move.rates, r.ReadAtEachMove):
            given = partial(_at_each_move, move, move.rates.formula, clauses, formulas, horizon)
            clocks = list(dict.fromkeys(time_in_nodes(move.rates)))
            hazards.append(HazardByCohort(clocks, given) if clocks else given({}))
        elif isinstance(rates, Law):
            hazards.append(_exact(rates, horizon))
        elif move.period:
            hazards.append(_at_ends(rates, spaced(0, calendar.years(move.period), horizon + 1)))
        elif isinstance(before[0], Yearly) and rates.elapsed and np.any(before[0].rates != rates.rates):
            hazards.append(
                _in_two_parts((before[0].rates, rates.rates), (before[1], shares), rates.elapsed, spread)
            )
        else:
            hazards.append(_yearly(rates, spread, shares))
        if move.window:
            hazards[-1].window = calendar.window(move.window)
    return hazards


def _at_each_move(
    move: Transition,
    formula: Expression,
    clauses: Clauses,
    formulas: Formulas,
    horizon: float,
    entered: Mapping[TimeIn, float],
) -> Hazard:
    calendar = Calendar(clauses, formulas)
    length = calendar.years(move.period) if move.period else 1.0
    knots = np.array([0, calendar.date(move.date)]) if move.date else spaced(0, length, horizon + 1)
    times, years = knots[1:], year_ending(knots[1:])
    known: dict[Expression, Floats] = {YEAR: years, ATTAINED_AGE: calendar.ages[move.life.name] + years - 1}
    for clock, date in entered.items():
        known[clock] = np.maximum(snapped(times - (length if move.period else 0) - date), 0)
    for node in walk(formula):
        if isinstance(node, Call) and node.function == "premiums_paid":
            known[node] = _premiums_paid(node, times, clauses, formulas)
    hazards = np.minimum(-np.log1p(-np.clip(formulas.along(formula, times, known), 0, 1)), _CERTAIN) * length
    return Hazard(np.append(knots, knots[-1] + horizon + 1), np.append(hazards, 0), "at end")


def _premiums_paid(node: Call, times: Floats, clauses: Clauses, formulas: Formulas) -> Floats:
    """By a life that has paid on every date."""
    growth, paid = 1 + (formulas.number(node.arguments[0]) if node.arguments else 0.0), np.zeros(len(times))
    for flow in clauses.flows:
        if flow.kind == "premium" and isinstance(flow.when, Single | InAdvance | InArrears):
            dates, years = Calendar(clauses, formulas).payments(flow.when, float(times[-1]))
            in_arrears = isinstance(flow.when, InArrears)
            amounts = formulas.along(flow.amount, dates, {YEAR: years, OPENED: not in_arrears})
            paid += Instalments(dates, amounts / growth**dates).before(times, in_arrears) * growth**times
    return paid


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
        read.append(reader.yearly(rates) if clauses.fractional or shared or move.is_jump else rates)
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
