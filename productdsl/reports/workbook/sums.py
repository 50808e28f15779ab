"""The sheet of sums: for each term of the contract, amount × probability × discount in each row."""

from collections.abc import Callable, Collection, Iterator
from functools import cache
from typing import NamedTuple

from productdsl.compiler.nodes import OwnReserve, Paid
from productdsl.language import statements as s
from productdsl.language.expressions import Expression, contains
from productdsl.reports.workbook import woolhouse
from productdsl.reports.workbook.arithmetic import Arithmetic
from productdsl.reports.workbook.book import Book
from productdsl.reports.workbook.cells import Reference, whole
from productdsl.reports.workbook.chances import ByState, Chances, given
from productdsl.reports.workbook.decrements import Decrements
from productdsl.reports.workbook.discount import Discount
from productdsl.reports.workbook.formulas import ONE, ZERO, Node, NotLive, call, choice, compare
from productdsl.reports.workbook.integrals import Integrals, varies
from productdsl.reports.workbook.periods import Periods
from productdsl.reports.workbook.timing import Timing

ReserveAt = Callable[[OwnReserve, int, Timing], Node]


class Part(NamedTuple):
    """A term's sum, or one of the parts that add up to it."""

    term: int
    label: str
    length: int
    amount: Node
    discount: Node
    states: Collection[int]
    """Those that it is paid in or from."""
    chance: ByState
    """From the state at the row's date."""
    value: Node


class Sums:
    def __init__(
        self,
        book: Book,
        arithmetic: Arithmetic,
        integrals: Integrals,
        periods: Periods,
        discount: Discount,
        decrements: Decrements,
        chances: Chances,
        reserve_at: ReserveAt,
    ) -> None:
        self._book, self._arithmetic, self._integrals, self._periods = book, arithmetic, integrals, periods
        self._discount, self._decrements, self._chances = discount, decrements, chances
        self._contract, self._reserve_at = periods.contract, reserve_at
        self._into_period = integrals.part * periods.length
        periods.head(book.sums)
        self.timings = [Timing(book, periods, discount, index) for index in range(len(self._contract.flows))]
        self.parts = [part for term in range(len(self._contract.terms)) for part in self._parts(term)]

    def _parts(self, term: int) -> Iterator[Part]:
        index, _, profile = self._contract.terms[term]
        flow, label = self._contract.flows[index], self._book.term(self._contract, term)
        if self._periods.approximated[index]:
            yield from self._approximated(term, label)
        elif contains(profile, OwnReserve):
            for state in sorted(flow.states):
                words = self._book.states(self._contract.model, state)
                yield from self._exact(term, f"{label}, {words}" if len(flow.states) > 1 else label, [state])
        else:
            yield from self._exact(term, label, sorted(flow.states))

    def _exact(self, term: int, label: str, states: list[int]) -> Iterator[Part]:
        timing, chances = self.timings[self._contract.terms[term].flow], self._chances
        flow, state = timing.flow, min(states, default=0)
        if not flow.is_claim:
            yield self._while(term, label, dict.fromkeys(states, ONE), state)
            return
        moves = [move for move in flow.moves if move.source in states]
        jumps = [move for move in moves if self._contract.model.transitions[move.transition].period]
        steady = [move for move in moves if move not in jumps]
        if steady and flow.period is None:
            yield self._spread(
                term, label, states, lambda start, worth: chances.of_moves(start, steady, worth)
            )
            if not jumps:
                return
            label, steady = self._book.say("sums.at_end", name=label), []

        def chance(start: int) -> Node:
            return (chances.of_moves(start, steady) if steady else ZERO) + chances.of_jumps(start, jumps)

        amount = self._amount(term, timing.time, state)
        yield self._part(term, label, timing.length, timing.if_due(amount), timing.discount, states, chance)

    def _while(self, term: int, label: str, weights: dict[int, Node], state: int = 0) -> Part:
        timing, chances = self.timings[self._contract.terms[term].flow], self._chances
        if timing.stage == "inside":
            length, mean = self._periods.length, self._integrals.mean
            return self._spread(
                term,
                label,
                weights,
                lambda start, worth: length * mean(chances.during(start, given(weights)) * worth),
            )
        amount = timing.if_due(self._amount(term, timing.time, state))
        return self._on_date(term, label, amount, weights, not timing.at_start, timing.length)

    def _on_date(
        self, term: int, label: str, amount: Node, weights: dict[int, Node], at_end: bool, length: int
    ) -> Part:
        chances, paid, discount = self._chances, given(weights), self._discount.to_row.moved(at_end)
        if not at_end:
            return self._part(term, label, length, amount, discount, weights, paid)
        # Weights that change from row to row belong to this row, so they cannot be read off the next.
        probability = chances.now(paid).moved(1) if set(weights.values()) <= {ONE, -ONE} else None
        return self._part(
            term,
            label,
            length,
            amount,
            discount,
            weights,
            lambda start: chances.onward(start, paid),
            probability,
        )

    def _spread(
        self, term: int, label: str, states: Collection[int], weighted: Callable[[int, Node], Node]
    ) -> Part:
        """Paid all through the period, so that the discount within it goes with the probability."""
        timing, worth = (
            self.timings[self._contract.terms[term].flow],
            self._discount.within(self._into_period),
        )
        amount = self._amount(term, self._periods.time + self._into_period, 0)
        changes = varies(amount)

        def chance(start: int) -> Node:
            return timing.if_due(weighted(start, worth * amount)) if changes else weighted(start, worth)

        shown = timing.if_due(ONE if changes else amount)
        key = "weighted_amount" if changes else "weighted"
        return self._part(term, label, timing.length, shown, self._discount.to_row, states, chance, key=key)

    def _approximated(self, term: int, label: str) -> Iterator[Part]:
        periods, book = self._periods, self._book
        timing = self.timings[self._contract.terms[term].flow]
        continuous = timing.stage == "inside"
        time = periods.time + self._into_period if continuous else timing.time
        for key, at_end, share, weights in woolhouse.shares(
            timing.flow, time, periods, self._discount, self._decrements
        ):
            group = book.say(f"sums.{key}", name=label)
            if at_end is None:
                yield self._while(term, group, weights)
                continue
            own = self._amount(term, time, 0) * share
            own = timing.if_due(periods.length * self._integrals.mean(own) if continuous else own)
            column = book.sums.add(group, book.say("sums.share"), periods.rows, formula=own)
            turns = compare(periods.time.moved(at_end), "=", periods.year - (not at_end))
            amount = choice(turns, call("SUMIF", whole(periods.year), periods.year, whole(column.here)), 0)
            yield self._on_date(term, group, amount, weights, at_end, periods.steps)

    def _part(
        self,
        term: int,
        label: str,
        length: int,
        amount: Node,
        discount: Node,
        states: Collection[int],
        chance: ByState,
        probability: Node | None = None,
        key: str = "probability",
    ) -> Part:
        book, sheet, steps = self._book, self._book.sums, self._periods.steps

        @cache
        def kept(state: int) -> Node:
            heading = book.say(f"sums.from_{key}", state=book.states(self._contract.model, state))
            return sheet.worked(label, heading, chance(state), min(length, steps), style="chance")

        def column(heading: str, formula: Node, **settings: object) -> Node:
            return sheet.add(label, book.say(f"sums.{heading}"), length, formula=formula, **settings).here

        amount = column("amount", amount)
        probability = column(key, probability or self._chances.now(kept), style="chance")
        shown = column("discount", discount, style="chance")
        value = column("value", amount * probability * shown, summed=True)
        discount = discount if isinstance(discount, Reference) else shown
        return Part(term, label, length, amount, discount, states, kept, value)

    def _amount(self, term: int, time: Node, state: int) -> Node:
        index, _, profile = self._contract.terms[term]
        timing = self.timings[index]

        def leaf(node: Expression) -> Node | None:
            if not isinstance(node, OwnReserve):
                return self._paid(node, timing, time) if isinstance(node, Paid) else None
            if varies(time) or timing.at_start or s.is_paid_at_start(timing.flow.when):
                raise NotLive("circular")
            return self._reserve_at(node, state, timing)

        return self._arithmetic(profile, {"t": time, "year": timing.year}, leaf)

    def _paid(self, node: Paid, claim: Timing, time: Node) -> Node:
        """The premiums so far, kept as their value at issue at the rate that they earn."""
        book, periods, premium = self._book, self._periods, self.timings[node.flow]
        growth, stage = ONE + self._arithmetic(node.rate), premium.stage
        book.check(book.say("checks.interest"), compare(growth, ">", 0))
        if stage == "inside" and (varies(time) or claim.flow.is_claim):
            raise NotLive("nested")
        date = periods.time + self._into_period if stage == "inside" else premium.time
        amount = self._arithmetic(node.profile, {"t": date, "year": premium.year}) * growth**-date
        amount = periods.length * self._integrals.mean(amount) if stage == "inside" else amount
        own = premium.if_due(amount)
        heading = book.say(
            "sums.paid_so_far" if growth == ONE else "sums.paid_at_issue", name=premium.flow.label
        )
        column = book.sums.add(claim.group, heading, periods.rows, first=own)
        column.formula = Reference(column, -1) + own
        before = claim.at_start or (stage == "end" and claim.stage != "end")
        return (column.here - own if before else column.here) * growth**time
