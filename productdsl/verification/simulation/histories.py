"""Draws life histories. A history is a run of spells, and in a spell no life changes its state."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from productdsl import limits
from productdsl.checker.checked_product import Clauses
from productdsl.diagnostics import error
from productdsl.language import statements as s
from productdsl.language.expressions import Call, Expression, InState, unhandled
from productdsl.messages import Message
from productdsl.verification.simulation.expressions import Floats, Integers, Mask
from productdsl.verification.simulation.rates import Hazard, HazardByCohort
from productdsl.verification.simulation.sampling import Draws

State = tuple[InState, ...]
"""What each life is."""


class States:
    """Numbers the states. The one at issue is 0."""

    def __init__(self, clauses: Clauses) -> None:
        self._moves = clauses.transitions
        by_life = [
            [InState(life.name.name, "active")]
            + [InState(life.name.name, move.target.name) for move in self._moves if move.life == life.name]
            for life in clauses.lives
        ]
        self.all: list[State] = list(product(*map(dict.fromkeys, by_life)))
        numbers = {state: number for number, state in enumerate(self.all)}
        lives = [life.name for life in clauses.lives]
        self._owners = np.array([lives.index(move.life) for move in self._moves])
        self.order = np.argsort(self._owners, kind="stable")
        """Of transitions that fall due at the same moment: by life, and then as they are written."""
        shape = (len(self._moves), len(self.all))
        self.after = np.zeros(shape, np.int64)
        """By transition and state, where it leads."""
        self.exposed = np.zeros(shape, bool)
        """By transition and state, whether it can happen."""
        for index, move in enumerate(self._moves):
            source, target = (InState(move.life.name, end.name) for end in (move.source, move.target))
            self.exposed[index] = self.holds(source) & self.holds(move.status)
            self.after[index] = [
                numbers[tuple(target if each == source else each for each in state)] for state in self.all
            ]

    def holds(self, status: Expression | None) -> Mask:
        """By state."""
        match status:
            case InState(life, "alive"):
                return ~self.holds(InState(life, "dead"))
            case InState():
                return np.array([status in state for state in self.all])
            case Call("not", (inner,)):
                return ~self.holds(inner)
            case Call("and", (left, right)):
                return self.holds(left) & self.holds(right)
            case Call("or", (left, right)):
                return self.holds(left) | self.holds(right)
            case None:
                return np.ones(len(self.all), bool)
            case _:
                raise unhandled(status)

    def follows_at_once(self, transition: int, moves: Integers) -> Mask:
        """Whether a transition that one of `moves` makes possible can still happen at that same moment."""
        later: Mask = (moves >= 0) & (self._owners[moves] < self._owners[transition])
        return later & self._moves[transition].is_jump

    def reachable(self, state: int) -> Mask:
        reached: Mask = np.arange(len(self.all)) == state
        while not reached[further := self.after[self.exposed & reached]].all():
            reached[further] = True
        return reached

    def claims(self, event: s.Event, status: Expression | None) -> Mask:
        """By transition and the state that it leaves, whether it is this event."""
        dead = sum(self.holds(InState(life.name, "dead")).astype(int) for life in event.lives)
        turn = {None: True, "first": dead == 0, "last": dead == len(event.lives) - 1}[event.order]
        named = [
            move.life in event.lives
            and (move.target.name == "dead" if event.name == "death" else move.name.name == event.name)
            for move in self._moves
        ]
        claims: Mask = np.array(named)[:, None] & (turn & self.holds(status))
        return claims


@dataclass(frozen=True)
class Spells:
    """Every history's first spell, then the second spells, and so on. A move on a date comes before its payments."""

    histories: int
    rounds: Sequence[slice]
    history: Integers
    start: Floats
    end: Floats
    """Infinite for a history's last."""
    state: Integers
    move: Integers
    """The transition that began it, or -1."""
    previous: Integers

    def covering(self, time: float) -> Integers:
        """Each history's spell at that time."""
        found = np.flatnonzero((self.start <= time) & (time < self.end))
        spells = np.empty(self.histories, np.int64)
        spells[self.history[found]] = found
        return spells

    def unbroken(self, holds: Mask) -> tuple[Floats, Floats]:
        """For each spell in which a status `holds`, since when and until when it does so without a break."""
        first, last = self.start.copy(), np.where(holds[self.state], self.end, self.start)
        goes_on = holds[self.state] & holds[self.state[self.previous]] & (self.previous >= 0)
        for spells in self.rounds[1:]:
            first[spells] = np.where(goes_on[spells], first[self.previous[spells]], first[spells])
        for spells in self.rounds[:0:-1]:
            last[self.previous[spells][goes_on[spells]]] = last[spells][goes_on[spells]]
        return first, last

    def earlier(self, amounts: Floats) -> Floats:
        """For each spell, the total of `amounts` over those before it in its history."""
        totals = np.zeros(len(amounts))
        for spells in self.rounds[1:]:
            totals[spells] = totals[self.previous[spells]] + amounts[self.previous[spells]]
        return totals


def draw_histories(
    states: States, hazards: Sequence[Hazard | HazardByCohort], draws: Draws, horizon: float
) -> Spells:
    size = len(draws.weights)
    history, now = np.arange(size), np.zeros(size)
    state, move, previous = np.zeros(size, np.int64), np.full(size, -1), np.full(size, -1)
    due = np.full((len(hazards), size), np.nan)
    unused = np.ones(due.shape, bool)
    columns, rounds, count = [], [], 0
    clocks = {
        node: states.holds(node.status)
        for each in hazards
        if isinstance(each, HazardByCohort)
        for node in each.clocks
    }
    entered = {node: np.where(holds[state], 0.0, np.inf) for node, holds in clocks.items()}
    while len(history):
        if count > limits.SIMULATED_MOVES * size:
            raise error(Message("testing.verify.too_many_moves", limit=limits.SIMULATED_MOVES))
        exposed = states.exposed[:, state]
        # A transition keeps its date for as long as the life stays exposed to it.
        due[~exposed] = np.nan
        for index, hazard in enumerate(hazards):
            new = np.flatnonzero(exposed[index] & (np.isnan(due[index]) | isinstance(hazard, HazardByCohort)))
            who = history[new]
            numbers = np.where(
                unused[index, who], draws.first[index, who], draws.later.exponential(size=len(new))
            )
            unused[index, who] = False
            since = now[new] - 1e-11 * states.follows_at_once(index, move[new])
            if isinstance(hazard, HazardByCohort):
                due[index, new] = hazard.due(
                    since, numbers, {node: entered[node][new] for node in hazard.clocks}
                )
            else:
                due[index, new] = hazard.due(since, numbers)
        coming = np.vstack([np.where(exposed & (due <= horizon), due, np.inf), np.full(len(now), np.inf)])
        end = coming.min(axis=0)
        columns.append((history, now, end, state, move, previous))
        rounds.append(slice(count, count + len(history)))
        moving = np.flatnonzero(end < np.inf)
        previous, count = count + moving, count + len(history)
        move = states.order[coming[np.ix_(states.order, moving)].argmin(axis=0)] if len(moving) else moving
        history, now, state, due = (
            history[moving],
            end[moving],
            states.after[move, state[moving]],
            due[:, moving],
        )
        entered = {
            node: np.where(holds[state], np.minimum(entered[node][moving], now), np.inf)
            for node, holds in clocks.items()
        }
    return Spells(size, rounds, *map(np.concatenate, zip(*columns, strict=True)))
