"""Builds the expressions for the values of a contract's flows: present values and reserves."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from productdsl.compiler.algebra import balance, negative, weighted_sum
from productdsl.compiler.cashflows import Cashflow
from productdsl.compiler.contract import Contract
from productdsl.compiler.nodes import Measure, MeasureKind
from productdsl.compiler.states import AT_ISSUE
from productdsl.diagnostics import Span, error
from productdsl.language.builtins import FLOW_GROUPS
from productdsl.language.expressions import ZERO, Expression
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

    def at(self, time: Expression, status: Expression | None = None) -> "Values":
        if status is None:
            return replace(self, time=time)
        return replace(self, time=time, state=self._state_of(status), knows_flags=False)

    @property
    def at_issue(self) -> "Values":
        return Values(self.contract, span=self.span)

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

    def measure(self, kind: MeasureKind, term: int = 0, argument: Expression = ZERO) -> Measure:
        span = self.span or self.contract.clauses.interest.span
        return Measure(
            self.contract,
            kind,
            self.time,
            term,
            self.state,
            self.knows_flags,
            argument=argument,
            supposed=self.supposed,
            span=span,
        )

    def of(self, chosen: Callable[[Cashflow], bool], kind: MeasureKind = "future") -> Expression:
        flows, terms = self.contract.flows, self.contract.terms
        return weighted_sum(
            (term.scale, self.measure(kind, index))
            for index, term in enumerate(terms)
            if chosen(flows[term.flow])
        )

    def named(self, name: str, kind: MeasureKind = "future") -> Expression:
        """The value of the flow of that name, or of `premiums`, `benefits` or `expenses`."""
        if name in FLOW_GROUPS:
            return self.of(lambda flow: flow.statement.kind == FLOW_GROUPS[name], kind)
        return self.of(lambda flow: flow.statement.name is not None and flow.label == name, kind)

    def outgo(self, kind: MeasureKind = "future") -> Expression:
        return self.of(lambda flow: flow.sign > 0, kind)

    def reserve(self) -> Expression:
        return balance(self.outgo(), self.named("premiums"))

    def retrospective(self) -> Expression:
        return negative(balance(self.outgo("past"), self.named("premiums", "past")))

    def discount(self, time: Expression) -> Expression:
        return self.at_issue.at(time).measure("discount")
