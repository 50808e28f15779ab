"""A small file as rows of cells, each of which can be pointed to in a message."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from productdsl import limits
from productdsl.diagnostics import ProductError, Source, Span, error
from productdsl.files import dialect
from productdsl.files.text import line_start
from productdsl.messages import Message, say

if TYPE_CHECKING:
    from productdsl.files.workbook import Cell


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
        return say(f"files.read_as.{dialect.NAMES[self.delimiter]}")

    def line_name(self, row: int) -> str:
        return say("files.line.name" if self.source else "files.row.name", line=self.lines[row])

    def error(self, row: int, column: int, message: Message, help: Message | None = None) -> ProductError:
        if self.source is not None:
            return error(message, self._span(self.source, row, column), help)
        from productdsl.files.workbook import cell_name

        cell = cell_name(self.lines[row] - 1, column)
        return error(
            Message("files.in_cell", file=self.name, sheet=self.sheet, cell=cell, cause=message), help=help
        )

    def _span(self, source: Source, row: int, column: int) -> Span:
        text = source.text
        start = end = line_start(text, self.lines[row])
        for index, cell in enumerate(self.rows[row][: column + 1]):
            if index and self.delimiter != dialect.ALIGNED:
                end = max(end, text.find(self.delimiter, end) + 1)
            written = str(cell).replace('"', '""')
            start = max(end, text.find(written, end, end + len(written) + 200))
            end = start + len(written)
        return Span(source, start, end) if column < len(self.rows[row]) else Span(source, end, end)


def text_grid(text: str, name: str) -> Grid:
    lines = text.split("\n")
    delimiter = dialect.find_delimiter(lines)
    separators = len(text.split()) if delimiter == dialect.ALIGNED else text.count(delimiter)
    if len(lines) + separators > limits.TABLE_CELLS:
        raise _too_large(name)
    rows = [row for row in dialect.split_rows(lines, delimiter) if any(row.cells)]
    cells, numbers = [row.cells for row in rows], [row.line + 1 for row in rows]
    grid = _checked(Grid(name, cells, numbers, Source(name, text), delimiter))
    for index, row in enumerate(rows):
        if row.unclosed:
            column = next((at for at, cell in enumerate(row.cells) if '"' in cell), 0)
            raise grid.error(index, column, Message("files.open_quotation"))
    return grid


def sheet_grid(data: bytes, name: str, asked: Sequence[str]) -> Grid:
    from productdsl.files.workbook import read_sheet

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
