"""Formulas for a mortality: its yearly rates and, for a law, its force."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from productdsl.engine.arrays import Value
from productdsl.engine.laws import ATTAINED_AGE
from productdsl.engine.mortality import End
from productdsl.engine.rates import mortality_of
from productdsl.reports.workbook.arithmetic import Arithmetic
from productdsl.reports.workbook.book import Book
from productdsl.reports.workbook.cells import Item, Range
from productdsl.reports.workbook.formulas import ONE, ZERO, Node, Unwritable, call, choice, compare, node_of
from productdsl.reports.workbook.integrals import Integrals, varies
from productdsl.reports.workbook.parameters import Parameters
from productdsl.reports.workbook.tables import Tables, look_up
from productdsl.syntax.expressions import Call, Expression, Number, calls_any, walk

_BY_AGE = ("table", "soa", "rates_from_age")


class Moment(NamedTuple):
    at_issue: Node
    age: Node
    time: Node
    year: Node
    looks_back: bool = False
    """Whether it may fall in the year before issue."""

    def since_issue(self, rate: Node) -> Node:
        """A rate that goes by the policy year."""
        return choice(compare(self.time, "<", 0), call("NA"), rate) if self.looks_back else rate

    def later(self, years: Node | float) -> "Moment":
        """Within the same policy year."""
        return self._replace(age=self.age + years, time=self.time + years)

    def older(self, years: Node) -> "Moment":
        return self._replace(at_issue=self.at_issue + years, age=self.age + years)

    @property
    def variables(self) -> dict[str, Node]:
        return {"t": self.time, "year": self.year, "attained_age": self.age}


@dataclass(frozen=True)
class Law:
    force: Callable[[Moment], Node]
    hazard: Callable[[Moment, Node], Node]
    """The integral of the force over so many years."""
    last_age: float = math.inf
    is_uniform: bool = False

    def failure(self, start: Moment, length: Node) -> Node:
        chance = 1 - call("EXP", -self.hazard(start, length))
        if self.is_uniform:
            chance = length / (self.last_age - start.age)
        if self.last_age == math.inf:
            return chance
        return choice(compare(start.age + length, ">", self.last_age - 1e-9), 1, chance)


def _multiplied(rate: Node, factor: Node) -> Node:
    return choice(compare(rate, "=", 1), 1, call("MIN", rate * factor, 1))


class Mortalities:
    def __init__(
        self, book: Book, parameters: Parameters, arithmetic: Arithmetic, tables: Tables, integrals: Integrals
    ) -> None:
        self._book, self._parameters, self._arithmetic = book, parameters, arithmetic
        self._tables, self._integrals = tables, integrals

    def _branch(self, node: Expression) -> Call:
        assert isinstance(node, Call)
        if node.function != "if":
            return node
        return self._branch(node.arguments[1 if self._parameters.settled("table", node.arguments[0]) else 2])

    def law(self, written: Expression) -> Law | None:
        node = self._branch(written)
        function, arguments, number = node.function, node.arguments, self._arithmetic
        match function:
            case "exponential":
                mu = number(arguments[0])
                return Law(lambda _: mu, lambda _, length: mu * length)
            case "gompertz" | "makeham":
                a, b, c = [ZERO, *map(number, arguments)][-3:]
                return Law(
                    lambda now: a + b * c**now.age,
                    lambda now, length: a * length + b * c**now.age * (c**length - 1) / call("LN", c),
                )
            case "weibull":
                k, n = map(number, arguments)
                return Law(
                    lambda now: k * now.age**n,
                    lambda now, length: k * ((now.age + length) ** (n + 1) - now.age ** (n + 1)) / (n + 1),
                )
            case "uniform":
                omega = self._parameters.settled("dates", arguments[0])
                return Law(
                    lambda now: ONE / (omega - now.age),
                    lambda now, length: -call("LN", 1 - length / (omega - now.age)),
                    omega,
                    is_uniform=True,
                )
            case "force":
                return self._own_force(arguments[0])
            case "closed" | "scaled" | "shifted" if inner := self.law(arguments[0]):
                return inner if function == "closed" else self._adjusted(inner, function, arguments[1])
        return None

    def _own_force(self, formula: Expression) -> Law:
        def force(now: Moment) -> Node:
            return self._arithmetic(formula, now.variables)

        def hazard(now: Moment, length: Node) -> Node:
            if varies(length) and varies(force(now.later(length))):
                return Unwritable("nested")
            return length * self._integrals.mean(force(now.later(self._integrals.part * length)))

        return Law(force, hazard)

    def _adjusted(self, law: Law, function: str, argument: Expression) -> Law:
        by = self._arithmetic(argument)
        if function == "scaled":
            return Law(
                lambda now: by * law.force(now),
                lambda now, length: by * law.hazard(now, length),
                law.last_age,
            )
        shift = self._parameters.settled("dates", argument) if law.last_age < math.inf else 0.0
        return Law(
            lambda now: law.force(now.older(by)),
            lambda now, length: law.hazard(now.older(by), length),
            law.last_age - shift,
            law.is_uniform,
        )

    def rate(self, written: Expression, start: Moment) -> Node:
        """For the year from `start`. An error where there is none."""
        if law := self.law(written):
            if law.last_age < math.inf:
                self._book.check(
                    self._book.say("checks.last_age"), compare(start.at_issue, "<", law.last_age)
                )
            return law.failure(start, ONE)
        node = self._branch(written)
        arguments, number = node.arguments, self._arithmetic

        def part(index: int, moment: Moment = start) -> Node:
            return self.rate(arguments[index], moment)

        match node.function:
            case "table" | "soa" | "ultimate":
                return self._table(node, start)
            case "rates":
                return self._tables.rate(self._listed(node, "tables.year", 1, arguments), start.year)
            case "rates_from_age":
                first = int(self._parameters.settled("table", arguments[0]))
                return self._by_age(self._listed(node, "tables.age", first, arguments[1:]), start)
            case "closed":
                return self._then(arguments[0], lambda end: end.of_life, start, ONE)
            case "select":
                rate = self._then(arguments[0], lambda end: end.first, start, part(1))
                before_issue = choice(compare(start.time, "<", 0), part(1), call("NA"))
                return call("IFERROR", rate, before_issue) if start.looks_back else rate
            case "blended":
                share = number(arguments[2])
                self._book.check_within(self._book.say("checks.share"), share, 0, 1)
                return share * part(0) + (1 - share) * part(1)
            case "scaled":
                return _multiplied(part(0), number(arguments[1]))
            case "shifted":
                return part(0, start.older(node_of(self._parameters.settled("table", arguments[1]))))
            case "improved":
                years = number(arguments[3]) - number(arguments[2]) + start.time
                return _multiplied(part(0), (1 - part(1)) ** years)
        return start.since_issue(number(arguments[0], start.variables))

    def _then(self, early: Expression, end_of: Callable[[End], Value], start: Moment, later: Node) -> Node:
        """`early` until it ends, and then `later`. A gap before that stays an error."""
        mortality = mortality_of(early, self._parameters.run.evaluator.inputs)
        age = math.floor(start.at_issue.value(0)) if mortality.clock == "age" else start.at_issue.value(0)
        years, rate = float(np.ravel(end_of(mortality.end(np.array([age]))))[0]), self.rate(early, start)
        if years == math.inf:
            return rate
        self._fix_end(early, mortality.clock == "age")
        if mortality.clock == "age":
            return choice(compare(start.age, "<", age + years), rate, later)
        return choice(compare(start.time, "<", years), rate, later)

    def _fix_end(self, rates: Expression, by_age: bool) -> None:
        """Whatever could move the end of some rates, which is written into the sheet as a number."""
        for node in walk(rates):
            match node:
                case Call("lookup" | "interpolate"):
                    self._parameters.fix_keys("table", self._parameters.keys_in(node))
                case Call("if", (deciding, _, _)) | Call("blended", (_, _, deciding)):
                    self._parameters.fix_keys("table", self._parameters.keys_in(deciding))
        if not by_age and (ATTAINED_AGE in walk(rates) or calls_any(rates, *_BY_AGE)):
            self._parameters.fix("table", *(life.age for life in self._parameters.contract.clauses.lives))

    def _listed(self, node: Call, key: str, first: int, rates: tuple[Expression, ...]) -> Range:
        items: list[Item] = [each.value if type(each) is Number else self._arithmetic(each) for each in rates]
        title = self._book.say("tables.listed", line=node.span.line if node.span else "")
        return self._tables.rates(node.span, title, key, first, items)

    def _by_age(self, table: Range, start: Moment) -> Node:
        ages = table.columns[0]
        label = self._book.say("checks.age", name=table.name)
        self._book.check_within(label, start.at_issue, ages.value(0), ages.value(ages.length - 1))
        return self._tables.rate(table, start.age)

    def _table(self, node: Call, start: Moment) -> Node:
        self._parameters.fix("table", node)
        table = mortality_of(node, self._parameters.run.evaluator.inputs).tables()[0]
        ultimate = self._by_age(self._tables.ultimate(table), start)
        if table.select is None:
            return ultimate
        select, (ages, years) = self._tables.select(table), table.select.shape
        label, first = self._book.say("checks.age", name=select.name), table.select_first_age
        self._book.check_within(label, start.at_issue, first, first + ages - 1)
        early = start.since_issue(look_up(start.at_issue, select, start.year + 1))
        return choice(compare(start.year, "<=", years), early, ultimate)
