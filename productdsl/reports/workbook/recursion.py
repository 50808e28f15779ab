"""The value at each date of what is still to come, worked backwards from the end in every state."""

from productdsl.compiler.nodes import OwnReserve
from productdsl.reports.workbook.book import Book
from productdsl.reports.workbook.cells import Column, Reference
from productdsl.reports.workbook.chances import Chances, among
from productdsl.reports.workbook.discount import Discount
from productdsl.reports.workbook.formulas import ZERO, Node, choice, compare, node_of, total
from productdsl.reports.workbook.periods import Periods
from productdsl.reports.workbook.sums import Part
from productdsl.reports.workbook.timing import Timing

Weights = tuple[tuple[int, Node], ...]
"""Some of the contract's terms, each with the factor by which it counts."""


class Recursion:
    """An amount may use the reserve, which uses the amounts. So columns are promised first and filled in last."""

    def __init__(self, book: Book, periods: Periods, discount: Discount, chances: Chances) -> None:
        self._book, self._periods, self._discount, self._chances = book, periods, discount, chances
        self._columns: dict[tuple[Weights, int], Column] = {}
        self._waiting: list[tuple[Weights, int]] = []
        self._at_payment: dict[tuple[Weights, int, Timing], Column] = {}
        self.titles: dict[Weights, str] = {}
        periods.head(book.recursion)

    def _title(self, weights: Weights) -> str:
        terms = " + ".join(self._book.term(self._periods.contract, term) for term, _ in weights)
        return self.titles.get(weights) or self._book.say("recursion.value_of", name=terms)

    def future(self, weights: Weights, state: int) -> Node:
        if (weights, state) not in self._columns:
            words = self._book.states(self._chances.model, state)
            self._columns[weights, state] = self._book.recursion.add(
                self._title(weights), words, self._periods.rows, backwards=True
            )
            self._waiting.append((weights, state))
        return self._columns[weights, state].here

    def reserve_at(self, node: OwnReserve, state: int, timing: Timing) -> Node:
        """When a flow is paid, for a contract that stayed in the state that it had before the event."""
        weights = tuple((term, node_of(sign)) for term, sign in node.terms)
        if not timing.flow.is_claim:
            return self.future(weights, state).moved(1)
        if timing.paid == self._periods.ends:
            return self._chances.after_tests(state, lambda then: self.future(weights, then).moved(1))
        return self._carried(weights, state, timing)

    def _carried(self, weights: Weights, state: int, timing: Timing) -> Node:
        periods, key = self._periods, (weights, state, timing)
        if key not in self._at_payment:
            heading = self._book.say(
                "recursion.at_payment", state=self._book.states(self._chances.model, state)
            )
            column = self._book.recursion.add(self._title(weights), heading, periods.steps, backwards=True)
            self._at_payment[key] = column
            is_next = compare(timing.time, "=", periods.time.moved(1))
            column.formula = self._chances.after_tests(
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
        own = total(factors[part.term] * part.value for part in parts if part.term in factors)
        paid = book.recursion.add(
            self._title(weights), book.say("recursion.past"), self._periods.rows, first=ZERO
        )
        paid.formula = Reference(paid, -1) + own.moved(-1)
        live = self._live(weights, parts) - {state}
        held = self._chances.now(lambda other: self.future(weights, other) if other in live else ZERO)
        return (paid.here / discount + held) / self._chances.now(among([state]))

    def _live(self, weights: Weights, parts: list[Part]) -> frozenset[int]:
        terms = dict(weights)
        return self._chances.model.before(
            state for part in parts if part.term in terms for state in part.states
        )

    def finish(self, parts: list[Part]) -> None:
        while self._waiting:
            self._fill(*self._waiting.pop(0), parts)

    def _fill(self, weights: Weights, state: int, parts: list[Part]) -> None:
        book, sheet, factors = self._book, self._book.recursion, dict(weights)
        title, live = self._title(weights), self._live(weights, parts)

        def payment(part: Part) -> Node:
            """Its value at the row's date, if it is paid."""
            formula = factors[part.term] * part.amount
            if part.discount != self._discount.to_row:
                formula = formula * part.discount / self._discount.to_row
            return sheet.worked(book.say("recursion.payments", name=title), part.label, formula, part.length)

        own = total(payment(part) * part.chance(state) for part in parts if part.term in factors)
        group, words = book.say("recursion.outgo", name=title), book.states(self._chances.model, state)
        outgo = sheet.worked(group, words, own, self._periods.rows)
        later = self._chances.onward(
            state, lambda then: self.future(weights, then).moved(1) if then in live else ZERO
        )
        self._columns[weights, state].formula = outgo + self._discount.step * later
