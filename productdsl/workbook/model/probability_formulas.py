"""Each life's probabilities of moving between its states in a period, and expected values over all the lives."""

from collections.abc import Callable, Collection, Mapping, Sequence

from productdsl.compiler.states import AT_ISSUE, Move
from productdsl.workbook.model.expression_cells import Integrals, varies
from productdsl.workbook.model.period_rows import Periods
from productdsl.workbook.model.rate_formulas import Decrements
from productdsl.workbook.xlsx.book import Book
from productdsl.workbook.xlsx.formula_tree import ONE, ZERO, Node, NotLive, Unwritable, choice, product, total

Spread = dict[int, Node]
"""The probability of each of a life's states, given as its part of the contract's state."""


def _add(spread: Spread, state: int, probability: Node) -> None:
    spread[state] = spread.get(state, ZERO) + probability


class Life:
    """Within a period the continuous transitions act first. At its end come the jumps."""

    def __init__(
        self, book: Book, decrements: Decrements, integrals: Integrals, periods: Periods, life: int
    ) -> None:
        self._book, self._decrements, self._integrals, self._periods = book, decrements, integrals, periods
        model, self._group = periods.contract.model, decrements.group(life)
        self.states = [model.changed(0, life, name) for name in model.state_names[life]]
        self._words = {state: book.state(model.state_word(state, life)) for state in self.states}
        self.moves = {
            index: (model.changed(0, life, each.source.name), model.changed(0, life, each.target.name))
            for index, each in enumerate(model.transitions)
            if model.life_of[index] == life
        }
        self.steady = [index for index in self.moves if not model.transitions[index].is_jump]
        if {self.moves[index][0] for index in self.steady} & {self.moves[index][1] for index in self.steady}:
            raise NotLive("chained")
        self.inside: dict[int, Spread] = {}
        """From a state at the period's start to each node."""
        self.across: dict[int, Spread] = {}
        """The same to just before the jumps."""
        self.density: dict[int, Node] = {}
        """Of each continuous transition, with its rivals acting."""
        self.probability: dict[int, Node] = {}
        """Of each transition: over the period, or for a jump, among those still in its state at the end."""
        jumps = {source: self._leave(source) for source in self.states}
        self.through: dict[int, Spread] = {}
        """From the period's start to its end."""
        for source in self.states:
            spread: Spread = {}
            for middle, probability in self.across[source].items():
                for target, jump in jumps[middle].items():
                    _add(spread, target, probability * jump)
            self.through[source] = {
                target: self._move(source, target, each) for target, each in spread.items()
            }
        self.now = self._from_issue()

    def _move(self, source: int, target: int, probability: Node) -> Node:
        heading = f"{self._words[source]} → {self._words[target]}"
        return self._book.periods.worked(
            self._group, heading, probability, self._periods.steps, style="chance"
        )

    def _leave(self, source: int) -> Spread:
        """Fills in the continuous moves out of a state, and gives its jumps."""
        rivals = [index for index, move in self.moves.items() if move[0] == source]
        steady = [index for index in rivals if index in self.steady]
        group = max((self._periods.decrements[index].together for index in rivals), key=len, default=())
        if len(group) > 1:
            together, shares, jumps = self._decrements.dependent(list(group))
            jumps = {
                index: jumps[index] if index in group else self._decrements.alone(index).failure
                for index in rivals
                if index not in steady
            }
            stays, survival = 1 - together.failure, together.survival
            self.density |= {index: share * together.density for index, share in shares.items()}
            probabilities = {index: share * together.failure for index, share in shares.items()}
        else:
            alone = {index: self._decrements.alone(index) for index in rivals}
            jumps = {index: alone[index].failure for index in rivals if index not in steady}
            stays = product(1 - alone[index].failure for index in steady)
            survival = product(alone[index].survival for index in steady)
            probabilities = {}
            for index in steady:
                others = product(alone[other].survival for other in steady if other != index)
                self.density[index] = alone[index].density * others
                probabilities[index] = (
                    alone[index].failure if others == ONE else self._integrals.mean(self.density[index])
                )
        self.across[source] = {source: stays}
        targets = list(dict.fromkeys(self.moves[index][1] for index in steady))
        for index, probability in probabilities.items():
            self.probability[index] = self._move(*self.moves[index], probability)
            _add(self.across[source], self.moves[index][1], self.probability[index])
        if len(targets) == 1:
            self.across[source][targets[0]] = 1 - stays
        gone = 1 - survival if len(targets) == 1 else Unwritable("nested")
        self.inside[source] = {source: survival} | dict.fromkeys(targets, gone)
        spread: Spread = {source: ONE}
        for index, probability in jumps.items():
            self.probability[index] = spread[source] * probability
            spread[source] *= 1 - probability
            _add(spread, self.moves[index][1], self.probability[index])
        return spread

    def _from_issue(self) -> Spread:
        columns = {
            state: self._book.periods.add(
                self._group,
                self._book.say("periods.in_state", state=self._words[state]),
                self._periods.rows,
                first=ZERO if state else ONE,
                style="chance",
                shown=not state,
            )
            for state in self.states
        }
        for target, column in columns.items():
            arrivals = (
                each.here * self.through[source].get(target, ZERO) for source, each in columns.items()
            )
            column.formula = total(arrivals).moved(-1)
        return {state: column.here for state, column in columns.items()}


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

    def probability(states: list[int]) -> Node:
        rest = [each for own, each in spreads[0].items() if own not in states]
        return (
            1 - total(rest) if len(rest) < min(len(states), 2) else total(spreads[0][own] for own in states)
        )

    return total(probability(states) * outcome for outcome, states in outcomes.items())


class Probabilities:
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
        for state, probability in self._joint.items():
            outcomes.setdefault(value(state), []).append(probability)
        if len(outcomes) == 1:
            return next(iter(outcomes))
        return total(total(probabilities) * outcome for outcome, probabilities in outcomes.items())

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
        """The probability of making one of some continuous moves, each weighted by its `worth` at that moment."""
        entered = None if varies(worth) else self.model.entered_by(tuple(moves))
        if entered is not None:
            stages = [life.across for life in self.lives]
            return ZERO if state in entered else self._from(state, stages, among(entered)) * worth
        probabilities = []
        for index, life, sources in self._by_transition(moves):
            own, source = self.lives[life], self.lives[life].moves[index][0]
            if self.model.digit(state, life) == source:
                stages = [{source: {source: ONE}} if each is own else each.inside for each in self.lives]
                factor = self._from(state, stages, among(sources)) * worth
                integral = self._integrals.mean(own.density[index] * factor)
                probabilities.append(integral if varies(factor) else own.probability[index] * factor)
        return total(probabilities)

    def of_jumps(self, state: int, moves: Sequence[Move]) -> Node:
        """The lives jump in the order written."""
        probabilities = []
        for index, life, sources in self._by_transition(moves):
            stages = [each.through if place < life else each.across for place, each in enumerate(self.lives)]
            probabilities.append(
                self._from(state, stages, among(sources)) * self.lives[life].probability[index]
            )
        return total(probabilities)

    def _by_transition(self, moves: Sequence[Move]) -> list[tuple[int, int, set[int]]]:
        return [
            (index, self.model.life_of[index], {move.source for move in moves if move.transition == index})
            for index in sorted({move.transition for move in moves})
        ]
