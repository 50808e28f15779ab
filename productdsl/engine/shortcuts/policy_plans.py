"""Plans a batch policy by policy, in parts, for the shortcuts that share no cashflow table."""

from collections.abc import Callable
from contextlib import suppress
from functools import reduce
from itertools import chain
from typing import TypeVar

import numpy as np

from productdsl.compiler.contract import Contract
from productdsl.engine.batches.model_points import in_order
from productdsl.engine.batches.parts import Part, in_parts
from productdsl.engine.inputs import Inputs
from productdsl.engine.numerics.arrays import Whole
from productdsl.engine.numerics.policy_errors import Split
from productdsl.engine.timeline.plan import Needs, Plan

Result = TypeVar("Result")
PART = 2**13


class NoShortcut(Exception):
    """The general path must take this part of the batch."""


def each_plan(
    contract: Contract,
    inputs: Inputs,
    needs_of: Callable[[Whole], Needs],
    work: Callable[[Plan, Whole], Result],
    most: int = PART,
) -> list[Result]:
    """Both functions are given the policies of a part, of which there are at `most` so many."""
    everyone = inputs.settled(contract.names)

    def attempt(part: Part) -> list[Result]:
        policies, rows = part.model_points, part.point if part.rows is None else part.rows
        if policies.size > most:
            raise Split(_by_age(contract, policies, most))
        with suppress(NoShortcut):
            return [work(Plan(contract, policies, needs_of(rows)), rows)]
        return []

    return list(chain(*in_parts(attempt, Part(everyone, None, np.arange(inputs.size)))))


def _by_age(contract: Contract, policies: Inputs, most: int) -> Whole:
    """Parts of even size, in each of which the oldest lives are of like age, so that its sums can stop together."""
    ages = (policies.number(life.age) for life in contract.clauses.lives)
    oldest = np.clip(reduce(np.maximum, ages, np.zeros(policies.size)), 0, 1000).astype(np.int64)
    labels, parts = np.empty(policies.size, np.int64), -(-policies.size // most)
    labels[in_order(oldest)] = np.arange(policies.size) * parts // policies.size
    return labels
