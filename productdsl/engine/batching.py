"""Cuts a batch into parts that fit the processor's cache, and whose policies are alike."""

import numpy as np

from productdsl.compiler.contract import Contract
from productdsl.engine import sharing
from productdsl.engine.arrays import Value
from productdsl.engine.clock import YEAR
from productdsl.engine.dates import SeriesDates, dates_of
from productdsl.engine.inputs import Inputs

MOST_SHAPES = 8192
FIRST_CUT = 2**19
WORTH_A_PART = 2**16
"""Steps times policies. A smaller part costs more to set up than its likeness saves."""


class Split(Exception):
    """The batch must be valued in parts, one for each distinct label: its tables differ, or it is too big."""

    def __init__(self, labels: Value) -> None:
        super().__init__()
        self.labels = labels


def shared(value: Value) -> Value:
    """The one value that the whole batch has, which is cut up until it does."""
    if np.ndim(value) == 0:
        return value
    if np.any(value != value[0]):
        raise Split(value)
    return value[0]


def split_to_fit(costs: Value, size: int, budget: int) -> None:
    """Asks for batches of like cost, each within the budget, unless this one is."""
    largest = np.max(costs)
    if size > 1 and largest * size > budget:
        order = np.argsort(np.broadcast_to(costs, (size,)), kind="stable")
        labels = np.empty(size, np.int64)
        labels[order] = np.arange(size) // max(1, int(budget // largest))
        raise Split(labels)


def split_by_calendar(contract: Contract, shapes: Inputs) -> None:
    """Policies with the same dates have the same discounts, and often the same amounts."""
    if shapes.size < 256:
        return
    dates = [dates_of(flow, shapes) for flow in contract.flows]
    lengths = [
        np.minimum(each.end, 60 * YEAR) / (each.period if isinstance(each, SeriesDates) else YEAR)
        for each in dates
    ]
    steps = max((float(each.mean()) for each in lengths), default=1.0) + 2
    if steps * shapes.size >= 2 * WORTH_A_PART:
        labels, count, _ = sharing.distinct(
            [part for each in dates for part in (each.start, each.end)], shapes.size
        )
        if 1 < count <= steps * shapes.size / WORTH_A_PART:
            raise Split(labels)
    # The plan knows the true size, but a first cut here spares it the work on a batch that is far too big.
    parts = int(np.ceil(shapes.size / min(MOST_SHAPES, max(256, FIRST_CUT / steps))))
    if parts > 1:
        raise Split(np.arange(shapes.size) * parts // shapes.size)
