"""Finds the steps that must be cut for the integrals over them to be right."""

from collections.abc import Sequence

import numpy as np

from productdsl.engine import quadrature
from productdsl.engine.arrays import Mask, Value, Whole
from productdsl.engine.steps import Steps

TOLERANCE = 1e-12
"""Of each step's error, relative to the size of what is integrated."""
EDGE_TICKS = 2


def rough_chances(chances: Sequence[Value], steps: Steps, size: int) -> Mask:
    rough = np.zeros((len(steps), size), bool)
    for values in chances:
        rough |= ~(quadrature.roughness(values) * steps.length <= TOLERANCE)
    return rough & (steps.ticks > 1)


def mean_size(values: Value, steps: Steps) -> Value:
    """Over the time in which it is not 0."""
    sizes = quadrature.total(np.abs(values))
    return (sizes * steps.length).sum(axis=0) / np.maximum(((sizes > 0) * steps.length).sum(axis=0), 1e-300)


def rough_amounts(amounts: Sequence[Value], steps: Steps, size: int) -> list[Mask]:
    """An amount is judged by its size in the step, unless that is far from the sizes elsewhere."""
    means = [mean_size(values, steps) + np.zeros(size) for values in amounts]
    least = 1e-3 * np.max(means, axis=0, initial=0)
    return [
        quadrature.roughness(values) * steps.length
        > TOLERANCE * np.maximum(np.minimum(np.abs(values).max(axis=0), 1e3 * mean), least)
        for values, mean in zip(amounts, means, strict=True)
    ]


def switches(watched: Sequence[Value], steps: Steps, shape: tuple[int, int]) -> tuple[Whole, Whole, Whole]:
    """The steps, policies and dates at which a comparison, `min`, `floor` or the like changes course."""
    found = [(np.zeros(0, np.int64),) * 3]
    start, ticks = (np.broadcast_to(each, shape).ravel() for each in (steps.start, steps.ticks))
    for gap in watched:
        values = np.broadcast_to(gap, (quadrature.NODES, *shape))
        noise = np.broadcast_to(1e-13 * np.abs(values).max(axis=(0, 1)), shape).ravel()
        values = values.reshape(quadrature.NODES, -1)
        samples = quadrature.samples(values)
        cells = np.flatnonzero((samples.max(axis=0) > noise) & (samples.min(axis=0) < -noise))
        index, place, _ = quadrature.crossings(values[:, cells])
        cells = cells[index]
        offset = np.rint(place * ticks[cells]).astype(np.int64)
        inner = (offset > EDGE_TICKS) & (offset < ticks[cells] - EDGE_TICKS)
        found.append((cells[inner] // shape[1], cells[inner] % shape[1], (start[cells] + offset)[inner]))
    step, column, date = (np.concatenate(parts) for parts in zip(*found, strict=True))
    return step, column, date


def new_knots(rough: Mask, watched: Sequence[Value], steps: Steps) -> Whole | None:
    """Rows of dates to add, padded with 0: each switch, and the quarters of each step that is rough without one."""
    shape = (rough.shape[0], rough.shape[1])
    switch_step, switch_column, switch_date = switches(watched, steps, shape)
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
