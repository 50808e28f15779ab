"""A standard value in yearly values, and those in commutation columns, where the basis makes that exact."""

import math
from functools import cached_property

import numpy as np

from productdsl.diagnostics import ProductError
from productdsl.display.numbers import DIGITS, is_whole
from productdsl.limits import TABLE_AGE
from productdsl.notation import formula as f
from productdsl.notation.actuarial_symbols import Standard, Timing, is_yearly
from productdsl.notation.formula import Formula, Letter, Number, Symbol, operation
from productdsl.notation.probabilities import Probabilities
from productdsl.notation.quote_context import QuoteContext, Window, years
from productdsl.pricing.errors import explained
from productdsl.rate_tables.commutation_columns import commutation_columns
from productdsl.rate_tables.rate_table import RateTable

INTEREST, FORCE = Letter("i"), Letter("δ")
LEAST_RATE = 1e-4
"""Nearer to 0 than this, α(m) and β(m) are ratios of differences that are mostly rounding."""


class Commutation:
    def __init__(self, quote: QuoteContext, probabilities: Probabilities) -> None:
        self._quote, self._probabilities = quote, probabilities
        self.values: dict[Formula, float] = {}
        """Of each commutation symbol and factor that has been written."""

    def forms(self, standard: Standard, approximated: bool) -> list[Formula]:
        """Other ways to write it, ending with the numbers put in if there are columns to take them from."""
        status = standard.status
        if status is None or not status.lives or not standard.window.fits(1):
            return []
        parts: dict[Formula, Standard] = {}

        def yearly(timing: Timing, window: Window) -> Formula:
            part = standard._replace(timing=timing, window=window)
            parts[part.symbol] = part
            return part.symbol

        start, end, _ = standard.window
        if is_yearly(standard):
            reduced = yearly(standard.timing, standard.window)
        elif standard.timing == "event":
            factor = self._acceleration(standard)
            reduced = f.times(factor, yearly("event", Window(start, end, 1))) if factor else f.ZERO
        elif weights := self._weights(standard, approximated):
            first, last = (
                f.ZERO if each is None else yearly("single", Window(each, each, None))
                for each in (start, end)
            )
            annuity = f.times(weights[0], yearly("advance", Window(start, end, 1)))
            reduced = f.minus(annuity, f.times(weights[1], f.minus(first, last)))
        else:
            return []
        if reduced == f.ZERO:
            return []
        forms = [] if is_yearly(standard) else [reduced]
        if len(status.lives) > 1 or self.tables[status.lives[0]] is None:
            return forms
        parts.pop(f.ONE, None)
        columns = f.substituted(
            reduced, lambda each: self._in_columns(parts[each]) if each in parts else None
        )
        numbers = f.substituted(
            columns, lambda each: Number(self.values[each], DIGITS + 1) if each in self.values else None
        )
        return [*forms, columns, numbers]

    def _is_uniform(self, standard: Standard) -> bool:
        assert standard.status is not None
        life, *others = standard.status.lives
        quote = self._quote
        return (
            not others
            and quote.decrements[life].method == "udd"
            and is_whole(quote.ages[life])
            and abs(quote.rate) > LEAST_RATE
        )

    def _known(self, symbol: Formula, value: float) -> Formula:
        self.values[symbol] = value
        return symbol

    def _nominal(self, per_year: int | None) -> tuple[float, float]:
        """The nominal rates of interest and of discount."""
        force = math.log1p(self._quote.rate)
        if per_year is None:
            return force, force
        return per_year * math.expm1(force / per_year), -per_year * math.expm1(-force / per_year)

    def _acceleration(self, standard: Standard) -> Formula | None:
        if not self._is_uniform(standard) or standard.growth == "continuous":
            return None
        per_year = standard.window.per_year
        nominal = (
            FORCE if per_year is None else Symbol(INTEREST, above=operation("brackets", years(per_year)))
        )
        return f.over(
            self._known(INTEREST, self._quote.rate), self._known(nominal, self._nominal(per_year)[0])
        )

    def _weights(self, standard: Standard, approximated: bool) -> tuple[Formula, Formula] | None:
        """Of the yearly annuity in advance, and of the difference of the pure endowments at its ends."""
        per_year, late = standard.window.per_year, standard.timing == "arrears"
        if standard.growth != "level":
            return None
        if approximated:
            top, bottom = (per_year - 1 + 2 * late, 2 * per_year) if per_year else (1, 2)
            is_linear = self._quote.contract.clauses.fractional == "woolhouse"
            return (f.ONE, f.over(years(top), years(bottom))) if is_linear else None
        if not self._is_uniform(standard):
            return None
        rate, (interest, discount) = self._quote.rate, self._nominal(per_year)
        alpha, beta = (
            self._known(operation("apply", Letter(letter), years(per_year)), top / (interest * discount))
            for letter, top in (("α", rate * rate / (1 + rate)), ("β", rate - interest))
        )
        return alpha, f.plus(beta, f.over(f.ONE, years(per_year))) if late else beta

    @cached_property
    def tables(self) -> list[tuple[RateTable, dict[str, list[float]]] | None]:
        """For each life, its rates as a closed table and that table's columns."""
        return [self._table(life) for life in self._probabilities.everyone.lives]

    def _table(self, life: int) -> tuple[RateTable, dict[str, list[float]]] | None:
        age, mortality = self._quote.ages[life], self._quote.decrements[life].mortality
        if mortality.has_force or not is_whole(age) or age > TABLE_AGE:
            return None
        at_issue = round(age)
        first = at_issue if mortality.clock != "age" else 0
        with explained():
            rates = np.ravel(
                mortality.rate(
                    np.array([float(at_issue)]),
                    np.arange(first - at_issue, TABLE_AGE - at_issue + 1)[:, None],
                )
            )
        gaps = np.flatnonzero(~(rates[: at_issue - first] < 1))
        skipped = int(gaps[-1]) + 1 if len(gaps) else 0
        rates = rates[skipped:]
        ends = np.flatnonzero(~(rates < 1))
        if not len(ends) or rates[ends[0]] != 1:
            return None
        table = RateTable("", "", first + skipped, rates[: ends[0] + 1])
        try:
            return table, {
                name[0]: column.tolist()
                for name, column in commutation_columns(table, self._quote.rate).items()
            }
        except ProductError:
            return None

    def _in_columns(self, standard: Standard) -> Formula:
        assert standard.status is not None
        life = standard.status.lives[0]
        found = self.tables[life]
        assert found is not None
        table, columns = found

        def at(letter: str, time: float | None, later: int = 0) -> Formula:
            if time is None:
                return f.ZERO
            index = round(self._quote.ages[life] + time) + later - table.first_age
            if index >= len(table.rates):
                return f.ZERO
            return self._known(
                Symbol(Letter(letter), self._probabilities.age(life, years(time + later))),
                columns[letter][index],
            )

        start, end, _ = standard.window
        if standard.timing == "single":
            return f.over(at("D", start), at("D", 0))
        level, summed = "MR" if standard.timing == "event" else "NS"
        late, length = int(standard.timing == "arrears"), years(standard.window.length)
        if standard.growth == "level":
            top = f.minus(at(level, start, late), at(level, end, late))
        elif standard.growth == "increasing":
            top = f.minus(
                f.minus(at(summed, start, late), at(summed, end, late)), f.times(length, at(level, end, late))
            )
        else:
            top = f.minus(
                f.times(length, at(level, start, late)),
                f.minus(at(summed, start, late + 1), at(summed, end, late + 1)),
            )
        return f.over(top, at("D", 0))
