"""The cells of the inputs, and which of them the formulas can follow.

A figure that a product writes straight into a clause, as in `interest 5%`, gets a cell too.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from productdsl.checker.checked_product import Clauses
from productdsl.compiler.contract import Measure
from productdsl.compiler.flows import cashflows, state_model
from productdsl.compiler.nodes import OfContract
from productdsl.compiler.program import Program
from productdsl.diagnostics import Span
from productdsl.language import rates as r
from productdsl.language import statements as s
from productdsl.language.builtins import LOOK_UPS
from productdsl.language.expressions import (
    Call,
    Compound,
    Expression,
    Name,
    Number,
    calls_any,
    names_in,
    rewrite,
    walk,
)
from productdsl.language.laws import LAST_AGE
from productdsl.pricing.errors import explained
from productdsl.pricing.run import Run
from productdsl.workbook.xlsx.book import Book
from productdsl.workbook.xlsx.cells import Cell

_STRUCTURAL = (0, 1, 12)
"""Inside a formula these are its shape, as in `1 + rate`, and not figures that anyone would change."""


@dataclass(frozen=True)
class Literal(Number):
    """A number to the engine. Unlike a plain one it equals no other, so the compiler keeps it apart."""

    name: str


def _figures(node: Expression, alone: bool = True) -> Iterator[Number]:
    match node:
        case Number(value) if alone or value not in _STRUCTURAL:
            yield node
        case r.OnLaw() if node.law.place_of(LAST_AGE) is not None:
            return
        case (
            Call("by_year" | "premiums_paid")
            | r.YearlyRate()
            | r.ReadAtEachMove()
            | r.OnLaw()
            | r.Scaled()
            | r.Blended()
            | r.Closed()
            | r.Select()
        ):
            yield from (each for part in node.parts for each in _figures(part))
        case Call("+" | "-" | "*", arguments) | Compound(word="if", parts=(_, *arguments)):
            yield from (each for argument in arguments for each in _figures(argument, False))
        case Call("/" | "negative" | "^", (first, *_)) | r.Shifted(first):
            yield from _figures(first, alone)
        case r.Improved(base, scale):
            yield from (*_figures(base), *_figures(scale))
        case _:
            return


def _literals(clauses: Clauses, labels: list[str], book: Book) -> dict[Span, Literal]:
    owners = [(book.say("names.interest"), clauses.interest.rate)]
    owners += [(label, flow.amount) for label, flow in zip(labels, clauses.flows, strict=True)]
    owners += [(f"{each.life.name} {book.state(each.name.name)}", each.rates) for each in clauses.transitions]
    owners += [(each.name.name, each.opening) for each in clauses.accounts]
    owners += [((each.name or each.account).name, each.amount) for each in clauses.movements]
    found: dict[Span, tuple[str, float]] = {}
    for label, expression in owners:
        for figure in _figures(expression):
            if figure.span:
                found.setdefault(figure.span, (label, figure.value))
    counts, seen = Counter(label for label, _ in found.values()), Counter[str]()
    literals = {}
    for span, (label, value) in found.items():
        seen[label] += 1
        literals[span] = Literal(value, label if counts[label] == 1 else f"{label} {seen[label]}", span=span)
    return literals


def with_literals(run: Run, book: Book) -> tuple[Program, list[Literal]]:
    """The run's program again. A figure that a `let` spreads over several clauses is one `Literal` in all."""
    product = run.product
    literals = _literals(
        product.clauses, list(map(book.flow, cashflows(product.clauses, state_model(product.clauses)))), book
    )

    def marked(expression: Expression) -> Expression:
        return rewrite(
            expression,
            lambda node: literals.get(node.span) if node.span and isinstance(node, Number) else None,
        )

    product = replace(
        product,
        clauses=product.clauses.with_expressions(marked),
        inputs={name: s.with_expressions(each, marked) for name, each in product.inputs.items()},
        requirements=s.with_expressions(product.requirements, marked),
    )
    return Program(product, s.with_expressions(run.program.solve, marked), run.given), list(literals.values())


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
        self.contract, self.ledger = self.program.contract(), self.program.bases.whole_ledger()
        self._book, self.pastes_values = book, False
        amounts = (part for each in self.contract.summands for part in (each.scale, each.profile))
        self.in_amounts = {node for each in amounts for node in walk(each) if isinstance(node, Measure)}
        self.pasted_cells: dict[Expression, Cell] = {}
        """The values in amounts that come from other flows or another basis."""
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
        keys: list[Key] = []
        for node in nodes:
            if isinstance(node, OfContract):
                keys += (Name(name) for name in sorted(node.contract_names) if Name(name) in self.cells)
                # Any figure that is written in a clause may lie behind it.
                keys += (key for key in self.cells if isinstance(key, Literal))
            elif isinstance(node, Name | Literal) and node in self.cells:
                keys.append(node)
        return keys

    def paste(self, node: Expression) -> None:
        self.pastes_values = True
        self.fix("pasted", node)

    def pasted(self, node: Expression) -> Cell:
        self.paste(node)
        if node not in self.pasted_cells:
            self.pasted_cells[node] = self._book.cell(
                self._book.say("names.pasted"), self.value(node), "pasted"
            )
        return self.pasted_cells[node]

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
