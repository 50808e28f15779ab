"""A contract's sums and reserves as the engine's values. Only the scales that multiply them stay live."""

import math
from collections.abc import Sequence

import numpy as np

from productdsl.compiler.nodes import TIME, Measure
from productdsl.compiler.values import Values
from productdsl.notation.scene import decrements_of
from productdsl.reports.workbook.book import Book
from productdsl.reports.workbook.cells import Item, at, whole
from productdsl.reports.workbook.formulas import Node, call, total
from productdsl.reports.workbook.parameters import Parameters
from productdsl.reports.workbook.recursion import Weights
from productdsl.reports.workbook.tables import Tables


class PastedValues:
    def __init__(
        self, book: Book, parameters: Parameters, tables: Tables, weights: Weights, times: Sequence[float]
    ) -> None:
        self._book, self._weights, self._times = book, weights, sorted(set(times))
        self._run, self._contract = parameters.run, parameters.contract
        contract, clauses = self._contract, self._contract.clauses
        parameters.fix(
            "pasted",
            clauses.interest.rate,
            *(life.age for life in clauses.lives),
            *(each.rates for each in clauses.transitions),
            *(test.time for test in contract.model.tests),
            *(time for flow in contract.flows for time in (flow.start, flow.end, flow.period)),
            *(term.profile for term in contract.terms),
        )
        for decrement in decrements_of(self._run, contract):
            for table in decrement.mortality.tables():
                tables.ultimate(table)
                if table.select is not None:
                    tables.select(table)
        self._sums = self._by_year()
        self._futures: dict[tuple[int, int], Node] = {}
        book.recursion.constants("", book.say("periods.time"), self._times, style="plain", shown=True)

    def _by_year(self) -> list[Node]:
        book, sums = self._book, self._run.sums(self._contract)
        years = max((int(row.start) + 1 for rows in sums for row in rows), default=1)
        book.sums.constants(
            "", book.say("periods.year"), np.arange(1.0, years + 1).tolist(), style="plain", shown=True
        )
        values = []
        for term, rows in enumerate(sums):
            group, year = book.term(self._contract, term), np.array([int(row.start) for row in rows], int)
            expected, value = (
                np.bincount(year, figures, years).astype(float).tolist()
                for figures in ([row.amount * row.chance for row in rows], [row.value for row in rows])
            )
            book.sums.constants(group, book.say("sums.expected"), expected, "pasted", shown=True)
            values.append(
                book.sums.constants(group, book.say("sums.value"), value, "pasted", summed=True).here
            )
        return values

    def sum(self, term: int) -> Node:
        return call("SUM", whole(self._sums[term]))

    def _future(self, term: int, state: int) -> Node:
        if (term, state) not in self._futures:
            book, model = self._book, self._contract.model
            seen = Values(self._contract, TIME, state, state >= model.life_state_count)
            values = self._run.over_time(seen.measure("future", term), np.array(self._times)).tolist()
            items: list[Item] = [None if math.isnan(value) else value for value in values]
            group, heading = book.states(model, state), book.term(self._contract, term)
            self._futures[term, state] = book.recursion.constants(group, heading, items, "pasted").here
        return self._futures[term, state]

    def reserve(self, state: int, time: float) -> Node | None:
        return at(
            total(weight * self._future(term, state) for term, weight in self._weights),
            self._times.index(time),
        )

    def retrospective(self, state: int, time: float) -> Node | None:
        return None

    def measure(self, measure: Measure, time: float) -> Node | None:
        if measure.kind != "future":
            return None
        return at(self._future(measure.term, measure.state), self._times.index(time))

    def finish(self) -> None:
        self._book.sums.note = self._book.say("sums.pasted_note")
        self._book.recursion.note = self._book.say("recursion.pasted_note")
