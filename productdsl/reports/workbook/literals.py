"""Finds the figures that a product writes straight into its clauses, as in `interest 5%`, so that each gets a cell."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from productdsl.checker.product import Clauses
from productdsl.compiler.program import Program
from productdsl.diagnostics import Span
from productdsl.language import rates as r
from productdsl.language import statements as s
from productdsl.language.expressions import Call, Compound, Expression, Number, rewrite
from productdsl.language.laws import LAST_AGE
from productdsl.reports.workbook.book import Book
from productdsl.runs.run import Run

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
    literals = _literals(product.clauses, list(map(book.flow, run.program.contract().flows)), book)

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
