"""The cells, columns and ranges that formulas refer to. They get their addresses once the book is laid out."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from xlsxwriter.utility import xl_col_to_name

from productdsl.workbook.xlsx.formula_tree import ERRORS, Constant, Node, NotLive

Role = Literal["formula", "input", "fixed", "pasted"]
Item = Node | float | str | None
FIRST_ROW = 5
"""Above a table's rows are its title, a note, the groups, the headings and the totals."""


def _result(formula: Node, row: int) -> Any:
    """No cell may show an error value."""
    try:
        value = formula.value(row)
    except ERRORS as fault:
        raise NotLive("unusual") from fault
    if isinstance(value, float) and not math.isfinite(value):
        raise NotLive("unusual")
    return value


@dataclass(eq=False)
class Cell(Node):
    """A single cell of the summary. Formulas know it by its name."""

    content: Node | float | str
    name: str = ""
    role: Role = "formula"
    style: str = "figure"

    def text(self, sheet: object) -> str:
        return self.name

    @cached_property
    def result(self) -> Any:
        return _result(self.content, 0) if isinstance(self.content, Node) else self.content

    def value(self, row: int) -> Any:
        return self.result


@dataclass(eq=False)
class Column:
    """Either `items`, or one `formula` all the way down."""

    sheet: "Sheet"
    group: str
    heading: str | float
    length: int
    style: str = "figure"
    role: Role = "formula"
    items: Sequence[Item] = ()
    formula: Node | None = None
    first: Node | None = None
    """What the first row holds, where the formula builds on the row above."""
    backwards: bool = False
    """Whether the formula builds on the row below."""
    shown: bool = False
    """Whether it is kept even if no formula needs it."""
    summed: bool = False
    fixed_rows: tuple[int, ...] = ()
    index: int = 0
    _values: dict[int, Any] = field(default_factory=dict)

    @property
    def here(self) -> Node:
        return Reference(self, 0)

    @property
    def formulas(self) -> Iterator[Node]:
        return (each for each in (self.formula, self.first, *self.items) if isinstance(each, Node))

    def item(self, row: int) -> Item:
        if self.formula is None:
            return self.items[row]
        return self.first if row == 0 and self.first else self.formula

    def value(self, row: int) -> Any:
        """An empty cell counts as 0."""
        values = self._values
        if row in values:
            return values[row]
        if not 0 <= row < self.length:
            return 0.0
        # A long recursion is followed from its start, to keep Python's stack short.
        rows: Sequence[int] = [row]
        if self.first or self.backwards:
            done = len(values)
            rows = range(self.length - 1 - done, row - 1, -1) if self.backwards else range(done, row + 1)
        for each in rows:
            item = self.item(each)
            values[each] = _result(item, each) if isinstance(item, Node) else 0.0 if item is None else item
        return values[row]

    def address(self, sheet: object, row: str, pin: str = "") -> str:
        prefix = "" if sheet is self.sheet else f"{self.sheet.name}!"
        return f"{prefix}{pin}{xl_col_to_name(self.index)}{pin}{row}"


@dataclass(frozen=True)
class Reference(Node):
    """A column's cell in the formula's own row, or in the one above or below."""

    column: Column
    offset: int

    def text(self, sheet: object) -> str:
        return self.column.address(sheet, f"{{{self.offset + 1}}}")

    def value(self, row: int) -> Any:
        return self.column.value(row + self.offset)

    def moved(self, rows: int) -> Node:
        return Reference(self.column, self.offset + rows)


@dataclass(frozen=True)
class At(Node):
    """A formula about the rows, as it stands in one of them."""

    formula: Node
    row: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", self.formula.level)

    @property
    def parts(self) -> tuple[Node, ...]:
        return (self.formula,)

    def text(self, sheet: object) -> str:
        return filled(self.formula.text(sheet), self.row)

    def value(self, row: int) -> Any:
        return self.formula.value(self.row)


def at(formula: Node, row: int) -> Node:
    return formula if isinstance(formula, Constant) else At(formula, row)


def filled(template: str, row: int) -> str:
    line = FIRST_ROW + row + 1
    return template.format(line - 1, line, line + 1)


@dataclass(eq=False)
class Range(Node):
    """Whole columns, side by side. The value of several is their rows, by the first column."""

    columns: Sequence[Column]
    name: str = ""
    start: int = 0

    def address(self, sheet: object) -> str:
        first, last = self.columns[0], self.columns[-1]
        end = last.address(last.sheet, str(FIRST_ROW + last.length), "$")
        return f"{first.address(sheet, str(FIRST_ROW + self.start + 1), '$')}:{end}"

    def text(self, sheet: object) -> str:
        return self.name or self.address(sheet)

    @cached_property
    def _contents(self) -> Any:
        rows = range(self.start, self.columns[-1].length)
        lists = [[column.value(row) for row in rows] for column in self.columns]
        return lists[0] if len(lists) == 1 else {row[0]: row for row in zip(*lists, strict=True)}

    def value(self, row: int) -> Any:
        return self._contents


class Headings(Range):
    def text(self, sheet: object) -> str:
        first, last, line = self.columns[0], self.columns[-1], str(FIRST_ROW - 1)
        return f"{first.address(sheet, line, '$')}:{last.address(last.sheet, line, '$')}"

    def value(self, row: int) -> Any:
        return [column.heading for column in self.columns]


def whole(reference: Node, start: int = 0) -> Node:
    """The column that a reference points into."""
    return Range([reference.column], start=start) if isinstance(reference, Reference) else reference


@dataclass(eq=False)
class Sheet:
    name: str
    note: str
    frozen: int = 1
    """How many columns stay in view."""
    columns: list[Column] = field(default_factory=list)
    _known: dict[tuple[Node, int], Column] = field(default_factory=dict)

    def add(self, group: str, heading: str | float, length: int, **settings: Any) -> Column:
        self.columns.append(Column(self, group, heading, length, **settings))
        return self.columns[-1]

    def constants(
        self, group: str, heading: str | float, items: Sequence[Item], role: Role = "fixed", **settings: Any
    ) -> Column:
        return self.add(group, heading, len(items), items=items, role=role, **settings)

    def worked(self, group: str, heading: str, formula: Node, length: int, **settings: Any) -> Node:
        """The formula in a column, unless it is too simple to need one or has one already."""
        if not formula.parts:
            return formula
        if (formula, length) not in self._known:
            self._known[formula, length] = self.add(group, heading, length, formula=formula, **settings)
        return self._known[formula, length].here
