"""Parts the amounts that depend on a contract's own reserve from all that does not, which policies can share.

In `by_year(0, 0, 90%) * max(reserve, 0) on lapse`, the probability of the lapse and the figures by year become summands
of a contract with no reserve in it. What is left, figure × max(reserve, 0), is for the backward step to work out.
"""

from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import NamedTuple

from productdsl.compiler.algebra import linear_in
from productdsl.compiler.contract import Contract, Summand, changes_with_time, factored
from productdsl.compiler.flows import Cashflow
from productdsl.compiler.measures import Measure, Values
from productdsl.compiler.nodes import OwnReserve, Paid, Root, depends_on
from productdsl.compiler.states import AT_ISSUE
from productdsl.language.expressions import (
    ONE,
    Call,
    Expression,
    Variable,
    calls_any,
    contains,
    rewrite,
    walk,
)
from productdsl.language.laws import WOOLHOUSE_SHARES
from productdsl.language.statements import InArrears


@dataclass(frozen=True)
class AmountOf(Expression):
    """The amount of one summand of the contract without the reserve."""

    summand: int


class ReserveAmount(NamedTuple):
    """What one summand of the whole contract pays from one state."""

    summand: int
    state: int
    unit: int
    """The summand that pays 1 in its place."""
    amount: Expression
    year: AmountOf | None
    """The policy year, if `amount` needs it."""


class Parted(NamedTuple):
    without_reserve: Contract
    plain: dict[int, list[tuple[Expression, int]]]
    """Each summand that is free of the reserve, as scales times summands of `without_reserve`."""
    amounts: list[ReserveAmount]


@lru_cache(maxsize=64)
def parted(contract: Contract) -> Parted | None:
    """None where the reserve that is paid needs more than a later step's values."""
    if (
        not contract.pays_own_reserve
        or AT_ISSUE not in contract.live
        or contract.clauses.fractional in WOOLHOUSE_SHARES
    ):
        return None
    flows, shaping = list(contract.flows), contract.structure_names
    summands: dict[Summand, int] = {}

    def summand_for(flow: int, profile: Expression) -> int:
        return summands.setdefault(Summand(flow, ONE, profile), len(summands))

    @cache
    def flow_from(index: int, state: int) -> int:
        """Each state has its own reserve, so it gets a flow of its own."""
        # The horizon of a flow is found from its summands, so each must keep one.
        summand_for(index, ONE)
        if len(flows[index].states) == 1:
            return index
        flows.append(_from_state(flows[index], state))
        return len(flows) - 1

    def in_step(node: Expression, flow: int) -> Expression:
        def change(part: Expression) -> Expression | None:
            is_shared = (
                changes_with_time(part) and depends_on(part) <= shaping and not contains(part, OwnReserve)
            )
            is_number = not isinstance(part, Call) or part.function in ("by_year", "+", "-", "*", "/", "^")
            is_figure = isinstance(part, Paid) or (is_shared and is_number)
            return AmountOf(summand_for(flow, part)) if is_figure else None

        return rewrite(node, change)

    plain, amounts = {}, []
    for at, (index, _, profile) in enumerate(contract.summands):
        states = sorted(contract.flows[index].states)
        if at not in contract.reserve_summands:
            plain[at] = [(scale, summand_for(index, each)) for scale, each in factored(profile, shaping)]
        elif (
            not states or (len(states) > 1 and contains(profile, Paid)) or _is_struck_at_once(contract, index)
        ):
            return None
        else:
            for state in states:
                flow = flow_from(index, state)
                amount = in_step(profile, flow)
                year = AmountOf(summand_for(flow, Variable("year"))) if calls_any(amount, "by_year") else None
                amounts.append(ReserveAmount(at, state, summand_for(flow, ONE), amount, year))
    return Parted(replace(contract, flows=tuple(flows), summands=tuple(summands)), plain, amounts)


def balanced_contract(root: Root) -> Contract | None:
    """The contract whose equivalence principle this is, if the unknown stays out of all that policies would share."""
    contract = next((each.contract for each in walk(root.right) if isinstance(each, Measure)), None)
    parts = contract and parted(contract)
    if (
        not (contract and parts)
        or root.operator != "="
        or (root.left, root.right) != Values(contract).equivalence()
    ):
        return None
    if root.name in parts.without_reserve.model_point_names | contract.interest_names:
        return None
    return (
        contract
        if all(linear_in(root.name, scale) for each in parts.plain.values() for scale, _ in each)
        else None
    )


def _is_struck_at_once(contract: Contract, index: int) -> bool:
    """Whether it pays the reserve of a moment inside a step, or at its start."""
    flow = contract.flows[index]
    if not flow.is_claim:
        return not isinstance(flow.when, InArrears)
    return flow.period is None and not all(
        contract.model.transitions[each.transition].period for each in flow.moves
    )


def _from_state(flow: Cashflow, state: int) -> Cashflow:
    return replace(
        flow, states=frozenset([state]), moves=tuple(each for each in flow.moves if each.source == state)
    )
