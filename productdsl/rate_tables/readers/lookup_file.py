"""Reads figures by a numeric key: a spot curve, a tariff, or a two-way table of rates."""

import math
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from productdsl.diagnostics import error
from productdsl.files.cell_values import brief, is_figure, stated_scale
from productdsl.language.builtins import KEYS_IN, ONE_ROW
from productdsl.messages import Message
from productdsl.rate_tables.rate_table import Lookup, table_file
from productdsl.rate_tables.readers.age_labels import age_label
from productdsl.rate_tables.readers.hints import Doubt, Hints, divided, has_unit, hinted_scale, scale_hint
from productdsl.rate_tables.readers.sheet_structure import Figures, hinted_sheet
from productdsl.rate_tables.readers.tried_hints import Reading


def read_lookup(name: str, folder: Path, hints: tuple[str, ...] = ()) -> Lookup:
    return _lookup(*table_file(name, folder), hints)


@lru_cache(maxsize=1024)
def _lookup(data: bytes, path: Path, given: tuple[str, ...]) -> Lookup:
    hints = Hints(given, str(path))
    sheet = hinted_sheet(data, hints)
    return Reading(sheet, lambda figures: _grid_lookup(figures, path.name), by_age=False).read(hints.left)


def _grid_lookup(figures: Figures, file: str) -> Lookup:
    hints, name = figures.hints, figures.grid.name
    has_named_key = hints.has(KEYS_IN)
    key = None if hints.take(ONE_ROW) else _key_column(figures)
    others = [column for column in figures.columns if column != key]
    if not others:
        raise error(Message("tables.look_up.too_few_columns", name=name))
    hinted = figures.hinted_column(others)
    columns = others if hinted is None else [hinted]
    if key is not None and hinted and not has_named_key and (other := figures.nearer_keys(key, hinted)):
        raise figures.other_table(hinted, other)
    rows = _only_row(figures) if key is None else _keyed_rows(figures, key)
    scale = hinted_scale(hints)
    by_column = [_values(figures, column, list(rows.values()), scale) for column in columns]
    names = tuple(figures.names[column] for column in columns)
    for column in columns:
        if names.count(figures.names[column]) > 1:
            fault = error(Message("tables.look_up.heading_twice", name=name, column=figures.names[column]))
            twins = (figures.hint_for(at) for at in columns if figures.names[at] == figures.names[column])
            raise Doubt(fault, twins, "tables.look_up.rename_or_add")
    keys, values = np.array(list(rows)), np.array(by_column).T
    keys.flags.writeable = values.flags.writeable = False
    return Lookup(file, keys, names, values, tuple(figures.notes))


def _key_column(figures: Figures) -> int | None:
    if named := figures.hints.take(f"{KEYS_IN}(.+)"):
        return figures.key_column(named[1])
    if _are_ages(figures, 0):
        figures.columns = sorted({0, *figures.columns})
    if len(figures.columns) > 1:
        _check_labels(figures, figures.columns[0])
    return next(iter(figures.columns), None)


def _are_ages(figures: Figures, column: int) -> bool:
    """A label such as `<= 20` or `20-21` is one key only among single years of age."""
    labels = [age_label(figures.text(row, column)) for row in figures.rows]
    return len(labels) > 1 and all(
        label and later and later.age == label.age + 1 and label.group != "oldest" and not later.group
        for label, later in pairwise(labels)
    )


def _only_row(figures: Figures) -> dict[float, int]:
    first, *others = figures.rows
    if others:
        cause = Message("tables.look_up.several_rows", line=figures.grid.line_name(first))
        raise figures.grid.error(others[0], 0, cause)
    return {0.0: first}


def _keyed_rows(figures: Figures, column: int) -> dict[float, int]:
    figures.fill_down(column)
    grid, name, are_ages = figures.grid, figures.names[column], _are_ages(figures, column)
    keys = []
    for row in figures.rows:
        label = age_label(figures.text(row, column)) if are_ages else None
        key = float(label.age) if label else figures.number(row, column)
        if key is None:
            raise grid.error(row, column, Message("tables.look_up.no_key", name=name))
        keys.append((key, row))
    figures.repeated(keys, column, "tables.key_twice")
    if figures.layout.header and not figures.layout.headings[column] and figures.names[column + 1].isalpha():
        # pandas and R save row numbers under a blank heading, ahead of the real keys.
        ordinals = [key - keys[0][0] for key, _ in keys] == list(range(len(keys))) and keys[0][0] in (0, 1)
        if ordinals and len(figures.columns) > 2:
            raise grid.error(figures.rows[0], column, Message("tables.look_up.row_numbers"))
    return dict(sorted(keys))


def _check_labels(figures: Figures, key: int) -> None:
    """Words where the keys belong would otherwise be passed over, and their figures with them."""
    grid = figures.grid
    for column in range(key):
        if len({figures.text(row, column).casefold() for row in figures.rows}) > 1:
            fault = grid.error(figures.rows[0], column, Message("tables.look_up.words_first"))
            values = dict.fromkeys(figures.text(row, column) for row in figures.rows)
            groups = figures.groups([column]) or [f"{figures.hint_for(column)}={value}" for value in values]
            raise Doubt(fault, groups if figures.layout.header else [], "tables.look_up.keep_a_group")
    for row in figures.layout.asides:
        label = figures.text(row, key)
        has_figures = all(is_figure(grid.cell(row, column)) for column in figures.columns[1:])
        if row > figures.layout.body[-1] and has_figures and ":" not in label:
            raise grid.error(row, key, Message("tables.look_up.key_not_a_number", label=brief(label)))


def _values(figures: Figures, column: int, rows: list[int], scale: int | None) -> list[float]:
    name, values = figures.names[column], []
    saying = [
        ("tables.scale_in_heading", name),
        *(("tables.scale_in_note", aside) for aside in figures.asides),
    ]
    scales = ((who, size) for who, text in saying if scale is None and (size := stated_scale(text)))
    who, stated = next(scales, ("", None))
    for row in rows:
        value = figures.number(row, column)
        if value is not None and not has_unit(figures.text(row, column)):
            # Unlike a probability, a figure here has no range that could bear the heading out.
            if stated and value:
                message = Message(
                    who, name=name, scale=scale_hint(stated), value=value, scaled=divided(value, stated)
                )
                raise Doubt(figures.grid.error(row, column, message), (scale_hint(stated), "as written"))
            value = divided(value, scale or 1)
        values.append(math.nan if value is None else value)
    return values
