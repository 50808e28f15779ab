"""Tells a table's rows of figures from its titles, headers and footnotes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from productdsl.basis.headings import is_age
from productdsl.diagnostics import error
from productdsl.files import dialect
from productdsl.files.cells import cell_text, row_text, unnamed
from productdsl.files.grid import Grid
from productdsl.files.header import MISSING, filled, first_data_row, number_columns
from productdsl.files.numbers import is_number
from productdsl.messages import Message, say

_HEADER_ROWS = 4
_RUN_TOGETHER = re.compile(r"\d+\s*[\s;,|]\s*\d[\d\s.,;|%eE+-]*")


@dataclass(frozen=True)
class Layout:
    headings: list[tuple[str, ...]]
    """What stands above each column, from the top; empty where there is nothing."""
    header: range
    body: list[int]
    asides: list[int]
    """Titles, footnotes and repeated headers."""

    def name(self, column: int) -> str:
        return " ".join(self.headings[column]) or unnamed(column)


def find_layout(grid: Grid) -> Layout:
    sample = grid.rows[: dialect.SAMPLE_LINES]
    start = first_data_row(sample)
    if start is None:
        raise error(Message("tables.no_numbers", file=grid.name))
    key = next(iter(number_columns(sample[start:])), 0)
    header = _header(grid, start)
    body = _body(grid, start, key, header)
    width = max(len(grid.rows[row]) for row in (*header, *body))
    headings = [_heading(grid, header, column) for column in range(width)]
    _check_widths(grid, header, body)
    return Layout(headings, header, body, sorted(set(range(len(grid.rows))) - {*header, *body}))


def skipped_note(grid: Grid, layout: Layout) -> list[str]:
    if not layout.asides:
        return []
    shown = [f"{grid.line_name(row)} (`{row_text(grid.rows[row])}`)" for row in layout.asides[:3]]
    if more := len(layout.asides[3:]):
        return [say("tables.notes.passed_over_more", shown=shown, more=more)]
    return [say("tables.notes.passed_over", shown=shown)]


def _heading(grid: Grid, header: range, column: int) -> tuple[str, ...]:
    parts = (" ".join(cell_text(grid.cell(row, column)).split()) for row in header)
    return tuple(filter(None, parts))


def _header(grid: Grid, start: int) -> range:
    """The rows above the figures, taken upwards until each column has its own name and one is the age."""
    used = {at for row in grid.rows[start : start + 20] for at, cell in enumerate(row) if is_number(cell)}
    top = start
    while top > max(0, start - _HEADER_ROWS) and (
        filled(grid.rows[top - 1]) >= min(2, len(used)) or _is_part(grid.rows[top - 1], top == start)
    ):
        top -= 1
    options = [range(first, start) for first in reversed(range(top, start))]
    with_age = [rows for rows in options if any(is_age(cell_text(cell)) for cell in grid.rows[rows[0]])]
    options = options[options.index(with_age[-1]) :] if with_age else options
    for rows in options:
        names = [_heading(grid, rows, column) for column in used]
        if len(set(names)) == len(names):
            return rows
    return options[0] if options else range(start, start)


def _is_part(row: Sequence[object], lowest: bool) -> bool:
    """A lone cell is a title, unless it heads a later column, as in `,qx`."""
    return lowest and row[0] == ""


def _body(grid: Grid, start: int, key: int, header: range) -> list[int]:
    headers = [_words(grid.rows[row]) for row in range(start)]
    rows = range(start, len(grid.rows))
    last = max(row for row in rows if row == start or _has_figures(grid, row, key))
    for row in rows:
        # At the foot it would pass for a note, and the table would seem to end sooner.
        if _RUN_TOGETHER.fullmatch(label := cell_text(grid.cell(row, key))) and not is_number(label):
            raise grid.error(row, key, Message("tables.row_in_one_cell", label=label))
    body = []
    for row in range(start, last + 1):
        cells = grid.rows[row]
        if any(map(is_number, cells)) or all(cell in MISSING for cell in cells):
            if is_number(grid.cell(row, key)) or _words(cells) not in headers:
                body.append(row)
        elif header and grid.cell(row, key) == grid.cell(header[-1], key) and _words(cells) not in headers:
            raise grid.error(row, key, Message("tables.second_header"))
    return body


def _words(cells: Sequence[object]) -> list[str]:
    return [text.casefold() for text in map(cell_text, cells) if text]


def _has_figures(grid: Grid, row: int, key: int) -> bool:
    """False for the likes of `Total,57.3` and `Source: IBGE, 2018`, which may close a table."""
    first = grid.cell(row, key)
    if is_number(first):
        return True
    label = cell_text(first)
    like_a_key = label in MISSING or any(map(str.isdigit, label[:2]))
    return like_a_key and any(map(is_number, grid.rows[row]))


def _check_widths(grid: Grid, header: range, body: list[int]) -> None:
    """A cell too many or too few puts figures under the wrong heading."""
    if grid.source is None:
        return
    if header:
        width = max(column + 1 for row in header for column, cell in enumerate(grid.rows[row]) if cell != "")
    else:
        width = len(grid.rows[body[0]])
    for row in body:
        cells = grid.rows[row]
        if any(cell != "" for cell in cells[width:]):
            help = Message("tables.comma_needs_semicolons") if grid.delimiter == "," else None
            raise grid.error(
                row, width, Message("tables.too_many_cells", count=len(cells), width=width), help
            )
        if len(cells) < width and len(cells) > 1 and grid.delimiter == dialect.ALIGNED:
            raise grid.error(row, 0, (Message("tables.cells_missing", count=len(cells), width=width)))
