"""Reads each kind of measure off a ledger."""

from functools import cached_property
from typing import NamedTuple, assert_never

import numpy as np

from productdsl.compiler.nodes import Measure
from productdsl.compiler.states import AT_ISSUE
from productdsl.diagnostics import error
from productdsl.engine.arrays import Floats, Gathered, Value, item, pick
from productdsl.engine.clock import YEAR, round_up
from productdsl.engine.distribution import Distribution, distribution
from productdsl.engine.faults import Fault, refuse
from productdsl.engine.outgo import Outgo
from productdsl.engine.recursion import Discounted, forward
from productdsl.language.expressions import unhandled
from productdsl.messages import Message

LEAST_SURVIVAL = 1e-10
"""Below this v^t·tp, dividing by it leaves fewer than six digits of a retrospective reserve."""

Places = dict[tuple[int, int, bool, bool], tuple[Value, ...]]


class Request(NamedTuple):
    measure: Measure
    time: Value
    """In ticks, for each policy or for all."""


class Readings:
    def __init__(self, discounted: Discounted, argument: Value = 0) -> None:
        """`argument` is that of the measures, by the ledger's columns."""
        self.discounted, self.ledger, self.argument = discounted, discounted.ledger, argument

    @cached_property
    def future(self) -> Floats:
        return self.discounted.future()

    @cached_property
    def year(self) -> Floats:
        return self.discounted.backward(self.discounted.rewards(), yearly=True)

    @cached_property
    def variance(self) -> Floats:

        return Outgo(self.discounted).variance()

    @cached_property
    def start(self) -> Value:
        return self.ledger.state_at(AT_ISSUE, 0, np.arange(self.ledger.size), self.ledger.size, None)

    @cached_property
    def chances(self) -> Floats:
        return forward(self.ledger, self.start)

    def read(self, requests: list[Request], shape: Value, column: Value) -> list[Value]:
        """Each policy has its `shape` among the ledger's columns, and its `column` among the discounted ones."""
        if self._only_at_issue(requests):
            return [Gathered(self._at_issue[each.measure.term], column) for each in requests]
        places: Places = {}
        return [self._read(request, shape, column, places) for request in requests]

    def _only_at_issue(self, requests: list[Request]) -> bool:
        if self.ledger.live != [AT_ISSUE] or self.discounted.shares_columns:
            return False
        return all(
            each.kind == "future" and each.state == AT_ISSUE and np.ndim(time) == 0 and time == 0
            for each, time in requests
        )

    @cached_property
    def _at_issue(self) -> Floats:
        return self.discounted.at_issue()

    def _read(self, request: Request, shape: Value, column: Value, places: Places) -> Value:
        measure, ledger = request.measure, self.ledger
        match measure.kind:
            case "future" | "year" | "variance":
                state, flat = self._place(request, shape, column, places)
                return self._at(getattr(self, measure.kind)[measure.term], state, flat)
            case "past":
                return self._past(request, shape, *self._place(request, shape, shape, places))
            case "horizon" | "end":
                ticks = ledger.plan.term if measure.kind == "horizon" else ledger.plan.uncut_term
                return pick(round_up(ticks) // YEAR, shape) * 1.0
            case "chance" | "force":
                return self._status(request, shape)
            case "exceeding":
                return self._loss(measure, shape).exceeding(self.argument)[shape]
            case "quantile":
                return self._loss(measure, shape).quantile(self.argument)[shape]
            case "discount":
                raise unhandled(measure)
        assert_never(measure.kind)

    def _loss(self, measure: Measure, shape: Value) -> Distribution:

        try:
            return distribution(Outgo(self.discounted), self.start, measure.span)
        except Fault as fault:
            raise fault.through(shape) from None

    def _place(self, request: Request, shape: Value, column: Value, places: Places) -> tuple[Value, ...]:
        """Each policy's state, and its place in a flattened array of knots and columns."""
        measure, time = request
        key = id(time), measure.state, measure.knows_flags, measure.supposed
        if key not in places:
            ledger, size, state = self.ledger, len(column), measure.state
            if not measure.supposed:
                ledger.check_possible(state, time, shape, size, measure.span)
            if not measure.knows_flags:
                state = ledger.state_at(state, time, shape, size, measure.span)
            flat = column
            if np.ndim(time) or time:
                flat = ledger.steps.position(time, shape)
                if self.discounted.count < len(ledger.steps):
                    flat = np.minimum(flat, self.discounted.count)
                flat *= self.discounted.size
                flat = np.add(flat, column, out=flat if np.shape(flat) == column.shape else None)
            places[key] = state, flat
        return places[key]

    def _at(self, values: Floats, state: Value, flat: Value) -> Value:
        live = self.ledger.live
        if np.ndim(state) == 0:
            return Gathered(values[live.index(state)], flat) if state in live else np.zeros(len(flat))
        return sum(
            (values[index].take(flat) * (state == each) for index, each in enumerate(live)),
            np.zeros(len(flat)),
        )

    @cached_property
    def _history(self) -> tuple[Floats, Floats]:
        """Each state's chance at each knot, and each term's payments in each step, both discounted to issue."""
        weights = self.chances * self.discounted.discount()
        return weights, (weights[self.ledger.live] * self.discounted.rewards()).sum(axis=1)

    def _past(self, request: Request, shape: Value, state: Value, flat: Value) -> Value:
        """What was paid so far, and what is held for those now in other states, shared among those in this one."""
        term, live = request.measure.term, self.ledger.live
        weights, paid = self._history[0], self._history[1][term]
        cost = np.concatenate([np.zeros_like(paid[:1]), np.cumsum(paid[:-1], axis=0)]).take(flat)
        for index, other in enumerate(live):
            cost = cost + (weights[other] * self.future[term, index]).take(flat) * (state != other)
        share = weights.reshape(len(weights), -1)[state, flat]
        refuse(
            ~(share > LEAST_SURVIVAL),
            len(shape),
            lambda row: Message("calculation.retrospective_rounding", time=item(request.time, row) / YEAR),
            request.measure.span,
            Message("calculation.use_prospective"),
        )
        return cost / share

    def _status(self, request: Request, shape: Value) -> Value:
        measure, ledger = request.measure, self.ledger
        columns = np.arange(ledger.size)
        if measure.kind == "force" or (measure.state == AT_ISSUE and not np.any(self.argument)):
            chances = self.chances
        else:
            origin = pick(self.argument, shape)
            ledger.check_possible(measure.state, origin, shape, len(shape), measure.span)
            state = np.zeros(ledger.size, np.int64)
            state[shape] = ledger.state_at(measure.state, origin, shape, len(shape), measure.span)
            chances = forward(ledger, state, ledger.steps.position(self.argument, columns))
        now = chances[:, ledger.steps.position(request.time, shape), shape]
        holding = now[sorted(measure.status)].sum(axis=0)
        if measure.kind == "chance":
            return holding
        refuse(holding == 0, len(shape), Message("calculation.status_cannot_hold"), measure.span)
        failing = np.zeros(len(shape))
        for source, target, transition in ledger.contract.model.moves:
            if source in measure.status and target not in measure.status:
                force = self._force(transition, measure)[shape]
                failing += np.where(now[source] > 0, now[source] * force, 0.0)
        refuse(~np.isfinite(failing), len(shape), Message("calculation.infinite_force"), measure.span)
        return failing / holding

    def _force(self, transition: int, measure: Measure) -> Value:
        """Just after the time asked for, which each column has as its argument."""
        ledger, time = self.ledger, self.argument
        each, rivals = ledger.plan.lives.decrements[transition], ledger.plan.lives.decrements
        if each.method == "jump":
            raise error(
                Message("calculation.jump_has_no_force", transition=each.statement.name.name), measure.span
            )
        if each.method == "exact":
            return each.mortality.force(each.age, time / YEAR) + np.zeros(ledger.size)
        elapsed = (time + each.offset) % YEAR
        rate = each.rate_at(time) + np.zeros(ledger.size)
        total = sum(rivals[other].rate_at(time) for other in each.together if rivals[other].method != "jump")
        if each.method == "constant_force":
            return np.where(rate == 0, 0.0, -np.log1p(-total) * rate / total)
        return rate / (1 - elapsed / YEAR * total)
