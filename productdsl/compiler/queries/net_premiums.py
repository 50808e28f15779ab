"""Net premiums, the reserves built on them, and the split of each year's premium.

A net premium is the gross one, scaled down until the premiums are worth the benefits alone.
"""

from typing import assert_never

from productdsl.compiler.algebra import add, balance, choose, divide, multiply, require, subtract
from productdsl.compiler.measures import Values
from productdsl.diagnostics import error
from productdsl.language.builtins import PremiumPart
from productdsl.language.expressions import ONE, ZERO, Expression, call
from productdsl.messages import Message


def net_share(values: Values, cost: Expression = ZERO, time: Expression = ZERO) -> Expression:
    """The share of the premiums from `time` on that pays for the benefits from then on, and for `cost`."""
    then = values.at_issue.at(time)
    premiums = then.named("premiums")
    share = divide(add(then.named("benefits"), cost), premiums, values.span)
    return require(call("!=", premiums, ZERO), Message("product.no_premiums"), share, values.span)


def modified_reserve(values: Values, share: Expression) -> Expression:
    return balance(values.named("benefits"), multiply(share, values.named("premiums")))


def preliminary_term_reserve(values: Values) -> Expression:
    reserve = modified_reserve(values, net_share(values, time=ONE))
    later = require(
        call(">=", values.time, ONE), Message("product.preliminary_first_year"), reserve, values.span
    )
    return choose(call("==", values.time, ZERO), ZERO, later)


def whole_year(year: Expression, first: int, value: Expression, values: Values) -> Expression:
    is_year = call("and", call("==", year, call("floor", year)), call(">=", year, ONE if first else ZERO))
    return require(is_year, Message("product.whole_year", first=first), value, year.span or values.span)


def premium_part(values: Values, part: PremiumPart, year: Expression) -> Expression:
    """One of the risk, savings and expense parts of a year's premiums, valued at the year's start."""
    for spell in values.contract.spells:
        if not spell.series or spell.written.sign < 0:
            raise error(Message("product.spells.no_premium_parts", name=spell.written.label), values.span)
    start, end = values.at(subtract(year, ONE)), values.at(year)
    share = net_share(values)
    gross = start.named("premiums", "year")
    net = multiply(share, gross)
    discount = divide(values.discount(end.time), values.discount(start.time))
    to_survivors = start.of(lambda flow: flow.statement.kind == "benefit" and not flow.is_claim, "year")
    needed = add(multiply(discount, modified_reserve(end, share)), to_survivors)
    savings = balance(needed, modified_reserve(start, share))
    match part:
        case "risk_premium":
            return whole_year(year, 1, balance(net, savings), values)
        case "savings_premium":
            return whole_year(year, 1, savings, values)
        case "expense_premium":
            return whole_year(year, 1, balance(gross, net), values)
    assert_never(part)
