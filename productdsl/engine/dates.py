"""Each flow's window and payment dates, for each policy."""

from dataclasses import dataclass

import numpy as np

from productdsl import limits
from productdsl.compiler.cashflows import Cashflow
from productdsl.compiler.contract import Contract
from productdsl.engine.arrays import Value, Whole, item
from productdsl.engine.clock import NEVER, YEAR, to_ticks
from productdsl.engine.faults import refuse
from productdsl.engine.inputs import Inputs
from productdsl.syntax.expressions import Expression


@dataclass(frozen=True)
class Dates:
    flow: Cashflow
    start: Whole
    end: Whole
    period: Value
    """In ticks, as a float, so that a period that is no whole number of them does not drift."""

    @property
    def is_series(self) -> bool:
        return self.flow.when.timing in ("advance", "arrears")

    def date(self, count: Value) -> Whole:
        dates: Whole = self.start + np.rint(count * self.period).astype(np.int64)
        return dates

    def last_by(self, limit: Value) -> Whole:
        """The last moment, up to `limit`, at which it can fall due. Before `start` if there is none."""
        end = np.minimum(self.end - (self.flow.when.timing == "advance"), limit)
        if not self.is_series:
            return np.asarray(end)
        return np.where(end >= NEVER - 1, NEVER, self.date(np.floor((end - self.start + 0.5) / self.period)))

    def falls_on(self, time: Value) -> Value:
        return self.date(np.rint((time - self.start) / self.period)) == time


def moment_of(node: Expression, inputs: Inputs) -> Whole:
    years = inputs.number(node)
    ticks = to_ticks(years, inputs.size, node.span)
    help = "nothing can start or end before issue; `max(…)` can hold it at issue"
    refuse(
        ticks < 0,
        inputs.size,
        lambda row: f"this falls before issue, at t = {item(years, row):g}",
        node.span,
        help,
    )
    return ticks


def dates_of(flow: Cashflow, inputs: Inputs) -> Dates:
    start = moment_of(flow.start, inputs)
    end = np.array([NEVER]) if flow.end is None else moment_of(flow.end, inputs)
    refuse(
        end < start,
        inputs.size,
        lambda row: (
            f"this ends at {item(end, row) / YEAR:g} years, before it starts at {item(start, row) / YEAR:g}"
        ),
        flow.when.span,
    )
    if flow.period is None:
        return Dates(flow, start, end, None)
    years = inputs.number(flow.period)
    too_short = years < 1 / limits.PAYMENT_DATES
    inputs.check(too_short, True, flow.period, "payments cannot be {} years apart", years)
    ticks = to_ticks(years, inputs.size, flow.period.span)
    return Dates(flow, start, end, np.where(ticks % (YEAR // 12) == 0, ticks, years * YEAR))


def test_times(contract: Contract, dates: list[Dates], inputs: Inputs) -> list[Whole]:
    times = [moment_of(test.time, inputs) for test in contract.model.tests]
    for each in dates:
        if each.flow.test is not None:
            first = each.date(1) if each.flow.when.timing == "arrears" else each.start
            message = "the status is tested after the first payment has been made"
            refuse(times[each.flow.test] > first, inputs.size, message, each.flow.when.span)
    for premium, test, use in contract.ends_by_test:
        refuse(
            dates[premium].last_by(NEVER) > times[test],
            inputs.size,
            "`premiums_paid` is not one amount here: premiums go on after the status is tested",
            use.span,
        )
    return times
