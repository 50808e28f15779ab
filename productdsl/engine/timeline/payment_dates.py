"""The date rules of each timing: in which steps a flow falls due, when it is paid, and in which policy year.

`monthly in arrears for 1 year` is due in the twelve steps that end on a month, is paid at their ends, and counts each
payment in the policy year in which its month began. The engine and the workbook both take their dates from here.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal, NamedTuple, assert_never

import numpy as np

from productdsl import limits
from productdsl.compiler.contract import Contract, changes_with_time
from productdsl.compiler.flows import Cashflow
from productdsl.compiler.integrals import series_at_nodes
from productdsl.engine.inputs import Inputs
from productdsl.engine.numerics import quadrature
from productdsl.engine.numerics.arrays import (
    AtNodes,
    ByPolicy,
    ByStep,
    Floats,
    Integers,
    Numbers,
    Whole,
    anywhere,
)
from productdsl.engine.numerics.groups import distinct
from productdsl.engine.numerics.policy_errors import refuse
from productdsl.engine.numerics.ticks import MONTH, NEVER, YEAR, round_up, to_ticks
from productdsl.engine.timeline.time_steps import Progression, Steps
from productdsl.engine.windows import moment_of, window_of
from productdsl.language import statements as s
from productdsl.messages import Message

Stage = Literal["start", "inside", "across", "jump", "end"]
"""When in its step a payment is earned: `inside` is at each node, and `across` anywhere before the jumps."""


class Due(NamedTuple):
    """By step and policy."""

    holds: ByStep[np.bool_]
    time: ByStep[np.float64] | None
    """Of the payment, in years. None if that is the moment at which it is earned, within the step."""
    year: ByStep[np.int64] | ByStep[np.float64]


@dataclass(frozen=True)
class Dates:
    """A window in ticks, for each policy. As it stands, that of a flow which is paid as it is earned."""

    flow: Cashflow
    start: ByPolicy[np.int64]
    end: ByPolicy[np.int64]
    has_no_knots: bool = field(default=False, kw_only=True)
    """Whether it is a series whose dates may fall inside steps, where its `frequency` counts them."""
    stage: ClassVar[Stage] = "inside"

    @property
    def first(self) -> Whole:
        """The first moment at which it can fall due."""
        return self.start

    @property
    def opens_period(self) -> bool:
        """Whether a payment on a boundary belongs to the period that begins then."""
        return False

    def last_by(self, limit: Integers) -> Whole:
        """The last such moment up to `limit`. Before `start` if there is none."""
        return np.asarray(np.minimum(self.end, limit))

    def recurring(self, stop: Integers) -> list[Progression]:
        """The dates up to `stop` that must be knots, besides the window's ends."""
        return []

    def due(self, steps: Steps, stop: Integers) -> Due:
        return Due(steps.has_length & (steps.start >= self.start) & (steps.end <= stop), None, steps.year)

    def samples(self, years: Integers, count: int) -> Iterator[tuple[Integers, Integers]]:
        """`count` dates of payment in or after each of some years, with their policy years."""
        for place in range(count):
            yield years * YEAR + (2 * place + 1) * YEAR // (2 * count) + YEAR // 1001, years + 1


class SingleDate(Dates):
    stage = "start"

    def due(self, steps: Steps, stop: Integers) -> Due:
        return Due(
            steps.opens & (steps.start == self.start),
            steps.start_time,
            np.maximum(np.ceil(steps.start_time), 1),
        )


@dataclass(frozen=True)
class SeriesDates(Dates):
    period: ByPolicy[np.float64]
    """In ticks, as a float, so that a period that is no whole number of them does not drift."""
    lag: int

    def date(self, count: Numbers) -> Whole:
        dates: Whole = self.start + np.rint(count * self.period).astype(np.int64)
        return dates

    def _nearest(self, time: Whole, earlier: int = 0) -> Whole:
        """Of its dates, or the one so many before that."""
        if len(self.period) == 1 and self.period[0] % 1 == 0:
            period = int(self.period[0])
            return (time - (self.start - period // 2)) // period * period + (self.start - earlier * period)
        return self.date(np.rint((time - self.start) / self.period) - earlier)

    @property
    def first(self) -> Whole:
        return self.date(self.lag)

    def last_by(self, limit: Integers) -> Whole:
        end = np.minimum(self.end - (not self.lag), limit)
        return np.where(end >= NEVER - 1, NEVER, self.date(np.floor((end - self.start + 0.5) / self.period)))

    def recurring(self, stop: Integers) -> list[Progression]:
        if not self.has_no_knots:
            return [Progression(self.start, self.period, stop)]
        period = int(self.period[0])
        if self.lag and anywhere(self.start % period) and changes_with_time(self.flow.statement.amount):
            # The first payment after an anniversary still belongs to the year before.
            return [Progression(round_up(self.start) + self.start % period, YEAR, stop)]
        return []

    def frequency(self, steps: Steps, stop: Integers) -> AtNodes:
        """Payments a year, such that an integral over each step is the sum over the dates inside it."""
        period = int(self.period[0])
        first = np.maximum(round_up(steps.start + (1 - self.start), period) + self.start, self.first)
        count = np.maximum((np.minimum(steps.end - 1, stop) - first) // period + 1, 0)
        # A policy has the same two or three steps every year. One key holds a first date and a count below 16.
        keys = ((first - steps.start) * 16 + count) * (count > 0), np.where(count, steps.ticks, YEAR)
        kind, _, (dates, ticks) = distinct([each.ravel() for each in keys], count.size)
        places = (dates // 16 + np.arange(count.max())[:, None] * period) / ticks
        by_kind = quadrature.weights_for_dates(places, dates % 16) * (YEAR / ticks)
        return by_kind.take(kind, axis=1).reshape(-1, *count.shape)

    def samples(self, years: Integers, count: int) -> Iterator[tuple[Integers, Integers]]:
        for place in range(count):
            began = np.ceil((years * YEAR - self.start) / self.period) + place
            yield self.date(began + self.lag), self.date(began) // YEAR + 1


class AdvanceDates(SeriesDates):
    stage, opens_period = "start", True

    def due(self, steps: Steps, stop: Integers) -> Due:
        within = steps.opens & (steps.start >= self.start) & (steps.start <= stop)
        return Due(within & (self._nearest(steps.start) == steps.start), steps.start_time, steps.year)


class ArrearsDates(SeriesDates):
    stage = "end"

    def due(self, steps: Steps, stop: Integers) -> Due:
        began = self._nearest(steps.end, earlier=1)
        holds = super().due(steps, stop).holds & (self._nearest(steps.end) == steps.end)
        return Due(holds, steps.end_time, np.maximum(began, 0) // YEAR + 1)


@dataclass(frozen=True)
class PeriodClaimDates(Dates):
    """Of a claim that is paid at the start or the end of the period of its event."""

    period: int
    at_start: bool

    @property
    def opens_period(self) -> bool:
        return self.at_start

    def _paid(self, moment: Integers) -> Whole:
        return round_up(moment, self.period) - self.period * self.at_start

    def recurring(self, stop: Integers) -> list[Progression]:
        return [Progression(0, self.period, round_up(stop))]

    def due(self, steps: Steps, stop: Integers) -> Due:
        paid = self._paid(steps.start + 1 if self.at_start else steps.end) / YEAR
        # The very array tells the recursion that no discount of its own is needed.
        same = (
            each for each in (steps.start_time, steps.end_time) if np.all((paid == each) | ~steps.has_length)
        )
        return super().due(steps, stop)._replace(time=next(same, paid))

    def samples(self, years: Integers, count: int) -> Iterator[tuple[Integers, Integers]]:
        return ((self._paid(moment), year) for moment, year in super().samples(years, count))


def dates_of(flow: Cashflow, inputs: Inputs) -> Dates:
    start, end = window_of(flow.start, flow.end, flow.when.span, inputs)
    match when := flow.when:
        case s.Single():
            return SingleDate(flow, start, end)
        case s.InAdvance():
            return AdvanceDates(flow, start, end, _period_of(flow, inputs), when.lag)
        case s.InArrears():
            return ArrearsDates(flow, start, end, _period_of(flow, inputs), when.lag)
        case s.Continuous():
            return Dates(flow, start, end)
        case s.Claim():
            match when.paid:
                case "immediately":
                    return Dates(flow, start, end)
                case "start" | "end":
                    period = int(_period_of(flow, inputs)[0])
                    return PeriodClaimDates(flow, start, end, period, at_start=when.paid == "start")
            assert_never(when.paid)
    assert_never(when)


def with_series_at_nodes(contract: Contract, dates: list[Dates]) -> list[Dates]:
    return [
        replace(each, has_no_knots=index in series_at_nodes(contract)) for index, each in enumerate(dates)
    ]


def _period_of(flow: Cashflow, inputs: Inputs) -> Floats:
    assert flow.period is not None
    years = inputs.number(flow.period)
    cause = Message("calculation.period_too_short")
    inputs.check(years < 1 / limits.PAYMENT_DATES, True, flow.period, cause, years)
    ticks = to_ticks(years, inputs.size, flow.period.span)
    return np.where(ticks % MONTH == 0, ticks, years * YEAR)


def proviso_times(contract: Contract, dates: list[Dates], inputs: Inputs) -> list[Whole]:
    times = [moment_of(test.time, inputs) for test in contract.model.tests]
    for each in dates:
        if each.flow.test is not None:
            cause = Message("calculation.tested_after_payment")
            refuse(times[each.flow.test] > each.first, inputs.size, cause, each.flow.when.span)
    for premium, test, use in contract.ends_by_test:
        cause = Message("calculation.premiums_after_test")
        refuse(dates[premium].last_by(NEVER) > times[test], inputs.size, cause, use.span)
    return times
