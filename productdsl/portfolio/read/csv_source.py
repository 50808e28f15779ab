"""Reads the records of a CSV file, a block at a time."""

from collections import Counter
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from productdsl import limits
from productdsl.diagnostics import error
from productdsl.files import csv_dialect
from productdsl.files.cell_values import row_text
from productdsl.files.small_table import header_row, no_header
from productdsl.files.text_encoding import text_blocks
from productdsl.messages import Message, say
from productdsl.portfolio.read.arrow_columns import from_mask, from_texts, trimmed
from productdsl.portfolio.read.record_batch import (
    Batch,
    Lines,
    Misfit,
    Notes,
    Pattern,
    Reader,
    RowFilter,
    column_names,
)

_SAMPLE = 2_000


def text_reader(path: Path, wanted: Collection[str]) -> Reader:
    file = _TextFile(path, wanted)
    return Reader(file.headers, "line", file.batches, file.delimiter)


class _TextFile:
    def __init__(self, path: Path, wanted: Collection[str]) -> None:
        self.path = path
        lines: list[str] = []
        for block, _ in text_blocks(path):
            lines += block.split("\n", _SAMPLE - len(lines))[:-1]
            if len(lines) >= _SAMPLE:
                break
        self.delimiter = csv_dialect.find_delimiter(lines)
        rows = (row for row in csv_dialect.split_rows(lines, self.delimiter) if any(row.cells))
        sample = list(islice(rows, csv_dialect.SAMPLE_LINES))
        if any(len(row.cells) > limits.COLUMNS for row in sample):
            raise error(Message("files.too_wide", path=path, limit=limits.COLUMNS))
        index = header_row([row.cells for row in sample], wanted)
        if index is None:
            raise no_header(str(path), bool(sample), wanted)
        self.titles, header, below = sample[:index], sample[index], [row.cells for row in sample[index + 1 :]]
        self.skipped = header.line + header.height
        names = header.cells[: max(column for column, cell in enumerate(header.cells) if cell) + 1]
        self.headers = column_names(names, wanted, f"{path}:{header.line + 1}")
        self.pattern = Pattern([row.cells for row in self.titles], names, below)
        # Some programs end every line with separators, and then a line has more cells than names.
        padded = Counter(len(row) for row in below if len(row) >= len(names) and not any(row[len(names) :]))
        self.width = max(padded, key=lambda width: (padded[width], -width), default=len(names))

    def batches(self, notes: Notes) -> Iterator[Batch]:
        for row in self.titles:
            notes.add(row.line + 1, say("files.skipped.first_title", text=row_text(row.cells)))
        row_filter = RowFilter(self.pattern, notes)
        line, to_skip, held = self.skipped + 1, self.skipped, ""
        for block, progress in text_blocks(self.path, notes.insist):
            if to_skip:
                *above, block = block.split("\n", to_skip)
                to_skip -= len(above)
            block, held = held + block, ""
            count = block.count("\n")
            misfits: list[Misfit] = []
            if not count:
                continue
            if (columns := self._parse_regular(block, count)) is not None:
                lines = np.arange(line, line + count, dtype=np.int64)
            else:
                columns, lines, held = self._parse_irregular(block, line, progress < 1, misfits, notes)
            line += count - held.count("\n")
            keep, rejected = row_filter.records_among(columns, lines, misfits)
            if not keep.all():
                columns, lines = [column.filter(from_mask(keep)) for column in columns], lines[keep]
            yield Batch(columns, lines, progress, rejected)
        row_filter.finish()

    def _parse_regular(self, block: str, count: int) -> list[pa.Array] | None:
        """Arrow's parser, for a block in which each line is one whole row."""
        if self.delimiter == csv_dialect.ALIGNED or ('"' in block and f'{self.delimiter} "' in block):
            return None
        names = [str(column) for column in range(self.width)]
        # A quotation left open would swallow the added empty line, and so show in the count.
        data = block.encode() + b"\n"
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                pyarrow.csv.ParseOptions(
                    delimiter=self.delimiter, newlines_in_values=True, ignore_empty_lines=False
                ),
                pyarrow.csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != count + 1:
            return None
        columns = [trimmed(column.combine_chunks()[:count]) for column in table.columns]
        padding = columns[len(self.headers) :]
        if any(pc.max(pc.binary_length(column)).as_py() for column in padding):
            return None
        return columns[: len(self.headers)]

    def _parse_irregular(
        self, block: str, first: int, more: bool, misfits: list[Misfit], notes: Notes
    ) -> tuple[list[pa.Array], Lines, str]:
        """Row by row. Also gives back the lines of a quotation that the next block may close."""
        texts, named = block.split("\n")[:-1], len(self.headers)
        rows, lines, held = [], [], ""
        for row in csv_dialect.split_rows(texts, self.delimiter):
            cells, line = row.cells, first + row.line
            if row.unclosed and more and len(texts) - row.line < csv_dialect.QUOTED_LINES:
                held = "".join(text + "\n" for text in texts[row.line :])
                break
            if row.height > 1:
                notes.add(line, say("files.cell_runs_on", line=line + row.height - 1))
            if row.unclosed:
                misfits.append(Misfit(line, cells, Message("files.row_open_quotation")))
            elif not any(cells):
                notes.empty_rows += 1
            elif (
                len(cells) < named
                or any(cells[named:])
                or (len(cells) > self.width and self.delimiter == ",")
            ):
                has_comma = len(cells) > named and self.delimiter == ","
                cause = Message(
                    "files.stray_comma" if has_comma else "files.cell_count", count=len(cells), header=named
                )
                misfits.append(Misfit(line, cells, cause))
            else:
                rows.append(cells)
                lines.append(line)
        columns = [from_texts([row[column] for row in rows]) for column in range(named)]
        return columns, np.array(lines, dtype=np.int64), held
