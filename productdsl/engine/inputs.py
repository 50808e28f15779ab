"""The inputs of a batch of policies. One quote is a batch of one."""

from collections.abc import Callable, Mapping

import numpy as np

from productdsl.diagnostics import error
from productdsl.engine.arrays import Value, pick
from productdsl.engine.calculator import Calculator
from productdsl.engine.faults import offending
from productdsl.syntax.expressions import Expression, Name, Variable, names_in


class Inputs(Calculator):
    def __init__(self, size: int, columns: Mapping[str, Value], defaults: Mapping[str, Expression]) -> None:
        self.size = size
        self.columns = dict(columns)
        self.defaults = defaults

    def column(self, name: str, node: Expression | None = None) -> Value:
        """As it was given: a column of whole numbers stays whole."""
        if name not in self.columns:
            if name not in self.defaults:
                raise error(f"`{name}` has no value here", node.span if node else None)
            for each in self._defaults_behind(name):
                value = self.value(self.defaults[each])
                is_text = isinstance(value, str) or value.dtype == object
                self.columns[each] = value if is_text else self.number(self.defaults[each])
        return self.columns[name]

    def _defaults_behind(self, name: str) -> list[str]:
        """In the order that they were written, so that a long chain of them needs no recursion."""
        needed = {name}
        for each in reversed(list(self.defaults)):
            if each in needed and each not in self.columns:
                needed |= names_in(self.defaults[each])
        return [each for each in self.defaults if each in needed and each not in self.columns]

    def leaf(self, node: Expression, active: Value) -> Value:
        assert isinstance(node, Name), node
        value = self.column(node.name, node)
        if isinstance(value, np.ndarray):
            return value if value.dtype == object else value.astype(np.float64, copy=False)
        return value if isinstance(value, str) else np.float64(value)

    def take(self, rows: Value) -> "Inputs":
        size = len(range(self.size)[rows] if isinstance(rows, slice) else rows)
        return Inputs(size, {name: pick(value, rows) for name, value in self.columns.items()}, self.defaults)

    def bound(self, name: str, value: Value) -> "Inputs":
        return Inputs(self.size, {**self.columns, name: value}, self.defaults)


class Moment(Calculator):
    """The inputs at some times of the contract, where `t`, `year` and the like have values."""

    def __init__(
        self,
        inputs: Inputs,
        variables: Mapping[str, Value],
        accumulated: Callable[[Expression, Value], Value] | None = None,
        watched: list[Value] | None = None,
    ) -> None:
        """`accumulated` gives premiums paid and reserves; `watched` collects what may jump inside a step."""
        self.size = inputs.size
        self._inputs = inputs
        self._variables = variables
        self._accumulated = accumulated
        self._watched = watched

    def leaf(self, node: Expression, active: Value) -> Value:
        if isinstance(node, Variable):
            return np.asarray(self._variables[node.name], np.float64)
        if isinstance(node, Name) or self._accumulated is None:
            return self._inputs.leaf(node, active)
        return self._accumulated(node, active)

    def watch(self, gap: Value) -> None:
        if self._watched is not None and np.ndim(gap) == 3:
            self._watched.append(np.where(np.isfinite(gap), gap, 0.0))

    def where(self, bad: Value, row: int) -> str:
        return f" in policy year {offending(self._variables['year'], bad, row):g}"
