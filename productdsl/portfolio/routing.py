"""Sends each row to its product, with the inputs that it gives, or else skips it or finds it at fault."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from productdsl.diagnostics import Diagnostic
from productdsl.engine.numerics.arrays import Mask, Truths, Value, Whole, anywhere, spread
from productdsl.engine.numerics.groups import distinct
from productdsl.files.cell_values import brief
from productdsl.language.expressions import walk
from productdsl.language.portfolio_statements import Cell
from productdsl.messages import Message
from productdsl.portfolio.book import Book, Route
from productdsl.portfolio.column_mapping import OWN_UNIT, UnknownTexts, unit_refusal
from productdsl.portfolio.files_read import Named, files_read
from productdsl.portfolio.job import Policies, Valued
from productdsl.portfolio.rows import Column, Rows
from productdsl.pricing.solve_unknown import as_setting

Key = tuple[str | float, ...]


class Share(NamedTuple):
    """The rows that go to one product."""

    rows: Whole | None
    """None for all."""
    policies: Policies

    def places(self, valued: Valued) -> Whole | None:
        """Of the rows that were valued."""
        return (
            valued.rows if self.rows is None else self.rows if valued.rows is None else self.rows[valued.rows]
        )

    def part(self, start: int, end: int) -> "Share":
        if self.rows is None:
            return Share(None, self.policies.part(start, end))
        first, last = np.searchsorted(self.rows, [start, end]).tolist()
        return Share(self.rows[first:last] - start, self.policies.part(first, last))


class Routed(NamedTuple):
    size: int
    shares: list[Share]
    """By the book's route."""
    skipped: Whole
    bad: Whole
    cause: Callable[[int], Diagnostic]
    keys: list[Key]
    """Of the groups of the totals."""
    group: Whole | None
    """Each row's, if there are groups."""
    rule: Whole | None = None
    """For a report: how many of the `skip` rules each row passed."""
    files: frozenset[Named] = frozenset()
    """For a report: those that the book's own expressions look up."""

    def part(self, start: int, end: int) -> "Routed":
        skipped, bad = (each[(each >= start) & (each < end)] - start for each in (self.skipped, self.bad))
        return Routed(
            min(end, self.size) - start,
            [each.part(start, end) for each in self.shares],
            skipped,
            bad,
            lambda row: self.cause(row + start),
            self.keys,
            None if self.group is None else self.group[start:end],
            None if self.rule is None else self.rule[start:end],
            self.files,
        )

    def causes(self, valued: list[Valued], most: int | None) -> list[tuple[int, Diagnostic]]:
        """Of the first `most` bad rows, be it in their cells or in their valuation."""
        found = {row: self.cause(row) for row in self.bad[:most].tolist()}
        for share, each in zip(self.shares, valued, strict=True):
            found |= {at if share.rows is None else int(share.rows[at]): cause for at, cause in each.causes}
        return sorted(found.items(), key=lambda pair: pair[0])[:most]

    def answers(self, valued: list[Valued]) -> tuple[Whole | None, list[Value]]:
        """The rows that were valued, in their order, or None for all; and their answers to each query."""
        places = [share.places(each) for share, each in zip(self.shares, valued, strict=True)]
        if len(places) == 1:
            return places[0], valued[0].values
        values, is_valued = np.empty((len(valued[0].values), self.size)), np.zeros(self.size, bool)
        for rows, each in zip(places, valued, strict=True):
            own = slice(None) if rows is None else rows
            values[:, own], is_valued[own] = each.values, True
        return (
            (None, list(values))
            if is_valued.all()
            else (np.flatnonzero(is_valued), list(values[:, is_valued]))
        )


@np.errstate(all="ignore")
def route(book: Book, rows: Rows, place: Callable[[int], str], texts: list[UnknownTexts] | None) -> Routed:
    """`place` names a row. `texts` are told of the text that each product is given."""
    skipped = np.array(False)
    rule = np.zeros(rows.size, np.int64) if book.order.surveyed else None
    for condition in book.skips:
        # A later rule may need cells that a skipped row lacks.
        holds = rows.value(condition, ~(skipped | rows.bad))
        skipped = skipped | (holds & ~rows.bad)
        if rule is not None:
            rule += ~skipped
    takes = _one_use(book, rows, ~(skipped | rows.bad))
    columns = [
        {name: rows.given(node, own) for name, node in each.given.items()}
        for each, own in zip(book.routes, takes, strict=True)
    ]
    counts = rows.given(book.count, ~skipped) if book.count else None
    if book.count and counts is not None:
        rows.check(counts < 0, ~skipped, book.count, Message("portfolio.negative_count"))
    keys, group = _groups(book, rows, ~skipped)
    shares, bad = [], rows.bad
    for at, (each, own) in enumerate(zip(book.routes, takes, strict=True)):
        is_taken, policies = own & ~bad, Policies(rows.size, columns[at], counts)
        chosen = None if np.all(is_taken) else np.flatnonzero(spread(is_taken, rows.size))
        shares.append(Share(chosen, policies if chosen is None else policies.take(chosen)))
        _require_own_units(each, rows, own, place)
        if texts:
            _note_texts(each, rows, chosen, texts[at])
    files = _files(book, rows, ~(skipped | bad)) if book.order.surveyed else frozenset()
    return Routed(
        rows.size,
        shares,
        _where(skipped, rows.size),
        _where(bad, rows.size),
        rows.cause,
        keys,
        group,
        rule,
        files,
    )


def _files(book: Book, rows: Rows, active: Truths) -> frozenset[Named]:
    nodes = (node for each in book.expressions for node in walk(each))
    return frozenset(files_read(nodes, lambda node: rows.given(node, False)[spread(active, rows.size)]))


def _where(holds: Truths, size: int) -> Whole:
    return np.flatnonzero(spread(holds, size) if anywhere(holds) else ())


def _one_use(book: Book, rows: Rows, active: Truths) -> list[Truths]:
    conditions = [each.condition for each in book.routes]
    matches: list[Truths] = [active & (rows.value(each, active) if each else np.True_) for each in conditions]
    if conditions == [None]:
        return matches

    def explain(row: int) -> Diagnostic:
        cells = dict.fromkeys(
            node for each in conditions if each for node in walk(each) if isinstance(node, Cell)
        )
        shown = [f"{each.header} = {_shown(rows.column(each.header, 'text'), row)}" for each in cells]
        uses = [
            each for each, holds in zip(book.routes, matches, strict=True) if spread(holds, rows.size)[row]
        ]
        cause = Message(
            f"portfolio.{'several_uses' if uses else 'no_use'}",
            cells=shown,
            lines=[each.span.line for each in uses],
        )
        return Diagnostic(cause, (uses or book.routes)[-1].span)

    count = sum(np.asarray(each, np.int16) for each in matches)
    rows.reject(active & (count != 1), explain)
    return [each & (count == 1) for each in matches]


def _shown(texts: Column, row: int) -> str:
    assert texts.codes is not None
    return f'"{brief(texts.values[texts.codes[row]])}"'


def _groups(book: Book, rows: Rows, active: Truths) -> tuple[list[Key], Whole | None]:
    if not book.groups:
        return [()], None
    columns, texts = [], list[Value | None]()
    for node, _ in book.groups.values():
        values = rows.given(node, active)
        column = (
            rows.column(node.header, "text")
            if isinstance(node, Cell) and node.type == "text"
            else Column(values)
        )
        columns.append(
            np.nan_to_num(values)
            if values.dtype != object
            else values
            if column.codes is None
            else column.codes
        )
        texts.append(None if column.codes is None else column.values)
    group, count, values_by_group = (
        distinct(columns, rows.size) if rows.size else (np.zeros(0, np.int64), 0, columns)
    )
    parts = [
        [as_setting(each, kind) for each in spread(values if own is None else own[values], count).tolist()]
        for values, own, (_, kind) in zip(values_by_group, texts, book.groups.values(), strict=True)
    ]
    return list(zip(*parts, strict=True)), group


def _require_own_units(route: Route, rows: Rows, active: Truths, place: Callable[[int], str]) -> None:
    for name, unit in route.units.items():
        header = route.columns.headers[name]
        values, texts = rows.column(header, "number").values, rows.column(header, "text")
        has_own: Mask = np.array([any(sign in text for sign in OWN_UNIT) for text in texts.values], bool)
        for row in np.flatnonzero((np.abs(values) > 0) & ~has_own[texts.codes] & active)[:1].tolist():
            raise unit_refusal(place(row), name, header, unit, values[row])


def _note_texts(route: Route, rows: Rows, chosen: Whole | None, unknown: UnknownTexts) -> None:
    for name in unknown.names:
        node = route.given[name]
        if isinstance(node, Cell):
            texts, codes, _ = rows.column(node.header, "text")
        else:
            codes, _, [texts] = distinct([rows.given(node, False)], rows.size)
        assert codes is not None
        counts = np.bincount(codes if chosen is None else codes[chosen], minlength=len(texts))
        unknown.see(name, texts, counts)
