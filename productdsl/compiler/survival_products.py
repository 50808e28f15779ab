"""Writes the probability of a flow in the lives' own survival, where each life can only leave `active`, and for good.

With S(x) for the probability that x is still active, `x is dead and y is alive` is S(y) − S(x)·S(y). The probability
of the last death within a period is the fall in S(x) + S(y) − S(x)·S(y) over it.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from productdsl.compiler.contract import Contract
from productdsl.compiler.flows import Cashflow
from productdsl.compiler.states import StateModel, States
from productdsl.language.expressions import Expression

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
    return ((index, life) for index, life in enumerate(model.life_of) if not model.transitions[index].period)


def _products(values: dict[Active, int]) -> Products:
    """By inclusion and exclusion."""
    products = {
        lives: sum((-1) ** len(lives - some) * value for some, value in values.items() if some <= lives)
        for lives in values
    }
    return {lives: coefficient for lives, coefficient in products.items() if coefficient}
