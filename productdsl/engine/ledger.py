"""A contract's sums, written out for a batch of policies: every amount and chance, but no discount yet."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from productdsl.compiler.contract import Contract
from productdsl.diagnostics import Span
from productdsl.engine import matrices
from productdsl.engine.arrays import Floats, Value, item, pick
from productdsl.engine.chain import Chain
from productdsl.engine.clock import YEAR
from productdsl.engine.faults import refuse
from productdsl.engine.payments import Entry, Payment
from productdsl.engine.plan import Plan
from productdsl.engine.steps import Steps
from productdsl.messages import Message
from productdsl.syntax.printer import expression_text


@dataclass(frozen=True, eq=False)
class Ledger:
    plan: Plan
    chain: Chain
    payments: Sequence[Payment]
    entries: Sequence[Entry]

    @property
    def contract(self) -> Contract:
        return self.plan.contract

    @property
    def size(self) -> int:
        return self.plan.size

    @property
    def steps(self) -> Steps:
        return self.chain.steps

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.steps), self.size

    @cached_property
    def live(self) -> list[int]:
        """The states that have a value. Woolhouse's formula may give one to any state that a life can leave."""
        return sorted(
            self.contract.model.before(self.contract.live.union(*(entry.chance for entry in self.entries)))
        )

    @cached_property
    def moves(self) -> Floats:
        """Each step's chances among the live states."""
        among = self.chain.among(self.live)
        if len(self.live) == 1:
            return np.broadcast_to(among[self.live[0], self.live[0]], (1, 1, *self.shape))
        return matrices.dense(among, self.live, self.shape)

    @cached_property
    def expected(self) -> list[dict[int, Value]]:
        """Each entry's amount × chance."""
        return [
            {state: matrices.times(each.amount, chance) for state, chance in each.chance.items()}
            for each in self.entries
        ]

    def state_at(self, state: int, time: Value, column: Value, size: int, span: Span | None) -> Value:
        """The lives' `state` with the outcomes of the status tests up to `time`, which must follow from it."""
        model = self.contract.model
        history = {each % model.life_state_count for each in model.before([state])} & model.after([0])
        result: Value = state
        for index, test in enumerate(model.tests):
            tested, passing = pick(self.plan.test_times[index], column), model.where(test.status)
            outcomes = {each in passing for each in history | {state}}
            if len(outcomes) > 1:
                ends = reduce(np.maximum, (each.end for each in self.plan.dates if each.flow.test == index))
                refuse(
                    (time > tested) & (tested > 0) & (time < pick(ends, column)),
                    size,
                    Message(
                        "calculation.depends_on_test",
                        state=model.words(state),
                        status=expression_text(test.status),
                    ),
                    span,
                )
            passed = np.where(tested == 0, 0 in passing, state in passing)
            result = result + model.flag(index) * ((time >= tested) & passed)
        return result

    def check_possible(self, state: int, time: Value, column: Value, size: int, span: Span | None) -> None:
        """There is no reserve for a life that the table has ended, unless the contract has ended too."""
        for life in self.contract.model.movers[state]:
            closing = self.plan.lives.closing[life]
            if np.any(closing < self.plan.reach):
                gone = (time >= pick(closing, column)) & (time < pick(self.plan.reach, column))
                _refuse_age(gone, (pick(self.plan.lives.ages[life], column) + time) / YEAR, size, span)


def _refuse_age(gone: Value, age: Value, size: int, span: Span | None) -> None:
    refuse(gone, size, lambda row: Message("calculation.nobody_alive", age=item(age, row)), span)
