"""Settles amounts that depend on the reserve inside the backward step, and solves for the unknown in a few passes.

A surrender value is paid at a step's end or later, when the reserve is already known. So one backward pass is exact,
where the general path repeats it until nothing changes.

The same pass can carry bounds on the reserve's slope in the unknown: `max(reserve, 0)` has a slope between 0 and the
reserve's own. If the bounds at issue have one sign, the equation is monotone. It then has one solution, so secant steps
can go straight to it, with no scan for others.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from productdsl.compiler.algebra import linear_in
from productdsl.compiler.contract import Contract, doubtful_parts
from productdsl.compiler.nodes import OwnReserve, depends_on
from productdsl.compiler.reserve_amounts import AmountOf, ReserveAmount, SplitAtReserve, split_at_reserve
from productdsl.engine.batches.valuation import Valuation, by_length
from productdsl.engine.inputs import Attempt, Inputs
from productdsl.engine.numerics.arrays import (
    Floats,
    Integers,
    Numbers,
    Truths,
    Value,
    Whole,
    anywhere,
    gatherer,
    pick,
)
from productdsl.engine.numerics.groups import in_order
from productdsl.engine.numerics.policy_errors import among
from productdsl.engine.numerics.ticks import YEAR
from productdsl.engine.projection.payments import date_paid
from productdsl.engine.shortcuts.policy_plans import NoShortcut
from productdsl.engine.shortcuts.slopes import Slopes, slopes_of
from productdsl.engine.values.measure_reader import MeasureReader, Request, latest_of, taken, times_of
from productdsl.language.expressions import ZERO, Expression, Variable, walk

BUDGET = 2**22
"""Steps times policies in one pass."""
ROOM = 6
"""The passes loop over single steps, so their tables must be wider than suits the cache."""
MOST_PASSES = 30
TOLERANCE = 1e-13
"""Of the last secant step, relative to the solution."""


def _at(values: Floats, state: Integers, knot: Integers) -> Floats:
    """Of an array by live state, knot and column. Each column may have its own state and knot."""
    knot = np.minimum(knot, values.shape[1] - 1)
    if np.shape(state)[-1:] in ((), (1,)) and np.shape(knot)[-1:] in ((), (1,)):
        return values[state, knot].reshape(*np.shape(knot)[:-1], -1)
    return values[state, knot, np.arange(values.shape[2])]


class _Payment(NamedTuple):
    """The arrays go by step and model point."""

    amount: ReserveAmount
    reserve: OwnReserve
    may_fail: bool
    worth: Floats
    """Of a payment of 1, from each live state at the step's start."""
    state: Whole
    knot: Whole
    """Where the reserve is struck: its place among the live states, and its time."""
    figures: dict[Expression, Floats]
    plain: dict[Expression, Floats]
    """The part of that reserve which is free of the reserve, by scale."""


class Recursion:
    """What a batch of model points shares."""

    def __init__(self, contract: Contract, parts: SplitAtReserve, reader: MeasureReader) -> None:
        table, discounted = reader.table, reader.discounted
        self.contract, self.parts, self.reader, self.live = contract, parts, reader, table.live
        self.place_of = np.full(contract.model.size, -1)
        """Of each state among the live ones."""
        self.place_of[self.live] = range(len(self.live))
        self.onward = table.moves * discounted.step_discount
        self.in_doubt = np.zeros(table.size, bool) | table.plan.is_guess
        self.start = self.place_of[reader.start]
        """The state at issue, with the outcomes of any tests made then."""
        self.in_doubt |= self.start < 0
        self.payments = [
            self._payment(amount, each.stage, each.time)
            for amount in parts.amounts
            for each in table.payments
            if each.summand == amount.unit
        ]
        self.whole = OwnReserve(
            tuple((at, contract.flows[each.flow].sign) for at, each in enumerate(contract.summands))
        )
        self.plain = self._by_scale(self.whole)
        self.at_issue = {
            scale: each[self.start, :1, np.arange(table.size)].T for scale, each in self.plain.items()
        }
        self.due = np.transpose([each.worth.any(axis=(0, 2)) for each in self.payments]).tolist()
        """By step and payment."""

    def _payment(self, amount: ReserveAmount, stage: str, time: Floats) -> _Payment:
        table, steps = self.reader.table, self.reader.table.steps
        worth = self.reader.discounted.step_values(stage, amount.unit)[0, :, :-1]
        figures: dict[Expression, Floats] = {
            AmountOf(each.summand): each.amount for each in table.payments if each.stage == stage
        }
        if amount.year:
            figures[Variable("year")] = figures[amount.year]
        reserve = next(node for node in walk(amount.amount) if isinstance(node, OwnReserve))
        if steps.is_at_nodes(time) or any(
            figures[node].ndim > 2 for node in walk(amount.amount) if node in figures
        ):
            raise NoShortcut
        knot = following = np.arange(1, len(steps) + 1)[:, None]
        paid = steps.end
        if time is not steps.end_time:
            paid = date_paid(time, steps)
            knot = following + np.zeros(table.size, np.int64)
            step, point = np.nonzero(worth.any(axis=0) & (paid != steps.end))
            knot[step, point] = steps.position(np.broadcast_to(paid, knot.shape)[step, point], point)
        state = self.place_of[table.state_if_in_force(amount.state, paid) + 0 * following]
        self.in_doubt |= ((knot < following) | (state < 0)).any(axis=0)
        state, knot = (each[:, :1] if (each == each[:, :1]).all() else each for each in (state, knot))
        plain = {scale: _at(each, state, knot) for scale, each in self._by_scale(reserve).items()}
        return _Payment(
            amount, reserve, any(doubtful_parts(amount.amount)), worth, state, knot, figures, plain
        )

    def _by_scale(self, reserve: OwnReserve) -> dict[Expression, Floats]:
        """Its part that is free of the reserve, by live state, knot and model point."""
        values: dict[Expression, Floats] = {}
        for summand, sign in reserve.summands:
            for scale, index in self.parts.plain.get(summand, ()):
                values[scale] = values.get(scale, 0.0) + sign * self.reader.future[index]
        return values


class Pass:
    """The backward pass for some policies. It keeps the values of the summands that depend on the reserve."""

    def __init__(self, recursion: Recursion, inputs: Inputs, point: Whole) -> None:
        self._shared, self.inputs, self._point = recursion, inputs, point
        self._count = recursion.reader.table.steps_needed(point)
        self._values = self._zeros(self._count)
        self._own = gatherer(point)
        self._start = pick(recursion.start, point)

    def _zeros(self, count: int) -> dict[int, Floats]:
        shape = (len(self._shared.live), count + 1, self.inputs.size)
        return {each: np.zeros(shape) for each in self._shared.contract.reserve_summands}

    def _plain(
        self, by_scale: dict[Expression, Floats], unknown: str | None = None
    ) -> Callable[[int], Floats]:
        """Its total in each step, or else the slope of that in `unknown`."""
        for_all, own = np.zeros((len(self._shared.due), 1)), []
        for scale, values in by_scale.items():
            factor = self.inputs.number((linear_in(unknown, scale) or (scale, ZERO))[1] if unknown else scale)
            if factor.ndim:
                own.append((factor, values, np.count_nonzero(values, axis=1)))
            elif factor:
                for_all = for_all + factor * values

        def total(step: int) -> Floats:
            value = self._own(for_all[step])
            for factor, values, counts in own:
                if counts[step]:
                    value = value + factor * self._own(values[step])
            return value

        return total

    def _at_payment(self, payment: _Payment, step: int, values: Floats) -> Floats:
        if payment.state.shape[1] == payment.knot.shape[1] == 1:
            return values[payment.state[step, 0], min(payment.knot[step, 0], values.shape[1] - 1)]
        return _at(values, self._own(payment.state[step]), self._own(payment.knot[step]))

    def _steps(self, count: int, *tables: dict[int, Floats]) -> Iterator[tuple[int, int, list[Value]]]:
        """Carries each table back a step, and gives each payment then due with its worth from each state."""
        shared, states = self._shared, range(len(self._shared.live))
        carried = [*chain(*(each.values() for each in tables))]
        for step in reversed(range(count)):
            for source in states:
                onward = [self._own(shared.onward[source, target, step]) for target in states]
                for values in carried:
                    np.multiply(onward[0], values[0, step + 1], out=values[source, step])
                    for target in states[1:]:
                        values[source, step] += onward[target] * values[target, step + 1]
            for index, is_due in enumerate(shared.due[step]):
                if is_due:
                    yield (
                        step,
                        index,
                        [self._own(shared.payments[index].worth[state, step]) for state in states],
                    )

    def _moment(self, payment: _Payment, step: int, reserve: Numbers) -> Attempt:
        def figure(node: Expression, _: Truths = True) -> Value:
            return (
                np.asarray(reserve)
                if isinstance(node, OwnReserve)
                else self._own(payment.figures[node][step])
            )

        year = {"year": figure(Variable("year"))} if payment.amount.year else {}
        return Attempt(self.inputs, year, figure)

    def read(self, requests: list[Request]) -> list[Numbers]:
        shared, reader, found = self._shared, self._shared.reader, list[Numbers]()
        self._settle(self._count)
        knots = {
            key: reader.table.steps.position(time, self._point) for key, time in times_of(requests).items()
        }
        for request in requests:
            summand = request.measure.summand
            state = shared.place_of[reader.state_of(request, self._point)]
            place = state, knots[id(request.time)]
            plain = shared.parts.plain.get(summand, ())
            value = sum(
                self.inputs.number(scale) * reader.future[index, *place, self._point]
                for scale, index in plain
            )
            found.append((value if plain else _at(self._values[summand], *place)) * (state >= 0))
        return found

    def _signs(self, reserve: OwnReserve) -> list[tuple[int, int]]:
        return [(summand, sign) for summand, sign in reserve.summands if summand in self._values]

    def _settle(self, count: int) -> Floats:
        """Works the first `count` steps out again, and gives the reserve at issue."""
        shared = self._shared
        parts = [(each, self._plain(each.plain), self._signs(each.reserve)) for each in shared.payments]
        for step, index, worths in self._steps(count, self._values):
            payment, plain, signs = parts[index]
            reserve = plain(step)
            for summand, sign in signs:
                reserve = (np.add if sign > 0 else np.subtract)(
                    reserve, self._at_payment(payment, step, self._values[summand])
                )
            amount = self._moment(payment, step, reserve).attempt(payment.amount.amount)
            for values, worth in zip(self._values[payment.amount.summand], worths, strict=True):
                values[step] += (
                    np.where(worth != 0, worth * amount, 0.0) if payment.may_fail else worth * amount
                )
        own = (
            sign * _at(self._values[summand], self._start, 0) for summand, sign in self._signs(shared.whole)
        )
        return sum(own, self._plain(shared.at_issue)(0))

    def _slopes(self, unknown: str, count: int) -> Slopes:
        """Of the reserve at issue."""
        shared, bounds = self._shared, (self._zeros(count), self._zeros(count))

        def of_reserve(reserve: OwnReserve, plain: Floats, struck: Callable[[Floats], Floats]) -> Slopes:
            total = Slopes.exactly(plain)
            for summand, sign in self._signs(reserve):
                total = total.plus(Slopes(*(struck(each[summand]) for each in bounds)).times(sign))
            return total

        plains = [self._plain(each.plain, unknown) for each in shared.payments]
        for step, index, worths in self._steps(count, *bounds):
            payment = shared.payments[index]
            reserve = of_reserve(
                payment.reserve, plains[index](step), partial(self._at_payment, payment, step)
            )
            slopes = slopes_of(payment.amount.amount, unknown, reserve, self._moment(payment, step, 0.0))
            for each, slope in zip(bounds, slopes, strict=True):
                for values, worth in zip(each[payment.amount.summand], worths, strict=True):
                    values[step] += np.where(worth != 0, worth * slope, 0.0)
        plain = self._plain(shared.at_issue, unknown)(0)
        return of_reserve(shared.whole, plain, lambda values: _at(values, self._start, 0))

    def solve(self, unknown: str) -> Floats:
        """Where the reserve at issue is 0. NaN unless that is shown to be so at one value only."""
        shared, given = self._shared, self.inputs
        moved = [values for scale, values in shared.plain.items() if unknown in depends_on(scale)]
        # Once the last premium is paid, the reserve is the same whatever the premium was.
        count = max((np.flatnonzero(each.any(axis=(0, 2))).max(initial=0) for each in moved), default=0)
        if any(unknown in depends_on(each.amount.amount) for each in shared.payments):
            count = self._count
        count, value = min(count, self._count), np.zeros(given.size)
        self.inputs = given.bound(unknown, value)
        low, high = self._slopes(unknown, count)
        gap, slope = self._settle(self._count), (low + high) / 2
        is_open = is_monotone = np.broadcast_to(low * high > 1e-12 * slope**2, value.shape)
        for _ in range(MOST_PASSES):
            step = np.where(is_open, -gap / slope, 0.0)
            value = value + step
            is_open = np.abs(step) > TOLERANCE * np.abs(value)
            if not is_open.any():
                break
            self.inputs = given.bound(unknown, value)
            before, gap = gap, self._settle(count)
            slope = np.clip((gap - before) / step, low, high)
        return np.where(is_monotone & ~is_open, value, np.nan)


def _each_pass(valuation: Valuation, count: int, work: Callable[[Pass, Whole], Sequence[Numbers]]) -> Floats:
    """`work` gives `count` figures for some policies."""
    contract, inputs = valuation.contract, valuation.inputs
    parts, found = split_at_reserve(contract), np.full((count, inputs.size), np.nan)
    assert parts is not None

    def read(reader: MeasureReader, rows: Whole | None, point: Whole) -> None:
        recursion = Recursion(contract, parts, reader)
        sound = np.flatnonzero(~recursion.in_doubt[point])
        # One step is too little work to share among threads.
        for group in by_length(reader, point[sound], BUDGET // len(contract.reserve_summands)):
            some = sound[group[in_order(point[sound[group]])]]
            own = some if rows is None else rows[some]
            with among(some, len(point)):
                figures = work(Pass(recursion, inputs.take(own), point[some]), own)
            for each, figure in zip(found, figures, strict=True):
                each[own] = figure

    needs = valuation.needs._replace(at_birthdays=False, cuts_closed=False, room=ROOM)
    with suppress(NoShortcut):
        replace(valuation, contract=parts.without_reserve, needs=needs).each_batch(read)
    return found


def settled_values(valuation: Valuation, requests: list[Request]) -> Floats:
    """Of measures of the kind `future`."""
    needs = valuation.needs._replace(latest=latest_of(requests))
    if any(map(np.ndim, needs.offsets)):
        times = tuple(each for each in times_of(requests).values() if anywhere(each % YEAR))
        needs = needs._replace(offsets=times, recurring=False)
    return _each_pass(
        replace(valuation, needs=needs), len(requests), lambda each, rows: each.read(taken(requests, rows))
    )


def settled_solution(valuation: Valuation, unknown: str) -> Floats:
    """Of the equivalence principle."""
    return _each_pass(valuation, 1, lambda each, _: [each.solve(unknown)])[0]
