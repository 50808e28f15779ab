"""Rolls a ledger's accounts forward, for a batch of policies.

At each knot the movements in arrears come first. The balance is then struck, and the movements in advance follow. So
each knot has two rows of balances, and a moment is known by its date and by whether its period has been opened.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, assert_never, get_args

import numpy as np

from productdsl import limits
from productdsl.compiler.accounts import Ledger, own_balances
from productdsl.diagnostics import Diagnostic
from productdsl.engine.inputs import OPENED, Attempt, Inputs, Moment
from productdsl.engine.numerics.arrays import Floats, Integers, Mask, Numbers, Truths, Value, Whole
from productdsl.engine.numerics.policy_errors import Fault, refuse, split_to_fit
from productdsl.engine.numerics.ticks import NEVER, YEAR, round_up, to_ticks
from productdsl.engine.timeline.payment_dates import Dates, dates_of
from productdsl.engine.timeline.time_steps import Progression, timeline
from productdsl.language import statements as s
from productdsl.language.expressions import Balance, Call, Comparison, Expression, Number, rewrite
from productdsl.messages import Message

BUDGET = 2**24
"""Balances kept for one batch."""
_CONDITIONS = (*get_args(Comparison), "and", "or", "not")


@dataclass(frozen=True)
class _Known(Expression):
    """A part of a movement that reads no balance, and so is worked out for all of its dates at once."""

    place: int


class _Movement(NamedTuple):
    statement: s.Movement
    amount: Expression
    is_due: Mask
    variables: Mapping[str, Numbers]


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

    def __init__(self, ledger: Ledger, inputs: Inputs, until: int, strict: bool = False) -> None:
        self._ledger, self._inputs, self._strict = ledger, inputs, strict
        last = max((int(dates_of(flow, inputs).end.max()) for _, flow in ledger.movements), default=0)
        # Later times are often asked for next.
        reach = last if last <= limits.TABLE_AGE * YEAR and not strict else min(last, until)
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
        split_to_fit(count + 2 * len(ledger.openings), inputs.size, BUDGET)
        self._steps = timeline([Progression(0, YEAR, NEVER), *recurring], points, round_up(horizon))
        self._known: list[Value] = []
        self._rows: list[dict[str, Value]] = []
        self._stacked: dict[str, Floats] = {}
        self._roll(
            [
                self._prepared(each, own, horizon)
                for (each, _), own in zip(ledger.movements, dates, strict=True)
            ]
        )

    def _prepared(self, movement: s.Movement, dates: Dates, horizon: Whole) -> _Movement:
        is_due, time, year = dates.due(self._steps, dates.last_by(horizon))
        assert time is not None
        variables = {"t": time, "year": year, OPENED: dates.stage == "start"}
        at_every_date = Attempt(self._inputs, variables)

        def known(node: Expression) -> Expression | None:
            is_condition = isinstance(node, Call) and node.function in _CONDITIONS
            if isinstance(node, Number) or is_condition or any(own_balances(node)):
                return None
            self._known.append(at_every_date.attempt(node, is_due))
            return _Known(len(self._known) - 1, span=node.span)

        return _Movement(
            movement, movement.amount if self._strict else rewrite(movement.amount, known), is_due, variables
        )

    def _roll(self, movements: list[_Movement]) -> None:
        self._now: dict[str, Value] = {}
        for name, opening in self._ledger.openings.items():
            self._now[name] = self._amount(opening, {"t": 0.0, "year": 1}, 0, np.True_)
        in_arrears = [each for each in movements if isinstance(each.statement.when, s.InArrears)]
        in_advance = [each for each in movements if not isinstance(each.statement.when, s.InArrears)]
        counts = {id(each): np.count_nonzero(each.is_due, axis=1).tolist() for each in movements}
        for step in range(len(self._steps)):
            for group in (in_advance, in_arrears):
                self._rows.append(dict(self._now))
                for each in group:
                    if count := counts[id(each)][step]:
                        self._move(
                            each, step, np.True_ if count == each.is_due.shape[1] else each.is_due[step]
                        )

    def _move(self, movement: _Movement, step: int, is_due: Truths) -> None:
        variables = {
            name: each[step] if isinstance(each, np.ndarray) else each
            for name, each in movement.variables.items()
        }
        amount, statement = self._amount(movement.amount, variables, step, is_due), movement.statement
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
        if statement.name:
            changed[statement.name.name] = amount
        for name, value in changed.items():
            self._now[name] = value if is_due is np.True_ else np.where(is_due, value, self._now[name])

    def _amount(
        self, amount: Expression, variables: Mapping[str, Numbers], step: int, is_due: Truths
    ) -> Value:
        def read(node: Expression, active: Truths) -> Value:
            if isinstance(node, _Known):
                value = self._known[node.place]
                return value[step] if np.ndim(value) == 2 else value
            assert isinstance(node, Balance)
            return (
                self._earlier(node.account, node.time, at, active) if node.time else self._now[node.account]
            )

        at = (Moment if self._strict else Attempt)(self._inputs, variables, read)
        return at.attempt(amount, is_due) if isinstance(at, Attempt) else at.number(amount, is_due)

    def _earlier(self, account: str, time: Expression, at: Moment, active: Truths) -> Value:
        row = np.broadcast_to(self._row(ticks_of(time, at, active), False), (self._inputs.size,))
        cause = Message("calculation.account_not_known", name=account)
        at.check(row >= max(len(self._rows), 1), active, time, cause, at.value(time, active))
        rows, balance = self._rows or [self._now], np.zeros(self._inputs.size)
        for each in np.unique(row[row < len(rows)]):
            balance = np.where(row == each, rows[each][account], balance)
        return balance

    def _row(self, ticks: Integers, is_opened: Truths) -> Whole:
        """Between knots, the balance is that of the last one once it was opened."""
        knots, columns = self._steps.knots, np.arange(self._steps.knots.shape[1])
        knot = np.minimum(self._steps.position(ticks, columns), len(self._steps) - 1)
        found = knots[knot, columns]
        return 2 * knot + np.where(found == ticks, is_opened, np.where(found < ticks, 1, -1))

    def at(self, account: str, ticks: Integers, is_opened: Truths) -> Floats:
        row = np.atleast_1d(self._row(ticks, is_opened))
        if account not in self._stacked:
            self._stacked[account] = np.stack(
                np.broadcast_arrays(*(np.atleast_1d(each[account]) for each in self._rows))
            )
        table = self._stacked[account]
        return table[row[..., 0]] if row.shape[-1] == 1 else table[row, np.arange(table.shape[1])]

    def explain(self, ticks: int, policy: int) -> Diagnostic | None:
        """The first movement up to that time that has no value."""
        try:
            Balances(self._ledger, self._inputs.take(np.array([policy])), ticks, strict=True)
        except Fault as fault:
            return fault.first
        return None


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
