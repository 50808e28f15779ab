"""Gives each row of a table its age."""

import re
from itertools import pairwise
from typing import NamedTuple

from productdsl import limits
from productdsl.basis.figures import Figures
from productdsl.basis.headings import is_age
from productdsl.basis.hints import add
from productdsl.diagnostics import error
from productdsl.files.header import MISSING
from productdsl.files.numbers import brief, is_number
from productdsl.messages import Message, say

_YEARS = r"(?: ?(?:anos?|years?))?"
_AND_OVER = r" ?(?:\+|(?:ou|e|and|or|&) ?(?:mais|over|more|older|above|\+))"
_LABEL = re.compile(rf"(\d{{1,4}}){_YEARS}({_AND_OVER})?{_YEARS}", re.IGNORECASE)


class Ages(NamedTuple):
    rows: dict[int, int]
    """The row of each age, youngest first."""
    open_group: int | None = None
    """The age of a last row like `80 ou mais`."""


def age_columns(figures: Figures) -> list[int]:
    """Tables side by side may each have one. With none, a hint must give the first age."""
    if hinted := figures.hints.take("ages in (.+)"):
        column = figures.find(hinted[1])
        if column is None:
            figures.hints.left.append(hinted[1])
            figures.hints.refuse(hinted[1], figures.names)
        return [column or 0]
    headings = figures.layout.headings
    named = [column for column, heading in enumerate(headings) if any(map(is_age, heading))]
    if named or figures.layout.header or len(figures.columns) < 2:
        return named
    return [column for column in figures.columns[:1] if counts_up(figures, column)]


def counts_up(figures: Figures, column: int) -> bool:
    """It holds whole numbers that could be ages or row numbers."""
    labels = [figures.text(row, column) for row in figures.rows]
    whole = {int(match[1]) for label in labels if (match := _LABEL.fullmatch(re.sub(r"[.,]0+$", "", label)))}
    return 2 * len(whole) > len(labels) and max(whole) - min(whole) < 2 * len(labels)


def read_ages(figures: Figures, column: int | None, beside: list[int]) -> Ages:
    """`beside` are the columns that will be read: a row with a figure in them must have an age."""
    if column is None:
        return _counted_ages(figures)
    keys, open_rows = [], {}
    for row in figures.rows:
        label = figures.text(row, column)
        if label in MISSING and all(figures.text(row, other) in MISSING for other in beside):
            continue
        match = _LABEL.fullmatch(label)
        value = figures.number(row, column) if is_number(label) else float(match[1]) if match else None
        if value is None or not value.is_integer() or not 0 <= value <= limits.TABLE_AGE:
            cause = (
                Message("tables.not_an_age", label=brief(label), limit=limits.TABLE_AGE)
                if label
                else Message("tables.no_age", limit=limits.TABLE_AGE)
            )
            raise figures.grid.error(row, column, cause, (Message("tables.one_row_an_age")))
        keys.append((int(value), row))
        if match and match[2]:
            open_rows[int(value)] = row
    figures.repeated(keys, column, "tables.age_twice")
    rows = dict(sorted(keys))
    if list(rows.items()) != keys:
        figures.notes.append(say("tables.notes.sorted"))
    for age, row in open_rows.items():
        if age != max(rows):
            raise figures.grid.error(row, column, Message("tables.open_group_not_last"))
    return Ages(rows, next(iter(open_rows), None))


def _counted_ages(figures: Figures) -> Ages:
    grid, rows = figures.grid, figures.rows
    hinted = figures.hints.take(r"from age (\d{1,3})")
    if hinted is None:
        could_be = [f"ages in {figures.hint_for(at)}" for at in figures.columns[:2] if counts_up(figures, at)]
        raise error(
            Message("tables.no_age_column", file=grid.name),
            help=Message("tables.add_first_age", add=add(*could_be, "from age 0")),
        )
    first = int(hinted[1])
    if first + len(rows) - 1 > limits.TABLE_AGE:
        raise error(Message("tables.too_many_rows", count=len(rows), file=grid.name, limit=limits.TABLE_AGE))
    if rows == figures.layout.body:
        for above, row in pairwise(rows):
            if grid.lines[row] != grid.lines[above] + 1:
                raise grid.error(row, 0, (Message("tables.blank_row")))
    figures.notes.append(say("tables.notes.first_age", first=first))
    return Ages(dict(enumerate(rows, first)))
