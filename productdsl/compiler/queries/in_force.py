"""What a policy is expected to hold at a later time: a value in each state, weighted by the chance of being there."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from productdsl.compiler.algebra import add, choose, multiply
from productdsl.compiler.contract import compile_contract
from productdsl.compiler.measures import Values
from productdsl.compiler.nodes import T, Valued, parameter
from productdsl.compiler.states import States
from productdsl.language import statements as s
from productdsl.language.expressions import ZERO, Expression, TimeIn, call

InState = Callable[[Values], Expression]


def at_rate(values: Values, rate: Expression, flows: Iterable[s.Flow]) -> Values:
    """Other flows on the same lives, at issue."""
    clauses = values.contract.clauses
    interest = s.Interest(rate, "effective", span=clauses.interest.span)
    return Values(compile_contract(replace(clauses, interest=interest, flows=tuple(flows))))


def expected(value: InState, time: Expression, origin: Values, lives: Values | None = None) -> Expression:
    """Of `value` at `time`, for a policy that is seen as `origin`.

    `lives` is the same origin in a contract with the same states and fewer dates, which gives the chances sooner.
    """
    contract, span = origin.contract, origin.span
    contract.check_no_claim_at_issue(span)
    states = sorted(contract.paying)
    clocks = {state: clock for state in states if (clock := contract.clock_in(state, span))}
    weighted = [
        _by_cohort(value, time, origin, state, clock)
        for state, clock in clocks.items()
        if state == contract.model.of_lives(state)
    ]
    for state in (each for each in states if each not in clocks):
        probability = replace(
            (lives or origin).at(time).measure("probability", argument=origin.time), status=frozenset([state])
        )
        there = replace(origin.at_issue, time=time, state=state, knows_flags=True)
        weighted.append(choose(call(">", probability, ZERO), multiply(probability, value(there)), ZERO))
    return add(*weighted)


def _by_cohort(value: InState, time: Expression, origin: Values, state: int, clock: States) -> Expression:
    """The same for a state in which the value rests on the date of entry: that of a payment of it."""
    clauses, model = origin.contract.clauses, origin.contract.model
    there = replace(origin.at_issue, time=time, state=state, supposed=True, entered=parameter(0))
    entered, span = call("-", T, TimeIn(model.status_of(clock))), clauses.interest.span
    when = s.Single(date=s.Time(time, "years", span=span), status=model.status_of([state]), span=span)
    flow = s.Flow("benefit", None, Valued("epv", (entered,), basis="", body=value(there)), when, span=span)
    return replace(origin, contract=at_rate(origin, ZERO, [flow]).contract).outgo()
