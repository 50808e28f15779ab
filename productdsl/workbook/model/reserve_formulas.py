"""A contract's sums and reserves as live formulas. Reserves are worked backwards from the end, in every state."""

from collections.abc import Sequence

from productdsl.compiler.contract import Measure
from productdsl.compiler.nodes import OwnReserve
from productdsl.engine.numerics.ticks import YEAR
from productdsl.language.expressions import Number
from productdsl.workbook.model.account_formulas import Accounts
from productdsl.workbook.model.expression_cells import Arithmetic
from productdsl.workbook.model.input_cells import Parameters
from productdsl.workbook.model.period_rows import Discount, Periods, Timing, ticks
from productdsl.workbook.model.probability_formulas import Probabilities, among
from productdsl.workbook.model.rate_formulas import Decrements, Mortalities
from productdsl.workbook.model.sum_formulas import Part, Sums
from productdsl.workbook.xlsx.book import Book
from productdsl.workbook.xlsx.cells import Column, Reference, at, whole
from productdsl.workbook.xlsx.formula_tree import (
    ONE,
    ZERO,
    Node,
    NotLive,
    call,
    choice,
    compare,
    node_of,
    total,
)

Weights = tuple[tuple[int, Node], ...]
"""Some of the contract's summands, each with the factor by which it counts."""


class Recursion:
    """An amount may use the reserve, which uses the amounts. So columns are promised first and filled in last."""

    def __init__(
        self, book: Book, periods: Periods, discount: Discount, probabilities: Probabilities
    ) -> None:
        self._book, self._periods, self._discount, self._probabilities = (
            book,
            periods,
            discount,
            probabilities,
        )
        self._columns: dict[tuple[Weights, int], Column] = {}
        self._waiting: list[tuple[Weights, int]] = []
        self._at_payment: dict[tuple[Weights, int, Timing], Column] = {}
        self.titles: dict[Weights, str] = {}
        periods.head(book.recursion)

    def _title(self, weights: Weights) -> str:
        summands = " + ".join(self._book.summand(self._periods.contract, summand) for summand, _ in weights)
        return self.titles.get(weights) or self._book.say("recursion.value_of", name=summands)

    def future(self, weights: Weights, state: int) -> Node:
        if (weights, state) not in self._columns:
            words = self._book.states(self._probabilities.model, state)
            self._columns[weights, state] = self._book.recursion.add(
                self._title(weights), words, self._periods.rows, backwards=True
            )
            self._waiting.append((weights, state))
        return self._columns[weights, state].here

    def reserve_at(self, node: OwnReserve, state: int, timing: Timing) -> Node:
        """When a flow is paid, for a contract that stayed in the state that it had before the event."""
        weights = tuple((summand, node_of(sign)) for summand, sign in node.summands)
        if not timing.flow.is_claim:
            return self.future(weights, state).moved(1)
        if timing.paid == self._periods.ends:
            return self._probabilities.after_tests(state, lambda then: self.future(weights, then).moved(1))
        return self._carried(weights, state, timing)

    def _carried(self, weights: Weights, state: int, timing: Timing) -> Node:
        periods, key = self._periods, (weights, state, timing)
        if key not in self._at_payment:
            heading = self._book.say(
                "recursion.at_payment", state=self._book.states(self._probabilities.model, state)
            )
            column = self._book.recursion.add(self._title(weights), heading, periods.steps, backwards=True)
            self._at_payment[key] = column
            is_next = compare(timing.time, "=", periods.time.moved(1))
            column.formula = self._probabilities.after_tests(
                state,
                lambda then: choice(
                    is_next,
                    self.future(weights, then).moved(1),
                    self._carried(weights, then, timing).moved(1),
                ),
            )
        return self._at_payment[key].here

    def past(self, weights: Weights, parts: list[Part], state: int) -> Node:
        """What was paid so far, and what is held for those now in other states, shared among those in this one."""
        book, discount, factors = self._book, self._discount.to_row, dict(weights)
        own = total(factors[part.summand] * part.value for part in parts if part.summand in factors)
        paid = book.recursion.add(
            self._title(weights), book.say("recursion.past"), self._periods.rows, first=ZERO
        )
        paid.formula = Reference(paid, -1) + own.moved(-1)
        live = self._live(weights, parts) - {state}
        held = self._probabilities.now(lambda other: self.future(weights, other) if other in live else ZERO)
        return (paid.here / discount + held) / self._probabilities.now(among([state]))

    def _live(self, weights: Weights, parts: list[Part]) -> frozenset[int]:
        summands = dict(weights)
        return self._probabilities.model.before(
            state for part in parts if part.summand in summands for state in part.states
        )

    def finish(self, parts: list[Part]) -> None:
        while self._waiting:
            self._fill(*self._waiting.pop(0), parts)

    def _fill(self, weights: Weights, state: int, parts: list[Part]) -> None:
        book, sheet, factors = self._book, self._book.recursion, dict(weights)
        title, live = self._title(weights), self._live(weights, parts)

        def payment(part: Part) -> Node:
            """Its value at the row's date, if it is paid."""
            formula = factors[part.summand] * part.amount
            if part.discount != self._discount.to_row:
                formula = formula * part.discount / self._discount.to_row
            return sheet.worked(book.say("recursion.payments", name=title), part.label, formula, part.length)

        own = total(payment(part) * part.probability(state) for part in parts if part.summand in factors)
        group, words = book.say("recursion.outgo", name=title), book.states(self._probabilities.model, state)
        outgo = sheet.worked(group, words, own, self._periods.rows)
        later = self._probabilities.onward(
            state, lambda then: self.future(weights, then).moved(1) if then in live else ZERO
        )
        self._columns[weights, state].formula = outgo + self._discount.step * later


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
        mortalities: Mortalities,
        periods: Periods,
        accounts: Accounts,
        weights: Weights,
        times: Sequence[float],
    ) -> None:
        """`weights` make the reserve of the summands. Values will be asked for at the `times`."""
        self._book, self._weights, self._latest = book, weights, max(times)
        self._periods, integrals = periods, mortalities.integrals
        self._discount = Discount(book, arithmetic, periods)
        decrements = Decrements(book, parameters, arithmetic, mortalities, integrals, periods, accounts)
        self._probabilities = Probabilities(book, decrements, integrals, periods)
        self._recursion = Recursion(book, periods, self._discount, self._probabilities)
        self._recursion.titles[weights] = book.say("recursion.reserve")
        self._sums = Sums(
            book,
            arithmetic,
            integrals,
            periods,
            self._discount,
            decrements,
            self._probabilities,
            self._recursion.reserve_at,
            accounts,
        )
        self._past: dict[tuple[Weights, int], Node] = {}

    def sum(self, summand: int) -> Node:
        return total(call("SUM", whole(part.value)) for part in self._sums.parts if part.summand == summand)

    def _place(self, state: int, time: float) -> tuple[int, int] | None:
        """The state with the outcomes of its tests, and the row. Woolhouse's formula knows only anniversaries."""
        if any(self._periods.approximated) and ticks(time) % YEAR:
            return None
        if state < self._probabilities.model.life_state_count:
            state = self._probabilities.state_at(state, ticks(time))
        return state, self._periods.row(time)

    def reserve(self, state: int, time: float, weights: Weights | None = None) -> Node | None:
        place = self._place(state, time)
        return place and at(self._recursion.future(weights or self._weights, place[0]), place[1])

    def retrospective(self, state: int, time: float, weights: Weights | None = None) -> Node | None:
        place = self._place(state, time)
        if place is None or place[1] == self._periods.rows:
            return None
        if (self._probabilities.now(among([place[0]])) * self._discount.to_row).value(
            place[1]
        ) < LEAST_SURVIVAL:
            return None
        key = weights or self._weights, place[0]
        if key not in self._past:
            self._past[key] = -self._recursion.past(key[0], self._sums.parts, key[1])
        return at(self._past[key], place[1])

    def measure(self, measure: Measure, time: float) -> Node | None:
        weights = ((measure.summand, ONE),)
        if measure.kind == "future":
            return self.reserve(measure.state, time, weights)
        if measure.kind == "past":
            accumulated = self.retrospective(measure.state, time, weights)
            return accumulated and -accumulated
        row = self._periods.row(time)
        return (
            at(self._discount.to_row, row)
            if measure.kind == "discount" and measure.argument == Number(0.0) and row < self._periods.rows
            else None
        )

    def finish(self) -> None:
        self._recursion.finish(self._sums.parts)
        for flow in self._periods.cut:
            self._check_rest(flow)

    def _check_rest(self, flow: int) -> None:
        """A lower rate of interest or of mortality may leave more after the last row than can be ignored."""
        periods, timing, contract = self._periods, self._sums.timings[flow], self._periods.contract
        left = at(self._probabilities.now(among(contract.model.before(timing.flow.states))), periods.steps)
        last_due = periods.knots[timing.last_due] / YEAR

        def since(summand: int, time: float) -> Node:
            row = min(periods.row(max(time - 1, 0) // 1), periods.steps - 1)
            parts = (part for part in self._sums.parts if part.summand == summand)
            return call("ABS", total(call("SUM", whole(part.value, row)) for part in parts))

        for summand in (index for index, each in enumerate(contract.summands) if each.flow == flow):
            faded = compare(since(summand, last_due), "<=", since(summand, self._latest) * NEGLIGIBLE)
            label = self._book.say("checks.rest", name=self._book.summand(contract, summand))
            if not self._book.check(label, call("OR", compare(left, "<=", NOBODY), faded)):
                raise NotLive("endless")
