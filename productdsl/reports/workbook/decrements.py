"""Each transition's strength in each period, by the fractional method in use."""

import math
from typing import NamedTuple, assert_never

from productdsl.engine.clock import YEAR
from productdsl.engine.decrement import Decrement
from productdsl.language.laws import RATE_IN_PART_OF_YEAR
from productdsl.reports.workbook.arithmetic import Arithmetic, printed
from productdsl.reports.workbook.book import Book
from productdsl.reports.workbook.cells import Item, at, whole
from productdsl.reports.workbook.formulas import (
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
from productdsl.reports.workbook.functions import ERRORS
from productdsl.reports.workbook.integrals import Integrals
from productdsl.reports.workbook.mortality import Moment, Mortalities
from productdsl.reports.workbook.parameters import Parameters
from productdsl.reports.workbook.periods import Periods, whole_number

_SLACK = 1e-12


class Strength(NamedTuple):
    """What a transition would do on its own."""

    failure: Node
    """The chance of making it in the period."""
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
    ) -> None:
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
        return self._known(
            each, "yearly", self._mortalities.rate(each.statement.rates, self._year_start(each))
        )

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

    def _jump(self, each: Decrement, chance: Node) -> Strength:
        periods = self._periods
        due = [end % each.period == 0 for end in periods.ends]
        if not all(due):
            heading = self._book.say("periods.jump_due", name=each.statement.name.name)
            chance = periods.flags(self._book.periods, self.group(each.life), heading, due) * chance
        return Strength(self._column(each, "at_end", chance))

    def _linear(self, failure: Node) -> Strength:
        return Strength(failure, 1 - self._part * failure, failure)

    def _exact(self, each: Decrement) -> Strength:
        law, now, length = self._mortalities.law(each.statement.rates), self._now(each), self._periods.length
        assert law is not None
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
        """Those that act through the year as one, with the share of each; and the chance of each jump."""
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
                chance = choice(compare(gone, "<", 1), rates[index] / (1 - gone), 0)
                jumps[index] = self._jump(decrements[index], chance if gone != ZERO else rates[index]).failure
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
