"""Runs a simulation, and tallies what the histories pay from each date and state onwards.

A small pilot chooses the horizon and the reserves to look at, and then comes the real one.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from productdsl import limits
from productdsl.checker.checked_product import Clauses
from productdsl.diagnostics import error
from productdsl.language.statements import proviso_of
from productdsl.messages import Message
from productdsl.verification.simulation.calendar import Calendar
from productdsl.verification.simulation.expressions import Floats, Formulas, Integers, Mask
from productdsl.verification.simulation.histories import State
from productdsl.verification.simulation.model import GivenReserve, Model
from productdsl.verification.simulation.payments import Payer
from productdsl.verification.simulation.sampling import Draws, Estimate, Tally, batches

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


_PILOT = 2**11
_STATES_SHOWN = 4
_LEAST_WEIGHT = 100
"""A state that fewer unstretched histories would reach has no standard error that can be trusted."""


class _Batch:
    """Some histories, and what each flow pays along them."""

    def __init__(self, model: Model, payers: list[Payer], draws: Draws) -> None:
        self.model, self.payers, self.draws = model, payers, draws
        self.spells = model.draw(draws)
        self._paid: list[Callable[[float], Floats]] = [payer.present_values(self.spells) for payer in payers]

    def states(self, time: float) -> Integers:
        return self.spells.state[self.spells.covering(time)]

    def can_move(self, states: Integers) -> Mask:
        return np.asarray(self.model.states.exposed[:, states].any(axis=0))

    def since(self, time: float) -> Floats:
        """By flow and history, valued at issue."""
        values = np.array([paid(time) for paid in self._paid]).reshape(len(self._paid), self.spells.histories)
        unknown = ~np.isfinite(values)
        for payer, histories in zip(self.payers, unknown, strict=True):
            # The stretched draws reach ages that are too unlikely for any table or curve to have to cover.
            if self.draws.weights[histories].max(initial=0) > 1e-8:
                raise error(Message("testing.verify.unvalued_payment"), payer.flow.span)
        return np.where(unknown, 0, values)

    def discount(self, time: float) -> float:
        return float(self.model.discount(np.array([time]))[0])


def simulate(
    clauses: Clauses, formulas: Formulas, reserve: GivenReserve, histories: int, seed: int
) -> list[Outcome]:
    """The outcome at issue, and then those at some later dates in their likeliest states.

    `clauses` do not use Woolhouse's formula.
    """
    pilot_seed, main_seed = np.random.SeedSequence(seed).spawn(2)
    pilot, last = _pilot(
        clauses, formulas, reserve, next(batches(_PILOT, len(clauses.transitions), pilot_seed))
    )
    model, payers = pilot.model, pilot.payers
    tallies = {
        time: {state: _outcomes(pilot, time, state) for state in _likely_states(pilot, time)}
        for time in _dates(pilot, last)
    }
    for draws in batches(histories, len(clauses.transitions), main_seed):
        batch = _Batch(model, payers, draws)
        cut_short = batch.can_move(batch.states(model.horizon)) & (last == math.inf)
        for time, by_state in tallies.items():
            values, states = batch.since(time) / batch.discount(time), batch.states(time)
            for state, outcomes in by_state.items():
                there = np.flatnonzero(states == state)
                outcomes.add(
                    values[:, there], draws.weights[there], draws.replicates[there], cut_short[there]
                )
    every = (outcomes for by_state in tallies.values() for outcomes in by_state.values())
    size = tallies[0][0].outcome().loss.size
    return [outcomes.outcome(size) for outcomes in every if outcomes.weight >= _LEAST_WEIGHT]


def _outcomes(pilot: _Batch, time: float, state: int) -> Outcomes:
    signs = np.array([-1.0 if payer.flow.kind == "premium" else 1.0 for payer in pilot.payers])
    most = [
        payer.most(pilot.spells, time) / pilot.discount(time) if payer.is_uncertain(time, state) else 0.0
        for payer in pilot.payers
    ]
    return Outcomes(
        time, pilot.model.states.all[state], signs, most, [payer.interpolates for payer in pilot.payers]
    )


def _pilot(clauses: Clauses, formulas: Formulas, reserve: GivenReserve, draws: Draws) -> tuple[_Batch, float]:
    """Doubles the horizon of an endless contract until its second half is worth a millionth of the whole.

    Also gives the contract's last date, which may be infinite.
    """
    calendar = Calendar(clauses, formulas)
    dates = [0.0, *(date for flow in clauses.flows for date in calendar.window(flow.when))]
    dates += [calendar.date(proviso.time) for flow in clauses.flows if (proviso := proviso_of(flow.when))]
    last = max(*dates, *(calendar.run_off(flow.when) for flow in clauses.flows), 0.0)
    horizon = last if last < math.inf else 2 * math.ceil(max(filter(math.isfinite, dates)) + 64)
    while True:
        model = Model(clauses, formulas, reserve, horizon)
        batch = _Batch(model, [Payer(flow, model, model.discount) for flow in clauses.flows], draws)
        whole, tail = (np.abs(batch.since(time)) @ draws.weights for time in (0, horizon / 2))
        if last < math.inf or np.all(tail <= 1e-6 * whole):
            return batch, last
        if horizon > limits.HORIZON_YEARS:
            flow = clauses.flows[int(np.argmax(tail > 1e-6 * whole))]
            raise error(Message("testing.verify.too_long", years=horizon / 2), flow.span)
        horizon *= 2


def _dates(pilot: _Batch, last: float) -> list[float]:
    """Issue, the first anniversary, a date between anniversaries, the middle and the end."""
    spells, weights = pilot.spells, pilot.draws.weights
    settled = np.zeros(spells.histories)
    final = np.flatnonzero(spells.end == np.inf)
    can_move = pilot.can_move(spells.state[final]) | (spells.move[final] < 0)
    settled[spells.history[final]] = np.where(can_move, np.inf, spells.start[final])
    late = float(np.quantile(settled, 0.99, weights=weights, method="inverted_cdf"))
    end = min(last, math.ceil(min(late, 100)))
    dates = {1, math.floor(end / 4) + 0.4, round(end / 2), math.ceil(end) - 1 if end == last else end, end}
    # Far out, the running totals no longer hold enough digits of what is left.
    return [0.0, *sorted(float(date) for date in dates if 0 < date <= end and pilot.discount(date) > 1e-4)]


def _likely_states(pilot: _Batch, time: float) -> Iterator[int]:
    """Those in which something is left to pay, and that enough histories reach."""
    if time == 0:
        yield 0
        return
    states = pilot.states(time)
    paying = np.bincount(states, pilot.since(time).any(axis=0)) > 0
    chances = np.bincount(states, pilot.draws.weights) * paying * (np.bincount(states) >= _PILOT // 64)
    yield from sorted(state for state in np.argsort(-chances)[:_STATES_SHOWN].tolist() if chances[state] > 0)
