"""The profit test: each year's cashflows on a realistic basis, less the growth of the reserves held."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from productdsl import limits
from productdsl.compiler.algebra import add, balance, by_scale, choose, multiply, negative, require, subtract
from productdsl.compiler.contract import (
    Measure,
    MeasureKind,
    spell_contract,
    switches,
    uses_reserve,
)
from productdsl.compiler.flows import Cashflow
from productdsl.compiler.measures import Values
from productdsl.compiler.nodes import ENTERED, RATE, YEARS, Binding, Profits, Root, Sum
from productdsl.compiler.queries.in_force import at_rate, expected
from productdsl.compiler.queries.net_premiums import whole_year
from productdsl.language import statements as s
from productdsl.language.expressions import ONE, ZERO, Expression, Number, call, walk
from productdsl.messages import Message

LOWEST_RETURN, HIGHEST_RETURN = Number(-0.9), Number(100.0)


def _is_before_issue(flow: Cashflow) -> bool:
    return isinstance(flow.when, s.Single) and flow.when.before_issue


@dataclass(frozen=True)
class ProfitTest:
    realistic: Values
    discount_rate: Expression
    holding: Callable[[Values], Expression]
    """The reserve held at the time and in the state of its argument."""

    @property
    def last_year(self) -> Expression:
        """Past every limit, if the contract is endless."""
        if any(each.times_use_t for each in self.realistic.contract.spells):
            # Any claim may be the last to end, so years are added for as long as they count.
            return Number(4.0 * limits.HORIZON_YEARS)
        return self._with_run_off("end")

    @property
    def horizon(self) -> Expression:
        """How far the realistic basis's own interest makes the flows count. Another rate may need more years."""
        return self._with_run_off("horizon")

    def _with_run_off(self, kind: MeasureKind) -> Expression:
        """A series may go on after the last event that can begin one."""
        issue = self.realistic.at_issue
        years: list[Expression] = [issue.measure(kind)]
        for flow in issue.contract.flows:
            if flow.spell and flow.spell.series:
                last = (
                    call("min", flow.end, issue.measure("horizon")) if flow.end else issue.measure("horizon")
                )
                ends = (Values(spell_contract(flow.spell, each)).measure(kind) for each in flow.spell.targets)
                years += [Binding(ENTERED.name, time, end) for end in ends for time in (ZERO, last)]
        return call("max", *years) if years[1:] else years[0]

    def _years_that_count(self) -> Expression:
        """At least, at `RATE`. An amount that comes back after a pause could hide from the doubling of the years."""
        contract = self.realistic.contract
        flows = [
            each for each in contract.clauses.flows if switches(each.amount) and not uses_reserve(each.amount)
        ]
        if not any(flow.end is None and flow.statement in flows for flow in contract.flows):
            return self.horizon
        premiums = [each for each in contract.clauses.flows if each.kind == "premium" and each not in flows]
        own = at_rate(self.realistic, RATE, [*flows, *premiums]).measure("horizon")
        return choose(call("<", self.horizon, self.last_year), call("max", self.horizon, own), self.horizon)

    def _held(self, then: Values) -> Expression:
        # What falls due on the last day, such as a maturity, is a cost of the last year.
        last = self.last_year if then.entered else self.realistic.at_issue.measure("end")
        held = choose(call(">=", then.time, last), then.reserve(), self.holding(then))
        # A spell's realistic value is a cost of the year in which it begins. Only the margin over it is released later.
        return subtract(
            held,
            subtract(
                then.in_payment(lambda flow: flow.sign > 0), then.in_payment(lambda flow: flow.sign < 0)
            ),
        )

    def _surplus(self, start: Values) -> Expression:
        """The reserve held at a year's start, less the value then of the year's net outgo."""

        def in_year(flow: Cashflow) -> bool:
            return flow.sign > 0 and not _is_before_issue(flow)

        return balance(add(self._held(start), start.named("premiums", "year")), start.of(in_year, "year"))

    def _of_year(self, year: Expression, origin: Values) -> Expression:
        issue, start = self.realistic.at_issue, call("max", subtract(year, ONE), ZERO)
        growth = issue.at(start).measure("discount", argument=year)
        opening = multiply(expected(self._surplus, start, origin), growth)
        later = balance(opening, expected(self._held, year, origin))
        return choose(call("==", year, ZERO), self._at_issue, later)

    @cached_property
    def _at_issue(self) -> Expression:
        issue = self.realistic.at_issue
        return negative(add(issue.of(_is_before_issue), self._held(issue)))

    def profit(self, year: Expression, *status: Expression) -> Expression:
        origin = self.realistic.at(subtract(year, ONE), *status)
        return whole_year(year, 0, self._of_year(year, origin), self.realistic)

    def signature(self, year: Expression) -> Expression:
        return whole_year(year, 0, self._of_year(year, self.realistic.at_issue), self.realistic)

    def npv(self, rate: Expression | None = None, end: Expression | None = None) -> Expression:
        rate, span = rate or self.discount_rate, self.realistic.span
        rate = require(
            call(">", rate, Number(-1.0)), Message("product.discount_rate"), rate, rate.span or span
        )
        parts, uses = self._by_scale
        profits = Profits((*parts.values(), *uses.values()), self.horizon, end or self.last_year, span=span)
        total: Expression = ZERO
        years = end or self._years_that_count()
        for part, scale in enumerate(parts):
            scaled = multiply(scale, Sum(profits, part, rate, years, span=span))
            if scale in uses:
                # It need have no value if no year takes its branch. At 100%, even endless uses have a total.
                is_used = call(
                    "!=", Sum(profits, len(parts) + list(uses).index(scale), ONE, years, span=span), ZERO
                )
                scaled = choose(is_used, scaled, ZERO)
            total = balance(total, negative(scaled))
        return total

    @cached_property
    def _by_scale(self) -> tuple[dict[Expression, Expression], dict[Expression, Expression]]:
        """The signature with the sum assured and the like taken out, so that policies can share the rest.

        Also gives the uses of each scale that may have no value.
        """
        yearly, contract = self._of_year(YEARS, self.realistic.at_issue), self.realistic.contract
        if contract.has_tail and any(flow.end is None for flow in contract.flows):
            # Its parts might not converge where their total does.
            return {ONE: yearly}, {}
        shaping = frozenset().union(
            *(each.contract_names for each in walk(yearly) if isinstance(each, Measure))
        )
        uses = by_scale(yearly, YEARS.name, shaping, uses=True)
        doubtful = {
            scale: each
            for scale, each in uses.items()
            if not isinstance(scale, Number) and not self._is_sure(scale)
        }
        return by_scale(yearly, YEARS.name, shaping), doubtful

    def _is_sure(self, scale: Expression) -> bool:
        """Whether it is needed anyway, in year 0 or for a flow."""
        return scale == self._at_issue or any(
            scale == each.scale for each in self.realistic.contract.summands
        )

    def irr(self) -> Expression:
        """Sought above 0 when the profits add up to a gain, since late losses can add a root near -100%."""

        def root(low: Expression, high: Expression) -> Root:
            words = Message("product.irr")
            return Root(RATE.name, words, self.npv(RATE), ZERO, between=(low, high), span=self.realistic.span)

        # Undiscounted, the profits of an endless contract may have no total, so those up to its cut are tried first.
        gains = call("or", *(call(">=", self.npv(ZERO, end), ZERO) for end in (self.horizon, None)))
        return choose(gains, root(ZERO, HIGHEST_RETURN), root(LOWEST_RETURN, ZERO))

    def premiums(self) -> Expression:
        """Their value at the risk discount rate."""
        flows = (flow for flow in self.realistic.contract.clauses.flows if flow.kind == "premium")
        return at_rate(self.realistic, self.discount_rate, flows).named("premiums")
