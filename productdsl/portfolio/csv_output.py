"""Writes rows as CSV, with commas and decimal points, a whole column at a time."""

from collections.abc import Collection
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from productdsl.files import numbers
from productdsl.files.arrays import as_mask, characters, from_mask, from_texts
from productdsl.files.number_columns import as_text
from productdsl.messages import say

_EMPTY, _COMMA, _QUOTE, _APOSTROPHE, _NEWLINE = from_texts(["", ",", '"', "'", "\n"])
_FORMULA = r"^\s*[-+=@].|^[\t\r]"
_NEEDS_QUOTES = '[,;\t"\r\n]'
"""Semicolons and tabs too, since a spreadsheet may be set to split at them."""


class CsvOutput:
    def __init__(self, path: Path, exact_headers: Collection[str]) -> None:
        self._path, self._exact_headers = path, exact_headers
        self._started = False
        self._guarded = 0

    def prepare(self, rows: pa.RecordBatch) -> tuple[list[str], bytes, int]:
        cells, guarded = [], 0
        for column in rows.columns:
            texts = as_text(column)
            if texts is not None or not pa.types.is_primitive(column.type):
                texts, count = _guarded(written(column))
                guarded += count
            cells.append(written(column) if texts is None else _quoted(texts))
        cells[-1] = _joined(cells[-1], _NEWLINE)
        return rows.schema.names, characters(pc.binary_join_element_wise(*cells, _COMMA)), guarded

    def add(self, prepared: tuple[list[str], bytes, int]) -> None:
        headers, lines, guarded = prepared
        with self._path.open("ab") as file:
            if not self._started:
                safe = _guarded(from_texts(headers))[0].to_pylist()
                chosen = [a if a in self._exact_headers else b for a, b in zip(headers, safe, strict=True)]
                file.write((",".join(_quoted(from_texts(chosen)).to_pylist()) + "\n").encode())
            file.write(lines)
        self._started, self._guarded = True, self._guarded + guarded

    def finish(self) -> list[str]:
        note = say("portfolio.guarded_cells", count=self._guarded)
        return [note] if self._guarded else []


def written(column: pa.Array) -> pa.Array:
    """Any column as text, empty where it has no value."""
    try:
        texts = column.cast(pa.string())
    except pa.ArrowException:
        texts = from_texts(["" if cell is None else str(cell) for cell in column.to_pylist()])
    return pc.coalesce(texts, _EMPTY) if texts.null_count else texts


def _joined(*parts: pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(*parts, _EMPTY)


def _holds_any(texts: pa.Array, marks: bytes) -> bool:
    found = characters(texts)
    return any(mark in found for mark in marks)


def _guarded(texts: pa.Array) -> tuple[pa.Array, int]:
    """With an apostrophe before each text that a spreadsheet would run. A signed number is harmless."""
    if not _holds_any(texts, b"-+=@\t\r"):
        return texts, 0
    risky = as_mask(pc.match_substring_regex(texts, "(?s)" + _FORMULA))
    for mark in numbers.MARKS if risky.any() else ():
        risky &= ~as_mask(pc.match_substring_regex(texts, numbers.pattern(mark)))
    if not risky.any():
        return texts, 0
    return pc.if_else(from_mask(risky), _joined(_APOSTROPHE, texts), texts), int(risky.sum())


def _quoted(texts: pa.Array) -> pa.Array:
    if not _holds_any(texts, _NEEDS_QUOTES[1:-1].encode()):
        return texts
    quoted = _joined(_QUOTE, pc.replace_substring(texts, '"', '""'), _QUOTE)
    return pc.if_else(pc.match_substring_regex(texts, _NEEDS_QUOTES), quoted, texts)
