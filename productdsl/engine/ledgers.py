"""Keeps a batch's balances. Each course that they take is rolled forward once, however many policies follow it."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from productdsl.compiler.accounts import InLedger, Ledger
from productdsl.engine.accounts import Balances
from productdsl.engine.inputs import Inputs
from productdsl.engine.numerics.arrays import Value, Whole
from productdsl.engine.numerics.groups import distinct
from productdsl.engine.numerics.policy_errors import Fault, Split

ROLLED_WITH = ".rolled_with"
"""Among what a batch keeps: the `Ledgers` of a larger one, whose balances it can read."""


class _Courses(NamedTuple):
    ledgers: "Ledgers"
    """Of a batch with one policy for each course."""
    places: Whole
    """Of this batch's policies in that one."""


class Ledgers:
    def __init__(self, inputs: Inputs) -> None:
        # A copy, so that the batch that keeps this can be freed at once.
        self._inputs = inputs.like(inputs.size, inputs.columns, inputs.defaults)
        self._balances: dict[tuple[Ledger, str | None], Balances] = {}
        self._courses: dict[Ledger, _Courses] = {}
        self._place_by_key: dict[Ledger, dict[tuple[Value, ...], int]] = {}

    def balances(self, node: InLedger, until: int) -> tuple[Balances, Whole | None]:
        """With each policy's place in them, where they are those of other policies too."""
        # A fault or a split of another batch would name the wrong policies, so this one meets it for itself.
        with suppress(Split, Fault):
            if self._inputs.size > 1:
                if node.ledger not in self._courses:
                    self._courses[node.ledger] = self._find_courses(node.ledger)
                ledgers, places = self._courses[node.ledger]
                return ledgers._rolled(node.ledger, until, node.account), places
        return self._rolled(node.ledger, until), None

    def _rolled(self, ledger: Ledger, until: int, only: str | None = None) -> Balances:
        # It is read once, since another thread may put a shorter one in its place.
        balances = self._balances.get((ledger, only))
        if balances is None or balances.until < until:
            balances = self._balances[ledger, only] = Balances(ledger, self._inputs, until, only=only)
        return balances

    def _find_courses(self, ledger: Ledger) -> _Courses:
        inputs, names = self._inputs, sorted(ledger.names)
        group, count, columns = distinct([*map(inputs.column, names)], inputs.size)
        own = Ledgers(inputs.like(count, dict(zip(names, columns, strict=True))))
        larger: Ledgers | None = inputs.kept.get(ROLLED_WITH)
        if larger and ledger.names <= larger._inputs.columns.keys():
            if ledger not in larger._place_by_key:
                larger._place_by_key[ledger] = {key: place for place, key in enumerate(larger._keys(ledger))}
            places = np.array([larger._place_by_key[ledger].get(key, -1) for key in own._keys(ledger)])
            if places.min() >= 0:
                return _Courses(larger, places[group])
        return _Courses(own, group)

    def _keys(self, ledger: Ledger) -> Iterator[tuple[Value, ...]]:
        columns = np.broadcast_arrays([0], *map(self._inputs.column, sorted(ledger.names)))
        return zip(*(each.tolist() for each in columns), strict=True)
