"""Dates. Arithmetic has them as days since 1 January 1970, and everything that people read has them as `2025-12-31`."""

import datetime
from typing import Self

FIRST_YEAR, LAST_YEAR = 1000, 9999
"""A year with fewer digits is one whose century was left out."""
_EPOCH = datetime.date(1970, 1, 1).toordinal()


class Date(str):
    """An input's value. It is shown and stored as the text that it is."""

    __slots__ = ()

    @classmethod
    def of(cls, days: float) -> Self:
        return cls(datetime.date.fromordinal(int(days) + _EPOCH).isoformat())

    @property
    def days(self) -> float:
        return float(datetime.date.fromisoformat(self).toordinal() - _EPOCH)


def as_date(value: object) -> Date | None:
    """Of Python's, NumPy's or pandas's dates, and of text that begins with one. A time of day is dropped."""
    text = str(value).strip()
    try:
        day = datetime.datetime.fromisoformat(text).date() if text[4:5] == text[7:8] == "-" else None
    except ValueError:
        return None
    return Date(day.isoformat()) if day and day.year >= FIRST_YEAR else None
