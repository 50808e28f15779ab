"""Tallies what the histories pay from one date and state onwards."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from productdsl.diagnostics import error
from productdsl.messages import Message
from productdsl.verification.simulation.estimates import Estimate, Tally
from productdsl.verification.simulation.formulas import Floats, Integers, Mask
from productdsl.verification.simulation.histories import State

_LARGEST = 1e70
"""The scatter of a variance takes fourth powers."""
_INTERPOLATION = 2e-4
"""The error allowed, as a share of its value, to a flow whose reserve is interpolated across unknown bends."""


class Outcome(NamedTuple):
    """Values at `time`, over the histories that are then in `state`."""

    time: float
    state: State
    flows: list[Estimate]
    loss: Estimate
    variance: Estimate
    chance_of_loss: Estimate


class Outcomes:
    def __init__(
        self, time: float, state: State, signs: Floats, most: Sequence[float], interpolated: Sequence[bool]
    ) -> None:
        """For each flow, `signs` is 1 if it is outgo and -1 if not, and `most` is what chance could change it by."""
        self._time, self._state, self._signs = time, state, signs
        self._most, self._interpolated = most, interpolated
        self._flows = [Tally() for _ in signs]
        self._loss, self._squares, self._losing = Tally(), Tally(), Tally()
        self._borderline = 0.0
        """The weight of the histories that may or may not make a loss."""
        self._centre: float | None = None
        self.weight = 0.0

    def add(self, values: Floats, weights: Floats, replicates: Integers, cut_short: Mask) -> None:
        """`values` are by flow and history. Histories that are `cut_short` go on past the horizon."""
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
        slack = _INTERPOLATION * np.abs(values[np.array(self._interpolated, bool)]).sum(axis=0)
        self._borderline += float(weights[(np.abs(losses) < slack) | (cut_short & (losses == 0))].sum())

    def outcome(self, size: float = 0.0) -> Outcome:
        """`size` is that of the whole contract, whose running totals the later values are taken from."""
        unseen = [self._unseen(tally, most) for tally, most in zip(self._flows, self._most, strict=True)]
        flows = [tally.estimate(each) for tally, each in zip(self._flows, unseen, strict=True)]
        slack = [_INTERPOLATION * each.size * on for each, on in zip(flows, self._interpolated, strict=True)]
        if (
            not sum(unseen)
            + sum(tally.range.width for tally in self._flows)
            + sum(each.size for each in flows)
            < _LARGEST
        ):
            raise error(Message("testing.verify.too_large"))
        size = max(size, sum(each.size for each in flows))
        loss = self._loss.estimate(sum(unseen))._replace(size=size)
        squares = self._squares.estimate(sum(unseen) ** 2)
        variance = max(squares.value - (loss.value - (self._centre or 0.0)) ** 2, 0.0)
        chance = self._losing.estimate(self._unseen(self._losing, float(any(self._most))))
        return Outcome(
            self._time,
            self._state,
            [*map(_widened, flows, slack)],
            _widened(loss, sum(slack)),
            _widened(
                Estimate(variance, squares.standard_error, variance + 1e-4 * size**2),
                2 * math.sqrt(variance) * sum(slack),
            ),
            _widened(chance, self._borderline / self.weight),
        )

    def _unseen(self, tally: Tally, most: float) -> float:
        """The draws are stretched towards what is rare as seen from issue, which later on may be something else."""
        if not tally.range.width:
            return most
        return min(most, tally.range.width) if self._time and not tally.unstretched_range.width else 0.0


def _widened(estimate: Estimate, slack: float) -> Estimate:
    return estimate._replace(standard_error=math.hypot(estimate.standard_error, slack))
