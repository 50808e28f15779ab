"""A contract's sums, written out for a batch of policies: every amount and probability, but no discount yet."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from productdsl.compiler.contract import Contract
from productdsl.engine.numerics import state_matrices
from productdsl.engine.numerics.arrays import Floats, Integers, Whole, pick
from productdsl.engine.numerics.cores import cached
from productdsl.engine.projection.payments import ExpectedPayment, Payment
from productdsl.engine.projection.transition_probabilities import TransitionProbabilities
from productdsl.engine.timeline.plan import Plan
from productdsl.engine.timeline.time_steps import Steps


@dataclass(frozen=True, eq=False)
class CashflowTable:
    plan: Plan
    transitions: TransitionProbabilities
    payments: Sequence[Payment]
    expected_payments: Sequence[ExpectedPayment]

    @property
    def contract(self) -> Contract:
        return self.plan.contract

    @property
    def size(self) -> int:
        return self.plan.size

    @property
    def steps(self) -> Steps:
        return self.transitions.steps

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.steps), self.size

    @cached
    def live(self) -> list[int]:
        """The states that have a value. Woolhouse's formula may give one to any state that a life can leave."""
        return sorted(
            self.contract.model.before(
                self.contract.live.union(*(payment.probability for payment in self.expected_payments))
            )
        )

    @cached
    def moves(self) -> Floats:
        """Each step's probabilities among the live states."""
        among = self.transitions.among(self.live)
        if len(self.live) == 1:
            return np.broadcast_to(among[self.live[0], self.live[0]], (1, 1, *self.shape))
        return state_matrices.dense(among, self.live, self.shape)

    @cached
    def expected(self) -> list[dict[int, Floats]]:
        """Each payment's amount × probability."""
        return [
            {
                state: state_matrices.times(each.amount, probability)
                for state, probability in each.probability.items()
            }
            for each in self.expected_payments
        ]

    def steps_needed(self, columns: Whole) -> int:
        """By the longest of some model points."""
        last = self.steps.position(pick(self.plan.horizon, columns), columns)
        return min(len(self.steps), int(np.max(last)) + 1)

    def state_if_in_force(self, state: int, paid: Whole) -> Integers:
        """Had the contract stayed in `state` from each step's start, it would have taken the tests up to `paid` so."""
        model = self.contract.model
        then: Integers = state
        for index, tested in enumerate(self.plan.proviso_times):
            if state in model.where(model.tests[index].status) and not model.has_flag(state, index):
                then = then + model.flag(index) * ((self.steps.start < tested) & (tested <= paid))
        return then
