"""Formulas for each transition: its yearly rates or its force, and its strength in each period."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, assert_never

import numpy as np

from productdsl.engine.assumptions.build_mortality import mortality_of, varies_by_year
from productdsl.engine.assumptions.decrements import Decrement
from productdsl.engine.assumptions.formula_rates import ATTAINED_AGE
from productdsl.engine.assumptions.mortality import End
from productdsl.engine.numerics.arrays import Numbers
from productdsl.engine.numerics.ticks import YEAR
from productdsl.language import rates as r
from productdsl.language.expressions import Call, Expression, Number, contains, unhandled, walk
from productdsl.language.laws import BLENDED_RATE, IMPROVEMENT, LAST_AGE, RATE_IN_PART_OF_YEAR, SCALED_RATE
from productdsl.workbook.model.account_formulas import Accounts, Moments
from productdsl.workbook.model.expression_cells import Arithmetic, Integrals, printed, varies
from productdsl.workbook.model.input_cells import Parameters
from productdsl.workbook.model.period_rows import Periods, whole_number
from productdsl.workbook.model.table_sheet import Tables, look_up
from productdsl.workbook.xlsx.book import Book
from productdsl.workbook.xlsx.cells import Item, Range, at, whole
from productdsl.workbook.xlsx.formula_tree import (
    ERRORS,
    ONE,
    ZERO,
    Node,
    Unwritable,
    call,
    choice,
    compare,
    node_of,
    total,
)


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
        probability = 1 - call("EXP", -self.hazard(start, length))
        if self.is_uniform:
            probability = length / (self.last_age - start.age)
        if self.last_age == math.inf:
            return probability
        return choice(compare(start.age + length, ">", self.last_age - 1e-9), 1, probability)


class Mortalities:
    def __init__(
        self, book: Book, parameters: Parameters, arithmetic: Arithmetic, tables: Tables, integrals: Integrals
    ) -> None:
        self._book, self._parameters, self._arithmetic = book, parameters, arithmetic
        self._tables, self.integrals = tables, integrals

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
                by, force, hazard = partial(self._factor, factor), inner.force, inner.hazard
                return Law(
                    lambda now: by(now) * force(now),
                    lambda now, length: by(now) * hazard(now, length),
                    inner.last_age,
                )
            case r.Shifted(rates, years) if inner := self.law(rates):
                return self._shifted(inner, years)
            case _:
                if r.is_force(node):
                    raise unhandled(node)
                return None

    def _factor(self, factor: Expression, now: Moment) -> Node:
        return self._arithmetic(factor, {"year": now.year, "attained_age": now.at_issue + (now.year - 1)})

    def rate_at(self, node: Expression, written: Callable[[Expression], Node]) -> Node | None:
        match node:
            case r.RateAt(_, (rates, age, year)) if isinstance(rates, r.Rates):
                done = written(year) - 1
                return self.rate(rates, Moment(at(written(age) - done, 0), written(age), done, written(year)))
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
            return length * self.integrals.mean(force(now.later(self.integrals.part * length)))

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
                return printed(SCALED_RATE, q=of(rates), factor=self._factor(factor, start))
            case r.Shifted(rates, years):
                return self.rate(rates, start.older(node_of(self._parameters.settled("table", years))))
            case r.Improved(_, scale) if varies_by_year(scale, self._parameters.run.evaluator.inputs):
                return Unwritable("scale")
            case r.Improved(rates, scale, table_year, issue_year):
                elapsed = number(issue_year) - number(table_year) + start.time
                return printed(
                    SCALED_RATE, q=of(rates), factor=printed(IMPROVEMENT, scale=of(scale), years=elapsed)
                )
            case r.YearlyRate(formula):
                return start.since_issue(number(formula, start.variables))
            case r.AsYearlyRates(rates):
                return of(rates)
            case r.OnLaw() | r.Force() | r.ReadAtEachMove():
                raise unhandled(node)
        assert_never(node)

    def _then(self, early: r.Rates, end_of: Callable[[End], Numbers], start: Moment, later: Node) -> Node:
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


_SLACK = 1e-12


class Strength(NamedTuple):
    """What a transition would do on its own."""

    failure: Node
    """The probability of making it in the period."""
    survival: Node = ONE
    """From the period's start to each node."""
    density: Node = ZERO
    """At each node, with the period as the unit of time."""


class Decrements:
    def __init__(
        self,
        book: Book,
        parameters: Parameters,
        arithmetic: Arithmetic,
        mortalities: Mortalities,
        integrals: Integrals,
        periods: Periods,
        accounts: Accounts,
    ) -> None:
        self._arithmetic, self._accounts = arithmetic, accounts
        self._book, self._parameters, self._mortalities = book, parameters, mortalities
        self._part, self._periods = integrals.part, periods
        self._lives = periods.contract.clauses.lives
        self._ages = [arithmetic(life.age) for life in self._lives]
        for life, age in zip(self._lives, self._ages, strict=True):
            is_whole = call("AND", compare(age, "=", call("INT", age)), compare(age, ">=", 0))
            book.check(book.say("checks.whole_age", name=life.name.name), is_whole)
        self._rates = {
            index: self._yearly(each)
            for index, each in enumerate(periods.decrements)
            if each.method != "exact"
        }

    def group(self, life: int) -> str:
        return self._lives[life].name.name

    def _column(self, each: Decrement, key: str, formula: Node) -> Node:
        heading = self._book.say(f"periods.{key}", name=self._book.state(each.statement.name.name))
        steps = self._periods.steps
        return self._book.periods.worked(self.group(each.life), heading, formula, steps, style="chance")

    def _now(self, each: Decrement) -> Moment:
        periods, age = self._periods, self._ages[each.life]
        style = "plain" if periods.is_yearly and whole_number(each.age_ticks) % YEAR == 0 else "time"
        group, heading = self.group(each.life), self._book.say("periods.age")
        attained = self._book.periods.worked(group, heading, age + periods.time, periods.rows, style=style)
        return Moment(age, attained, periods.time, periods.year)

    def _at_issue(self, each: Decrement) -> Node:
        """The age from which its years are counted."""
        return node_of(whole_number(each.age_ticks) // YEAR) if each.offset else self._ages[each.life]

    def _year_start(self, each: Decrement) -> Moment:
        periods, sheet, age = self._periods, self._book.periods, self._at_issue(each)
        if periods.is_yearly:
            return self._now(each)
        group, heading = self.group(each.life), self._book.say("periods.age_at_start")
        if not each.offset:
            attained = sheet.worked(group, heading, age + periods.year - 1, periods.steps, style="plain")
            return Moment(age, attained, periods.year - 1, periods.year)
        ages: list[Item] = [float((whole_number(each.age_ticks) + start) // YEAR) for start in periods.starts]
        attained = sheet.constants(group, self._book.say("periods.birthday"), ages, style="plain").here
        return Moment(age, attained, periods.year - 1, periods.year)

    def _known(self, each: Decrement, key: str, formula: Node) -> Node:
        """The engine has accepted the contract, so the rates that are missing are not needed."""
        periods, life = self._periods, self._lives[each.life]
        for row in range(periods.steps):
            try:
                known = -_SLACK <= formula.value(row) <= 1 + _SLACK
            except ERRORS:
                known = False
            if not known:
                self._parameters.fix("dates", life.age)
                formula = choice(compare(periods.time, "<", periods.knots[row] / YEAR - _SLACK), formula, 0)
                break
        rate = self._column(each, key, formula)
        label = self._book.say(
            "checks.rates", life=life.name.name, name=self._book.state(each.statement.name.name)
        )
        self._book.check_within(label, whole(rate), -_SLACK, 1 + _SLACK)
        return rate

    def _yearly(self, each: Decrement) -> Node:
        rates, periods = each.statement.rates, self._periods
        if not isinstance(rates, r.ReadAtEachMove):
            return self._known(
                each, "yearly", self._in_window(each, self._mortalities.rate(rates, self._year_start(each)))
            )
        variables = {
            "t": periods.time.moved(1),
            "year": periods.year,
            "attained_age": self._ages[each.life] + (periods.year - 1),
        }
        years, is_due = [start // YEAR + 1 for start in periods.starts], self._acts(each)
        moments = Moments(
            self._book.periods, self.group(each.life), periods.ends, years, is_due, False, variables
        )
        rate = self._arithmetic(rates.formula, variables, self._accounts.leaf(moments))
        return self._known(each, "yearly", choice(self._flags(each), rate, 0))

    def _acts(self, each: Decrement) -> list[bool]:
        period = each.period if each.statement.period else 1
        return [bool(each.start < end <= each.end and end % period == 0) for end in self._periods.ends]

    def _flags(self, each: Decrement) -> Node:
        heading = self._book.say("periods.jump_due", name=each.statement.name.name)
        return self._periods.flags(self._book.periods, self.group(each.life), heading, self._acts(each))

    def _in_window(self, each: Decrement, rate: Node) -> Node:
        return choice(self._flags(each), rate, 0) if each.statement.window else rate

    def alone(self, index: int) -> Strength:
        each = self._periods.decrements[index]
        match each.method:
            case "exact":
                return self._exact(each)
            case "jump":
                return self._jump(
                    each, printed(RATE_IN_PART_OF_YEAR, q=self._rates[index], h=each.period / YEAR)
                )
            case "udd" | "constant_force":
                return self._spread(each, self._rates[index], "in_period")
        assert_never(each.method)

    def _jump(self, each: Decrement, probability: Node) -> Strength:
        if not (
            all(self._acts(each))
            or each.statement.window
            or isinstance(each.statement.rates, r.ReadAtEachMove)
        ):
            probability = self._flags(each) * probability
        return Strength(self._column(each, "at_end", probability))

    def _linear(self, failure: Node) -> Strength:
        return Strength(failure, 1 - self._part * failure, failure)

    def _exact(self, each: Decrement) -> Strength:
        law, now, length = self._mortalities.law(each.statement.rates), self._now(each), self._periods.length
        assert law is not None
        if each.statement.window:
            acts, whole_law = self._flags(each), law
            law = replace(
                law,
                force=lambda now: acts * whole_law.force(now),
                hazard=lambda *span: acts * whole_law.hazard(*span),
            )
        failure = self._known(each, "in_period", law.failure(now, length))
        if law.last_age < math.inf:
            self._parameters.fix("dates", self._lives[each.life].age)
            unbounded = Unwritable("uneven")
            return self._linear(failure) if law.is_uniform else Strength(failure, unbounded, unbounded)
        if self._periods.has_integrals:
            label = self._book.say("checks.gentle", name=self.group(each.life))
            self._book.check(label, compare(at(failure, 0), "<=", 0.9999))
        survival = call("EXP", -law.hazard(now, self._part * length))
        return Strength(failure, survival, length * law.force(now.later(self._part * length)) * survival)

    def _spread(self, each: Decrement, rate: Node, key: str) -> Strength:
        periods, book = self._periods, self._book
        if each.method == "constant_force":
            failure = self._column(each, key, printed(RATE_IN_PART_OF_YEAR, q=rate, h=periods.length))
            # A rate of 1 has no force. The period in which it acts is an instant, and deaths are spread over that.
            sudden = self._column(each, "sudden", choice(compare(rate, "=", 1), 1, 0))
            hazard = self._column(each, "hazard", choice(sudden, 0, -call("LN", 1 - rate) * periods.length))
            if periods.has_integrals:
                book.keep(book.say("checks.sudden"), call("SUM", whole(sudden)))
            survival = call("EXP", -hazard * self._part)
            return Strength(failure, survival - sudden * self._part, hazard * survival + sudden)
        if periods.is_yearly:
            return self._linear(rate)
        gone = [(start + whole_number(each.offset)) % YEAR for start in periods.starts]
        reached = [
            part + end - start for part, start, end in zip(gone, periods.starts, periods.ends, strict=True)
        ]
        since, until = (
            periods.times(book.periods, self.group(each.life), book.say(f"periods.{heading}"), parts)
            for heading, parts in (("since", gone), ("until", reached))
        )
        return self._linear(self._column(each, key, (until - since) * rate / (1 - since * rate)))

    def dependent(self, rivals: list[int]) -> tuple[Strength, dict[int, Node], dict[int, Node]]:
        """Those that act through the year as one, with the share of each; and the probability of each jump."""
        decrements, rates = self._periods.decrements, {index: self._rates[index] for index in rivals}
        first = decrements[rivals[0]]
        # Where a table ends with a rate of 1, nobody is left for the other causes.
        ending = self._column(first, "ending", total(call("INT", rate) for rate in rates.values()))
        rates = {
            index: self._column(
                decrements[index], "dependent", choice(ending, call("INT", rate) / ending, rate)
            )
            for index, rate in rates.items()
        }
        together = self._column(first, "together", total(rates.values()))
        self._book.check_within(self._book.say("checks.together"), whole(together), -_SLACK, 1 + _SLACK)
        steady = [index for index in rivals if decrements[index].method != "jump"]
        gone = self._column(first, "together", total(rates[index] for index in steady))
        strength = (
            self._spread(decrements[steady[0]], gone, "together_in_period") if steady else Strength(ZERO)
        )
        shares = {
            index: choice(compare(gone, ">", 0), rates[index] / gone, 0) if len(steady) > 1 else ONE
            for index in steady
        }
        jumps = {}
        for index in rivals:
            if index not in steady:
                probability = choice(compare(gone, "<", 1), rates[index] / (1 - gone), 0)
                jumps[index] = self._jump(
                    decrements[index], probability if gone != ZERO else rates[index]
                ).failure
                gone += rates[index]
        return strength, shares, jumps

    def force(self, index: int, anniversary: Node, key: str) -> Node:
        """For Woolhouse's third term: a law's own, or the estimate from the two years of a table that meet there."""
        each, age = self._periods.decrements[index], self._ages[self._periods.decrements[index].life]
        if law := self._mortalities.law(each.statement.rates):
            force = law.force(Moment(age, age + anniversary, anniversary, anniversary + 1))
            return self._column(each, key, call("IFERROR", force, 0))

        def yearly(shift: int) -> Node:
            years, at_issue = anniversary + shift, self._at_issue(each)
            start = Moment(at_issue, at_issue + years, years, years + 1, looks_back=shift < 0)
            return -call("LN", 1 - self._mortalities.rate(each.statement.rates, start))

        before, after = call("IFERROR", yearly(-1), yearly(0)), call("IFERROR", yearly(0), yearly(-1))
        part = whole_number(each.offset) / YEAR
        force = after * (part + 0.5) + before * (0.5 - part)
        if part > 0.5:
            force = call("IFERROR", after * (1.5 - part) + yearly(1) * (part - 0.5), force)
        return self._column(each, key, call("IFERROR", force, 1))
