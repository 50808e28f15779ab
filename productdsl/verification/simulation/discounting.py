"""The value at issue of 1 due later."""

import math
from collections.abc import Callable

import numpy as np

from productdsl.language.statements import Interest
from productdsl.verification.simulation.dates import year_ending
from productdsl.verification.simulation.formulas import YEAR, Floats, Formulas

Discount = Callable[[Floats], Floats]


def discounting(interest: Interest, formulas: Formulas, horizon: float) -> Discount:
    if interest.kind == "spot":

        def on_curve(times: Floats) -> Floats:
            rates = formulas.along(interest.rate, times, {YEAR: year_ending(times)})
            return np.power(1 + rates, -times)

        return on_curve

    anniversaries = np.arange(math.ceil(horizon) + 2.0)
    rates = formulas.along(interest.rate, anniversaries[1:], {YEAR: anniversaries[1:]})
    forces = rates if interest.kind == "force" else np.log1p(rates)
    earned = np.concatenate([[0.0], np.cumsum(forces)])
    return lambda times: np.exp(-np.interp(times, anniversaries, earned))


def at_rate(rate: float) -> Discount:
    return lambda times: np.power(1 + rate, -times)
