"""The probabilities of moving between states in each step.

Within a step the continuous transitions act first. At its end come the jumps, life by life, and then the
status tests. Payments due at that moment go to the state that results.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import reduce
from itertools import accumulate
from math import prod
from typing import NamedTuple

import numpy as np

from productdsl.compiler.states import Move, StateModel
from productdsl.engine.numerics import quadrature, state_matrices
from productdsl.engine.numerics.arrays import AtNodes, Integers, Numbers, Truths, Whole
from productdsl.engine.numerics.cores import cached
from productdsl.engine.numerics.state_matrices import Matrix, add_to
from productdsl.engine.projection.fractional_ages import Hazard
from productdsl.engine.timeline.time_steps import Steps

STATUS_TEST = -1
"""Stands for the transition in the move that records a passed test."""
MOST_MOVES = 40
"""Within one step. A step that needs more is cut up."""


class Jump(NamedTuple):
    probabilities: dict[Move, Numbers]
    matrix: Matrix


class TransitionProbabilities:
    def __init__(
        self,
        model: StateModel,
        steps: Steps,
        hazards: Sequence[Hazard],
        tests: Sequence[Whole],
        by_cohort: Callable[[Matrix], Mapping[Move, Numbers]] | None = None,
    ) -> None:
        """`by_cohort` is given `across`, and gives the chances of the moves whose rates read `time_in`."""
        self.model, self.steps, self._hazards = model, steps, hazards
        self.moves = [move for move in model.moves if not model.is_jump(move)]
        self.forces = [hazard.force for hazard in hazards]
        self.smooth: list[AtNodes] = []
        """Probabilities at the nodes, which must be smooth for the integrals to be right."""
        self.too_long: Truths = False
        """The steps whose probabilities do not add up to 1, because they are too long for their forces."""
        lives = list(range(len(model.lives)))
        groups = [lives] if model.linked else [[life] for life in lives]
        self._parts = [self._part(group) for group in groups]
        self._flags = state_matrices.identity(range(0, model.size, model.life_state_count))
        self.across = reduce(state_matrices.together, (part[0] for part in self._parts), self._flags)
        """From the step's start to just before its jumps."""
        averaged = by_cohort(self.across) if by_cohort else {}
        self.jumps = [jump for life in lives if (jump := self._life_jump(life, averaged))]
        self.jumps += [self._test_jump(index, time) for index, time in enumerate(tests)]

    @cached
    def before_jump(self) -> list[Matrix]:
        """From the step's start to just before each jump, and then to its end."""
        return list(
            accumulate((jump.matrix for jump in self.jumps), state_matrices.compose, initial=self.across)
        )

    @property
    def total(self) -> Matrix:
        return self.before_jump[-1]

    def among(self, states: Collection[int]) -> Matrix:
        """The part of `total` within some states, to which nobody returns from outside them."""
        stages = [self.across, *(jump.matrix for jump in self.jumps)]
        return reduce(
            state_matrices.compose,
            ({key: probability for key, probability in each.items() if key[1] in states} for each in stages),
        )

    @cached
    def inside(self) -> Matrix:
        """From the step's start to each node."""
        return reduce(state_matrices.together, (part[1] for part in self._parts), self._flags)

    def _part(self, lives: list[int]) -> tuple[Matrix, Matrix]:
        model = self.model
        states = [
            state
            for state in range(model.life_state_count)
            if state == sum(model.digit(state, life) for life in lives)
        ]
        moves = [
            move for move in self.moves if move.source in states and model.life_of[move.transition] in lives
        ]
        sources = [move.source for move in moves]
        if len(set(sources)) < len(sources) or any(move.target in sources for move in moves):
            return self._competing(states, moves)
        across, inside = state_matrices.identity(states), state_matrices.identity(states)
        for source, target, transition in moves:
            failure, survival, force = self._hazards[transition]
            across[source, source], across[source, target] = 1 - failure, failure
            if survival.size:
                inside[source, source], inside[source, target] = survival, 1 - survival
                # The probability of the move is known exactly, so its integral is made to agree.
                integral = quadrature.total(survival * force) * self.steps.length
                self.forces[transition] = force * np.where(failure > 0, failure / integral, 1.0)
                self.smooth += [survival, survival * self.forces[transition] * self.steps.length]
        return across, inside

    def _competing(self, states: list[int], moves: list[Move]) -> tuple[Matrix, Matrix]:
        """Adds up the paths with no move, one move, two moves and so on, until the rest is nothing."""
        exits = {
            state: [self._hazards[move.transition] for move in moves if move.source == state]
            for state in states
        }
        stays = {state: prod((each.survival for each in exits[state]), start=1.0) for state in states}
        stays_across = {
            state: prod((1 - each.failure for each in exits[state]), start=1.0) for state in states
        }
        inside: Matrix = {(state, state): stays[state] for state in states}
        across: Matrix = {(state, state): stays_across[state] for state in states}
        paths = dict(inside)
        for _ in range(MOST_MOVES):
            entering: Matrix = {}
            for (origin, state), probability in paths.items():
                for move in moves:
                    if move.source == state:
                        add_to(entering, (origin, move.target), probability * self.forces[move.transition])
            paths = {}
            for (origin, state), density in entering.items():
                weighted = density * self.steps.length / stays[state]
                paths[origin, state] = stays[state] * quadrature.partial(weighted, self.steps.nodes)
                add_to(inside, (origin, state), paths[origin, state])
                add_to(across, (origin, state), stays_across[state] * quadrature.total(weighted))
            rest = reduce(
                np.maximum,
                (np.abs(np.asarray(probability)[-1]) for probability in paths.values()),
                np.zeros(1),
            )
            if not np.any(rest > 1e-18):
                break
        self.smooth += [
            np.asarray(probability) for (origin, _), probability in inside.items() if exits[origin]
        ]
        self.smooth += [
            stays[move.source] * self.forces[move.transition] * self.steps.length for move in moves
        ]
        for origin in states:
            lost = np.abs(
                1 - sum(probability for (source, _), probability in across.items() if source == origin)
            )
            self.too_long = self.too_long | ~((lost < 1e-6) | (self.steps.length < 1e-7))
        return across, inside

    def _life_jump(self, life: int, averaged: Mapping[Move, Numbers]) -> Jump | None:
        model = self.model
        probabilities: dict[Move, Numbers] = {}
        matrix = state_matrices.identity(model.all)
        for move in model.moves:
            if model.life_of[move.transition] == life and model.is_jump(move):
                staying = matrix[move.source, move.source]
                failure = averaged.get(move, self._hazards[move.transition].failure)
                probabilities[move] = state_matrices.times(staying, failure)
                matrix[move.source, move.source] = state_matrices.times(staying, 1 - failure)
                add_to(matrix, (move.source, move.target), probabilities[move])
        return Jump(probabilities, matrix) if probabilities else None

    def _test_jump(self, index: int, time: Integers) -> Jump:
        model = self.model
        due = ((self.steps.end == time) & self.steps.has_length) * 1.0
        passing = [
            state for state in model.where(model.tests[index].status) if not model.has_flag(state, index)
        ]
        probabilities = {Move(state, state + model.flag(index), STATUS_TEST): due for state in passing}
        matrix = state_matrices.identity(model.all)
        for source, target, _ in probabilities:
            matrix[source, source], matrix[source, target] = 1 - due, due
        return Jump(probabilities, matrix)
