"""Moves arrays between Arrow and NumPy through their buffers.

Arrow's own conversions import pandas, which costs more than reading most policy files.
"""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Number = TypeVar("Number", bound=np.generic)


def _view(array: pa.Array, kind: type[Number], extra: int = 0) -> NDArray[Number]:
    buffer = array.buffers()[1]
    if buffer is None or not len(array):
        return np.zeros(extra, kind)
    return np.frombuffer(buffer, kind, len(array) + extra, array.offset * np.dtype(kind).itemsize)


def as_mask(array: pa.Array) -> NDArray[np.bool_]:
    """For an array with no nulls."""
    return _view(array.cast(pa.uint8()), np.uint8).astype(np.bool_)


def from_mask(mask: NDArray[np.bool_]) -> pa.Array:
    return pa.Array.from_buffers(
        pa.bool_(), len(mask), [None, pa.py_buffer(np.packbits(mask, bitorder="little"))]
    )


def as_floats(array: pa.Array) -> NDArray[np.float64]:
    """With NaN for null."""
    values = _view(array.cast(pa.float64(), safe=False), np.float64).copy()
    if array.null_count:
        values[as_mask(array.is_null())] = np.nan
    return values


def from_numbers(values: NDArray[Number]) -> pa.Array:
    """With null for NaN."""
    known = values == values
    valid = None if known.all() else pa.py_buffer(np.packbits(known, bitorder="little"))
    data = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [valid, data])


def as_codes(array: pa.Array) -> NDArray[np.int32]:
    """For a dictionary array with no nulls."""
    return _view(array.indices, np.int32)


def from_texts(texts: Sequence[str]) -> pa.Array:
    encoded = [text.encode() for text in texts]
    ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.Array.from_buffers(
        pa.string(), len(texts), [None, pa.py_buffer(ends), pa.py_buffer(b"".join(encoded))]
    )


def characters(array: pa.Array) -> bytes:
    """All the text of a string array run together, to see at once what it holds."""
    ends, data = _view(array, np.int32, extra=1), array.buffers()[2]
    return b"" if data is None else bytes(memoryview(data)[ends[0] : ends[-1]])
