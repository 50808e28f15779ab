"""The cells of the inputs, and which of them the formulas can follow."""

from collections.abc import Iterable
from typing import Any

from productdsl.language.builtins import LOOK_UPS
from productdsl.language.expressions import Expression, Name, Number, calls_any, names_in, walk
from productdsl.reports.workbook.book import Book
from productdsl.reports.workbook.cells import Cell
from productdsl.reports.workbook.literals import Literal, with_literals
from productdsl.runs.errors import explained
from productdsl.runs.run import Run

Key = Name | Literal


def _style(written: Expression | None) -> str:
    is_percent = isinstance(written, Number) and written.span and written.span.text.endswith("%")
    return "percent" if is_percent else "plain"


def _reads_file(*expressions: Expression | None) -> bool:
    return any(each is not None and calls_any(each, *LOOK_UPS) for each in expressions)


class Parameters:
    def __init__(self, book: Book, run: Run) -> None:
        self.run = run
        self.program, literals = with_literals(run, book)
        self.contract = self.program.contract()
        written = {name: each.value for name, each in self.program.product.inputs.items()}
        self.cells: dict[Key, Cell] = {
            Name(name): book.cell(name, value, "input", _style(written.get(name)))
            for name, value in run.inputs.items()
        }
        self.cells |= {each: book.cell(each.name, each.value, "input", _style(each)) for each in literals}
        self.unknown = Name(self.program.unknown) if self.program.unknown else None
        self.defaults: dict[Key, Expression] = {
            Name(name): default
            for name, default in written.items()
            if name not in run.given
            and name != self.program.unknown
            and (self.keys_in(default) or _reads_file(default))
        }
        """Of the inputs that follow others."""
        self.following: set[Key] = {self.unknown} if self.unknown else set()
        """The unknown, and the inputs that follow it."""
        for key, default in self.defaults.items():
            if self.following & set(map(Name, names_in(default))):
                self.following.add(key)
        self.fixed: dict[Key, str] = {}
        """With the reason for each."""
        self.fixes_files = False
        """Whether a figure that is looked up in a file has been built into the sheet."""

    def keys_in(self, *expressions: Expression | None) -> list[Key]:
        nodes = (node for each in expressions if each is not None for node in walk(each))
        return [node for node in nodes if isinstance(node, Name | Literal) and node in self.cells]

    def fix(self, reason: str, *expressions: Expression | None) -> None:
        self.fixes_files |= _reads_file(*expressions)
        self.fix_keys(reason, self.keys_in(*expressions))

    def fix_keys(self, reason: str, keys: Iterable[Key]) -> None:
        waiting = list(keys)
        while waiting:
            key = waiting.pop()
            if key not in self.fixed:
                self.fixed[key] = reason
                waiting += self.keys_in(self.defaults.get(key))

    def value(self, expression: Expression) -> Any:
        with explained():
            value = self.run.evaluator.inputs.value(expression)
        return value if isinstance(value, str) else value.item()

    def settled(self, reason: str, expression: Expression) -> Any:
        """Its value now, which is built into the sheet, so that its inputs can no longer change."""
        self.fix(reason, expression)
        return self.value(expression)
