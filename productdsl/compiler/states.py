"""The states that a contract can be in, and the moves between them.

A state is a number. Its low digits hold the state of each life. Above them is one bit for each
`if STATUS at TIME`, which remembers how that test came out.
"""

from collections.abc import Callable, Iterable
from functools import cached_property, partial, reduce
from math import prod
from typing import NamedTuple

from productdsl import limits
from productdsl.checker.checked_product import Life, Transition
from productdsl.diagnostics import error
from productdsl.language import statements as s
from productdsl.language.expressions import (
    Call,
    Expression,
    InState,
    call,
    time_in_nodes,
    unhandled,
    walk,
)
from productdsl.messages import Message

AT_ISSUE = 0
States = frozenset[int]


class Move(NamedTuple):
    source: int
    target: int
    transition: int


class StatusTest(NamedTuple):
    status: Expression
    time: Expression


class StateModel:
    def __init__(
        self, lives: tuple[Life, ...], transitions: tuple[Transition, ...], tests: tuple[StatusTest, ...]
    ) -> None:
        self.lives = tuple(life.name.name for life in lives)
        self.transitions = transitions
        self.tests = tests
        self.life_of = tuple(self.lives.index(each.life.name) for each in transitions)
        self.state_names = tuple(
            tuple(
                dict.fromkeys(
                    ["active", "dead", *(t.target.name for t in transitions if t.life == life.name)]
                )
            )
            for life in lives
        )
        self._strides = [prod(map(len, self.state_names[:life])) for life in range(len(lives) + 1)]
        self.life_state_count = self._strides[-1]
        self.size = self.life_state_count << len(tests)
        if self.size > limits.STATES:
            span = tests[-1].status.span if tests else transitions[-1].span
            raise error(Message("product.too_many_states", size=self.size, limit=limits.STATES), span)
        self.all = frozenset(range(self.size))
        self.moves = tuple(move for index in range(len(transitions)) for move in self._moves(index))

    def _moves(self, index: int) -> Iterable[Move]:
        transition, life = self.transitions[index], self.life_of[index]
        for state in sorted(self.where(transition.status)):
            if self.state_name(state, life) == transition.source.name:
                yield Move(state, self.changed(state, life, transition.target.name), index)

    def upstream(self, life: int, name: str) -> frozenset[str]:
        """One state of a life, and all of its states that can lead to that one."""
        names = self.state_names[life]
        edges = {
            (names.index(each.target.name), names.index(each.source.name))
            for owner, each in zip(self.life_of, self.transitions, strict=True)
            if owner == life
        }
        return frozenset(names[index] for index in closure([names.index(name)], edges))

    def digit(self, state: int, life: int) -> int:
        """The part of a state that is one life's."""
        return state % self._strides[life + 1] - state % self._strides[life]

    def state_name(self, state: int, life: int) -> str:
        return self.state_names[life][self.digit(state, life) // self._strides[life]]

    def changed(self, state: int, life: int, name: str) -> int:
        return state - self.digit(state, life) + self.state_names[life].index(name) * self._strides[life]

    def flag(self, test: int) -> int:
        return self.life_state_count << test

    def has_flag(self, state: int, test: int) -> bool:
        return bool(state // self.flag(test) % 2)

    def words(self, state: int) -> str:
        return " and ".join(
            f"{name} is {self.state_word(state, life)}" for life, name in enumerate(self.lives)
        )

    def state_word(self, state: int, life: int) -> str:
        """`active` reads as `alive` for a life that has no other way to be alive."""
        name = self.state_name(state, life)
        return "alive" if name == "active" and len(self.state_names[life]) == 2 else name

    def where(self, status: Expression | None) -> States:
        match status:
            case InState(life, "alive"):
                return self.all - self.where(InState(life, "dead"))
            case InState(life, name):
                index = self.lives.index(life)
                return frozenset(state for state in self.all if self.state_name(state, index) == name)
            case Call("not", (operand,)):
                return self.all - self.where(operand)
            case Call("and", (left, right)):
                return self.where(left) & self.where(right)
            case Call("or", (left, right)):
                return self.where(left) | self.where(right)
            case None:
                return self.all
            case _:
                raise unhandled(status)

    def lives_in(self, status: Expression | None) -> frozenset[int]:
        nodes = walk(status) if status is not None else ()
        return frozenset(self.lives.index(node.life) for node in nodes if isinstance(node, InState))

    def moves_of(self, event: s.Event, status: Expression | None) -> tuple[Move, ...]:
        lives = {self.lives.index(life.name) for life in event.lives}
        allowed = self.where(status)

        def matches(move: Move) -> bool:
            transition, life = self.transitions[move.transition], self.life_of[move.transition]
            named = (
                transition.target.name == "dead"
                if event.name == "death"
                else transition.name.name == event.name
            )
            others_dead = [self.state_name(move.source, other) == "dead" for other in lives - {life}]
            in_order = all(others_dead) if event.order == "last" else not any(others_dead)
            return life in lives and named and in_order and move.source in allowed

        return tuple(filter(matches, self.moves))

    @cached_property
    def movers(self) -> tuple[frozenset[int], ...]:
        """For each state, the lives that can still move."""
        left = {(life, each.source.name) for life, each in zip(self.life_of, self.transitions, strict=True)}
        lives = range(len(self.lives))
        return tuple(
            frozenset(life for life in lives if (life, self.state_name(state, life)) in left)
            for state in range(self.size)
        )

    @cached_property
    def linked(self) -> bool:
        """Whether some life's transitions depend on another life."""
        return any(
            (self.lives_in(each.status) | self.lives_in(each.rates)) - {life}
            for life, each in zip(self.life_of, self.transitions, strict=True)
        )

    def needed_for(self, lives: frozenset[int]) -> frozenset[int]:
        """The lives whose rates it takes to follow these."""
        return frozenset(range(len(self.lives))) if lives and self.linked else lives

    @cached_property
    def _edges(self) -> set[tuple[int, int]]:
        edges = {(move.source, move.target) for move in self.moves}
        for index, test in enumerate(self.tests):
            passing = (state for state in self.where(test.status) if not self.has_flag(state, index))
            edges.update((state, state + self.flag(index)) for state in passing)
        return edges

    def after(self, states: Iterable[int]) -> States:
        """These states, and all that they can lead to."""
        return closure(states, self._edges)

    def before(self, states: Iterable[int]) -> States:
        """These states, and all that can lead to them."""
        return closure(states, {(target, source) for source, target in self._edges})

    def of_lives(self, state: int) -> int:
        """Without the outcomes of the status tests."""
        return state % self.life_state_count

    def is_jump(self, move: Move) -> bool:
        return self.transitions[move.transition].is_jump

    def while_holding(self, states: Iterable[int], status: Expression | None) -> States:
        """These states, and all that they can lead to without a break in the status."""
        holds = self.where(status)
        return closure(states, {(each.source, each.target) for each in self.moves if each.target in holds})

    def ways_into(self, states: States, state: int) -> frozenset[Move]:
        """The moves by which a policy that is in `state` may last have entered `states`."""
        edges = {(each.target, each.source) for each in self.moves if {each.source, each.target} <= states}
        earlier = closure([state], edges)
        return frozenset(
            each
            for each in self.moves
            if self.of_lives(each.target) in earlier and self.of_lives(each.source) not in states
        )

    def status_of(self, states: Iterable[int]) -> Expression:
        """One that holds in just those states of the lives."""
        each_life: Iterable[Iterable[Expression]] = (
            (InState(name, self.state_name(state, life)) for life, name in enumerate(self.lives))
            for state in sorted(states)
        )
        both: Callable[..., Expression] = partial(call, "and")
        either: Callable[..., Expression] = partial(call, "or")
        return reduce(either, (reduce(both, each) for each in each_life))

    @cached_property
    def clocks(self) -> tuple[States, ...]:
        """The statuses whose `time_in` some rate reads."""
        nodes = [node for each in self.transitions for node in time_in_nodes(each.rates)]
        clocks = {self.where(node.status): node for node in nodes}
        for holds, node in clocks.items():
            if any(holds & other for other in clocks if other != holds):
                raise error(Message("product.spells.two_clocks"), node.span)
            if self.tests:
                raise error(Message("product.spells.with_test"), node.span)
            for move in self.moves:
                if move.target in holds and move.source not in holds and not self.is_jump(move):
                    name = self.transitions[move.transition].name.name
                    raise error(Message("product.spells.entered_continuously", transition=name), node.span)
        return tuple(clocks)

    def entered_by(self, moves: tuple[Move, ...]) -> States | None:
        """The states that `moves` lead into for good, if they are the only ways in."""
        entered = self.after(move.target for move in moves)
        ways_in = {move for move in self.moves if move.target in entered and move.source not in entered}
        return entered if ways_in == set(moves) else None


def closure(states: Iterable[int], edges: set[tuple[int, int]]) -> States:
    reached = set(states)
    while new := {target for source, target in edges if source in reached} - reached:
        reached |= new
    return frozenset(reached)
