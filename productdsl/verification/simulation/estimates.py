"""Weighted means over batches of histories, with standard errors that allow for what was never drawn."""

import math
from typing import NamedTuple

import numpy as np

from productdsl.verification.simulation.draws import REPLICATES
from productdsl.verification.simulation.formulas import Floats, Integers


class Estimate(NamedTuple):
    value: float
    standard_error: float
    """0 only for what is certain."""
    size: float
    """Of the figures that went into it, which sets how much rounding there can be."""


class Range:
    def __init__(self) -> None:
        self._lowest, self._highest = math.inf, -math.inf

    def add(self, values: Floats) -> None:
        self._lowest, self._highest = min(self._lowest, values.min()), max(self._highest, values.max())

    @property
    def width(self) -> float:
        """0 if the values differ only by rounding."""
        width = self._highest - self._lowest
        return width if width > 1e-9 * max(abs(self._lowest), abs(self._highest)) else 0.0


class Tally:
    """The error has two parts. One is the scatter between independent replicates. The other is the effect of
    three more histories like the most extreme: an outcome much likelier than that would have been drawn."""

    def __init__(self) -> None:
        self._weights, self._sums = np.zeros(REPLICATES), np.zeros(REPLICATES)
        self._centre: float | None = None
        self._extreme = self._sizes = self._heaviest = 0.0
        self.range, self.unstretched_range = Range(), Range()

    def add(self, values: Floats, weights: Floats, replicates: Integers) -> None:
        if not weights.any():
            return
        if self._centre is None:
            self._centre = float(np.average(values, weights=weights))
        departures = weights * (values - self._centre)
        self._weights += np.bincount(replicates, weights, REPLICATES)
        self._sums += np.bincount(replicates, departures, REPLICATES)
        self._extreme = max(self._extreme, np.abs(departures).max())
        self._heaviest = max(self._heaviest, weights.max())
        self._sizes += float(np.abs(values * weights).sum())
        self.range.add(values)
        self.unstretched_range.add(values[weights >= weights.max() / 10])

    def estimate(self, unseen: float) -> Estimate:
        """`unseen` is the size of any outcome that is possible, but that no history showed."""
        total, varies = float(self._weights.sum()), self.range.width > 0
        shift = float(self._sums.sum()) / total
        scatter = float(np.std(self._sums - shift * self._weights, ddof=1)) * math.sqrt(REPLICATES)
        extreme = max(self._extreme * varies, unseen * self._heaviest)
        standard_error = math.hypot(scatter * varies, 3 * extreme) / total
        return Estimate((self._centre or 0.0) + shift, standard_error, self._sizes / total)
