"""The probabilities in a sum: in the notation of independent lives where that fits, else by numbered states."""

from functools import cached_property
from typing import NamedTuple

from productdsl.compiler.contract import uses_reserve
from productdsl.compiler.flows import Cashflow
from productdsl.compiler.states import AT_ISSUE, Move, States
from productdsl.display.numbers import is_whole
from productdsl.language import statements as s
from productdsl.notation.formula import (
    ONE,
    ZERO,
    Formula,
    Letter,
    Marked,
    Number,
    Sign,
    Symbol,
    Words,
    is_number,
    operation,
    plus,
    row,
    times,
)
from productdsl.notation.quote_context import Linear, QuoteContext, years

P, Q, MU = Letter("p"), Letter("q"), Letter("μ")


class Status(NamedTuple):
    """It holds while all of its lives are alive; or, if `last`, while any is. With no lives it always holds."""

    lives: tuple[int, ...]
    last: bool = False


class Probabilities:
    def __init__(self, quote: QuoteContext) -> None:
        self._quote, self._model = quote, quote.model
        model = quote.model
        self.states = sorted({model.of_lives(state) for state in model.after([AT_ISSUE])})
        """The states of the lives that can be reached. Each is known by its place in this list."""
        self.by_state = len(model.transitions) > len(model.lives) or any(
            uses_reserve(flow.statement.amount) and self.of_lives(flow.states) != {AT_ISSUE}
            for flow in quote.contract.flows
        )

    def of_lives(self, states: States) -> States:
        """Without the outcomes of status tests."""
        return frozenset(self._model.of_lives(state) for state in states).intersection(self.states)

    def moves_of(self, flow: Cashflow) -> frozenset[Move]:
        return frozenset(move for move in flow.moves if move.source in self.states)

    @cached_property
    def ages(self) -> list[Formula]:
        """One life goes by its age, and several by letters, since their tables may differ."""
        ages = self._quote.ages
        if len(ages) == 1 and is_whole(ages[0] * 100):
            return [Number(ages[0])]
        if len(ages) <= 3 and self._quote.unknown not in ("x", "y", "z"):
            return [Letter(letter) for letter in "xyz"[: len(ages)]]
        return [Symbol(Letter("x"), Number(index + 1.0)) for index in range(len(ages))]

    def is_select(self, life: int) -> bool:
        return not self.by_state and self._quote.decrements[life].mortality.clock in ("policy", "both")

    def age(self, life: int, time: Formula = ZERO) -> Formula:
        age = self.ages[life]
        if self.is_select(life):
            return plus(operation("list", age), time)
        if isinstance(age, Number) and isinstance(time, Number):
            return Number(age.value + time.value)
        return age if is_number(time, 0) else plus(age, time)

    def subscript(self, status: Status, time: Formula = ZERO) -> Formula:
        ages = [self.age(life, time) for life in status.lives]
        joined = row(
            *(ages if is_number(time, 0) else [part for age in ages for part in (Sign(":"), age)][1:])
        )
        return Marked(joined, "overline") if status.last else joined

    @property
    def everyone(self) -> Status:
        return Status(tuple(range(len(self._model.lives))))

    def _is_alive(self, state: int, life: int) -> bool:
        return self._model.state_name(state, life) != "dead"

    def where(self, status: Status) -> States:
        test = any if status.last else all
        return frozenset(
            state for state in self.states if test(self._is_alive(state, life) for life in status.lives)
        )

    def _deciding(self, states: States) -> tuple[int, ...]:
        """The lives on which it depends whether a state is among these."""
        return tuple(
            life
            for life in self.everyone.lives
            if any(
                (each in states) != (self._model.changed(each, life, "dead") in states)
                for each in self.states
            )
        )

    def status(self, states: States) -> Status | None:
        if len(states) == len(self.states):
            return Status(())
        if self.by_state:
            return None
        candidates = (Status(self._deciding(states), last) for last in (False, True))
        return next((each for each in candidates if self.where(each) == states), None)

    def difference(self, states: States) -> tuple[Status, Status] | None:
        """Two statuses, such that these states are those of the first without those of the second."""
        if self.by_state or not states:
            return None
        deciding = self._deciding(states)
        living = Status(
            tuple(life for life in deciding if all(self._is_alive(each, life) for each in states))
        )
        ended = self.status(self.where(living) - states)
        return (living, ended) if ended else None

    def numbered(self, source: int, targets: States) -> Formula:
        """The superscript of a move from one state to any of some others."""
        first, *others = (Number(float(self.states.index(state))) for state in (source, *sorted(targets)))
        if len(others) > 1:
            return row(first, operation("list", *others))
        return row(first, Sign(","), others[0]) if len(self.states) > 10 else row(first, others[0])

    def holding(
        self, states: States, time: Formula, since: Formula = ZERO, origin: int = AT_ISSUE
    ) -> Formula:
        """The probability of being in one of `states`, so long after being in `origin` at `since`."""
        status = self.status(states)
        if not states or is_number(time, 0) or status == Status(()):
            return ONE if origin in states else ZERO
        if self.by_state:
            return Symbol(P, self.subscript(self.everyone, since), self.numbered(origin, states), time)
        if status:
            return Symbol(P, self.subscript(status, since), before=time)
        if failed := self.status(frozenset(self.states) - states):
            return Symbol(Q, self.subscript(failed, since), before=time)
        lives = self._deciding(states)
        patterns = sorted({tuple(not self._is_alive(state, life) for life in lives) for state in states})

        def probability(life: int, is_dead: bool) -> Formula:
            return Symbol(Q if is_dead else P, self.age(life, since), before=time)

        return plus(*(times(*map(probability, lives, pattern)) for pattern in patterns))

    def after_test(self, passing: States, tested: float, states: States, time: Linear) -> Formula:
        """The probability of being in `passing` when tested, and in `states` at `time`."""
        since, elapsed = years(tested), time.shifted(-tested).formula
        by_later_probability: dict[Formula, set[int]] = {}
        for origin in sorted(passing):
            if self.by_state:
                reached = self.of_lives(self._model.after([origin]))
                later = ONE if reached <= states else self.holding(states & reached, elapsed, since, origin)
            else:
                # The lives that have died stay dead, and the others go on as new lives of their ages.
                later = self.holding(
                    frozenset(each for each in self.states if each | origin in states), elapsed, since
                )
            by_later_probability.setdefault(later, set()).add(origin)
        return plus(
            *(
                times(self.holding(frozenset(each), since), later)
                for later, each in by_later_probability.items()
            )
        )

    def failing(self, flow: Cashflow) -> Status | None:
        """The status whose failure is the flow's event."""
        if self.by_state:
            return None
        for last in (False, True):
            status = Status(tuple(sorted(flow.lives)), last)
            inside = self.where(status)
            leaving = {
                move for move in self._model.moves if move.source in inside and move.target not in inside
            }
            if leaving == self.moves_of(flow):
                return status
        return None

    def contingent(self, flow: Cashflow) -> Formula | None:
        """The subscript of a death that must be the first of several, or the second of two."""
        moves = self.moves_of(flow)
        dying = {self._model.life_of[move.transition] for move in moves}
        if self.by_state or len(dying) != 1:
            return None
        life, lives = min(dying), tuple(sorted(flow.lives))
        sources, together = frozenset(move.source for move in moves), self.where(Status(lives))
        is_second = len(lives) == 2 and sources == self.where(Status((life,))) - together
        if sources != together and not is_second:
            return None
        marked = Marked(self.age(life), "2" if is_second else "1")
        return row(*(marked if each == life else self.age(each) for each in lives))

    def event(self, flow: Cashflow, before: Formula, source: int | None = None) -> Symbol:
        """The expected number of the flow's events in the time that `before` gives, out of `source` if given."""
        status = self.failing(flow)
        if below := self.subscript(status) if status else self.contingent(flow):
            return Symbol(Q, below, before=before)
        assert isinstance(flow.when, s.Claim)
        is_plain = len(self._model.lives) == 1 and flow.when.status is None
        is_plain = is_plain and flow.moves == self._model.moves_of(flow.when.event, None)
        name = operation("brackets", Words(flow.when.event.name if is_plain else flow.label))
        above = name if source is None else row(Number(float(self.states.index(source))), name)
        return Symbol(Q, self.subscript(self.everyone), above, before)

    def event_in(self, flow: Cashflow, start: Formula, length: float, source: int | None = None) -> Formula:
        status = self.failing(flow)
        lasting = [] if length == 1 else [years(length)]
        if status and not status.last:
            dying = Symbol(Q, self.subscript(status, start), before=lasting[0] if lasting else None)
            return times(self.holding(self.where(status), start), dying)
        return self.event(flow, row(start, Sign("|"), *lasting), source)

    def density(self, moves: frozenset[Move], time: Formula) -> Formula:
        """The rate at which some continuous moves are made."""
        groups: dict[tuple[int, ...], set[int]] = {}
        for move in sorted(moves):
            groups.setdefault(move if self.by_state else (move.transition,), set()).add(move.source)
        forces: dict[Formula, dict[Formula, None]] = {}
        for key, sources in groups.items():
            force = (
                self._force(Move(*key), moves, time) if self.by_state else Symbol(MU, self.age(key[0], time))
            )
            forces.setdefault(self.holding(frozenset(sources), time), {})[force] = None
        return plus(*(times(probability, plus(*each)) for probability, each in forces.items()))

    def _force(self, move: Move, among: frozenset[Move], time: Formula) -> Formula:
        above = self.numbered(move.source, frozenset([move.target]))
        if not among.issuperset(each for each in self._model.moves if each[:2] == move[:2]):
            name = self._model.transitions[move.transition].name.name
            above = row(above, operation("brackets", Words(name)))
        return Symbol(MU, self.age(self._model.life_of[move.transition], time), above)
