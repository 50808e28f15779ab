"""A small file as rows of cells, each of which can be pointed to in a message; and where its header is."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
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


def number_columns(rows: Rows, counts_as_one: Callable[[object], bool] = is_number) -> list[int]:
    """The columns that hold a number in at least half of the rows that have any."""
    found = [[column for column, cell in enumerate(row) if counts_as_one(cell)] for row in rows]
    counts = Counter(column for columns in found for column in columns)
    return sorted(column for column, count in counts.items() if 2 * count >= sum(map(bool, found)))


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
    row_numbers: Sequence[int] = ()
    """As a spreadsheet would number the rows, where a quoted line break makes that differ from `lines`."""
    cut_from: "tuple[Grid, Callable[[int, int], tuple[int, int]]] | None" = None
    """The grid that this one is a part of, and where each cell is in it."""
    is_turned: bool = False
    start: int = 0
    """The rows before this one can only be headings."""
    titles: tuple[str, ...] = ()
    """The words just above and beneath this part."""
    other_words: tuple[str, ...] = ()
    """The rest of the sheet's words, which may be about other figures."""
    how: tuple[str, ...] = ()
    """How this part was chosen, in sentences."""

    @cached_property
    def width(self) -> int:
        return max(map(len, self.rows), default=0)

    @property
    def whole(self) -> "Grid":
        return self.cut_from[0].whole if self.cut_from else self

    def place(self, row: int, column: int) -> tuple[int, int]:
        """In the whole."""
        return self.cut_from[0].place(*self.cut_from[1](row, column)) if self.cut_from else (row, column)

    def row_number(self, row: int) -> int:
        return (self.row_numbers or self.lines)[row]

    def part(self, rows: Sequence[int], columns: Sequence[int]) -> "Grid":
        cells = {row: [self.cell(row, column) for column in columns] for row in rows}
        kept = [row for row in rows if filled(cells[row])]
        return replace(
            self,
            rows=[cells[row] for row in kept],
            lines=[self.lines[row] for row in kept],
            row_numbers=(),
            cut_from=(self, lambda row, column: (kept[row], columns[column])),
        )

    def turned(self) -> "Grid":
        """With its columns as rows."""
        rows = [[self.cell(row, column) for row in range(len(self.rows))] for column in range(self.width)]
        lines = range(1, self.width + 1)
        grid = replace(
            self, rows=rows, lines=lines, cut_from=(self, lambda row, column: (column, row)), is_turned=True
        )
        return grid.part(range(self.width), range(len(self.rows)))

    def cell(self, row: int, column: int) -> "Cell":
        cells = self.rows[row]
        return cells[column] if column < len(cells) else ""

    @property
    def description(self) -> str:
        if self.source is None:
            return (
                say("files.read_as.sheet", sheet=self.sheet) if self.sheet else say("files.read_as.parquet")
            )
        return say(f"files.read_as.{csv_dialect.NAMES[self.delimiter]}")

    def line_name(self, row: int) -> str:
        if self.is_turned:
            from productdsl.files.excel import cell_name

            return say("files.column_name", letters=cell_name(0, self.lines[row] - 1)[:-1])
        return say("files.line.name" if self.source else "files.row.name", line=self.lines[row])

    def error(self, row: int, column: int, message: Message, help: Message | None = None) -> ProductError:
        if self.cut_from:
            return self.whole.error(*self.place(row, column), message, help)
        if self.source is not None:
            return error(message, self._span(self.source, row, column), help)
        from productdsl.files.excel import cell_name

        cell = cell_name(self.lines[row] - 1, column)
        cause = (
            Message("files.in_cell", file=self.name, sheet=self.sheet, cell=cell, cause=message)
            if self.sheet
            else Message("files.in_parquet_cell", file=self.name, cell=cell, cause=message)
        )
        return error(cause, help=help or message.help)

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
        raise too_large(name)
    numbered = {
        at: row for at, row in enumerate(csv_dialect.split_rows(lines, delimiter), 1) if any(row.cells)
    }
    rows = list(numbered.values())
    cells, starts = [row.cells for row in rows], [row.line + 1 for row in rows]
    grid = checked(Grid(name, cells, starts, Source(name, text), delimiter, row_numbers=list(numbered)))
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
    return checked(Grid(name, [rows[line - 1] for line in lines], lines, sheet=sheet.name))


def checked(grid: Grid) -> Grid:
    if not grid.rows:
        raise error(Message("files.empty", file=grid.name))
    if grid.width > limits.COLUMNS:
        raise error(Message("files.table_too_wide", file=grid.name, limit=limits.COLUMNS))
    if grid.width * len(grid.rows) > limits.TABLE_CELLS:
        raise too_large(grid.name)
    return grid


def too_large(name: str) -> ProductError:
    return error(Message("files.table_too_large", name=name, limit=limits.TABLE_CELLS))
