"""Turns a policy file into batches for the engine, and keeps each row's cells and line beside it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from productdsl.diagnostics import Diagnostic
from productdsl.engine.numerics.arrays import Value, Whole
from productdsl.files.cell_values import Mark
from productdsl.language.builtins import Type
from productdsl.messages import Message
from productdsl.portfolio.book import Book
from productdsl.portfolio.column_mapping import UnknownTexts
from productdsl.portfolio.job import Valued
from productdsl.portfolio.read.arrow_columns import (
    as_codes,
    as_mask,
    as_text,
    characters,
    from_mask,
    from_numbers,
    written,
)
from productdsl.portfolio.read.records import Chunk, Records
from productdsl.portfolio.rejections import Rejection
from productdsl.portfolio.routing import Routed, route
from productdsl.portfolio.rows import Column, Rows, text_column

FIRST_ROWS, MOST_ROWS, COSTLY_ROWS = 2**12, 2**17, 2**10
MOST_TOGETHER = 3


@dataclass
class Batch:
    routed: Routed
    cells: pa.RecordBatch
    numbers: dict[str, Value]
    """The columns that were read as such, by header."""
    lines: Whole
    unread: dict[int, Message]
    """By line: why each that is no row is not."""
    decimal: Mark | None
    progress: float

    def part(self, start: int, end: int, progress: float) -> "Batch":
        """With the unread lines that come before its last row, and after the row before its first."""
        above = self.lines[start - 1] if start else 0
        last = self.lines[end - 1] if end < len(self.lines) else np.inf
        unread = {line: cause for line, cause in self.unread.items() if above < line <= last}
        rows = slice(start, end)
        numbers = {header: each[rows] for header, each in self.numbers.items()}
        return Batch(
            self.routed.part(start, end),
            self.cells[rows],
            numbers,
            self.lines[rows],
            unread,
            self.decimal,
            progress,
        )

    def own_columns(self, rows: Whole | None, decimal: Mark | None) -> list[pa.Array]:
        """Text that was read as a number becomes that number. For text with a `decimal` mark, plain figures stay."""
        columns = []
        for header, column in zip(self.cells.schema.names, self.cells.columns, strict=True):
            if header in self.numbers and (texts := as_text(column)) is not None:
                values = from_numbers(self.numbers[header])
                column = _plain(texts, values, self.decimal or "point", decimal) if decimal else values
            columns.append(column if rows is None else column.take(from_numbers(rows)))
        return columns


def _plain(texts: pa.Array, values: pa.Array, read_with: Mark, mark: Mark) -> pa.Array:
    marks = "0123456789." if read_with == mark == "point" else "0123456789"
    if not characters(texts).translate(None, marks.encode()):
        return texts
    is_kept = as_mask(pc.match_substring_regex(written(texts), f"^[{marks}]+$")) | as_mask(values.is_null())
    return pc.if_else(from_mask(is_kept), texts, written(values, mark))


class _ChunkCells:
    def __init__(self, chunk: Chunk) -> None:
        self.size, self._chunk = len(chunk), chunk

    def read(self, header: str, kind: Type) -> Column:
        chunk = self._chunk
        if kind == "text":
            coded = written(chunk.cells.column(header)).dictionary_encode()
            return text_column(coded.dictionary.to_pylist(), as_codes(coded).astype(np.int64))
        values, bad = (chunk.dates if kind == "date" else chunk.numbers)(header)
        lines: dict[Message, list[int]] = {}
        for line, cause in bad:
            lines.setdefault(cause, []).append(line)
        return Column(
            values, None, [(np.searchsorted(chunk.lines, each), cause) for cause, each in lines.items()]
        )


class PolicyFile:
    def __init__(self, records: Records, book: Book) -> None:
        self.records, self.book = records, book
        records.expect_numbers(book.number_headers)

    def batches(
        self, unknown_texts: list[UnknownTexts] | None = None, whole: bool = False
    ) -> Iterator[Batch]:
        """Unless `whole`, they start small and grow, so that a short file also shows progress and uses every core.

        The cuts do not depend on the number of workers, so neither does any digit of a result.
        """
        costly = not whole and any(job.is_costly for job in self.book.jobs)
        rows, done = COSTLY_ROWS if costly else FIRST_ROWS, 0.0
        # Each product has only its share of a batch, and a small one does not repay its setting up.
        for chunk in self.records.chunks(min(len(self.book.routes), MOST_TOGETHER)):
            batch, start, size = self._batch(chunk, unknown_texts), 0, len(chunk)
            while size - start > rows:
                yield batch.part(start, start + rows, done + (batch.progress - done) * (start + rows) / size)
                start, rows = start + rows, rows if costly else min(2 * rows, MOST_ROWS)
            yield batch.part(start, size, batch.progress) if start else batch
            done = batch.progress

    def _batch(self, chunk: Chunk, unknown_texts: list[UnknownTexts] | None) -> Batch:
        rows = Rows(_ChunkCells(chunk))
        routed = route(self.book, rows, lambda row: self.records.place(chunk.lines[row]), unknown_texts)
        numbers = {header: rows.column(header, "number").values for header in self.book.number_headers}
        return Batch(
            routed,
            chunk.cells,
            numbers,
            chunk.lines,
            dict(chunk.rejected),
            self.records.decimal,
            chunk.progress,
        )

    def rejections(
        self, batch: Batch, valued: list[Valued], most: int | None
    ) -> list[tuple[int, str, Rejection]]:
        """The first `most`, each with its line and its identifier's cell."""
        header, causes = self.book.identifier, batch.routed.causes(valued, most)
        names = [""] * len(causes)
        if header and causes:
            places = from_numbers(np.array([row for row, _ in causes], np.int64))
            names = written(batch.cells.column(header).take(places)).to_pylist()
        found = {line: ("", Diagnostic(cause)) for line, cause in sorted(batch.unread.items())[:most]}
        found |= {
            int(batch.lines[row]): (name, cause) for (row, cause), name in zip(causes, names, strict=True)
        }
        return [
            (line, name, Rejection(self.records.place(line), name and f"{header} {name}", cause))
            for line, (name, cause) in sorted(found.items())[:most]
        ]
