"""What a cash value buys when the premiums stop: a paid-up policy, or extended term cover."""

from dataclasses import replace

from productdsl.checker.checked_product import Clauses
from productdsl.checker.places import built_in
from productdsl.compiler.algebra import add, choose, divide, require, subtract
from productdsl.compiler.contract import changes_with_time, compile_contract, uses_reserve
from productdsl.compiler.flows import window
from productdsl.compiler.measures import Values
from productdsl.compiler.nodes import TIME, YEARS, Binding, Root
from productdsl.diagnostics import error
from productdsl.language import rates as r
from productdsl.language import statements as s
from productdsl.language.expressions import ZERO, Call, Expression, Variable, call, rewrite
from productdsl.messages import Message


def _event_name(flow: s.Flow) -> str | None:
    return flow.when.event.name if isinstance(flow.when, s.Claim) else None


def _is_cash_value(amount: Expression) -> bool:
    """Whether it is 0 at most once the accounts, and the values of other flows, are 0."""
    match amount:
        case Call("*" | "min", operands):
            return any(map(_is_cash_value, operands))
        case Call("-" | "/" | "round" | "floor", (first, *_)):
            return _is_cash_value(first)
        case Call("+" | "max" | "by_year", operands) | Call("if", (_, *operands)):
            return all(each == ZERO or _is_cash_value(each) for each in operands)
        case _:
            return built_in(amount) in ("balance", "dated_balance", "query")


def _without_lapses(clauses: Clauses) -> Clauses:
    """The benefits alone. As in the textbooks there are no lapses: exits that pay only a cash value."""
    benefits = [flow for flow in clauses.flows if flow.kind == "benefit"]
    insured = {
        _event_name(flow)
        for flow in benefits
        if not (uses_reserve(flow.amount) or _is_cash_value(flow.amount))
    }
    left = {(each.life, each.source) for each in clauses.transitions}
    lapses = {
        each.name.name
        for each in clauses.transitions
        if each.target.name != "dead"
        and (each.life, each.target) not in left
        and each.name.name not in insured
    }
    kept = [flow for flow in benefits if _event_name(flow) not in lapses]
    no_rate = r.YearlyRate(ZERO)
    transitions = [
        replace(each, rates=no_rate) if each.name.name in lapses else each for each in clauses.transitions
    ]
    return replace(clauses, flows=tuple(kept), transitions=tuple(transitions))


def _kept_benefits(values: Values) -> Clauses:
    clauses = _without_lapses(values.contract.clauses)
    return replace(
        clauses, flows=tuple(replace(each, amount=_without_refund(each.amount)) for each in clauses.flows)
    )


def _without_refund(amount: Expression) -> Expression:
    return rewrite(amount, lambda node: ZERO if built_in(node) == "premiums_paid" else None)


def once_refunds_end(values: Values, bought: Expression) -> Expression:
    """What is `bought` has a meaning only where no benefit still to come depends on the premiums paid."""
    clauses = values.contract.clauses
    refunds = [
        replace(flow, amount=call("abs", subtract(flow.amount, rest)))
        for flow in _without_lapses(clauses).flows
        if (rest := _without_refund(flow.amount)) != flow.amount
    ]
    if not refunds:
        return bought
    left = _value(
        values, clauses, [*(flow for flow in clauses.flows if flow.kind == "premium"), *refunds]
    ).outgo()
    return require(call("==", left, ZERO), Message("product.paid_up_with_refund"), bought, values.span)


def _value(values: Values, clauses: Clauses, flows: list[s.Flow] | None = None) -> Values:
    chosen = clauses if flows is None else replace(clauses, flows=tuple(flows))
    return replace(values, contract=compile_contract(chosen))


def _share_bought(cash: Expression, price: Expression, values: Values) -> Expression:
    share = require(
        call(">", price, ZERO), Message("product.nothing_to_buy"), divide(cash, price), values.span
    )
    return choose(call(">", cash, ZERO), share, ZERO)


def paid_up(values: Values, cash: Expression) -> Expression:
    return _share_bought(cash, _value(values, _kept_benefits(values)).outgo(), values)


def extended_endowment(values: Values, cash: Expression) -> Expression:
    clauses = _kept_benefits(values)
    cover = _value(values, clauses, [flow for flow in clauses.flows if flow.is_claim]).outgo()
    survival = _value(values, clauses, [flow for flow in clauses.flows if not flow.is_claim]).outgo()
    return ZERO if survival == ZERO else _share_bought(subtract(cash, cover, "balance"), survival, values)


def extended_term(values: Values, cash: Expression) -> Expression:
    clauses = _kept_benefits(values)
    covers = [flow for flow in clauses.flows if flow.is_claim]
    if not covers:
        raise error(Message("product.no_cover"), values.span)
    whole = _value(values, clauses, covers)
    cut = _value(values.at(TIME), clauses, [_cut_short(flow, clauses) for flow in covers])
    left = call("max", subtract(whole.at_issue.measure("horizon"), values.time), ZERO)
    ends = [window(flow.when, clauses)[1] for flow in covers]
    if known := [end for end in ends if end is not None] if None not in ends else None:
        left = call("min", left, call("max", subtract(call("max", ZERO, *known), values.time), ZERO))
    years = Root(
        YEARS.name,
        Message("product.extended_term"),
        cut.outgo(),
        cash,
        between=(ZERO, left),
        rises_with=_signs(*(flow.amount for flow in covers)),
        span=values.span,
    )
    bought = choose(call(">=", cash, whole.outgo()), left, Binding(TIME.name, values.time, years))
    return choose(call(">", cash, ZERO), bought, ZERO)


def _signs(*amounts: Expression) -> tuple[Expression, ...] | None:
    """Figures fixed at issue, such that no amount is ever negative if none of them is. None if there are none such."""
    signs: list[Expression] = []
    for amount in amounts:
        match amount:
            case _ if not changes_with_time(amount):
                own: tuple[Expression, ...] | None = (amount,)
            case Variable("t" | "year"):
                own = ()
            case Call("+" | "*" | "/" | "by_year" | "min", parts) | Call("if", (_, *parts)):
                own = _signs(*parts)
            case Call("^", (base, _)):
                own = _signs(base)
            case Call("max", parts):
                own = next((each for each in map(_signs, parts) if each is not None), None)
            case _:
                own = None
        if own is None:
            return None
        signs += own
    return tuple(signs)


def _cut_short(flow: s.Flow, clauses: Clauses) -> s.Flow:
    assert isinstance(flow.when, s.Claim)
    start, end = window(flow.when, clauses)
    cut = add(TIME, YEARS) if end is None else call("min", end, add(TIME, YEARS))
    until = s.Time(call("max", start, cut), "years", span=flow.when.span)
    return replace(flow, when=replace(flow.when, until=until, lasting=None))
