"""Tells the figures of a CSV file or a sheet from its titles, headers and footnotes, and names each column.

Tables and look-ups both start here.
"""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from productdsl.diagnostics import ProductError, did_you_mean, error
from productdsl.files import cell_values, csv_dialect
from productdsl.files.cell_values import cell_text, fold, is_number, row_text, says_percent, unnamed
from productdsl.files.small_table import MISSING, Grid, filled, first_data_row, number_columns, sheet_grid
from productdsl.messages import Message, say
from productdsl.rate_tables.readers.hints import Hints, add

Kind = Literal["qx", "px", "lx", "other"]

_AGE = r"(exact|attained|issue|entry)?(ages?|idades?|edad|alter|x)(x|exatas?|emanos|anos|(in)?years|atentry)*"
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


def _plain(text: str) -> str:
    plain = unicodedata.normalize("NFKD", text).casefold()
    return "".join(character for character in plain if not unicodedata.combining(character))


def shorter_period(heading: str, notes: Iterable[str]) -> str | None:
    """The words, such as `mensal`, that say the rates are not yearly. A note must say it of the rates."""
    period = rf"\b(?:{_SHORTER})\b"
    of_rates = rf"\b{_RATES}( de morte| de mortalidade| are| sao)? {period}|{period} (death )?{_RATES}\b"
    found = [re.search(period, _plain(heading[:200]).replace("_", " "))]
    found += [re.search(of_rates, _plain(note[:1000])) for note in notes]
    return next((match[0] for match in found if match), None)


def rates_in_percent(note: str) -> bool:
    """`Juros (%)` above a life table says nothing of its rates."""
    return says_percent(re.sub(_INTEREST, "", note[:1000]))


def is_age(heading: str) -> bool:
    return re.fullmatch(_AGE, fold(heading)) is not None


def kind_of(heading: str) -> Kind | None:
    """`other` is a life-table function that is no yearly probability, such as mx or ex."""
    plain = _plain(heading[:200])
    return next((kind for kind, pattern in _KINDS if re.search(pattern, plain)), None)


_HEADER_ROWS = 4
_RUN_TOGETHER = re.compile(r"\d+\s*[\s;,|]\s*\d[\d\s.,;|%eE+-]*")


@dataclass(frozen=True)
class Layout:
    headings: list[tuple[str, ...]]
    """What stands above each column, from the top; empty where there is nothing."""
    header: range
    body: list[int]
    asides: list[int]
    """Titles, footnotes and repeated headers."""

    def name(self, column: int) -> str:
        return " ".join(self.headings[column]) or unnamed(column)


def find_layout(grid: Grid) -> Layout:
    sample = grid.rows[: csv_dialect.SAMPLE_LINES]
    start = first_data_row(sample)
    if start is None:
        raise error(Message("tables.no_numbers", file=grid.name))
    key = next(iter(number_columns(sample[start:])), 0)
    header = _header(grid, start)
    body = _body(grid, start, key, header)
    width = max(len(grid.rows[row]) for row in (*header, *body))
    headings = [_heading(grid, header, column) for column in range(width)]
    _check_widths(grid, header, body)
    return Layout(headings, header, body, sorted(set(range(len(grid.rows))) - {*header, *body}))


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


def _header(grid: Grid, start: int) -> range:
    """The rows above the figures, taken upwards until each column has its own name and one is the age."""
    used = {at for row in grid.rows[start : start + 20] for at, cell in enumerate(row) if is_number(cell)}
    top = start
    while top > max(0, start - _HEADER_ROWS) and (
        filled(grid.rows[top - 1]) >= min(2, len(used)) or _is_part(grid.rows[top - 1], top == start)
    ):
        top -= 1
    options = [range(first, start) for first in reversed(range(top, start))]
    with_age = [rows for rows in options if any(is_age(cell_text(cell)) for cell in grid.rows[rows[0]])]
    options = options[options.index(with_age[-1]) :] if with_age else options
    for rows in options:
        names = [_heading(grid, rows, column) for column in used]
        if len(set(names)) == len(names):
            return rows
    return options[0] if options else range(start, start)


def _is_part(row: Sequence[object], lowest: bool) -> bool:
    """A lone cell is a title, unless it heads a later column, as in `,qx`."""
    return lowest and row[0] == ""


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
        if any(map(is_number, cells)) or all(cell in MISSING for cell in cells):
            if is_number(grid.cell(row, key)) or _words(cells) not in headers:
                body.append(row)
        elif header and grid.cell(row, key) == grid.cell(header[-1], key) and _words(cells) not in headers:
            raise grid.error(row, key, Message("tables.second_header"))
    return body


def _words(cells: Sequence[object]) -> list[str]:
    return [text.casefold() for text in map(cell_text, cells) if text]


def _has_figures(grid: Grid, row: int, key: int) -> bool:
    """False for the likes of `Total,57.3` and `Source: IBGE, 2018`, which may close a table."""
    first = grid.cell(row, key)
    if is_number(first):
        return True
    label = cell_text(first)
    like_a_key = label in MISSING or any(map(str.isdigit, label[:2]))
    return like_a_key and any(map(is_number, grid.rows[row]))


def _check_widths(grid: Grid, header: range, body: list[int]) -> None:
    """A cell too many or too few puts figures under the wrong heading."""
    if grid.source is None:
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


def hinted_sheet(data: bytes, name: str, hints: Hints) -> Grid:
    grid = sheet_grid(data, name, hints.left)
    sheet = " ".join(str(grid.sheet).split()).casefold()
    for hint in [hint for hint in hints.left if hint.casefold() == sheet][:1]:
        hints.left.remove(hint)
    return grid


class Figures:
    def __init__(self, grid: Grid, hints: Hints) -> None:
        self.grid = grid
        self.hints = hints
        self.layout = find_layout(grid)
        self.rows = self.layout.body
        self.notes = [grid.description, *skipped_note(grid, self.layout)]
        self.names = [self.layout.name(column) for column in range(len(self.layout.headings))]
        self.columns = [
            column
            for column in range(len(self.names))
            if any(cell_values.is_number(grid.cell(row, column)) for row in self.rows)
        ]
        """Those with a number in them, less any that a hint has used to pick rows."""
        self._settled: set[int] = set()
        """The columns whose decimal mark needs no more checking."""
        self._mark = self._decimal_mark()
        self._filter_rows()

    @cached_property
    def asides(self) -> list[str]:
        """The titles and footnotes, which may state the figures' unit."""
        return [" ".join(map(cell_text, self.grid.rows[row])) for row in self.layout.asides[:200]]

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
        if self._mark is None and cell_values.is_ambiguous(text):
            raise self.grid.error(
                row, column, cell_values.ambiguity(text), add("decimal comma", "decimal point")
            )
        mark = self._mark or "point"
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
                raise self.grid.error(
                    row, column, cause, Message("tables.confirm_mark", add=add(f"decimal {mark}"))
                )
            self._settled.add(column)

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
                self.hints.refuse(hint, map(self.hint_for, choices))
            self.hints.left.remove(hint)
            return column
        return None

    def repeated(self, keys: Sequence[tuple[float, int]], column: int, refusal: str) -> None:
        """Refuses a key that comes twice, and offers the hints that would tell stacked tables apart."""
        seen: dict[float, int] = {}
        for key, row in keys:
            if key in seen:
                message = Message(
                    refusal, name=self.names[column], key=key, line=self.grid.line_name(seen[key])
                )
                raise self.grid.error(row, column, message, self._filter_help(seen[key], row))
            seen[key] = row

    def _filter_help(self, first: int, second: int) -> Message:
        for column in range(len(self.names)):
            if self.text(first, column) != self.text(second, column):
                values = Counter(self.text(row, column) for row in self.rows)
                if min(values.values()) > 1:
                    return add(*(f"{self.hint_for(column)}={value}" for value in values))
        return Message("tables.keep_one_row")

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

        return [row for row, text in texts.items() if text == value.casefold() or is_equal(row)]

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

    def _decimal_mark(self) -> cell_values.Mark | None:
        """The mark that most cells show. A cell that shows the other is an error once it is read."""
        hinted = self.hints.take("decimal (comma|point)")
        mark: cell_values.Mark | None
        if hinted:
            mark = "comma" if hinted[1].lower() == "comma" else "point"
            self._settled.update(self.columns)
        else:
            step = 1 + len(self.rows) * len(self.names) // 50_000
            cells = (cell for row in self.rows[::step] for cell in self.grid.rows[row])
            shown = Counter(
                filter(None, (cell_values.shown_mark(cell) for cell in cells if isinstance(cell, str)))
            )
            mark = shown.most_common(1)[0][0] if shown else None
        if mark == "comma":
            self.notes.append(say("tables.notes.decimal_commas"))
        return mark
