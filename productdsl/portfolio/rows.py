"""Works out expressions over some rows of policies. A cell is at fault only in the rows that need it."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple, Protocol
from unicodedata import normalize

import numpy as np

from productdsl.diagnostics import Diagnostic
from productdsl.engine.arithmetic import Calculator
from productdsl.engine.numerics.arrays import Mask, Truths, Value, Whole, anywhere, spread
from productdsl.files.cell_values import cell_text, sheet_error
from productdsl.language.builtins import Type
from productdsl.language.expressions import Expression, unhandled, walk
from productdsl.language.portfolio_statements import Cell, IsBlank
from productdsl.messages import Message, listed


class Column(NamedTuple):
    values: Value
    """By row. Text has each of its values once."""
    codes: Whole | None = None
    """Of text: which value each row has."""
    faults: Sequence[tuple[Whole, Message]] = ()
    """Rows, and what is wrong with their cells."""

    @property
    def by_row(self) -> Value:
        return self.values if self.codes is None else self.values.take(self.codes)


class Cells(Protocol):
    """Some rows of a file or of a DataFrame."""

    @property
    def size(self) -> int: ...

    def read(self, header: str, kind: Type) -> Column: ...


def text_column(cells: Iterable[object], codes: Whole) -> Column:
    """The same from every source: with no blanks at its ends, and with its accents composed."""
    return Column(np.array([normalize("NFC", cell_text(cell)) for cell in cells], object), codes)


class _Texts(NamedTuple):
    """A row for each different text of one column."""

    size: int
    texts: Value

    def read(self, header: str, kind: Type) -> Column:
        return Column(self.texts, np.arange(self.size))


class _Fault(NamedTuple):
    bad: Mask
    explain: Callable[[int], Diagnostic]


class Rows(Calculator):
    """It notes each fault and goes on."""

    def __init__(self, cells: Cells) -> None:
        self.size, self._cells = cells.size, cells
        self._columns: dict[tuple[str, Type], Column] = {}
        self._known: dict[Expression, tuple[Value, list[_Fault]]] = {}
        self._faults: list[_Fault] = []

    def column(self, header: str, kind: Type) -> Column:
        if (header, kind) not in self._columns:
            self._columns[header, kind] = self._cells.read(header, kind)
        return self._columns[header, kind]

    def reject(self, bad: Truths, explain: Callable[[int], Diagnostic]) -> None:
        if anywhere(bad):
            self._faults.append(_Fault(spread(bad, self.size), explain))

    @property
    def bad(self) -> Value:
        """The rows with a fault so far."""
        return np.logical_or.reduce([each.bad for each in self._faults]) if self._faults else np.array(False)

    def cause(self, row: int) -> Diagnostic:
        """Every cell that is at fault, or else the first fault. The rest only follow from those."""
        with np.errstate(all="ignore"):
            found = [each.explain(row) for each in self._faults if each.bad[row]]
        cells = list(dict.fromkeys(each.cause for each in found if each.span is None))
        return Diagnostic(listed(cells, "semicolons") if cells[1:] else cells[0]) if cells else found[0]

    def value(self, node: Expression, active: Truths = True) -> Value:
        """Each is worked out once, for all the rows."""
        if node not in self._known:
            earlier, self._faults = self._faults, []
            self._known[node] = self._anew(node), self._faults
            self._faults = earlier
        values, faults = self._known[node]
        for bad, explain in faults:
            self.reject(bad & active, explain)
        return values

    def given(self, node: Expression, active: Truths) -> Value:
        """As a product takes it: a column of whole numbers stays whole, and is not copied."""
        if isinstance(node, Cell) and node.type != "text":
            return self._cell(node, active)
        values = self.value(node, active)
        if isinstance(values, str) or values.dtype == object:
            return spread(np.array(values, object), self.size)
        return spread(self.number(node, active), self.size)

    def _anew(self, node: Expression) -> Value:
        match list({each for each in walk(node) if isinstance(each, Cell | IsBlank)}):
            case [Cell(header, "text")] if len(self.column(header, "text").values) < self.size:
                texts, codes, _ = self.column(header, "text")
                assert codes is not None
                few = Rows(_Texts(len(texts), texts))
                values = few.value(node)
                self._faults += [
                    _Fault(bad[codes], partial(_through, explain, codes)) for bad, explain in few._faults
                ]
                return values.take(codes) if np.ndim(values) else values
            case _:
                return super().value(node)

    def leaf(self, node: Expression, active: Truths) -> Value:
        match node:
            case Cell():
                values = self._cell(node, active)
                return values if node.type == "text" else values.astype(np.float64, copy=False)
            case IsBlank(header):
                column = self.column(header, "text")
                return column._replace(values=column.values == "").by_row
            case _:
                raise unhandled(node)

    def _cell(self, cell: Cell, active: Truths) -> Value:
        column, subject = self.column(cell.header, cell.type), f"`{cell.header}`"
        faults = list(column.faults)
        for code, text in enumerate(column.values.tolist() if cell.type == "text" else ()):
            is_missing = not (text or cell.may_be_blank)
            if cause := Message("files.cell.empty") if is_missing else sheet_error(subject, text):
                faults.append((np.flatnonzero(column.codes == code), cause))
        if faults:
            which = np.full(self.size, -1)
            for place, (rows, _) in enumerate(faults):
                which[rows] = place
            self.reject(
                (which >= 0) & active,
                lambda row: Diagnostic(faults[which[row]][1].with_fields(subject=subject)),
            )
        return column.by_row


def _through(explain: Callable[[int], Diagnostic], codes: Whole, row: int) -> Diagnostic:
    return explain(int(codes[row]))
