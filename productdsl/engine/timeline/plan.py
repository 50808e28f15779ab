"""What must be followed for a batch, how far and how finely, before any sum is written out."""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from productdsl import limits
from productdsl.compiler.contract import Contract, uses_reserve
from productdsl.compiler.integrals import (
    flows_read_inside,
    has_integrals,
    is_cut_monthly,
    pays_reserve_inside,
    varies_inside,
)
from productdsl.compiler.states import States
from productdsl.diagnostics import Span
from productdsl.engine.assumptions.decrements import USE_UDD
from productdsl.engine.assumptions.lives import Lives
from productdsl.engine.inputs import Inputs
from productdsl.engine.numerics import quadrature
from productdsl.engine.numerics.arrays import (
    Integers,
    Mask,
    Numbers,
    Truths,
    Value,
    Whole,
    anywhere,
    item,
    pick,
)
from productdsl.engine.numerics.policy_errors import PAST_A_LIMIT, Split, refuse, shared, split_to_fit
from productdsl.engine.numerics.ticks import NEVER, YEAR, round_up
from productdsl.engine.timeline.event_dates import event_dates
from productdsl.engine.timeline.horizon import Horizon
from productdsl.engine.timeline.payment_dates import (
    Dates,
    SeriesDates,
    SingleDate,
    dates_of,
    proviso_times,
    with_series_at_nodes,
)
from productdsl.engine.timeline.survival_bounds import SurvivalBounds
from productdsl.engine.timeline.time_steps import Progression
from productdsl.language import statements as s
from productdsl.language.expressions import time_in_nodes
from productdsl.language.laws import WOOLHOUSE_SHARES
from productdsl.messages import Message
from productdsl.syntax.printer import expression_text

BATCH_BUDGET = 2**20
"""Numbers in a batch's arrays. More would leave the processor's cache, and fewer would not repay their setting up."""

LONGEST_AT_NODES = 2000 * YEAR
"""A longer contract keeps every date, so that it meets the same limits in a batch as alone."""


class Needs(NamedTuple):
    """What will be asked of a cashflow table."""

    offsets: tuple[Integers, ...] = ()
    """Ticks past each anniversary at which values are wanted."""
    latest: Integers = 0
    may_cut: bool = True
    """False where `latest` and the interest were left out, in the hope that tables end every flow."""
    supposed: States | None = None
    since: Integers = 0
    """The latest time at which a policy is taken to be in one of the states `supposed`, or with None in any."""
    stretch: int = 1
    """How many times as far out as its bound says each endless flow is cut."""
    forward: bool = False
    """Whether the probabilities of the states up to `latest` are wanted, even where no flow needs them."""
    risk: bool = False
    """Whether the loss is wanted, and not only its mean."""
    most_work: int = limits.WORK
    at_birthdays: bool = True
    """False where no step will be shown, so that policies of any age can have the same steps."""
    recurring: bool = True
    """False where `offsets` are whole times since issue, each wanted in its own year alone."""
    cuts_closed: bool = True
    """Whether to look for a cut in a flow that the lives' tables end anyway."""
    fewer_nodes: bool = False
    """Whether to spare nodes: with no knots for the series that need none, or with few nodes in steps of a month."""
    room: int = 1
    """How many times the usual size a batch may be."""
    between: tuple[Whole, Whole] | None = None
    """The first and last knots, where only a short stretch of the contract is wanted."""


class MustCut(Exception):
    """A flow has no end after all, so the batch must be planned again with all that a cut depends on."""


def by_woolhouse(contract: Contract, dates: Dates) -> bool:
    """Whether that formula stands in for the flow's own dates."""
    when = dates.flow.when
    if (
        contract.clauses.fractional not in WOOLHOUSE_SHARES
        or not isinstance(when, s.Annuity)
        or when.status is None
    ):
        return False
    return not isinstance(dates, SeriesDates) or bool(
        shared((dates.period % YEAR != 0) | (dates.start % YEAR != 0))
    )


class Plan:
    def __init__(self, contract: Contract, inputs: Inputs, needs: Needs) -> None:
        self.contract, self.inputs, self.needs, self.size = contract, inputs, needs, inputs.size
        self.dates = [dates_of(flow, inputs) for flow in contract.flows]
        self.proviso_times = proviso_times(contract, self.dates, inputs)
        self.reach: Whole = reduce(np.maximum, (each.end for each in self.dates), np.zeros(1, np.int64))
        """The end of the last window, whoever lives."""
        latest = needs.latest if needs.forward else np.minimum(needs.latest, self.reach)
        self.lives = Lives(
            contract, inputs, np.maximum(self.reach, latest), latest if contract.is_spell else 0
        )
        self.approximated = [by_woolhouse(contract, each) for each in self.dates]

        self.values_at_nodes = needs.risk or pays_reserve_inside(contract)
        self.nodes = self.values_at_nodes or has_integrals(contract)
        self.at_birthdays = (
            needs.at_birthdays or self.nodes or contract.clauses.fractional in WOOLHOUSE_SHARES
        )
        """Whether birthdays are knots. An integral needs them, but a step's probability can be found across one."""

        self.stops: list[Whole] = []
        """The last time at which each flow counts."""
        self.horizon: Whole = latest * needs.forward + np.zeros(1, np.int64)
        """The last knot that counts."""
        self.duration: Whole = np.zeros(1, np.int64)
        """When the last window closes or its lives have gone, which may be after the last payment."""
        self.uncut_duration: Whole = np.zeros(1, np.int64)
        """The same with no flow cut short, which may be NEVER."""
        self.endless: Dates | None = None
        """The first flow that needed a cut."""
        self.followed: list[Whole] = [self.horizon] * len(contract.model.lives)
        """How long each life's rates are needed."""
        self.is_cut: Mask = np.zeros(1, bool)
        bounds = SurvivalBounds(
            contract, self.lives, self.dates, 0 if needs.between else np.maximum(self.reach, latest)
        )
        horizon = Horizon(contract, inputs, self.lives, self.dates, bounds, latest, 1 + needs.risk)
        self._extend(horizon, latest)
        if needs.between:
            self.horizon = needs.between[1]
            self.followed = [np.minimum(each, self.horizon) for each in self.followed]
        if needs.fewer_nodes and self.horizon.max() < LONGEST_AT_NODES:
            self.dates = with_series_at_nodes(contract, self.dates)
        is_monthly = (
            needs.fewer_nodes
            and not (self.values_at_nodes or contract.has_own_force)
            and is_cut_monthly(contract)
        )
        self.first_nodes = quadrature.FEW_NODES if is_monthly else quadrature.NODES
        """How many each step has, unless they turn out to be too few."""
        self.is_guess = horizon.guessed & self.is_cut
        """Whether a flow was cut short with no bound on what is left out."""
        emptied = [bounds.emptied(life, needs.supposed, needs.since) for life in range(len(self.followed))]
        self.acting = [
            np.minimum(self.followed[each.life], emptied[each.life][each.source[1]])
            for each in self.lives.decrements
        ]
        """How long each transition has anyone to move."""

        self.lives.check_sudden_exits(self.followed)
        if needs.risk:
            self._check_loss()
        for dates, approximated in zip(self.dates, self.approximated, strict=True):
            if approximated:
                self._check_woolhouse(dates)

    def _cut(self, horizon: Horizon, index: int, end: Integers, latest: Integers) -> Integers:
        dates = self.dates[index]
        if self.needs.between or not (dates.flow.states and anywhere(horizon.is_endless(index, end))):
            return end
        if not self.needs.cuts_closed and all(
            np.max(each) <= limits.TABLE_AGE * YEAR for each in (end, *self.lives.closing)
        ):
            return end
        if not self.needs.may_cut:
            raise MustCut
        cut = horizon.cut(index, end)
        further = np.maximum(cut - latest, YEAR) // YEAR * (self.needs.stretch - 1)
        farthest = np.minimum(np.maximum(cut, round_up(latest) + limits.HORIZON_YEARS * YEAR), end)
        cut = cut + np.minimum(np.minimum(further, limits.HORIZON_YEARS) * YEAR, farthest - cut)
        self.endless = self.endless or dates
        self.is_cut = self.is_cut | (cut < end)
        return cut

    def _extend(self, horizon: Horizon, latest: Integers) -> None:
        for index, (dates, approximated) in enumerate(zip(self.dates, self.approximated, strict=True)):
            flow, stop = dates.flow, dates.start
            end: Integers = stop
            if not isinstance(dates, SingleDate):
                end = horizon.lives_end(index)
            self.uncut_duration = np.maximum(self.uncut_duration, np.minimum(end, dates.end))
            if not isinstance(dates, SingleDate):
                end = self._cut(horizon, index, end, latest)
                is_series = isinstance(dates, SeriesDates)
                to_anniversary = approximated or not (self.at_birthdays or is_series)
                stop = dates.last_by(round_up(end) if to_anniversary else end - is_series)
            self.stops.append(stop)
            self.duration = np.maximum(self.duration, np.minimum(end, dates.end))
            extent = np.where(stop < dates.start, 0, round_up(stop) if approximated else stop)
            self.horizon = np.maximum(self.horizon, extent)
            until = extent if flow.test is None or flow.when.status else self.proviso_times[flow.test]
            for life in range(len(self.followed)) if self.contract.needs_every_life else flow.lives:
                self.followed[life] = np.maximum(self.followed[life], until)
        self.followed = [np.minimum(*pair) for pair in zip(self.followed, horizon.life_ends, strict=True)]

    def _check_loss(self) -> None:
        """A spell's value is only the mean of what it pays, unless it is certain."""
        spells = [each.written.when.span for each in self.contract.spells if each.status or not each.series]
        rates = [each.rates.span for each in self.contract.model.transitions if time_in_nodes(each.rates)]
        for span in (*spells, *rates):
            refuse(True, self.size, Message("calculation.no_loss_with_spells"), span)

    def _check_woolhouse(self, dates: Dates) -> None:
        flow = dates.flow

        def cannot(bad: Truths, cause: str) -> None:
            refuse(bad, self.size, Message(f"calculation.woolhouse.{cause}"), flow.when.span, USE_UDD)

        cannot(self.needs.risk, "no_loss")
        cannot(any(each.statement.date for each in self.lives.decrements), "dated_share")
        cannot(uses_reserve(flow.statement.amount), "reserve_in_amount")
        continuous = self.values_at_nodes and isinstance(flow.when, s.Continuous)
        cannot(continuous, "no_reserve_between")
        if flow.test is not None:
            tested = self.proviso_times[flow.test]
            cannot((tested % YEAR != 0) | (tested > dates.start), "test_date")

    def calendar(self) -> tuple[list[Progression], list[Value]]:
        """The dates that must be knots: those that recur, and single ones."""
        yearly, once = (self.needs.offsets, ()) if self.needs.recurring else ((), self.needs.offsets)
        changing, changes = self._changes_of_course()
        progressions = [*changing, *(Progression(first, YEAR, NEVER) for first in yearly)]
        points = [*changes, *self.proviso_times, *map(np.atleast_1d, once)]
        for index, (dates, stop) in enumerate(zip(self.dates, self.stops, strict=True)):
            points += [dates.start, stop]
            progressions += dates.recurring(stop)
            if (spell := dates.flow.spell) and spell.series and varies_inside(self.contract, index):
                progressions += event_dates(spell, self.inputs, changing, changes, stop)
        return progressions, points

    def _changes_of_course(self) -> tuple[list[Progression], list[Value]]:
        """The dates on which a rate, or what an amount reads, may jump."""
        progressions, points = [Progression(0, YEAR, NEVER)], list[Value]()
        for each, closing in zip(self.lives.decrements, self.lives.own_closing, strict=True):
            last = self.followed[each.life]
            points += [np.where(closing <= last, closing, 0)] * self.at_birthdays
            if each.statement.window or each.statement.date:
                points += map(np.atleast_1d, [each.end] if each.statement.date else [each.start, each.end])
            if each.statement.window and each.method == "constant_force":
                points.append(np.atleast_1d(each.first_sudden_tick(self.horizon)))
            if each.method == "jump":
                progressions.append(Progression(0, each.period, round_up(last)))
            elif self.at_birthdays and anywhere(each.offset):
                progressions.append(Progression(-each.offset % YEAR, YEAR, last + YEAR))
        for dates in (dates_of(flow, self.inputs) for flow in flows_read_inside(self.contract)):
            points += [dates.start, dates.last_by(self.horizon)]
            progressions += dates.recurring(dates.last_by(self.horizon))
        return progressions, points

    def fit(self, steps: Numbers, slack: int = 1) -> None:
        """Refuses a policy with too many steps, and cuts up a batch that has too many in all."""
        contract, model = self.contract, self.contract.model
        states = len(contract.live) ** 2 if not (self.needs.forward or self.needs.risk) else model.size**2
        width = states + len(model.moves) + len(contract.summands) * max(len(contract.live), 1)
        if self.nodes:
            width += self.first_nodes * (
                width if self.values_at_nodes else (len(model.moves) + len(contract.summands)) // 2
            )
        if (
            self.size > 1
            and np.ndim(steps) == 0
            and (steps > limits.PAYMENT_DATES or steps * width > self.needs.most_work)
        ):
            # These are the steps of the whole batch, and some of its policies may need fewer.
            raise Split(np.arange(self.size) * 2 // self.size)
        cause = Message("calculation.too_many_dates", limit=limits.PAYMENT_DATES)
        self.refuse(steps > limits.PAYMENT_DATES, cause)
        cause = Message("calculation.too_much_work", size=model.size)
        self.refuse(steps * width > self.needs.most_work, cause)
        # With one calendar for all, few of the arrays have a column for each policy.
        one_calendar = (
            len(self.horizon) == 1
            and not self.nodes
            and not any(np.size(each.offset) > 1 for each in self.lives.decrements)
        )
        split_to_fit(
            steps * max(width, 8) / (4 if one_calendar else 1),
            self.size,
            slack * self.needs.room * BATCH_BUDGET,
        )

    def refuse(self, bad: Truths, message: Message) -> None:
        """For being too large, which is blamed on the flow with the most dates."""
        if anywhere(bad):
            busiest = min(
                self.dates,
                key=lambda each: each.period.min() if isinstance(each, SeriesDates) else NEVER,
                default=None,
            )
            span = busiest.flow.when.span if busiest else self.contract.clauses.interest.span
            refuse(bad, self.size, message, span, code=PAST_A_LIMIT)

    def state_at(
        self, state: int, time: Integers, column: Integers, size: int, span: Span | None
    ) -> Integers:
        """The lives' `state` with the outcomes of the status tests up to `time`, which must follow from it."""
        model = self.contract.model
        history = {model.of_lives(each) for each in model.before([state])} & model.after([0])
        result: Integers = state
        for index, test in enumerate(model.tests):
            tested, passing = pick(self.proviso_times[index], column), model.where(test.status)
            outcomes = {each in passing for each in history | {state}}
            if len(outcomes) > 1:
                ends = reduce(np.maximum, (each.end for each in self.dates if each.flow.test == index))
                cause = Message(
                    "calculation.depends_on_test",
                    state=model.words(state),
                    status=expression_text(test.status),
                )
                refuse((time > tested) & (tested > 0) & (time < pick(ends, column)), size, cause, span)
            passed = np.where(tested == 0, 0 in passing, state in passing)
            result = result + model.flag(index) * ((time >= tested) & passed)
        return result

    def ended_lives(self, state: int, time: Integers, column: Integers) -> Iterator[tuple[int, Truths]]:
        """Each life that can move in `state`, and where its table has ended it by `time` while the contract goes on."""
        for life in self.contract.model.movers[state]:
            closing = self.lives.closing[life]
            if np.any(closing < self.reach):
                yield life, (time >= pick(closing, column)) & (time < pick(self.reach, column))

    def check_possible(
        self, state: int, time: Integers, column: Integers, size: int, span: Span | None
    ) -> None:
        """There is no reserve for a life that the table has ended, unless the contract has ended too."""
        for life, gone in self.ended_lives(state, time, column):
            _refuse_age(gone, (pick(self.lives.ages[life], column) + time) / YEAR, size, span)


def _refuse_age(gone: Truths, age: Numbers, size: int, span: Span | None) -> None:
    refuse(gone, size, lambda row: Message("calculation.nobody_alive", age=item(age, row)), span)
