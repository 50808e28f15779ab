"""Evaluates any lowered query for a batch: measures, equations, and sums over policy years."""

from typing import cast

import numpy as np

from productdsl import limits
from productdsl.compiler.nodes import Binding, Root, Sum
from productdsl.engine.batches.endless import SETTLES_BY, TOLERANCE
from productdsl.engine.measure_evaluator import MeasureEvaluator
from productdsl.engine.numerics.arrays import Floats, Value, Whole, spread
from productdsl.engine.numerics.policy_errors import among, refuse
from productdsl.engine.solving import solve
from productdsl.language.expressions import Expression, unhandled
from productdsl.messages import Message

MOST_ROWS = 2**18
"""In one pass over policies that are each repeated for their years."""


class Evaluator(MeasureEvaluator):
    def _compound(self, node: Expression) -> Value:
        match node:
            case Root():
                return cast(Value, solve(node, self))
            case Sum():
                return _summed(node, self)
            case Binding(name, value, body):
                return self.bound(name, self.evaluate(value)).evaluate(body)
            case _:
                raise unhandled(node)


def _summed(node: Sum, evaluator: Evaluator) -> Floats:
    """For an endless contract, the years are doubled until the later half is worth less than `TOLERANCE` of all."""
    size = evaluator.size
    last, end = (spread(evaluator.evaluate(each), size).astype(np.int64) for each in (node.value, node.end))
    last = np.minimum(last, limits.HORIZON_YEARS)
    evaluator.prepare([node.body], without=node.name)
    totals, sizes = np.zeros(size), np.zeros(size)
    rows, first = np.arange(size), np.zeros(size, np.int64)
    while len(rows):
        with among(rows, size):
            total, whole, late = _between(node, evaluator.take(rows), first[rows], last[rows])
        totals[rows] += total
        sizes[rows] += whole
        unsettled = np.zeros(size, bool)
        unsettled[rows] = (last[rows] < end[rows]) & ~(late <= TOLERANCE * sizes[rows])
        hopeless = last >= limits.HORIZON_YEARS
        hopeless[rows] |= (last[rows] > SETTLES_BY) & (late >= sizes[rows] / 2)
        cause = Message("calculation.profits_diverge", limit=limits.HORIZON_YEARS)
        refuse(unsettled & hopeless, size, cause, node.span)
        rows, first = np.flatnonzero(unsettled), last + 1
        last = np.minimum(np.minimum(2 * last + 1, end), limits.HORIZON_YEARS)
    return totals


def _between(node: Sum, evaluator: Evaluator, first: Whole, last: Whole) -> Floats:
    """For each policy: the sum, that of the terms' sizes, and that of the sizes in the later half of all years."""
    counts, sums = last - first + 1, np.empty((3, evaluator.size))
    stride = max(1, MOST_ROWS // int(counts.max()))
    for start in range(0, evaluator.size, stride):
        own = counts[start : start + stride]
        rows, starts = np.repeat(np.arange(start, start + len(own)), own), np.cumsum(own) - own
        years = np.arange(len(rows)) - np.repeat(starts, own) + first[rows]
        with among(rows, evaluator.size):
            values = spread(evaluator.take(rows).bound(node.name, years).evaluate(node.body), len(rows))
        parts = (values, np.abs(values), np.abs(values) * (2 * years > last[rows]))
        sums[:, start : start + stride] = [np.add.reduceat(each, starts) for each in parts]
    return sums
