"""The files that a run writes. Either all of them appear, whole, or none does."""

import os
import shutil
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from productdsl.diagnostics import error
from productdsl.files import cell_values
from productdsl.files.csv_dialect import STYLES, Style
from productdsl.files.whole_writes import WholeFiles
from productdsl.messages import Message, say
from productdsl.portfolio.read.arrow_columns import (
    as_mask,
    characters,
    decoded,
    from_mask,
    from_numbers,
    from_texts,
    written,
)

_EMPTY, _QUOTE, _APOSTROPHE, _NEWLINE = from_texts(["", '"', "'", "\n"])
_FORMULA = r"^\s*[-+=@].|^[\t\r]"
_NEEDS_QUOTES = '[,;\t"\r\n]'
"""Semicolons and tabs too, since a spreadsheet may be set to split at them."""
_COMMA_FIGURE = "^-?[0-9]*,[0-9]*(?:[eE][-+]?[0-9]+)?$"


class CsvOutput:
    def __init__(self, path: Path, exact_headers: Collection[str], style: Style = STYLES["comma"]) -> None:
        self._path, self._exact_headers, self._style = path, exact_headers, style
        self.decimal = style.decimal
        """The mark that numbers get. Text is written as it comes."""
        self._started = False
        self._guarded = 0

    def prepare(self, rows: pa.RecordBatch) -> tuple[list[str], bytes, int]:
        cells, guarded = [], 0
        for column in map(decoded, rows.columns):
            texts = written(column, self.decimal)
            if not pa.types.is_primitive(column.type):
                texts, count = _guarded(texts)
                texts, guarded = self._quoted(texts), guarded + count
            cells.append(texts)
        cells[-1] = _joined(cells[-1], _NEWLINE)
        lines = pc.binary_join_element_wise(*cells, *from_texts([self._style.delimiter]))
        return rows.schema.names, characters(lines), guarded

    def add(self, prepared: tuple[list[str], bytes, int]) -> None:
        headers, lines, guarded = prepared
        with self._path.open("ab") as file:
            if not self._started:
                safe = _guarded(from_texts(headers))[0].to_pylist()
                chosen = [a if a in self._exact_headers else b for a, b in zip(headers, safe, strict=True)]
                header = self._style.delimiter.join(self._quoted(from_texts(chosen)).to_pylist())
                file.write(f"{self._style.file_start}{header}\n".encode())
            file.write(lines)
        self._started, self._guarded = True, self._guarded + guarded

    def finish(self) -> list[str]:
        note = say("portfolio.guarded_cells", count=self._guarded)
        return [note] if self._guarded else []

    def _quoted(self, texts: pa.Array) -> pa.Array:
        if not _holds_any(texts, _NEEDS_QUOTES[1:-1].encode()):
            return texts
        needs = pc.match_substring_regex(texts, _NEEDS_QUOTES)
        if self.decimal == "comma":
            needs = pc.and_not(needs, pc.match_substring_regex(texts, _COMMA_FIGURE))
        return pc.if_else(needs, _joined(_QUOTE, pc.replace_substring(texts, '"', '""'), _QUOTE), texts)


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
    for mark in cell_values.MARKS if risky.any() else ():
        risky &= ~as_mask(pc.match_substring_regex(texts, cell_values.pattern(mark)))
    if not risky.any():
        return texts, 0
    return pc.if_else(from_mask(risky), _joined(_APOSTROPHE, texts), texts), int(risky.sum())


STANDARD_OUTPUT = Path("-")
Progress = Callable[[str, float], None]
"""Told what is being done, and what share of it is over."""


class Output(Protocol):
    def prepare(self, rows: pa.RecordBatch) -> Any:
        """The part of the work that any thread may do, in any order."""

    def add(self, prepared: Any, /) -> None: ...

    def finish(self) -> list[str]:
        """Gives any notes for the user."""


class ParquetOutput:
    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._path, self._stack = path, stack
        self._writer: Any = None

    def prepare(self, rows: pa.RecordBatch) -> pa.RecordBatch:
        return rows

    def add(self, rows: pa.RecordBatch) -> None:
        from pyarrow.parquet import ParquetWriter

        if self._writer is None:
            repeating = [each.name for each in rows.schema if not pa.types.is_floating(each.type)]
            writer = ParquetWriter(str(self._path), rows.schema, use_dictionary=repeating)
            self._writer = self._stack.enter_context(writer)
        self._writer.write_batch(rows)

    def finish(self) -> list[str]:
        self._writer.close()
        return []


class Outputs(ExitStack):
    """Open each before the work starts, so that a bad path fails at once, and `finish` when all is well."""

    def __init__(self, inputs: Iterable[Path], progress: Progress, csv_style: str = "comma") -> None:
        super().__init__()
        self._style = STYLES[csv_style]
        self._taken = {os.path.realpath(path): "portfolio.output_is_input" for path in inputs}
        self._files = self.enter_context(WholeFiles())
        self._progress = progress
        self._outputs: dict[Path, Output] = {}
        self._piped: Path | None = None

    def open(self, path: Path, exact_headers: Collection[str] = ()) -> Output:
        """`exact_headers` are the caller's own words, which need no guarding."""
        self._claim(path)
        suffix, output = path.suffix.lower(), None
        if path == STANDARD_OUTPUT:
            self._piped = self._scratch() / "output.csv"
            output = CsvOutput(self._piped, exact_headers, self._style._replace(file_start=""))
        elif suffix == ".csv":
            output = CsvOutput(self._files.draft(path), exact_headers, self._style)
        elif suffix not in (".xlsx", ".parquet"):
            raise error(Message("portfolio.output_format", path=path))
        self._outputs[path] = output or self._binary(path, self._files.draft(path))
        return self._outputs[path]

    def draft(self, path: Path) -> Path:
        """Where to write a file that is no table."""
        self._claim(path)
        return self._files.draft(path)

    def _claim(self, path: Path) -> None:
        if use := self._taken.get(os.path.realpath(path)):
            raise error(Message(use, path=path), help=Message("portfolio.another_name"))
        self._taken[os.path.realpath(path)] = "portfolio.output_twice"

    def _binary(self, path: Path, temporary: Path) -> Output:
        if path.suffix.lower() == ".parquet":
            return ParquetOutput(temporary, self)
        from productdsl.portfolio.write_excel import SheetOutput

        return SheetOutput(temporary, str(path), self._scratch(), self._progress)

    def _scratch(self) -> Path:
        return Path(self.enter_context(TemporaryDirectory(prefix="productdsl-", ignore_cleanup_errors=True)))

    def finish(self) -> list[str]:
        notes = [note for output in self._outputs.values() for note in output.finish()]
        if self._piped:
            with self._piped.open("rb") as file:
                shutil.copyfileobj(file, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        return notes


def add_columns(output: Output, columns: Mapping[str, Any]) -> None:
    """Each column is a NumPy array of numbers or of days, or a sequence of texts."""
    arrays = [
        from_numbers(each) if isinstance(each, np.ndarray) and each.dtype != object else from_texts(each)
        for each in columns.values()
    ]
    output.add(output.prepare(pa.RecordBatch.from_arrays(arrays, names=list(columns))))
