"""Reads a table of rates from a sheet: an age for each row, and a column of qx, per mille, px or lx as yearly rates."""

import re
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from productdsl import limits
from productdsl.diagnostics import ProductError, error
from productdsl.files.cell_values import brief, is_number, stated_scale
from productdsl.files.small_table import MISSING, Grid
from productdsl.messages import Message, say
from productdsl.rate_tables.rate_table import RateTable
from productdsl.rate_tables.readers.hints import Hints, add, divided, has_unit, hinted_scale, scale_hint
from productdsl.rate_tables.readers.rate_checks import check_gaps, check_range, select_rates, yearly_rates
from productdsl.rate_tables.readers.sheet_structure import (
    Figures,
    is_age,
    kind_of,
    rates_in_percent,
    shorter_period,
)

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
            raise figures.grid.error(row, column, cause, Message("tables.one_row_an_age"))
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
        cause = Message("tables.no_age_column", file=grid.name)
        raise error(cause, help=Message("tables.add_first_age", add=add(*could_be, "from age 0")))
    first = int(hinted[1])
    if first + len(rows) - 1 > limits.TABLE_AGE:
        raise error(Message("tables.too_many_rows", count=len(rows), file=grid.name, limit=limits.TABLE_AGE))
    if rows == figures.layout.body:
        for above, row in pairwise(rows):
            if grid.lines[row] != grid.lines[above] + 1:
                raise grid.error(row, 0, Message("tables.blank_row"))
    figures.notes.append(say("tables.notes.first_age", first=first))
    return Ages(dict(enumerate(rows, first)))


class Column:
    def __init__(self, figures: Figures, index: int, ages: Ages) -> None:
        self.figures = figures
        self.index = index
        self.ages = ages
        self.name = figures.names[index]
        read = {age: figures.number(row, index) for age, row in ages.rows.items()}
        self.values = {age: value for age, value in read.items() if value is not None}
        if not self.values.keys() - {ages.open_group}:
            raise figures.grid.error(figures.rows[0], index, Message("tables.no_rates", name=self.name))
        if min(self.values) > min(read):
            figures.notes.append(say("tables.notes.starts_late", name=self.name, age=min(self.values)))

    def fault(self, age: int, message: Message, help: Message | None = None) -> ProductError:
        return self.figures.grid.error(self.ages.rows[age], self.index, message, help)

    def rates(self, scale: int | None) -> dict[int, float]:
        kind = self._kind(scale)
        if kind == "lx":
            if scale is not None:
                raise self.fault(min(self.values), Message("tables.scale_on_lx", scale=scale_hint(scale)))
            self.figures.notes.append(say("tables.notes.survivors"))
            return self._from_survivors()
        rates = self.probabilities(scale)
        if kind == "px":
            self.figures.notes.append(say("tables.notes.survival"))
            return {age: float(1 - Decimal(repr(rate))) for age, rate in rates.items()}
        return rates

    def probabilities(self, scale: int | None) -> dict[int, float]:
        if (period := shorter_period(self.name, self.figures.asides)) and not self.figures.said_yearly:
            cause = Message("tables.not_yearly", period=period, add=add("per year"))
            raise self.fault(min(self.values), cause)
        values = {age: value for age, value in self.values.items() if age != self.ages.open_group}
        bare = {age for age in values if not has_unit(self.figures.text(self.ages.rows[age], self.index))}
        if scale is None:
            scale = self._stated_scale([values[age] for age in bare])
        note = say("tables.notes.divided", scale=scale)
        if scale > 1 and bare and note not in self.figures.notes:
            self.figures.notes.append(note)
        rates = {age: divided(value, scale if age in bare else 1) for age, value in values.items()}
        fitting = [scale_hint(size) for size in (1000, 100) if scale == 1 < max(rates.values()) <= size]
        for age, rate in rates.items():
            check_range(
                age, rate, self.fault, Message("tables.if_scaled", add=add(*fitting)) if fitting else None
            )
        return rates

    def _kind(self, scale: int | None) -> str:
        if hinted := self.figures.hints.take("as (qx|px|lx)"):
            return hinted[1].lower()
        kind, first = kind_of(self.name), min(self.values)
        figures = list(self.values.values())
        if kind == "other":
            raise self.fault(first, Message("tables.not_qx", name=self.name, add=add("as qx")))
        if kind == "lx" and "L" in self.name and "l" not in self.name and first == 0 and figures[0] % 100:
            raise self.fault(first, Message("tables.years_lived", name=self.name), add("as lx"))
        if kind in ("lx", "px"):
            return kind
        falls = figures[-1] < figures[0]
        steadily = falls and kind is None and all(a >= b for a, b in pairwise(figures) if b)
        if steadily and figures[0] >= 1000 and scale is None:
            return "lx"
        if falls and figures[0] > 0.5 * (scale or 1) and (steadily or figures[0] <= (scale or 1)):
            cause = Message("tables.may_be_survival", name=self.name)
            raise self.fault(first, cause, add("as lx", "as px", "as qx"))
        return "qx"

    def _stated_scale(self, values: list[float]) -> int:
        """What the heading or a note says, if the figures bear it out."""
        asides = self.figures.asides
        # In a title, 100,000 is more likely to be the number born.
        in_notes = (scale for scale in map(stated_scale, asides) if scale == 1000)
        scale = stated_scale(self.name) or next(in_notes, None)
        if scale is None and values and any(map(rates_in_percent, asides)):
            cause = Message("tables.percent_in_note", name=self.name)
            raise self.fault(min(self.values), cause, add("percent", "as written"))
        if scale is None or not values:
            return 1
        if max(values) <= 1:
            # Excel keeps 0.002 in a cell that shows 0.2%, under a heading that says %.
            cause = Message("tables.scale_unlikely", scale=scale_hint(scale), name=self.name)
            raise self.fault(min(self.values), cause, add(scale_hint(scale), "as written"))
        return scale

    def _from_survivors(self) -> dict[int, float]:
        alive = self.values
        check_gaps(alive, self.fault)
        for age, count in alive.items():
            if count < 0:
                raise self.fault(age, Message("tables.negative_survivors", age=age))
            if count > alive.get(age - 1, count):
                raise self.fault(age, Message("tables.survivors_rise", age=age))
        rates = {
            age: (count - alive[age + 1]) / count
            for age, count in alive.items()
            if count and age + 1 in alive
        }
        if not rates:
            raise self.fault(min(alive), Message("tables.too_few_survivors"))
        return rates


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
        cause = Message("tables.trailing_zeros", last=last)
        raise column.fault(last + 1, cause, add("keep zeros", f"to age {last}"))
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
