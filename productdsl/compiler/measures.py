"""The figures that the engine reads from a contract, and the present values and reserves that are made of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from productdsl.compiler.algebra import balance, negative, weighted_sum
from productdsl.compiler.contract import Contract
from productdsl.compiler.flows import Cashflow
from productdsl.compiler.nodes import OfContract
from productdsl.compiler.states import AT_ISSUE, States
from productdsl.diagnostics import Span, error
from productdsl.language.builtins import FLOW_GROUPS
from productdsl.language.expressions import ZERO, Expression
from productdsl.messages import Message

MeasureKind = Literal[
    "future",
    "year",
    "past",
    "variance",
    "probability",
    "force",
    "discount",
    "horizon",
    "end",
    "exceeding",
    "quantile",
]


@dataclass(frozen=True)
class Measure(OfContract):
    """A number that the engine works out from a contract.

    future: the value at `time`, in `state`, of one summand's payments from then on.
    year: the same for the payments of the policy year that starts at `time`.
    past: what that summand's earlier payments have cost each policy that is in `state` at `time`.
    variance: of the loss after `time`, in `state`.
    probability: of being in `status` at `time`, from `state` at the time `argument`.
    force: with which `status` fails at `time`.
    discount: the value of 1 due at `time`, at issue or at the time `argument`.
    horizon: the whole years that the contract can last, or for which an endless one is followed.
    end: the same with nothing cut short, which for an endless one is past every limit.
    exceeding, quantile: Pr(L > `argument`), and the `argument`-quantile, of the loss at issue.
    """

    contract: Contract
    kind: MeasureKind
    time: Expression = ZERO
    summand: int = 0
    state: int = AT_ISSUE
    knows_flags: bool = False
    """Otherwise the outcomes of earlier status tests are deduced from the lives' states."""
    status: States = frozenset()
    argument: Expression = ZERO
    supposed: bool = False
    """Whether the state may be one that the table rules out, as in "had the contract stayed in force"."""

    @property
    def parts(self) -> tuple[Expression, ...]:
        return self.time, self.argument

    @property
    def contract_names(self) -> frozenset[str]:
        return self.contract.names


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

    def measure(self, kind: MeasureKind, summand: int = 0, argument: Expression = ZERO) -> Measure:
        span = self.span or self.contract.clauses.interest.span
        return Measure(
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

    def of(self, chosen: Callable[[Cashflow], bool], kind: MeasureKind = "future") -> Expression:
        flows, summands = self.contract.flows, self.contract.summands
        return weighted_sum(
            (summand.scale, self.measure(kind, index))
            for index, summand in enumerate(summands)
            if chosen(flows[summand.flow])
        )

    def named(self, name: str, kind: MeasureKind = "future") -> Expression:
        """The value of the flow of that name, or of `premiums`, `benefits` or `expenses`."""
        if name in FLOW_GROUPS:
            return self.of(lambda flow: flow.statement.kind == FLOW_GROUPS[name], kind)
        return self.of(lambda flow: flow.statement.name is not None and flow.label == name, kind)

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
