"""A contract's sums and reserves as formulas on its rates and inputs."""

from collections.abc import Sequence

from productdsl.compiler.nodes import Measure
from productdsl.engine.clock import YEAR
from productdsl.language.expressions import ZERO
from productdsl.reports.workbook.arithmetic import Arithmetic
from productdsl.reports.workbook.book import Book
from productdsl.reports.workbook.cells import at, whole
from productdsl.reports.workbook.chances import Chances, among
from productdsl.reports.workbook.decrements import Decrements
from productdsl.reports.workbook.discount import Discount
from productdsl.reports.workbook.formulas import ONE, Node, NotLive, call, compare, total
from productdsl.reports.workbook.integrals import Integrals
from productdsl.reports.workbook.mortality import Mortalities
from productdsl.reports.workbook.parameters import Parameters
from productdsl.reports.workbook.periods import Periods, ticks
from productdsl.reports.workbook.recursion import Recursion, Weights
from productdsl.reports.workbook.sums import Sums
from productdsl.reports.workbook.tables import Tables

NEGLIGIBLE = 1e-10
NOBODY = 1e-14
LEAST_SURVIVAL = 1e-6
"""Of v^t·tp, so that a retrospective reserve keeps its digits even after the rates are changed."""


class LiveValues:
    def __init__(
        self,
        book: Book,
        parameters: Parameters,
        arithmetic: Arithmetic,
        tables: Tables,
        weights: Weights,
        times: Sequence[float],
    ) -> None:
        """`weights` make the reserve of the terms. Values will be asked for at the `times`."""
        self._book, self._weights, self._latest = book, weights, max(times)
        self._periods = periods = Periods(book, parameters, times)
        integrals = Integrals(book)
        self._discount = Discount(book, arithmetic, periods)
        mortalities = Mortalities(book, parameters, arithmetic, tables, integrals)
        decrements = Decrements(book, parameters, arithmetic, mortalities, integrals, periods)
        self._chances = Chances(book, decrements, integrals, periods)
        self._recursion = Recursion(book, periods, self._discount, self._chances)
        self._recursion.titles[weights] = book.say("recursion.reserve")
        self._sums = Sums(
            book,
            arithmetic,
            integrals,
            periods,
            self._discount,
            decrements,
            self._chances,
            self._recursion.reserve_at,
        )
        self._past: dict[tuple[Weights, int], Node] = {}

    def sum(self, term: int) -> Node:
        return total(call("SUM", whole(part.value)) for part in self._sums.parts if part.term == term)

    def _place(self, state: int, time: float) -> tuple[int, int] | None:
        """The state with the outcomes of its tests, and the row. Woolhouse's formula knows only anniversaries."""
        if any(self._periods.approximated) and ticks(time) % YEAR:
            return None
        if state < self._chances.model.life_state_count:
            state = self._chances.state_at(state, ticks(time))
        return state, self._periods.row(time)

    def reserve(self, state: int, time: float, weights: Weights | None = None) -> Node | None:
        place = self._place(state, time)
        return place and at(self._recursion.future(weights or self._weights, place[0]), place[1])

    def retrospective(self, state: int, time: float, weights: Weights | None = None) -> Node | None:
        place = self._place(state, time)
        if place is None or place[1] == self._periods.rows:
            return None
        if (self._chances.now(among([place[0]])) * self._discount.to_row).value(place[1]) < LEAST_SURVIVAL:
            return None
        key = weights or self._weights, place[0]
        if key not in self._past:
            self._past[key] = -self._recursion.past(key[0], self._sums.parts, key[1])
        return at(self._past[key], place[1])

    def measure(self, measure: Measure, time: float) -> Node | None:
        weights = ((measure.term, ONE),)
        if measure.kind == "future":
            return self.reserve(measure.state, time, weights)
        if measure.kind == "past":
            accumulated = self.retrospective(measure.state, time, weights)
            return accumulated and -accumulated
        row = self._periods.row(time)
        return (
            at(self._discount.to_row, row)
            if measure.kind == "discount" and measure.argument == ZERO and row < self._periods.rows
            else None
        )

    def finish(self) -> None:
        self._recursion.finish(self._sums.parts)
        for flow in self._periods.cut:
            self._check_rest(flow)

    def _check_rest(self, flow: int) -> None:
        """A lower rate of interest or of mortality may leave more after the last row than can be ignored."""
        periods, timing, contract = self._periods, self._sums.timings[flow], self._periods.contract
        left = at(self._chances.now(among(contract.model.before(timing.flow.states))), periods.steps)
        last_due = periods.knots[timing.last_due] / YEAR

        def since(term: int, time: float) -> Node:
            row = min(periods.row(max(time - 1, 0) // 1), periods.steps - 1)
            parts = (part for part in self._sums.parts if part.term == term)
            return call("ABS", total(call("SUM", whole(part.value, row)) for part in parts))

        for term in (index for index, each in enumerate(contract.terms) if each.flow == flow):
            faded = compare(since(term, last_due), "<=", since(term, self._latest) * NEGLIGIBLE)
            label = self._book.say("checks.rest", name=self._book.term(contract, term))
            if not self._book.check(label, call("OR", compare(left, "<=", NOBODY), faded)):
                raise NotLive("endless")
