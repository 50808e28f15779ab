"""The inputs of a batch of policies. One quote is a batch of one."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, Self, cast

import numpy as np

from productdsl.compiler.nodes import Binding, OfContract, Root, Sum
from productdsl.diagnostics import Diagnostic, error
from productdsl.engine.arithmetic import Calculator, is_text
from productdsl.engine.numerics.arrays import (
    Column,
    Floats,
    Integers,
    Numbers,
    Truths,
    Value,
    Whole,
    anywhere,
    collapsed,
    for_all,
    pick,
)
from productdsl.engine.numerics.groups import Groups, distinct
from productdsl.engine.numerics.policy_errors import Fault, among, by_policy, offending
from productdsl.engine.numerics.quadrature import at_nodes
from productdsl.engine.numerics.ticks import YEAR
from productdsl.language.dates import Date
from productdsl.language.expressions import Expression, Name, Variable, names_in, unhandled
from productdsl.language.rates import RateAt
from productdsl.messages import Message

_FIGURES = (OfContract, RateAt, Root, Binding, Sum)
OPENED = ".opened"
"""Among a moment's variables: whether the movements in advance have been made."""


class Inputs(Calculator):
    def __init__(self, size: int, columns: Mapping[str, Column], defaults: Mapping[str, Expression]) -> None:
        self.size = size
        self.kept: dict[Any, Any] = {}
        """Recent tables behind the values in amounts. Batches that are made from this one share them."""
        self.columns = cast(
            "dict[str, Value]",
            {name: each.days if isinstance(each, Date) else each for name, each in columns.items()},
        )
        self.defaults = defaults
        self._groups: dict[tuple[int, ...], tuple[list[Value], Groups]] = {}

    def column(self, name: str, node: Expression | None = None) -> Value:
        """As it was given: a column of whole numbers stays whole."""
        if name not in self.columns:
            if name not in self.defaults:
                raise error(Message("calculation.no_value", name=name), node.span if node else None)
            for each in self._defaults_behind(name):
                value = self.value(self.defaults[each])
                self.columns[each] = value if is_text(value) else self.number(self.defaults[each])
        return self.columns[name]

    def _where_needed(self, name: str, active: Truths) -> Value:
        """A default may have no value for a policy that takes another branch."""
        rows = np.flatnonzero(by_policy(active, self.size))
        values = self.value(self.defaults[name], False)
        if len(rows):
            with among(rows, self.size):
                self.take(rows).column(name)
        return values

    def _defaults_behind(self, name: str) -> list[str]:
        """In the order that they were written, so that a long chain of them needs no recursion."""
        needed = {name}
        for each in reversed(list(self.defaults)):
            if each in needed and each not in self.columns:
                needed |= names_in(self.defaults[each])
        return [each for each in self.defaults if each in needed and each not in self.columns]

    def given_for(self, names: Collection[str]) -> list[Value]:
        """The columns that settle these inputs: their own, or those that their defaults read."""
        behind = {each for name in names for each in self._defaults_behind(name)}
        read = names_in(*(self.defaults[each] for each in behind)).union(names)
        return [self.columns[name] for name in sorted(read & self.columns.keys())]

    def distinct(self, columns: Sequence[Value]) -> Groups:
        """The groups of policies that agree in some columns. Each basis and each query asks for much the same."""
        varying = [each for each in columns if np.ndim(each)]
        if (key := tuple(map(id, varying))) not in self._groups:
            self._groups[key] = varying, distinct(varying, self.size)
        index, count, values = self._groups[key][1]
        by_group = dict(zip(key, values, strict=True))
        return index, count, [by_group.get(id(each), each) for each in columns]

    def leaf(self, node: Expression, active: Truths) -> Value:
        if not isinstance(node, Name):
            return self.figure(node, self, active)
        try:
            value = self.column(node.name, node)
        except Fault:
            value = self._where_needed(node.name, active)
        if isinstance(value, np.ndarray):
            return value if value.dtype == object else value.astype(np.float64, copy=False)
        return for_all(value)

    def figure(self, node: Expression, at: "Moment | Inputs", active: Truths) -> Value:
        """`PolicyInputs` can work out more than arithmetic."""
        raise unhandled(node)

    @property
    def moment(self) -> tuple[Integers, bool]:
        return 0, False

    def like(
        self, size: int, columns: Mapping[str, Column], defaults: Mapping[str, Expression] | None = None
    ) -> Self:
        batch = type(self)(size, columns, defaults or {})
        batch.kept = self.kept
        return batch

    def take(self, rows: Whole | slice) -> Self:
        size = len(range(self.size)[rows] if isinstance(rows, slice) else rows)
        return self.like(
            size, {name: pick(value, rows) for name, value in self.columns.items()}, self.defaults
        )

    def settled(self, names: Iterable[str]) -> Self:
        """Those inputs alone, which no longer follow any other."""
        return self.like(self.size, {name: self.column(name) for name in names})

    def collapsed(self) -> Self:
        """With one value for all wherever a column has only one."""
        return self.like(
            self.size, {name: collapsed(each) for name, each in self.columns.items()}, self.defaults
        )

    def bound(self, name: str, value: Column) -> Self:
        return self.like(self.size, {**self.columns, name: value}, self.defaults)


class Moment(Calculator):
    """The inputs at some times of the contract, where `t`, `year` and the like have values."""

    def __init__(
        self,
        inputs: Inputs,
        variables: Mapping[str, Numbers],
        accumulated: Callable[[Expression, Truths], Value] | None = None,
        switch_gaps: list[Floats] | None = None,
    ) -> None:
        """`accumulated` gives premiums paid and reserves; At the nodes, `switch_gaps` collects what may jump."""
        self.size = inputs.size
        self._inputs = inputs
        self._variables = variables
        self._accumulated = accumulated
        self._switch_gaps, self.is_at_nodes = switch_gaps, switch_gaps is not None

    def leaf(self, node: Expression, active: Truths) -> Value:
        if isinstance(node, Variable):
            return np.asarray(self._variables[node.name], np.float64)
        if isinstance(node, Name):
            return self._inputs.leaf(node, active)
        if self._accumulated is None or isinstance(node, _FIGURES):
            return self._inputs.figure(node, self, active)
        return self._accumulated(node, active)

    @property
    def moment(self) -> tuple[Integers, bool]:
        """In ticks, and whether the movements in advance have been made."""
        return np.rint(np.multiply(self._variables["t"], YEAR)).astype(np.int64), bool(
            self._variables[OPENED]
        )

    def note_switch(self, gap: Value) -> None:
        if self._switch_gaps is not None and len(at_nodes(gap)) > 1:
            self._switch_gaps.append(np.where(np.isfinite(gap), gap, 0.0))

    def placed(self, cause: Message, bad: Truths, row: int) -> Message:
        year = offending(self._variables["year"], bad, row)
        return Message("calculation.in_year", cause=cause, year=year)


class Attempt(Moment):
    """For times that may turn out not to be needed: what would be refused is NaN instead."""

    _invalid: Truths = False

    def attempt(self, node: Expression, active: Truths = True) -> Value:
        self._invalid = False
        value = self.value(node, active)
        # NaN alone would not do, since `if` and `min` can turn what has no value into a number.
        return np.where(self._invalid, np.nan, value) if anywhere(self._invalid) else value

    def reject(self, bad: Truths, explain: Callable[[int], Diagnostic]) -> None:
        self._invalid = self._invalid | bad
