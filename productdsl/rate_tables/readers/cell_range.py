"""The one way through any sheet: a range such as `B7:C118`, with its ages or keys down the side or across the top.

The readers are handed a grid whose keys run down. It keeps the headings above the range and the sheet's titles, since a
range that lost `lx` or `per mille` would be misread.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import dropwhile, pairwise, takewhile
from typing import NamedTuple

from productdsl.diagnostics import error
from productdsl.files import csv_dialect
from productdsl.files.cell_values import MARKS, cell_text, is_figure, is_number, parse
from productdsl.files.excel import cell_name
from productdsl.files.small_table import Grid, filled
from productdsl.messages import Message, say
from productdsl.rate_tables.readers.age_labels import age_label, age_step, counts_time, first_ages, is_key
from productdsl.rate_tables.readers.hints import RANGE, Doubt, Hints
from productdsl.rate_tables.readers.sheet_structure import HEADER_ROWS, could_be_names, first_data_row


class CellRange(NamedTuple):
    rows: range
    columns: range
    """Both from 0."""

    def __str__(self) -> str:
        return ":".join(cell_name(self.rows[end], self.columns[end]) for end in (0, -1))


def hinted_range(hints: Hints) -> CellRange | None:
    match = hints.take(RANGE)
    if match is None:
        return None
    top, bottom = sorted((int(match[2]), int(match[4])))
    left, right = sorted(
        sum((ord(letter) - ord("@")) * 26**place for place, letter in enumerate(letters.upper()[::-1]))
        for letters in (match[1], match[3])
    )
    return CellRange(range(top - 1, bottom), range(left - 1, right))


def chosen_cells(sheet: Grid, cells: CellRange | None, across: bool | None, by_age: bool) -> Grid:
    """`across` is None unless a hint has said. `by_age` is for a table of rates, whose keys can only be ages."""
    all_rows, all_columns = range(len(sheet.rows)), range(sheet.width)
    rows = [row for row in all_rows if cells is None or sheet.row_number(row) - 1 in cells.rows]
    columns = [column for column in all_columns if cells is None or column in cells.columns]
    if not any(sheet.cell(row, column) != "" for row in rows for column in columns):
        last = cell_name(sheet.row_number(all_rows[-1]) - 1, all_columns[-1])
        raise error(Message("tables.range.empty", cells=str(cells), file=sheet.name, last=last))
    with_figures = [row for row in rows if any(is_figure(sheet.cell(row, at)) for at in columns[:50])]
    keys = next((row for row in rows[:50] if sum(is_key(sheet.cell(row, at)) for at in columns) > 1), None)
    band = [row for row in rows if keys is not None and with_figures and keys <= row <= with_figures[-1]]
    if across is None:
        runs_across = _ages_run_across if by_age else _keys_run_across
        across = bool(band) and runs_across(sheet, band, columns, cells is not None)
    if across:
        rows = band or rows
        lane = sheet.part(rows, all_columns).turned()
        inside = [at for at in range(len(lane.rows)) if lane.place(at, 0)[1] in columns]
    elif cells is None:
        return sheet
    else:
        lane = sheet.part(all_rows, columns)
        inside = [at for at in range(len(lane.rows)) if lane.place(at, 0)[0] in range(rows[0], rows[-1] + 1)]
    start = first_data_row([lane.rows[at] for at in inside[: csv_dialect.SAMPLE_LINES]])
    above = _headings_above(lane, inside[0]) if start == 0 else []
    grid = lane.part([*above, *inside], range(lane.width))
    used = rows if across else [grid.place(at, 0)[0] for at in range(len(grid.rows))]
    _check_shifted_cells(sheet, used, 1 if across else len(above) + (start or 0), columns)
    how = [say("tables.notes.range", cells=str(cells))] * bool(cells) + [say("tables.notes.across")] * across
    headings = grid.rows[: len(above) + (start or 0)]
    titles = _titles(sheet, set(used), set(columns), any(filled(row[1:] or row) for row in headings))
    own = _own_rows(sheet, used)
    return replace(
        grid,
        start=len(above),
        titles=tuple(text for row, text in titles.items() if row in own),
        other_words=tuple(dict.fromkeys(text for row, text in titles.items() if row not in own)),
        how=tuple(how),
    )


class _Edges(NamedTuple):
    keys: list[object]
    """The figures of the first row."""
    first_column: list[object]
    """The first of those, and the figures beneath it."""
    corner: str
    labels: list[str]
    """What stands at the left of the other rows' figures, in the range or not."""
    starts_with_key: bool


def _edges(sheet: Grid, rows: list[int], columns: list[int]) -> _Edges:
    top, *others = rows
    keys = [at for at in columns if is_key(sheet.cell(top, at))]
    below = [row for row in others if any(is_figure(sheet.cell(row, at)) for at in columns if at >= keys[0])]
    left = keys[0]
    while left and is_key(sheet.cell(top, left - 1)):
        left -= 1
    side = range(min(columns[0], max(0, left - 1)), left)
    return _Edges(
        [sheet.cell(top, at) for at in keys],
        [sheet.cell(row, keys[0]) for row in (top, *below)],
        cell_text(sheet.cell(top, left - 1)) if left else "",
        [text for row in others for at in side if (text := cell_text(sheet.cell(row, at)))],
        keys[0] == columns[0],
    )


def _ages_run_across(sheet: Grid, rows: list[int], columns: list[int], is_range: bool) -> bool:
    """The first row holds ages, or stands beneath them, and nothing down the side could."""
    keys, first_column, corner, labels, starts_with_key = _edges(sheet, rows, columns)
    if not any(map(age_label, keys[:1])) and is_range:
        at_left = ([sheet.cell(row, at) for row in rows] for at in range(columns[-1] + 1))
        above = ([sheet.cell(row, at) for at in columns] for row in range(rows[0]))
        return not first_column[1:] or (not first_ages(at_left) and bool(first_ages(above)))
    if not first_column[1:] or age_step(keys) != 1 or len(keys) < (2 if is_range else 3) or not rises(keys):
        return False
    if starts_with_key and (age_step(first_column) == 1 or (not is_range and len(keys) < len(first_column))):
        return False
    if any(age_label(text) or re.match(r"\W*\d{1,3}(?!\d| ?[A-Z]{2})", text) for text in labels):
        return False
    return any(map(is_number, labels)) or not counts_time(corner)


def _keys_run_across(sheet: Grid, rows: list[int], columns: list[int], is_range: bool) -> bool:
    """Any row of figures may happen to rise, so it takes words at the left of each row and none above."""
    keys, first_column, _, labels, starts_with_key = _edges(sheet, rows, columns)
    if not first_column[1:] or not rises(keys):
        return False
    is_labelled = len(set(labels)) >= len(first_column) - 1 and not any(map(is_key, labels))
    if not starts_with_key:
        return is_labelled and (is_range or (age_step(keys) == 1 and len(keys) > 2))
    lane = sheet.part(range(rows[0] + 1), columns)
    is_headed = any(filled(lane.rows[row]) >= len(keys) for row in _headings_above(lane, len(lane.rows) - 1))
    is_wide, is_in_order = len(keys) > len(first_column), rises(first_column)
    if is_labelled and not is_headed:
        return True
    if is_headed:
        is_doubtful = is_labelled and not is_in_order
    else:
        is_doubtful = (is_wide or not is_in_order) if is_range else (is_wide and not is_in_order)
    if is_doubtful:
        fault = sheet.error(rows[0], columns[0], Message("tables.look_up.which_way"))
        raise Doubt(fault, ("keys across", "keys down"))
    return False


def rises(cells: Sequence[object]) -> bool:
    """Under either decimal mark."""
    for mark in MARKS:
        values = [
            _key_value(cell, parse(cell_text(cell), mark if isinstance(cell, str) else "point"))
            for cell in cells
        ]
        if all(a is not None and b is not None and a < b for a, b in pairwise(values)):
            return True
    return False


def _key_value(cell: object, number: float | None) -> float | None:
    return label.age if number is None and (label := age_label(cell)) else number


def has_figures(row: Sequence[object]) -> bool:
    """False for a heading such as `age,0,1,2`."""
    return any(map(is_figure, row)) and (is_key(row[0]) or not could_be_names(row))


def _headings_above(lane: Grid, first: int) -> list[int]:
    """The range may start part of the way down its table."""
    upwards = dropwhile(lambda row: has_figures(lane.rows[row]), reversed(range(first)))
    rows = list(takewhile(lambda row: not has_figures(lane.rows[row]), upwards))[:HEADER_ROWS]
    if lane.delimiter == csv_dialect.ALIGNED and not lane.is_turned:
        # Words between spaces stand over their figures only if there are as many of each.
        widths = [len(lane.whole.rows[lane.place(row, 0)[0]]) for row in range(first + 1)]
        rows = [row for row in rows if widths[row] == widths[first]]
    return rows[::-1]


def _titles(sheet: Grid, rows: set[int], columns: set[int], has_headings: bool) -> dict[int, str]:
    """The words around a range, by row. The headings of other figures count only if it has none of its own."""
    titles, first = {}, min(rows)
    for row, cells in enumerate(sheet.rows):
        outside = (at for at in range(len(cells)) if row not in rows or at not in columns)
        words = [at for at in outside if cells[at] != "" and not is_figure(cells[at])]
        if has_headings and row + 1 < len(sheet.rows) and (row + 1 != first or row in rows):
            headings = {at for at in words if is_figure(sheet.cell(row + 1, at))}
            words = [at for at in words if at not in headings or (len(headings) < 2 and row not in rows)]
        if words:
            titles[row] = " ".join(cell_text(cells[at]) for at in words)
    return titles


def _own_rows(sheet: Grid, rows: Sequence[int]) -> set[int]:
    """The titles just above these rows, and the notes that end the sheet beneath them."""

    def is_text(row: int) -> bool:
        return not any(map(is_figure, sheet.rows[row]))

    below = range(max(rows) + 1, len(sheet.rows))
    return {*takewhile(is_text, reversed(range(min(rows)))), *(below if all(map(is_text, below)) else ())}


def _check_shifted_cells(sheet: Grid, rows: Sequence[int], headings: int, columns: Sequence[int]) -> None:
    """In text, a decimal comma or a missing cell moves figures into other columns, which a range would hide."""
    header = [sheet.rows[row] for row in rows[:headings]][-HEADER_ROWS:]
    body = [
        row for row in rows[headings:] if any(map(is_figure, sheet.rows[row])) and filled(sheet.rows[row]) > 1
    ]
    if sheet.delimiter == csv_dialect.ALIGNED and body:
        body = [row for row in body if is_key(sheet.rows[row][0]) or row == body[0]]
        width = max(len(cells) for cells in (*header[-1:], *(sheet.rows[row] for row in body)))
        for row in body:
            if (count := len(sheet.rows[row])) < width:
                raise sheet.error(row, 0, Message("tables.cells_missing", count=count, width=width))
    if not sheet.delimiter or not header:
        return
    key = columns[0]
    width = next(
        (at for at in range(key + 1, sheet.width) if not any(filled(line[at : at + 1]) for line in header)), 0
    )
    for row in body if width else ():
        *cells, extra = (cell_text(sheet.cell(row, at)) for at in range(key + 1, width + 1))
        is_split = sheet.delimiter == "," and any(
            a.isdigit() and b.isdigit() for a, b in pairwise([*cells, extra])
        )
        if is_figure(extra) and (is_split or ("" in cells and is_key(sheet.cell(row, key)))):
            cause = Message("tables.too_many_cells", count=len(sheet.rows[row]), width=width)
            raise sheet.error(
                row, width, cause, Message("tables.comma_needs_semicolons") if is_split else None
            )
