"""The random numbers behind the histories, and weighted means whose standard errors allow for what was never drawn.

Each replicate is two scrambled Sobol sets of the same size. One gives each transition's first draw its true
exponential distribution. The other picks one transition in each history, and favours very small and very large draws
for it: the unlikely claims and the oldest ages. Weights undo the bias. As half of the draws are true, none is above 2.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from productdsl.verification.simulation.expressions import Floats, Integers

REPLICATES = 32
_BATCH = 2**14
_LEAST = 1e-7
_LOG_EDGES = np.log([_LEAST, 1.0, 64.0])
"""Half of the stretched draws, each with `_LEAST` added, fall between each two of these, evenly in the logarithm."""


class Draws(NamedTuple):
    first: Floats
    """By transition and history. Later draws of the same transition are plain ones, from `later`."""
    weights: Floats
    replicates: Integers
    later: np.random.Generator


def batches(histories: int, transitions: int, seed: np.random.SeedSequence) -> Iterator[Draws]:
    """`histories` is a power of two, and at least twice `REPLICATES`."""
    random = np.random.default_rng(seed)
    size = histories // REPLICATES // 2
    step = min(size, _BATCH // 2)
    firsts, replicates = [], []
    for replicate in range(REPLICATES):
        plain, stretched = (qmc.Sobol(transitions + 1, rng=random) for _ in range(2))
        for _ in range(size // step):
            points = stretched.random(step).T
            picked = np.arange(transitions)[:, None] == np.floor(points[-1] * transitions)
            rare = np.exp(np.interp(points[:-1] + 2.0**-31, [0, 0.5, 1], _LOG_EDGES)) - _LEAST
            true = _exponential(plain.random(step).T[:-1])
            firsts.append(np.hstack([true, np.where(picked, rare, _exponential(points[:-1]))]))
            replicates.append(np.full(2 * step, replicate))
            if 2 * step * len(firsts) == min(_BATCH, histories):
                first = np.hstack(firsts)
                yield Draws(first, _weights(first), np.concatenate(replicates), random)
                firsts, replicates = [], []


def _exponential(points: Floats) -> Floats:
    """Sobol points are multiples of 2^-30, and may be 0."""
    return -np.log1p(-points - 2.0**-31)


def _weights(first: Floats) -> Floats:
    logs = np.log(first + _LEAST)
    density = np.concatenate([[0.0], 0.5 / np.diff(_LOG_EDGES), [0.0]])[np.searchsorted(_LOG_EDGES, logs)]
    stretched_over_true = (density * np.exp(first - logs)).sum(axis=0) / max(len(first), 1)
    weights: Floats = 2 / (1 + stretched_over_true)
    return weights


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
