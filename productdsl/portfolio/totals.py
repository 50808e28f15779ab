"""What a valuation keeps of its rows: their counts, and the totals of each product and group."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from productdsl import limits
from productdsl.diagnostics import Diagnostic, error
from productdsl.engine.numerics.arrays import Floats, Value
from productdsl.language.dates import Date
from productdsl.messages import Message
from productdsl.portfolio.book import Book
from productdsl.portfolio.cashflow_totals import Cashflows
from productdsl.portfolio.column_mapping import UnknownTexts
from productdsl.portfolio.files_read import Named
from productdsl.portfolio.job import Valued
from productdsl.portfolio.rejections import MOST_NAMED, Rejection
from productdsl.portfolio.routing import Key, Routed
from productdsl.portfolio.survey import Survey

POLICIES = "policies"


@dataclass
class Total:
    """Of one query. The least and the greatest are those of a single policy."""

    parts: list[float] = field(default_factory=list)
    least: float = math.inf
    greatest: float = -math.inf

    def add(self, other: "Total") -> None:
        self.parts += other.parts
        self.least, self.greatest = min(self.least, other.least), max(self.greatest, other.greatest)

    @property
    def sum(self) -> float:
        """Infinite if it is too large to hold."""
        return math.fsum(self.parts) if all(abs(part) < 1e300 for part in self.parts) else math.inf


class Totals:
    """Plain data, so that a worker can send back those of a part."""

    def __init__(self, book: Book) -> None:
        self.read = self.skipped = 0
        self.valued_by_route = [0] * len(book.routes)
        self.by_query = {query: Total() for query in book.queries}
        self.by_group: dict[tuple[int, Key], Floats] = {}
        """By route and key: the policies, and then the total of each query."""
        self.cashflows = [Cashflows() for _ in book.routes]
        self.surveys = [Survey() for _ in book.routes]
        self.skipped_by_rule = np.zeros(len(book.skips), np.int64)
        self.files: set[Named] = set()
        """These three are kept only for a report."""
        self.unknown_texts = [UnknownTexts(each.job.product, each.columns.sources) for each in book.routes]
        self.first_rejections: list[Rejection] = []
        self.warnings: dict[tuple[int | None, str | None], Diagnostic] = {}
        """The first of each kind."""
        self.notes: list[str] = []

    @property
    def valued(self) -> int:
        return sum(self.valued_by_route)

    @property
    def rejected(self) -> int:
        return self.read - self.valued - self.skipped

    @property
    def policies(self) -> float:
        return math.fsum(each[0] for each in self.by_group.values())

    @np.errstate(all="ignore")
    def add(self, routed: Routed, results: list[Valued], unread: int = 0, with_figures: bool = True) -> None:
        """`unread` counts the lines that were not even rows."""
        self.read, self.skipped = self.read + routed.size + unread, self.skipped + len(routed.skipped)
        if routed.rule is not None:
            self.skipped_by_rule += np.bincount(
                routed.rule[routed.skipped], minlength=len(self.skipped_by_rule)
            )
            self.files |= routed.files
        for at, (share, valued) in enumerate(zip(routed.shares, results, strict=True)):
            if valued.survey:
                self.surveys[at].add(valued.survey)
            self.valued_by_route[at] += valued.size
            self.cashflows[at].add(valued.cashflows)
            self.warnings = {(at, each.code): each for each in reversed(valued.warnings)} | self.warnings
            if not (valued.size and with_figures):
                continue
            counts, rows = share.policies.counts, share.places(valued)
            counts = counts if counts is None or valued.rows is None else counts[valued.rows]
            weighted = [each if counts is None else each * counts for each in valued.values]
            sums = [float(each.sum()) for each in weighted]
            for total, own, values in zip(self.by_query.values(), sums, valued.values, strict=True):
                total.add(Total([own], float(values.min()), float(values.max())))
            if routed.group is None:
                self._add_groups(
                    [((at, ()), np.array([valued.size if counts is None else counts.sum(), *sums]))]
                )
                continue
            group = routed.group if rows is None else routed.group[rows]
            table = np.array([np.bincount(group, each) for each in (counts, *weighted)], np.float64).T
            self._add_groups(
                ((at, routed.keys[each]), table[each]) for each in np.flatnonzero(np.bincount(group))
            )

    def _add_groups(self, groups: Iterable[tuple[tuple[int, Key], Floats]]) -> None:
        for key, figures in groups:
            self.by_group[key] = self.by_group.get(key, 0.0) + figures
        if len(self.by_group) > limits.GROUPS:
            raise error(Message("portfolio.too_many_groups", limit=limits.GROUPS))

    def note_rejections(self, rejections: Iterable[Rejection]) -> None:
        self.first_rejections = [*self.first_rejections, *rejections][:MOST_NAMED]

    def add_part(self, part: "Totals") -> None:
        self.read, self.skipped = self.read + part.read, self.skipped + part.skipped
        self.skipped_by_rule += part.skipped_by_rule
        self.files |= part.files
        for at, count in enumerate(part.valued_by_route):
            self.surveys[at].add(part.surveys[at])
            self.valued_by_route[at] += count
            self.cashflows[at].add(part.cashflows[at].totals)
            self.unknown_texts[at].add_part(part.unknown_texts[at])
        for query, total in part.by_query.items():
            self.by_query[query].add(total)
        self._add_groups(part.by_group.items())
        self.note_rejections(part.first_rejections)
        self.warnings = part.warnings | self.warnings
        self.notes += [each for each in part.notes if each not in self.notes]

    @property
    def all_warnings(self) -> list[Diagnostic]:
        found = [
            *self.warnings.values(),
            *(each for texts in self.unknown_texts for each in texts.warnings()),
        ]
        return list(dict.fromkeys(found))

    def of_groups(self) -> dict[Key, Floats]:
        """Over all the products, in the order of their keys."""
        groups: dict[Key, Floats] = {}
        for (_, key), figures in self.by_group.items():
            groups[key] = groups.get(key, 0.0) + figures
        return dict(sorted(groups.items(), key=lambda pair: [_in_order(each) for each in pair[0]]))

    def columns(self, book: Book) -> dict[str, Value]:
        """A row for each group: its keys, its policies, and each query's total."""
        groups = self.of_groups()
        keys = {name: _column([key[at] for key in groups]) for at, name in enumerate(book.groups)}
        figures = np.array([*groups.values()]).reshape(len(groups), 1 + len(self.by_query)).T + 0.0
        return {
            **keys,
            POLICIES: _column(figures[0].tolist()),
            **dict(zip(self.by_query, figures[1:], strict=True)),
        }


def _in_order(key: str | float) -> tuple[float, str]:
    """Codes that are whole numbers go by their size."""
    if isinstance(key, str):
        return float(key) if key.isascii() and key.isdigit() else math.inf, key
    return key, ""


def _column(values: list[str | float]) -> Value:
    if any(isinstance(each, str) for each in values):
        return np.array(values, "M8[D]" if isinstance(values[0], Date) else object)
    numbers = np.array(values, np.float64)
    return numbers.astype(np.int64) if np.all((numbers % 1 == 0) & (np.abs(numbers) < 2**53)) else numbers
