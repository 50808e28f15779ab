"""Lowers a query to arithmetic on measures of a contract."""

from dataclasses import replace
from typing import TYPE_CHECKING

from productdsl.checker.signatures import PROFIT_QUERIES, QUERIES
from productdsl.compiler import guarantees, net
from productdsl.compiler.algebra import add, choose, divide, multiply, require, subtract
from productdsl.compiler.contract import compile_contract
from productdsl.compiler.profit import ProfitTest
from productdsl.compiler.values import Values
from productdsl.diagnostics import Span
from productdsl.syntax import statements as s
from productdsl.syntax.expressions import ONE, ZERO, Call, Expression, Text, Variable, call, rewrite

if TYPE_CHECKING:
    from productdsl.compiler.program import Program


class Lowering:
    """Queries that name no status take the state of `seen`, and `t` is its time."""

    def __init__(
        self, program: "Program", basis: str = "", seen: Values | None = None, experience: str | None = None
    ) -> None:
        """`experience` names a basis to run the profit test on, in place of its own."""
        self._experience = experience
        self._program = program
        self._basis = basis
        self._seen = seen

    def __call__(self, query: Expression) -> Expression:
        return rewrite(query, self._change)

    def _change(self, node: Expression) -> Expression | None:
        if self._seen and node == Variable("t"):
            return replace(self._seen.time, span=node.span)
        if not (isinstance(node, Call) and node.function in QUERIES):
            return None
        first = node.arguments[0] if node.arguments else None
        if node.function == "under" and isinstance(first, Text):
            return Lowering(self._program, first.value, self._seen, self._experience)(node.arguments[1])
        if node.function == "on_experience" and isinstance(first, Text):
            return Lowering(self._program, self._basis, self._seen, first.value)(node.arguments[1])
        arguments = [self(argument) for argument in node.arguments]
        if node.function in PROFIT_QUERIES:
            return self._profit(node.function, arguments, node.span)
        return self._query(node.function, arguments, node.span)

    def _values(self, span: Span | None, whole: bool = False) -> Values:
        contract = self._program.contract(self._basis, whole)
        return (
            replace(self._seen, contract=contract, time=ZERO, span=span)
            if self._seen
            else Values(contract, span=span)
        )

    def _query(self, function: str, arguments: list[Expression], span: Span | None) -> Expression:
        values = self._values(span)
        match function, arguments:
            case "epv", [Text(name), *when]:
                return (values.at(*when) if when else values.at_issue).named(name)
            case "reserve", _:
                return values.at(*arguments).reserve()
            case "retrospective", [time]:
                return values.at_issue.at(time).retrospective()
            case "discount", [time]:
                return values.discount(time)
            case "net_premium" | "zillmer_premium", [premium, *cost]:
                return multiply(net.net_share(values, *cost), premium)
            case "net_reserve", _:
                return net.modified_reserve(values.at(*arguments), net.net_share(values))
            case "zillmer_reserve", [time, amount, *status]:
                return net.modified_reserve(values.at(time, *status), net.net_share(values, amount))
            case "preliminary_term_reserve", _:
                return net.preliminary_term_reserve(values.at(*arguments))
            case "risk_premium" | "savings_premium" | "expense_premium", [year]:
                return net.premium_part(values, function, year)
            case "paid_up" | "extended_term" | "extended_endowment", [time, *cash]:
                spent = cash[0] if cash else self._query("net_reserve", [time], span)
                then = values.at_issue.at(time)
                return guarantees.once_refunds_end(then, getattr(guarantees, function)(then, spent))
            case "probability" | "force_of_mortality" | "life_expectancy" | "curtate_expectancy", [
                status,
                *when,
            ]:
                return self._survival(function, status, when, span)
        return self._loss(function, arguments, span)

    def _survival(
        self, function: str, status: Expression, when: list[Expression], span: Span | None
    ) -> Expression:
        """These need no cashflows, so they hold however far the contract itself runs."""
        clauses = self._program.contract(self._basis).clauses
        place = span or clauses.interest.span
        flows = []
        if not when:
            year = s.Time(ONE, "years", span=place) if function == "curtate_expectancy" else None
            paid = s.When("arrears" if year else "continuous", year, status=status, span=place)
            flows = [s.Flow("benefit", None, ONE, paid, span=place)]
        interest = s.Interest(ZERO, "effective", span=place)
        values = Values(compile_contract(replace(clauses, flows=tuple(flows), interest=interest)), span=span)
        if not when:
            return values.outgo()
        measure = values.at(when[0]).measure("chance" if function == "probability" else "force")
        return replace(measure, status=values.contract.model.where(status))

    def _loss(self, function: str, arguments: list[Expression], span: Span | None) -> Expression:
        whole = self._values(span, whole=True)
        if function == "loss_variance":
            return (whole.at(*arguments) if arguments else whole.at_issue).measure("variance")
        if function == "loss_probability":
            return whole.at_issue.measure("exceeding", argument=arguments[0] if arguments else ZERO)
        if function == "loss_quantile":
            return whole.at_issue.measure("quantile", argument=_between_0_and_1(arguments[0], "<=", span))
        policies = require(
            call(">", arguments[0], ZERO), "the number of policies must be above 0", arguments[0], span
        )
        mean = multiply(policies, whole.at_issue.reserve())
        deviation = call("sqrt", multiply(policies, whole.at_issue.measure("variance")))
        if function == "normal_loss_quantile":
            return add(
                mean, multiply(deviation, call("normal_quantile", _between_0_and_1(arguments[1], "<", span)))
            )
        excess = subtract(mean, arguments[1] if len(arguments) > 1 else ZERO)
        certain = choose(call(">", excess, ZERO), ONE, ZERO)
        return choose(call(">", deviation, ZERO), call("normal", divide(excess, deviation)), certain)

    def profit_test(self, span: Span | None) -> ProfitTest:
        test = self._program.profit_test
        assert test is not None, "the checker allows these queries only with a profit test"
        holding = test.holding or call("reserve", Variable("t"), span=span)
        return ProfitTest(
            Values(self._program.contract(self._experience or test.basis.name), span=span),
            test.discount_rate,
            lambda then: Lowering(self._program, self._basis, then)(holding),
        )

    def _profit(self, function: str, arguments: list[Expression], span: Span | None) -> Expression:
        test = self.profit_test(span)
        match function:
            case "profit":
                return test.profit(arguments[0], arguments[1] if len(arguments) > 1 else None)
            case "signature":
                return test.signature(arguments[0])
            case "npv":
                return test.npv(*arguments)
            case "irr":
                return test.irr()
        return divide(test.npv(), test.premiums(), span)


def _between_0_and_1(chance: Expression, below: str, span: Span | None) -> Expression:
    inside = call("and", call(">", chance, ZERO), call(below, chance, ONE))
    return require(inside, "a quantile's probability must lie between 0 and 1, such as 95%", chance, span)
