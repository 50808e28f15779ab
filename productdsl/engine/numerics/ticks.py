"""Dates as whole ticks since issue, so that "the same moment" is exact and needs no tolerance."""

from typing import cast

import numpy as np

from productdsl import limits
from productdsl.diagnostics import Span
from productdsl.engine.numerics.arrays import Integers, Numbers, Whole, item
from productdsl.engine.numerics.policy_errors import refuse
from productdsl.messages import Message

YEAR = 2**7 * 3**2 * 5**5 * 7 * 11 * 13 * 73
"""About 0.1 ms a tick. Months, weeks, days and five decimals of a year are all whole."""
MONTH = YEAR // 12
NEVER = 4 * limits.HORIZON_YEARS * YEAR
SNAP = 1e-10
"""A time this close to a whole month, in years, is that month: a spreadsheet cuts 1/12 short."""


def to_ticks(years: Numbers, size: int, span: Span | None) -> Whole:
    if isinstance(years, float) and years.is_integer() and abs(years) <= limits.HORIZON_YEARS:
        return np.array([int(years) * YEAR])
    refuse(
        ~(np.abs(years) <= limits.HORIZON_YEARS),
        size,
        lambda row: Message("calculation.too_many_years", years=item(years, row), limit=limits.HORIZON_YEARS),
        span,
    )
    months = np.rint(years * 12.0)
    ticks = np.where(np.abs(years - months / 12) < SNAP, months * MONTH, np.rint(years * float(YEAR)))
    return np.atleast_1d(ticks.astype(np.int64))


def round_up(ticks: Integers, period: Integers = YEAR) -> Whole:
    return cast(Whole, -(-ticks // period) * period)
