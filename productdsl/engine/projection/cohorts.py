"""Rates that read `time_in`. Those in such a status are followed in cohorts, by their date of entry.

Seen from one time and state, the cohorts give each move an average chance in each step. With those chances an
ordinary table has the right probabilities and values, but for that origin alone.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from productdsl import limits
from productdsl.compiler.states import Move, StateModel
from productdsl.engine.assumptions.decrements import Decrement
from productdsl.engine.assumptions.lives import Lives
from productdsl.engine.inputs import Inputs, Moment
from productdsl.engine.numerics.arrays import Floats, Integers, Mask, Numbers, Value, anywhere
from productdsl.engine.numerics.policy_errors import refuse
from productdsl.engine.numerics.state_matrices import Matrix
from productdsl.engine.numerics.ticks import YEAR
from productdsl.engine.projection.fractional_ages import Hazard, Hazards, in_part_of_year, share_moving
from productdsl.engine.stepwise import Stepwise, in_step
from productdsl.engine.timeline.time_steps import Steps
from productdsl.language import rates as r
from productdsl.language.expressions import Expression, TimeIn, time_in_nodes
from productdsl.messages import Message

ORIGIN = (".origin", ".origin_state", ".origin_entered")
Shares = dict[int, Floats]
"""By state: its probability, by cohort and policy. A state with no clock has one cohort."""


def with_origin(inputs: Inputs, time: Integers, state: int, entered: Integers) -> Inputs:
    """The times are in ticks."""
    columns = dict(zip(ORIGIN, (time, state, entered), strict=True))
    return inputs.like(inputs.size, {**inputs.columns, **columns}, inputs.defaults)


class Cohorts:
    def __init__(
        self,
        model: StateModel,
        lives: Lives,
        steps: Steps,
        inputs: Inputs,
        rates: Hazards,
        hazards: Sequence[Hazard],
    ) -> None:
        self._model, self._lives, self._steps, self._inputs, self._hazards = (
            model,
            lives,
            steps,
            inputs,
            hazards,
        )
        self._clock = {state: place for place, holds in enumerate(model.clocks) for state in holds}
        self._origin, self._state, entered = (inputs.column(each) for each in ORIGIN)
        self._first = int(np.min(steps.position(self._origin, np.arange(inputs.size))))
        first, later = np.broadcast_arrays(np.atleast_2d(entered), steps.knots[self._first :])
        self._entered = np.concatenate([first[:1], later[1:]])
        """By cohort: the one at the origin, and then one for the end of each later step."""
        self._step = 0
        """The one that is being taken, for `_time_in`."""
        self._by_time_in = {
            move: _Rate(
                lives.decrements[move.transition],
                inputs,
                *rates.moments(move.transition),
                partial(self._time_in, move),
            )
            for move in model.moves
            if time_in_nodes(model.transitions[move.transition].rates)
        }
        cause = Message("calculation.too_many_cohorts", limit=limits.COHORTS)
        span = (
            model.transitions[next(iter(self._by_time_in)).transition].rates.span
            if self._by_time_in
            else None
        )
        refuse(
            np.count_nonzero(steps.has_length[self._first :], axis=0) > limits.COHORTS,
            inputs.size,
            cause,
            span,
        )

    def averaged(self, across: Matrix) -> dict[Move, Numbers]:
        """`across` has each step's probabilities up to its jumps."""
        model, steps, size = self._model, self._steps, self._inputs.size
        chances = {move: np.zeros((len(steps), size)) for move in self._by_time_in}
        moving = {each.source for each in model.moves}
        shares = {
            state: np.zeros((len(self._entered) if state in self._clock else 1, size)) for state in moving
        }
        by_step = {
            key: np.broadcast_to(each, (len(steps), size))
            for key, each in across.items()
            if set(key) <= moving
        }
        jumps = [
            [each for each in model.moves if model.is_jump(each) and model.life_of[each.transition] == life]
            for life in range(len(model.lives))
        ]
        starts = (steps.start == self._origin) & steps.has_length
        for step in range(self._first, len(steps)):
            self._step = step
            for state, share in shares.items() if starts[step].any() else ():
                share[0] += starts[step] * (self._state == state)
            now = {state: share[: step - self._first + 2] for state, share in shares.items()}
            arriving = [(key, now[key[0]] * each[step]) for key, each in by_step.items() if key[0] != key[1]]
            for state, share in now.items():
                share *= by_step[state, state][step]
            self._add(now, arriving)
            for moves in jumps:
                self._add(now, [(move[:2], self._leaving(move, now[move.source], chances)) for move in moves])
        return dict(chances)

    def _leaving(self, move: Move, share: Floats, chances: dict[Move, Floats]) -> Floats:
        """Takes them from `share`, and notes their average chance."""
        if move in chances:
            leaving = share * self._by_time_in[move].at(self._step, share)
            total = share.sum(axis=0)
            np.divide(leaving.sum(axis=0), total, out=chances[move][self._step], where=total > 0)
        else:
            leaving = share * self._hazards[move.transition].failure[self._step]
        share -= leaving
        return leaving

    def _add(self, shares: Shares, arriving: list[tuple[tuple[int, int], Floats]]) -> None:
        for (source, target), share in arriving:
            if target not in shares:
                continue
            if target in self._clock and self._clock[target] == self._clock.get(source):
                shares[target] += share
            else:
                shares[target][-1] += share.sum(axis=0)

    def _time_in(self, move: Move, node: Expression, *_: object) -> Value:
        """By cohort, at the start of the period that ends with this step."""
        assert isinstance(node, TimeIn)
        if move.source not in self._model.where(node.status):
            return np.zeros(1)
        each = self._lives.decrements[move.transition]
        start = self._steps.end[self._step] - (each.period if each.statement.period else 0)
        return np.maximum(start - self._entered[: self._step - self._first + 2], 0) / YEAR


class _Rate:
    """Of one move, whose formula has `time_in`."""

    def __init__(
        self,
        move: Decrement,
        inputs: Inputs,
        variables: dict[str, Numbers],
        is_due: Mask,
        time_in: Callable[..., Value],
    ) -> None:
        assert isinstance(move.statement.rates, r.ReadAtEachMove)
        self._move, self._formula, self._inputs = move, move.statement.rates.formula, inputs
        self._variables, self._is_due, self._time_in = variables, is_due, time_in
        self._stepwise = Stepwise(
            self._formula, inputs, variables, is_due, lambda node: isinstance(node, TimeIn), time_in
        )

    def at(self, step: int, share: Floats) -> Numbers:
        """The chance of each cohort. One that has no `share` needs no rate."""
        if not anywhere(is_due := self._is_due[step]):
            return 0.0
        rate = np.where(is_due, self._stepwise.at(step, is_due), 0.0)
        if rate.min() >= 0 and rate.max() <= 1:
            return in_part_of_year(rate, self._move.period)
        moment = Moment(self._inputs, in_step(self._variables, step), self._time_in)
        return share_moving(self._move, self._formula, moment, is_due & (share > 0))
