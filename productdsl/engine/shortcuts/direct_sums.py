"""Sums each flow over its own dates, as Σ amount × discount × probability, where lives can only leave `active`.

Each probability is made of products of the lives' survival, which is known at any moment. So birthdays and valuation
dates need no knots, and one pass gives the value at issue and at any later time. The dates and amounts come from the
same rules as in a cashflow table.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from math import prod
from typing import NamedTuple, assert_never

import numpy as np

from productdsl import limits
from productdsl.compiler.contract import Contract
from productdsl.compiler.flows import transition_window
from productdsl.compiler.integrals import flows_read_inside, premiums_in, varies_inside
from productdsl.compiler.nodes import depends_on
from productdsl.compiler.states import AT_ISSUE
from productdsl.compiler.survival_products import Active, Products, Refund, refund_of, survival_products
from productdsl.engine.numerics import quadrature
from productdsl.engine.numerics.arrays import (
    Floats,
    Integers,
    Mask,
    Numbers,
    Value,
    Whole,
    anywhere,
    collapsed,
)
from productdsl.engine.numerics.cores import cached
from productdsl.engine.numerics.policy_errors import split_to_fit
from productdsl.engine.numerics.ticks import MONTH, NEVER, YEAR, round_up
from productdsl.engine.projection.payments import Payment, Schedule
from productdsl.engine.shortcuts.policy_plans import PART, NoShortcut
from productdsl.engine.shortcuts.survival import ByYear, Spared, Survival, as_dependent, jointly, survival_of
from productdsl.engine.shortcuts.yearly_pattern import Pattern, distinct_ticks
from productdsl.engine.timeline import time_steps
from productdsl.engine.timeline.payment_dates import (
    Dates,
    PeriodClaimDates,
    SeriesDates,
    SingleDate,
    Stage,
)
from productdsl.engine.timeline.plan import Plan
from productdsl.language.expressions import ONE
from productdsl.language.rates import ReadAtEachMove, may_be_force, steps_on_anniversaries

MOST_DATES = 53
"""In a year."""
MOST_AMOUNTS = 2**20
"""In a flow's amounts for one part of a batch, where each policy has its own."""


def has_direct_sums(contract: Contract) -> bool:
    transitions = contract.model.transitions
    dependent = [each for index, each in enumerate(transitions) if len(contract.clauses.together(index)) > 1]
    return (
        (not contract.uses_reserve or (refund_of(contract) is not None and not dependent))
        and not (contract.has_own_force or flows_read_inside(contract))
        and not any(
            isinstance(each.rates, ReadAtEachMove) or (each.window and not each.is_jump)
            for each in transitions
        )
        and not any(
            flow.spell and varies_inside(contract, index) for index, flow in enumerate(contract.flows)
        )
        and not any(may_be_force(each.rates) and steps_on_anniversaries(each.rates) for each in transitions)
        and not any(each.is_jump or steps_on_anniversaries(each.rates) for each in dependent)
        and survival_products(contract) is not None
    )


def sharing_names(contract: Contract) -> frozenset[str]:
    """Policies that agree in these share all but their ages and the windows of their flows."""
    amounts = (amount_names(contract, index) for index in range(len(contract.flows)))
    moves = contract.model.transitions
    rates = depends_on(
        *(part for each in moves for part in (each.rates, *transition_window(each, contract.clauses)))
    )
    return contract.interest_names.union(rates, *amounts)


def part_size(contract: Contract) -> int:
    """Commutation columns need no array by date and policy, so where they will serve the parts can be larger."""
    is_plain = len(contract.model.transitions) == 1 and not contract.has_tail
    is_plain = is_plain and not steps_on_anniversaries(contract.model.transitions[0].rates)
    return PART * (8 if is_plain and contract.clauses.fractional != "constant_force" else 1)


class Lifetimes:
    """The survival of a batch's lives, and the policies for which the direct sums are in doubt."""

    def __init__(self, plan: Plan) -> None:
        decrements = plan.lives.decrements
        if any(plan.approximated) or anywhere(plan.is_guess):
            raise NoShortcut
        self.plan = plan
        self.last = int(round_up(plan.horizon).max()) + 1
        """A time by which all is paid."""
        self.in_doubt: Mask = np.zeros(plan.size, bool)
        self.survivals: list[Survival] = []
        for index in range(len(decrements)):
            survival, lacking = survival_of(plan, index, self.last // YEAR + 2)
            self.survivals.append(survival)
            self.in_doubt |= lacking
        for rivals in {each.together for each in decrements if len(each.together) > 1}:
            shared, too_high = as_dependent({index: self.survivals[index] for index in rivals})
            self.survivals = [shared.get(index, each) for index, each in enumerate(self.survivals)]
            first = decrements[rivals[0]]
            is_needed = np.arange(len(too_high))[:, None] * YEAR - first.offset < plan.acting[rivals[0]]
            self.in_doubt |= (too_high & is_needed).any(axis=0)
        jumps = (index for index, each in enumerate(decrements) if each.method == "jump")
        self.jumps = sorted(jumps, key=lambda index: decrements[index].life)
        """In the order that they act."""

    def without_refunded_moves(self, refund: Refund) -> "Lifetimes":
        """With the refunded share of some moves left out, for as long as they are refunded."""
        plan, spared = self.plan, copy(self)
        window, share = plan.dates[refund.flow], plan.inputs.number(refund.share)
        for later in (*plan.proviso_times, *(plan.dates[index].start for index in refund.claims)):
            self.in_doubt |= later < window.end
        self.in_doubt |= (share < 0) | (share > 1)
        spared.survivals = list(self.survivals)
        for index in refund.transitions:
            each = self.survivals[index]
            ends = (
                each.over(time % YEAR)(time // YEAR)
                for time in np.minimum(np.broadcast_arrays(window.start, window.end), self.last)
            )
            spared.survivals[index] = Spared(
                each.decrement,
                each.rates,
                each.column,
                each.offset,
                share,
                *ends,
                until_anniversary=each.until_anniversary,
            )
        return spared

    def all_active(
        self,
        lives: Active,
        ticks: Numbers,
        jumped: int | None = None,
        leaving_by: int | None = None,
        survivals: Sequence[Survival] | None = None,
    ) -> ByYear:
        """That `lives` are all active, once so many of the moment's jumps have acted, or all of them.

        With `leaving_by`, the rate at which that transition is ending this.
        """
        to_come = self.jumps[len(self.jumps) if jumped is None else jumped :]
        return jointly(
            [
                each.over(ticks, index not in to_come, index == leaving_by)
                for index, each in self.factors(lives, leaving_by, survivals).items()
            ]
        )

    def factors(
        self, lives: Active, leaving_by: int | None, survivals: Sequence[Survival] | None = None
    ) -> dict[int, Survival]:
        """Of the probability that `lives` are active. Dependent rates make one factor."""
        return {
            index: each
            for index, each in enumerate(survivals or self.survivals)
            if each.decrement.life in lives
            and index == (leaving_by if leaving_by in each.decrement.together else each.decrement.together[0])
        }

    def at(self, lives: Active, time: Integers, before_jumps: bool = False) -> Floats:
        time = np.minimum(np.atleast_1d(time), self.last)
        year = np.maximum(time - before_jumps, 0) // YEAR
        return self.all_active(lives, time - year * YEAR, 0 if before_jumps else None)(year)


class Origin:
    """A time from which flows are valued, with every life active."""

    def __init__(self, lifetimes: Lifetimes, time: Integers) -> None:
        self.time, self._lifetimes = time, lifetimes
        self._survival = [
            lifetimes.at(frozenset([life]), time) for life in range(len(lifetimes.plan.followed))
        ]
        for each in self._survival:
            lifetimes.in_doubt |= ~(each > 1e-50)
        for _, gone in lifetimes.plan.ended_lives(AT_ISSUE, time, np.arange(lifetimes.plan.size)):
            lifetimes.in_doubt |= gone

    def survival(self, lives: Active) -> Numbers:
        return prod((self._survival[life] for life in sorted(lives)), start=1.0)

    def passing(self, proviso: Products, tested: Integers, active: Active) -> Numbers:
        """The probability of passing a status test, given that some lives are `active` after it."""
        time = np.maximum(tested, self.time)
        return sum(
            coefficient * self._lifetimes.at(lives - active, time) / self.survival(lives - active)
            for lives, coefficient in proviso.items()
        )


class Term(NamedTuple):
    """One product of survivals in the probability of a payment."""

    lives: Active
    coefficient: int
    transition: int | None = None


class Total(NamedTuple):
    value: Numbers
    size: Numbers
    """Of the figures that it came from. Its error is some 1e-16 of this."""


def amount_names(contract: Contract, index: int) -> frozenset[str]:
    """The inputs on which policies must agree to share a flow's amounts."""
    profiles = [each.profile for each in contract.summands if each.flow == index]
    premiums = (contract.flows[each.flow] for profile in profiles for each in premiums_in(profile))
    return depends_on(*profiles, *(time for each in premiums for time in (each.start, each.end, each.period)))


class FlowSums:
    """One flow's dates, amounts and probabilities. `cuts` are further times at which an integral must be divided."""

    def __init__(
        self, lifetimes: Lifetimes, index: int, cuts: Sequence[Integers], by_polynomial: bool = False
    ) -> None:
        """With `by_polynomial`, an integral whose amounts are the same for all is left to `direct_integrals`."""
        plan = lifetimes.plan
        contract, products = plan.contract, survival_products(plan.contract)
        assert products is not None
        self.lifetimes, self._plan, self._index, self._products = lifetimes, plan, index, products[index]
        self._summands = [at for at, each in enumerate(contract.summands) if each.flow == index]
        self._premiums = sorted(
            {each.flow for at in self._summands for each in premiums_in(contract.summands[at].profile)}
        )
        self._is_integral = varies_inside(contract, index) or self._products.falling is None
        same_amounts, same_interest = (
            not any(np.ndim(plan.inputs.column(name)) for name in names)
            for names in (amount_names(contract, index), contract.interest_names)
        )
        lives = (each for each in lifetimes.survivals if each.decrement.life in contract.flows[index].lives)
        is_polynomial = all(each.is_shared or each.decrement.method == "udd" for each in lives)
        self.by_polynomial = (
            by_polynomial and self._is_integral and same_amounts and same_interest and is_polynomial
        )
        # Premiums can be counted at the nodes only of a step that is integrated whole.
        at_nodes = [at for at in self._premiums if self._is_integral and not self.by_polynomial]
        self._dates = [
            replace(each, has_no_knots=each.has_no_knots and at in at_nodes)
            for at, each in enumerate(plan.dates)
        ]
        self.dates, self.stop = self._dates[index], plan.stops[index]
        if not isinstance(self.dates, SeriesDates | SingleDate):
            # Nothing is paid once the lives have gone, so their birthdays need not be dates.
            self.stop = np.minimum(round_up(self.stop), self.dates.end)
        self.pattern = self._pattern(cuts)
        self._is_alike = same_amounts and self.pattern.is_shared and not isinstance(self.dates, SingleDate)
        if isinstance(self.dates, SeriesDates):
            self._is_alike &= np.ndim(collapsed(self.dates.start % int(self.dates.period[0]))) == 0
        if self.by_polynomial:
            split_to_fit(4 * self.pattern.years, plan.size, MOST_AMOUNTS)
        elif not (self._is_alike and same_interest):
            split_to_fit(
                len(self.pattern) * (self.pattern.nodes if self._is_integral else 1), plan.size, MOST_AMOUNTS
            )

    def _pattern(self, cuts: Sequence[Integers]) -> Pattern:
        plan, dates = self._plan, self.dates
        knots = _dates_in_a_year(dates) + [
            each for at in self._premiums for each in _dates_in_a_year(self._dates[at])
        ]
        if self._is_integral or dates.flow.is_claim:
            for each, closing in zip(plan.lives.decrements, plan.lives.own_closing, strict=True):
                if each.life in dates.flow.lives and each.method == "jump":
                    knots += range(0, YEAR, each.period)
                elif each.life in dates.flow.lives and self._is_integral:
                    knots.append(closing if each.method == "exact" else -each.offset)
                    # A constant force takes everyone at once in its last year, which no node would see.
                    self.lifetimes.in_doubt |= (each.method == "constant_force") & (closing <= self.stop)
            knots += cuts if self._is_integral else []
        if self.by_polynomial:
            knots = [each for each in knots if np.ndim(collapsed(each % YEAR)) == 0]
        ticks = distinct_ticks(knots)
        longest = np.diff(ticks, axis=0, append=ticks[:1] + YEAR).max() if self._is_integral else YEAR
        takes_whole_steps = not (self.by_polynomial or any(each.has_no_knots for each in self._dates))
        few_will_do = plan.needs.fewer_nodes and takes_whole_steps and longest <= MONTH
        nodes = quadrature.FEW_NODES if few_will_do else quadrature.NODES
        if isinstance(dates, SingleDate) and not self._premiums:
            return Pattern(ticks, dates.start // YEAR, 1, nodes)
        last = min(int(self.stop.max()), self.lifetimes.last) // YEAR
        first = np.clip(dates.start // YEAR, 0, max(last, 0)) * (not self._premiums)
        # Where the dates are each policy's own anyway, so can the years be.
        first = first if ticks.shape[1] > 1 else first.min(keepdims=True)
        # A pattern's last step has no length, so moments, which take whole years, need one more.
        pattern = Pattern(
            ticks,
            first,
            max(int(np.max(np.minimum(self.stop // YEAR, last) - first)), 0) + 1 + self.by_polynomial,
            nodes,
        )
        if len(pattern) > limits.PAYMENT_DATES // 2:
            raise NoShortcut
        return pattern

    @property
    def level_summands(self) -> list[int] | None:
        """Its summands, if each pays 1 on every date of the pattern, so that no amount need be written out."""
        contract, dates = self._plan.contract, self.dates
        is_level = isinstance(dates, SeriesDates) and dates.period[0] * len(self.pattern.ticks) == YEAR
        return (
            self._summands
            if is_level and all(contract.summands[at].profile == ONE for at in self._summands)
            else None
        )

    @cached
    def payments(self) -> list[Payment]:
        """Where policies differ only in their windows, the amounts are those of a window that takes in them all."""
        plan, steps = self._plan, self.pattern.steps
        dates, stops = list(self._dates), list(plan.stops)
        stops[self._index] = self.stop
        if self._is_alike:
            stops = [each.max(keepdims=True) for each in stops]
            dates[self._index] = replace(self.dates, start=self.dates.start.min(keepdims=True))
        if self.by_polynomial:
            # A window may open or close inside a step.
            knots = steps.knots[:, 0]
            first = knots[np.searchsorted(knots, [self.dates.start.min()], "right") - 1]
            dates[self._index] = replace(self.dates, start=first)
            stops[self._index] = knots[np.minimum(np.searchsorted(knots, stops[self._index]), len(steps))]
        schedule = Schedule(plan.contract, plan.inputs, steps, dates, stops, self._is_integral)
        payments = [each for summand in self._summands for each in schedule.payments(summand, None)]
        self.doubt_switches(schedule.switch_gaps)
        return payments

    def on(self, lifetimes: Lifetimes) -> "FlowSums":
        """With the same dates and amounts."""
        flow = copy(self)
        flow.lifetimes = lifetimes
        return flow

    def doubt_switches(self, switch_gaps: list[Floats]) -> None:
        """Only the general path cuts a step where an amount changes course."""
        if switch_gaps:
            steps = self.pattern.steps
            self.lifetimes.in_doubt[
                time_steps.switches(switch_gaps, steps, (len(steps), self._plan.size))[1]
            ] = True

    def terms(self, stage: Stage) -> Iterator[Term]:
        products, jumps = self._products, self.lifetimes.jumps
        if not self.dates.flow.is_claim:
            yield from (Term(*each) for each in products.status.items())
        elif stage == "across":
            yield from (Term(*each) for each in (products.falling or {}).items())
        else:
            for index, paid in products.by_transition.items():
                if (index in jumps) == (stage == "jump"):
                    yield from (Term(*each, index) for each in paid.items())

    def probability(self, stage: Stage, term: Term, survivals: Sequence[Survival] | None = None) -> ByYear:
        """In each step of a year; for an integral, at each node of each step."""
        ticks, ends, lifetimes = self.pattern.ticks, self.pattern.ends, self.lifetimes

        def active(ticks: Numbers, jumped: int | None = None, leaving_by: int | None = None) -> ByYear:
            return lifetimes.all_active(term.lives, ticks, jumped, leaving_by, survivals)

        match stage:
            case "start" | "end":
                return active(ticks)
            case "inside":
                return active(self.pattern.node_ticks, leaving_by=term.transition)
            case "across":
                earlier, later = active(ticks), active(ends, 0)
            case "jump":
                assert term.transition is not None
                place = lifetimes.jumps.index(term.transition)
                earlier, later = active(ends, place), active(ends, place + 1)
            case _:
                assert_never(stage)
        return lambda year: earlier(year) - later(year)

    def start_from(self, time: Integers) -> Whole:
        """`time`, brought within the window."""
        return np.minimum(np.maximum(time, self.dates.start), self.stop)

    def window(self, stage: Stage, time: Integers) -> tuple[Whole, Whole]:
        """The first step that counts whole from `time` on, and the one after the last.

        A payment in arrears is counted with the step that starts on its date.
        """
        position, start = self.pattern.position, np.maximum(time, self.dates.start)
        match stage:
            case "start" | "end":
                first, end = position(start + (stage == "end")), position(self.stop + 1)
            case "inside" | "across":
                first, end = position(start), position(self.stop)
            case "jump":
                first, end = (np.maximum(position(each + 1) - 1, 0) for each in (start, self.stop))
            case _:
                assert_never(stage)
        return np.minimum(first, end), end

    def rest_of_step(self, term: Term, origin: Origin) -> tuple[Whole, Floats]:
        """For a claim: the step that an origin falls within, and the probability in what is left of it."""
        time, knots = origin.time, self.pattern.steps.knots
        step = np.clip(self.pattern.position(time) - 1, 0, len(self.pattern) - 1)
        end = by_policy_at(knots, step + 1)
        within = (self.dates.start < time) & (time < end) & (end <= self.stop)
        if not anywhere(within):
            return step, np.zeros(1)
        left = origin.survival(term.lives) - self.lifetimes.at(term.lives, end, before_jumps=True)
        return step, np.where(within, left, 0.0)

    def conditioning(self, term: Term, origin: Origin) -> Numbers:
        """What turns a term's survival into its part of the probability, as seen from an origin."""
        weight, test = term.coefficient / origin.survival(term.lives), self.dates.flow.test
        if test is None:
            return weight
        return weight * origin.passing(self._products.proviso, self._plan.proviso_times[test], term.lives)


def by_policy_at(values: Value, step: Whole) -> Value:
    """Each policy's own step of an array by step and policy."""
    return values.take(step * values.shape[1] + np.arange(values.shape[1]))


def _dates_in_a_year(dates: Dates) -> list[Integers]:
    if isinstance(dates, SingleDate):
        return [dates.start]
    if not isinstance(dates, SeriesDates):
        period = dates.period if isinstance(dates, PeriodClaimDates) else YEAR
        return [*range(0, YEAR, period), dates.start, dates.end]
    if dates.has_no_knots:
        return [dates.start, *(each.first for each in dates.recurring(NEVER))]
    period = int(dates.period[0])
    if anywhere(dates.period != period) or (YEAR % period and period % YEAR) or YEAR // period > MOST_DATES:
        raise NoShortcut
    phase = collapsed(dates.start % min(period, YEAR))
    return [phase + each for each in range(0, YEAR, period)]
