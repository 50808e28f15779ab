"""What every section is written from: the quote, its derivation, its figures and the language."""

import math
from collections.abc import Iterable, Iterator, Sequence

from productdsl.notation.commutation import Commutation
from productdsl.notation.derivation import Derivation
from productdsl.notation.equation import equation_of
from productdsl.notation.formula import Formula, Letter
from productdsl.notation.numbers import decimals_for
from productdsl.reports.catalogue import Catalogue, Piece, text
from productdsl.reports.figures import Column, Figures
from productdsl.reports.model import Block, Code, Display, Math, Paragraph, Table, TestResult
from productdsl.reports.wording import Wording
from productdsl.runs.run import Run

MOST_COLUMNS = 5
LONG_TABLE = 32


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


class Subject:
    def __init__(self, run: Run, words: Catalogue, tests: Sequence[TestResult]) -> None:
        self.run, self.words, self.style, self.tests = run, words, words.style, tests
        self.derivation = Derivation(run)
        self.scene, self.chances = self.derivation.scene, self.derivation.chances
        self.contract = self.scene.contract
        self.equation = equation_of(self.derivation)
        self.commutation = Commutation(self.scene, self.chances)
        self.figures = Figures(self.scene)
        self.wording = Wording(self.scene, words)

    def say(self, key: str, /, **values: Piece) -> Paragraph:
        return Paragraph(text=self.words.text(key, **values))

    def note(self, key: str, /, **values: Piece) -> Paragraph:
        return Paragraph(text=self.words.text(key, **values), role="note")

    def cause(self, message: str) -> Piece:
        """The engine speaks English. The catalogues have its usual causes, by a phrase that each holds."""
        known = (own for phrase, own in self.words.under("causes").items() if phrase in message)
        pieces = (Code(text=part) if index % 2 else part for index, part in enumerate(message.split("`")))
        return next(known, None) or text(*pieces)

    def by_time(
        self,
        caption: Piece,
        columns: Sequence[tuple[Piece, Column]],
        times: Sequence[float] | None = None,
        first: Piece = Letter("t"),  # noqa: B008
        alike: bool = True,
        decimals: int | None = None,
    ) -> Iterator[Block]:
        """Tables of figures, with the reason for each gap. Columns that are `alike` share their decimals."""
        times = self.figures.times if times is None else times
        shown = [(title, each) for title, each in columns if not all(map(math.isnan, each.values))]
        if alike and decimals is None:
            decimals = decimals_for(value for _, each in shown for value in each.values)
        for start in range(0, len(shown), MOST_COLUMNS):
            titles, figures = zip(*shown[start : start + MOST_COLUMNS], strict=True)
            cells = [self.style.column(each.values, decimals) for each in figures]
            rows = zip((self.style.number(time, 4) for time in times), *cells, strict=True)
            yield table(
                "r" * (len(titles) + 1), [first, *titles], rows, caption, folded=len(times) > LONG_TABLE
            )
        by_cause: dict[str, list[Piece]] = {}
        for title, each in columns:
            if each.cause:
                by_cause.setdefault(each.cause, []).extend(["; ", title])
        for cause, names in by_cause.items():
            yield self.note("gap", column=text(*names[1:]), cause=self.cause(cause))
