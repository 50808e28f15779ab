"""The laws of mortality, and the arithmetic of changing a rate, each written once in the language's own syntax.

The engine evaluates these formulas, the workbook prints them into cells, and the report typesets the forces. Only the
simulation has its own. In a law, `x` is the age, and `integral` is that of the force from `x` to `x + h`.

A formula may use arithmetic, `exp`, `ln`, `sqrt`, `min` and `max`. `h` can be a tenth of a millisecond, so an integral
that subtracts two nearly equal numbers needs a form that keeps its digits, in `engine/assumptions/evaluate_laws.py`.
"""

import math
from typing import Literal, NamedTuple

LawName = Literal["exponential", "uniform", "gompertz", "makeham", "weibull"]


class Bounds(NamedTuple):
    """What a parameter must be."""

    refusal: str = ""
    """The key of the message for a value outside them."""
    low: float = -math.inf
    high: float = math.inf


ANY = Bounds()
FORCE = Bounds("calculation.bounds.force", 0)
GROWTH = Bounds("calculation.bounds.growth", 1e-300)
POWER = Bounds("calculation.bounds.power", -1 + 1e-9)
LAST_AGE = Bounds("calculation.bounds.last_age", 0, 10_000)


class Law(NamedTuple):
    parameters: dict[str, Bounds]
    force: str
    integral: str
    is_uniform: bool = False
    """Whether deaths are spread evenly, so that survival is a straight line."""

    def place_of(self, bounds: Bounds) -> int | None:
        """Which of its arguments is of that kind."""
        return next((place for place, each in enumerate(self.parameters.values()) if each is bounds), None)


LAWS: dict[LawName, Law] = {
    "exponential": Law({"mu": FORCE}, force="mu", integral="mu * h"),
    "uniform": Law(
        {"omega": LAST_AGE}, force="1 / (omega - x)", integral="-ln(1 - h / (omega - x))", is_uniform=True
    ),
    "gompertz": Law(
        {"B": FORCE, "C": GROWTH}, force="B * C ^ x", integral="B * C ^ x * ((C ^ h - 1) / ln(C))"
    ),
    "makeham": Law(
        {"A": ANY, "B": FORCE, "C": GROWTH},
        force="A + B * C ^ x",
        integral="A * h + B * C ^ x * ((C ^ h - 1) / ln(C))",
    ),
    "weibull": Law(
        {"K": FORCE, "N": POWER},
        force="K * x ^ N",
        integral="K * ((x + h) ^ (N + 1) - x ^ (N + 1)) / (N + 1)",
    ),
}

SCALED_RATE = "if q == 1 then 1 else min(q * factor, 1)"
"""A rate of 1 ends the table whatever the factor."""
BLENDED_RATE = "share * first + (1 - share) * second"
IMPROVEMENT = "(1 - scale) ^ years"
RATE_IN_PART_OF_YEAR = "1 - (1 - q) ^ h"
"""Over `h` years, under a constant force."""


class WoolhouseShare(NamedTuple):
    """Of a payment made `s` years after an anniversary, the share that counts as paid on an anniversary."""

    formula: str
    is_late: bool
    """Whether that anniversary is the next one."""
    is_slope: bool = False
    """Whether it weighs the slope of v^t·tp there, and not its value."""


WOOLHOUSE_SHARES = {
    "woolhouse": (WoolhouseShare("1 - s", False), WoolhouseShare("s", True)),
    "woolhouse3": (
        WoolhouseShare("1 - s ^ 2 * (3 - s * 2)", False),
        WoolhouseShare("s ^ 2 * (3 - s * 2)", True),
        WoolhouseShare("s * (1 - s) ^ 2", False, is_slope=True),
        WoolhouseShare("s ^ 2 * (s - 1)", True, is_slope=True),
    ),
}
"""Two terms take v^t·tp as a straight line between anniversaries, and three as the cubic with the right end slopes."""
