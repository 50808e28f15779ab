"""The net outgo of each step on each path through it, from which the loss's variance and distribution follow."""

from functools import cached_property

import numpy as np

from productdsl.compiler.states import Move
from productdsl.engine import matrices
from productdsl.engine.arrays import Floats, Value
from productdsl.engine.matrices import Vector, add_to
from productdsl.engine.recursion import Discounted


class Outgo:
    """For a contract compiled whole. Everything is discounted to the start of its step."""

    def __init__(self, discounted: Discounted) -> None:
        self.discounted = discounted
        self.ledger = ledger = discounted.ledger
        contract = ledger.contract
        signs = np.array([contract.flows[term.flow].sign for term in contract.terms], float)
        self.in_state: dict[str, Vector] = {"start": {}, "inside": {}, "end": {}}
        self.on_move: dict[Move, Value] = {}
        for payment in ledger.payments:
            value = signs[payment.term] * payment.amount * discounted.factor(payment.amount, payment.time)
            for state in payment.states:
                add_to(self.in_state[payment.stage], state, value)
            for move in payment.moves:
                add_to(self.on_move, move, value)
        future = discounted.future()
        worth = signs[:, None, None] * future[:, :, 0]
        sides = [np.maximum(side * worth, 0).sum(axis=0).max(axis=0, initial=0) for side in (1, -1)]
        self.scale = np.maximum(*sides)
        self.cancelling = np.minimum(*sides)
        """How much outgo and income can cancel, against which a loss of 0 is told from rounding."""
        self.reserve = dict(zip(ledger.live, np.tensordot(signs, future, 1), strict=True))
        inside = np.tensordot(signs, discounted.inside(future), 1)
        self.reserve_inside = dict(zip(ledger.live, inside, strict=True))

    @cached_property
    def after_jump(self) -> list[Vector]:
        """The value of all that follows each of the step's jumps, by the state after it."""
        value = dict(self.in_state["end"])
        for state, reserve in self.reserve.items():
            add_to(value, state, self.discounted.step_discount * reserve[1:])
        values = []
        for jump in reversed(self.ledger.chain.jumps):
            values.append(value)
            value = matrices.apply(jump.matrix, value)
            for move, chance in jump.chances.items():
                add_to(value, move.source, chance * self.on_move.get(move, 0.0))
        return values[::-1]

    def variance(self) -> Floats:
        """By Hattendorff's theorem: each move adds its chance times the square of the sum at risk."""
        ledger, chain = self.ledger, self.ledger.chain
        risks: Vector = {}
        for move in chain.moves:
            at_risk = self._after(move, self.reserve_inside) - self.reserve_inside.get(move.source, 0.0)
            add_to(risks, move.source, chain.forces[move.transition] * at_risk**2 * ledger.steps.node_weight)
        added = {state: risk.sum(axis=0) for state, risk in matrices.apply(chain.inside, risks).items()}
        for jump, before, after in zip(chain.jumps, chain.before_jump, self.after_jump, strict=False):
            means: Vector = {}
            squares: Vector = {}
            for move, chance in jump.chances.items():
                at_risk = self._after(move, after) - after.get(move.source, 0.0)
                add_to(means, move.source, chance * at_risk)
                add_to(squares, move.source, chance * at_risk**2)
            spread = {state: np.maximum(squares[state] - means[state] ** 2, 0) for state in means}
            for state, risk in matrices.apply(before, spread).items():
                add_to(added, state, risk)
        values = np.zeros((1, len(ledger.live), len(ledger.steps) + 1, ledger.size))
        for index, state in enumerate(ledger.live):
            values[0, index, :-1] = added.get(state, 0.0)
        return self.discounted.backward(values, power=2)

    def _after(self, move: Move, values: Vector) -> Value:
        return self.on_move.get(move, 0.0) + values.get(move.target, 0.0)
