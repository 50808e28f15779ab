"""The sections of totals: by product, by group, and on each basis."""

from collections.abc import Iterator, Sequence

import numpy as np

from productdsl.engine.numerics.arrays import Floats
from productdsl.files.cell_values import brief, cell_text
from productdsl.language.dates import Date
from productdsl.language.portfolio_statements import on_basis
from productdsl.portfolio.routing import Key
from productdsl.reports.model import Block, Code
from productdsl.reports.section_context import table
from productdsl.reports.translations import Piece
from productdsl.valuation_report.valuation import Valuation

MOST_GROUPS = 200
MOST_ACROSS = 3
"""Amounts that fit across a page."""
Line = tuple[list[Piece], Floats]
"""Its labels; its policies, and then the total of each query."""


def own_queries(run: Valuation) -> list[str]:
    """Those on the valuation's own basis, which come first."""
    queries = run.book.queries
    return queries[: len(queries) // (1 + len(run.book.portfolio.bases))]


def _by_product(run: Valuation) -> list[Line]:
    figures = np.zeros((len(run.uses), 1 + len(run.book.queries)))
    for (place, _), each in run.totals.by_group.items():
        figures[place] += each
    return [([each.label], figures[each.place]) for each in run.uses]


def _whole(run: Valuation) -> Floats:
    return np.array([run.totals.policies, *(each.sum for each in run.totals.by_query.values())])


def totals(run: Valuation) -> Iterator[Block]:
    words, book = run.words, run.book
    yield run.say("totals.introduction")
    yield from _tables(run, words("totals.by_product"), [words("totals.product")], _by_product(run))
    if book.groups:
        groups = [*run.totals.of_groups().items()]
        lines = [(_labels(run, key), figures) for key, figures in groups[:MOST_GROUPS]]
        if rest := [figures for _, figures in groups[MOST_GROUPS:]]:
            lines.append(
                ([words("totals.others", count=run.figure(len(rest), 0).text)], np.sum(rest, axis=0))
            )
        yield from _tables(run, words("totals.by_group"), list(book.groups), lines)


def _labels(run: Valuation, key: Key) -> list[Piece]:
    return [
        run.day(each)
        if isinstance(each, Date)
        else (brief(each) or run.words("totals.blank"))
        if isinstance(each, str)
        else cell_text(each).replace(".", run.words.style.decimal)
        for each in key
    ]


def _tables(run: Valuation, caption: str, heads: Sequence[str], lines: list[Line]) -> Iterator[Block]:
    queries = own_queries(run)
    whole: Line = [run.words("totals.total")], _whole(run)
    for first in range(0, len(queries), MOST_ACROSS):
        shown = queries[first : first + MOST_ACROSS]
        *body, footer = (
            [
                *labels,
                *[""] * (len(heads) - len(labels)),
                run.policies(figures[0]),
                *run.amounts(shown, figures[1 + first :][: len(shown)]),
            ]
            for labels, figures in (*lines, whole)
        )
        header = [*heads, run.words("totals.policies"), *shown]
        yield table("l" * len(heads) + "r" * (1 + len(shown)), header, body, caption, footer)


def _overview(run: Valuation, own: str) -> Iterator[Block]:
    """A row for each basis."""
    queries, labels = own_queries(run), [own, *run.book.portfolio.bases]
    figures = _whole(run)[1:].reshape(len(labels), len(queries))
    for first in range(0, len(queries), MOST_ACROSS):
        shown = slice(first, first + MOST_ACROSS)
        body: Iterator[list[Piece]] = (
            [label, *run.amounts(queries[shown], each[shown])]
            for label, each in zip(labels, figures, strict=True)
        )
        yield table(
            "l" + "r" * len(queries[shown]),
            [run.words("bases.basis"), *queries[shown]],
            body,
            run.words("bases.overview"),
        )


def bases(run: Valuation) -> Iterator[Block]:
    words, names, queries = run.words, run.book.portfolio.bases, run.book.queries
    questions = run.book.portfolio.uses[0].questions
    own = questions and questions.basis
    yield run.say("bases.named", basis=Code(text=own)) if own else run.say("bases.pricing")
    yield run.say("bases.introduction" if names else "bases.none")
    if names[1:]:
        yield from _overview(run, own or words("bases.own"))
    lines: list[Line] = [*_by_product(run), ([words("totals.total")], _whole(run))]
    for query in own_queries(run):
        for name in names:
            places = [1 + queries.index(each) for each in (query, on_basis(query, name))]
            *body, footer = (
                [*labels, *run.amounts([query] * 3, (a, b, b - a)), run.percent(b - a, abs(a))]
                for labels, figures in lines
                for a, b in [figures[places].tolist()]
            )
            header = [
                words("totals.product"),
                own or words("bases.own"),
                name,
                *run.headings("bases.headings"),
            ]
            yield table("lrrrr", header, body, query, footer)
