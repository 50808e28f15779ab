"""Works an amount out one step at a time, where it reads balances that are known only as each step is reached.

In `110% * q * max(0, cover - fund)`, the part `110% * q` reads no balance. It is worked out for all the steps at once,
and for one of each group of policies that agree in it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import get_args

import numpy as np

from productdsl.compiler.contract import changes_with_time
from productdsl.compiler.nodes import T, depends_on
from productdsl.engine.arithmetic import SIZED
from productdsl.engine.inputs import Attempt, Inputs, Moment
from productdsl.engine.numerics.arrays import Mask, Numbers, Truths, Value, gatherer
from productdsl.engine.numerics.groups import about_how_many, distinct, representatives
from productdsl.language.builtins import Query
from productdsl.language.expressions import (
    STEPPING,
    Balance,
    Call,
    Comparison,
    Expression,
    Number,
    Variable,
    contains,
    walk,
)

_CONDITIONS = (*get_args(Comparison), "and", "or", "not")
ByStep = Callable[[int], Value]
Read = Callable[[Expression, Moment, Truths], Value]


@dataclass(frozen=True, eq=False)
class _Precomputed(Expression):
    at: ByStep


class Stepwise(Attempt):
    """It gives NaN where the amount has no value."""

    def __init__(
        self,
        amount: Expression,
        inputs: Inputs,
        variables: Mapping[str, Numbers],
        is_due: Mask,
        is_late: Callable[[Expression], bool],
        read: Read,
    ) -> None:
        """`variables` go by step. `read` gives the nodes for which `is_late` holds."""
        super().__init__(inputs, variables)
        self._by_step, self._is_late, self._read = variables, is_late, read

        def prepared(node: Expression, keeps_size: bool = False) -> Expression:
            function = node.function if isinstance(node, Call) else None
            keeps_size = function in STEPPING or (keeps_size and function in SIZED)
            is_whole = not any(map(is_late, walk(node))) and function not in _CONDITIONS
            if is_whole and not isinstance(node, Number) and not (keeps_size and function in SIZED):
                return _Precomputed(_at_every_step(node, inputs, variables, is_due), span=node.span)
            if isinstance(node, Call):
                return node.with_parts(tuple(prepared(each, keeps_size) for each in node.parts))
            return node

        self._amount, self._step = prepared(amount), 0

    def at(self, step: int, is_due: Truths = True) -> Value:
        self._step = step
        return self.attempt(self._amount, is_due)

    def leaf(self, node: Expression, active: Truths) -> Value:
        if isinstance(node, _Precomputed):
            return node.at(self._step)
        if self._is_late(node):
            return self._read(node, self, active)
        self._variables = in_step(self._by_step, self._step)
        return super().leaf(node, active)


def in_step(variables: Mapping[str, Numbers], step: int) -> dict[str, Numbers]:
    return {name: each[step] if isinstance(each, np.ndarray) else each for name, each in variables.items()}


def _goes_by_year(node: Expression) -> bool:
    return Variable("year") in walk(node) and T not in walk(node) and not contains(node, Balance, Query)


def _at_every_step(
    node: Expression, inputs: Inputs, variables: Mapping[str, Numbers], is_due: Mask
) -> ByStep:
    columns = inputs.given_for(depends_on(node))
    own: Callable[[Value], Value] = np.asarray
    has_one_calendar = all(np.shape(each)[1:] in ((), (1,)) for each in variables.values())
    if (
        has_one_calendar
        and changes_with_time(node)
        and 4 * about_how_many(columns, inputs.size) < inputs.size
    ):
        group, count, _ = distinct(columns, inputs.size)
        inputs, own = inputs.take(representatives(group, count)), gatherer(group)
        is_due = np.asarray(is_due.any(axis=1, keepdims=True))
    steps = np.arange(len(is_due))
    if has_one_calendar and np.ndim(variables["year"]) and _goes_by_year(node):
        _, first, steps = np.unique(np.ravel(variables["year"]), return_index=True, return_inverse=True)
        variables = {
            name: each[first] if isinstance(each, np.ndarray) else each for name, each in variables.items()
        }
        is_due = np.array([is_due[steps == each].any(axis=0) for each in range(len(first))])
    values = Attempt(inputs, variables).attempt(
        node, is_due if changes_with_time(node) else is_due.any(axis=0)
    )
    if np.ndim(values) < 2:
        return lambda _: values
    # Most such parts change only once a year.
    changes = np.concatenate([[True], (values[1:] != values[:-1]).any(axis=1)])
    since = np.maximum.accumulate(changes * np.arange(len(values)))[steps].tolist()
    row = lru_cache(maxsize=1)(lambda step: own(values[step]))
    return lambda step: row(since[step])
