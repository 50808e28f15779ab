"""Tells the figures of a CSV file or a sheet from its titles, headers and footnotes, and names each column.

Tables and look-ups both start here.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal

from productdsl.diagnostics import ProductError, did_you_mean, error
from productdsl.files import cell_values, csv_dialect
from productdsl.files.cell_values import (
    cell_text,
    fold,
    is_figure,
    is_number,
    row_text,
    says_percent,
    unaccented,
    unnamed,
)
from productdsl.files.formats import is_parquet, is_workbook
from productdsl.files.small_table import MISSING, Grid, Rows, filled, number_columns, sheet_grid, text_grid
from productdsl.files.text_encoding import decode
from productdsl.messages import Message, say
from productdsl.rate_tables.readers.age_labels import age_label, is_age, is_key, speaks_of_age
from productdsl.rate_tables.readers.hints import Doubt, Hints

Kind = Literal["qx", "px", "lx", "other"]

_KINDS: tuple[tuple[Kind, str], ...] = (
    ("qx", r"(?<![a-z])n?q ?[(\[_]? ?x|^q\b|prob\w* (de mort|of d)|death prob"),
    ("px", r"(?<![a-z])p ?[(_]? ?x\b|prob\w* (de sobrev|of surv)|survival prob"),
    ("other", r"(?<![a-z])(n?[acdemnrst]|mu|μ) ?[(_]? ?x(?![a-z])|l ?\(x, ?n\)|^(mu|μ)$"),
    ("other", r"obitos|deaths|expecta|esperanca|central|force of|forca de"),
    ("lx", r"(?<![a-z])l ?[(_]? ?x(?![a-z])|sobreviventes|survivors"),
)
_SHORTER = (
    r"(mensa|trimestra|semestra|semana)(l|is)|diari[ao]s?"
    r"|(month|quarter|week|dai|half.?year)ly|(per|por|ao) (month|mes)"
)
_RATES = r"(taxas?|probabilidades?|qx|mortalidade|rates?|probabilit(y|ies)|mortality)"
_INTEREST = r"(?i)(juros|interest)[^;,.%]{0,15}%"


def shorter_period(heading: str, notes: Iterable[str]) -> str | None:
    """The words, such as `mensal`, that say the rates are not yearly. A note must say it of the rates."""
    period = rf"\b(?:{_SHORTER})\b"
    of_rates = rf"\b{_RATES}( de morte| de mortalidade| are| sao)? {period}|{period} (death )?{_RATES}\b"
    found = [re.search(period, unaccented(heading[:200]).replace("_", " "))]
    found += [re.search(of_rates, unaccented(note[:1000])) for note in notes]
    return next((match[0] for match in found if match), None)


def rates_in_percent(note: str) -> bool:
    """`Juros (%)` above a life table says nothing of its rates."""
    return says_percent(re.sub(_INTEREST, "", note[:1000]))


def kind_of(heading: str) -> Kind | None:
    """`other` is a life-table function that is no yearly probability, such as mx or ex."""
    plain = unaccented(heading[:200])
    return next((kind for kind, pattern in _KINDS if re.search(pattern, plain)), None)


HEADER_ROWS = 4
_RUN_TOGETHER = re.compile(r"\d+\s*[\s;,|]\s*\d[\d\s.,;|%eE+-]*")


@dataclass(frozen=True)
class Layout:
    headings: list[tuple[str, ...]]
    """What stands above each column, from the top; empty where there is nothing."""
    names: list[str]
    header: range
    body: list[int]
    asides: list[int]
    """Titles, footnotes and repeated headers."""
    columns: list[int]
    """Those with a figure in them."""
    mark: cell_values.Mark | None
    """The decimal mark that most cells show. A cell that shows the other is an error once it is read."""


def find_layout(grid: Grid) -> Layout:
    sample = grid.rows[: csv_dialect.SAMPLE_LINES]
    start = grid.start or first_data_row(sample)
    if start is None:
        raise error(Message("tables.no_numbers", file=grid.name))
    key = _key_column(sample[start:])
    header = _header(grid, start)
    body = _body(grid, start, key, header)
    width = max(len(grid.rows[row]) for row in (*header, *body))
    headings = [_heading(grid, header, column) for column in range(width)]
    names = [name or unnamed(column) for column, name in enumerate(_names(grid, header, width))]
    _check_widths(grid, header, body)
    asides = sorted(set(range(len(grid.rows))) - {*header, *body})
    columns = [column for column in range(width) if any(is_figure(grid.cell(row, column)) for row in body)]
    cells = (cell for row in body[:: 1 + len(body) * width // 50_000] for cell in grid.rows[row])
    marks = Counter(filter(None, (cell_values.shown_mark(cell) for cell in cells if isinstance(cell, str))))
    return Layout(
        headings, names, header, body, asides, columns, max(marks, key=marks.__getitem__, default=None)
    )


def _key_column(rows: Rows) -> int:
    return next(iter(number_columns(rows, lambda cell: is_figure(cell) or bool(age_label(cell)))), 0)


def first_data_row(rows: Rows) -> int | None:
    """The first row with a number where most rows have their first one.

    Only that column is asked, so that a header like `age,0,1,2` is not data and a row with a
    mistyped cell is not a header.
    """
    key = _key_column(rows)
    starts = [index for index in range(len(rows)) if _is_data(rows, index, key)]
    for index in starts[:-1]:
        # A title may be just a year. Then a fuller row of names follows it.
        below = rows[index + 1]
        if index + 1 in starts or any(map(is_number, below)) or filled(below) <= filled(rows[index]):
            return index
    return starts[-1] if starts else None


def could_be_names(row: Sequence[object]) -> bool:
    """Its figures are whole and all differ, as years or durations do."""
    numbers = [cell_text(cell) for cell in row if is_figure(cell)]
    return all(map(str.isdigit, numbers)) and len(set(numbers)) == len(numbers)


def _is_data(rows: Rows, index: int, key: int) -> bool:
    row = rows[index]
    above, first, below = (
        cell_text(rows[at][key]) if 0 <= at < len(rows) and key < len(rows[at]) else ""
        for at in (index - 1, index, index + 1)
    )
    if is_figure(first) or (age_label(first) and any(map(is_figure, row))):
        return True
    if first in MISSING:
        return not could_be_names(row) or all(cell in MISSING for cell in row)
    # `4O` or `under 20` beside a rate is a faulty row, and `Interest,0.05` is a title.
    names = [cell_text(cell) for cell in rows[index - 1][key + 1 :]] if index else []
    is_headed = is_age(above) or (
        any(name.isdigit() or kind_of(name) == "qx" for name in names) and could_be_names(names)
    )
    leads = is_figure(below) and not speaks_of_age(first) and (is_headed or any(map(str.isdigit, first)))
    leads = leads and all(is_figure(cell) or cell in MISSING for cell in row[key + 1 :])
    return not could_be_names(row) and (leads or any(map(str.isdigit, first[:2])))


def skipped_note(grid: Grid, layout: Layout) -> list[str]:
    if not layout.asides:
        return []
    shown = [f"{grid.line_name(row)} (`{row_text(grid.rows[row])}`)" for row in layout.asides[:3]]
    if more := len(layout.asides[3:]):
        return [say("tables.notes.passed_over_more", shown=shown, more=more)]
    return [say("tables.notes.passed_over", shown=shown)]


def _heading(grid: Grid, header: range, column: int) -> tuple[str, ...]:
    parts = (" ".join(cell_text(grid.cell(row, column)).split()) for row in header)
    return tuple(filter(None, parts))


def _names(grid: Grid, header: range, width: int) -> list[str]:
    """Where columns would share a name, a heading such as `Females` also covers those to its right."""
    own = [" ".join(_heading(grid, header, column)) for column in range(width)]
    lowest = [cell_text(grid.cell(header[-1], column)) if header else "" for column in range(width)]
    columns = [column for column in range(width) if lowest[column] and not is_age(lowest[column])]
    if len({lowest[column] for column in columns}) == len(columns):
        return own
    names, over = list(own), [""] * len(header[:-1])
    for column in range(width):
        upper = [" ".join(cell_text(grid.cell(row, column)).split()) for row in header[:-1]]
        level = next((at for at, text in enumerate(upper) if text), len(upper)) if lowest[column] else 0
        over[level:] = upper[level:]
        if column in columns and not is_age(" ".join(over)):
            names[column] = " ".join(filter(None, (*over[:level], own[column])))
    # A heading in the middle of its group leaves the group's first column bare, and would cover the next group's.
    bare = {lowest[column] for column in columns if names[column] == lowest[column]}
    is_clear = not any(lowest[column] in bare for column in columns if names[column] != own[column])
    return names if is_clear and len({names[column] for column in columns}) == len(columns) else own


def _header(grid: Grid, start: int) -> range:
    """The rows above the figures, taken upwards until each column has its own name and one is the age."""
    used = {at for row in grid.rows[start : start + 20] for at, cell in enumerate(row) if is_figure(cell)}
    top = start
    while top > max(0, start - HEADER_ROWS) and (
        # A lone cell is a title, unless it heads a later column, as in `,qx`.
        filled(grid.rows[top - 1]) >= min(2, len(used)) or (top == start and grid.rows[top - 1][0] == "")
    ):
        top -= 1
    options = [range(first, start) for first in reversed(range(top, start))]
    with_age = [rows for rows in options if any(is_age(cell_text(cell)) for cell in grid.rows[rows[0]])]
    options = options[options.index(with_age[-1]) :] if with_age else options
    for rows in options:
        names = _names(grid, rows, grid.width)
        named = [names[column] for column in used if not is_age(names[column])]
        if len(set(named)) == len(named):
            return rows
    return options[0] if options else range(start, start)


def _body(grid: Grid, start: int, key: int, header: range) -> list[int]:
    headers = [_words(grid.rows[row]) for row in range(start)]
    rows = range(start, len(grid.rows))
    last = max(row for row in rows if row == start or _has_figures(grid, row, key))
    for row in rows:
        # At the foot it would pass for a note, and the table would seem to end sooner.
        if _RUN_TOGETHER.fullmatch(label := cell_text(grid.cell(row, key))) and not is_number(label):
            raise grid.error(row, key, Message("tables.row_in_one_cell", label=label))
    body = []
    for row in range(start, last + 1):
        cells = grid.rows[row]
        if any(map(is_figure, cells)) or all(cell in MISSING for cell in cells):
            if is_figure(grid.cell(row, key)) or _words(cells) not in headers:
                body.append(row)
        elif age_label(grid.cell(row, key)):
            body.append(row)
        elif header and _words(cells) not in headers:
            label = cell_text(grid.cell(row, key))
            heads_figures = (
                label and filled(cells) > 1 and ":" not in label and _has_figures(grid, row + 1, key)
            )
            if heads_figures or grid.cell(row, key) == grid.cell(header[-1], key):
                raise grid.error(row, key, Message("tables.second_header"))
    return body


def _words(cells: Sequence[object]) -> list[str]:
    return [text.casefold() for text in map(cell_text, cells) if text]


def _sorted_words(name: str) -> list[str]:
    return sorted(map(fold, name.split()))


def _has_figures(grid: Grid, row: int, key: int) -> bool:
    """False for the likes of `Total,57.3` and `Source: IBGE, 2018`, which may close a table."""
    first = grid.cell(row, key)
    if is_figure(first) or age_label(first):
        return True
    label = cell_text(first)
    like_a_key = label in MISSING or is_key(label) or any(map(str.isdigit, label[:2]))
    failed = any(is_figure(cell) and not is_number(cell) for cell in grid.rows[row])
    return failed or (like_a_key and any(map(is_number, grid.rows[row])))


def _check_widths(grid: Grid, header: range, body: list[int]) -> None:
    """A cell too many or too few puts figures under the wrong heading."""
    if grid.source is None or grid.cut_from:
        return
    if header:
        width = max(column + 1 for row in header for column, cell in enumerate(grid.rows[row]) if cell != "")
    else:
        width = len(grid.rows[body[0]])
    for row in body:
        cells = grid.rows[row]
        if any(cell != "" for cell in cells[width:]):
            help = Message("tables.comma_needs_semicolons") if grid.delimiter == "," else None
            cause = Message("tables.too_many_cells", count=len(cells), width=width)
            raise grid.error(row, width, cause, help)
        if len(cells) < width and len(cells) > 1 and grid.delimiter == csv_dialect.ALIGNED:
            raise grid.error(row, 0, Message("tables.cells_missing", count=len(cells), width=width))


def hinted_sheet(data: bytes, hints: Hints) -> Grid:
    if is_parquet(data):
        from productdsl.files.parquet_table import parquet_grid

        return parquet_grid(data, hints.file)
    if not is_workbook(data):
        return text_grid(decode(data, hints.file), hints.file)
    grid = sheet_grid(data, hints.file, hints.left)
    sheet = " ".join(str(grid.sheet).split()).casefold()
    for hint in [hint for hint in hints.left if hint.casefold() == sheet][:1]:
        hints.left.remove(hint)
    return grid


def _repeats_are_blank(rows: list[list[str]], column: int) -> bool:
    """No key is written twice running, and with the blanks filled a later key tells all the rows apart."""
    inner = next((at for at in range(column + 1, len(rows[0]) - 1) if all(row[at] for row in rows)), None)
    if inner is None or not rows[0][column]:
        return False
    if len({row[inner] for row in rows}) == len(rows) and any(row[column] for row in rows[1:]):
        return False
    keys = [tuple(rows[0][: inner + 1])]
    for above, row in pairwise(rows):
        keys.append(tuple(own or last for own, last in zip(row, keys[-1], strict=False)))
        if row[column] == above[column] != "" and keys[-1][:column] == keys[-2][:column]:
            return False
    return len(set(keys)) == len(keys)


class Figures:
    def __init__(self, grid: Grid, hints: Hints, layout: Layout) -> None:
        self.grid = self._written = grid
        self._filled: set[int] = set()
        self.hints = hints
        self.layout = layout
        self.rows = self.layout.body
        self.notes = [grid.description, *grid.how, *skipped_note(grid, self.layout)]
        self.names = self.layout.names
        self.columns = layout.columns
        """Those with a number in them, less any that a hint has used to pick rows."""
        self._settled: set[int] = set()
        """The columns whose decimal mark needs no more checking."""
        self.mark = layout.mark
        if hinted := hints.take("decimal (comma|point)"):
            self.mark = "comma" if hinted[1].lower() == "comma" else "point"
            self._settled.update(self.columns)
        if self.mark == "comma":
            self.notes.append(say("tables.notes.decimal_commas"))
        self._filter_rows()

    @cached_property
    def asides(self) -> list[str]:
        return [*self.titles, *self.grid.other_words[:200]]

    @cached_property
    def titles(self) -> list[str]:
        """With the footnotes. They may state the figures' unit."""
        own = [" ".join(map(cell_text, self.grid.rows[row])) for row in self.layout.asides[:200]]
        return [*own, *self.grid.titles[:200]]

    @cached_property
    def said_yearly(self) -> bool:
        return self.hints.take("per year") is not None

    def text(self, row: int, column: int) -> str:
        return cell_text(self.grid.cell(row, column))

    def number(self, row: int, column: int) -> float | None:
        """None for a blank cell."""
        cell = self.grid.cell(row, column)
        if isinstance(cell, int | float) and cell_values.is_number(cell) and abs(cell) < float("inf"):
            return float(cell)
        text = cell_text(cell)
        if text in MISSING:
            return None
        if self.mark is None and cell_values.is_ambiguous(text):
            fault = self.grid.error(row, column, cell_values.ambiguity(text))
            raise Doubt(fault, ("decimal comma", "decimal point"))
        mark = self.mark or "point"
        if column not in self._settled and cell_values.is_ambiguous(text):
            self._check_borrowed_mark(row, column, mark)
        value = cell_values.parse(text, mark)
        if value is None:
            raise self.grid.error(row, column, cell_values.why_not(f"`{self.names[column]}`", text, mark))
        return value

    def _check_borrowed_mark(self, row: int, column: int, mark: cell_values.Mark) -> None:
        text = self.text(row, column)
        if reason := cell_values.against_decimals(text, self.names[column], mark, self.grid.delimiter):
            if not any(cell_values.shown_mark(self.text(each, column)) == mark for each in self.rows):
                cause = Message("files.but", doubt=cell_values.borrowed(text, mark), reason=reason)
                raise Doubt(self.grid.error(row, column, cause), [f"decimal {mark}"], "tables.confirm_mark")
            self._settled.add(column)

    def count(self, column: int) -> int:
        """How many rows have something in it."""
        return sum(self.text(row, column) not in MISSING for row in self.rows)

    def fill_down(self, column: int) -> None:
        """Repeats a key into the blanks that pandas and merged cells leave, if a later key bears that out."""
        body = self.layout.body
        if column in self._filled or all(self.text(row, column) for row in body):
            return
        self._filled.add(column)
        texts = [[cell_text(self._written.cell(row, at)) for at in range(len(self.names))] for row in body]
        if _repeats_are_blank(texts, column):
            rows = [[*cells, *[""] * (column + 1 - len(cells))] for cells in self.grid.rows]
            for above, row in pairwise(body):
                if rows[row][column] == "":
                    rows[row][column] = rows[above][column]
            self.grid = replace(self.grid, rows=rows, cut_from=(self.grid, lambda *place: place))
            self.notes.append(say("tables.notes.filled_down", column=self.names[column]))

    def hint_for(self, column: int) -> str:
        name = self.names[column]
        return name if self.names.count(name) == 1 and '"' not in name else unnamed(column)

    def find(self, name: str) -> int | None:
        """The column with this heading; failing that, with it nearly, or as one of its lines."""
        columns = range(len(self.names))
        folded = fold(name) or name
        for matches in (
            [column for column in columns if name in (self.names[column], unnamed(column))],
            [column for column in columns if folded in (fold(self.names[column]), fold(unnamed(column)))],
            [column for column in columns if folded in map(fold, self.layout.headings[column])],
            [column for column in columns if _sorted_words(name) == _sorted_words(self.names[column])],
        ):
            if len(matches) > 1:
                choices = [f'"{self.hint_for(column)}"' for column in matches[:10]]
                raise error(
                    Message("tables.several_columns_match", name=name, file=self.grid.name, choices=choices)
                )
            if matches:
                return matches[0]
        return None

    def hinted_column(self, choices: Sequence[int]) -> int | None:
        for hint in self.hints.names():
            column = self.find(hint)
            if column is None or column not in choices:
                self.hints.refuse(
                    hint, (self.hint_for(at) for at in choices if kind_of(self.names[at]) != "other")
                )
            self.hints.left.remove(hint)
            return column
        return None

    def nearer_keys(self, key: int, column: int) -> int | None:
        """Those of a second table, before `column`: under the same heading, or whole and rising after a gap."""
        keys, headings = [self.text(row, key) for row in self.rows], self.layout.headings
        for other in reversed(range(key + 1, column)):
            is_twin = headings[other][-1:] == headings[key][-1:] != ()
            if is_twin or self._follows_gap(other):
                texts = [self.text(row, other) for row in self.rows]
                own = [int(text) if re.fullmatch("[0-9]{1,15}", text) else -1 for text in texts if text]
                if is_twin or (own[1:] and all(0 <= a < b for a, b in pairwise(own))):
                    return None if texts == keys else other
        return None

    def _follows_gap(self, column: int) -> bool:
        if self.grid.is_turned:
            before, own = (self.grid.whole.lines[self.grid.place(0, at)[0]] for at in (column - 1, column))
            if own > before + 1:
                return True
        return not any(self.text(row, column - 1) for row in self.rows)

    def other_table(self, column: int, keys: int) -> ProductError:
        cause = Message("tables.look_up.other_keys", name=self.names[column], keys=self.names[keys])
        return self.grid.error(self.rows[0], keys, cause)

    def repeated(self, keys: Sequence[tuple[float, int]], column: int, refusal: str) -> None:
        """Refuses a key that comes twice, and offers the hints that would tell stacked tables apart."""
        seen: dict[float, int] = {}
        for key, row in keys:
            if key in seen:
                message = Message(
                    refusal, name=self.names[column], key=key, line=self.grid.line_name(seen[key])
                )
                fault = self.grid.error(row, column, message, Message("tables.keep_one_row"))
                raise Doubt(fault, self.groups(at for at in range(len(self.names)) if at != column))
            seen[key] = row

    def groups(self, columns: Iterable[int]) -> list[str]:
        """The hints that would each keep one group of rows, by the first of `columns` that has groups."""
        for column in columns:
            self.fill_down(column)
            values = Counter(self.text(row, column) for row in self.rows)
            if len(values) > 1 and min(values.values()) > 1:
                return [f"{self.hint_for(column)}={value}" for value in values]
        return []

    def _filter_rows(self) -> None:
        for hint in self.hints.names():
            name, equals, value = (part.strip() for part in hint.partition("="))
            if not equals or (self.find(hint) is not None and self.find(name) is None) or hint in self.names:
                continue
            column = self.key_column(name)
            kept = self._rows_with(column, value)
            if not kept:
                raise self._no_such_rows(hint, column)
            self.rows = kept
            self.columns = [other for other in self.columns if other != column]
            self.hints.left.remove(hint)
            self.notes.append(say("tables.notes.kept_rows", column=self.names[column], value=value))

    def key_column(self, name: str) -> int:
        column = self.find(name)
        if column is None:
            cause = Message("tables.look_up.no_key_column", file=self.grid.name, column=name)
            raise error(
                cause, help=did_you_mean(name, self.names) or Message("tables.choices", known=self.names[:60])
            )
        self.fill_down(column)
        return column

    def _rows_with(self, column: int, value: str) -> list[int]:
        """As text, or as a number, so that 0.5 finds `0,50`. The code `01` is 1 only where there is no `1`."""
        number = cell_values.parse(value, "point")
        texts = {row: self.text(row, column).casefold() for row in self.rows}
        is_there = value.casefold() in texts.values()

        def is_equal(row: int) -> bool:
            if number is None or not is_number(self.grid.cell(row, column)):
                return False
            if is_there and (
                re.match(r"0\d", texts[row])
                or re.match(r"0\d", value)
                or cell_values.is_ambiguous(texts[row])
            ):
                return False
            return math.isclose(self.number(row, column) or 0.0, number)

        first_rows = {text: row for row, text in reversed(texts.items())}
        wanted = {
            text for text, row in reversed(first_rows.items()) if text == value.casefold() or is_equal(row)
        }
        return [row for row, text in texts.items() if text in wanted]

    def _no_such_rows(self, hint: str, column: int) -> ProductError:
        values = list(dict.fromkeys(self.text(row, column) for row in self.rows))
        cause = Message(
            "tables.no_such_rows",
            file=self.grid.name,
            hint=hint,
            column=self.names[column],
            values=values[:60],
        )
        return error(cause)
