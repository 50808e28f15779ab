"""The sheet of sums: for each summand of the contract, amount × probability × discount in each row."""

from collections.abc import Callable, Collection, Iterator
from functools import cache
from typing import NamedTuple

from productdsl.compiler.flows import Cashflow
from productdsl.compiler.nodes import OwnReserve, Paid
from productdsl.language import statements as s
from productdsl.language.expressions import Expression, contains
from productdsl.language.laws import WOOLHOUSE_SHARES
from productdsl.workbook.model.account_formulas import Accounts
from productdsl.workbook.model.expression_cells import Arithmetic, Integrals, printed, varies
from productdsl.workbook.model.period_rows import Discount, Periods, Timing
from productdsl.workbook.model.probability_formulas import ByState, Probabilities, given
from productdsl.workbook.model.rate_formulas import Decrements
from productdsl.workbook.xlsx.book import Book
from productdsl.workbook.xlsx.cells import Reference, whole
from productdsl.workbook.xlsx.formula_tree import ONE, ZERO, Node, NotLive, call, choice, compare, total


class Share(NamedTuple):
    key: str
    at_end: bool | None
    """At which end of the policy year it is paid. None if it stays on its own date."""
    share: Node
    weights: dict[int, Node]
    """By the state then."""


def shares(
    flow: Cashflow, time: Node, periods: Periods, discount: Discount, decrements: Decrements
) -> Iterator[Share]:
    model = periods.contract.model
    entitled = [state for state in sorted(model.all) if flow.test is None or model.has_flag(state, flow.test)]
    weights: dict[int, Node] = dict.fromkeys(sorted(flow.states), ONE)
    # What is paid whoever lives is an annuity certain, and exact.
    if entitled[0] + sum(model.changed(0, life, "dead") for life in range(len(model.lives))) in flow.states:
        yield Share("certain", None, ONE, dict.fromkeys(entitled, ONE))
        weights = {state: -ONE for state in entitled if state not in flow.states}
    part = time - (periods.year - 1)

    def slope(anniversary: Node, key: str) -> dict[int, Node]:
        """Of the discounted probability."""
        changes = {state: [-discount.force * weight] for state, weight in weights.items()}
        for source, target, index in model.moves:
            change = weights.get(target, ZERO) - weights.get(source, ZERO)
            if change != ZERO and not model.transitions[index].is_jump:
                changes.setdefault(source, []).append(change * decrements.force(index, anniversary, key))
        return {state: total(each) for state, each in changes.items()}

    for formula, is_late, is_slope in WOOLHOUSE_SHARES[str(periods.contract.clauses.fractional)]:
        side, share = "late" if is_late else "early", printed(formula, s=part)
        if is_slope:
            yield Share(f"{side}_slope", is_late, share, slope(periods.year - (not is_late), f"force_{side}"))
        else:
            yield Share(side, is_late, share, weights)


ReserveAt = Callable[[OwnReserve, int, Timing], Node]


class Part(NamedTuple):
    """A summand's sum, or one of the parts that add up to it."""

    summand: int
    label: str
    length: int
    amount: Node
    discount: Node
    states: Collection[int]
    """Those that it is paid in or from."""
    probability: ByState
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
        probabilities: Probabilities,
        reserve_at: ReserveAt,
        accounts: Accounts,
    ) -> None:
        self._accounts = accounts
        self._book, self._arithmetic, self._integrals, self._periods = book, arithmetic, integrals, periods
        self._discount, self._decrements, self._probabilities = discount, decrements, probabilities
        self._contract, self._reserve_at = periods.contract, reserve_at
        self._into_period = integrals.part * periods.length
        periods.head(book.sums)
        self.timings = [Timing(book, periods, discount, index) for index in range(len(self._contract.flows))]
        self.parts = [
            part for summand in range(len(self._contract.summands)) for part in self._parts(summand)
        ]

    def _parts(self, summand: int) -> Iterator[Part]:
        index, _, profile = self._contract.summands[summand]
        flow, label = self._contract.flows[index], self._book.summand(self._contract, summand)
        if self._periods.approximated[index]:
            yield from self._approximated(summand, label)
        elif contains(profile, OwnReserve):
            for state in sorted(flow.states):
                words = self._book.states(self._contract.model, state)
                yield from self._exact(
                    summand, f"{label}, {words}" if len(flow.states) > 1 else label, [state]
                )
        else:
            yield from self._exact(summand, label, sorted(flow.states))

    def _exact(self, summand: int, label: str, states: list[int]) -> Iterator[Part]:
        timing, probabilities = self.timings[self._contract.summands[summand].flow], self._probabilities
        flow, state = timing.flow, min(states, default=0)
        if not flow.is_claim:
            yield self._while(summand, label, dict.fromkeys(states, ONE), state)
            return
        moves = [move for move in flow.moves if move.source in states]
        jumps = [move for move in moves if self._contract.model.is_jump(move)]
        steady = [move for move in moves if move not in jumps]
        if steady and flow.period is None:
            yield self._spread(
                summand, label, states, lambda start, worth: probabilities.of_moves(start, steady, worth)
            )
            if not jumps:
                return
            label, steady = self._book.say("sums.at_end", name=label), []

        def probability(start: int) -> Node:
            return (probabilities.of_moves(start, steady) if steady else ZERO) + probabilities.of_jumps(
                start, jumps
            )

        amount = self._amount(summand, timing.time, state)
        yield self._part(
            summand, label, timing.length, timing.if_due(amount), timing.discount, states, probability
        )

    def _while(self, summand: int, label: str, weights: dict[int, Node], state: int = 0) -> Part:
        timing, probabilities = self.timings[self._contract.summands[summand].flow], self._probabilities
        if timing.stage == "inside":
            length, mean = self._periods.length, self._integrals.mean
            return self._spread(
                summand,
                label,
                weights,
                lambda start, worth: length * mean(probabilities.during(start, given(weights)) * worth),
            )
        amount = timing.if_due(self._amount(summand, timing.time, state))
        return self._on_date(summand, label, amount, weights, not timing.at_start, timing.length)

    def _on_date(
        self, summand: int, label: str, amount: Node, weights: dict[int, Node], at_end: bool, length: int
    ) -> Part:
        probabilities, paid, discount = (
            self._probabilities,
            given(weights),
            self._discount.to_row.moved(at_end),
        )
        if not at_end:
            return self._part(summand, label, length, amount, discount, weights, paid)
        # Weights that change from row to row belong to this row, so they cannot be read off the next.
        from_issue = probabilities.now(paid).moved(1) if set(weights.values()) <= {ONE, -ONE} else None
        return self._part(
            summand,
            label,
            length,
            amount,
            discount,
            weights,
            lambda start: probabilities.onward(start, paid),
            from_issue,
        )

    def _spread(
        self, summand: int, label: str, states: Collection[int], weighted: Callable[[int, Node], Node]
    ) -> Part:
        """Paid all through the period, so that the discount within it goes with the probability."""
        timing, worth = (
            self.timings[self._contract.summands[summand].flow],
            self._discount.within(self._into_period),
        )
        amount = self._amount(summand, self._periods.time + self._into_period, 0)
        changes = varies(amount)

        def probability(start: int) -> Node:
            return timing.if_due(weighted(start, worth * amount)) if changes else weighted(start, worth)

        shown = timing.if_due(ONE if changes else amount)
        key = "weighted_amount" if changes else "weighted"
        return self._part(
            summand, label, timing.length, shown, self._discount.to_row, states, probability, key=key
        )

    def _approximated(self, summand: int, label: str) -> Iterator[Part]:
        periods, book = self._periods, self._book
        timing = self.timings[self._contract.summands[summand].flow]
        continuous = timing.stage == "inside"
        time = periods.time + self._into_period if continuous else timing.time
        for key, at_end, share, weights in shares(
            timing.flow, time, periods, self._discount, self._decrements
        ):
            group = book.say(f"sums.{key}", name=label)
            if at_end is None:
                yield self._while(summand, group, weights)
                continue
            own = self._amount(summand, time, 0) * share
            own = timing.if_due(periods.length * self._integrals.mean(own) if continuous else own)
            column = book.sums.add(group, book.say("sums.share"), periods.rows, formula=own)
            turns = compare(periods.time.moved(at_end), "=", periods.year - (not at_end))
            amount = choice(turns, call("SUMIF", whole(periods.year), periods.year, whole(column.here)), 0)
            yield self._on_date(summand, group, amount, weights, at_end, periods.steps)

    def _part(
        self,
        summand: int,
        label: str,
        length: int,
        amount: Node,
        discount: Node,
        states: Collection[int],
        probability: ByState,
        from_issue: Node | None = None,
        key: str = "probability",
    ) -> Part:
        book, sheet, steps = self._book, self._book.sums, self._periods.steps

        @cache
        def kept(state: int) -> Node:
            heading = book.say(f"sums.from_{key}", state=book.states(self._contract.model, state))
            return sheet.worked(label, heading, probability(state), min(length, steps), style="chance")

        def column(heading: str, formula: Node, **settings: object) -> Node:
            return sheet.add(label, book.say(f"sums.{heading}"), length, formula=formula, **settings).here

        amount = column("amount", amount)
        from_issue = column(key, from_issue or self._probabilities.now(kept), style="chance")
        shown = column("discount", discount, style="chance")
        value = column("value", amount * from_issue * shown, summed=True)
        discount = discount if isinstance(discount, Reference) else shown
        return Part(summand, label, length, amount, discount, states, kept, value)

    def _amount(self, summand: int, time: Node, state: int) -> Node:
        index, _, profile = self._contract.summands[summand]
        timing = self.timings[index]

        def leaf(node: Expression) -> Node | None:
            if not isinstance(node, OwnReserve):
                return (
                    self._paid(node, timing, time)
                    if isinstance(node, Paid)
                    else self._accounts.leaf(timing.moments(time))(node)
                )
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
        amount = (
            self._arithmetic(
                node.profile, {"t": date, "year": premium.year}, self._accounts.leaf(premium.moments(date))
            )
            * growth**-date
        )
        amount = periods.length * self._integrals.mean(amount) if stage == "inside" else amount
        own = premium.if_due(amount)
        heading = book.say(
            "sums.paid_so_far" if growth == ONE else "sums.paid_at_issue", name=premium.flow.label
        )
        column = book.sums.add(claim.group, heading, periods.rows, first=own)
        column.formula = Reference(column, -1) + own
        before = claim.at_start or (stage == "end" and claim.stage != "end")
        return (column.here - own if before else column.here) * growth**time
