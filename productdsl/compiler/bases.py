"""Compiles a product's contracts and ledgers on each basis, with the values that their amounts take from one another.

`under(tariff, epv(cover, t))` in an amount becomes a `Valued`: arithmetic on the measures of the tariff's contract, for
the engine to work out at each time of payment. Each is compiled once, when it is first needed, which shows any circle.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from productdsl.checker.checked_product import Clauses
from productdsl.checker.declarations import MAIN
from productdsl.compiler.accounts import InLedger, Ledger, ledger_of, own_balances, statements_needed_for
from productdsl.compiler.algebra import add, divide, multiply
from productdsl.compiler.contract import Contract, changes_with_time, compile_contract, uses_reserve
from productdsl.compiler.flows import cashflows, state_model, tests_settling
from productdsl.compiler.measures import Values
from productdsl.compiler.nodes import TIME, GuaranteedReserve, Valued, parameter
from productdsl.compiler.queries.lowering import BeingCompiled, Lowering
from productdsl.diagnostics import error
from productdsl.language import statements as s
from productdsl.language.builtins import Query
from productdsl.language.expressions import (
    ONE,
    ZERO,
    Balance,
    Call,
    Expression,
    InState,
    Name,
    Text,
    Variable,
    call,
    rewrite,
    walk,
)
from productdsl.messages import Message
from productdsl.syntax.printer import expression_text

Result = TypeVar("Result")


class Bases:
    def __init__(self, clauses: Callable[[str], Clauses]) -> None:
        self._clauses = clauses
        self._done: dict[Hashable, Any] = {}

    def _once(self, key: Hashable, build: Callable[[], Result]) -> Result:
        if key not in self._done:
            self._done[key] = build()
        result: Result = self._done[key]
        return result

    def contract(self, basis: str, whole: bool = False, path: BeingCompiled = ()) -> Contract:
        """For a value in an amount, the flows that use this basis are left out."""
        clauses = self._clauses(basis)
        flows = [each for each in clauses.flows if not (path and _uses(basis, each.amount, clauses))]

        def build() -> Contract:
            guaranteed = None
            if basis and any(uses_reserve(flow.amount) for flow in flows):
                main = self.contract(MAIN, path=path)
                states = range(main.model.life_state_count)
                guaranteed = GuaranteedReserve(
                    tuple(Values(main, TIME, state, supposed=True).reserve() for state in states)
                )
            return compile_contract(self.lowered(basis, flows, path), whole, guaranteed)

        return self._once((basis, whole, len(flows)), build)

    def of_flow(self, basis: str, name: Text, path: BeingCompiled = ()) -> Contract:
        """The contract in which a flow, or a group of them, is valued. A notional flow has one of its own."""
        clauses = self._clauses(basis)
        for flow in clauses.notional:
            if flow.name == Name(name.value):
                return self._once((basis, name), partial(self._alone, basis, flow, path))
        for flow in clauses.flows:
            if path and flow.name == Name(name.value) and _uses(basis, flow.amount, clauses):
                raise error(Message("product.flow_left_out", name=name.value, basis=basis), name.span)
        return self.contract(basis, path=path)

    def _alone(self, basis: str, flow: s.Flow, path: BeingCompiled) -> Contract:
        return compile_contract(self.lowered(basis, [flow], path))

    def lowered(self, basis: str, flows: list[s.Flow], path: BeingCompiled = ()) -> Clauses:
        """With only those flows."""
        clauses = self._clauses(basis)
        moves = tuple(
            s.with_expressions(
                each, partial(_with_premiums, each, clauses, partial(self.in_amount, basis, path=path))
            )
            for each in clauses.transitions
        )
        kept = replace(clauses, transitions=moves, flows=tuple(flows), notional=(), accounts=(), movements=())
        return kept.with_expressions(partial(self.in_amount, basis, path=path))

    def balance(self, basis: str, node: Balance, path: BeingCompiled = ()) -> InLedger:
        clauses = self._clauses(basis)
        accounts, movements = statements_needed_for(node.account, clauses)

        def build() -> Ledger:
            within = _extended(path, basis, replace(node, time=None))
            return ledger_of(
                accounts, movements, clauses, partial(self.in_amount, basis, path=within, own=basis)
            )

        ledger = self._once((basis, *(each.name for each in accounts), len(movements)), build)
        return InLedger(node.account, node.time, ledger=ledger, basis=basis, span=node.span)

    def whole_ledger(
        self, movements: list[s.Movement] | None = None, more: Sequence[s.Account] = ()
    ) -> Ledger:
        """Of all the accounts on the pricing basis, or of those and some `more` with other movements."""
        clauses = self._clauses(MAIN)
        lowered = partial(self.in_amount, MAIN, own=MAIN)
        return ledger_of([*clauses.accounts, *more], movements or list(clauses.movements), clauses, lowered)

    def in_amount(
        self, basis: str, amount: Expression, path: BeingCompiled = (), own: str | None = None
    ) -> Expression:
        """`own` is the basis of the ledger that it is part of, if any."""

        def change(node: Expression) -> Expression | None:
            match node:
                case Valued() | InLedger():
                    return node
                case Query("under", (Text(other), inner)):
                    return self.in_amount(other, inner, path, own)
                case Query() | Balance():
                    node = node.with_parts(
                        tuple(self.in_amount(basis, each, path, own) for each in node.parts)
                    )
                    if isinstance(node, Query):
                        return self._valued(basis, node, path)
                    return node if basis == own else self.balance(basis, node, path)
                case _:
                    return None

        return rewrite(amount, change)

    def _valued(self, basis: str, query: Query, path: BeingCompiled) -> Valued:
        arguments = tuple(
            parameter(place) if changes_with_time(each) or any(own_balances(each)) else each
            for place, each in enumerate(query.arguments)
        )
        body = Lowering(self, None, basis, path=_extended(path, basis, query))(query.with_parts(arguments))
        return Valued(query.function, query.arguments, basis=basis, body=body, span=query.span)


def _extended(path: BeingCompiled, basis: str, node: Expression) -> BeingCompiled:
    text = expression_text(node)
    step = f"under({basis}, {text})" if basis else text
    if step in path:
        chain = " → ".join(f"`{each}`" for each in (*path[path.index(step) :], step))
        raise error(Message("product.circle_of_values", chain=chain), node.span)
    return *path, step


def _uses(basis: str, amount: Expression, clauses: Clauses) -> bool:
    """Whether it takes a value from that basis, be it through accounts or notional flows."""
    amounts = [amount]
    for each in amounts:
        for node in walk(each):
            match node:
                case Query("under", (Text(other), _)) if other == basis:
                    return True
                case Query("epv", (Text(name), *_)):
                    further = [flow.amount for flow in clauses.notional if flow.name == Name(name)]
                case Balance(account):
                    accounts, movements = statements_needed_for(account, clauses)
                    further = [*(each.opening for each in accounts), *(each.amount for each in movements)]
                case _:
                    continue
            amounts += [new for new in further if new not in amounts]
    return False


def _with_premiums(
    move: s.Transition, clauses: Clauses, lowered: Callable[[Expression], Expression], rates: Expression
) -> Expression:
    """`premiums_paid` in a rate is kept as an account, since the lives are also followed without the flows."""

    def change(node: Expression) -> Expression | None:
        if not (isinstance(node, Call) and node.function == "premiums_paid"):
            return None
        model, name, movements = state_model(clauses), Name(node.function), []
        sources = model.where(InState(move.life.name, move.source.name)) & model.where(move.status)
        growth = call("^", add(ONE, *node.arguments), Variable("t"), span=node.span)
        for flow in (each for each in cashflows(clauses, model) if each.sign < 0):
            if (tests := tests_settling(flow, sources, model, node)) is None:
                continue
            if tests or isinstance(flow.when, s.Continuous | s.Claim | s.InArrears):
                raise error(Message("product.premiums_in_rate", premium=flow.label), node.span)
            amount = divide(flow.statement.amount, growth) if node.arguments else flow.statement.amount
            movements.append(s.Movement("add", None, amount, name, flow.when, span=flow.statement.span))
        ledger = ledger_of([s.Account(name, ZERO, span=move.span)], movements, clauses, lowered)
        paid = InLedger(name.name, ledger=ledger, basis=MAIN, span=node.span)
        return multiply(paid, growth if node.arguments else ONE)

    return rewrite(rates, change)
