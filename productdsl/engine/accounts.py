"""Rolls a ledger's accounts forward, for a batch of policies.

At each knot the movements in arrears come first. The balance is then struck, and the movements in advance follow. So
each knot has two rows of balances, and a moment is known by its date and by whether its period has been opened.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import NamedTuple, assert_never

import numpy as np

from productdsl import limits
from productdsl.compiler.accounts import Ledger, is_own_balance
from productdsl.compiler.contract import is_share_of
from productdsl.diagnostics import Diagnostic
from productdsl.engine.inputs import OPENED, Inputs, Moment
from productdsl.engine.numerics.arrays import Floats, Integers, Mask, Numbers, Truths, Value, Whole, pick
from productdsl.engine.numerics.cores import taking_turns
from productdsl.engine.numerics.policy_errors import Fault, refuse, split_to_fit
from productdsl.engine.numerics.ticks import NEVER, YEAR, round_up, to_ticks
from productdsl.engine.stepwise import Stepwise, in_step
from productdsl.engine.timeline.payment_dates import Dates, dates_of
from productdsl.engine.timeline.time_steps import Progression, timeline
from productdsl.language import statements as s
from productdsl.language.expressions import Balance, Expression
from productdsl.messages import Message

BUDGET = 2**24
"""Balances kept for one batch."""
Amount = Callable[[int, Truths], Value]
"""In a step, for the policies that it is due for."""


class _Movement(NamedTuple):
    statement: s.Movement
    amount: Amount
    is_due: Mask
    counts: list[int]
    """Of the columns that it is due for in each step."""
    may_cancel: bool
    """Whether it could all but empty its account. A share of the balance empties it exactly, or not at all."""


def movement_dates(
    ledger: Ledger, inputs: Inputs, horizon: Whole
) -> tuple[list[Dates], list[Progression], list[Whole]]:
    """With those that recur and the single ones, as a timeline takes them."""
    dates = [dates_of(flow, inputs) for _, flow in ledger.movements]
    stops = [each.last_by(horizon) for each in dates]
    recurring = [each for own, stop in zip(dates, stops, strict=True) for each in own.recurring(stop)]
    return dates, recurring, [*(each.start for each in dates), *stops]


class Balances:
    """A balance is NaN from the first movement that has no value. A `strict` one refuses that movement instead."""

    def __init__(
        self,
        ledger: Ledger,
        inputs: Inputs,
        until: int,
        strict: bool = False,
        in_order: bool = False,
        only: str | None = None,
    ) -> None:
        """With `in_order` it is rolled only as `next` asks, and keeps no earlier row that it can do without.

        With `only`, no other account will be asked for.
        """
        self._only = None if ledger.looks_back else only
        self._ledger, self._inputs, self._strict = ledger, inputs, strict
        last = max((int(dates_of(flow, inputs).end.max()) for _, flow in ledger.movements), default=0)
        # Later times are often asked for next.
        reach = last if last <= limits.TABLE_AGE * YEAR and not (strict or in_order) else min(last, until)
        self.until = NEVER if reach == last else reach
        horizon = np.array([reach])
        dates, recurring, points = movement_dates(ledger, inputs, horizon)
        count = reduce(np.add, (each.count_to(horizon) for each in recurring), np.zeros(1))
        cause = Message("calculation.too_many_movements", limit=limits.MOVEMENT_DATES)
        refuse(
            count > limits.MOVEMENT_DATES,
            inputs.size,
            cause,
            next((each.span for each, _ in ledger.movements), None),
        )
        if not in_order:
            split_to_fit(count + 2 * len(ledger.openings), inputs.size, BUDGET)
        self._steps = timeline([Progression(0, YEAR, NEVER), *recurring], points, round_up(horizon))
        self._shared_knots = self._steps.knots[:-1, 0].tolist()
        self._now: dict[str, Value] = {}
        self._rows: list[dict[str, Value]] = []
        self._stacked: dict[str, Floats] = {}
        self._rolling = self._roll(
            [
                self._prepared(each, own, horizon)
                for (each, _), own in zip(ledger.movements, dates, strict=True)
            ]
        )
        if not in_order:
            with taking_turns():
                for row in self._rolling:
                    self._rows.append(row)

    def _prepared(self, movement: s.Movement, dates: Dates, horizon: Whole) -> _Movement:
        is_due, time, year = dates.due(self._steps, dates.last_by(horizon))
        assert time is not None
        variables = {"t": time, "year": year, OPENED: dates.stage == "start"}
        counts = np.count_nonzero(is_due, axis=1).tolist()
        may_cancel = not is_share_of(Balance(movement.account.name), movement.amount)
        return _Movement(
            movement, self._amount(movement.amount, variables, is_due), is_due, counts, may_cancel
        )

    def _amount(self, amount: Expression, variables: Mapping[str, Numbers], is_due: Mask) -> Amount:
        if not self._strict:
            return Stepwise(amount, self._inputs, variables, is_due, is_own_balance, self._read).at

        def strictly(step: int, is_due: Truths) -> Value:
            at: Moment = Moment(
                self._inputs, in_step(variables, step), lambda node, active: self._read(node, at, active)
            )
            return at.number(amount, is_due)

        return strictly

    def _roll(self, movements: list[_Movement]) -> Iterator[dict[str, Value]]:
        for name, opening in self._ledger.openings.items():
            self._now[name] = self._amount(
                opening, {"t": 0.0, "year": 1, OPENED: False}, np.ones((1, 1), bool)
            )(0, True)
        in_arrears = [each for each in movements if isinstance(each.statement.when, s.InArrears)]
        in_advance = [each for each in movements if not isinstance(each.statement.when, s.InArrears)]
        for step in range(len(self._steps)):
            for group in (in_advance, in_arrears):
                yield {self._only: self._now[self._only]} if self._only else dict(self._now)
                for each in group:
                    if count := each.counts[step]:
                        self._move(each, step, True if count == each.is_due.shape[1] else each.is_due[step])

    def _move(self, movement: _Movement, step: int, is_due: Truths) -> None:
        amount, statement = movement.amount(step, is_due), movement.statement
        account = statement.account.name
        match statement.action:
            case "add":
                changed = {account: self._now[account] + amount}
            case "take":
                changed = {account: self._now[account] - amount}
            case "set":
                changed = {account: amount}
            case _:
                assert_never(statement.action)
        if movement.may_cancel and statement.action != "set":
            changed[account] = _without_residue(changed[account], amount)
        if statement.name:
            changed[statement.name.name] = amount
        for name, value in changed.items():
            self._now[name] = value if is_due is True else np.where(is_due, value, self._now[name])

    def _read(self, node: Expression, at: Moment, active: Truths) -> Value:
        assert isinstance(node, Balance)
        if node.time is None:
            return self._now[node.account]
        row = np.broadcast_to(self._row(ticks_of(node.time, at, active), False), (self._inputs.size,))
        rows, balance = self._rows or [self._now], np.zeros(self._inputs.size)
        cause = Message("calculation.account_not_known", name=node.account)
        at.check(row >= len(rows), active, node.time, cause, at.value(node.time, active))
        for each in np.unique(row[row < len(rows)]):
            balance = np.where(row == each, rows[each][node.account], balance)
        return balance

    def next(self, account: str, ticks: int, is_opened: bool) -> Value:
        """At a moment no earlier than the last. It is NaN where the policies have dates of their own."""
        if self._steps.knots.shape[1] > 1:
            return np.full(self._inputs.size, np.nan)
        knot = bisect_right(self._shared_knots, ticks) - 1
        row = 2 * knot + (is_opened or self._shared_knots[knot] < ticks)
        while len(self._rows) <= row:
            if self._rows and not self._ledger.looks_back:
                self._rows[-1] = {}
            self._rows.append(next(self._rolling))
        return self._rows[row][account]

    def _row(self, ticks: Integers, is_opened: Truths, places: Whole | None = None) -> Whole:
        """Between knots, the balance is that of the last one once it was opened."""
        knots = self._steps.knots
        columns = _columns(knots, places)
        knot = np.minimum(self._steps.position(ticks, columns), len(self._steps) - 1)
        found = knots[knot, columns]
        return 2 * knot + np.where(found == ticks, is_opened, np.where(found < ticks, 1, -1))

    def at(self, account: str, ticks: Integers, is_opened: Truths, places: Whole | None = None) -> Floats:
        """For all its policies, or for those at some `places`."""
        row = np.atleast_1d(self._row(ticks, is_opened, places))
        if account not in self._stacked:
            self._stacked[account] = np.stack(
                np.broadcast_arrays(*(np.atleast_1d(each[account]) for each in self._rows))
            )
        table = self._stacked[account]
        if row.shape[-1] > 1:
            return table.take(row * table.shape[1] + _columns(table, places))
        if places is None or table.shape[1] == 1 or places.min() == places.max():
            table = table if places is None else pick(table, places[:1])
            return table[row[..., 0]]
        return table[row[..., 0], places.min() : places.max() + 1].take(places - places.min(), axis=-1)

    def explain(self, ticks: int, policy: int) -> Diagnostic | None:
        """The first movement up to that time that has no value."""
        try:
            Balances(self._ledger, self._inputs.take(np.array([policy])), ticks, strict=True)
        except Fault as fault:
            return fault.first
        return None


def _columns(table: Value, places: Whole | None) -> Whole:
    return np.arange(table.shape[1]) if places is None or table.shape[1] == 1 else places


def _without_residue(balance: Value, moved: Value) -> Value:
    """Sixty sixtieths taken from a fund leave exactly 0."""
    if np.abs(balance).min() > 1e-3:
        return balance
    return np.where(np.abs(balance) < 1e-9 * np.abs(moved), 0.0, balance)[()]


def ticks_of(time: Expression, at: Moment | Inputs, active: Truths) -> Whole:
    """At which a balance is asked for. It is 0 where there is no such time."""
    years = at.number(time, active)
    at.check(years < -1e-10, active, time, Message("calculation.asked_before_issue"), years)
    at.check(
        years > limits.HORIZON_YEARS,
        active,
        time,
        Message("calculation.balance_too_late", limit=limits.HORIZON_YEARS),
    )
    return to_ticks(np.where((years > 0) & (years <= limits.HORIZON_YEARS), years, 0.0), at.size, time.span)
