"""Round numbers for a chart's axes."""

import math
from typing import NamedTuple

from productdsl.notation.numbers import Style


def round_step(span: float, most: int) -> float:
    """The least of 1, 2 or 5 times a power of ten that cuts `span` into at most so many parts."""
    unit = 10.0 ** math.floor(math.log10(span / most))
    return next(each * unit for each in (1, 2, 5, 10) if each * unit * most >= span * (1 - 1e-9))


class Axis(NamedTuple):
    low: float
    high: float
    ticks: dict[float, str]
    logarithmic: bool = False

    def share(self, value: float) -> float:
        """How far along the axis a value lies, from 0 to 1."""
        place = math.log10(max(value, 10**self.low)) if self.logarithmic else value
        return (place - self.low) / (self.high - self.low)


def linear_axis(
    low: float, high: float, most: int, style: Style, widened: bool = True, least_step: float = 0
) -> Axis:
    """A `widened` axis runs out to the next ticks, unless the values only just pass one."""
    if high - low <= 1e-12 * max(abs(low), 1e-200):
        high = low + (abs(low) or 1.0)
    step = max(round_step(high - low, most), least_step)
    if widened:
        low, high = (
            min(low, math.floor(low / step + 0.25) * step),
            max(high, math.ceil(high / step - 0.25) * step),
        )
    counts = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return Axis(low, high, {count * step: style.number(count * step, 6) for count in counts})


def logarithmic_axis(least: float, style: Style) -> Axis:
    """For probabilities."""
    low = math.floor(math.log10(least) - 0.2)
    return Axis(low, 0, {10.0**power: style.number(10.0**power) for power in range(low, 1)}, True)
