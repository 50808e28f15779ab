"""Upper bounds on the probability that a life is still in some of its states, from its rates alone.

They tell how far a contract must be followed before any of its sums is written out.
"""

from functools import cache, reduce

import numpy as np

from productdsl.compiler.contract import Contract, uses_reserve
from productdsl.compiler.states import States
from productdsl.engine.assumptions.decrements import Decrement
from productdsl.engine.assumptions.lives import Lives
from productdsl.engine.numerics.arrays import Floats, Integers, Whole, collapsed, first_true
from productdsl.engine.numerics.ticks import NEVER, YEAR, round_up
from productdsl.engine.timeline.payment_dates import Dates
from productdsl.language.rates import ReadAtEachMove

YEARS_SEEN = 256
LARGE_FORCE = 5.0
"""A smaller one costs little to follow, however few are left."""
EXTINCT_LIFE, EMPTY_STATE = 200.0, 750.0
"""Accumulated forces. Past the second, the probability of still being there is 0 as a float."""


class SurvivalBounds:
    def __init__(self, contract: Contract, lives: Lives, dates: list[Dates], reach: Integers) -> None:
        """It does not matter whether a life is gone after `reach`."""
        self._model, self._decrements, self._reach = contract.model, lives.decrements, int(np.max(reach))
        self._refunded: dict[Decrement, Integers] = {}
        """Until when each move pays the reserve, and so does not make the years after it matter less."""
        for each in (each for each in dates if uses_reserve(each.flow.statement.amount)):
            for move in (lives.decrements[move.transition] for move in each.flow.moves):
                self._refunded[move] = np.maximum(self._refunded.get(move, 0), each.end)

    def log_staying(self, life: int, states: frozenset[str], years: Integers, net: bool = False) -> Floats:
        """Among `states`, from the start of the first of `years` to the end of each. A missing rate counts as 0.

        With `net`, so does a move for as long as it pays the reserve.
        """
        nothing = np.zeros(np.shape(years))

        @cache
        def hazard(each: Decrement) -> Floats:
            hazards = np.fmax(each.yearly_hazard(years), 0)
            return np.where(years * YEAR < self._refunded.get(each, 0), 0.0, hazards) if net else hazards

        continuous, yearly = [], []
        for state in states:
            moves = [each for each in self._decrements if each.source == (life, state)]
            inner = [each for each in moves if each.statement.target.name in states]
            exits = [each for each in moves if each not in inner and each.is_unconditional]
            continuous.append(sum((hazard(each) for each in exits if each.method != "jump"), nothing))
            leaving = sum(map(hazard, exits), nothing)
            if sooner := [each for each in inner if self._can_forestall(each, exits)]:
                if any(isinstance(each.statement.rates, ReadAtEachMove) for each in sooner):
                    leaving = nothing
                leaving = -np.log1p(np.exp(-sum(map(hazard, sooner))) * np.expm1(-leaving))
            yearly.append(leaving)
        # Each is a bound: the weakest force that a life can meet, and the least probability of leaving before it moves.
        return -np.cumsum(np.maximum(reduce(np.minimum, continuous), reduce(np.minimum, yearly)), axis=0)

    def _can_forestall(self, move: Decrement, exits: list[Decrement]) -> bool:
        place = self._decrements.index
        return not move.is_yearly_jump or any(
            each.method == "jump" and place(each) > place(move) and place(each) not in move.together
            for each in exits
        )

    def _states(self, life: int) -> frozenset[str]:
        """Those that can be left."""
        return frozenset(each.source[1] for each in self._decrements if each.life == life)

    def _has_law(self, life: int) -> bool:
        return self._reach > 0 and any(
            each.method == "exact" and each.life == life for each in self._decrements
        )

    def _gone(self, life: int, states: frozenset[str], since: Integers, hazard: float) -> Whole:
        first = round_up(since) // YEAR
        staying = self.log_staying(
            life, states, first + np.arange(min(YEARS_SEEN, self._reach // YEAR + 2))[:, None], net=True
        )
        year = first_true((staying[1:] < -hazard) & ~(staying[:-1] - staying[1:] < LARGE_FORCE), -1)
        return collapsed(np.where((year < 0) | (since >= NEVER), NEVER, (first + year + 2) * YEAR))

    def extinct(self, life: int, since: Integers) -> Integers:
        """When a life that is there at `since` is so surely gone that following its huge force would be waste."""
        return self._gone(life, self._states(life), since, EXTINCT_LIFE) if self._has_law(life) else NEVER

    def emptied(self, life: int, supposed: States | None, since: Integers) -> dict[str, Integers]:
        """The same for each state of a life with several, which may be in the states `supposed` at `since`."""
        states, model = self._states(life), self._model
        if len(states) == 1 or not self._has_law(life):
            return dict.fromkeys(states, NEVER)
        upstream = {state: model.upstream(life, state) for state in states}
        starts = {model.state_name(state, life) for state in (model.all if supposed is None else supposed)}
        times: dict[str, Integers] = {}
        for state in sorted(states, key=lambda each: len(upstream[each])):
            circle = frozenset(each for each in upstream[state] if state in upstream[each])
            entries = [times[each] for each in upstream[state] - circle]
            entered = reduce(np.maximum, entries, since if starts & circle else 0)
            times[state] = (
                NEVER if np.min(entered) >= NEVER else self._gone(life, circle, entered, EMPTY_STATE)
            )
        return times
