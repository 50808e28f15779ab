"""The engine's arrays. The last axis is always the policies; the one before it, if any, is time."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Whole = NDArray[np.int64]
Mask = NDArray[np.bool_]
Value = Any
"""A number, text or truth that all the policies share, or an array of them."""


class Gathered(NamedTuple):
    """Each policy's place in a table of shared values. Its own value is fetched only when it is needed."""

    table: Floats
    place: Whole


def fetched(value: Value) -> Value:
    return value.table.take(value.place) if isinstance(value, Gathered) else value


def spread(value: Value, size: int) -> NDArray[Any]:
    """A read-only array with one item for each policy."""
    return np.broadcast_to(value, (size,))


def pick(value: Value, rows: Value) -> Value:
    """Some policies' part of a value, which may be shared by all."""
    if isinstance(value, Gathered):
        return Gathered(value.table, value.place[rows])
    if np.ndim(value) == 0 or value.shape[-1] == 1:
        return value if np.ndim(value) != 1 else value[0]
    return value[..., rows] if isinstance(rows, slice) else value.take(rows, axis=-1)


def item(value: Value, row: int) -> Any:
    return value if np.ndim(value) == 0 else value[row if len(value) > 1 else 0]


def collapsed(values: Value) -> Value:
    """One value for all, if they are the same, so that all that follows from it is worked out once."""
    return values[0] if np.ndim(values) and (values == values[0]).all() else values


def anywhere(mask: Value) -> bool:
    """`np.any`, without the wrapping that costs more than the test on small arrays."""
    return bool(mask.any() if isinstance(mask, np.ndarray) else mask)


def first_true(mask: Mask, otherwise: int) -> Whole:
    """For each policy, where along the first axis the mask first holds."""
    return np.where(mask.any(axis=0), mask.argmax(axis=0), otherwise)
