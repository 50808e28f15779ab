"""Lowers a query to arithmetic on measures of a contract."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, assert_never

from productdsl.checker.checked_product import Clauses
from productdsl.compiler.accounts import InLedger
from productdsl.compiler.algebra import add, choose, divide, multiply, require, subtract
from productdsl.compiler.contract import Contract, compile_contract
from productdsl.compiler.measures import Values
from productdsl.compiler.nodes import Valued
from productdsl.compiler.queries import net_premiums, nonforfeiture
from productdsl.compiler.queries.profit_test import ProfitTest
from productdsl.diagnostics import Span
from productdsl.language import rates as r
from productdsl.language import statements as s
from productdsl.language.builtins import BasisAlone, ProfitQuery, Query, QueryName, query
from productdsl.language.expressions import (
    ONE,
    ZERO,
    Balance,
    Call,
    Comparison,
    Expression,
    Number,
    Text,
    Variable,
    call,
    rewrite,
    unhandled,
)
from productdsl.messages import Message

BeingCompiled = tuple[str, ...]
"""The values in amounts that are being compiled, each of which waits for the next."""


class Contracts(Protocol):
    """See `Bases`."""

    def contract(self, basis: str, whole: bool, path: BeingCompiled) -> Contract: ...
    def of_flow(self, basis: str, name: Text, path: BeingCompiled) -> Contract: ...
    def lowered(self, basis: str, flows: list[s.Flow], path: BeingCompiled) -> Clauses: ...
    def balance(self, basis: str, node: Balance, path: BeingCompiled) -> Expression: ...


@dataclass(frozen=True)
class Lowering:
    contracts: Contracts
    test: s.ProfitTest | None
    basis: str = ""
    seen: Values | None = None
    """Queries that name no status take its state, and `t` is its time."""
    experience: str | None = None
    """A basis to run the profit test on, in place of its own."""
    path: BeingCompiled = ()

    def __call__(self, asked: Expression) -> Expression:
        return rewrite(asked, self._change)

    def _change(self, node: Expression) -> Expression | None:
        match node:
            case Valued() | InLedger():
                return node
            case Variable("t") if self.seen:
                return replace(self.seen.time, span=node.span)
            case Variable("year") if self.seen:
                return add(self.seen.time, ONE)
            case Call("by_year", years) if self.seen:
                *earlier, chosen = map(self, years)
                for year, each in reversed(list(enumerate(earlier, 1))):
                    chosen = call("if", call("<", self.seen.time, Number(float(year))), each, chosen)
                return chosen
            case Balance(_, time):
                return self.contracts.balance(
                    self.basis, replace(node, time=self(time or Variable("t"))), self.path
                )
            case r.RateAt(_, (rates, *others)):
                return node.with_parts((rates, *map(self, others)))
            case Query("under", (Text(basis), inner)):
                return replace(self, basis=basis)(inner)
            case Query("on_experience", (Text(basis), inner)):
                return replace(self, experience=basis)(inner)
            case Query(function, arguments):
                return self._query(function, [self(argument) for argument in arguments], node.span)
            case _:
                return None

    def _values(self, span: Span | None, whole: bool = False) -> Values:
        return self._seen(self.contracts.contract(self.basis, whole, self.path), span)

    def _seen(self, contract: Contract, span: Span | None) -> Values:
        """A claim may be paid after the last age, with the value for a life that is still there."""
        return (
            replace(self.seen, contract=contract, time=ZERO, span=span)
            if self.seen
            else Values(contract, span=span, supposed=bool(self.path))
        )

    def _query(self, function: QueryName, arguments: list[Expression], span: Span | None) -> Expression:
        if function in ("profit", "signature", "npv", "irr", "margin"):
            return self._profit(function, arguments, span)
        first, *others = arguments or [ZERO]
        if function == "epv":
            assert isinstance(first, Text)
            values = self._seen(self.contracts.of_flow(self.basis, first, self.path), span)
            return (values.at(*others) if others else values.at_issue).named(first.value)
        if function in (
            "probability",
            "force_of_mortality",
            "life_expectancy",
            "curtate_expectancy",
            "discount",
        ):
            return self._without_flows(function, first, others, span)
        values = self._values(span)
        match function:
            case "reserve":
                return values.at(*arguments).reserve()
            case "retrospective":
                return values.at_issue.at(first).retrospective()
            case "net_premium" | "zillmer_premium":
                return multiply(net_premiums.net_share(values, *others), first)
            case "net_reserve":
                return net_premiums.modified_reserve(values.at(*arguments), net_premiums.net_share(values))
            case "zillmer_reserve":
                cost, *status = others
                return net_premiums.modified_reserve(
                    values.at(first, *status), net_premiums.net_share(values, cost)
                )
            case "preliminary_term_reserve":
                return net_premiums.preliminary_term_reserve(values.at(*arguments))
            case "risk_premium" | "savings_premium" | "expense_premium":
                return net_premiums.premium_part(values, function, first)
            case "paid_up":
                return self._bought(nonforfeiture.paid_up, values, *arguments)
            case "extended_term":
                return self._bought(nonforfeiture.extended_term, values, *arguments)
            case "extended_endowment":
                return self._bought(nonforfeiture.extended_endowment, values, *arguments)
            case "loss_variance":
                whole = self._values(span, whole=True)
                return (whole.at(*arguments) if arguments else whole.at_issue).measure("variance")
            case "loss_probability":
                return self._loss(span).measure("exceeding", argument=first)
            case "loss_quantile":
                return self._loss(span).measure("quantile", argument=_between_0_and_1(first, "<=", span))
            case "normal_loss_quantile":
                mean, deviation = self._normal_loss(first, span)
                return add(
                    mean, multiply(deviation, call("normal_quantile", _between_0_and_1(others[0], "<", span)))
                )
            case "normal_loss_probability":
                mean, deviation = self._normal_loss(first, span)
                excess = subtract(mean, others[0] if others else ZERO)
                certain = choose(call(">", excess, ZERO), ONE, ZERO)
                return choose(
                    call(">", deviation, ZERO), call("normal_cdf", divide(excess, deviation)), certain
                )
            case "under" | "on_experience":
                raise unhandled(function)
        assert_never(function)

    def _bought(
        self,
        option: Callable[[Values, Expression], Expression],
        values: Values,
        time: Expression,
        cash: Expression | None = None,
    ) -> Expression:
        spent, then = cash or self._query("net_reserve", [time], values.span), values.at_issue.at(time)
        return nonforfeiture.once_refunds_end(then, option(then, spent))

    def _without_flows(
        self, function: BasisAlone, first: Expression, others: list[Expression], span: Span | None
    ) -> Expression:
        """So the lives are followed however far the contract runs."""
        clauses = self.contracts.lowered(self.basis, [], self.path)
        place = span or clauses.interest.span

        def lives(*annuities: s.When) -> Values:
            flows = tuple(s.Flow("benefit", None, ONE, each, span=place) for each in annuities)
            interest = s.Interest(ZERO, "effective", span=place)
            return Values(compile_contract(replace(clauses, flows=flows, interest=interest)), span=span)

        match function:
            case "discount":
                return Values(compile_contract(clauses), span=span).discount(first)
            case "probability" | "force_of_mortality":
                measure = lives().at(*others).measure("probability" if function == "probability" else "force")
                return replace(measure, status=measure.contract.model.where(first))
            case "life_expectancy":
                return lives(s.Continuous(status=first, span=place)).outgo()
            case "curtate_expectancy":
                return lives(
                    s.InArrears(period=s.Time(ONE, "years", span=place), status=first, span=place)
                ).outgo()
        assert_never(function)

    def _loss(self, span: Span | None) -> Values:
        return self._values(span, whole=True).at_issue

    def _normal_loss(self, count: Expression, span: Span | None) -> tuple[Expression, Expression]:
        """The mean and the standard deviation of the loss on so many policies."""
        policies = require(call(">", count, ZERO), Message("product.number_of_policies"), count, span)
        loss = self._loss(span)
        return multiply(policies, loss.reserve()), call("sqrt", multiply(policies, loss.measure("variance")))

    def profit_test(self, span: Span | None) -> ProfitTest:
        test = self.test
        assert test is not None, "the checker allows these queries only with a profit test"
        holding = test.holding or query("reserve", Variable("t"), span=span)
        return ProfitTest(
            Values(
                self.contracts.contract(self.experience or test.basis_name, False, ()),
                span=span,
            ),
            test.discount_rate,
            lambda then: replace(self, seen=then, experience=None)(holding),
        )

    def _profit(self, function: ProfitQuery, arguments: list[Expression], span: Span | None) -> Expression:
        test = self.profit_test(span)
        match function:
            case "profit":
                return test.profit(*arguments)
            case "signature":
                return test.signature(arguments[0])
            case "npv":
                return test.npv(*arguments)
            case "irr":
                return test.irr()
            case "margin":
                return divide(test.npv(), test.premiums(), span)
        assert_never(function)


def _between_0_and_1(probability: Expression, below: Comparison, span: Span | None) -> Expression:
    inside = call("and", call(">", probability, ZERO), call(below, probability, ONE))
    return require(inside, Message("product.quantile_probability"), probability, span)
