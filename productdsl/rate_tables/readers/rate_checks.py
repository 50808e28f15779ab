"""The checks that every run of yearly rates passes, whatever its file's format."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from productdsl.diagnostics import ProductError
from productdsl.messages import Message, say

Fault = Callable[[int, Message, Message | None], ProductError]
"""Makes an error, from a message and a help line, that points to where an age's figure is."""


class Series(NamedTuple):
    first_age: int
    rates: NDArray[np.float64]
    notes: list[str]


def check_gaps(values: Mapping[int, float], fault: Fault) -> None:
    ages = sorted(values)
    for before, age in pairwise(ages):
        if age != before + 1:
            first, last = before + 1, age - 1
            cause = Message("tables.gap", count=age - first, first=first, last=last)
            raise fault(age, cause, Message("tables.one_figure_an_age"))


def out_of_range(age: int, rate: float) -> Message:
    return Message("tables.out_of_range", age=age, rate=rate)


def yearly_rates(values: Mapping[int, float], fault: Fault) -> Series:
    """The rates up to the first 1. After it there may only be padding."""
    end = min((age for age, rate in values.items() if rate == 1), default=max(values))
    for age, rate in sorted(values.items()):
        if not 0 <= rate <= 1:
            raise fault(age, out_of_range(age, rate), None)
        if age > end and rate not in (0, 1):
            raise fault(age, Message("tables.rate_after_one", end=end, age=age), None)
    kept = {age: rate for age, rate in sorted(values.items()) if age <= end}
    check_gaps(kept, fault)
    rates = np.array(list(kept.values()), dtype=np.float64)
    rates.flags.writeable = False
    notes = []
    if max(values) > end:
        notes.append(say("tables.notes.padding", end=end))
    if rates[0] == 0 and rates.any():
        last_zero = min(kept) + int(np.argmax(rates > 0)) - 1
        notes.append(say("tables.notes.leading_zeros", last_zero=last_zero))
    return Series(min(kept), rates, notes)


def select_rates(values: Mapping[tuple[int, int], float]) -> tuple[int, NDArray[np.float64]]:
    """The first age at issue and the array, from rates by age at issue and years since then."""
    first = min(age for age, _ in values)
    shape = (max(age for age, _ in values) - first + 1, max(elapsed for _, elapsed in values) + 1)
    select = np.full(shape, np.nan)
    for (age, elapsed), rate in values.items():
        select[age - first, elapsed] = rate
    select.flags.writeable = False
    return first, select
