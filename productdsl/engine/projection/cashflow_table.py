"""A contract's sums, written out for a batch of policies: every amount and probability, but no discount yet."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from productdsl.compiler.contract import Contract
from productdsl.diagnostics import Span
from productdsl.engine.numerics import state_matrices
from productdsl.engine.numerics.arrays import Floats, Integers, Numbers, Truths, item, pick
from productdsl.engine.numerics.policy_errors import refuse
from productdsl.engine.numerics.ticks import YEAR
from productdsl.engine.projection.payments import ExpectedPayment, Payment
from productdsl.engine.projection.transition_probabilities import TransitionProbabilities
from productdsl.engine.timeline.plan import Plan
from productdsl.engine.timeline.time_steps import Steps
from productdsl.messages import Message
from productdsl.syntax.printer import expression_text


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

    @cached_property
    def live(self) -> list[int]:
        """The states that have a value. Woolhouse's formula may give one to any state that a life can leave."""
        return sorted(
            self.contract.model.before(
                self.contract.live.union(*(payment.probability for payment in self.expected_payments))
            )
        )

    @cached_property
    def moves(self) -> Floats:
        """Each step's probabilities among the live states."""
        among = self.transitions.among(self.live)
        if len(self.live) == 1:
            return np.broadcast_to(among[self.live[0], self.live[0]], (1, 1, *self.shape))
        return state_matrices.dense(among, self.live, self.shape)

    @cached_property
    def expected(self) -> list[dict[int, Floats]]:
        """Each payment's amount × probability."""
        return [
            {
                state: state_matrices.times(each.amount, probability)
                for state, probability in each.probability.items()
            }
            for each in self.expected_payments
        ]

    def state_at(
        self, state: int, time: Integers, column: Integers, size: int, span: Span | None
    ) -> Integers:
        """The lives' `state` with the outcomes of the status tests up to `time`, which must follow from it."""
        model = self.contract.model
        history = {each % model.life_state_count for each in model.before([state])} & model.after([0])
        result: Integers = state
        for index, test in enumerate(model.tests):
            tested, passing = pick(self.plan.proviso_times[index], column), model.where(test.status)
            outcomes = {each in passing for each in history | {state}}
            if len(outcomes) > 1:
                ends = reduce(np.maximum, (each.end for each in self.plan.dates if each.flow.test == index))
                cause = Message(
                    "calculation.depends_on_test",
                    state=model.words(state),
                    status=expression_text(test.status),
                )
                refuse((time > tested) & (tested > 0) & (time < pick(ends, column)), size, cause, span)
            passed = np.where(tested == 0, 0 in passing, state in passing)
            result = result + model.flag(index) * ((time >= tested) & passed)
        return result

    def check_possible(
        self, state: int, time: Integers, column: Integers, size: int, span: Span | None
    ) -> None:
        """There is no reserve for a life that the table has ended, unless the contract has ended too."""
        for life in self.contract.model.movers[state]:
            closing = self.plan.lives.closing[life]
            if np.any(closing < self.plan.reach):
                gone = (time >= pick(closing, column)) & (time < pick(self.plan.reach, column))
                _refuse_age(gone, (pick(self.plan.lives.ages[life], column) + time) / YEAR, size, span)


def _refuse_age(gone: Truths, age: Numbers, size: int, span: Span | None) -> None:
    refuse(gone, size, lambda row: Message("calculation.nobody_alive", age=item(age, row)), span)
