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
from productdsl.rate_tables.readers.age_labels import age_label, age_step, counts_time, is_key
from productdsl.rate_tables.readers.hints import RANGE, Hints
from productdsl.rate_tables.readers.sheet_structure import HEADER_ROWS, could_be_names, first_data_row


class CellRange(NamedTuple):
    rows: range
    columns: range
    """Both from 0."""

    def __str__(self) -> str:
        return ":".join(cell_name(self.rows[end], self.columns[end]) for end in (0, -1))


def _hinted_range(hints: Hints) -> CellRange | None:
    match = hints.take(RANGE)
    if match is None:
        return None
    top, bottom = sorted((int(match[2]), int(match[4])))
    left, right = sorted(
        sum((ord(letter) - ord("@")) * 26**place for place, letter in enumerate(letters.upper()[::-1]))
        for letters in (match[1], match[3])
    )
    return CellRange(range(top - 1, bottom), range(left - 1, right))


def chosen_cells(sheet: Grid, hints: Hints, by_age: bool) -> Grid:
    """`by_age` is for a table of rates, whose keys can only be ages."""
    cells = _hinted_range(hints)
    all_rows, all_columns = range(len(sheet.rows)), range(sheet.width)
    rows = [row for row in all_rows if cells is None or sheet.row_number(row) - 1 in cells.rows]
    columns = [column for column in all_columns if cells is None or column in cells.columns]
    if not any(sheet.cell(row, column) != "" for row in rows for column in columns):
        last = cell_name(sheet.row_number(all_rows[-1]) - 1, all_columns[-1])
        raise error(Message("tables.range.empty", cells=str(cells), file=sheet.name, last=last))
    with_figures = [row for row in rows if sum(is_figure(sheet.cell(row, at)) for at in columns[:50]) > 0]
    keys = next((row for row in rows[:50] if sum(is_key(sheet.cell(row, at)) for at in columns) > 1), None)
    band = [row for row in rows if keys is not None and keys <= row <= max(with_figures[-1:] or [0])]
    if said := hints.take("(?:ages|keys) (across|down)"):
        across = said[1].lower() == "across"
    else:
        across = bool(band) and _runs_across(sheet, band, columns, by_age, cells is not None)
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
    _check_split(sheet, used, 1 if across else len(above) + (start or 0), columns)
    how = [say("tables.notes.range", cells=str(cells))] * bool(cells) + [say("tables.notes.across")] * across
    return replace(grid, start=len(above), titles=_titles(sheet, used), how=tuple(how))


def _runs_across(sheet: Grid, rows: list[int], columns: list[int], by_age: bool, is_range: bool) -> bool:
    """The first row holds keys, and nothing down the side could."""
    top, *others = ([sheet.cell(row, column) for column in columns] for row in rows)
    first = next(at for at, cell in enumerate(top) if is_key(cell))
    keys = [cell for cell in top[first:] if is_key(cell)]
    below = [row for row in others if any(map(is_figure, row[first:]))]
    if not below:
        return by_age and is_range and not any(map(age_label, keys[:1]))
    are_ages = age_step(keys) == 1 and len(keys) >= (2 if is_range else 3)
    if not rises(keys) or not (are_ages or (is_range and not by_age)):
        return False
    side = [cell_text(cell) for row in others for cell in row[:first] if cell != ""]
    if not by_age:
        if not first and columns[0]:
            side = [cell_text(sheet.cell(row, columns[0] - 1)) for row in rows[:1] + rows[-1:]]
        has_words = bool(side) and all(text and not is_key(text) for text in side)
        return has_words and len(set(side)) > len(below) - 1 and (is_range or bool(first))
    if not first:
        return age_step(row[0] for row in (top, *below)) != 1 and (is_range or len(keys) > len(below))
    if any(age_label(text) or re.match(r"\W*\d{1,3}(?!\d| ?[A-Z]{2})", text) for text in side):
        return False
    return any(map(is_number, side)) or not counts_time(cell_text(top[first - 1]))


def rises(cells: Sequence[object]) -> bool:
    """Under either decimal mark."""
    for mark in MARKS:
        values = [
            _key(cell, parse(cell_text(cell), mark if isinstance(cell, str) else "point")) for cell in cells
        ]
        if all(a is not None and b is not None and a < b for a, b in pairwise(values)):
            return True
    return False


def _key(cell: object, number: float | None) -> float | None:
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


def _titles(sheet: Grid, used: Sequence[int]) -> tuple[str, ...]:
    """The words of the other rows, except where they are the headings of other figures."""
    titles = []
    for row in sorted(set(range(len(sheet.rows))) - set(used)):
        words = {at: cell for at, cell in enumerate(sheet.rows[row]) if cell != "" and not is_figure(cell)}
        has_row_below = row + 1 < len(sheet.rows) and row + 1 not in used[:1]
        heading = [at for at in words if has_row_below and is_figure(sheet.cell(row + 1, at))]
        titles.append(" ".join(cell_text(words[at]) for at in words if at not in heading or not heading[1:]))
    return tuple(filter(None, titles))


def _check_split(sheet: Grid, rows: Sequence[int], headings: int, columns: Sequence[int]) -> None:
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
