"""What every section is written from: the quote, its derivation, its figures and the language."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from productdsl.display.numbers import decimals_for
from productdsl.messages import Message
from productdsl.notation.commutation_forms import Commutation
from productdsl.notation.derivation import Derivation, equation_of
from productdsl.notation.formula import Formula, Letter
from productdsl.pricing.run import Run
from productdsl.reports.by_duration import Column, Figures, spaced
from productdsl.reports.describe_clauses import Wording
from productdsl.reports.model import Block, Display, Math, Paragraph, Table, TestResult
from productdsl.reports.translations import Catalogue, Piece, text, with_code

TABLE_LETTERS, SHORTEST_COLUMN = 80, 9
"""Columns that would not fit across a page go into a further table."""
LONG_TABLE, ABRIDGED_ROWS = 26, 18


def table(
    align: str,
    header: Iterable[Piece],
    rows: Iterable[Iterable[Piece]],
    caption: Piece | None = None,
    footer: Iterable[Piece] = (),
    folded: bool = False,
) -> Table:
    return Table(
        align=align,
        header=tuple(map(text, header)),
        rows=tuple(tuple(map(text, row)) for row in rows),
        caption=None if caption is None else text(caption),
        footer=tuple(map(text, footer)),
        folded=folded,
    )


def display(formula: Formula) -> Display:
    return Display(math=Math(formula=formula))


class ByTime(NamedTuple):
    """Columns of figures against time."""

    caption: Piece
    columns: Sequence[tuple[Piece, Column]]
    times: Sequence[float]
    first: Piece = Letter("t")
    """The heading of the times."""
    alike: bool = True
    """Whether the columns share their decimals."""
    decimals: int | None = None


class SectionContext:
    def __init__(self, run: Run, words: Catalogue, tests: Sequence[TestResult]) -> None:
        self.run, self.words, self.style, self.tests = run, words, words.style, tests
        self.derivation = Derivation(run)
        self.quote, self.probabilities = self.derivation.quote, self.derivation.probabilities
        self.contract = self.quote.contract
        self.equation = equation_of(self.derivation)
        self.commutation = Commutation(self.quote, self.probabilities)
        self.figures = Figures(self.quote)
        self.wording = Wording(self.quote, words)
        self.annex: list[ByTime] = []

    def say(self, key: str, /, **values: Piece) -> Paragraph:
        return Paragraph(text=self.words.text(key, **values))

    def note(self, key: str, /, **values: Piece) -> Paragraph:
        return Paragraph(text=self.words.text(key, **values), role="note")

    def cause(self, message: Message) -> Piece:
        """In English, unless the report's language has its own words for that message or for one within it."""
        own, waiting = self.words.under("causes"), [message]
        for each in waiting:
            if each.key in own:
                return own[each.key]
            waiting += (field for field in each.fields.values() if isinstance(field, Message))
        return with_code(str(message))

    def by_time(self, figures: ByTime) -> Iterator[Block]:
        """Tables of figures, and the reason for each gap. A long one is abridged, and kept whole in the annex."""
        rows = spaced(figures.times, ABRIDGED_ROWS) if len(figures.times) > LONG_TABLE else None
        yield from self.tables(figures, rows)
        if rows:
            self.annex.append(figures)

    def tables(
        self, figures: ByTime, rows: Sequence[int] | None = None, folded: bool = False
    ) -> Iterator[Block]:
        caption = text(figures.caption, self.words("abridged") if rows else "")
        rows = rows or range(len(figures.times))
        shown = [(title, each) for title, each in figures.columns if not all(map(math.isnan, each.values))]
        decimals = figures.decimals
        if figures.alike and decimals is None:
            decimals = decimals_for(value for _, each in shown for value in each.values)
        times = [self.style.number(figures.times[row], 4) for row in rows]
        cells = [self.style.column(each.values, decimals) for _, each in shown]
        words = (self.words.plain(text(title)).split() for title, _ in shown)
        bold = (max(map(len, each), default=0) + 2 for each in words)
        letters = sum(
            max(SHORTEST_COLUMN, title, *map(len, each)) + 2 for title, each in zip(bold, cells, strict=True)
        )
        together = math.ceil(len(shown) / math.ceil(letters / TABLE_LETTERS)) if shown else 1
        for start in range(0, len(shown), together):
            titles = [title for title, _ in shown[start : start + together]]
            body = (
                [time, *(each[row] for each in cells[start : start + together])]
                for time, row in zip(times, rows, strict=True)
            )
            yield table("r" * (len(titles) + 1), [figures.first, *titles], body, caption, folded=folded)
        by_cause: dict[str, list[Piece]] = {}
        for title, each in figures.columns if not folded else ():
            if each.cause:
                by_cause.setdefault(self.words.plain(text(self.cause(each.cause))), []).extend(["; ", title])
        for cause, names in by_cause.items():
            yield self.note("gap", column=text(*names[1:]), cause=cause)
