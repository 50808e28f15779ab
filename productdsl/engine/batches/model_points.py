"""Cuts a batch of model points into parts that share their dates, and that suit the cache."""

import numpy as np

from productdsl.compiler.contract import Contract
from productdsl.engine.inputs import Inputs
from productdsl.engine.numerics.groups import distinct
from productdsl.engine.numerics.policy_errors import Split
from productdsl.engine.numerics.ticks import YEAR
from productdsl.engine.timeline.payment_dates import SeriesDates, dates_of

MOST_MODEL_POINTS = 8192
FIRST_CUT = 2**19
WORTH_A_PART = 2**16
"""Steps times policies. A smaller part costs more to set up than its likeness saves."""


def split_by_calendar(contract: Contract, model_points: Inputs, room: int) -> None:
    """Policies with the same dates have the same discounts, and often the same amounts."""
    if model_points.size < 256:
        return
    dates = [dates_of(flow, model_points) for flow in contract.flows]
    lengths = [
        np.minimum(each.end, 60 * YEAR) / (each.period if isinstance(each, SeriesDates) else YEAR)
        for each in dates
    ]
    steps = max((float(each.mean()) for each in lengths), default=1.0) + 2
    if steps * model_points.size >= 2 * room * WORTH_A_PART:
        labels, count, _ = distinct(
            [part for each in dates for part in (each.start, each.end)], model_points.size
        )
        if 1 < count <= steps * model_points.size / (room * WORTH_A_PART):
            raise Split(labels)
    # The plan knows the true size, but a first cut here spares it the work on a batch that is far too big.
    parts = int(np.ceil(model_points.size / min(MOST_MODEL_POINTS, max(256, room * FIRST_CUT / steps))))
    if parts > 1:
        raise Split(np.arange(model_points.size) * parts // model_points.size)
