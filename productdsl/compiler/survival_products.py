"""Writes the probability of a flow in the lives' own survival, where each life can only leave `active`, and for good.

With S(x) for the probability that x is still active, `x is dead and y is alive` is S(y) − S(x)·S(y). The probability
of the last death within a period is the fall in S(x) + S(y) − S(x)·S(y) over it.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from productdsl.compiler.contract import Contract, changes_with_time
from productdsl.compiler.flows import Cashflow
from productdsl.compiler.nodes import OwnReserve
from productdsl.compiler.states import StateModel, States
from productdsl.language.expressions import ONE, Call, Expression, contains

Active = frozenset[int]
"""Some lives, which are active while the others are not."""
Products = dict[Active, int]
"""The sum of coefficient × the product of those lives' survival."""


class FlowProducts(NamedTuple):
    status: Products
    proviso: Products
    by_transition: dict[int, Products]
    """For a claim: the statuses in which each transition is paid for."""
    falling: Products | None
    """What falls by 1 with each continuous move that is paid for, and with no other. None if nothing does."""


class Refund(NamedTuple):
    """A share of the reserve, paid at once on a move after which nothing else is due.

    The policies that stay then gain nothing from that share of those who leave. So with the refund, each other summand
    is worth what it would be without it if that share of the moves never happened.
    """

    flow: int
    share: Expression
    transitions: frozenset[int]
    summands: dict[int, int]
    """Each of its summands, and the one whose value it refunds."""
    claims: frozenset[int]
    """Other flows on the same moves. Its window must close before theirs open, and before any status test."""


@lru_cache(maxsize=64)
def refund_of(contract: Contract) -> Refund | None:
    """None unless all that the contract pays from its reserve is such a refund."""
    model, summands = contract.model, {}
    shares: set[tuple[int, Expression]] = set()
    for index in contract.reserve_summands:
        match contract.summands[index]:
            case (paying, _, OwnReserve(((refunded, 1), (own, 1)))) if own == index:
                shares.add((paying, ONE))
            case (paying, _, Call("*", (share, OwnReserve(((refunded, 1), (own, 1)))))) if own == index:
                shares.add((paying, share))
            case _:
                return None
        summands[index] = refunded
    if len(shares) != 1:
        return None
    [(index, share)] = shares
    flow = contract.flows[index]
    transitions = frozenset(move.transition for move in flow.moves)
    is_at_once = (
        flow.is_claim and flow.period is None and not any(model.transitions[at].is_jump for at in transitions)
    )
    is_alone = not any(each.flow == index for at, each in enumerate(contract.summands) if at not in summands)
    if not (is_at_once and is_alone) or changes_with_time(share) or contains(share, OwnReserve):
        return None
    if set(flow.moves) != {move for move in model.moves if move.transition in transitions}:
        return None
    if any(move.target in contract.live for move in flow.moves if move.source < model.life_state_count):
        return None
    claims = (
        at for at, each in enumerate(contract.flows) if at != index and set(each.moves) & set(flow.moves)
    )
    return Refund(index, share, transitions, summands, frozenset(claims))


class _NotProducts(Exception):
    """It matters how a life left, and not only that it did."""


@lru_cache(maxsize=64)
def survival_products(contract: Contract) -> tuple[FlowProducts, ...] | None:
    """For each flow, or None if the contract is not of this kind."""
    model = contract.model
    if any(each.source.name != "active" or each.status for each in model.transitions):
        return None
    try:
        return tuple(_of_flow(flow, model) for flow in contract.flows)
    except _NotProducts:
        return None


def _of_flow(flow: Cashflow, model: StateModel) -> FlowProducts:
    def holding(status: Expression | None) -> Products:
        return _products(_by_active(model, model.where(status)))

    paid = {
        index: _by_active(model, frozenset(move.source for move in flow.moves if move.transition == index))
        for index in range(len(model.transitions))
    }
    falling = _falling(model, paid)
    return FlowProducts(
        {} if flow.is_claim else holding(flow.when.status),
        holding(None if flow.test is None else model.tests[flow.test].status),
        {index: _products(each) for index, each in paid.items()},
        falling and {lives: each for lives, each in _products(falling).items() if lives},
    )


def _by_active(model: StateModel, states: States) -> dict[Active, int]:
    """1 where `states` hold, and 0 where they do not."""
    found: dict[Active, int] = {}
    for state in range(model.life_state_count):
        active = frozenset(life for life in range(len(model.lives)) if not model.digit(state, life))
        if found.setdefault(active, int(state in states)) != (state in states):
            raise _NotProducts
    return found


def _falling(model: StateModel, paid: dict[int, dict[Active, int]]) -> dict[Active, int] | None:
    values = {frozenset(range(len(model.lives))): 0}
    for active in sorted(_by_active(model, frozenset()), key=len, reverse=True):
        for index, life in _continuous(model):
            if life in active:
                after = values[active] - paid[index][active]
                if values.setdefault(active - {life}, after) != after:
                    return None
    return values


def _continuous(model: StateModel) -> Iterable[tuple[int, int]]:
    return ((index, life) for index, life in enumerate(model.life_of) if not model.transitions[index].is_jump)


def _products(values: dict[Active, int]) -> Products:
    """By inclusion and exclusion."""
    products = {
        lives: sum((-1) ** len(lives - some) * value for some, value in values.items() if some <= lives)
        for lives in values
    }
    return {lives: coefficient for lives, coefficient in products.items() if coefficient}
