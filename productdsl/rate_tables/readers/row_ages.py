"""Finds the age of each row of a table: from a column of ages, or by counting from a hint."""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from productdsl import limits
from productdsl.diagnostics import ProductError, error
from productdsl.files.cell_values import brief, is_figure, is_number
from productdsl.files.small_table import MISSING
from productdsl.messages import Message, say
from productdsl.rate_tables.readers.age_labels import (
    Label,
    age_label,
    age_step,
    counts_something_else,
    counts_time,
    first_ages,
    is_age,
    is_key,
    speaks_of_age,
)
from productdsl.rate_tables.readers.hints import Doubt
from productdsl.rate_tables.readers.sheet_structure import Figures

_BAND = re.compile(r"\D{0,3}\d{1,3} ?(\|?[-–—]|to|a) ?\d{1,3}(?![-\d])")


class Ages(NamedTuple):
    rows: dict[int, int]
    """The row of each age, youngest first."""
    open_group: int | None = None
    """The age of a last row like `80 ou mais`."""
    stray: ProductError | None = None
    """About a figure with no age beneath the table, which matters unless the table has ended by then."""


def step_of(figures: Figures, column: int) -> int | None:
    return age_step(figures.text(row, column) for row in figures.rows)


def age_columns(figures: Figures) -> list[int]:
    """Tables side by side may each have one. With none, a hint must give the first age."""
    if hinted := figures.hints.take("ages in (.+)"):
        column = figures.find(hinted[1])
        if column is None:
            figures.hints.left.append(hinted[1])
            figures.hints.refuse(hinted[1], figures.names)
        return [column or 0]
    grid, layout = figures.grid, figures.layout
    named = [column for column, heading in enumerate(layout.headings) if any(map(is_age, heading))]
    # A select table's `[x]` heads rates.
    named[1:] = [column for column in named[1:] if _holds_ages(figures, column)]
    if named and not grid.is_turned:
        return named
    counting = [column for column in range(len(figures.names)) if step_of(figures, column) == 1]
    if grid.is_turned:
        return sorted({*named, *counting, *[0] * bool(age_label(figures.text(figures.rows[0], 0)))})
    if (
        not counting
        or any(column < counting[0] for column in figures.columns)
        or figures.columns == counting[:1]
    ):
        return []
    first = counting[0]
    if not layout.header:
        # Row numbers may stand before the ages.
        starts = [figures.text(figures.rows[0], column) for column in counting[:2]]
        return [] if first + 1 in counting and starts[0] in ("0", "1") and len(set(starts)) > 1 else [first]
    # Other headings than `age` need a range or labels like `<= 20` to tell ages from row numbers.
    has_labels = not all(is_number(figures.text(row, first)) for row in figures.rows)
    is_meant = bool(grid.how) or (has_labels and not layout.headings[first])
    has_rival = counting[1:] or _headings_are_ages(figures) or counts_something_else(figures.names[first])
    is_counted = figures.hints.has("from age") and not has_labels
    return [first] if is_meant and not has_rival and not is_counted else []


def _holds_ages(figures: Figures, column: int) -> bool:
    labels = sum(age_label(figures.text(row, column)) is not None for row in figures.rows)
    return bool(step_of(figures, column)) or 2 * labels > figures.count(column)


def _headings_are_ages(figures: Figures) -> bool:
    """A few that start from 0 or 1 are more likely to be policy years."""
    ages = [label.age for name in figures.names if (label := age_label(name))]
    return age_step(ages) == 1 and (ages[0] > 1 or len(ages) > 30)


def read_ages(figures: Figures, column: int | None, beside: list[int]) -> Ages:
    """`beside` are the columns that will be read: a row with a figure in them must have an age."""
    if column is None:
        return _counted_ages(figures, beside)
    figures.fill_down(column)
    labels: dict[int, Label] = {}
    stray = None
    for row in figures.rows:
        text = figures.text(row, column)
        if text in MISSING and all(figures.text(row, other) in MISSING for other in beside):
            continue
        label = age_label(text)
        if is_number(text) and not text.isdigit():
            value = figures.number(row, column)
            label = age_label(value)
        if label and stray:
            raise stray
        if label:
            labels[row] = label
            continue
        cause = (
            Message("tables.not_an_age", label=brief(text), limit=limits.TABLE_AGE)
            if text
            else Message("tables.no_age", limit=limits.TABLE_AGE)
        )
        stray = stray or figures.grid.error(row, column, cause, Message("tables.one_row_an_age"))
        has_failed = any(is_figure(cell) and not is_number(cell) for cell in figures.grid.rows[row])
        if not labels or ((is_key(text) or has_failed) and not _ends_by_hint(figures, labels)):
            raise stray
    if not labels:
        raise error(Message("tables.no_numbers", file=figures.grid.name))
    keys = [(label.age, row) for row, label in labels.items()]
    figures.repeated(keys, column, "tables.age_twice")
    rows = dict(sorted(keys))
    if list(rows.items()) != keys:
        if stray:
            raise stray
        figures.notes.append(say("tables.notes.sorted"))
    for row, (age, group) in labels.items():
        if group and age != (max(rows) if group == "oldest" else min(rows)):
            raise figures.grid.error(row, column, Message("tables.open_group_not_last", end=group))
    figures.hints.take(f"from age {min(rows)}")
    return Ages(rows, max(rows) if labels[rows[max(rows)]].group == "oldest" else None, stray)


def _ends_by_hint(figures: Figures, labels: dict[int, Label]) -> bool:
    return any(f"to age {label.age}" in map(str.lower, figures.hints.left) for label in labels.values())


def _counted_ages(figures: Figures, beside: list[int]) -> Ages:
    grid, rows = figures.grid, figures.rows
    others = [column for column in range(len(figures.names)) if column not in beside]
    others = [
        column
        for column in others
        if 2 * figures.count(column) >= len(rows) or speaks_of_age(figures.names[column])
    ]
    if not beside and len(figures.columns) == 1:
        others = [column for column in others if column not in figures.columns]
    possible_ages = [
        column
        for column in others
        if _has_bands(figures, column)
        or step_of(figures, column)
        or (speaks_of_age(figures.names[column]) and is_key(figures.text(rows[0], column)))
    ]
    outside = ages_beside(figures, (*range(-1, -limits.COLUMNS, -1), *range(grid.width + 1)))
    likely = outside[0].age if outside and outside[0] else 0
    if any(
        not label or label.age != age or label.group == "oldest" for age, label in enumerate(outside, likely)
    ):
        raise ages_left_out(figures)
    if not figures.layout.header and _starts_with_headings(figures):
        fault = grid.error(rows[0], figures.columns[0], Message("tables.headings_as_rates"))
        are_not_ages = grid.is_turned or possible_ages or counts_time(figures.text(rows[0], 0))
        raise Doubt(fault, [] if are_not_ages else ["ages across"])
    hinted = figures.hints.take(r"from age (\d{1,3})")
    if hinted is None:
        raise _no_ages(figures, possible_ages, likely)
    first = int(hinted[1])
    if first + len(rows) - 1 > limits.TABLE_AGE:
        raise error(Message("tables.too_many_rows", count=len(rows), file=grid.name, limit=limits.TABLE_AGE))
    for column in possible_ages:
        labels = [age_label(figures.text(row, column)) for row in rows]
        is_stacked = step_of(figures, column) == 1 and 2 * len(set(labels)) <= len(labels) + 1 and labels[2:]
        is_named = speaks_of_age(figures.names[column]) and step_of(figures, column)
        for age, (row, label) in enumerate(zip(rows, labels, strict=True), first):
            if (is_stacked or is_named or _has_bands(figures, column)) and (not label or label.age != age):
                cause = Message(
                    "tables.counted_age_differs",
                    age=age,
                    name=figures.names[column],
                    label=brief(figures.text(row, column)),
                )
                raise grid.error(
                    row, column, cause, Message("tables.counted_age_advice", name=figures.hint_for(column))
                )
    if rows == figures.layout.body:
        for above, row in pairwise(rows):
            if grid.lines[row] != grid.lines[above] + 1:
                raise grid.error(row, 0, Message("tables.blank_row"))
    figures.notes.append(say("tables.notes.first_age", first=first))
    return Ages(dict(enumerate(rows, first)))


def _starts_with_headings(figures: Figures) -> bool:
    """Whole numbers that rise, above fractions."""
    top, *others = ([figures.text(row, column) for column in figures.columns] for row in figures.rows)
    numbers = [int(text) for text in top if text.isascii() and text[:9].isdigit() and not text[9:]]
    beneath = (text for row in others for above, text in zip(top, row, strict=True) if above.isdigit())
    has_fractions = any(is_number(text) and not text.isdigit() for text in beneath)
    return has_fractions and len(numbers) > max(1, len(top) - 2) and all(a < b for a, b in pairwise(numbers))


def _has_bands(figures: Figures, column: int) -> bool:
    """Such as `20-24`."""
    bands = sum(bool(_BAND.match(figures.text(row, column))) for row in figures.rows)
    return 2 * bands > len(figures.rows)


def _no_ages(figures: Figures, possible_ages: list[int], first_age: int) -> Doubt:
    """Counting is offered only where nothing in the sheet could be the ages."""
    fault = error(Message("tables.no_age_column", file=figures.grid.name))
    named = [column for column in possible_ages if speaks_of_age(figures.names[column])]
    if _headings_are_ages(figures) and not named:
        return Doubt(fault, ["ages across"])
    others = [column for column in possible_ages if not counts_something_else(figures.names[column])]
    # Row numbers start from 1, and would make every rate a year older.
    yearly = [column for column in others if step_of(figures, column) == 1]
    from_other_age = [column for column in yearly if figures.text(figures.rows[0], column) != "1"]
    if columns := named or from_other_age[-1:] or [column for column in others[:1] if not yearly]:
        return Doubt(fault, (f"ages in {figures.hint_for(column)}" for column in columns))
    words = (column for column in range(len(figures.names)) if column not in figures.columns)
    if groups := figures.groups(words):
        return Doubt(fault, groups)
    return Doubt(fault, [f"from age {first_age}"], "tables.add_first_age")


def ages_beside(figures: Figures, offsets: Iterable[int]) -> list[Label | None]:
    """Those that a range has left out, in the first column at such an offset from it that holds any."""
    grid, sheet = figures.grid, figures.grid.whole
    places = [grid.place(row, 0) for row in figures.rows]
    own, size = (places[0][0], len(sheet.rows)) if grid.is_turned else (places[0][1], sheet.width)
    return first_ages(
        [sheet.cell(own + by, at) if grid.is_turned else sheet.cell(row, own + by) for row, at in places]
        for by in offsets
        if grid.how and 0 <= own + by < size and not 0 <= by < grid.width
    )


def ages_left_out(figures: Figures, column: int = 0) -> ProductError:
    return figures.grid.error(figures.rows[0], column, Message("tables.range.ages_left_out"))
