"""Finds the ranges of a sheet that may be tables, and draws the top of the sheet for someone who must choose one."""

from collections.abc import Iterator
from typing import NamedTuple

from productdsl import limits
from productdsl.display.terminal import aligned
from productdsl.files.cell_values import brief, cell_text, is_figure, row_text
from productdsl.files.excel import cell_name
from productdsl.files.small_table import MISSING, Grid, filled
from productdsl.rate_tables.readers.age_labels import age_step, is_age, is_key
from productdsl.rate_tables.readers.cell_range import CellRange, has_figures, rises

_MOST_BLOCKS = 30
_ROWS_SHOWN, _COLUMNS_SHOWN, _CELL_WIDTH = 10, 8, 12


class Block(NamedTuple):
    cells: CellRange
    length: int
    has_age_heading: bool
    runs_on: bool
    """A figure with no key follows it, and may be its last."""
    caption: str


def find_blocks(sheet: Grid, by_age: bool) -> list[Block]:
    """The likeliest first. Each takes in its faulty rows, so that a range never mends a table by cutting it short."""
    blocks = list(_blocks(sheet, by_age))
    if len(sheet.rows) <= limits.COLUMNS:
        blocks += _blocks(sheet.turned(), by_age)
    blocks.sort(key=lambda block: (not block.has_age_heading, -block.length))
    del blocks[_MOST_BLOCKS:]
    return [
        one for at, one in enumerate(blocks) if not any(_covers_start(other, one) for other in blocks[:at])
    ]


def _covers_start(one: Block, other: Block) -> bool:
    """Its first cell, as when the same table is seen both down and across."""
    return all(b.start in a for a, b in zip(one.cells, other.cells, strict=True))


def _blocks(grid: Grid, by_age: bool) -> Iterator[Block]:
    taken: set[tuple[int, int]] = set()
    for key in range(grid.width - 1):
        named = False
        for rows in _runs(grid, key, taken):
            keys = [grid.cell(row, key) for row in rows]
            above = [cell_text(grid.cell(row, key)) for row in range(max(0, rows[0] - 2), rows[0])]
            # One heading may serve several tables beneath it.
            named = any(map(is_age, above)) or (named and age_step(keys) == 1)
            if not (named or age_step(keys) or (not by_age and rises(keys))) or len(rows) < (
                1 if named else 3 if by_age else 2
            ):
                continue
            if not (by_age or named) and key and all(is_figure(grid.cell(row, key - 1)) for row in rows):
                continue
            columns = _columns(grid, rows, key)
            # Any row may happen to rise, so one of keys needs a name.
            has_name = rows[0] and not has_figures(grid.rows[rows[0] - 1][key:])
            if columns[-1] == key or (grid.is_turned and not by_age and not has_name):
                continue
            taken.update((row, column) for row in rows for column in columns)
            yield _block(grid, rows, columns, named, by_age)


def _runs(grid: Grid, key: int, taken: set[tuple[int, int]]) -> Iterator[list[int]]:
    """Rows with keys. After a break they go on if the keys do, unless under another heading."""
    run: list[int] = []
    for row in range(len(grid.rows)):
        cell = grid.cell(row, key)
        if (row, key) in taken or not is_key(cell):
            continue
        if not is_figure(cell) and not any(map(is_figure, grid.rows[row][key:])) and not run:
            continue
        if run and grid.lines[row] > grid.lines[run[-1]] + 1 and _starts_anew(grid, run, row, key):
            yield run
            run = []
        run.append(row)
    if run:
        yield run


def _starts_anew(grid: Grid, run: list[int], row: int, key: int) -> bool:
    def heading(first: int) -> list[str]:
        cells = grid.rows[first - 1][key : key + 2] if first else ()
        return [cell_text(cell) for cell in cells if cell != "" and not has_figures(cells)]

    ends = [grid.cell(each, key) for each in (run[-1], row)]
    if age_step(ends) == 1 and rises(ends):
        return False
    if len(heading(row)) > 1 and heading(row) != heading(run[0]):
        return True
    follows_break = (
        row > run[-1] + 1 and any(map(is_figure, grid.rows[row - 1][key : key + 2])) and not heading(row)
    )
    return not follows_break and (
        not rises(ends) and (rises(ends[::-1]) or ends[0] == ends[1] or not run[1:])
    )


def _columns(grid: Grid, rows: list[int], key: int) -> range:
    """From the labels at the left of the keys to the last column of figures that shares them."""

    def cells(column: int) -> list[object]:
        return [cell for row in rows if (cell := grid.cell(row, column)) not in MISSING]

    def heading(column: int) -> str:
        return cell_text(grid.cell(rows[0] - 1, column)) if rows[0] else ""

    left = right = key
    while left and heading(left - 1) and cells(left - 1) and not any(map(is_figure, cells(left - 1))):
        left -= 1
    for column in range(key + 1, grid.width):
        own, is_apart = cells(column), column > right + 1 and not cells(column - 1)
        if is_age(heading(column)) or (
            is_apart and own[1:] and all(cell_text(each).isdigit() for each in own)
        ):
            break
        if any(map(is_figure, own)) and (2 * len(own) > len(rows) or (heading(column) and not is_apart)):
            right = column
        elif not own and is_apart:
            break
    return range(left, right + 1)


def _block(grid: Grid, rows: list[int], columns: range, named: bool, by_age: bool) -> Block:
    def cells(row: int) -> list[object]:
        return [grid.cell(row, column) for column in columns] if 0 <= row < len(grid.rows) else [""]

    top, last = rows[0], rows[-1]
    while (
        top > rows[0] - 3
        and filled(cells(top - 1)) > 1 - (top == rows[0])
        and not has_figures(cells(top - 1))
    ):
        top -= 1
    runs_on = any(map(is_figure, cells(last + 1))) and grid.lines[last + 1] == grid.lines[last] + 1
    if by_age and any(cell not in MISSING and not is_key(cell) for cell in cells(last + 1)):
        # A word is no age, but it may stand for the last band of a tariff.
        runs_on = False
    (first_row, left), (last_row, right) = grid.place(top, columns[0]), grid.place(last, columns[-1])
    sheet = grid.whole
    place = CellRange(
        range(sheet.row_number(first_row) - 1, sheet.row_number(last_row)), range(left, right + 1)
    )
    title = cells(top - 1) if filled(cells(top - 1)) == 1 and not has_figures(cells(top - 1)) else []
    return Block(place, len(rows), named, runs_on, brief(row_text([*title, *cells(top)]), 40))


def top_of_sheet(sheet: Grid, around: CellRange | None) -> list[str]:
    """Its first rows under their letters, and the first rows and the last of a range."""
    numbers = [sheet.row_number(row) for row in range(len(sheet.rows))]
    inside = [row for row, number in enumerate(numbers) if around and number - 1 in around.rows]
    rows = sorted({*range(min(len(numbers), _ROWS_SHOWN - 4 * bool(inside))), *inside[:3], *inside[-1:]})
    used = sorted({at for row in rows for at, cell in enumerate(sheet.rows[row]) if cell != ""})
    wanted = [at for at in used if around and at in around.columns][:3]
    columns = sorted([*wanted, *[at for at in used if at not in wanted][: _COLUMNS_SHOWN - len(wanted)]])
    more = ["…"] * (len(used) > len(columns))
    lines = [["", *(cell_name(0, column)[:-1] for column in columns), *more]]
    for row, following in zip(rows, [*rows[1:], len(numbers)], strict=True):
        texts = (brief(cell_text(sheet.cell(row, column)), _CELL_WIDTH) for column in columns)
        lines.append([str(numbers[row]), *texts, *[""] * len(more)])
        if following > row + 1:
            lines.append(["…", *[""] * (len(lines[0]) - 1)])
    return aligned(lines, "><", "    ")
