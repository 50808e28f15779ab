"""Thiele's recursion, which gives every present value and reserve; and the forward pass, which gives who is where.

For each state, value(start of step) = the step's own payments + discount × Σ probability × value(end of step). For a
life annuity of 1 in advance that is ä(x) = 1 + v·p(x)·ä(x+1), worked back from the last knot.
"""

import numpy as np

from productdsl.engine.assumptions.interest import Interest
from productdsl.engine.numerics import quadrature, state_matrices
from productdsl.engine.numerics.arrays import (
    Floats,
    Integers,
    Numbers,
    Value,
    Whole,
    accumulated,
    gatherer,
    pick,
)
from productdsl.engine.numerics.cores import cached
from productdsl.engine.numerics.groups import partition
from productdsl.engine.numerics.policy_errors import refuse
from productdsl.engine.numerics.ticks import YEAR
from productdsl.engine.projection.cashflow_table import CashflowTable
from productdsl.engine.timeline.time_steps import Steps
from productdsl.messages import Message

STEEPEST = 5.0
"""The force of interest times a step's length, beyond which its nodes would miss the discount's shape."""
STEEPEST_FOR_FEWER_NODES = 0.004
"""The same where nodes are spared, for each node squared."""
WIDE = 2048
"""With fewer policies, whole arrays are quicker than a loop over the steps."""
LONG, NARROW = 512, 32
"""With more steps and less work in each than these, a loop over the steps would cost far more than its arithmetic."""


class Discounted:
    """A cashflow table at a rate of interest. Arrays of values go by summand, live state, knot and policy."""

    def __init__(self, table: CashflowTable, interest: Interest, columns: Whole | None = None) -> None:
        """Policies with rates of their own may share the cashflow table's columns, and `columns` says which."""
        self.table, self.interest, self._columns = table, interest, columns
        self.shares_columns = columns is not None
        steps = table.steps
        self.count, self.size = len(steps), table.size
        if columns is not None:
            self.size, self._gathered = len(columns), gatherer(columns)
            self.count = table.steps_needed(columns)
        if steps.spacing and interest.is_flat:
            self.step_discount = np.exp(-interest.flat_force * (steps.spacing / YEAR)) + np.zeros((1, 1))
        else:
            within = self._own(steps.end <= table.plan.horizon)
            self.step_discount = interest.factor(
                self._own(steps.start_time), self._own(steps.end_time), within
            )
        if table.plan.nodes:
            steepest = STEEPEST_FOR_FEWER_NODES * steps.nodes**2 if table.plan.needs.fewer_nodes else STEEPEST
            steep = (np.abs(np.log(self.step_discount)) > steepest) & self._own(
                steps.end <= table.plan.horizon
            )
            cause = Message("calculation.interest_too_steep")
            refuse(steep, self.size, cause, table.contract.clauses.interest.span)

    def _own(self, values: Value) -> Value:
        return values if self._columns is None else self._gathered(values[..., : self.count, :])

    def factor(self, amount: Floats, time: Floats) -> Numbers:
        """Discounts a payment to the start of its step."""
        steps = self.table.steps
        if time is steps.end_time:
            return self.step_discount
        if _is_at_start(time, steps):
            return 1.0
        if self.interest.is_flat and steps.is_at_nodes(time):
            return self._to_nodes
        return self.interest.factor(self._own(steps.start_time), self._own(time), self._own(amount != 0))

    @cached
    def _to_nodes(self) -> Floats:
        return np.exp(-self.interest.flat_force * self._own(self.table.steps.node_offset))

    def step_values(self, stage: str | None = None, only: int | None = None) -> Floats:
        """The value of each step's own payments at its start: of all summands, or of `only` one."""
        table = self.table
        place = {state: index for index, state in enumerate(table.live)}
        values = np.zeros(
            (len(table.contract.summands) if only is None else 1, len(place), self.count + 1, self.size)
        )
        for payment, expected in zip(table.expected_payments, table.expected, strict=True):
            if stage in (None, payment.stage) and only in (None, payment.summand):
                factor = self.factor(payment.amount, payment.time)
                for state, amount in expected.items():
                    value = state_matrices.times(self._own(amount), factor)
                    values[payment.summand - (only or 0), place[state], :-1] += (
                        value.sum(axis=0) if payment.stage == "inside" else value
                    )
        return values

    def backward(self, values: Floats, power: int = 1, yearly: bool = False) -> Floats:
        """Adds to each step's value that of the later ones, or only of those in the same year. Works in place."""
        discount = self.step_discount**power if power > 1 else self.step_discount
        if yearly:
            discount = discount * self._own(self.table.steps.end % YEAR != 0)
        onward = self._own(self.table.moves) * discount
        if self.count > LONG and len(onward) ** 3 * self.size <= NARROW and np.all(discount <= 1):
            _by_doubling(
                values[:, :, :-1], np.broadcast_to(onward, (*onward.shape[:2], self.count, self.size))
            )
        elif len(onward) == 1:
            factors, line, later = onward[0, 0], values[:, 0], np.empty_like(values[:, 0, 0])
            for step in range(self.count - 2, -1, -1):
                line[:, step] += np.multiply(factors[step], line[:, step + 1], out=later)
        elif len(onward):
            for step in range(self.count - 2, -1, -1):
                values[:, :, step] += np.einsum("ijc,tjc->tic", onward[:, :, step], values[:, :, step + 1])
        return values

    def future(self) -> Floats:
        return self.backward(self.step_values())

    @property
    def goes_by_rows(self) -> bool:
        table = self.table
        return self.shares_columns and len(table.live) == 1 and self.size >= WIDE and not table.plan.nodes

    def future_at(self, knots: list[Whole]) -> Floats:
        """Only at each policy's own `knots`. Each step's figures are fetched as they are used, to stay in the cache."""
        table, shape, columns = self.table, (self.count, self.size), self._columns
        assert columns is not None
        values = np.zeros((len(table.contract.summands), 1, len(knots), self.size))
        line, discount = np.zeros((len(values), self.size)), np.broadcast_to(self.step_discount, shape)
        asking = [
            [*partition(np.minimum(each, self.count), self.count + 1)]
            if np.size(each) > 1
            else [slice(None if step == each else 0) for step in range(self.count)]
            for each in knots
        ]
        used = np.flatnonzero(np.bincount(columns))
        payments = [
            (
                each.summand,
                amount,
                None
                if _is_at_start(each.time, table.steps)
                else np.broadcast_to(self.factor(each.amount, each.time), shape),
                np.count_nonzero(pick(amount, used), axis=-1),
            )
            for each, expected in zip(table.expected_payments, table.expected, strict=True)
            for amount in expected.values()
        ]
        for step in reversed(range(self.count)):
            line *= self._gathered(table.moves[0, 0, step]) * discount[step]
            for summand, amount, factor, is_due in payments:
                if is_due[step]:
                    value = self._gathered(amount[step])
                    line[summand] += value if factor is None else value * factor[step]
            for place, rows in enumerate(asking):
                values[:, 0, place][:, rows[step]] = line[:, rows[step]]
        return values

    def at_issue(self) -> Floats:
        """With one live state, each summand's value at issue is its plain sum, which is quicker than the recursion."""
        table = self.table
        weights = accumulated(np.multiply, 1.0, (table.moves[0, 0] * self.step_discount)[:-1])
        values = np.zeros((len(table.contract.summands), self.size))
        for payment in table.expected_payments:
            for probability in payment.probability.values():
                amount = state_matrices.times(payment.amount, self.factor(payment.amount, payment.time))
                if payment.stage == "inside":
                    amount, probability = (amount * probability).sum(axis=0), 1.0
                reached = state_matrices.times(weights, probability)
                shared = amount.shape[1] == 1
                values[payment.summand] += (
                    amount[:, 0] @ reached if shared else np.einsum("kc,kc->c", amount, reached)
                )
        return values

    def inside(self, future: Floats) -> Floats:
        """The values at the nodes, discounted to each step's start: by summand, live state, node, step and policy."""
        table, steps = self.table, self.table.steps
        shape = (quadrature.NODES, *table.shape)
        left = (future - self.step_values("start"))[:, :, None, :-1] + np.zeros(shape)
        weights = quadrature.rule().weights[:, None, None]
        for payment, expected in zip(table.expected_payments, table.expected, strict=True):
            if payment.stage == "inside":
                factor = self.factor(payment.amount, payment.time)
                for state, amount in expected.items():
                    left[payment.summand, table.live.index(state)] -= quadrature.partial(
                        amount * factor / weights
                    )
        probabilities = state_matrices.dense(table.transitions.inside, table.live, shape)
        if len(probabilities) <= 1:
            return left / probabilities[None, :, 0] if len(probabilities) else left
        solved = np.linalg.solve(
            np.moveaxis(probabilities, (0, 1), (3, 4)), np.moveaxis(left, (1, 0), (3, 4))
        )
        return np.moveaxis(solved, (3, 4), (1, 0)) * steps.has_length

    def discount(self) -> Floats:
        """From each knot to issue."""
        factors = np.broadcast_to(self.step_discount, self.table.shape)
        return np.concatenate([np.ones((1, self.size)), np.cumprod(factors, axis=0)])


def _is_at_start(time: Floats, steps: Steps) -> bool:
    return time is steps.start_time or (time.shape[1:] == (1,) and np.array_equal(time, steps.start_time))


def _by_doubling(values: Floats, onward: Floats) -> None:
    """The backward recursion, with each pass over all steps at once taking in twice as many later ones."""
    reach, onward = 1, onward[:, :, :-1]
    while reach < values.shape[2]:
        values[:, :, :-reach] += np.einsum("ijkc,tjkc->tikc", onward, values[:, :, reach:])
        onward = np.einsum("ijkc,jlkc->ilkc", onward[:, :, :-reach], onward[:, :, reach:])
        reach *= 2


def forward(table: CashflowTable, state: Integers, origin: Integers = 0) -> Floats:
    """The probability of each state at each knot, for policies that are in `state` at the knot `origin`."""
    states = sorted(table.contract.model.all)
    moves = state_matrices.dense(table.transitions.total, states, table.shape)
    probabilities = np.zeros((len(states), len(table.steps) + 1, table.size))
    probabilities[state, origin, np.arange(table.size)] = 1.0
    for step in range(len(table.steps)):
        probabilities[:, step + 1] += np.einsum("ic,ijc->jc", probabilities[:, step], moves[:, :, step])
    return probabilities
