"""The lives of a batch: their ages, their decrements, and when each is sure to have left."""

from functools import reduce
from typing import assert_never

import numpy as np

from productdsl.checker.checked_product import Transition
from productdsl.compiler.contract import Contract
from productdsl.compiler.flows import transition_window
from productdsl.compiler.nodes import depends_on
from productdsl.engine.assumptions.build_mortality import mortality_of
from productdsl.engine.assumptions.decrements import USE_UDD, Decrement, Spreading, closing_of
from productdsl.engine.assumptions.mortality import Mortality, Table
from productdsl.engine.inputs import Inputs
from productdsl.engine.numerics.arrays import Floats, Integers, Whole, anywhere, collapsed, item
from productdsl.engine.numerics.policy_errors import refuse
from productdsl.engine.numerics.ticks import NEVER, YEAR, to_ticks
from productdsl.engine.windows import window_of
from productdsl.language import rates as r
from productdsl.language import statements as s
from productdsl.language.builtins import Fractional
from productdsl.language.expressions import contains
from productdsl.messages import Message

LONGEST_TABLE = 200


class Lives:
    def __init__(self, contract: Contract, inputs: Inputs, reach: Integers, since: Integers = 0) -> None:
        """`reach` is the latest time that anything asks about. A rate of 1 before `since` ends nothing."""
        self._contract, self._inputs, self._since = contract, inputs, since
        self.ages = [self._age(life) for life in contract.clauses.lives]
        self._mortalities = [mortality_of(each.rates, inputs) for each in contract.model.transitions]
        self.decrements = [self._decrement(index) for index in range(len(contract.model.transitions))]
        years = np.minimum(reach // YEAR + 2, LONGEST_TABLE)
        self._rates = [
            None if each.method == "exact" else each.by_year(np.max(years)) for each in self.decrements
        ]
        self.own_closing = [
            collapsed(each.closing(rates)) for each, rates in zip(self.decrements, self._rates, strict=True)
        ]
        for each, rates, closing in zip(self.decrements, self._rates, self.own_closing, strict=True):
            self._check_whole_years(each, rates, np.minimum(reach, closing))
        self.state_closing: dict[tuple[int, str], Integers] = {}
        """From when each state keeps nobody, so that its other rates are no longer needed."""
        self.closing: list[Integers] = []
        """When each life is sure to have left all the states that can be left."""
        for life in range(len(self.ages)):
            self._check_living(life)
            own = [index for index, each in enumerate(self.decrements) if each.life == life]
            by_state, gone = closing_of([(self.decrements[at], self._rates[at]) for at in own], years)
            self.state_closing |= {(life, state): each for state, each in by_state.items()}
            self.closing.append(gone)

    def yearly_rates(self, index: int, years: int) -> Floats:
        """By year, and by the decrement's column."""
        known = self._rates[index]
        if known is not None and len(known) >= years:
            return known[:years]
        return self.decrements[index].by_year(years)

    def check_sudden_exits(self, followed: list[Whole]) -> None:
        """An infinite force can empty a state once, but cannot go on turning away those who come back."""
        entered = {(each.life, each.statement.target.name) for each in self.decrements}
        for each, closing in zip(self.decrements, self.own_closing, strict=True):
            if each.method == "constant_force" and each.source in entered:
                others = [end for source, end in self.state_closing.items() if source[0] == each.life]
                cause = Message("calculation.entry_after_rate_of_one", source=each.source[1])
                refuse(
                    closing < np.minimum(followed[each.life], reduce(np.maximum, others)),
                    self._inputs.size,
                    cause,
                    each.statement.rates.span,
                )

    def _check_whole_years(self, each: Decrement, rates: Floats | None, until: Integers) -> None:
        if each.method == "constant_force" and each.until_anniversary is not None and rates is not None:
            rate_years = np.arange(len(rates))[:, None]
            differ = (rates == 1) != (each.until_anniversary.rate(each.age, rate_years) == 1)
            cause = Message("calculation.one_for_part_of_year")
            refuse(
                differ & (rate_years * YEAR - each.offset < until) & (each.offset != 0),
                self._inputs.size,
                cause,
                each.statement.rates.span,
                USE_UDD,
            )

    def _age(self, life: s.Life) -> Whole:
        age = self._inputs.number(life.age)
        cause = Message("calculation.impossible_age", life=life.name.name)
        self._inputs.check((age < 0) | (age > 1000), True, life.age, cause, age)
        return to_ticks(age, self._inputs.size, life.age.span)

    def _decrement(self, index: int) -> Decrement:
        model, clauses = self._contract.model, self._contract.clauses
        statement, life = model.transitions[index], model.life_of[index]
        mortality = self._mortalities[index]
        # Dependent rates out of one state are spread as one, so they must all keep the same years.
        together = clauses.together(index)
        is_exact = mortality.has_force and len(together) == 1
        method: Spreading = "jump" if statement.is_jump else _spreading(clauses.fractional, is_exact)
        clocks = {self._mortalities[each].clock for each in together} - {"any"}
        clocks |= {"policy" for each in together if model.transitions[each].is_jump}
        if "both" in clocks or len(clocks) > 1:
            refuse(
                self.ages[life] % YEAR != 0,
                self._inputs.size,
                lambda row: Message(
                    "calculation.needs_whole_age",
                    life=model.lives[life],
                    age=item(self.ages[life], row) / YEAR,
                ),
                statement.rates.span,
            )
        is_final = all(
            (each.life, each.source) != (statement.life, statement.target) for each in model.transitions
        )
        deaths = [
            each
            for each in model.transitions
            if (each.life, each.source, each.target.name) == (statement.life, statement.source, "dead")
        ]
        is_mortality = bool(deaths) and deaths[0] is statement
        lags = (
            r.steps_on_anniversaries(statement.rates)
            and method != "exact"
            and clocks == {"age"}
            and anywhere(self.ages[life] % YEAR != 0)
        )
        until_anniversary = mortality_of(statement.rates, self._inputs, lag=1) if lags else None
        by_whole_age = (
            mortality.clock == "age"
            and method != "exact"
            and int(np.ptp(self.ages[life])) // YEAR + 2 < len(self.ages[life])
            and not (lags or contains(statement.rates, r.Force))
            and not any(map(np.ndim, self._inputs.given_for(depends_on(statement.rates))))
        )
        return Decrement(
            statement,
            life,
            self.ages[life],
            mortality,
            method,
            together,
            clocks == {"age"},
            is_final,
            is_mortality,
            until_anniversary,
            by_whole_age,
            *self._window(statement),
            self._since,
        )

    def _window(self, move: Transition) -> tuple[Integers, Integers]:
        if not (move.date or move.window):
            return 0, NEVER
        first, last = transition_window(move, self._contract.clauses)
        start, end = window_of(first, last, (move.date or move.window or move).span, self._inputs)
        if move.date:
            refuse(start == 0, self._inputs.size, Message("calculation.move_at_issue"), move.date.span)
        return start - bool(move.date), end

    def _check_living(self, life: int) -> None:
        own = self.decrements[life]
        ended = self.own_closing[life] <= 0
        if own.method != "exact" and own.mortality.clock == "age":
            ended = ended | (own.rate(-1) == 1)
        refuse(
            ended,
            self._inputs.size,
            lambda row: _too_old(own.mortality, item(own.age, row)),
            self._contract.clauses.lives[life].span,
        )


def _spreading(fractional: Fractional | None, can_be_exact: bool) -> Spreading:
    match fractional:
        case "udd" | "constant_force":
            return fractional
        case None | "woolhouse" | "woolhouse3":
            return "exact" if can_be_exact else "udd"
    assert_never(fractional)


def _too_old(mortality: Mortality, age: float) -> Message:
    """The last age is told only of a table as it stands: scaling or shifting moves its end."""
    if isinstance(mortality, Table):
        name, last = mortality.table.name, mortality.table.last_age
        return Message("calculation.too_old_for_table", age=age, name=name, last=last)
    return Message("calculation.too_old", age=age)
