"""The rows of the sheets: one for each date on which anything is paid or changes, with the period that follows."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from productdsl.compiler.nodes import Measure
from productdsl.engine import woolhouse
from productdsl.engine.chain import needs_nodes
from productdsl.engine.clock import YEAR, round_up, to_ticks
from productdsl.engine.dates import dates_of, test_times
from productdsl.engine.lives import Lives
from productdsl.engine.payments import varies_inside
from productdsl.engine.steps import Steps
from productdsl.language import rates as r
from productdsl.language.expressions import Number, contains
from productdsl.notation.scene import decrements_of
from productdsl.reports.workbook.book import MOST_CELLS, Book
from productdsl.reports.workbook.cells import Item, Sheet
from productdsl.reports.workbook.formulas import ONE, Node, NotLive, call
from productdsl.reports.workbook.parameters import Parameters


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
        self.tests = [whole_number(each) for each in test_times(contract, self.dates, inputs)]
        self.approximated = [woolhouse.applies(contract, each) for each in self.dates]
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
        return min(ticks(years), round_up(last) if any(self.approximated) else last) or YEAR

    def _knots(self, lives: Lives) -> Iterable[int]:
        yield from range(0, self.horizon, YEAR)
        for dates in self.dates:
            yield from (int(dates.start[0]), int(dates.end[0]))
            last = min(int(dates.end[0]), self.horizon)
            for progression in dates.recurring(last):
                count = whole_number(progression.count(last))
                if count > MOST_CELLS / 10:
                    raise NotLive("large")
                yield from progression.dates(count).ravel().tolist()
        for each, closing in zip(self.decrements, lives.own_closing, strict=True):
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
