"""Plans a batch policy by policy, in parts, for the shortcuts that share no cashflow table."""

from collections.abc import Callable, Collection
from functools import reduce
from itertools import chain
from typing import TypeVar

import numpy as np

from productdsl import limits
from productdsl.compiler.contract import Contract
from productdsl.engine.batches.parts import Part, in_parts
from productdsl.engine.inputs import Inputs
from productdsl.engine.numerics.arrays import Whole
from productdsl.engine.numerics.groups import distinct, in_order
from productdsl.engine.numerics.policy_errors import Fault, Split
from productdsl.engine.timeline.plan import Needs, Plan

Result = TypeVar("Result")
PART = 2**13
WORTH_A_KIND = 128


class NoShortcut(Exception):
    """The general path must take this part of the batch."""


def each_plan(
    contract: Contract,
    inputs: Inputs,
    needs_of: Callable[[Whole], Needs],
    work: Callable[[Plan, Whole], Result],
    most: int = PART,
    alike: Collection[str] = (),
    order: Whole | None = None,
) -> list[Result]:
    """Both functions are given the policies of a part, of which there are at `most` so many.

    Where the inputs `alike` have few values, a part has one. Policies with a fault are left out.
    """
    everyone = inputs.settled(contract.names)
    order = _by_length(contract, everyone) if order is None else order

    def attempt(part: Part) -> list[Result]:
        policies, rows = part.model_points, order if part.rows is None else order[part.rows]
        if part.rows is None:
            kinds, count, _ = distinct([policies.column(name) for name in sorted(alike)], policies.size)
            if 1 < count <= policies.size // WORTH_A_KIND:
                raise Split(kinds)
        if policies.size > most:
            raise Split(np.arange(policies.size) * -(-policies.size // most) // policies.size)
        try:
            return [work(Plan(contract, policies, needs_of(rows)), rows)]
        except Fault as fault:
            if not fault.bad.all():
                raise Split(fault.bad.astype(np.int64)) from None
            return []
        except NoShortcut:
            return []

    return list(chain(*in_parts(attempt, Part(everyone.take(order), None, np.arange(inputs.size)))))


def _by_length(contract: Contract, policies: Inputs) -> Whole:
    """An order in which neighbours last about as long, so that their sums can stop together."""
    size = policies.size
    oldest = reduce(
        np.maximum, (policies.value(life.age, False) for life in contract.clauses.lives), np.zeros(size)
    )
    ends = (np.inf if flow.end is None else policies.value(flow.end, False) for flow in contract.flows)
    years = np.fmin(reduce(np.maximum, ends, np.zeros(size)), limits.TABLE_AGE - oldest)
    return in_order(np.nan_to_num(years).clip(0, limits.TABLE_AGE).astype(np.int64))
