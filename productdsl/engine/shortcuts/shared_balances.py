"""Rolls accounts forward for thousands of policies at once, though their cashflow tables are built for far fewer.

Each month of an account costs the interpreter as much for a hundred policies as for a thousand.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from productdsl.compiler.accounts import InLedger
from productdsl.compiler.contract import Contract
from productdsl.compiler.nodes import depends_on
from productdsl.engine.batches.valuation import Valuation
from productdsl.engine.ledgers import ROLLED_WITH, Ledgers
from productdsl.engine.numerics.arrays import Floats, Gathered, Value, Whole, fetched, spread
from productdsl.engine.numerics.cores import in_parallel
from productdsl.engine.numerics.groups import distinct, partition, representatives
from productdsl.engine.numerics.policy_errors import filled
from productdsl.engine.values.measure_reader import Request, taken
from productdsl.language.expressions import walk

ROOM = 4
"""A table by month is long, and a usual part would hold too few policies to repay its loop over the steps."""
BLOCK = 2**13
"""Of policies with different balances."""


@lru_cache(maxsize=64)
def balances_read(contract: Contract) -> list[InLedger]:
    parts = (
        *(each.profile for each in contract.summands),
        *(each.rates for each in contract.model.transitions),
    )
    return [node for each in parts for node in walk(each) if isinstance(node, InLedger)]


def with_shared_balances(
    valuation: Valuation,
    requests: list[Request],
    values: Callable[[Valuation, list[Request]], Sequence[Value | Gathered]],
) -> Floats:
    contract, inputs = valuation.contract, valuation.inputs.settled(valuation.contract.names)
    names = frozenset().union(*(each.ledger.names for each in balances_read(contract)))
    # Policies with the same dates stay together, since they can share their knots.
    dates = depends_on(*(each for flow in contract.flows for each in (flow.start, flow.end)))
    group, count, _ = distinct(
        [inputs.column(name) for name in sorted(names, key=lambda name: (name not in dates, name))],
        inputs.size,
    )
    first, blocks = representatives(group, count), -(-count // BLOCK)
    found = np.full((len(requests), inputs.size), np.nan)

    def fill(rows: Whole) -> None:
        kept = {ROLLED_WITH: Ledgers(inputs.take(first[group[rows].min() : group[rows].max() + 1]))}

        def attempt(some: Whole | None) -> Floats:
            own = rows if some is None else rows[some]
            block = replace(valuation, kept={}, needs=valuation.needs._replace(room=ROOM)).take(own)
            block.inputs.kept = dict(kept)
            return np.array([spread(fetched(each), len(own)) for each in values(block, taken(requests, own))])

        if (figures := filled(attempt, len(rows))) is not None:
            found[:, rows] = figures

    in_parallel(fill, partition(group * blocks // count, blocks))
    return found
