"""The timeline: knots at every date where anything happens or changes, and the steps between them.

Within a step nobody has a birthday and no amount jumps. The last step has no length; it carries the
payments due at the last knot. Policies whose dates all lie on one even grid share a single column of knots.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from productdsl.engine import quadrature
from productdsl.engine.arrays import Floats, Mask, Value, Whole
from productdsl.engine.clock import YEAR


class Progression(NamedTuple):
    """Dates from `first`, `period` apart, up to `last`."""

    first: Value
    period: Value
    last: Value

    def count(self, horizon: Value) -> Value:
        return np.maximum((np.minimum(self.last, horizon) - self.first + 0.5) // self.period + 1, 0)

    def dates(self, count: int) -> Whole:
        """The first so many, by date and policy."""
        dates: Whole = self.first + np.rint(np.arange(count)[:, None] * self.period).astype(np.int64)
        return dates


@dataclass(frozen=True, eq=False)
class Steps:
    knots: Whole
    spacing: int = 0
    """Of the even grid, if it is one."""

    def __len__(self) -> int:
        return len(self.knots) - 1

    @property
    def start(self) -> Whole:
        return self.knots[:-1]

    @property
    def end(self) -> Whole:
        return self.knots[1:]

    @cached_property
    def ticks(self) -> Whole:
        return self.end - self.start

    @cached_property
    def length(self) -> Floats:
        return self.ticks / YEAR

    @cached_property
    def start_time(self) -> Floats:
        return self.start / YEAR

    @cached_property
    def end_time(self) -> Floats:
        return self.end / YEAR

    @cached_property
    def has_length(self) -> Mask:
        return self.ticks > 0

    @cached_property
    def opens(self) -> Mask:
        """Whether a step is the first to start at its knot. Shorter policies are padded with their last knot."""
        return np.concatenate([np.ones_like(self.has_length[:1]), self.has_length[:-1]])

    @cached_property
    def year(self) -> Whole:
        return self.start // YEAR + 1

    @cached_property
    def node_offset(self) -> Floats:
        return quadrature.rule().nodes[:, None, None] * self.length

    @cached_property
    def node_time(self) -> Floats:
        return self.start_time + self.node_offset

    @cached_property
    def node_weight(self) -> Floats:
        return quadrature.rule().weights[:, None, None] * self.length

    def position(self, time: Value, column: Value) -> Value:
        """The first knot at or after each time. Past the horizon that is the last, where nothing is left."""
        if self.spacing:
            knot = np.asarray(time + (self.spacing - 1))
            knot //= self.spacing
            return np.minimum(knot, len(self), out=knot)
        if self.knots.shape[1] == 1:
            return np.minimum(np.searchsorted(self.knots[:, 0], time), len(self))
        low = np.zeros(np.broadcast(time, column).shape, np.int64)
        high = low + len(self)
        for _ in range(len(self).bit_length()):
            middle = (low + high) // 2
            before = self.knots[middle, column] < time
            low, high = np.where(before, np.minimum(middle + 1, high), low), np.where(before, high, middle)
        return high


def timeline(progressions: list[Progression], points: list[Value], horizon: Whole) -> Steps:
    """`points` are single dates for each policy, or rows of them."""
    points = [horizon, *(np.clip(point, 0, horizon) for point in points)]
    counts = [int(np.max(each.count(horizon))) for each in progressions]
    spacing = _common_spacing(progressions, points)
    if spacing and np.max(horizon) // spacing <= sum(counts):
        knots = np.arange(0, np.max(horizon) + 1, spacing)
        return Steps(np.append(knots, knots[-1])[:, None], spacing)
    rows = [np.atleast_2d(point) for point in points]
    for each, count in zip(progressions, counts, strict=True):
        dates = each.dates(count)
        rows.append(np.where(dates > each.last, horizon, np.minimum(dates, horizon)))
    width = max(row.shape[1] for row in rows)
    knots = np.sort(np.concatenate([np.broadcast_to(row, (len(row), width)) for row in rows]), axis=0)
    repeated = knots[1:] == knots[:-1]
    knots[1:] = np.where(repeated, horizon, knots[1:])
    knots = np.sort(knots, axis=0)[: len(knots) - repeated.sum(axis=0).min()]
    return Steps(np.concatenate([knots, knots[-1:]]))


def _common_spacing(progressions: list[Progression], points: list[Value]) -> int:
    periods = [np.asarray(each.period) for each in progressions]
    if any(np.any(period % 1) for period in periods):
        return 0
    dates = [*periods, *(each.first for each in progressions), *points]
    return int(np.gcd.reduce([np.gcd.reduce(np.ravel(each).astype(np.int64)) for each in dates]))
