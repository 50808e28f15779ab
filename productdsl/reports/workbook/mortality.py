"""Formulas for a mortality: its yearly rates and, for a law, its force."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, assert_never

import numpy as np

from productdsl.engine.arrays import Value
from productdsl.engine.laws import ATTAINED_AGE
from productdsl.engine.mortality import End
from productdsl.engine.rates import mortality_of
from productdsl.language import rates as r
from productdsl.language.expressions import Call, Expression, Number, contains, unhandled, walk
from productdsl.language.laws import BLENDED_RATE, IMPROVEMENT, LAST_AGE, SCALED_RATE
from productdsl.reports.workbook.arithmetic import Arithmetic, printed
from productdsl.reports.workbook.book import Book
from productdsl.reports.workbook.cells import Item, Range
from productdsl.reports.workbook.formulas import ONE, Node, Unwritable, call, choice, compare, node_of
from productdsl.reports.workbook.integrals import Integrals, varies
from productdsl.reports.workbook.parameters import Parameters
from productdsl.reports.workbook.tables import Tables, look_up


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


class Mortalities:
    def __init__(
        self, book: Book, parameters: Parameters, arithmetic: Arithmetic, tables: Tables, integrals: Integrals
    ) -> None:
        self._book, self._parameters, self._arithmetic = book, parameters, arithmetic
        self._tables, self._integrals = tables, integrals

    def _branch(self, node: r.Chosen) -> r.Rates:
        return node.first if self._parameters.settled("table", node.condition) else node.second

    def law(self, node: r.Rates) -> Law | None:
        match node:
            case r.Chosen():
                return self.law(self._branch(node))
            case r.OnLaw():
                return self._stated(node)
            case r.Force(formula):
                return self._own_force(formula)
            case r.Closed(rates):
                return self.law(rates)
            case r.Scaled(rates, factor) if inner := self.law(rates):
                by, force, hazard = self._arithmetic(factor), inner.force, inner.hazard
                return Law(lambda now: by * force(now), lambda *span: by * hazard(*span), inner.last_age)
            case r.Shifted(rates, years) if inner := self.law(rates):
                return self._shifted(inner, years)
            case _:
                return None

    def _stated(self, node: r.OnLaw) -> Law:
        law, last = node.law, node.law.place_of(LAST_AGE)
        last_age = math.inf if last is None else self._parameters.settled("dates", node.arguments[last])
        values = (
            last_age if at == last else self._arithmetic(each) for at, each in enumerate(node.arguments)
        )
        letters = dict(zip(law.parameters, values, strict=True))
        return Law(
            lambda now: printed(law.force, x=now.age, **letters),
            lambda now, length: printed(law.integral, x=now.age, h=length, **letters),
            last_age,
            law.is_uniform,
        )

    def _own_force(self, formula: Expression) -> Law:
        def force(now: Moment) -> Node:
            return self._arithmetic(formula, now.variables)

        def hazard(now: Moment, length: Node) -> Node:
            if varies(length) and varies(force(now.later(length))):
                return Unwritable("nested")
            return length * self._integrals.mean(force(now.later(self._integrals.part * length)))

        return Law(force, hazard)

    def _shifted(self, law: Law, argument: Expression) -> Law:
        by = self._arithmetic(argument)
        shift = self._parameters.settled("dates", argument) if law.last_age < math.inf else 0.0
        return Law(
            lambda now: law.force(now.older(by)),
            lambda now, length: law.hazard(now.older(by), length),
            law.last_age - shift,
            law.is_uniform,
        )

    def rate(self, node: r.Rates, start: Moment) -> Node:
        """For the year from `start`. An error where there is none."""
        if law := self.law(node):
            if law.last_age < math.inf:
                self._book.check(
                    self._book.say("checks.last_age"), compare(start.at_issue, "<", law.last_age)
                )
            return law.failure(start, ONE)
        number, of = self._arithmetic, partial(self.rate, start=start)
        match node:
            case r.Chosen():
                return of(self._branch(node))
            case r.Table() | r.SoaTable() | r.Ultimate():
                return self._table(node, start)
            case r.ListByYear(listed):
                return self._tables.rate(self._listed(node, "tables.year", 1, listed), start.year)
            case r.ListByAge(age, listed):
                first_age = int(self._parameters.settled("table", age))
                return self._by_age(self._listed(node, "tables.age", first_age, listed), start)
            case r.Closed(rates):
                return self._then(rates, lambda end: end.of_life, start, ONE)
            case r.Select(early, ultimate):
                rate = self._then(early, lambda end: end.first, start, of(ultimate))
                before_issue = choice(compare(start.time, "<", 0), of(ultimate), call("NA"))
                return call("IFERROR", rate, before_issue) if start.looks_back else rate
            case r.Blended(first, second, share):
                self._book.check_within(self._book.say("checks.share"), number(share), 0, 1)
                return printed(BLENDED_RATE, share=number(share), first=of(first), second=of(second))
            case r.Scaled(rates, factor):
                return printed(SCALED_RATE, q=of(rates), factor=number(factor))
            case r.Shifted(rates, years):
                return self.rate(rates, start.older(node_of(self._parameters.settled("table", years))))
            case r.Improved(rates, scale, table_year, issue_year):
                elapsed = number(issue_year) - number(table_year) + start.time
                return printed(
                    SCALED_RATE, q=of(rates), factor=printed(IMPROVEMENT, scale=of(scale), years=elapsed)
                )
            case r.YearlyRate(formula):
                return start.since_issue(number(formula, start.variables))
            case r.OnLaw() | r.Force():
                raise unhandled(node)
        assert_never(node)

    def _then(self, early: r.Rates, end_of: Callable[[End], Value], start: Moment, later: Node) -> Node:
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
                case Call("if", (deciding, _, _)) | r.Chosen(deciding) | r.Blended(share=deciding):
                    self._parameters.fix_keys("table", self._parameters.keys_in(deciding))
                case _:
                    continue
        if not by_age and (ATTAINED_AGE in walk(rates) or contains(rates, r.Table, r.SoaTable, r.ListByAge)):
            self._parameters.fix("table", *(life.age for life in self._parameters.contract.clauses.lives))

    def _listed(self, node: r.Rates, key: str, first: int, rates: tuple[Expression, ...]) -> Range:
        items: list[Item] = [each.value if type(each) is Number else self._arithmetic(each) for each in rates]
        title = self._book.say("tables.listed", line=node.span.line if node.span else "")
        return self._tables.rates(node.span, title, key, first, items)

    def _by_age(self, table: Range, start: Moment) -> Node:
        ages = table.columns[0]
        label = self._book.say("checks.age", name=table.name)
        self._book.check_within(label, start.at_issue, ages.value(0), ages.value(ages.length - 1))
        return self._tables.rate(table, start.age)

    def _table(self, node: r.Rates, start: Moment) -> Node:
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
