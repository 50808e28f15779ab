"""The number rules of `numbers.py`, applied to a whole column at once."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from productdsl.files import numbers
from productdsl.files.arrays import as_floats, as_mask, characters, from_mask


def as_text(column: pa.Array) -> pa.Array | None:
    """A column of any string type as plain strings; None if it holds something else."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if column.type == pa.string():
        return column
    return column.cast(pa.string()) if column.type in (pa.large_string(), pa.string_view()) else None


def has_marks(texts: pa.Array) -> bool:
    found = characters(texts)
    return b"." in found or b"," in found


def parse_column(texts: pa.Array, mark: numbers.Mark) -> NDArray[np.float64]:
    """NaN wherever `numbers.parse` gives None."""
    symbol = numbers.SYMBOL[mark]
    if not characters(texts).translate(None, b"0123456789-" + symbol.encode()):
        try:
            return _finite(as_floats(_with_points(texts, symbol)))
        except pa.ArrowInvalid:
            pass
    valid = _matches(texts, numbers.pattern(mark))
    if not valid.all():
        texts = texts.filter(from_mask(valid))
    found = characters(texts)
    digits = pc.utf8_trim(texts, numbers.DRESSING)
    for separator in numbers.SEPARATORS[mark]:
        if separator.encode() in found:
            digits = pc.replace_substring(digits, separator, "")
    digits = _with_points(digits, symbol)
    parsed = as_floats(digits)
    for unit, exponent in numbers.UNITS.items():
        if unit.encode() in found:
            scaled = as_mask(pc.match_substring(texts, unit))
            end = np.iinfo(np.int32).max
            parsed[scaled] = as_floats(
                pc.binary_replace_slice(digits.filter(from_mask(scaled)), end, end, exponent)
            )
    if any(sign.encode() in found for sign in "-−("):
        parsed[_matches(texts, numbers.NEGATIVE)] *= -1
    values = np.full(len(valid), np.nan)
    values[valid] = parsed
    return _finite(values)


def mark_evidence(texts: pa.Array) -> tuple[Counter[numbers.Mark], NDArray[np.bool_]]:
    """How many cells are numbers under only one mark, and which differ in value between the two."""
    point, comma = (_matches(texts, numbers.pattern(mark)) for mark in numbers.MARKS)
    shown = Counter[numbers.Mark](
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
