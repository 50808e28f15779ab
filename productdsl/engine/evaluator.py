"""Evaluates lowered queries for a batch of policies."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np

from productdsl import limits
from productdsl.compiler.contract import Contract
from productdsl.compiler.nodes import TIME, Binding, Measure, Root, depends_on
from productdsl.engine.arrays import Value, Whole, fetched, pick, spread
from productdsl.engine.calculator import Calculator
from productdsl.engine.clock import YEAR, to_ticks
from productdsl.engine.faults import Fault, among
from productdsl.engine.inputs import Inputs
from productdsl.engine.interest import Interest
from productdsl.engine.readings import Readings, Request
from productdsl.engine.valuation import Valuation
from productdsl.syntax.expressions import Call, Expression, Name, walk

_FORWARD = ("past", "chance", "force")
_RISK = ("variance", "exceeding", "quantile")
BLOCK = 2**15
MOST_ROWS = 2**18
"""In one pass over policies that are each repeated, for their years or for trial values."""


class Evaluator(Calculator):
    def __init__(
        self,
        inputs: Inputs,
        known: dict[Measure, Value] | None = None,
        kept: dict[Any, Readings] | None = None,
        most_work: int = limits.WORK,
    ) -> None:
        self.inputs, self.size = inputs, inputs.size
        self._known = known or {}
        self._kept = {} if kept is None else kept
        self.most_work = most_work

    def take(self, rows: Whole | slice) -> "Evaluator":
        known = {measure: pick(value, rows) for measure, value in self._known.items()}
        return Evaluator(self.inputs.take(rows), known, self._kept, self.most_work)

    def bound(self, name: str, value: Value) -> "Evaluator":
        known = {measure: each for measure, each in self._known.items() if name not in depends_on(measure)}
        return Evaluator(self.inputs.bound(name, value), known, self._kept, self.most_work)

    def evaluate(self, node: Expression) -> Value:
        self.prepare([node])
        # Arithmetic on known measures goes a block of policies at a time, which stays in the cache.
        if (
            self.size > 2 * BLOCK
            and isinstance(node, Call | Measure)
            and all(map(self._is_plain, walk(node)))
        ):
            result = np.empty(self.size)
            # On a fault, the whole batch is tried below, so that every policy at fault is named.
            with suppress(Fault):
                for start in range(0, self.size, BLOCK):
                    result[start : start + BLOCK] = self.take(slice(start, start + BLOCK)).number(node)
                return result
        return self.number(node)

    def _is_plain(self, node: Expression) -> bool:
        return node in self._known if isinstance(node, Measure) else not isinstance(node, Root | Binding)

    def prepare(self, nodes: Iterable[Expression], without: str | None = None) -> None:
        """Works out together the measures that are sure to be needed, unless they depend on `without`."""
        measures = dict.fromkeys(measure for node in nodes for measure in _certain_measures(node))
        self._measure(
            [each for each in measures if each not in self._known and without not in depends_on(each)]
        )

    def leaf(self, node: Expression, active: Value) -> Value:
        if isinstance(node, Measure):
            if node not in self._known:
                self._measure([node])
            return fetched(self._known[node])
        if isinstance(node, Root):
            from productdsl.engine.solver import solve

            return solve(node, self)
        if isinstance(node, Binding):
            value = self.evaluate(node.value)
            return (
                self._summed(node, value) if node.summed else self.bound(node.name, value).evaluate(node.body)
            )
        return self.inputs.leaf(node, active)

    def required(self, node: Expression, active: Value) -> Value:
        self.prepare([node])
        return self.value(node, active)

    def choose(self, condition: Value, first: Expression, second: Expression, active: Value) -> Value:
        """A branch with measures in it is valued only for the policies that take it."""
        if np.all(condition) or not np.any(condition):
            return self.required(first if np.all(condition) else second, active)
        if not any(isinstance(node, Measure | Root) for branch in (first, second) for node in walk(branch)):
            return super().choose(condition, first, second, active)
        result = np.zeros(self.size)
        for branch, taken in ((first, condition), (second, ~condition)):
            rows = np.flatnonzero(spread(taken & active, self.size))
            with among(rows, self.size):
                result[rows] = self.take(rows).required(branch, True) if len(rows) else 0.0
        return result

    def _summed(self, node: Binding, last: Value) -> Value:
        counts = spread(last, self.size).astype(np.int64) + 1
        self.prepare([node.body], without=node.name)
        totals = np.empty(self.size)
        stride = max(1, MOST_ROWS // int(counts.max()))
        for start in range(0, self.size, stride):
            own = counts[start : start + stride]
            rows, firsts = np.repeat(np.arange(start, start + len(own)), own), np.cumsum(own) - own
            with among(rows, self.size):
                values = (
                    self.take(rows)
                    .bound(node.name, np.arange(len(rows)) - np.repeat(firsts, own))
                    .evaluate(node.body)
                )
            totals[start : start + stride] = np.add.reduceat(spread(values, len(rows)), firsts)
        return totals

    def ticks(self, node: Expression, measure: Expression) -> tuple[Value, Value]:
        """A time, and how far it is past an anniversary."""
        years = self.inputs.column(node.name, node) if isinstance(node, Name) else self.evaluate(node)
        if np.min(years) < 0:
            message = "this asks about the time {}, which is before issue"
            self.check(years < -1e-10, True, node if node.span else measure, message, years)
        if np.ndim(years) and years.dtype.kind in "iu" and years.max() <= limits.HORIZON_YEARS:
            return np.multiply(years, YEAR, dtype=np.int64), 0
        ticks = to_ticks(years, self.size, node.span or measure.span)
        ticks = ticks if len(ticks) > 1 else ticks[0]
        part = ticks % YEAR
        return ticks, part if np.any(part) else 0

    def _measure(self, measures: list[Measure]) -> None:
        times = {
            time: self.ticks(time, each) for time, each in {each.time: each for each in measures}.items()
        }
        groups: dict[tuple[Any, ...], list[Measure]] = {}
        for each in measures:
            if each.kind == "discount":
                interest = Interest(each.contract.clauses.interest, self.inputs)
                self._known[each] = np.exp(interest.log_discount(np.atleast_2d(times[each.time][0] / YEAR)))[
                    0
                ]
                continue
            apart = each.time if each.kind == "force" or np.any(times[each.time][1]) else None
            kind = each.kind if each.kind in ("force", "exceeding", "quantile") else None
            groups.setdefault(
                (each.contract, each.kind in _FORWARD, each.kind in _RISK, kind, apart, each.argument), []
            ).append(each)
        for (contract, forward, risk, kind, apart, written), group in groups.items():
            marks = [times[apart][1]] if apart else []
            if kind == "force":
                argument = times[apart][0]
            elif risk:
                argument = self.evaluate(written)
            else:
                argument, part = self.ticks(written, group[0])
                marks += [part] if np.any(part) else []
            latest = (
                reduce(np.maximum, {each.time: times[each.time][0] for each in group}.values())
                if forward or contract.has_tail or contract.interest_shapes
                else 0
            )
            valuation = Valuation(
                contract,
                self.inputs,
                self._guarantee,
                tuple(marks),
                latest,
                argument,
                forward,
                risk,
                self._kept,
                self.most_work,
            )
            values = valuation.values([Request(each, times[each.time][0]) for each in group])
            self._known.update(zip(group, values, strict=True))

    def valuation(self, contract: Contract, marks: tuple[Value, ...] = (), origin: Value = 0) -> Valuation:
        """For those who read the ledgers themselves, from the time `origin` on."""
        return Valuation(contract, self.inputs, self._guarantee, marks, origin, origin, kept=self._kept)

    def _guarantee(self, reserve: Expression, inputs: Inputs, time: Value, due: Value) -> Value:
        time, due, _ = np.broadcast_arrays(time, due, np.empty(inputs.size))
        values, rows = np.zeros(due.shape), np.nonzero(due)[-1]
        if len(rows):
            with among(rows, inputs.size):
                values[due] = Evaluator(
                    inputs.take(rows).bound(TIME.name, time[due]), kept=self._kept
                ).evaluate(reserve)
        return values


def _certain_measures(node: Expression) -> Iterator[Measure]:
    waiting = [node]
    while waiting:
        node = waiting.pop()
        if isinstance(node, Measure):
            yield node
        elif isinstance(node, Call):
            waiting += (
                node.arguments[:1] if node.function in ("if", "require", "and", "or") else node.arguments
            )
