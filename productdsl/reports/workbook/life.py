"""One life's chances of moving between its states in a period, and of being in each."""

from productdsl.reports.workbook.book import Book
from productdsl.reports.workbook.decrements import Decrements
from productdsl.reports.workbook.formulas import ONE, ZERO, Node, NotLive, Unwritable, product, total
from productdsl.reports.workbook.integrals import Integrals
from productdsl.reports.workbook.periods import Periods

Spread = dict[int, Node]
"""The chance of each of a life's states, given as its part of the contract's state."""


def _add(spread: Spread, state: int, chance: Node) -> None:
    spread[state] = spread.get(state, ZERO) + chance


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
        self.steady = [index for index in self.moves if model.transitions[index].period is None]
        if {self.moves[index][0] for index in self.steady} & {self.moves[index][1] for index in self.steady}:
            raise NotLive("chained")
        self.inside: dict[int, Spread] = {}
        """From a state at the period's start to each node."""
        self.across: dict[int, Spread] = {}
        """The same to just before the jumps."""
        self.density: dict[int, Node] = {}
        """Of each continuous transition, with its rivals acting."""
        self.chance: dict[int, Node] = {}
        """Of each transition: over the period, or for a jump, among those still in its state at the end."""
        jumps = {source: self._leave(source) for source in self.states}
        self.through: dict[int, Spread] = {}
        """From the period's start to its end."""
        for source in self.states:
            spread: Spread = {}
            for middle, chance in self.across[source].items():
                for target, jump in jumps[middle].items():
                    _add(spread, target, chance * jump)
            self.through[source] = {
                target: self._move(source, target, each) for target, each in spread.items()
            }
        self.now = self._from_issue()

    def _move(self, source: int, target: int, chance: Node) -> Node:
        heading = f"{self._words[source]} → {self._words[target]}"
        return self._book.periods.worked(self._group, heading, chance, self._periods.steps, style="chance")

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
            chances = {index: share * together.failure for index, share in shares.items()}
        else:
            alone = {index: self._decrements.alone(index) for index in rivals}
            jumps = {index: alone[index].failure for index in rivals if index not in steady}
            stays = product(1 - alone[index].failure for index in steady)
            survival = product(alone[index].survival for index in steady)
            chances = {}
            for index in steady:
                others = product(alone[other].survival for other in steady if other != index)
                self.density[index] = alone[index].density * others
                chances[index] = (
                    alone[index].failure if others == ONE else self._integrals.mean(self.density[index])
                )
        self.across[source] = {source: stays}
        targets = list(dict.fromkeys(self.moves[index][1] for index in steady))
        for index, chance in chances.items():
            self.chance[index] = self._move(*self.moves[index], chance)
            _add(self.across[source], self.moves[index][1], self.chance[index])
        if len(targets) == 1:
            self.across[source][targets[0]] = 1 - stays
        gone = 1 - survival if len(targets) == 1 else Unwritable("nested")
        self.inside[source] = {source: survival} | dict.fromkeys(targets, gone)
        spread: Spread = {source: ONE}
        for index, chance in jumps.items():
            self.chance[index] = spread[source] * chance
            spread[source] *= 1 - chance
            _add(spread, self.moves[index][1], self.chance[index])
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
