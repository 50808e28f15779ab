"""Finds the figures that a product writes straight into its clauses, as in `interest 5%`, so that each gets a cell."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from productdsl.checker.product import Clauses
from productdsl.compiler.program import Program
from productdsl.diagnostics import Span
from productdsl.reports.workbook.book import Book
from productdsl.runs.run import Run
from productdsl.syntax import statements as s
from productdsl.syntax.expressions import Call, Expression, Number, rewrite

_PARAMETERS = ("by_year", "yearly_rate", "exponential", "gompertz", "makeham", "weibull")
_MORTALITIES = ("scaled", "blended", "closed", "select")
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
        case Call(function, arguments) if function in _PARAMETERS + _MORTALITIES:
            yield from (each for argument in arguments for each in _figures(argument))
        case Call("+" | "-" | "*", arguments) | Call("if", (_, *arguments)):
            yield from (each for argument in arguments for each in _figures(argument, False))
        case Call("/" | "negative" | "shifted" | "^", (first, *_)):
            yield from _figures(first, alone)
        case Call("improved", (base, scale, *_)):
            yield from (*_figures(base), *_figures(scale))
        case Call("premiums_paid", (rate,)):
            yield from _figures(rate)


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

    parts = ("lives", "transitions", "interest", "flows")
    clauses = {part: s.with_expressions(getattr(product.clauses, part), marked) for part in parts}
    product = replace(
        product,
        clauses=replace(product.clauses, **clauses),
        inputs={name: s.with_expressions(each, marked) for name, each in product.inputs.items()},
        requirements=s.with_expressions(product.requirements, marked),
    )
    return Program(product, s.with_expressions(run.program.solve, marked), run.given), list(literals.values())
