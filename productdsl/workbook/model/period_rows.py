"""The rows of the sheets: one for each date on which anything is paid or changes, with its discount and its flows."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from productdsl.compiler.contract import Measure, changes_with_time, curve_start
from productdsl.compiler.flows import transition_window
from productdsl.compiler.integrals import needs_nodes, varies_inside
from productdsl.engine.assumptions.lives import Lives
from productdsl.engine.numerics.ticks import YEAR, round_up, to_ticks
from productdsl.engine.timeline.payment_dates import dates_of, proviso_times
from productdsl.engine.timeline.plan import by_woolhouse
from productdsl.engine.timeline.time_steps import Steps
from productdsl.language import rates as r
from productdsl.language import statements as s
from productdsl.language.expressions import Number, contains
from productdsl.notation.quote_context import decrements_of
from productdsl.workbook.model.account_formulas import Moments, dates_of_movements
from productdsl.workbook.model.expression_cells import Arithmetic, varies
from productdsl.workbook.model.input_cells import Parameters
from productdsl.workbook.xlsx.book import MOST_CELLS, Book
from productdsl.workbook.xlsx.cells import Item, Sheet, whole
from productdsl.workbook.xlsx.formula_tree import ONE, Node, NotLive, call, choice, compare


def ticks(years: float) -> int:
    return int(to_ticks(np.float64(years), 1, None)[0])


def whole_number(value: Any) -> int:
    """Of the engine's batch of one."""
    return int(np.ravel(value)[0])


class Periods:
    def __init__(self, book: Book, parameters: Parameters, wanted: Sequence[float]) -> None:
        """Values will be asked for at the `wanted` times."""
        self._book, self._parameters = book, parameters
        self.contract = contract = parameters.contract
        inputs = parameters.run.evaluator.inputs
        self.dates = [dates_of(flow, inputs) for flow in contract.flows]
        self.tests = [whole_number(each) for each in proviso_times(contract, self.dates, inputs)]
        self.approximated = [by_woolhouse(contract, each) for each in self.dates]
        self.horizon = self._horizon(max(wanted))
        self.cut = [index for index, each in enumerate(self.dates) if each.end[0] > self.horizon]
        """The flows that outlast the rows, because the lives have gone or the rest no longer counts."""
        lives = Lives(contract, inputs, self.horizon)
        self.decrements = lives.decrements
        self.has_integrals = needs_nodes(contract.model) or any(
            varies_inside(contract, index) for index in range(len(contract.flows))
        )
        knots = {0, self.horizon, *self.tests, *map(ticks, wanted), *self._knots(lives)}
        self.knots = sorted(knot for knot in knots if 0 <= knot <= self.horizon)
        self.rows, self.steps = len(self.knots), len(self.knots) - 1
        self.starts, self.ends = self.knots[:-1], self.knots[1:]
        self.timeline = Steps(np.array([*self.knots, self.horizon])[:, None])
        self.is_yearly = all(knot % YEAR == 0 for knot in self.knots)
        self._fix_inputs()
        self._columns()

    def _horizon(self, latest: float) -> int:
        years = self._parameters.run.values(Measure(self.contract, "horizon", Number(latest)))[0]
        for each in decrements_of(self._parameters.run, self.contract):
            # A factor may end a table early, and a smaller one will need its other years.
            if contains(each.statement.rates, r.Scaled):
                ends = (table.last_age + 1 for table in each.mortality.tables() if table.is_closed)
                years = max(years, max(ends, default=0) - whole_number(each.age_ticks) // YEAR)
        last = max((int(each.end[0]) for each in self.dates), default=0)
        return min(ticks(years), int(round_up(last)) if any(self.approximated) else last) or YEAR

    def _knots(self, lives: Lives) -> Iterable[int]:
        yield from range(0, self.horizon, YEAR)
        yield from dates_of_movements(self._parameters, self.horizon)
        for dates in self.dates:
            yield from (int(dates.start[0]), int(dates.end[0]))
            last = min(int(dates.end[0]), self.horizon)
            for progression in dates.recurring(last):
                count = whole_number(progression.count_to(last))
                if count > MOST_CELLS / 10:
                    raise NotLive("large")
                yield from progression.dates(count).ravel().tolist()
        for each, closing in zip(self.decrements, lives.own_closing, strict=True):
            yield from map(whole_number, (each.end,) if each.statement.date else (each.start, each.end))
            if each.method == "jump":
                yield from range(0, self.horizon, each.period)
            else:
                yield from range(-whole_number(each.offset) % YEAR, self.horizon, YEAR)
            # Under a constant force a rate of 1 acts in an instant, which only an integral can tell.
            if each.method == "exact" or (each.method == "constant_force" and self.has_integrals):
                yield whole_number(closing)

    def row(self, time: float) -> int:
        """Past the horizon that is the empty row below the last."""
        return bisect_left(self.knots, ticks(time))

    def _fix_inputs(self) -> None:
        contract, fix = self.contract, self._parameters.fix
        for flow in contract.flows:
            fix("dates", flow.start, flow.end, flow.period)
        fix("dates", *(test.time for test in contract.model.tests))
        for each in self.decrements:
            fix("dates", *transition_window(each.statement, contract.clauses))
            if self.cut or whole_number(each.age_ticks) % YEAR:
                fix("dates", contract.clauses.lives[each.life].age)

    def _columns(self) -> None:
        say, sheet = self._book.say, self._book.periods
        self.time = self.times(sheet, "", say("periods.time"), self.knots, shown=True)
        self.year = sheet.worked(
            "", say("periods.year"), call("INT", self.time) + 1, self.rows, style="plain", shown=True
        )
        self.length: Node = ONE
        if not self.is_yearly:
            self.length = sheet.worked("", say("periods.length"), self.time.moved(1) - self.time, self.steps)

    def times(self, sheet: Sheet, group: str, heading: str, moments: list[int], shown: bool = False) -> Node:
        years: list[Item] = [moment / YEAR for moment in moments]
        style = "time" if any(moment % YEAR for moment in moments) else "plain"
        return sheet.constants(group, heading, years, style=style, shown=shown).here

    def flags(self, sheet: Sheet, group: str, heading: str, marked: Iterable[bool]) -> Node:
        return sheet.constants(group, heading, list(map(float, marked)), style="plain").here

    def head(self, sheet: Sheet) -> None:
        """Starts another sheet on the same rows."""
        style = "plain" if self.is_yearly else "time"
        sheet.add("", self._book.say("periods.time"), self.rows, formula=self.time, style=style, shown=True)


class Discount:
    def __init__(self, book: Book, arithmetic: Arithmetic, periods: Periods) -> None:
        self._arithmetic, self._periods = arithmetic, periods
        self._interest = interest = periods.contract.clauses.interest
        self._is_flat = not changes_with_time(interest.rate)
        if curve_start(interest):
            raise NotLive("unusual")
        self._is_spot = interest.kind == "spot" and not self._is_flat
        sheet, group, time = book.periods, book.say("periods.interest"), periods.time
        heading, length = book.say(f"periods.rate_{interest.kind}"), periods.steps
        if self._is_spot:
            # The rate for the period's end, so that the curve need not have one for the time 0.
            rate = arithmetic(interest.rate, {"t": time.moved(1), "year": periods.year})
        else:
            rate = arithmetic(interest.rate, {"year": periods.year})
        self._rate = rate if self._is_flat else sheet.worked(group, heading, rate, length, style="percent")
        if interest.kind != "force":
            book.check(book.say("checks.interest"), compare(call("MIN", whole(self._rate)), ">", -1))
        column = sheet.add(group, book.say("periods.discount"), periods.rows, shown=True, style="chance")
        self.to_row = column.here
        """From the row's date to issue."""
        self.step = sheet.worked(
            group,
            book.say("periods.step_discount"),
            self.to_row.moved(1) / self.to_row if self._is_spot else self._over(periods.length),
            length,
            style="chance",
        )
        if self._is_flat:
            column.formula = self._over(time)
        elif self._is_spot:
            column.first, column.formula = ONE, (ONE + self._rate.moved(-1)) ** -time
        else:
            column.first, column.formula = ONE, (self.to_row * self.step).moved(-1)

    def _over(self, years: Node) -> Node:
        if self._interest.kind == "force":
            return call("EXP", -self._rate * years)
        return (ONE + self._rate) ** -years

    def at(self, time: Node) -> Node:
        """To issue, from a time in the row's policy year."""
        if self._is_flat:
            return self._over(time)
        if not self._is_spot:
            return self.to_row * self._over(time - self._periods.time)
        year = self._periods.year if varies(time) else call("ROUNDUP", time, 0)
        factor = (ONE + self._arithmetic(self._interest.rate, {"t": time, "year": year})) ** -time
        return factor if varies(time) else choice(compare(time, ">", 0), factor, 1)

    def within(self, years: Node) -> Node:
        """To the row's date, from so many years after it."""
        return self.at(self._periods.time + years) / self.to_row if self._is_spot else self._over(years)

    @property
    def force(self) -> Node:
        """Over the row's policy year."""
        if self._is_spot:
            year = self._periods.year
            return call("LN", self.at(year - 1) / self.at(year))
        return self._rate if self._interest.kind == "force" else call("LN", ONE + self._rate)


class Timing:
    """A row has the payments in advance of its date, and the claims and payments in arrears of its period."""

    def __init__(self, book: Book, periods: Periods, discount: Discount, index: int) -> None:
        self._book, self._periods, self._discount = book, periods, discount
        dates = periods.dates[index]
        self.flow, self.group, self.stage = dates.flow, book.flow(dates.flow), dates.stage
        self.at_start = dates.stage == "start"
        self.length = periods.rows if self.at_start else periods.steps
        steps, rows = periods.timeline, np.s_[: self.length, 0]
        holds, time, year = dates.due(steps, dates.last_by(periods.horizon))
        due = holds[rows].tolist()
        self.paid: list[int] = (
            np.rint((steps.end_time if time is None else time) * YEAR)[rows].astype(int).tolist()
        )
        """For a flow that is paid as it happens, the end of each period."""
        self._own_years = (
            np.where(holds, year, steps.year)[rows] if np.any(holds & (year != steps.year)) else None
        )
        self._years, self._is_due, self._opens = (
            np.broadcast_to(year, holds.shape)[rows].tolist(),
            due,
            dates.opens_period,
        )
        self.last_due = max((row for row, is_due in enumerate(due) if is_due), default=0)
        self._due = periods.flags(book.sums, self.group, book.say("sums.due"), due)

    def moments(self, time: Node) -> Moments:
        variables = {"t": time, "year": self.year}
        return Moments(
            self._book.sums,
            self.group,
            self.paid,
            self._years,
            self._is_due,
            self.at_start or self._opens,
            variables,
        )

    def if_due(self, amount: Node) -> Node:
        return self._due if amount == ONE else choice(self._due, amount, 0)

    @cached_property
    def _offset(self) -> int | None:
        """How many rows down its payments fall, if they all fall on a row next to their own."""
        periods = self._periods
        return 1 if self.paid == periods.ends else 0 if self.paid in (periods.knots, periods.starts) else None

    @cached_property
    def time(self) -> Node:
        if self._offset is not None:
            return self._periods.time.moved(self._offset)
        return self._periods.times(self._book.sums, self.group, self._book.say("sums.paid"), self.paid)

    @cached_property
    def discount(self) -> Node:
        if self._offset is not None:
            return self._discount.to_row.moved(self._offset)
        return self._discount.at(self.time)

    @cached_property
    def year(self) -> Node:
        if isinstance(self.flow.when, s.Single):
            return call("MAX", call("ROUNDUP", self._periods.time, 0), 1)
        if self._own_years is None:
            return self._periods.year
        years = self._own_years.astype(float).tolist()
        return self._book.sums.constants(self.group, self._book.say("sums.year"), years, style="plain").here
