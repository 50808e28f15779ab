"""A contract's sums and reserves as the engine's values. Only the scales that multiply them stay live."""

import math
from collections.abc import Sequence

import numpy as np

from productdsl.compiler.contract import Measure
from productdsl.compiler.measures import Values
from productdsl.compiler.nodes import TIME
from productdsl.notation.quote_context import decrements_of
from productdsl.workbook.model.input_cells import Parameters
from productdsl.workbook.model.reserve_formulas import Weights
from productdsl.workbook.model.table_sheet import Tables
from productdsl.workbook.xlsx.book import Book
from productdsl.workbook.xlsx.cells import Item, at, whole
from productdsl.workbook.xlsx.formula_tree import Node, call, total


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
            *(summand.profile for summand in contract.summands),
        )
        for decrement in decrements_of(self._run, contract):
            for table in decrement.mortality.tables():
                (tables.ultimate if table.by_year is None else tables.by_calendar_year)(table)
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
        for summand, rows in enumerate(sums):
            group, year = (
                book.summand(self._contract, summand),
                np.array([int(row.start) for row in rows], int),
            )
            expected, value = (
                np.bincount(year, figures, years).astype(float).tolist()
                for figures in ([row.amount * row.probability for row in rows], [row.value for row in rows])
            )
            book.sums.constants(group, book.say("sums.expected"), expected, "pasted", shown=True)
            values.append(
                book.sums.constants(group, book.say("sums.value"), value, "pasted", summed=True).here
            )
        return values

    def sum(self, summand: int) -> Node:
        return call("SUM", whole(self._sums[summand]))

    def _future(self, summand: int, state: int) -> Node:
        if (summand, state) not in self._futures:
            book, model = self._book, self._contract.model
            seen = Values(self._contract, TIME, state, state >= model.life_state_count).newly_entered
            values = self._run.over_time(seen.measure("future", summand), np.array(self._times)).tolist()
            items: list[Item] = [None if math.isnan(value) else value for value in values]
            group, heading = book.states(model, state), book.summand(self._contract, summand)
            self._futures[summand, state] = book.recursion.constants(group, heading, items, "pasted").here
        return self._futures[summand, state]

    def reserve(self, state: int, time: float) -> Node | None:
        return at(
            total(weight * self._future(summand, state) for summand, weight in self._weights),
            self._times.index(time),
        )

    def retrospective(self, state: int, time: float) -> Node | None:
        return None

    def measure(self, measure: Measure, time: float) -> Node | None:
        if measure.kind != "future" or self._contract.has_clock(measure.state):
            return None
        return at(self._future(measure.summand, measure.state), self._times.index(time))

    def finish(self) -> None:
        self._book.sums.note = self._book.say("sums.pasted_note")
        self._book.recursion.note = self._book.say("recursion.pasted_note")
