"""Reads each kind of measure off a cashflow table."""

from functools import reduce
from typing import Any, NamedTuple, assert_never

import numpy as np

from productdsl.compiler.contract import Measure
from productdsl.compiler.states import AT_ISSUE
from productdsl.diagnostics import error
from productdsl.engine.numerics.arrays import Floats, Gathered, Integers, Value, Whole, fetched, item, pick
from productdsl.engine.numerics.cores import cached
from productdsl.engine.numerics.policy_errors import Fault, refuse
from productdsl.engine.numerics.ticks import YEAR, round_up
from productdsl.engine.timeline.plan import Plan
from productdsl.engine.values.loss_distribution import Distribution, Outgo, distribution
from productdsl.engine.values.thiele_reserves import Discounted, forward
from productdsl.language.expressions import unhandled
from productdsl.messages import Message

LEAST_SURVIVAL = 1e-10
"""Below this v^t·tp, dividing by it leaves fewer than six digits of a retrospective reserve."""

Places = dict[object, Any]
"""What one reading has found so far of each time and state."""


class Request(NamedTuple):
    measure: Measure
    time: Integers
    """In ticks, for each policy or for all."""
    lenient: bool = False
    """Whether a value for a life that has ended is NaN, and no fault."""


def times_of(requests: list[Request]) -> dict[int, Integers]:
    """Each array of times once, by its `id`."""
    return {id(each.time): each.time for each in requests}


def latest_of(requests: list[Request]) -> Integers:
    return reduce(np.maximum, times_of(requests).values())


def taken(requests: list[Request], rows: Whole | None) -> list[Request]:
    """For some of the policies. Requests that shared their times still do."""
    if rows is None:
        return requests
    times = {key: pick(time, rows) for key, time in times_of(requests).items()}
    return [each._replace(time=times[id(each.time)]) for each in requests]


def years_of(plan: Plan, measure: Measure, point: Whole) -> Value:
    """A `horizon` or an `end`."""
    ticks = plan.duration if measure.kind == "horizon" else plan.uncut_duration
    return pick(round_up(ticks) // YEAR, point) * 1.0


class MeasureReader:
    def __init__(self, discounted: Discounted, argument: Value | int = 0) -> None:
        """`argument` is that of the measures, by the cashflow table's columns."""
        self.discounted, self.table, self.argument = discounted, discounted.table, argument

    @cached
    def future(self) -> Floats:
        return self.discounted.future()

    @cached
    def year(self) -> Floats:
        return self.discounted.backward(self.discounted.step_values(), yearly=True)

    @cached
    def variance(self) -> Floats:

        return Outgo(self.discounted).variance()

    @cached
    def start(self) -> Integers:
        return self.table.plan.state_at(AT_ISSUE, 0, np.arange(self.table.size), self.table.size, None)

    @cached
    def probabilities(self) -> Floats:
        return forward(self.table, self.start)

    def read(self, requests: list[Request], point: Whole, column: Whole) -> list[Value | Gathered]:
        """Each policy has its `point` among the table's columns, and its `column` among the discounted ones."""
        if self._only_at_issue(requests):
            return [Gathered(self._at_issue[each.measure.summand], column) for each in requests]
        places: Places = {}
        if self.discounted.goes_by_rows and all(each.measure.kind == "future" for each in requests):
            times = times_of(requests)
            self.future = self.discounted.future_at(
                [self.table.steps.position(each, point) for each in times.values()]
            )
            places = {key: column + place * len(column) for place, key in enumerate(times)}
        return [self._read(request, point, column, places) for request in requests]

    def _only_at_issue(self, requests: list[Request]) -> bool:
        if self.table.live != [AT_ISSUE] or self.discounted.shares_columns:
            return False
        return all(
            each.kind == "future" and each.state == AT_ISSUE and np.ndim(time) == 0 and time == 0
            for each, time, _ in requests
        )

    @cached
    def _at_issue(self) -> Floats:
        return self.discounted.at_issue()

    def _read(self, request: Request, point: Whole, column: Whole, places: Places) -> Value | Gathered:
        measure, table = request.measure, self.table
        match measure.kind:
            case "future" | "year" | "variance":
                state, flat = self._place(request, point, column, places)
                value = self._at(getattr(self, measure.kind)[measure.summand], state, flat)
                if request.lenient and not measure.supposed:
                    for _, gone in table.plan.ended_lives(measure.state, request.time, point):
                        value = np.where(gone, np.nan, fetched(value))
                return value
            case "past":
                return self._past(request, point, *self._place(request, point, point, places))
            case "horizon" | "end":
                return years_of(table.plan, measure, point)
            case "probability" | "force":
                return self._status(request, point, places)
            case "exceeding":
                return self._loss(measure, point).exceeding(self.argument)[point]
            case "quantile":
                return self._loss(measure, point).quantile(self.argument)[point]
            case "discount":
                raise unhandled(measure)
        assert_never(measure.kind)

    def _loss(self, measure: Measure, point: Whole) -> Distribution:

        try:
            return distribution(Outgo(self.discounted), self.start, measure.span)
        except Fault as fault:
            raise fault.through(point) from None

    def _place(self, request: Request, point: Whole, column: Whole, places: Places) -> tuple[Integers, Whole]:
        """Each policy's state, and its place in a flattened array of knots and columns."""
        measure, time, _ = request
        key = id(time), measure.state, measure.knows_flags, measure.supposed, measure.kind == "past"
        if key not in places:
            places[key] = self.state_of(request, point)
        return places[key], self._flat(time, point, column, places)

    def state_of(self, request: Request, point: Whole) -> Integers:
        """With the outcomes of the status tests so far. It refuses a state that nobody can be in."""
        (measure, time, lenient), plan = request, self.table.plan
        if not (measure.supposed or (lenient and measure.kind != "past")):
            plan.check_possible(measure.state, time, point, len(point), measure.span)
        return (
            measure.state
            if measure.knows_flags
            else plan.state_at(measure.state, time, point, len(point), measure.span)
        )

    def _flat(self, time: Integers, point: Integers, column: Whole, places: Places) -> Whole:
        if id(time) not in places:
            flat = column
            if np.ndim(time) or time:
                flat = self.table.steps.position(time, point)
                if self.discounted.count < len(self.table.steps):
                    flat = np.minimum(flat, self.discounted.count)
                flat *= self.discounted.size
                flat = np.add(flat, column, out=flat if np.shape(flat) == column.shape else None)
            places[id(time)] = flat
        return places[id(time)]

    def _at(self, values: Floats, state: Integers, flat: Whole) -> Value | Gathered:
        live = self.table.live
        if not isinstance(state, np.ndarray):
            return Gathered(values[live.index(state)], flat) if state in live else np.zeros(len(flat))
        return sum(
            (values[index].take(flat) * (state == each) for index, each in enumerate(live)),
            np.zeros(len(flat)),
        )

    @cached
    def _history(self) -> tuple[Floats, Floats]:
        """Each state's probability at each knot, and each summand's payments in each step, both discounted to issue."""
        weights = self.probabilities * self.discounted.discount()
        return weights, (weights[self.table.live] * self.discounted.step_values()).sum(axis=1)

    def _past(self, request: Request, point: Whole, state: Integers, flat: Integers) -> Floats:
        """What was paid so far, and what is held for those now in other states, shared among those in this one."""
        summand, live = request.measure.summand, self.table.live
        cause = Message("calculation.no_retrospective_with_cohorts")
        refuse(bool(self.table.contract.model.clocks), len(point), cause, request.measure.span)
        weights, paid = self._history[0], self._history[1][summand]
        cost = np.concatenate([np.zeros_like(paid[:1]), np.cumsum(paid[:-1], axis=0)]).take(flat)
        for index, other in enumerate(live):
            cost = cost + (weights[other] * self.future[summand, index]).take(flat) * (state != other)
        share = weights.reshape(len(weights), -1)[state, flat]
        refuse(
            ~(share > LEAST_SURVIVAL),
            len(point),
            lambda row: Message("calculation.retrospective_rounding", time=item(request.time, row) / YEAR),
            request.measure.span,
            Message("calculation.use_prospective"),
        )
        return cost / share

    def _status(self, request: Request, point: Whole, places: Places) -> Floats:
        measure, table = request.measure, self.table
        columns = np.arange(table.size)
        if measure.kind == "force" or (measure.state == AT_ISSUE and not np.any(self.argument)):
            probabilities = self.probabilities
        else:
            origin = pick(self.argument, point)
            table.plan.check_possible(measure.state, origin, point, len(point), measure.span)
            state = np.zeros(table.size, np.int64)
            state[point] = table.plan.state_at(measure.state, origin, point, len(point), measure.span)
            probabilities = forward(table, state, table.steps.position(self.argument, columns))
        flat = self._flat(request.time, point, point, places)
        holding = probabilities[sorted(measure.status)].sum(axis=0).take(flat)
        if measure.kind == "probability":
            return holding
        now = probabilities.reshape(len(probabilities), -1).take(flat, axis=1)
        refuse(holding == 0, len(point), Message("calculation.status_cannot_hold"), measure.span)
        failing = np.zeros(len(point))
        for source, target, transition in table.contract.model.moves:
            if source in measure.status and target not in measure.status:
                force = self._force(transition, measure)[point]
                failing += np.where(now[source] > 0, now[source] * force, 0.0)
        refuse(~np.isfinite(failing), len(point), Message("calculation.infinite_force"), measure.span)
        return failing / holding

    def _force(self, transition: int, measure: Measure) -> Floats:
        """Just after the time asked for, which each column has as its argument."""
        table, time = self.table, self.argument
        each, rivals = table.plan.lives.decrements[transition], table.plan.lives.decrements
        if each.method == "jump":
            cause = Message("calculation.jump_has_no_force", transition=each.statement.name.name)
            raise error(cause, measure.span)
        if each.method == "exact":
            return np.where(
                each.acts_after(time), each.mortality.force(each.age, time / YEAR), np.zeros(table.size)
            )
        elapsed = (time + each.offset) % YEAR
        rate = np.where(each.acts_after(time), each.rate_at(time), np.zeros(table.size))
        together = (rivals[other] for other in each.together if rivals[other].method != "jump")
        total = sum(np.where(other.acts_after(time), other.rate_at(time), 0.0) for other in together)
        if each.method == "constant_force":
            return np.where(rate == 0, 0.0, -np.log1p(-total) * rate / total)
        return rate / (1 - elapsed / YEAR * total)
