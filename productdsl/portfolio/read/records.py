"""Reads a list of policies from CSV, Excel or Parquet, in chunks, and loses no row unseen.

    records = open_records(path, wanted=["age", "term"])
    header = records.find("age")                 # "Age", or None
    for chunk in records:
        ages, bad = chunk.numbers(header)        # NaN in each bad row
        for row in chunk.rejected + bad:
            print(records.place(row.line), row.cause)
    print(records.notes)                         # titles, totals and footnotes that were skipped

Each line of a file ends up in a chunk's rows, in a chunk's `rejected`, or in `notes`.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from functools import cached_property, partial
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from productdsl.diagnostics import Diagnostic, error, warning
from productdsl.files import cell_values
from productdsl.files.cell_dates import DateOrder, why_no_date, why_no_number
from productdsl.files.cell_values import fold
from productdsl.files.formats import is_parquet, is_workbook
from productdsl.files.text_encoding import reading, require_file
from productdsl.messages import Message, say
from productdsl.portfolio.read.arrow_columns import (
    as_floats,
    as_mask,
    as_text,
    from_mask,
    has_marks,
    mark_evidence,
    parse_column,
    trimmed,
    written,
)
from productdsl.portfolio.read.date_columns import DateColumns
from productdsl.portfolio.read.record_batch import BadRow, Batch, Notes, Reader, joined

SAMPLE_ROWS = 200
_DECIMAL_HELP = Message("files.give_decimal")


def open_records(
    path: Path,
    wanted: Collection[str] = (),
    *,
    sheet: str | None = None,
    decimal: cell_values.Mark | None = None,
    dates: DateOrder | None = None,
    within: Path | None = None,
) -> "Records":
    """`wanted` are names that the header may have. Their columns also show the decimal mark.

    A folder holds Parquet parts. One part of the folder `within` has the columns, types and lines that it has there.
    """
    with reading(path):
        start, in_parts = b"", within is not None or path.is_dir()
        if not in_parts:
            require_file(path)
            with path.open("rb") as file:
                start = file.read(4)
    if is_workbook(start):
        from productdsl.portfolio.read.excel_source import sheet_reader

        reader = sheet_reader(path, wanted, sheet)
    elif sheet is not None:
        raise error(Message("files.not_a_workbook", path=path, sheet=sheet))
    elif in_parts or is_parquet(start):
        from productdsl.portfolio.read.parquet_source import parquet_reader

        reader = parquet_reader(path, wanted, within)
    else:
        from productdsl.portfolio.read.csv_source import text_reader

        reader = text_reader(path, wanted)
    return Records(path, reader, wanted, decimal, dates, parquet_reader(within, wanted) if within else reader)


class Records:
    """Iterate for the chunks. Each iteration reads the file from its start."""

    def __init__(
        self,
        path: Path,
        reader: Reader,
        wanted: Collection[str],
        decimal: cell_values.Mark | None,
        dates: DateOrder | None,
        whole: Reader,
    ) -> None:
        """`whole` shows the decimal mark and the order of dates, which all the parts of a folder share."""
        self.path, self._whole = path, whole
        self._dates = DateColumns(dates, lambda: (batch.columns for batch in whole.batches(Notes(""))))
        self.headers = reader.headers
        self.decimal = decimal
        """None until a number has depended on it."""
        self.warnings: dict[str, Diagnostic] = {}
        """By header, for each column whose figures rest on another column's decimal mark."""
        self._settled = set(self.headers if decimal else ())
        """The columns whose mark was given, or shown by their own cells."""
        self._reader = reader
        self._wanted = {header for name in wanted if (header := self.find(name))}
        self._notes = Notes(reader.unit)

    def __iter__(self) -> Iterator["Chunk"]:
        return self.chunks()

    def chunks(self, together: int = 1) -> Iterator["Chunk"]:
        """Each is made of so many of the reader's own."""
        self._notes = Notes(self._reader.unit)
        batches = self._reader.batches(self._notes)
        while some := list(islice(batches, together)):
            yield Chunk(self, joined(some))

    @property
    def notes(self) -> list[str]:
        """What was skipped. It is complete once the last chunk has been read."""
        return [*self._reader.notes, *self._notes.sentences()]

    def find(self, name: str) -> str | None:
        """The header that is `name`, or is but for case, accents, spaces and punctuation."""
        if name in self.headers:
            return name
        matches = [header for header in self.headers if fold(header) == fold(name) != ""]
        if len(matches) > 1:
            cause = Message(
                "files.several_headers_match", name=name, first=matches[0], second=matches[1], path=self.path
            )
            raise error(cause)
        return matches[0] if matches else None

    @cached_property
    def _first_cells(self) -> list[pa.Array]:
        batch = next(
            (each for each in self._reader.batches(Notes(self._reader.unit)) if len(each.lines)), None
        )
        return [each[:SAMPLE_ROWS] for each in batch.columns] if batch else []

    def sample(self, header: str) -> list[str]:
        """The first cells of a column, as text."""
        cells = self._first_cells and written(self._first_cells[self.headers.index(header)]).to_pylist()
        return [each.strip() for each in cells]

    def expect_numbers(self, headers: Collection[str]) -> None:
        """Says which columns show the decimal mark, once the caller knows what each one is for."""
        self._wanted = set(headers)

    def place(self, line: int) -> str:
        if self._reader.place:
            return self._reader.place(line)
        return (
            f"{self.path}:{line}"
            if self._reader.unit == "line"
            else say("files.place_in_sheet", path=self.path, line=line)
        )

    def _mark_for(self, header: str, texts: pa.Array, lines: NDArray[np.int64]) -> cell_values.Mark:
        if header not in self._settled and has_marks(texts):
            shown, ambiguous = mark_evidence(texts)
            if self.decimal is None and (shown or ambiguous.any()):
                self.decimal = self._find_mark(header)
            if self.decimal is None and ambiguous.any():
                row = int(ambiguous.argmax())
                raise error(
                    _in_column(self.place(lines[row]), header, cell_values.ambiguity(texts[row].as_py())),
                    help=_DECIMAL_HELP,
                )
            if self.decimal in shown:
                self._settled.add(header)
            elif self.decimal and ambiguous.any():
                self._doubt(header, texts.filter(from_mask(ambiguous)), lines[ambiguous], self.decimal)
        return self.decimal or "point"

    def _doubt(self, header: str, texts: pa.Array, lines: NDArray[np.int64], mark: cell_values.Mark) -> None:
        """`texts` are like `1.500`. Files are pasted together, so another column's mark may not be theirs."""
        decimals = as_mask(pc.match_substring(texts, cell_values.SYMBOL[mark]))
        if not decimals.any() and cell_values.USUAL_MARK.get(self._reader.delimiter, mark) == mark:
            return  # Thousands, by the file's own convention.
        if header not in self.warnings and self._shows(header, mark):
            self._settled.add(header)
            return
        money = as_mask(pc.match_substring_regex(texts, cell_values.CURRENCY))
        row = int((decimals.astype(int) + (decimals & money)).argmax())
        text, delimiter = texts[row].as_py(), self._reader.delimiter
        message = _in_column(self.place(lines[row]), header, cell_values.borrowed(text, mark))
        if reason := cell_values.against_decimals(text, header, mark, delimiter):
            cause = Message("files.but", doubt=message, reason=reason)
            raise error(cause, help=(Message("files.confirm_mark", mark=mark)))
        self.warnings.setdefault(
            header, warning("number-format", message, help=(Message("files.may_confirm_mark", mark=mark)))
        )

    def _shows(self, header: str, mark: cell_values.Mark) -> bool:
        index = self.headers.index(header)
        columns = (_written_cells(batch, index) for batch in self._whole.batches(Notes("")))
        return any(texts is not None and mark in mark_evidence(texts)[0] for texts in columns)

    def _find_mark(self, header: str) -> cell_values.Mark | None:
        """The mark that most cells show, in the first batch from the file's start where any does."""
        # A column that nobody reads as numbers may hold codes like `1.2`, so it needs the separator's support.
        usual = cell_values.USUAL_MARK.get(self._reader.delimiter)
        fallback = None
        for batch in self._whole.batches(Notes("")):
            shown: Counter[cell_values.Mark] = Counter()
            for index, name in enumerate(self.headers):
                is_read = name == header or name in self._wanted
                texts = _written_cells(batch, index)
                if texts is None or not (is_read or (usual and not fallback)) or not has_marks(texts):
                    continue
                evidence, _ = mark_evidence(texts)
                if is_read:
                    shown += evidence
                elif list(evidence) == [usual]:
                    fallback = next(iter(evidence))
            if shown:
                return shown.most_common(1)[0][0]
        return fallback


class Chunk:
    def __init__(self, records: Records, batch: Batch) -> None:
        self.cells = pa.RecordBatch.from_arrays(batch.columns, names=list(records.headers))
        """As written: text from a CSV file, less outer blanks; their own types from Excel and Parquet."""
        self.lines = batch.lines
        """Each row's line or row number in the file."""
        self.rejected = batch.rejected
        """Lines in this stretch of the file that could not be made rows, and so are not in `cells`."""
        self.progress = batch.progress
        """The share of the file read so far."""
        self._records = records
        self._batch = batch

    def __len__(self) -> int:
        return len(self.lines)

    def numbers(self, header: str) -> tuple[NDArray[np.float64], list[BadRow]]:
        """A column as finite numbers, with NaN and a BadRow for each cell that is blank or is not one.

        Raises only if a cell like `1.234` needs a decimal mark that nothing in the file shows.
        """
        index = self._records.headers.index(header)
        column, texts = self._batch.columns[index], _written_cells(self._batch, index)
        mark = "point" if texts is None else self._records._mark_for(header, texts, self.lines)
        values = _stored_values(column) if texts is None else parse_column(texts, mark)
        if (stored := self._batch.stored_numbers.get(index)) is not None:
            values = np.where(np.isnan(values), as_floats(stored), values)
        bad = ~np.isfinite(values)
        if not bad.any():
            return values, []
        values[bad] = np.nan
        return values, self._bad_rows(column, bad, lambda cell: why_no_number(f"`{header}`", cell, mark))

    def dates(self, header: str) -> tuple[NDArray[np.float64], list[BadRow]]:
        """The same for dates, as days since 1970. Raises only if the file has no one order of day and month."""
        records, column = self._records, self.cells.column(header)
        days = records._dates.days(
            column,
            lambda row: Message("files.of_column", place=records.place(self.lines[row]), header=header),
        )
        why = partial(why_no_date, f"`{header}`", order=records._dates.order)
        return days, self._bad_rows(column, np.isnan(days), why)

    def _bad_rows(
        self, column: pa.Array, bad: NDArray[np.bool_], why: Callable[[str], Message]
    ) -> list[BadRow]:
        cells = _shown(column.filter(from_mask(bad)))
        causes = {cell: why(cell) for cell in set(cells)}
        return [
            BadRow(line, causes[cell]) for line, cell in zip(self.lines[bad].tolist(), cells, strict=True)
        ]


def _in_column(place: str, header: str, cause: Message) -> Message:
    return Message("files.in_column", place=place, header=header, cause=cause)


def _written_cells(batch: Batch, index: int) -> pa.Array | None:
    """The cells of a column that were saved as text, with null for a sheet's true numbers."""
    texts = as_text(batch.columns[index])
    if texts is not None and index in batch.stored_numbers:
        return pc.if_else(batch.stored_numbers[index].is_null(), texts, pa.nulls(len(texts), pa.string()))
    return None if texts is None else trimmed(texts)


def _stored_values(column: pa.Array) -> NDArray[np.float64]:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_decimal(column.type) or column.type == pa.float32():
        # By way of their digits, so that 0.05 stays 0.05.
        return as_floats(column.cast(pa.string()))
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return as_floats(column)
    return np.full(len(column), np.nan)


def _shown(column: pa.Array) -> list[str]:
    try:
        return [(cell or "").strip() for cell in column.cast(pa.string()).to_pylist()]
    except pa.ArrowException:
        return [str(column.type)] * len(column)
