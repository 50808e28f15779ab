"""The calendar on arrays. A date is a count of days since 1 January 1970, and a month a count since the first year."""

from functools import cache

import numpy as np

from productdsl.engine.numerics.arrays import Floats, Numbers, Value, Whole
from productdsl.language.dates import FIRST_YEAR, LAST_YEAR

_DAYS_IN_A_MONTH = 365.2425 / 12


@cache
def _first_days() -> Whole:
    """Of each month, with some to spare at the end."""
    return (
        np.arange(f"{FIRST_YEAR}-01", f"{LAST_YEAR + 2}-01", dtype="M8[M]").astype("M8[D]").astype(np.int64)
    )


def _split(date: Numbers) -> tuple[Whole, Whole]:
    """Its month, and its days since the first of that. What is no date counts as some date."""
    first = _first_days()
    days = np.fmin(np.fmax(date, first[0]), first[-12]).astype(np.int64)
    # No month starts as much as five days from where months of mean length would.
    month = ((days - first[0] + 5) / _DAYS_IN_A_MONTH).astype(np.int64)
    month -= first.take(month) > days
    return month, days - first.take(month)


def _day_in(month: Whole, day: Whole) -> Whole:
    """It falls on the month's last day where that one is missing."""
    first = _first_days()
    return np.minimum(first.take(month) + day, first.take(month + 1) - 1)


def date_of(year: Numbers, month: Numbers, day: Numbers) -> Floats:
    """NaN where there is no such date."""
    exists = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    for part in (year, month, day):
        exists &= np.asarray(part).dtype.kind == "i" or np.floor(part) == part
    months = np.where(exists, 12 * (year - FIRST_YEAR) + month - 1, 0).astype(np.int64)
    date = _first_days().take(months) + (day - 1.0)
    return np.where(exists & (date < _first_days().take(months + 1)), date, np.nan)[()]


def year_of(date: Numbers) -> Value:
    return _split(date)[0] // 12 + float(FIRST_YEAR)


def years_between(first: Numbers, second: Numbers) -> Value:
    """The whole months, and the share of the next month's days that have passed, over 12."""
    earlier, later = np.minimum(first, second), np.maximum(first, second)
    (start, day), (month, _) = _split(earlier), _split(later)
    month = np.maximum(month - (_day_in(month, day) > later), start)
    last = _day_in(month, day)
    months = month - start + (later - last) / (_day_in(month + 1, day) - last)
    return np.copysign(months / 12, np.subtract(second, first))


def months_after(date: float, months: Whole) -> Whole:
    """The last day of a month leads to the last day of each later one."""
    (month, day), (_, next_day) = _split(date), _split(date + 1)
    return _day_in(month + months, np.where(next_day == 0, 31, day))
