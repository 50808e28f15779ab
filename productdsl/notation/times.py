"""Times inside a sum, kept as straight lines in its index so that they print in their simplest form."""

import math
from typing import NamedTuple

from productdsl.notation.formula import INFINITY, Formula, Letter, Number, minus, operation, over, plus, times
from productdsl.notation.numbers import is_whole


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
