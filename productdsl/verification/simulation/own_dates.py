"""Adds up payments whose dates or amounts are each history's own, one instalment after another."""

from collections.abc import Callable
from itertools import count
from typing import assert_never

import numpy as np

from productdsl.language import statements as s
from productdsl.verification.simulation.calendar import Calendar, snapped, year_ending, year_starting
from productdsl.verification.simulation.expressions import Floats, Integers

Amounts = Callable[[Integers, Floats, Floats], Floats]
"""For some rows, on their dates and in their policy years, valued at issue."""
_GAUSS = 0.5 + np.array([-1, 1]) / (2 * np.sqrt(3))


def paid_between(
    when: s.Single | s.Regular,
    calendar: Calendar,
    window: tuple[Floats, Floats],
    in_force: tuple[Floats, Floats],
    amounts: Amounts,
) -> Floats:
    """By row, what its `window` pays from the first moment that it is `in_force` until just before the last."""
    start, end, first, last = map(snapped, (*window, *in_force))
    totals = np.zeros(len(start))
    match when:
        case s.Single():
            rows = np.flatnonzero((first <= start) & (start < last))
            totals[rows] = amounts(rows, start[rows], year_ending(start[rows]))
        case s.Continuous():
            now, end = np.maximum(start, first), np.minimum(end, last)
            while len(rows := np.flatnonzero(now < end)):
                later = np.minimum(np.floor(now[rows] * 12 + 1 + 1e-9) / 12, end[rows])
                for time in (now[rows] + each * (later - now[rows]) for each in _GAUSS):
                    totals[rows] += amounts(rows, time, year_starting(time)) * (later - now[rows]) / 2
                now[rows] = later
        case s.InAdvance() | s.InArrears():
            period, rows = calendar.years(when.period), np.arange(len(start))
            skipped = np.maximum(np.floor((first - start) / period) - 1, 0)
            for number in count():
                began, dates = (
                    snapped(start[rows] + (skipped[rows] + number + each) * period) for each in (0, when.lag)
                )
                goes_on = (dates < last[rows]) & (
                    dates <= end[rows] + 2e-10 if when.lag else dates < end[rows] - 2e-10
                )
                if not goes_on.any():
                    break
                due = goes_on & (dates >= first[rows])
                totals[rows[due]] += amounts(rows[due], dates[due], year_starting(began[due]))
                rows = rows[goes_on]
        case _:
            assert_never(when)
    return totals
