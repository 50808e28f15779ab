"""Adds a ledger up: backwards for the values of what is to come, forwards for who is where."""

from itertools import pairwise

import numpy as np

from productdsl.engine import matrices, quadrature
from productdsl.engine.arrays import Floats, Value, pick
from productdsl.engine.clock import YEAR
from productdsl.engine.faults import refuse
from productdsl.engine.interest import Interest
from productdsl.engine.ledger import Ledger
from productdsl.messages import Message

STEEPEST = 5.0
"""The force of interest times a step's length, beyond which its nodes would miss the discount's shape."""
LONG, NARROW = 512, 32
"""With more steps and less work in each than these, a loop over the steps would cost far more than its arithmetic."""


class Discounted:
    """A ledger at a rate of interest. Arrays of values go by term, live state, knot and policy."""

    def __init__(self, ledger: Ledger, interest: Interest, columns: Value = None) -> None:
        """Policies with rates of their own may share the ledger's columns, and `columns` says which."""
        self.ledger, self.interest, self._columns = ledger, interest, columns
        self.shares_columns = columns is not None
        steps = ledger.steps
        self.count, self.size = len(steps), ledger.size
        if columns is not None:
            self.size = len(columns)
            self.count = min(
                len(steps), int(np.max(steps.position(pick(ledger.plan.horizon, columns), columns))) + 1
            )
        if steps.spacing and interest.is_flat:
            self.step_discount = np.exp(-interest.flat_force * (steps.spacing / YEAR)) + np.zeros((1, 1))
        else:
            within = self._own(steps.end <= ledger.plan.horizon)
            self.step_discount = interest.factor(
                self._own(steps.start_time), self._own(steps.end_time), within
            )
        if ledger.plan.nodes:
            steep = (np.abs(np.log(self.step_discount)) > STEEPEST) & self._own(
                steps.end <= ledger.plan.horizon
            )
            refuse(
                steep,
                self.size,
                (Message("calculation.interest_too_steep")),
                ledger.contract.clauses.interest.span,
            )

    def _own(self, values: Value) -> Value:
        return values if self._columns is None else pick(values[..., : self.count, :], self._columns)

    def factor(self, amount: Value, time: Value) -> Value:
        """Discounts a payment to the start of its step."""
        steps = self.ledger.steps
        if time is steps.start_time or time is steps.end_time:
            return 1.0 if time is steps.start_time else self.step_discount
        return self.interest.factor(self._own(steps.start_time), self._own(time), self._own(amount != 0))

    def rewards(self, stage: str | None = None) -> Floats:
        """The value of each step's own payments at its start."""
        ledger = self.ledger
        place = {state: index for index, state in enumerate(ledger.live)}
        values = np.zeros((len(ledger.contract.terms), len(place), self.count + 1, self.size))
        for entry, expected in zip(ledger.entries, ledger.expected, strict=True):
            if stage in (None, entry.stage):
                factor = self.factor(entry.amount, entry.time)
                for state, amount in expected.items():
                    value = matrices.times(self._own(amount), factor)
                    values[entry.term, place[state], :-1] += value.sum(axis=0) if value.ndim == 3 else value
        return values

    def backward(self, values: Floats, power: int = 1, yearly: bool = False) -> Floats:
        """Adds to each step's value that of the later ones, or only of those in the same year. Works in place."""
        discount = self.step_discount**power if power > 1 else self.step_discount
        if yearly:
            discount = discount * self._own(self.ledger.steps.end % YEAR != 0)
        onward = self._own(self.ledger.moves) * discount
        if self.count > LONG and len(onward) ** 3 * self.size <= NARROW and np.all(discount <= 1):
            _by_doubling(
                values[:, :, :-1], np.broadcast_to(onward, (*onward.shape[:2], self.count, self.size))
            )
        elif len(onward) == 1:
            factors, line = onward[0, 0], values[:, 0]
            for step in range(self.count - 2, -1, -1):
                line[:, step] += factors[step] * line[:, step + 1]
        elif len(onward):
            for step in range(self.count - 2, -1, -1):
                values[:, :, step] += np.einsum("ijc,tjc->tic", onward[:, :, step], values[:, :, step + 1])
        return values

    def future(self) -> Floats:
        return self.backward(self.rewards())

    def at_issue(self) -> Floats:
        """With one live state, each term's value at issue is its plain sum, which is quicker than the recursion."""
        ledger = self.ledger
        weights = np.empty(ledger.shape)
        weights[0] = 1.0
        np.multiply(
            ledger.moves[0, 0, :-1], np.broadcast_to(self.step_discount, ledger.shape)[:-1], out=weights[1:]
        )
        if self.size < 256:
            np.multiply.accumulate(weights, out=weights)
        else:
            # NumPy accumulates one column at a time, which is slow across wide rows.
            for before, row in pairwise(weights):
                row *= before
        values = np.zeros((len(ledger.contract.terms), self.size))
        for entry in ledger.entries:
            for chance in entry.chance.values():
                amount = matrices.times(entry.amount, self.factor(entry.amount, entry.time))
                if amount.ndim == 3 or np.ndim(chance) == 3:
                    amount, chance = (amount * chance).sum(axis=0), 1.0
                reached = matrices.times(weights, chance)
                shared = amount.shape[1] == 1
                values[entry.term] += (
                    amount[:, 0] @ reached if shared else np.einsum("kc,kc->c", amount, reached)
                )
        return values

    def inside(self, future: Floats) -> Floats:
        """The values at the nodes, discounted to each step's start: by term, live state, node, step and policy."""
        ledger, steps = self.ledger, self.ledger.steps
        shape = (quadrature.NODES, *ledger.shape)
        left = (future - self.rewards("start"))[:, :, None, :-1] + np.zeros(shape)
        weights = quadrature.rule().weights[:, None, None]
        for entry, expected in zip(ledger.entries, ledger.expected, strict=True):
            if entry.stage == "inside":
                factor = self.factor(entry.amount, entry.time)
                for state, amount in expected.items():
                    left[entry.term, ledger.live.index(state)] -= quadrature.partial(
                        amount * factor / weights
                    )
        chances = matrices.dense(ledger.chain.inside, ledger.live, shape)
        if len(chances) <= 1:
            return left / chances[None, :, 0] if len(chances) else left
        solved = np.linalg.solve(np.moveaxis(chances, (0, 1), (3, 4)), np.moveaxis(left, (1, 0), (3, 4)))
        return np.moveaxis(solved, (3, 4), (1, 0)) * steps.has_length

    def discount(self) -> Floats:
        """From each knot to issue."""
        factors = np.broadcast_to(self.step_discount, self.ledger.shape)
        return np.concatenate([np.ones((1, self.size)), np.cumprod(factors, axis=0)])


def _by_doubling(values: Floats, onward: Floats) -> None:
    """The backward recursion, with each pass over all steps at once taking in twice as many later ones."""
    reach, onward = 1, onward[:, :, :-1]
    while reach < values.shape[2]:
        values[:, :, :-reach] += np.einsum("ijkc,tjkc->tikc", onward, values[:, :, reach:])
        onward = np.einsum("ijkc,jlkc->ilkc", onward[:, :, :-reach], onward[:, :, reach:])
        reach *= 2


def forward(ledger: Ledger, state: Value, origin: Value = 0) -> Floats:
    """The chance of each state at each knot, for policies that are in `state` at the knot `origin`."""
    states = sorted(ledger.contract.model.all)
    moves = matrices.dense(ledger.chain.total, states, ledger.shape)
    chances = np.zeros((len(states), len(ledger.steps) + 1, ledger.size))
    chances[state, origin, np.arange(ledger.size)] = 1.0
    for step in range(len(ledger.steps)):
        chances[:, step + 1] += np.einsum("ic,ijc->jc", chances[:, step], moves[:, :, step])
    return chances
