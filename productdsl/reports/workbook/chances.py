"""Expected values over the states of all the lives together."""

from collections.abc import Callable, Collection, Mapping, Sequence

from productdsl.compiler.states import AT_ISSUE, Move
from productdsl.reports.workbook.book import Book
from productdsl.reports.workbook.decrements import Decrements
from productdsl.reports.workbook.formulas import ONE, ZERO, Node, NotLive, choice, total
from productdsl.reports.workbook.integrals import Integrals, varies
from productdsl.reports.workbook.life import Life, Spread
from productdsl.reports.workbook.periods import Periods

MOST_STATES = 64
ByState = Callable[[int], Node]


def among(states: Collection[int]) -> ByState:
    return lambda state: ONE if state in states else ZERO


def given(values: Mapping[int, Node]) -> ByState:
    return lambda state: values.get(state, ZERO)


def _expected(spreads: Sequence[Spread], value: ByState, state: int) -> Node:
    """Life by life, so that a life that makes no difference drops out of the formula."""
    if not spreads:
        return value(state)
    outcomes: dict[Node, list[int]] = {}
    for own in spreads[0]:
        outcomes.setdefault(_expected(spreads[1:], value, state + own), []).append(own)

    def chance(states: list[int]) -> Node:
        rest = [each for own, each in spreads[0].items() if own not in states]
        return (
            1 - total(rest) if len(rest) < min(len(states), 2) else total(spreads[0][own] for own in states)
        )

    return total(chance(states) * outcome for outcome, states in outcomes.items())


class Chances:
    def __init__(self, book: Book, decrements: Decrements, integrals: Integrals, periods: Periods) -> None:
        self._book, self._integrals, self._periods = book, integrals, periods
        self.model = model = periods.contract.model
        if any(each.status is not None for each in model.transitions):
            raise NotLive("linked")
        if model.size > MOST_STATES:
            raise NotLive("large")
        self.lives = [Life(book, decrements, integrals, periods, life) for life in range(len(model.lives))]
        self._tested = [
            periods.flags(
                book.periods,
                book.say("periods.states"),
                book.say("periods.tested", number=number),
                (end == time for end in periods.ends),
            )
            for number, time in enumerate(periods.tests, 1)
        ]
        self._joint = self._from_issue() if model.tests else {}

    def state_at(self, state: int, time: int) -> int:
        """The lives' state, with the outcomes of the status tests up to then as they follow from it."""
        for index, tested in enumerate(self._periods.tests):
            passing = self.model.where(self.model.tests[index].status)
            if time >= tested and (state if tested else AT_ISSUE) in passing:
                state += self.model.flag(index)
        return state

    def _from_issue(self) -> dict[int, Node]:
        book, start = self._book, self.state_at(AT_ISSUE, 0)
        columns = {
            state: book.periods.add(
                book.say("periods.states"),
                book.states(self.model, state),
                self._periods.rows,
                first=ONE if state == start else ZERO,
                style="chance",
            )
            for state in sorted(self.model.after([start]))
        }
        for target, column in columns.items():
            arrivals = (each.here * self.onward(source, among([target])) for source, each in columns.items())
            column.formula = total(arrivals).moved(-1)
        return {state: column.here for state, column in columns.items()}

    def now(self, value: ByState) -> Node:
        """Its expectation at the row's date, seen from issue."""
        if not self._joint:
            return _expected([life.now for life in self.lives], value, 0)
        outcomes: dict[Node, list[Node]] = {}
        for state, chance in self._joint.items():
            outcomes.setdefault(value(state), []).append(chance)
        if len(outcomes) == 1:
            return next(iter(outcomes))
        return total(total(chances) * outcome for outcome, chances in outcomes.items())

    def _from(self, state: int, stages: Sequence[Mapping[int, Spread]], value: ByState) -> Node:
        spreads = [stage[self.model.digit(state, life)] for life, stage in enumerate(stages)]
        return _expected(spreads, value, state - state % self.model.life_state_count)

    def after_tests(self, state: int, value: ByState, first: int = 0) -> Node:
        """The status tests that fall at the period's end are taken."""
        if first == len(self._tested):
            return value(state)
        model, untested = self.model, self.after_tests(state, value, first + 1)
        if model.has_flag(state, first) or state not in model.where(model.tests[first].status):
            return untested
        return choice(
            self._tested[first], self.after_tests(state + model.flag(first), value, first + 1), untested
        )

    def onward(self, state: int, value: ByState) -> Node:
        """Its expectation at the period's end, from a state at the start."""
        stages = [life.through for life in self.lives]
        return self._from(state, stages, lambda reached: self.after_tests(reached, value))

    def during(self, state: int, value: ByState) -> Node:
        """The same at each node of the period."""
        return self._from(state, [life.inside for life in self.lives], value)

    def of_moves(self, state: int, moves: Sequence[Move], worth: Node = ONE) -> Node:
        """The chance of making one of some continuous moves, each weighted by its `worth` at that moment."""
        entered = None if varies(worth) else self.model.entered_by(tuple(moves))
        if entered is not None:
            stages = [life.across for life in self.lives]
            return ZERO if state in entered else self._from(state, stages, among(entered)) * worth
        chances = []
        for index, life, sources in self._by_transition(moves):
            own, source = self.lives[life], self.lives[life].moves[index][0]
            if self.model.digit(state, life) == source:
                stages = [{source: {source: ONE}} if each is own else each.inside for each in self.lives]
                factor = self._from(state, stages, among(sources)) * worth
                integral = self._integrals.mean(own.density[index] * factor)
                chances.append(integral if varies(factor) else own.chance[index] * factor)
        return total(chances)

    def of_jumps(self, state: int, moves: Sequence[Move]) -> Node:
        """The lives jump in the order written."""
        chances = []
        for index, life, sources in self._by_transition(moves):
            stages = [each.through if place < life else each.across for place, each in enumerate(self.lives)]
            chances.append(self._from(state, stages, among(sources)) * self.lives[life].chance[index])
        return total(chances)

    def _by_transition(self, moves: Sequence[Move]) -> list[tuple[int, int, set[int]]]:
        return [
            (index, self.model.life_of[index], {move.source for move in moves if move.transition == index})
            for index in sorted({move.transition for move in moves})
        ]
