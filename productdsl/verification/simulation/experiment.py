"""Runs a simulation: a small pilot chooses the horizon and the reserves to look at, and then comes the real one."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from productdsl import limits
from productdsl.checker.product import Clauses
from productdsl.diagnostics import error
from productdsl.language.statements import proviso_of
from productdsl.messages import Message
from productdsl.verification.simulation.dates import Calendar
from productdsl.verification.simulation.draws import Draws, batches
from productdsl.verification.simulation.formulas import Floats, Formulas, Integers, Mask
from productdsl.verification.simulation.model import Model
from productdsl.verification.simulation.outcomes import Outcome, Outcomes
from productdsl.verification.simulation.payments import Payer
from productdsl.verification.simulation.reserves import GivenReserve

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
    last = max(dates)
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
