"""The timeline: knots at every date where anything happens or changes, and the steps between them.

Within a step nobody has a birthday and no amount jumps. A life aged 40.25 who pays yearly has knots at 0, 0.75, 1, 1.75
and so on. The last step has no length; it carries the payments due at the last knot. Policies whose dates all lie on
one even grid share a single column of knots. A step is cut finer where an integral over it would not be right.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from productdsl.engine.numerics import quadrature
from productdsl.engine.numerics.arrays import (
    AtNodes,
    ByStep,
    Floats,
    Integers,
    Mask,
    Numbers,
    Truths,
    Whole,
    pick,
)
from productdsl.engine.numerics.cores import cached
from productdsl.engine.numerics.ticks import YEAR


class Progression(NamedTuple):
    """Dates from `first`, `period` apart, up to `last`."""

    first: Integers
    period: Numbers
    last: Integers
    skipped: Numbers = 0
    """How many of them are left out at the start."""

    def since(self, time: Integers) -> "Progression":
        return self._replace(skipped=self.count_to(time - 1))

    def count_to(self, horizon: Integers) -> Floats:
        return np.maximum(
            (np.minimum(self.last, horizon) - self.first + 0.5) // self.period + 1 - self.skipped, 0
        )

    def dates(self, count: int) -> Whole:
        """The first so many, by date and policy."""
        dates: Whole = self.first + np.rint((np.arange(count)[:, None] + self.skipped) * self.period).astype(
            np.int64
        )
        return dates


@dataclass(frozen=True, eq=False)
class Steps:
    knots: ByStep[np.int64]
    spacing: int = 0
    """Of the even grid, if it is one."""
    nodes: int = quadrature.NODES

    def __len__(self) -> int:
        return len(self.knots) - 1

    @property
    def start(self) -> ByStep[np.int64]:
        return self.knots[:-1]

    @property
    def end(self) -> ByStep[np.int64]:
        return self.knots[1:]

    @cached
    def ticks(self) -> ByStep[np.int64]:
        return self.end - self.start

    @cached
    def length(self) -> ByStep[np.float64]:
        return self.ticks / YEAR

    @cached
    def start_time(self) -> ByStep[np.float64]:
        return self.start / YEAR

    @cached
    def end_time(self) -> ByStep[np.float64]:
        return self.end / YEAR

    @cached
    def has_length(self) -> ByStep[np.bool_]:
        return self.ticks > 0

    @cached
    def opens(self) -> ByStep[np.bool_]:
        """Whether a step is the first to start at its knot. Shorter policies are padded with their last knot."""
        return np.concatenate([np.ones_like(self.has_length[:1]), self.has_length[:-1]])

    @cached
    def year(self) -> ByStep[np.int64]:
        return self.start // YEAR + 1

    @cached
    def node_offset(self) -> AtNodes:
        return quadrature.rule(self.nodes).nodes[:, None, None] * self.length

    @cached
    def node_time(self) -> AtNodes:
        return self.start_time + self.node_offset

    @cached
    def node_weight(self) -> AtNodes:
        return quadrature.rule(self.nodes).weights[:, None, None] * self.length

    def cut_at(self, dates: Whole) -> "Steps":
        """Twice as many steps: each is cut at a date of its own, or else at its end."""
        halves = np.stack(np.broadcast_arrays(self.start, np.minimum(dates, self.end)), axis=1)
        knots = halves.reshape(2 * len(self), -1)
        return Steps(np.concatenate([knots, np.broadcast_to(self.knots[-1:], (1, knots.shape[1]))]))

    def is_at_nodes(self, time: Numbers) -> bool:
        """Whether a payment's time is `node_time` itself, which is not worked out just to tell."""
        return time is vars(self).get("node_time")

    def position(self, time: Integers, column: Integers) -> Whole:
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


def timeline(
    progressions: list[Progression], points: list[Whole], horizon: Whole, first: Whole | None = None
) -> Steps:
    """`points` are single dates for each policy, or rows of them. It starts at issue, or else at `first`."""
    if first is not None:
        progressions = [each.since(first) for each in progressions]
        points = [first, *(np.maximum(each, first) for each in points)]
    points = [horizon, *(np.clip(point, 0, horizon) for point in points)]
    counts = [int(np.max(each.count_to(horizon))) for each in progressions]
    spacing = _common_spacing(progressions, points) if first is None else 0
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


def _common_spacing(progressions: list[Progression], points: list[Whole]) -> int:
    periods = [np.asarray(each.period) for each in progressions]
    if any(np.any(period % 1) for period in periods):
        return 0
    dates = [*periods, *(each.first for each in progressions), *points]
    return int(np.gcd.reduce([np.gcd.reduce(np.ravel(each).astype(np.int64)) for each in dates]))


TOLERANCE = 1e-12
"""Of each step's error, relative to the size of what is integrated."""
EDGE_TICKS = 2


def rough_probabilities(
    probabilities: Sequence[Floats], steps: Steps, size: int, known: Truths = False
) -> Mask:
    """With those that are `known` to be too long."""
    rough: Mask = np.zeros((len(steps), size), bool) | known
    for values in probabilities:
        rough |= ~(quadrature.roughness(values) * steps.length <= TOLERANCE)
    return rough & (steps.ticks > 1)


def mean_size(values: Numbers, steps: Steps) -> Floats:
    """Over the time in which it is not 0."""
    sizes = quadrature.total(np.abs(values))
    return (sizes * steps.length).sum(axis=0) / np.maximum(((sizes > 0) * steps.length).sum(axis=0), 1e-300)


def rough_amounts(amounts: Sequence[Floats], steps: Steps, size: int) -> list[Mask]:
    """An amount is judged by its size in the step, unless that is far from the sizes elsewhere."""
    means = [mean_size(values, steps) + np.zeros(size) for values in amounts]
    least = 1e-3 * np.max(means, axis=0, initial=0)
    return [
        quadrature.roughness(values) * steps.length
        > TOLERANCE * np.maximum(np.minimum(np.abs(values).max(axis=0), 1e3 * mean), least)
        for values, mean in zip(amounts, means, strict=True)
    ]


def switches(
    switch_gaps: Sequence[Floats], steps: Steps, shape: tuple[int, int]
) -> tuple[Whole, Whole, Whole]:
    """The steps, policies and dates at which a comparison, `min`, `floor` or the like changes course."""
    found = [(np.zeros(0, np.int64),) * 3]
    start, ticks = (np.broadcast_to(each, shape) for each in (steps.start, steps.ticks))
    for gap in switch_gaps:
        values = quadrature.at_nodes(gap)
        low, high = values.min(axis=0), values.max(axis=0)
        noise = 1e-13 * np.maximum(high, -low).max(axis=0)
        # Between the nodes, a polynomial strays from their range by a few times that range at most.
        step, column = np.nonzero(np.broadcast_to(np.abs(low + high) < 8 * (high - low), shape))
        values, noise = np.broadcast_to(values, (steps.nodes, *shape))[:, step, column], pick(noise, column)
        samples = quadrature.samples(values)
        crosses = (samples.max(axis=0) > noise) & (samples.min(axis=0) < -noise)
        index, place, _ = quadrature.crossings(values[:, crosses])
        cells = step[crosses][index], column[crosses][index]
        offset = np.rint(place * ticks[cells]).astype(np.int64)
        inner = (offset > EDGE_TICKS) & (offset < ticks[cells] - EDGE_TICKS)
        found.append((cells[0][inner], cells[1][inner], (start[cells] + offset)[inner]))
    step, column, date = (np.concatenate(parts) for parts in zip(*found, strict=True))
    return step, column, date


def new_knots(rough: Mask, switch_gaps: Sequence[Floats], steps: Steps) -> Whole | None:
    """Rows of dates to add, padded with 0: each switch, and the quarters of each step that is rough without one."""
    shape = (rough.shape[0], rough.shape[1])
    switch_step, switch_column, switch_date = switches(switch_gaps, steps, shape)
    rough = rough & (steps.ticks > 1)
    switching = np.zeros_like(rough)
    switching[switch_step, switch_column] = True
    start, ticks = (np.broadcast_to(each, shape) for each in (steps.start, steps.ticks))
    columns, dates = [switch_column], [switch_date]
    for quarter in (1, 2, 3):
        cells = np.nonzero(rough if quarter == 2 else rough & ~switching)
        columns.append(cells[1])
        dates.append(start[cells] + ticks[cells] * quarter // 4)
    column, date = np.concatenate(columns), np.concatenate(dates)
    if not len(column):
        return None
    order = np.argsort(column, kind="stable")
    column, date = column[order], date[order]
    row = np.arange(len(column)) - np.searchsorted(column, column)
    knots = np.zeros((row.max() + 1, shape[1]), np.int64)
    knots[row, column] = date
    return knots
