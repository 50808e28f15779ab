"""Pays a flow, as it is written, along each history."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from productdsl.diagnostics import error
from productdsl.language import statements as s
from productdsl.language.builtins import Query
from productdsl.language.expressions import ONE, Call, TimeIn, contains, time_in_nodes, walk
from productdsl.messages import Message
from productdsl.verification.simulation.accruals import Accrual, Instalments, Stream
from productdsl.verification.simulation.calendar import Discount, at_rate, snapped, year_ending, year_starting
from productdsl.verification.simulation.expressions import (
    OPENED,
    RESERVE,
    YEAR,
    Floats,
    Integers,
    Known,
    Mask,
)
from productdsl.verification.simulation.histories import Spells
from productdsl.verification.simulation.model import Model
from productdsl.verification.simulation.own_dates import paid_between

_MOST_PASTS = 2_000


class Paid(NamedTuple):
    """What a flow pays in some spells, valued at issue. NaN where its amount has no value."""

    spells: Integers
    since: Callable[[float], Floats]
    """The part that a reserve at that time counts."""


class Premiums(NamedTuple):
    """For each spell, what has been paid by a time within it: `earlier`, and the accruals that are `running`."""

    earlier: Floats
    running: Mask
    """By spell and premium."""


class Payer:
    def __init__(self, flow: s.Flow, model: Model, discount: Discount) -> None:
        self.flow, self._when, self._model, self._discount = flow, flow.when, model, discount
        self._proviso = s.proviso_of(flow.when)
        self.start, end = model.calendar.window(flow.when)
        self.end = min(end, model.horizon)
        self._uses_reserve = RESERVE in walk(flow.amount)
        self.interpolates = (self._uses_reserve or contains(flow.amount, Query)) and not (
            isinstance(flow.when, s.Series | s.Claim) and flow.when.period
        )
        """Whether it needs the reserve, or another value, between the dates on which that is given."""
        self._refunds = [
            Refund(node, model)
            for node in dict.fromkeys(walk(flow.amount))
            if isinstance(node, Call) and node.function == "premiums_paid"
        ]
        self._clocks = list(dict.fromkeys(time_in_nodes(flow.amount)))
        self._accruals: dict[Hashable, Accrual] = {}

    def present_values(self, spells: Spells) -> Callable[[float], Floats]:
        """Gives, for a time, each history's payments that a reserve then counts, valued at issue."""
        parts = self.paid(spells)

        def since(time: float) -> Floats:
            totals = np.zeros(spells.histories)
            for part in parts:
                totals += np.bincount(spells.history[part.spells], part.since(time), spells.histories)
            return totals

        return since

    def paid(self, spells: Spells) -> list[Paid]:
        if isinstance(self._when, s.Claim):
            moved = np.flatnonzero((spells.start > self.start) & (spells.start <= self.end))
            left = spells.state[spells.previous[moved]]
            claimed = self._model.states.claims(self._when.event, self._when.status)[spells.move[moved], left]
            moved, events = moved[claimed], spells.start[moved[claimed]]
            values = self._claims(spells, spells.previous[moved], moved, events)
            return [Paid(moved, lambda time: np.where(events > time, values, 0))]
        paying = np.flatnonzero(
            self.in_force(spells) & (spells.start <= self.end) & (spells.end > self.start)
        )
        if self._clocks:
            return [self._by_time_in(spells, paying)]
        return [self._accrued(spells, *group) for group in self._groups(spells, paying)]

    def _by_time_in(self, spells: Spells, paying: Integers) -> Paid:
        """Each spell has amounts of its own."""
        when = self._when
        assert not isinstance(when, s.Claim)
        amounts = partial(self._instalments, self._entered(spells, paying))
        start, end = np.full(len(paying), self.start), np.full(len(paying), self.end)

        def since(time: float) -> Floats:
            first = np.maximum(spells.start[paying], time + 1e-10 * isinstance(when, s.InArrears))
            return paid_between(
                when, self._model.calendar, (start, end), (first, spells.end[paying]), amounts
            )

        return Paid(paying, cache(since))

    def _entered(self, spells: Spells, chosen: Integers) -> dict[TimeIn, Floats]:
        """When each `time_in` began, in those spells. NaN where its status does not hold."""
        holds = {node: self._model.states.holds(node.status) for node in self._clocks}
        return {
            node: np.where(each[spells.state[chosen]], spells.unbroken(each)[0][chosen], np.nan)
            for node, each in holds.items()
        }

    def _instalments(
        self, entered: dict[TimeIn, Floats], rows: Integers, dates: Floats, years: Floats
    ) -> Floats:
        known: Known = {node: np.nan_to_num(snapped(dates - each[rows])) for node, each in entered.items()}
        return self._valued(dates, rows, {**known, YEAR: years})

    def _series(self, series: s.Regular, spells: Spells, entered: Integers, clock: Floats) -> Floats:
        calendar, formulas = self._model.calendar, self._model.formulas

        def years(time: s.Time | None, otherwise: float) -> Floats:
            if time is None:
                return np.full(len(clock), otherwise)
            amounts = formulas.along(time.amount, clock, {})
            return (
                amounts - calendar.ages[time.life.name]
                if time.life
                else amounts * calendar.years(replace(time, amount=ONE))
            )

        start = clock + years(series.start, 0)
        end = np.minimum(start + years(series.lasting, np.inf), years(series.until, np.inf))
        until = spells.unbroken(self._model.states.holds(series.status))[1][entered]
        amounts = partial(self._instalments, self._entered(spells, entered))
        return paid_between(
            series, calendar, (start, np.minimum(end, self._model.horizon)), (start, until), amounts
        )

    def in_force(self, spells: Spells) -> Mask:
        holds = self._model.states.holds(self._when.status)[spells.state]
        return holds & self._model.met(self._proviso, spells) if self._proviso else holds

    def is_uncertain(self, time: float, state: int) -> bool:
        """Whether chance has a say in what it pays after that time, whether or not any history shows it."""
        when, states = self._when, self._model.states
        if self._proviso and self.end >= time:
            return True
        if self.end <= time:
            return False
        reached = states.reachable(state)
        if isinstance(when, s.Claim):
            return bool((states.claims(when.event, when.status) & states.exposed & reached).any())
        return len(set(states.holds(when.status)[reached])) > 1

    def most(self, spells: Spells, time: float) -> float:
        """About the most that it could pay after that time, valued at issue."""
        times = np.linspace(min(max(self.start, time), self.end), self.end, 33)[1:]
        # The history that stays longest as it was at issue has paid the most premiums.
        mine = np.flatnonzero(spells.history == spells.end[: spells.histories].argmax())
        during = mine[np.searchsorted(spells.start[mine], times, "right") - 1]
        if self._clocks or s.series_of(self._when):
            return float(np.abs(self.present_values(spells)(time)).max(initial=0))
        if isinstance(self._when, s.Claim):
            values = self._claims(spells, during, during, times)
        else:
            accrual = self._groups(spells, during[:1])[0][1]
            values = np.diff(accrual.before(np.concatenate([[time], times]), inclusive=True))
        sizes = np.abs(values[np.isfinite(values)])
        return float(sizes.max(initial=0) if self.flow.is_claim else sizes.sum())

    def _claims(self, spells: Spells, left: Integers, entered: Integers, events: Floats) -> Floats:
        assert isinstance(self._when, s.Claim)
        dates = self._model.calendar.claim_dates(self._when, events)
        if self._when.series:
            return self._series(self._when.series, spells, entered, dates)
        known: Known = {
            node: np.nan_to_num(snapped(dates - each)) for node, each in self._entered(spells, left).items()
        }
        known = {**known, YEAR: year_ending(events)}
        for refund in self._refunds:
            earlier, running = refund.premiums(spells)
            known = {
                **known,
                refund.node: refund.at(Premiums(earlier[entered], running[entered]), events, dates),
            }
        return self._valued(dates, self._situations(spells)[left], known)

    def _situations(self, spells: Spells) -> Integers:
        return self._model.situations(spells) if self._uses_reserve else np.zeros_like(spells.state)

    def _valued(self, dates: Floats, situations: Integers, known: Known) -> Floats:
        if self._uses_reserve:
            known = {**known, RESERVE: self._model.reserve(situations, dates)}
        opened = isinstance(
            s.series_of(self._when) or self._when, s.InAdvance | s.Single
        ) or s.is_paid_at_start(self._when)
        return self._model.formulas.along(
            self.flow.amount, dates, {**known, OPENED: opened}
        ) * self._discount(dates)

    def _groups(self, spells: Spells, chosen: Integers) -> list[tuple[Integers, Accrual]]:
        """Spells in the same situation and with the same premiums behind them are paid the same amounts."""
        if not (self._refunds or self._uses_reserve):
            return [(chosen, self.accrual())]
        pasts = [refund.premiums(spells) for refund in self._refunds]
        situations = self._situations(spells)
        columns: list[NDArray[Any]] = [situations[chosen]]
        for earlier, running in pasts:
            columns += [np.round(earlier[chosen] / (np.abs(earlier).max() or 1), 11), *running[chosen].T]
        group = np.zeros(len(chosen), np.int64)
        for column in columns:
            values, codes = np.unique(column, return_inverse=True)
            group = np.unique(group * len(values) + codes, return_inverse=True)[1]
        if group.max(initial=0) > _MOST_PASTS:
            raise error(Message("testing.verify.premiums_differ"), self.flow.span)
        members = [chosen[group == number] for number in np.unique(group)]
        return [
            (
                each,
                self.accrual(
                    int(situations[each[0]]), [Premiums(*(part[each[:1]] for part in past)) for past in pasts]
                ),
            )
            for each in members
        ]

    def accrual(self, situation: int = 0, pasts: Sequence[Premiums] = ()) -> Accrual:
        """The running total of the payments, as if all were made."""

        def valued(dates: Floats, years: Floats) -> Floats:
            refunds: Known = {
                each.node: each.at(past, dates, dates)
                for each, past in zip(self._refunds, pasts, strict=True)
            }
            return self._valued(dates, np.full(len(dates), situation), {YEAR: years, **refunds})

        key = (situation, *(part.tobytes() for past in pasts for part in past))
        if key not in self._accruals:
            assert not isinstance(self._when, s.Claim)
            if isinstance(self._when, s.Continuous):
                self._accruals[key] = Stream(
                    lambda times: valued(times, year_starting(times)), self.start, self.end
                )
            else:
                dates, years = self._model.calendar.payments(self._when, self._model.horizon)
                self._accruals[key] = Instalments(dates, valued(dates, years))
        return self._accruals[key]

    def _accrued(self, spells: Spells, chosen: Integers, accrual: Accrual) -> Paid:
        start, end = spells.start[chosen], spells.end[chosen]
        opening, closing = accrual.before(start), accrual.before(end)
        closing[np.searchsorted(accrual.gaps, start) < np.searchsorted(accrual.gaps, end)] = np.nan

        def since(time: float) -> Floats:
            past = accrual.before(np.array([time]), inclusive=isinstance(self._when, s.InArrears))
            return np.where(end > time, closing - np.where(start > time, opening, past), 0)

        return Paid(chosen, since)


class Refund:
    """One `premiums_paid`: the premiums that each history has really paid, with any interest."""

    def __init__(self, node: Call, model: Model) -> None:
        self.node = node
        self._discount = at_rate(model.formulas.number(node.arguments[0]) if node.arguments else 0.0)
        payers = [
            Payer(flow, model, self._discount) for flow in model.clauses.flows if flow.kind == "premium"
        ]
        self._on_events = [payer for payer in payers if payer.flow.is_claim]
        self._scheduled = [payer for payer in payers if not payer.flow.is_claim]

    def premiums(self, spells: Spells) -> Premiums:
        amounts = np.zeros(len(spells.start))
        for payer in self._on_events + self._scheduled:
            for part in payer.paid(spells):
                amounts[part.spells] += part.since(0)
        earlier = spells.earlier(amounts)
        running = np.zeros((len(amounts), len(self._scheduled)), bool)
        for index, payer in enumerate(self._scheduled):
            running[:, index] = payer.in_force(spells)
            earlier -= running[:, index] * payer.accrual().before(spells.start)
        return Premiums(earlier, running)

    def at(self, premiums: Premiums, times: Floats, paid_on: Floats) -> Floats:
        total = premiums.earlier
        for payer, running in zip(self._scheduled, premiums.running.T, strict=True):
            total = total + running * payer.accrual().before(times, isinstance(payer.flow.when, s.InArrears))
        return total / self._discount(paid_on)
