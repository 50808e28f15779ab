"""Formulas on one basis that can also read its accounts, a table's rate, and the values of other flows.

Such a value is given from outside, as the reserve is. Simulating its own basis is what checks it.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from productdsl import limits
from productdsl.checker.checked_product import Clauses
from productdsl.diagnostics import error
from productdsl.language import rates as r
from productdsl.language.builtins import Query
from productdsl.language.expressions import Balance, Expression, InState, Number, Text, contains
from productdsl.language.statements import Definition
from productdsl.messages import Message
from productdsl.verification.simulation.accounts import Accounts
from productdsl.verification.simulation.calendar import Calendar
from productdsl.verification.simulation.expressions import Floats, Formulas, Known
from productdsl.verification.simulation.model import ReserveCurve
from productdsl.verification.simulation.rates import Mortality

GivenValue = Callable[[str, Query, int, Floats], Floats]
"""Of a query on a basis, with each of some figures as its argument in that place."""
_MOST_ASKED = 2_000


def formulas_by_basis(
    bases: Mapping[str, Clauses],
    inputs: Mapping[str, Definition],
    settings: Mapping[str, float | str],
    given: GivenValue,
) -> dict[str, Formulas]:
    found: dict[str, Formulas] = {}
    for name, clauses in bases.items():
        found[name] = _OnBasis(inputs, settings, clauses, found, partial(given, name))
    return found


class _OnBasis(Formulas):
    def __init__(
        self,
        inputs: Mapping[str, Definition],
        settings: Mapping[str, float | str],
        clauses: Clauses,
        bases: Mapping[str, Formulas],
        given: Callable[[Query, int, Floats], Floats],
    ) -> None:
        self._clauses, self._bases, self._given = clauses, bases, given
        self._accounts = Accounts(clauses, self)
        self._curves: dict[tuple[Query, int], tuple[float, ReserveCurve]] = {}
        super().__init__(inputs, settings)

    def value(self, expression: Expression, known: Known) -> Any:
        match expression:
            case Balance(account, None):
                return self._accounts.now(account, known)
            case Balance(account, Expression() as time):
                return self._accounts.balance(account, self.value(time, known), False)
            case r.RateAt(_, (rates, age, year)) if isinstance(rates, r.Rates):
                return self._rate(
                    rates, *np.broadcast_arrays(self.value(age, known), self.value(year, known))
                )
            case Query("under", (Text(basis), inner)):
                return self._bases[basis].value(inner, known)
            case Query():
                return self._query(expression, known)
            case _:
                return super().value(expression, known)

    def _rate(self, rates: r.Rates, ages: Floats, years: Floats) -> Floats:
        found, entries = np.full(ages.shape, np.nan), ages - (years - 1)
        for entry in np.unique(entries[np.isfinite(entries)]):
            reader = Mortality(self, float(years.max()), entry)
            yearly = reader.yearly(reader.read(rates, entry)).rates
            found = np.where(entries == entry, yearly[years.astype(np.int64) - 1], found)
        return found

    def _query(self, query: Query, known: Known) -> Any:
        numbers = {
            place: self.value(each, known)
            for place, each in enumerate(query.arguments)
            if not (isinstance(each, Text) or (contains(each, InState) and not contains(each, Query)))
        }

        def asked(row: Any) -> Query:
            return query.with_parts(
                tuple(
                    Number(float(row[at])) if at in row else each for at, each in enumerate(query.arguments)
                )
            )

        varying = [place for place, each in numbers.items() if np.ndim(each)]
        if not varying:
            return self._given(asked(numbers), -1, np.zeros(1))[0]
        figures, index = np.unique(
            np.broadcast_arrays(*(numbers[each] for each in varying)), axis=1, return_inverse=True
        )
        if not varying[1:]:
            return self._along(asked(numbers | {varying[0]: 0.0}), varying[0], figures[0])[index]
        if figures.shape[1] > _MOST_ASKED:
            raise error(Message("testing.verify.too_many_values", limit=_MOST_ASKED), query.span)
        rows = (asked(numbers | dict(zip(varying, each, strict=True))) for each in figures.T)
        return np.array([self._given(each, -1, np.zeros(1))[0] for each in rows])[index]

    def _along(self, query: Query, place: int, times: Floats) -> Floats:
        given = partial(self._given, query, place)
        if len(times) <= _MOST_ASKED or not 0 <= times[0] <= times[-1] < limits.HORIZON_YEARS:
            return given(times)
        if self._curves.get((query, place), (-1.0,))[0] < times[-1]:
            end = np.ceil(2 * times[-1])
            self._curves[query, place] = (
                end,
                ReserveCurve(given, Calendar(self._clauses, self).knots(end + 2)),
            )
        return self._curves[query, place][1].at(times)
