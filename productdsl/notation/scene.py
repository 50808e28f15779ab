"""What the formulas of one quote need to know: its numbers, its lives and its interest."""

import math
from functools import cached_property
from typing import NamedTuple

from productdsl.compiler.amounts import changes_with_time
from productdsl.compiler.cashflows import Cashflow
from productdsl.compiler.contract import Contract
from productdsl.engine import woolhouse
from productdsl.engine.dates import dates_of
from productdsl.engine.decrement import Decrement
from productdsl.engine.lives import Lives
from productdsl.language import statements as s
from productdsl.language.expressions import Expression
from productdsl.notation.formula import ONE, Formula, Letter, is_number, operation, power
from productdsl.notation.numbers import is_whole
from productdsl.runs.errors import explained
from productdsl.runs.run import Run

V = Letter("v")


class Window(NamedTuple):
    """A flow's dates, in years. A series ends with the last period that it pays for."""

    start: float
    end: float | None
    period: float | None

    @property
    def length(self) -> float | None:
        return None if self.end is None else self.end - self.start

    def fits(self, per_year: float) -> bool:
        return is_whole(self.start * per_year) and is_whole((self.end or 0) * per_year)

    @property
    def per_year(self) -> int | None:
        return (
            round(1 / self.period) if self.period and self.period <= 1 and is_whole(1 / self.period) else None
        )


def decrements_of(run: Run, contract: Contract) -> list[Decrement]:
    with explained():
        return Lives(contract, run.evaluator.inputs, 0).decrements


class Scene:
    def __init__(self, run: Run) -> None:
        self.run, self.unknown = run, run.program.unknown
        split = run.program.contract()
        # A share of the reserve is split into terms that only the solver has a use for.
        self.contract = run.program.contract(whole=True) if split.settles_reserve else split
        self.model = self.contract.model
        self.is_flat = not changes_with_time(self.contract.clauses.interest.rate)
        self.ages = [self.number(life.age) for life in self.contract.clauses.lives]
        self.windows = {flow: self._window(flow) for flow in self.contract.flows}

    def number(self, expression: Expression) -> float:
        return float(self.run.values(expression)[0]) + 0.0

    def holds(self, condition: Expression) -> bool:
        with explained():
            return bool(self.run.evaluator.inputs.value(condition))

    def _window(self, flow: Cashflow) -> Window:
        start = self.number(flow.start)
        end, period = (None if each is None else self.number(each) for each in (flow.end, flow.period))
        if end is not None and period and isinstance(flow.when, s.Series):
            count = (end - start) / period
            count = round(count) if is_whole(count) else count // 1 + isinstance(flow.when, s.InAdvance)
            end = start + count * period
        return Window(start, end, period)

    @cached_property
    def decrements(self) -> list[Decrement]:
        return decrements_of(self.run, self.contract)

    @cached_property
    def rate(self) -> float:
        """The effective rate, where it is flat."""
        interest = self.contract.clauses.interest
        written = self.number(interest.rate)
        return math.expm1(written) if interest.kind == "force" else written

    def letter(self, *choices: str) -> Letter:
        """The first that the unknown has not taken."""
        return Letter(next(each for each in choices if each != self.unknown))

    def discount(self, time: Formula) -> Formula:
        if is_number(time, 0):
            return ONE
        return power(V, time) if self.is_flat else operation("apply", V, time)

    def is_approximated(self, flow: Cashflow) -> bool:
        """Whether Woolhouse's formula stands in for the flow's own dates."""
        with explained():
            return woolhouse.applies(self.contract, dates_of(flow, self.run.evaluator.inputs))
