"""Reads a table of rates by age from the rows of a CSV file or a sheet."""

import re

from productdsl.basis.ages import Ages, age_columns, counts_up, read_ages
from productdsl.basis.column import Column
from productdsl.basis.figures import Figures
from productdsl.basis.headings import kind_of
from productdsl.basis.hints import Hints, add
from productdsl.basis.rate_table import RateTable
from productdsl.basis.scale import hinted_scale
from productdsl.basis.series import select_rates, yearly_rates
from productdsl.diagnostics import error
from productdsl.files.grid import Grid
from productdsl.messages import Message, say


def grid_table(grid: Grid, file: str, hints: Hints) -> RateTable:
    figures = Figures(grid, hints)
    keys = age_columns(figures)
    choices = [column for column in figures.columns if column not in keys and not _is_index(figures, column)]
    if not choices:
        raise error(Message("tables.no_rate_column", file=grid.name))
    if select := hints.take("select by (issue|attained) age"):
        return _select_table(figures, file, keys, choices, by_issue=select[1].lower() == "issue")
    hinted = figures.hinted_column(choices)
    index = _evident_column(figures, choices) if hinted is None else hinted
    if index is None:
        # Stacked tables and missing ages are told first, since they change what there is to choose.
        if keys:
            read_ages(figures, keys[0], [])
        raise error(Message("tables.several_columns", file=grid.name), help=_column_help(figures, choices))
    key = max((key for key in keys if key < index), default=keys[0] if keys else None)
    ages = _up_to_hinted_age(read_ages(figures, key, [index]), hints)
    heading = figures.names[index]
    figures.notes.append(
        say("tables.notes.column", heading=heading)
        if key is None
        else say("tables.notes.column_by", heading=heading, ages=figures.names[key])
    )
    column = Column(figures, index, ages)
    series = yearly_rates(column.rates(hinted_scale(hints)), column.fault)
    if series.rates[-1] == 0 and series.rates.any() and not hints.take("keep zeros"):
        last = series.first_age + int(series.rates.nonzero()[0][-1])
        raise column.fault(
            last + 1, (Message("tables.trailing_zeros", last=last)), add("keep zeros", f"to age {last}")
        )
    name = file if hinted is None else f"{file}, {column.name}"
    notes = (*figures.notes, *series.notes, *_open_group_note(ages))
    return RateTable(name, file, series.first_age, series.rates, notes=notes)


def _is_index(figures: Figures, column: int) -> bool:
    """Row numbers, or the `x+2` that printed select tables end with."""
    heading = " ".join(figures.layout.headings[column])
    is_label = re.fullmatch(r"|(age |idade )?x ?\+ ?\d+", heading, re.IGNORECASE)
    return bool(figures.layout.header and is_label) and counts_up(figures, column)


def _evident_column(figures: Figures, choices: list[int]) -> int | None:
    """The only column, or the qx of a life table whose other columns are all its other functions."""
    if len(choices) == 1:
        return choices[0]
    kinds = {column: kind_of(figures.names[column]) for column in choices}
    if None in kinds.values():
        return None
    for kind in ("qx", "px", "lx"):
        if found := [column for column in choices if kinds[column] == kind]:
            return found[0] if len(found) == 1 else None
    return None


def _column_help(figures: Figures, choices: list[int]) -> Message:
    help = add(*map(figures.hint_for, choices))
    if re.search(r"\[|^[01]$|dur|sel", figures.names[choices[0]], re.IGNORECASE):
        return Message(
            "tables.or_select", columns=help, add=add("select by issue age", "select by attained age")
        )
    return help


def _up_to_hinted_age(ages: Ages, hints: Hints) -> Ages:
    hinted = hints.take(r"to age (\d{1,3})")
    if hinted is None:
        return ages
    last = int(hinted[1])
    if last not in ages.rows:
        raise error(Message("tables.no_row_for_hint", file=hints.file, last=last, hint=hinted[0]))
    rows = {age: row for age, row in ages.rows.items() if age <= last}
    return Ages(rows, ages.open_group if ages.open_group in rows else None)


def _open_group_note(ages: Ages) -> list[str]:
    if ages.open_group is None:
        return []
    return [say("tables.notes.open_group", open_group=ages.open_group)]


def _select_table(
    figures: Figures, file: str, keys: list[int], choices: list[int], by_issue: bool
) -> RateTable:
    """A column for each policy year in turn, and then the ultimate rates."""
    grid, period = figures.grid, len(choices) - 1
    if not period:
        raise error(Message("tables.no_select_column", file=grid.name))
    ages = read_ages(figures, keys[0] if keys else None, choices)
    *columns, ultimate = (Column(figures, index, ages) for index in choices)
    _check_policy_years(columns)
    scale = hinted_scale(figures.hints)
    values = {
        (age if by_issue else age - elapsed, elapsed): rate
        for elapsed, column in enumerate(columns)
        for age, rate in column.probabilities(scale).items()
        if by_issue or age >= elapsed
    }
    series = yearly_rates(ultimate.probabilities(scale), ultimate.fault)
    if not values:
        raise error(Message("tables.no_select_rates", file=grid.name))
    select_first_age, select = select_rates(values)
    first_age = series.first_age + (period if by_issue else 0)
    notes = (
        *figures.notes,
        say(
            "tables.notes.select_by_issue" if by_issue else "tables.notes.select_by_age",
            years=period,
            column=ultimate.name,
        ),
        *_open_group_note(ages),
    )
    return RateTable(file, file, first_age, series.rates, select, select_first_age, notes)


def _check_policy_years(columns: list[Column]) -> None:
    years = [int(column.name) for column in columns if re.fullmatch("[0-9]{1,3}", column.name)]
    if len(years) == len(columns) and (years[0] > 1 or years != list(range(years[0], years[0] + len(years)))):
        first = columns[0]
        raise first.fault(min(first.values), Message("tables.select_columns_order"))
