"""Present values and reserves, as arithmetic on the measures of a contract."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from operator import is_

from productdsl.compiler.algebra import (
    add,
    balance,
    by_scale,
    choose,
    multiply,
    negative,
    require,
    weighted_sum,
)
from productdsl.compiler.contract import Contract, Measure, MeasureKind, spell_contract
from productdsl.compiler.flows import Cashflow
from productdsl.compiler.nodes import ENTERED, Binding
from productdsl.compiler.spells import is_running
from productdsl.compiler.states import AT_ISSUE
from productdsl.diagnostics import Span, error
from productdsl.language.builtins import FLOW_GROUPS
from productdsl.language.expressions import ZERO, Expression, Name, call
from productdsl.messages import Message


@dataclass(frozen=True)
class Values:
    """A contract, seen at one time and in one state."""

    contract: Contract
    time: Expression = ZERO
    state: int = AT_ISSUE
    knows_flags: bool = False
    span: Span | None = None
    supposed: bool = False
    entered: Expression | None = None
    """When its spell began, if it is known."""

    def at(
        self, time: Expression, status: Expression | None = None, years: Expression | None = None
    ) -> "Values":
        if status is None:
            return replace(self, time=time)
        state, entered = self._state_of(status), None
        if years:
            if state == AT_ISSUE:
                self.contract.check_no_claim_at_issue(self.span)
            is_possible = call("and", call(">=", years, ZERO), call("<=", years, time))
            cause = Message("product.spells.years_outside")
            entered = require(is_possible, cause, call("elapsed", time, years), years.span or self.span)
        return replace(self, time=time, state=state, knows_flags=False, entered=entered)

    @property
    def at_issue(self) -> "Values":
        return Values(self.contract, span=self.span)

    @property
    def newly_entered(self) -> "Values":
        """For a policy that has just come to its state, or that has never left its state at issue."""
        return replace(self, entered=ZERO if self.state == AT_ISSUE else self.time)

    def _state_of(self, status: Expression) -> int:
        """A life that the status does not mention is as it was at issue."""
        model = self.contract.model
        others = set(range(len(model.lives))) - model.lives_in(status)
        states = [
            state
            for state in sorted(model.where(status))
            if state < model.life_state_count and not any(model.digit(state, life) for life in others)
        ]
        if not states:
            raise error(Message("product.status_never_holds"), status.span)
        if len(states) > 1:
            raise error(
                Message("product.status_of_several_states", count=len(states), status=model.words(states[0])),
                status.span,
            )
        return states[0]

    def measure(self, kind: MeasureKind, summand: int = 0, argument: Expression = ZERO) -> Measure:
        span = self.span or self.contract.clauses.interest.span
        measure = Measure(
            self.contract,
            kind,
            self.time,
            summand,
            self.state,
            self.knows_flags,
            argument=argument,
            supposed=self.supposed,
            span=span,
        )
        reads_clock = kind in ("future", "year", "probability") and any(
            self.state in each for each in self.contract.model.clocks
        )
        if not reads_clock or not self.contract.clock_in(self.state, span):
            return measure
        cause = Message("product.spells.rates_need_years", state=self.contract.model.words(self.state))
        if not self.entered and self.state != AT_ISSUE:
            raise error(cause, span)
        return replace(
            measure, entered=self.entered or require(call("==", measure.origin, ZERO), cause, ZERO, span)
        )

    def of(self, chosen: Callable[[Cashflow], bool], kind: MeasureKind = "future") -> Expression:
        flows, summands = self.contract.flows, self.contract.summands
        to_come = weighted_sum(
            (summand.scale, self.measure(kind, index))
            for index, summand in enumerate(summands)
            if chosen(flows[summand.flow])
        )
        return add(to_come, self.in_payment(chosen)) if kind == "future" else to_come

    def running_spells(
        self, chosen: Callable[[Cashflow], bool] = lambda _: True
    ) -> Iterator[tuple[int, "Values", Expression]]:
        """Each flow whose spell may be running, that spell as seen now, and the condition on which it is."""
        state = self.contract.model.of_lives(self.state)
        for index, flow in enumerate(self.contract.flows):
            if flow.spell and flow.spell.runs_in(state) and chosen(flow):
                self.contract.clock_in(state, self.span)
                spell = Values(spell_contract(flow.spell, state), self.time, span=self.span, supposed=True)
                yield index, spell, is_running(flow.spell, self.time, self.entered, self.span)

    def in_payment(self, chosen: Callable[[Cashflow], bool]) -> Expression:
        """What is left of the spell that is running. The summands have only those still to begin."""
        parts = []
        for _, spell, is_due in self.running_spells(chosen):
            left = spell.of(partial(is_, spell.contract.flows[0]))
            # The amount stays outside, so that it can be solved for.
            parts += [
                multiply(scale, choose(is_due, Binding(ENTERED.name, self.entered or self.time, part), ZERO))
                for scale, part in by_scale(left, ENTERED.name, spell.contract.names).items()
            ]
        return add(*parts)

    def named(self, name: str, kind: MeasureKind = "future") -> Expression:
        """The value of the flow of that name, or of `premiums`, `benefits` or `expenses`."""
        if name in FLOW_GROUPS:
            return self.of(lambda flow: flow.statement.kind == FLOW_GROUPS[name], kind)
        return self.of(lambda flow: flow.statement.name == Name(name), kind)

    def outgo(self, kind: MeasureKind = "future") -> Expression:
        return self.of(lambda flow: flow.sign > 0, kind)

    def equivalence(self) -> tuple[Expression, Expression]:
        """The two sides of the equivalence principle."""
        return self.named("premiums"), self.outgo()

    def reserve(self) -> Expression:
        return balance(self.outgo(), self.named("premiums"))

    def retrospective(self) -> Expression:
        return negative(balance(self.outgo("past"), self.named("premiums", "past")))

    def discount(self, time: Expression) -> Expression:
        return self.at_issue.at(time).measure("discount")
