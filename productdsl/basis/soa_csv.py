"""Reads the CSV and Excel exports of the Society of Actuaries' table site."""

import re
from functools import partial

from productdsl.basis.soa import Block, Figure, Publication
from productdsl.files import numbers
from productdsl.files.cells import cell_text
from productdsl.files.grid import Grid
from productdsl.messages import Message


def read_soa_csv(grid: Grid) -> Publication:
    publication = Publication("export")
    block = Block()
    durations: list[int] | None = None
    for row, cells in enumerate(grid.rows):
        label, *rest = map(cell_text, cells)
        given = [text for text in rest if text]
        if label.startswith("Table #"):
            block, durations = Block(), None
            publication.blocks.append(block)
        elif label == "Row\\Column":
            durations = [_whole(grid, row, column) for column in range(1, len(given) + 1)]
        elif durations is not None:
            _add_figures(grid, row, block, durations)
        else:
            publication.describe(label.rpartition("->")[2].rstrip(":"), given)
    return publication


def _whole(grid: Grid, row: int, column: int) -> int:
    text = cell_text(grid.cell(row, column))
    if not re.fullmatch("[0-9]{1,6}", text):
        raise grid.error(row, column, Message("tables.soa.not_whole", text=numbers.brief(text)))
    return int(text)


def _add_figures(grid: Grid, row: int, block: Block, durations: list[int]) -> None:
    age = _whole(grid, row, 0)
    for column, text in enumerate(map(cell_text, grid.rows[row][1:]), 1):
        if not text:
            continue
        if column > len(durations):
            raise grid.error(row, column, Message("tables.soa.no_duration"))
        # A rate has no thousands, so a comma can only be a decimal mark, left by saving in Excel.
        value = numbers.parse(text.replace(",", "."), "point")
        if value is None:
            raise grid.error(row, column, numbers.why_not(Message("tables.soa.this_rate"), text, "point"))
        block.add(age, durations[column - 1], Figure(value, partial(grid.error, row, column)))
