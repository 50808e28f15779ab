"""Moves out the cut of an endless contract, where it was a guess, until the values stand still.

A yearly charge of 5.5% of the reserve all but undoes a discount of 6%, so that the sum needs twelve times the years
that it would without. Nothing short of the sums themselves shows that, so they are taken twice as far each time.
"""

from collections.abc import Callable

import numpy as np

from productdsl import limits
from productdsl.engine.arrays import Floats, Value
from productdsl.engine.batching import shared
from productdsl.engine.clock import YEAR, round_up
from productdsl.engine.horizon import refuse_endless
from productdsl.engine.readings import Readings

TOLERANCE = 1e-10
"""Of the change that the last doubling made, as a share of the largest value at the same time."""
SETTLES_BY = 1024
"""From this year on, a sum that each doubling changes by more than the last cannot converge within the limit."""


def extended(readings_to: Callable[[int], Readings]) -> Readings:
    """`readings_to` values the batch with every cut so many times as far out."""
    readings, stretch = readings_to(1), 1
    plan = readings.ledger.plan
    if plan.endless is None or not shared(plan.is_guess):
        return readings
    values, change = _at_anniversaries(readings), np.inf
    while True:
        stretch *= 2
        readings, before, last_change = readings_to(stretch), values, change
        values, longer = _at_anniversaries(readings), readings.ledger.plan
        moves = np.abs(values - before).max(axis=(0, 1), initial=0)
        unsettled: Value = (moves > TOLERANCE * np.abs(values).max(axis=(0, 1), initial=0)).any(axis=0)
        if not shared(unsettled & longer.is_guess):
            return readings
        change = moves[0]
        diverges = (change >= last_change) & (longer.horizon > SETTLES_BY * YEAR)
        refuse_endless(diverges, longer.horizon >= limits.HORIZON_YEARS * YEAR, plan.size, plan.endless)


def _at_anniversaries(readings: Readings) -> Floats:
    """Up to the latest time asked about: by term, state, anniversary and policy."""
    ledger, columns = readings.ledger, np.arange(readings.ledger.size)
    latest = round_up(ledger.plan.needs.latest)
    times = np.minimum(np.arange(0, np.max(latest) + 1, YEAR)[:, None], latest) + 0 * columns
    return readings.future[:, :, ledger.steps.position(times, columns), columns]
