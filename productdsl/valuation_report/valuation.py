"""What a report is written from: a finished valuation, and the words and figures of one language."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from productdsl.diagnostics import Diagnostic
from productdsl.portfolio.book import Book, Route
from productdsl.portfolio.survey import Survey, Surveyor
from productdsl.portfolio.totals import Totals
from productdsl.reports.model import Figure, Paragraph
from productdsl.reports.translations import Catalogue, Piece
from productdsl.valuation_report.ingredients import Ingredient

AREA = "valuation"


@dataclass(frozen=True)
class Share:
    """The rows that one product valued."""

    label: str
    place: int
    route: Route
    surveyor: Surveyor
    survey: Survey
    rows: int


@dataclass(frozen=True)
class Valuation:
    book: Book
    totals: Totals
    pooled: float | None
    warnings: Sequence[Diagnostic]
    ingredients: Sequence[Ingredient]
    words: Catalogue

    @cached_property
    def uses(self) -> list[Share]:
        """Those with one title are told apart by their lines."""
        titles, found = [job.product.title for job in self.book.jobs], []
        for at, (title, route) in enumerate(zip(titles, self.book.routes, strict=True)):
            assert route.job.surveyor
            label = (
                self.words("on_line", title=title, line=route.span.line) if titles.count(title) > 1 else title
            )
            own = self.totals.surveys[at], self.totals.valued_by_route[at]
            found.append(Share(label, at, route, route.job.surveyor, *own))
        return found

    @property
    def shares(self) -> list[Share]:
        return [each for each in self.uses if each.rows]

    def say(self, key: str, /, **values: Piece) -> Paragraph:
        return Paragraph(text=self.words.text(key, **values))

    def note(self, key: str, /, **values: Piece) -> Paragraph:
        return Paragraph(text=self.words.text(key, **values), role="note")

    def headings(self, key: str) -> list[str]:
        return self.words(key).split("|")

    def figure(self, value: float, decimals: int = 2) -> Figure:
        return Figure(text=self.words.style.fixed(value, decimals), value=value, decimals=decimals)

    def policies(self, count: float) -> Figure:
        """A row may stand for part of a policy."""
        return self.figure(count, 2 * self._has_part_policies)

    @cached_property
    def _has_part_policies(self) -> bool:
        bands = (each for share in self.shares for each in share.survey.figures.get("ages", {}).values())
        return any(each[0] % 1 for each in (*self.totals.by_group.values(), *bands))

    def percent(self, part: float, whole: float) -> Piece:
        if not whole:
            return ""
        text = self.words.style.fixed(100 * part / whole, 1) + "%"
        return Figure(text=text, value=part / whole, decimals=1, is_share=True)

    def day(self, date: object) -> Figure:
        day = datetime.date.fromisoformat(str(date))
        return Figure(text=self.words("date", year=day.year, month=day.month, day=day.day), value=day)

    def amounts(self, queries: Iterable[str], values: Iterable[float]) -> list[Figure]:
        """A small total of figures that are all below 1 is of rates, which cents would blur."""
        totals = (self.totals.by_query[each] for each in queries)
        return [
            self.figure(value, 6 if 0 < max(-total.least, total.greatest) < 1 and abs(total.sum) < 100 else 2)
            for total, value in zip(totals, values, strict=True)
        ]
