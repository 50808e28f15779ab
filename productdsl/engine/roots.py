"""Follows up a scan of many functions at once: to their roots, or to the boundaries of an inequality."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from productdsl.engine.arrays import Floats, Mask, Value, Whole

Function = Callable[[Value, Value], Floats]
"""At some points, each for the function of a row. Both arguments are broadcast."""


class Found(NamedTuple):
    row: Whole
    value: Floats
    is_solution: Mask
    """False where the function jumps over 0."""


def _joined(*parts: Found) -> Found:
    return Found(*map(np.concatenate, zip(*parts, strict=True)))


def _solutions(row: Whole, value: Floats) -> Found:
    return Found(row, value, np.ones(len(row), bool))


def roots(function: Function, points: Floats, values: Floats) -> Found:
    """`points` and `values` go by row and trial, with NaN where a function has no value."""
    signs, sizes = np.sign(values), np.abs(values)
    row, place = np.nonzero(signs[:, :-1] * signs[:, 1:] < 0)
    scale = np.maximum(sizes[row, place], sizes[row, place + 1])
    crossings = _between(function, row, points[row, place], points[row, place + 1], scale)
    exact = _solutions(np.nonzero(values == 0)[0], points[values == 0])
    return _joined(crossings, exact, *_in_dips(function, points, signs, sizes))


def _between(function: Function, row: Whole, low: Floats, high: Floats, scale: Floats) -> Found:
    from scipy.optimize.elementwise import find_root

    if not len(row):
        return _solutions(row, low)
    result = find_root(function, (low, high), args=(row,), tolerances={"xatol": 1e-18}, maxiter=120)
    return Found(row, result.x, np.abs(result.f_x) <= 1e-9 * scale)


def _in_dips(function: Function, points: Floats, signs: Floats, sizes: Floats) -> list[Found]:
    """Two roots close together show only as a dip between trials."""
    from scipy.optimize.elementwise import find_minimum

    middle, lower, higher = (
        sizes[:, 1:-1],
        np.minimum(sizes[:, :-2], sizes[:, 2:]),
        np.maximum(sizes[:, :-2], sizes[:, 2:]),
    )
    same_sign = (signs[:, :-2] == signs[:, 1:-1]) & (signs[:, 2:] == signs[:, 1:-1])
    row, place = np.nonzero(same_sign & (middle <= lower) & (middle < 0.9 * higher))
    if not len(row):
        return []

    def size(point: Value, row: Value, sign: Value) -> Value:
        return sign * function(point, row)

    left, centre, right = (points[row, place + offset] for offset in range(3))
    deepest = find_minimum(size, (left, centre, right), args=(row, signs[row, place]), maxiter=40)
    through, touches = deepest.f_x < 0, deepest.f_x == 0
    halves = [
        _between(function, row[through], low[through], high[through], higher[row, place][through])
        for low, high in ((left, deepest.x), (deepest.x, right))
    ]
    return [*halves, _solutions(row[touches], deepest.x[touches])]


def boundaries(function: Function, points: Floats, values: Floats) -> Found:
    """Narrows each change between a value of at most 0 and one above it, and keeps the first side."""
    meets, known = values <= 0, ~np.isnan(values)
    row, place = np.nonzero((meets[:, :-1] != meets[:, 1:]) & known[:, :-1] & known[:, 1:])
    good, bad = (points[row, place + (meets[row, place] == side)] for side in (False, True))
    if not len(row):
        return _solutions(row, good)
    # For a few rows, many points a pass cost no more than one.
    parts = 16 if len(row) < 64 else 2
    shares, each = np.linspace(0, 1, parts + 1), np.arange(len(row))
    for _ in range(int(52 / np.log2(parts))):
        inside = good[:, None] + (bad - good)[:, None] * shares
        last = np.logical_and.accumulate(function(inside[:, 1:-1], row[:, None]) <= 0, axis=1).sum(axis=1)
        good, bad = inside[each, last], inside[each, last + 1]
    # A boundary at a round number, such as a whole term, is that number.
    neat = np.round(good, 6)
    is_neat = np.abs(neat - good) <= np.minimum(2e-10, 1e-9 * np.abs(good) + 1e-20)
    return _solutions(row, np.where(is_neat & (function(neat, row) <= 0), neat, good))
