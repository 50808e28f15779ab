"""A small file as rows of cells, each of which can be pointed to in a message; and where its header is."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from statistics import median_high
from typing import TYPE_CHECKING

from productdsl import limits
from productdsl.diagnostics import ProductError, Source, Span, error
from productdsl.files import csv_dialect
from productdsl.files.cell_values import cell_text, fold, is_number
from productdsl.files.text_encoding import line_start
from productdsl.messages import Message, say

Rows = Sequence[Sequence[object]]
MISSING = frozenset({"", "-", "–", "—", ".", "..", "...", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null"})
"""What exports write where there is no value."""


def filled(row: Sequence[object]) -> int:
    return sum(cell != "" for cell in row)


def number_columns(rows: Rows) -> list[int]:
    """The columns that hold a number in at least half of the rows that have any."""
    found = [[column for column, cell in enumerate(row) if is_number(cell)] for row in rows]
    counts = Counter(column for columns in found for column in columns)
    return sorted(column for column, count in counts.items() if 2 * count >= sum(map(bool, found)))


def first_data_row(rows: Rows) -> int | None:
    """The first row with a number where most rows have their first one.

    Only that column is asked, so that a header like `age,0,1,2` is not data and a row with a
    mistyped cell is not a header.
    """
    key = next(iter(number_columns(rows)), 0)
    starts = [index for index, row in enumerate(rows) if _is_data(row, key)]
    for index in starts[:-1]:
        # A title may be just a year. Then a fuller row of names follows it.
        below = rows[index + 1]
        if index + 1 in starts or any(map(is_number, below)) or filled(below) <= filled(rows[index]):
            return index
    return starts[-1] if starts else None


def _is_data(row: Sequence[object], key: int) -> bool:
    first = row[key] if key < len(row) else ""
    if is_number(first):
        return True
    numbers = [cell_text(cell) for cell in row if is_number(cell)]
    could_be_names = all(map(str.isdigit, numbers)) and len(set(numbers)) == len(numbers)
    if first in MISSING:
        return not could_be_names or all(cell in MISSING for cell in row)
    # `<1` or `4O` beside a rate is a faulty row, and `Interest,0.05` is a title.
    return not could_be_names and any(map(str.isdigit, cell_text(first)[:2]))


def header_row(rows: Rows, wanted: Collection[str]) -> int | None:
    """The row that names a list's columns: above the records, with the most wanted names, then fullest."""
    if not rows:
        return None
    names = {fold(name) for name in wanted}
    numeric = number_columns(rows)
    records = [
        index
        for index, row in enumerate(rows)
        if numeric and all(column < len(row) and is_number(row[column]) for column in numeric)
    ]
    usual = median_high([filled(rows[index]) for index in records or range(len(rows))])
    full = [index for index in records if filled(rows[index]) >= usual]
    # One row of numbers may be a title such as `Valuation,2024`; two running are records.
    end = next((index for index in full if index + 1 in full), full[-1] if full else len(rows))

    def merit(index: int) -> tuple[int, int, int]:
        row = rows[index]
        matches = len(names & {fold(cell_text(cell)) for cell in row})
        words = sum(cell != "" and not is_number(cell) for cell in row)
        return matches if 2 * filled(row) > usual else 0, min(words, usual), -index

    return max((index for index in range(end) if index not in records), key=merit, default=None)


def no_header(file: str, has_rows: bool, wanted: Collection[str]) -> ProductError:
    if not has_rows:
        return error(Message("files.empty", file=file))
    help = Message("files.add_header_such_as", wanted=list(wanted)[:5])
    return error(Message("files.no_header", file=file), help=help if wanted else Message("files.add_header"))


if TYPE_CHECKING:
    from productdsl.files.excel import Cell


@dataclass(frozen=True)
class Grid:
    name: str
    rows: "Sequence[Sequence[Cell]]"
    """Only the rows that hold something. Text has no outer blanks."""
    lines: Sequence[int]
    """Each row's line or row number, from 1."""
    source: Source | None = None
    delimiter: str = ""
    sheet: str | None = None

    def cell(self, row: int, column: int) -> "Cell":
        cells = self.rows[row]
        return cells[column] if column < len(cells) else ""

    @property
    def description(self) -> str:
        if self.source is None:
            return say("files.read_as.sheet", sheet=self.sheet)
        return say(f"files.read_as.{csv_dialect.NAMES[self.delimiter]}")

    def line_name(self, row: int) -> str:
        return say("files.line.name" if self.source else "files.row.name", line=self.lines[row])

    def error(self, row: int, column: int, message: Message, help: Message | None = None) -> ProductError:
        if self.source is not None:
            return error(message, self._span(self.source, row, column), help)
        from productdsl.files.excel import cell_name

        cell = cell_name(self.lines[row] - 1, column)
        cause = Message("files.in_cell", file=self.name, sheet=self.sheet, cell=cell, cause=message)
        return error(cause, help=help)

    def _span(self, source: Source, row: int, column: int) -> Span:
        text = source.text
        start = end = line_start(text, self.lines[row])
        for index, cell in enumerate(self.rows[row][: column + 1]):
            if index and self.delimiter != csv_dialect.ALIGNED:
                end = max(end, text.find(self.delimiter, end) + 1)
            written = str(cell).replace('"', '""')
            start = max(end, text.find(written, end, end + len(written) + 200))
            end = start + len(written)
        return Span(source, start, end) if column < len(self.rows[row]) else Span(source, end, end)


def text_grid(text: str, name: str) -> Grid:
    lines = text.split("\n")
    delimiter = csv_dialect.find_delimiter(lines)
    separators = len(text.split()) if delimiter == csv_dialect.ALIGNED else text.count(delimiter)
    if len(lines) + separators > limits.TABLE_CELLS:
        raise _too_large(name)
    rows = [row for row in csv_dialect.split_rows(lines, delimiter) if any(row.cells)]
    cells, numbers = [row.cells for row in rows], [row.line + 1 for row in rows]
    grid = _checked(Grid(name, cells, numbers, Source(name, text), delimiter))
    for index, row in enumerate(rows):
        if row.unclosed:
            column = next((at for at, cell in enumerate(row.cells) if '"' in cell), 0)
            raise grid.error(index, column, Message("files.open_quotation"))
    return grid


def sheet_grid(data: bytes, name: str, asked: Sequence[str]) -> Grid:
    from productdsl.files.excel import read_sheet

    sheet = read_sheet(data, name, asked, limits.TABLE_CELLS, lambda sheet: f'"{sheet}"')
    rows = [[cell.strip() if isinstance(cell, str) else cell for cell in row] for row in sheet.rows]
    lines = [line for line, row in enumerate(rows, 1) if row.count("") < len(row)]
    return _checked(Grid(name, [rows[line - 1] for line in lines], lines, sheet=sheet.name))


def _checked(grid: Grid) -> Grid:
    if not grid.rows:
        raise error(Message("files.empty", file=grid.name))
    width = max(map(len, grid.rows))
    if width > limits.COLUMNS:
        raise error(Message("files.table_too_wide", file=grid.name, limit=limits.COLUMNS))
    if width * len(grid.rows) > limits.TABLE_CELLS:
        raise _too_large(grid.name)
    return grid


def _too_large(name: str) -> ProductError:
    return error(Message("files.table_too_large", name=name, limit=limits.TABLE_CELLS))
