"""The engine's arrays.

The last axis is always the policies, the one before it, if any, is time, and the nodes of an integral come before that.
An axis of length 1 holds what is the same all along it, and so does a plain number: a rate of interest that the whole
batch shares is worked with once. Nothing else is ever read from an array's shape.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Whole = NDArray[np.int64]
Mask = NDArray[np.bool_]
"""In each of these, a NumPy scalar counts as an array with no axes."""
Numbers = float | NDArray[np.floating[Any]] | Whole
Integers = int | Whole
Truths = bool | np.bool_ | Mask
"""These three allow a plain Python value too."""
Value = NDArray[Any]
"""Of an expression: numbers, texts or truths, as its checked type says. One that is shared is a NumPy scalar."""

Column = Value | float | str
"""An input as it was given: for each policy, or once for all."""

Kind = TypeVar("Kind", bound=np.generic)
ByPolicy = np.ndarray[tuple[int], np.dtype[Kind]]
ByStep = np.ndarray[tuple[int, int], np.dtype[Kind]]
"""By step, or by knot, and then by policy."""
AtNodes = np.ndarray[tuple[int, int, int], np.dtype[np.float64]]


class Gathered(NamedTuple):
    """Each policy's place in a table of shared values. Its own value is fetched only when it is needed."""

    table: Floats
    place: Whole


Shared = TypeVar("Shared")
"""An array, or what stands for the same value in all of it."""


def for_all(value: float | str) -> Value:
    """One number or text, as the value of every policy."""
    return cast(Value, value if isinstance(value, str) else np.float64(value))


def fetched(value: Value | Gathered) -> Value:
    return value.table.take(value.place) if isinstance(value, Gathered) else value


def spread(value: ArrayLike, size: int) -> Value:
    """A read-only array with one item for each policy."""
    return np.broadcast_to(value, (size,))


def pick(value: Shared, rows: Integers | slice) -> Shared:
    """Some policies' part of a value, which may be shared by all."""
    if isinstance(value, Gathered):
        return cast(Shared, Gathered(value.table, value.place[rows]))
    if not isinstance(value, np.ndarray) or value.ndim == 0:
        return value
    if value.shape[-1] == 1:
        return value[0] if value.ndim == 1 else value
    return cast(Shared, value[..., rows] if isinstance(rows, slice) else value.take(rows, axis=-1))


def gatherer(columns: Whole) -> Callable[[Value], Value]:
    """`pick` for many arrays. Columns that come in long runs are repeated, which is three times as quick."""
    gaps = np.diff(columns, prepend=-1)
    if (gaps[1:] == 1).all():
        return lambda values: pick(values, slice(columns[0], columns[-1] + 1))
    starts = np.flatnonzero(gaps)
    if 8 * len(starts) > len(columns):
        return lambda values: pick(values, columns)
    few, counts = columns[starts], np.diff(starts, append=len(columns))
    return lambda values: (
        pick(values, few) if values.shape[-1] == 1 else values.take(few, axis=-1).repeat(counts, axis=-1)
    )


def item(value: Column, row: int) -> Any:
    return value[row if len(value) > 1 else 0] if isinstance(value, np.ndarray) and value.ndim else value


def collapsed(values: Shared) -> Shared:
    """One value for all, if they are the same, so that all that follows from it is worked out once."""
    return (
        values[0]
        if isinstance(values, np.ndarray) and values.ndim and (values == values[0]).all()
        else values
    )


def anywhere(mask: Value | Truths | int) -> bool:
    """`np.any`, without the wrapping that costs more than the test on small arrays."""
    return bool(mask.any() if isinstance(mask, np.ndarray) else mask)


def a_step_later(values: Value) -> Value:
    """Each row moved down one, after a first row of 0."""
    return np.concatenate([np.zeros_like(values[:1]), values[:-1]])


def accumulated(operation: np.ufunc, first: float, rows: Floats) -> Floats:
    """`first`, and then each result of applying the next row."""
    results = np.empty((len(rows) + 1, *rows.shape[1:]))
    results[0] = first
    if results[0].size < 256:
        results[1:] = rows
        return operation.accumulate(results, out=results)
    # NumPy accumulates one column at a time, which is slow across wide rows.
    for row, (before, after) in zip(rows, pairwise(results), strict=True):
        operation(before, row, out=after)
    return results


def first_true(mask: Mask, otherwise: int) -> Whole:
    """For each policy, where along the first axis the mask first holds."""
    return np.where(mask.any(axis=0), mask.argmax(axis=0), otherwise)
