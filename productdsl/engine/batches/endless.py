"""Moves out the cut of an endless contract, where it was a guess, until the values stand still.

A yearly charge of 5.5% of the reserve all but undoes a discount of 6%, so that the sum needs twelve times the years
that it would without. Nothing short of the sums themselves shows that, so they are taken twice as far each time.
"""

from collections.abc import Callable

import numpy as np

from productdsl import limits
from productdsl.engine.numerics.arrays import Floats, Mask
from productdsl.engine.numerics.policy_errors import shared
from productdsl.engine.numerics.ticks import YEAR, round_up
from productdsl.engine.timeline.horizon import refuse_endless
from productdsl.engine.values.measure_reader import MeasureReader

TOLERANCE = 1e-10
"""Of the change that the last doubling made, as a share of the largest value at the same time."""
SETTLES_BY = 1024
"""From this year on, a sum that each doubling changes by more than the last cannot converge within the limit."""


def extended(reader_to: Callable[[int], MeasureReader]) -> MeasureReader:
    """`reader_to` values the batch with every cut so many times as far out."""
    reader, stretch = reader_to(1), 1
    plan = reader.table.plan
    if plan.endless is None or not shared(plan.is_guess):
        return reader
    values, change = _at_anniversaries(reader), np.inf
    while True:
        stretch *= 2
        reader, before, last_change = reader_to(stretch), values, change
        values, longer = _at_anniversaries(reader), reader.table.plan
        moves = np.abs(values - before).max(axis=(0, 1), initial=0)
        unsettled: Mask = (moves > TOLERANCE * np.abs(values).max(axis=(0, 1), initial=0)).any(axis=0)
        if not shared(unsettled & longer.is_guess):
            return reader
        change = moves[0]
        diverges = (change >= last_change) & (longer.horizon > SETTLES_BY * YEAR)
        refuse_endless(diverges, longer.horizon >= limits.HORIZON_YEARS * YEAR, plan.size, plan.endless)


def _at_anniversaries(reader: MeasureReader) -> Floats:
    """Up to the latest time asked about: by summand, state, anniversary and policy."""
    table, columns = reader.table, np.arange(reader.table.size)
    latest = round_up(table.plan.needs.latest)
    times = np.minimum(np.arange(0, np.max(latest) + 1, YEAR)[:, None], latest) + 0 * columns
    return reader.future[:, :, table.steps.position(times, columns), columns]
