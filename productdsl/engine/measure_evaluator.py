"""Evaluates arithmetic on measures for a batch of policies, and values together the measures that can share a table."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from productdsl import limits
from productdsl.compiler.contract import Contract, Measure, MeasureKind, curve_start
from productdsl.compiler.flows import duration_in_years
from productdsl.compiler.nodes import TIME, Binding, OfContract, Root, Sum, depends_on
from productdsl.compiler.states import AT_ISSUE
from productdsl.diagnostics import Span
from productdsl.engine.arithmetic import Calculator, is_text
from productdsl.engine.assumptions.interest import Interest
from productdsl.engine.batches.valuation import Valuation
from productdsl.engine.inputs import Inputs
from productdsl.engine.numerics.arrays import (
    Column,
    Floats,
    Gathered,
    Integers,
    Truths,
    Value,
    Whole,
    fetched,
    for_all,
    item,
    pick,
    spread,
)
from productdsl.engine.numerics.groups import about_how_many, representatives
from productdsl.engine.numerics.policy_errors import Fault, among, refuse
from productdsl.engine.numerics.ticks import SNAP, YEAR, to_ticks
from productdsl.engine.projection.cohorts import with_origin
from productdsl.engine.shortcuts import choice
from productdsl.engine.timeline.plan import Needs
from productdsl.engine.values.measure_reader import MeasureReader, Request
from productdsl.language.expressions import ZERO, Call, Expression, Name, call, operands, unhandled, walk
from productdsl.messages import Message

_FORWARD = ("past", "probability", "force")
_RISK = ("variance", "exceeding", "quantile")
_WITHOUT_INTEREST = ("probability", "force", "horizon", "end")
_APART: dict[MeasureKind, MeasureKind] = {
    "force": "force",
    "exceeding": "exceeding",
    "quantile": "quantile",
    "horizon": "end",
    "end": "end",
}
"""Kinds that share a table with no others. The horizon would move with their times."""
BLOCK = 2**15


class _Together(NamedTuple):
    """What some measures must have in common to be read from one table."""

    contract: Contract
    looks_forward: bool
    needs_loss: bool
    own_kind: MeasureKind | None
    """Of a measure that shares a table with no other kind."""
    own_time: Expression | None
    """A time that needs knots of its own."""
    argument: Expression
    origin: tuple[Expression, int, Expression] | None
    """Where rates read `time_in`, a table holds for one time, state and date of entry alone."""


class MeasureEvaluator(Calculator):
    """Arithmetic on the measures of contracts. `Evaluator` adds equations and sums over years."""

    def __init__(
        self,
        inputs: Inputs,
        known: dict[Expression, Value | Gathered] | None = None,
        kept: dict[Any, MeasureReader] | None = None,
        most_work: int = limits.WORK,
    ) -> None:
        self.inputs, self.size = inputs, inputs.size
        self.known = known or {}
        """Measures, and the signatures of profit tests, that have been worked out."""
        self._kept = {} if kept is None else kept
        self.most_work = most_work

    def take(self, rows: Whole | slice) -> Self:
        known = {measure: pick(value, rows) for measure, value in self.known.items()}
        return type(self)(self.inputs.take(rows), known, self._kept, self.most_work)

    def bound(self, name: str, value: Column) -> Self:
        known = {measure: each for measure, each in self.known.items() if name not in depends_on(measure)}
        return type(self)(self.inputs.bound(name, value), known, self._kept, self.most_work)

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
        return (
            node in self.known
            if isinstance(node, Measure)
            else not isinstance(node, Root | Binding | Sum | OfContract)
        )

    def prepare(self, nodes: Iterable[Expression], without: str | None = None) -> None:
        """Works out together the measures that are sure to be needed, unless they depend on `without`."""
        measures = dict.fromkeys(
            each for node in nodes for each in certain_leaves(node) if isinstance(each, Measure)
        )
        self._measure(
            [each for each in measures if each not in self.known and without not in depends_on(each)]
        )

    def with_every_measure(self, nodes: Iterable[Expression]) -> Self:
        """With those of every branch worked out, and NaN for a value that a life has not lived to have."""
        hopeful = self.take(slice(None))
        measures = dict.fromkeys(
            each for node in nodes for each in operands(node) if isinstance(each, Measure)
        )
        hopeful._measure([each for each in measures if each not in self.known], lenient=True)
        return hopeful

    def once_for_each(self, node: Expression, work: Callable[[Self], Floats]) -> Gathered:
        """Does `work` for one of each group of policies that agree in all that `node` rests on."""
        columns = self.inputs.given_for(depends_on(node))
        if about_how_many(columns, self.size) == self.size:
            return Gathered(work(self), np.arange(self.size))
        index, count, _ = self.inputs.distinct(columns)
        try:
            return Gathered(work(self.take(representatives(index, count))), index)
        except Fault as fault:
            raise fault.through(index) from None

    def leaf(self, node: Expression, active: Truths) -> Value:
        if isinstance(node, Name):
            return self.inputs.leaf(node, active)
        if isinstance(node, Measure) and node in self.known:
            return fetched(self.known[node])
        if not np.all(active):
            return self._for_some(node, active)
        if isinstance(node, Measure):
            self._measure([node])
            return fetched(self.known[node])
        return self._compound(node)

    def _compound(self, node: Expression) -> Value:
        raise unhandled(node)

    def _for_some(self, node: Expression, active: Truths) -> Value:
        """The others get 0, and nothing that could refuse them is worked out."""
        rows = np.flatnonzero(spread(active, self.size))
        if not len(rows):
            return for_all(0)
        with among(rows, self.size):
            values = self.take(rows).required(node, True)
        result = np.zeros(self.size, object if is_text(values) else values.dtype)
        result[rows] = values
        return result

    def required(self, node: Expression, active: Truths) -> Value:
        """A branch with sums in it is valued only for the policies that take it."""
        if not np.all(active) and any(
            isinstance(each, Measure) and each not in self.known for each in walk(node)
        ):
            return self._for_some(node, active)
        self.prepare([node])
        return self.value(node, active)

    def ticks(self, node: Expression, measure: Expression) -> tuple[Integers, Integers]:
        """A time, and how far it is past an anniversary."""
        years = self.inputs.column(node.name, node) if isinstance(node, Name) else self.evaluate(node)
        if np.min(years) < 0:
            cause = Message("calculation.asked_before_issue")
            self.check(years < -1e-10, True, node if node.span else measure, cause, years)
        if np.ndim(years) and years.dtype.kind in "iu" and years.max() <= limits.HORIZON_YEARS:
            return np.multiply(years, YEAR, dtype=np.int64), 0
        ticks = to_ticks(years, self.size, node.span or measure.span)
        ticks = ticks if len(ticks) > 1 else ticks[0]
        part = ticks % YEAR
        return ticks, part if np.any(part) else 0

    def _years_before_issue(self, contract: Contract, time: Expression, span: Span | None) -> Value:
        """0 for a later time. It refuses a time for which the basis has no interest."""
        interest, years = contract.clauses.interest, self.evaluate(time)
        early = np.where(years < -SNAP, -years, 0.0)[()]
        assert interest.start is not None
        if curve_start(interest) or np.any(early):
            is_too_soon = years < self.inputs.number(duration_in_years(interest.start)) - SNAP
            refuse(
                is_too_soon & (bool(curve_start(interest)) | (early > 0)),
                self.size,
                lambda row: Message("calculation.asked_before_interest", value=item(years, row)),
                time.span or span,
            )
        return early

    def _measure(self, measures: list[Measure], lenient: bool = False) -> None:
        """A policy that is yet to be issued is worth its value at issue, discounted."""
        at_issue: dict[Measure, tuple[Measure, Value]] = {}
        for each in (each for each in measures if each.contract.clauses.interest.start and not each.supposed):
            times = (ZERO if each.kind == "past" else each.time, *[each.argument] * (each.kind == "discount"))
            for time in times if each.kind not in _WITHOUT_INTEREST else ():
                if (
                    np.any(early := self._years_before_issue(each.contract, time, each.span))
                    and each.kind == "future"
                ):
                    at_issue[each] = replace(each, time=call("max", time, ZERO)), early
        self._from_issue_on([at_issue[each][0] if each in at_issue else each for each in measures], lenient)
        for each, (later, early) in at_issue.items():
            interest = Interest(each.contract.clauses.interest, self.inputs)
            years, is_early = np.atleast_2d(early), np.atleast_2d(early > 0)
            self.known[each] = fetched(self.known[later]) * interest.factor(-years, 0 * years, is_early)[0]

    def _from_issue_on(self, measures: list[Measure], lenient: bool) -> None:
        # One plan gives both, and a profit test asks for one after the other.
        measures = [*measures, *(replace(each, kind="horizon") for each in measures if each.kind == "end")]
        times = {
            time: self.ticks(time, each) for time, each in {each.time: each for each in measures}.items()
        }
        groups: dict[_Together, list[Measure]] = {}
        for each in measures:
            if each.kind == "discount":
                interest = Interest(each.contract.clauses.interest, self.inputs)
                due, seen = (
                    np.atleast_2d(ticks / YEAR)
                    for ticks, _ in (times[each.time], self.ticks(each.argument, each))
                )
                self.known[each] = np.exp(interest.log_discount(due) - interest.log_discount(seen))[0]
                continue
            apart = each.time if each.kind == "force" or np.any(times[each.time][1]) else None
            own_kind = _APART.get(each.kind)
            key = _Together(
                each.contract,
                each.kind in _FORWARD,
                each.kind in _RISK,
                own_kind,
                apart,
                each.argument,
                (each.origin, each.state, each.entered) if each.contract.model.clocks else None,
            )
            groups.setdefault(key, []).append(each)
        for key in [key for key in groups if not (key.looks_forward or key.own_kind or key.own_time)]:
            # A table with more in it has these values too, so a premium and a reserve need only one.
            fuller = [each for each in groups if each.own_time and each._replace(own_time=None) == key]
            fuller += [each for each in groups if lenient and each == key._replace(looks_forward=True)]
            if fuller:
                groups[fuller[0]] += groups.pop(key)
        for (contract, forward, risk, kind, apart, written, origin), group in groups.items():
            offsets = [times[apart][1]] if apart else []
            if kind == "force" and apart:
                argument = times[apart][0]
            elif risk:
                argument = self.evaluate(written)
            else:
                argument, part = self.ticks(written, group[0])
                offsets += [part] if np.any(part) else []
            needs = Needs(tuple(offsets), forward=forward, risk=risk, most_work=self.most_work)
            if contract.has_own_force:
                # It may grow too large to follow in a state that is not asked about. Otherwise states share a table.
                later = (each.state for each in group if np.any(argument if forward else times[each.time][0]))
                needs = needs._replace(supposed=frozenset(later))
            inputs = self.inputs
            if origin:
                since, entered = (self.ticks(each, group[0])[0] for each in origin[::2])
                inputs = with_origin(inputs, since, origin[1], entered)
            valuation = Valuation(contract, inputs, self._pricing_reserve, needs, argument, self._kept)
            values = choice.values(valuation, [Request(each, times[each.time][0], lenient) for each in group])
            self.known.update(zip(group, values, strict=True))

    def valuation(
        self, contract: Contract, needs: Needs, state: int = AT_ISSUE, entered: Integers = 0
    ) -> Valuation:
        """For those who read the cashflow tables themselves, from `state` at the time `needs.latest`."""
        if contract.pays_own_reserve and (start := curve_start(contract.clauses.interest)):
            is_later = self.inputs.number(start) > np.divide(needs.latest, YEAR) + SNAP
            refuse(is_later, self.size, Message("calculation.interest_from_issue"), start.span)
        inputs = (
            with_origin(self.inputs, needs.latest, state, entered) if contract.model.clocks else self.inputs
        )
        return Valuation(contract, inputs, self._pricing_reserve, needs, needs.latest, self._kept)

    def _pricing_reserve(self, reserve: Expression, inputs: Inputs, time: Floats, due: Truths) -> Floats:
        time, due, _ = np.broadcast_arrays(time, due, np.empty(inputs.size))
        values, rows = np.zeros(due.shape), np.nonzero(due)[-1]
        if len(rows):
            with among(rows, inputs.size):
                values[due] = type(self)(
                    inputs.take(rows).bound(TIME.name, time[due]), kept=self._kept
                ).evaluate(reserve)
        return values


def certain_leaves(node: Expression) -> Iterator[Measure | Sum]:
    """Those that are needed whichever way the conditions fall."""
    waiting = [node]
    while waiting:
        node = waiting.pop()
        if isinstance(node, Measure | Sum):
            yield node
        elif isinstance(node, Call):
            waiting += (
                node.arguments[:1] if node.function in ("if", "require", "and", "or") else node.arguments
            )
