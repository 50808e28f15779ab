"""Reads a table of rates from a sheet: an age for each row, and a column of qx, per mille, px or lx as yearly rates."""

import math
import re
from decimal import Decimal
from itertools import pairwise

from productdsl.diagnostics import ProductError, error
from productdsl.files.cell_values import (
    cell_text,
    parse,
    shown_mark,
    stated_multiple,
    stated_scale,
    unaccented,
)
from productdsl.messages import Message, say
from productdsl.rate_tables.rate_table import RateTable
from productdsl.rate_tables.readers.hints import Doubt, Hints, divided, has_unit, hinted_scale, scale_hint
from productdsl.rate_tables.readers.rate_checks import check_gaps, out_of_range, select_rates, yearly_rates
from productdsl.rate_tables.readers.row_ages import (
    Ages,
    age_columns,
    ages_beside,
    ages_left_out,
    read_ages,
    step_of,
)
from productdsl.rate_tables.readers.sheet_structure import Figures, kind_of, rates_in_percent, shorter_period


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
            fault = self.fault(min(self.values), Message("tables.not_yearly", period=period))
            raise Doubt(fault, ["per year"], "tables.if_yearly")
        values = {age: value for age, value in self.values.items() if age != self.ages.open_group}
        bare = {age for age in values if not has_unit(self.figures.text(self.ages.rows[age], self.index))}
        is_hinted = scale is not None
        if scale is None:
            scale = self._stated_scale([values[age] for age in bare])
        note = say("tables.notes.divided", scale=scale)
        if scale > 1 and bare and note not in self.figures.notes:
            self.figures.notes.append(note)
        rates = {age: divided(value, scale if age in bare else 1) for age, value in values.items()}
        for age, rate in rates.items():
            if not 0 <= rate <= 1:
                # A table that closes shows its own scale.
                last = rates[max(rates)]
                sizes = [int(last)] if last in (100, 1000, 10_000, 100_000) else [1000, 100]
                hints = [scale_hint(size) for size in sizes if scale == 1 and not is_hinted]
                raise Doubt(self.fault(age, out_of_range(age, rate)), hints, "tables.if_scaled")
        return rates

    def _kind(self, scale: int | None) -> str:
        if hinted := self.figures.hints.take("as (qx|px|lx)"):
            return hinted[1].lower()
        kind, first = kind_of(self.name), min(self.values)
        figures = list(self.values.values())
        if kind == "other":
            fault = self.fault(first, Message("tables.not_qx", name=self.name))
            # `Deaths per 1000` may well be qx, and `mx` never is.
            is_vague = re.search("deaths|obitos", unaccented(self.name)) and (
                _scale(self.name) or max(figures) <= 1
            )
            raise Doubt(fault, ["as qx"] if is_vague else [], "tables.if_qx")
        if kind == "lx" and "L" in self.name and "l" not in self.name and first == 0 and figures[0] % 100:
            fault = self.fault(first, Message("tables.years_lived", name=self.name))
            raise Doubt(fault, ["as lx"] if len(self.figures.columns) < 3 else [], "tables.if_survivors")
        if kind in ("lx", "px"):
            return kind
        falls = figures[-1] < figures[0]
        steadily = falls and kind is None and all(a >= b for a, b in pairwise(figures) if b)
        if steadily and figures[0] >= 1000 and scale is None:
            return "lx"
        if falls and figures[0] > 0.5 * (scale or 1) and (steadily or figures[0] <= (scale or 1)):
            cause = Message("tables.may_be_survival", name=self.name)
            # With no scale given, 10, 8, 5 may be lapses in percent.
            could_be_deaths = figures[0] < 0.9 * (scale or (100 if figures[0] > 1 else 1))
            raise Doubt(self.fault(first, cause), ["as lx", "as px", *["as qx"] * could_be_deaths])
        return "qx"

    def _stated_scale(self, values: list[float]) -> int:
        """What the heading or a note says, if the figures bear it out."""
        asides = self.figures.asides
        # In a title, 100,000 is more likely to be the number born.
        in_notes = (scale for scale in map(stated_scale, asides) if scale == 1000)
        scale = _scale(self.name) or next(in_notes, None)
        if (
            not _scale(self.name)
            and values
            and max(values) <= (100 if scale else math.inf)
            and any(map(rates_in_percent, asides))
        ):
            cause = Message("tables.percent_in_note", name=self.name)
            raise Doubt(self.fault(min(self.values), cause), ("percent", scale_hint(scale or 1)))
        if scale is None or not values:
            return 1
        if max(values) <= 1:
            # Excel keeps 0.002 in a cell that shows 0.2%, under a heading that says %.
            cause = Message("tables.scale_unlikely", scale=scale_hint(scale), name=self.name)
            raise Doubt(self.fault(min(self.values), cause), (scale_hint(scale), "as written"))
        if not _scale(self.name) and scale not in map(stated_scale, self.figures.titles):
            cause = Message("tables.scale_elsewhere", name=self.name)
            raise Doubt(self.fault(min(self.values), cause), ("per mille", "percent"))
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


def _scale(heading: str) -> int | None:
    return stated_multiple(heading) or stated_scale(heading)


def grid_table(figures: Figures, file: str) -> RateTable:
    grid, hints = figures.grid, figures.hints
    has_named_ages = hints.has("ages in ")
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
        read_ages(figures, keys[0] if keys else None, [])
        raise _several_columns(figures, choices)
    key = max((key for key in keys if key < index), default=keys[0] if keys else None)
    if key is not None and key > index and ages_beside(figures, [-1]):
        raise ages_left_out(figures, index)
    other = None if key is None or has_named_ages else figures.nearer_keys(key, index)
    if other is not None and step_of(figures, other) == 1:
        raise Doubt(figures.other_table(index, other), [f"ages in {figures.hint_for(other)}"])
    ages = _up_to_hinted_age(read_ages(figures, key, [index]), hints)
    heading = figures.names[index]
    figures.notes.append(
        say("tables.notes.column", heading=heading)
        if key is None
        else say("tables.notes.column_by", heading=heading, ages=figures.names[key])
    )
    column = Column(figures, index, ages)
    rates = column.rates(hinted_scale(hints))
    last = max(rates)
    if rates[last] == 1 and len(rates) > 1 and _outlives_the_year(figures, ages.rows[last], index):
        ages = ages._replace(open_group=last)
        del rates[last]
    series = yearly_rates(rates, column.fault)
    if ages.stray:
        if series.rates[-1] < 1 and ages.open_group is None:
            raise ages.stray
        figures.notes.append(say("tables.notes.stray"))
    if series.rates[-1] == 0 and series.rates.any() and not hints.take("keep zeros"):
        last = series.first_age + int(series.rates.nonzero()[0][-1])
        cause = Message("tables.trailing_zeros", last=last)
        raise Doubt(column.fault(last + 1, cause), ("keep zeros", f"to age {last}"))
    name = file if hinted is None else f"{file}, {column.name}"
    notes = (*figures.notes, *series.notes, *_open_group_note(ages))
    return RateTable(name, file, series.first_age, series.rates, notes=notes)


def _outlives_the_year(figures: Figures, row: int, index: int) -> bool:
    """The row's own ex, Lx or Tx gives more than a year to each life, so its rate of 1 is an open group's."""

    grid = figures.grid

    def beside(row: int, at: int) -> str:
        """From the whole sheet, since a range may have left those columns out."""
        line, column = grid.place(row, index)
        return cell_text(grid.whole.cell(at, column) if grid.is_turned else grid.whole.cell(line, at))

    own = grid.place(row, index)[not grid.is_turned]
    near = range(max(0, own - 8), min(own + 9, len(grid.whole.rows) if grid.is_turned else grid.whole.width))
    names = {at: " ".join(beside(each, at) for each in figures.layout.header) for at in near if at != own}

    def nearest(pattern: str) -> float | None:
        found = [at for at, name in names.items() if re.search(pattern, name)]
        at = min(found, key=lambda at: (at < own, abs(at - own)), default=None)
        text = "" if at is None else beside(row, at)
        return parse(text, shown_mark(text) or figures.mark or "point")

    symbol = r"(?<![A-Za-z]){} ?[(_]? ?[xX](?![A-Za-z])".format
    expectation = nearest(symbol("[eE][°º0o]?") + "|(?i:expecta|esperan)")
    years, alive = nearest(symbol("[TL]")), nearest(symbol("l"))
    return expectation > 1 if expectation is not None else bool(years and alive and years > alive)


def _is_index(figures: Figures, column: int) -> bool:
    """Row numbers, or the `x+2` that printed select tables end with."""
    heading = " ".join(figures.layout.headings[column])
    is_label = re.fullmatch(r"|(age |idade )?x ?\+ ?\d+", heading, re.IGNORECASE)
    return bool(figures.layout.header and is_label) and step_of(figures, column) == 1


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


def _could_be_rates(figures: Figures, column: int) -> bool:
    """Not a year, a code, a row number or a few stray figures, nor one of a life table's other functions."""
    name, texts = figures.names[column], {figures.text(row, column) for row in figures.rows}
    is_code = len(texts) < min(3, len(figures.rows)) and all(map(str.isdigit, texts))
    is_other = kind_of(name) == "other" or (name == "Lx" and "lx" in figures.names)
    is_stray = figures.count(column) < min(len(figures.rows) - 1, max(4, len(figures.rows) / 20))
    return not (is_code or is_other or is_stray or step_of(figures, column) == 1)


def _several_columns(figures: Figures, choices: list[int]) -> Doubt:
    fault = error(Message("tables.several_columns", file=figures.grid.name))
    likely = [column for column in choices if _could_be_rates(figures, column)]
    hints = [figures.hint_for(column) for column in likely]
    names = [figures.names[column] for column in choices]
    if not re.search(r"\[|^[01]$|dur|sel", names[0], re.IGNORECASE) or names[-1].isdigit():
        return Doubt(fault, hints)
    # `q[x-1]+1` shows rows by attained age, and `q[x]+1` rows by age at issue.
    shown = {"attained": r"\[x ?[-–−] ?\d", "issue": r"\[x\] ?\+"}
    ways = [way for way, sign in shown.items() if re.search(sign, " ".join(names))] or ["issue", "attained"]
    return Doubt(fault, [*hints, *(f"select by {way} age" for way in ways)], "tables.or_select")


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
    if ages.stray:
        raise ages.stray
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
