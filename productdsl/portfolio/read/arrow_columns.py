"""Moves whole columns between Arrow and NumPy, and reads them as numbers by the rules of `files/cell_values.py`.

Arrow's own conversions import pandas, which costs more than reading most policy files.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from productdsl.files import cell_values
from productdsl.files.csv_dialect import LIKE_THOUSANDS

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
    """With null for NaN. Days become dates."""
    known = values == values
    valid = None if known.all() else pa.py_buffer(np.packbits(known, bitorder="little"))
    kind = pa.from_numpy_dtype(values.dtype)
    if kind == pa.bool_():
        return from_mask(values.astype(np.bool_))
    data = pa.py_buffer(np.ascontiguousarray(values.astype(np.int32) if kind == pa.date32() else values))
    return pa.Array.from_buffers(kind, len(values), [valid, data])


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


def trimmed(texts: pa.Array) -> pa.Array:
    """With no white space round its cells. Most columns have none, which is quicker to see than to trim."""
    signs = np.frombuffer(characters(texts), np.int8)
    # As signed bytes, those of all other white space are negative.
    return pc.utf8_trim_whitespace(texts) if signs.min(initial=127) <= ord(" ") else texts


def as_text(column: pa.Array) -> pa.Array | None:
    """A column of any string type as plain strings; None if it holds something else."""
    column = decoded(column)
    if column.type == pa.string():
        return column
    return column.cast(pa.string()) if column.type in (pa.large_string(), pa.string_view()) else None


def has_marks(texts: pa.Array) -> bool:
    found = characters(texts)
    return b"." in found or b"," in found


def parse_column(texts: pa.Array, mark: cell_values.Mark) -> NDArray[np.float64]:
    """NaN wherever `numbers.parse` gives None."""
    symbol = cell_values.SYMBOL[mark]
    if not characters(texts).translate(None, b"0123456789-" + symbol.encode()):
        try:
            return _finite(as_floats(_with_points(texts, symbol)))
        except pa.ArrowInvalid:
            pass
    valid = _matches(texts, cell_values.pattern(mark))
    if not valid.all():
        texts = texts.filter(from_mask(valid))
    found = characters(texts)
    digits = pc.utf8_trim(texts, cell_values.DRESSING)
    for separator in cell_values.SEPARATORS[mark]:
        if separator.encode() in found:
            digits = pc.replace_substring(digits, separator, "")
    digits = _with_points(digits, symbol)
    parsed = as_floats(digits)
    for unit, exponent in cell_values.UNITS.items():
        if unit.encode() in found:
            scaled = as_mask(pc.match_substring(texts, unit))
            end = np.iinfo(np.int32).max
            parsed[scaled] = as_floats(
                pc.binary_replace_slice(digits.filter(from_mask(scaled)), end, end, exponent)
            )
    if any(sign.encode() in found for sign in "-−("):
        parsed[_matches(texts, cell_values.NEGATIVE)] *= -1
    values = np.full(len(valid), np.nan)
    values[valid] = parsed
    return _finite(values)


def mark_evidence(texts: pa.Array) -> tuple[Counter[cell_values.Mark], NDArray[np.bool_]]:
    """How many cells are numbers under only one mark, and which differ in value between the two."""
    point, comma = (_matches(texts, cell_values.pattern(mark)) for mark in cell_values.MARKS)
    shown = Counter[cell_values.Mark](
        {"point": int((point & ~comma).sum()), "comma": int((comma & ~point).sum())}
    )
    return +shown, point & comma & _matches(texts, "[.,]")


def _matches(texts: pa.Array, pattern: str) -> NDArray[np.bool_]:
    found = as_mask(pc.match_substring_regex(texts, pattern))
    return found & as_mask(texts.is_valid()) if texts.null_count else found


def _with_points(texts: pa.Array, symbol: str) -> pa.Array:
    return texts if symbol == "." else pc.replace_substring(texts, symbol, ".")


def _finite(values: NDArray[np.float64]) -> NDArray[np.float64]:
    values[np.isinf(values)] = np.nan
    return values


def written(column: pa.Array, mark: cell_values.Mark = "point") -> pa.Array:
    """Any column as text, empty where it has no value. `mark` is for a column of numbers."""
    column = decoded(column)
    texts = _as_strings(column)
    if mark == "comma" and (pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)):
        texts = pc.replace_substring(texts, ".", ",")
        like_thousands, end = _matches(texts, LIKE_THOUSANDS), np.iinfo(np.int32).max
        if like_thousands.any():
            texts = pc.if_else(
                from_mask(like_thousands), pc.binary_replace_slice(texts, end, end, "0"), texts
            )
    elif pa.types.is_timestamp(column.type) or pa.types.is_time(column.type):
        texts = pc.replace_substring_regex(texts, r"\.0+($|[-+Z])", r"\1")
    return pc.coalesce(texts, from_texts([""])[0]) if texts.null_count else texts


def decoded(column: pa.Array) -> pa.Array:
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def _as_strings(column: pa.Array) -> pa.Array:
    kind = column.type
    if pa.types.is_duration(kind):
        return from_texts([_clock(ticks, kind.unit) for ticks in column.cast(pa.int64()).to_pylist()])
    if not isinstance(kind, pa.BaseExtensionType):
        with suppress(pa.ArrowException):
            return column.cast(pa.string())
    if pa.types.is_timestamp(kind):  # In a zone that this machine does not know.
        universal = column.cast(pa.timestamp(kind.unit)).cast(pa.string())
        return pc.binary_join_element_wise(universal, *from_texts(["Z", ""]))
    if pa.types.is_nested(kind):
        try:
            column = column.cast(_with_times_as_text(kind))
        except pa.ArrowException:
            return from_texts([str(kind)] * len(column))
    cells = (cell.hex() if isinstance(cell, bytes) else cell for cell in column.to_pylist())
    return from_texts(["" if cell is None else str(cell) for cell in cells])


def _with_times_as_text(kind: pa.DataType) -> pa.DataType:
    """Python cannot hold every time that Arrow can."""
    return pa.string() if pa.types.is_temporal(kind) else with_members(kind, _with_times_as_text)


def with_members(kind: pa.DataType, change: Callable[[pa.DataType], pa.DataType]) -> pa.DataType:
    """A list, map or structure with the types inside it changed. Any other type stays as it is."""

    def field(inner: pa.Field) -> pa.Field:
        return inner.with_type(change(inner.type))

    if pa.types.is_struct(kind):
        return pa.struct(map(field, kind))
    if pa.types.is_map(kind):
        return pa.map_(field(kind.key_field), field(kind.item_field), kind.keys_sorted)
    if pa.types.is_fixed_size_list(kind):
        return pa.list_(field(kind.value_field), kind.list_size)
    if pa.types.is_large_list(kind) or pa.types.is_large_list_view(kind):
        return pa.large_list(field(kind.value_field))
    if pa.types.is_list(kind) or pa.types.is_list_view(kind):
        return pa.list_(field(kind.value_field))
    return kind


def _clock(ticks: int | None, unit: str) -> str:
    """`36:00:00`, as a spreadsheet shows a day and a half."""
    if ticks is None:
        return ""
    digits = {"s": 0, "ms": 3, "us": 6, "ns": 9}[unit]
    seconds, fraction = divmod(abs(ticks), 10**digits)
    rest = f".{fraction:0{digits}}".rstrip("0") if fraction else ""
    return f"{'-' * (ticks < 0)}{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}{rest}"
