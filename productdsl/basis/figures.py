"""The figures of a CSV file or a sheet, by named column: what tables and look-ups have in common."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

from productdsl.basis.hints import Hints, add
from productdsl.basis.layout import find_layout, skipped_note
from productdsl.diagnostics import ProductError, error
from productdsl.files import numbers
from productdsl.files.cells import cell_text, unnamed
from productdsl.files.grid import Grid, sheet_grid
from productdsl.files.header import MISSING
from productdsl.files.names import fold
from productdsl.messages import Message, say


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
            if any(numbers.is_number(grid.cell(row, column)) for row in self.rows)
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
        if isinstance(cell, int | float) and numbers.is_number(cell) and abs(cell) < float("inf"):
            return float(cell)
        text = cell_text(cell)
        if text in MISSING:
            return None
        if self._mark is None and numbers.is_ambiguous(text):
            raise self.grid.error(row, column, numbers.ambiguity(text), add("decimal comma", "decimal point"))
        mark = self._mark or "point"
        if column not in self._settled and numbers.is_ambiguous(text):
            self._check_borrowed_mark(row, column, mark)
        value = numbers.parse(text, mark)
        if value is None:
            raise self.grid.error(row, column, numbers.why_not(f"`{self.names[column]}`", text, mark))
        return value

    def _check_borrowed_mark(self, row: int, column: int, mark: numbers.Mark) -> None:
        text = self.text(row, column)
        if reason := numbers.against_decimals(text, self.names[column], mark, self.grid.delimiter):
            if not any(numbers.shown_mark(self.text(each, column)) == mark for each in self.rows):
                raise self.grid.error(
                    row,
                    column,
                    Message("files.but", doubt=numbers.borrowed(text, mark), reason=reason),
                    (Message("tables.confirm_mark", add=add(f"decimal {mark}"))),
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
            column = self.find(name) if equals and hint not in self.names else None
            if column is None:
                continue
            kept = [row for row in self.rows if self.text(row, column).casefold() == value.casefold()]
            if not kept:
                raise self._no_such_rows(hint, column)
            self.rows = kept
            self.columns = [other for other in self.columns if other != column]
            self.hints.left.remove(hint)
            self.notes.append(say("tables.notes.kept_rows", column=self.names[column], value=value))

    def _no_such_rows(self, hint: str, column: int) -> ProductError:
        values = list(dict.fromkeys(self.text(row, column) for row in self.rows))
        return error(
            Message(
                "tables.no_such_rows",
                file=self.grid.name,
                hint=hint,
                column=self.names[column],
                values=values[:60],
            )
        )

    def _decimal_mark(self) -> numbers.Mark | None:
        """The mark that most cells show. A cell that shows the other is an error once it is read."""
        hinted = self.hints.take("decimal (comma|point)")
        mark: numbers.Mark | None
        if hinted:
            mark = "comma" if hinted[1].lower() == "comma" else "point"
            self._settled.update(self.columns)
        else:
            step = 1 + len(self.rows) * len(self.names) // 50_000
            cells = (cell for row in self.rows[::step] for cell in self.grid.rows[row])
            shown = Counter(
                filter(None, (numbers.shown_mark(cell) for cell in cells if isinstance(cell, str)))
            )
            mark = shown.most_common(1)[0][0] if shown else None
        if mark == "comma":
            self.notes.append(say("tables.notes.decimal_commas"))
        return mark
