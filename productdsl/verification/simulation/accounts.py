"""Rolls the accounts forward, one movement after another."""

import math
from typing import Any, assert_never

import numpy as np

from productdsl.checker.checked_product import Clauses
from productdsl.language import statements as s
from productdsl.language.expressions import Name
from productdsl.verification.simulation.calendar import Calendar, snapped
from productdsl.verification.simulation.expressions import OPENED, YEAR, Formulas, Known, T

_MOVING = Name(".moving")


class Accounts:
    def __init__(self, clauses: Clauses, formulas: Formulas) -> None:
        self._clauses, self._formulas, self._until = clauses, formulas, -1.0
        self._history: dict[str, tuple[list[float], list[bool], list[float]]] = {}
        """Each balance with the date on which it was reached, and whether in advance."""
        self._is_rolling = False

    def balance(self, account: str, times: Any, is_opened: bool) -> Any:
        if not self._is_rolling and (latest := float(np.nanmax(times, initial=0))) > self._until:
            self._roll(max(2 * self._until, math.ceil(latest) + 1))
        dates, in_advance, balances = self._history[account]
        # A movement in advance comes just after the balance is struck.
        moments = np.add(dates, np.multiply(in_advance, 1e-11))
        reached = np.searchsorted(moments, snapped(times) + is_opened * 2e-11, "right")
        return np.where(snapped(times) < 0, np.nan, np.array(balances)[reached - 1])

    def now(self, account: str, known: Known) -> Any:
        """In a movement of its own, it has seen the movements before that one."""
        if known.get(_MOVING) is self:
            return self._history[account][2][-1]
        return self.balance(account, known.get(T, 0.0), known.get(OPENED, False))

    def _roll(self, until: float) -> None:
        clauses, calendar = self._clauses, Calendar(self._clauses, self._formulas)
        self._is_rolling, self._until = True, until
        self._history = {each.name.name: ([-1.0], [False], [0.0]) for each in clauses.movements if each.name}
        for account in clauses.accounts:
            self._history[account.name.name] = (
                [-1.0],
                [False],
                [float(self._formulas.value(account.opening, {_MOVING: self}))],
            )
        due = sorted(
            (date, not isinstance(each.when, s.InArrears), place, year)
            for place, each in enumerate(clauses.movements)
            for date, year in zip(*calendar.payments(each.when, until + 1), strict=True)
        )
        for date, in_advance, place, year in due:
            movement = clauses.movements[place]
            amount = float(
                self._formulas.value(
                    movement.amount, {T: date, YEAR: year, OPENED: in_advance, _MOVING: self}
                )
            )
            changed = {
                movement.account.name: _after(movement, self._history[movement.account.name][2][-1], amount)
            }
            for name, balance in (changed | ({movement.name.name: amount} if movement.name else {})).items():
                dates, sides, balances = self._history[name]
                dates.append(date)
                sides.append(in_advance)
                balances.append(balance)
        self._is_rolling = False


def _after(movement: s.Movement, balance: float, amount: float) -> float:
    match movement.action:
        case "add":
            return 0.0 if math.isclose(balance, -amount) else balance + amount
        case "take":
            return 0.0 if math.isclose(balance, amount) else balance - amount
        case "set":
            return amount
    assert_never(movement.action)
