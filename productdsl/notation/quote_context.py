"""What the formulas of one quote need to know: its numbers, its lives, its interest and its dates.

A time inside a sum is kept as a straight line in the sum's index, so that it prints in its simplest form.
"""

import math
from functools import cached_property
from typing import NamedTuple

from productdsl.compiler.contract import Contract, changes_with_time
from productdsl.compiler.flows import Cashflow
from productdsl.compiler.nodes import Valued
from productdsl.display.numbers import is_whole
from productdsl.engine.assumptions.decrements import Decrement
from productdsl.engine.assumptions.lives import Lives
from productdsl.engine.timeline.payment_dates import dates_of
from productdsl.engine.timeline.plan import by_woolhouse
from productdsl.language import statements as s
from productdsl.language.expressions import Expression, contains
from productdsl.notation.formula import (
    INFINITY,
    ONE,
    Formula,
    Letter,
    Number,
    is_number,
    minus,
    operation,
    over,
    plus,
    power,
    times,
)
from productdsl.pricing.errors import explained
from productdsl.pricing.run import Run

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


class QuoteContext:
    def __init__(self, run: Run) -> None:
        self.run, self.unknown = run, run.program.unknown
        split = run.program.contract()
        # A share of the reserve, or of another value, is split into summands that only the solver has a use for.
        is_split_further = split.pays_own_reserve or any(
            contains(each.amount, Valued) for each in split.clauses.flows
        )
        self.contract = run.program.contract(whole=True) if is_split_further else split
        self.model = self.contract.model
        self.is_flat = not changes_with_time(self.contract.clauses.interest.rate)
        self.ages = [self.number(life.age) for life in self.contract.clauses.lives]
        self.windows = {flow: self.window(flow) for flow in self.contract.flows}

    def number(self, expression: Expression) -> float:
        return float(self.run.values(expression)[0]) + 0.0

    def holds(self, condition: Expression) -> bool:
        with explained():
            return bool(self.run.evaluator.inputs.value(condition))

    def window(self, flow: Cashflow) -> Window:
        start = self.number(flow.start)
        end, period = (None if each is None else self.number(each) for each in (flow.end, flow.period))
        if end is not None and period and isinstance(flow.when, s.Series):
            count = (end - start) / period
            count = round(count) if is_whole(count) else math.ceil(count - flow.when.lag)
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
            return by_woolhouse(self.contract, dates_of(flow, self.run.evaluator.inputs))


def years(value: float | None) -> Formula:
    """A twelfth that has no short decimal stays a fraction."""
    if value is None:
        return INFINITY
    if is_whole(value):
        return Number(float(round(value)))
    if is_whole(value * 12) and not is_whole(value * 100):
        return over(Number(float(round(value * 12))), Number(12.0))
    return Number(value)


class Linear(NamedTuple):
    """constant + slope × variable. A `counted` variable takes only whole values."""

    constant: float
    slope: float = 0.0
    variable: Letter = Letter("t")
    counted: bool = True

    def shifted(self, amount: float) -> "Linear":
        return self._replace(constant=self.constant + amount)

    def scaled(self, factor: float) -> "Linear":
        return self._replace(constant=self.constant * factor, slope=self.slope * factor)

    @property
    def formula(self) -> Formula:
        constant, slope = self.constant, self.slope
        if abs(slope) < 1e-15:
            return years(constant)
        if 0 < slope < 1 and is_whole(1 / slope) and is_whole(constant / slope):
            return over(plus(self.variable, years(constant / slope)), years(1 / slope))
        size = abs(slope)
        is_part = size < 1 and is_whole(1 / size)
        moving = over(self.variable, years(1 / size)) if is_part else times(years(size), self.variable)
        return plus(moving, years(constant)) if slope > 0 else minus(years(constant), moving)

    def rounded(self, direction: str, added: float = 0.0) -> "Linear | Formula":
        """Its `floor` or `ceiling`, plus a whole number."""
        if self.slope and not (self.counted and is_whole(self.slope)):
            return plus(operation(direction, self.formula), Number(added))
        whole = math.floor if direction == "floor" else math.ceil
        constant = round(self.constant) if is_whole(self.constant) else whole(self.constant)
        return self._replace(constant=constant + added)


def written(time: "Linear | Formula") -> Formula:
    return time.formula if isinstance(time, Linear) else time


class Payment(NamedTuple):
    """One payment of a sum, in terms of the sum's variable."""

    time: Linear | Formula
    year: Linear | Formula
    moment: Linear
    """When it is earned. A claim may be paid later."""
