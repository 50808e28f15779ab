"""Parts the amounts that depend on a contract's own reserve from all that does not, which policies can share.

In `by_year(0, 0, 90%) * max(reserve, 0) on lapse`, the probability of the lapse and the figures by year become summands
of a contract with no reserve in it. What is left, figure × max(reserve, 0), is for the backward step to work out.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from productdsl.checker.places import built_in
from productdsl.compiler.algebra import linear_in
from productdsl.compiler.contract import Contract, Figure, Measure, Summand, changes_with_time, factored
from productdsl.compiler.measures import Values
from productdsl.compiler.nodes import FromState, OwnReserve, Paid, Root, depends_on
from productdsl.compiler.states import AT_ISSUE
from productdsl.language.expressions import (
    ONE,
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


class SplitAtReserve(NamedTuple):
    without_reserve: Contract
    plain: dict[int, list[tuple[Expression, int]]]
    """Each summand that is free of the reserve, as scales times summands of `without_reserve`."""
    amounts: list[ReserveAmount]


@lru_cache(maxsize=64)
def split_at_reserve(contract: Contract) -> SplitAtReserve | None:
    """None where the reserve that is paid needs more than a later step's values."""
    if (
        not contract.pays_own_reserve
        or AT_ISSUE not in contract.live
        or contract.clauses.fractional in WOOLHOUSE_SHARES
    ):
        return None
    shaping = contract.structure_names
    summands: dict[Summand, int] = {}

    def summand_for(flow: int, profile: Expression) -> int:
        return summands.setdefault(Summand(flow, ONE, profile), len(summands))

    def in_step(node: Expression, flow: int) -> Expression:
        def change(part: Expression) -> Expression | None:
            is_figure = (isinstance(part, Paid | Figure) and changes_with_time(part)) or (
                built_in(part)
                and changes_with_time(part)
                and depends_on(part) <= shaping
                and not contains(part, OwnReserve)
            )
            return AmountOf(summand_for(flow, part)) if is_figure else None

        return rewrite(node, change)

    plain, amounts = {}, []
    for at, (index, _, profile) in enumerate(contract.summands):
        states = sorted(contract.flows[index].states)
        if at not in contract.reserve_summands:
            plain[at] = [(scale, summand_for(index, each)) for scale, each in factored(profile, shaping)]
        elif not states or _pays_reserve_within_step(contract, index):
            return None
        else:
            amount = in_step(profile, index)
            year = AmountOf(summand_for(index, Variable("year"))) if calls_any(amount, "by_year") else None
            amounts += [
                ReserveAmount(at, state, summand_for(index, FromState(state)), amount, year)
                for state in states
            ]
    return SplitAtReserve(replace(contract, summands=tuple(summands)), plain, amounts)


def balanced_contract(root: Root) -> Contract | None:
    """The contract whose equivalence principle this is, if the unknown stays out of all that policies would share."""
    contract = next((each.contract for each in walk(root.right) if isinstance(each, Measure)), None)
    parts = contract and split_at_reserve(contract)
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


def _pays_reserve_within_step(contract: Contract, index: int) -> bool:
    """Whether it pays the reserve of a moment inside a step, or at its start."""
    flow = contract.flows[index]
    if not flow.is_claim:
        return not isinstance(flow.when, InArrears)
    return flow.period is None and not all(contract.model.is_jump(each) for each in flow.moves)
