"""Settles amounts that depend on the reserve, which in turn depends on them."""

from collections.abc import Callable

import numpy as np

from productdsl.compiler.nodes import OwnReserve
from productdsl.engine.arrays import Floats, Value
from productdsl.engine.clock import YEAR
from productdsl.engine.faults import refuse
from productdsl.engine.interest import Interest
from productdsl.engine.ledger import Ledger
from productdsl.engine.recursion import Discounted
from productdsl.messages import Message

MOST_ROUNDS = 500
TOLERANCE, EARLY_TOLERANCE = 2e-15, 1e-13
Reserves = Callable[[OwnReserve, int, Value], Value]


def settled(build: Callable[[Reserves], Ledger], interest: Interest) -> Ledger:
    """Each round pays the reserves of the one before, and is right for one more claim on every path."""
    ledger = build(lambda node, state, time: 0.0 * time)
    previous: Value = 0.0
    for _ in range(MOST_ROUNDS):
        discounted = Discounted(ledger, interest)
        values = discounted.future()
        change, sizes = (np.abs(each).max(axis=(0, 1), initial=0) for each in (values - previous, values))
        # Where amounts grow, the early values are tiny beside the late ones, and are the last to settle.
        so_far = np.maximum.accumulate(sizes, axis=0)
        unsettled = ~(change <= np.minimum(TOLERANCE * so_far[-1], EARLY_TOLERANCE * so_far)).all(axis=0)
        if not unsettled.any():
            return ledger
        previous = values
        ledger = build(_Reserves(discounted, values))
    contract = ledger.contract
    term = contract.terms[contract.reserve_terms[0]]
    refuse(
        unsettled,
        ledger.size,
        (Message("calculation.no_fixed_point")),
        contract.flows[term.flow].statement.amount.span,
    )
    return ledger


class _Reserves:
    def __init__(self, discounted: Discounted, values: Floats) -> None:
        self._discounted, self._values = discounted, values
        self._inside: Floats | None = None

    def __call__(self, node: OwnReserve, state: int, time: Value) -> Value:
        ledger = self._discounted.ledger
        steps, model, columns = ledger.steps, ledger.contract.model, np.arange(ledger.size)
        if np.ndim(time) == 3:
            if self._inside is None:
                within = steps.end <= ledger.plan.horizon
                self._inside = self._discounted.inside(self._values) / self._discounted.interest.factor(
                    steps.start_time, time, within
                )
            return sum(sign * self._inside[term, ledger.live.index(state)] for term, sign in node.terms)
        ticks = np.rint(time * YEAR).astype(np.int64)
        # Had the contract stayed in force, it would have passed or failed the tests up to the payment as it was.
        then: Value = state
        for index, tested in enumerate(ledger.plan.test_times):
            if state in model.where(model.tests[index].status) and not model.has_flag(state, index):
                then = then + model.flag(index) * ((steps.start < tested) & (tested <= ticks))
        total = np.zeros((model.size, *self._values.shape[2:]))
        total[ledger.live] = sum(sign * self._values[term] for term, sign in node.terms)
        return total[then, steps.position(ticks, columns), columns]
