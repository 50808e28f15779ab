"""Tallies what the histories pay from one date and state onwards."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from productdsl.verification.simulation.estimates import Estimate, Tally
from productdsl.verification.simulation.formulas import Floats, Integers
from productdsl.verification.simulation.histories import State


class Outcome(NamedTuple):
    """Values at `time`, over the histories that are then in `state`."""

    time: float
    state: State
    flows: list[Estimate]
    loss: Estimate
    variance: Estimate
    chance_of_loss: Estimate


class Outcomes:
    def __init__(self, time: float, state: State, signs: Floats, most: Sequence[float]) -> None:
        """For each flow, `signs` is 1 if it is outgo and -1 if not, and `most` is what chance could change it by."""
        self.time, self._state, self._signs, self._most = time, state, signs, most
        self._flows = [Tally() for _ in signs]
        self._loss, self._squares, self._losing = Tally(), Tally(), Tally()
        self._centre: float | None = None
        self.weight = 0.0

    def add(self, values: Floats, weights: Floats, replicates: Integers) -> None:
        """`values` are by flow and history."""
        if not weights.any():
            return
        self.weight += float(weights.sum())
        for tally, row in zip(self._flows, values, strict=True):
            tally.add(row, weights, replicates)
        losses = (self._signs[:, None] * values).sum(axis=0)
        if self._centre is None:
            self._centre = float(np.average(losses, weights=weights))
        self._loss.add(losses, weights, replicates)
        self._squares.add((losses - self._centre) ** 2, weights, replicates)
        # A history that breaks even, but for rounding, makes no loss.
        self._losing.add(1.0 * (losses > 1e-10 * np.abs(values).sum(axis=0)), weights, replicates)

    def outcome(self) -> Outcome:
        unseen = [0.0 if tally.varies else most for tally, most in zip(self._flows, self._most, strict=True)]
        flows = [tally.estimate(each) for tally, each in zip(self._flows, unseen, strict=True)]
        size = sum(each.size for each in flows)
        loss = self._loss.estimate(sum(unseen))._replace(size=size)
        squares = self._squares.estimate(sum(unseen) ** 2)
        variance = max(squares.value - (loss.value - (self._centre or 0.0)) ** 2, 0.0)
        chance = self._losing.estimate(float(any(self._most) and not self._losing.varies))
        return Outcome(
            self.time,
            self._state,
            flows,
            loss,
            Estimate(variance, squares.standard_error, variance + 1e-4 * size**2),
            chance,
        )
