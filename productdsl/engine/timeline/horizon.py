"""How far each flow must be followed. One that has no end is cut where the rest no longer counts.

Each year up to 20,000 is given a bound: its largest amount × its discount × a bound on the probability that anyone
can still be paid. The flow is cut where the bounds of all later years add up to less than `TOLERANCE` of their total.
An annuity of 1 at 5% on a force of 0.01 has the bounds 0.943^k, and is cut after about 630 years.

An amount that uses the reserve has no such bound, since the reserve is what is being summed. And the bound on a life
with several states may be too weak to show that a sum converges. Such a cut is a guess, which `endless.py` moves out.
"""

from functools import reduce

import numpy as np

from productdsl import limits
from productdsl.compiler.contract import Contract, changes_with_time, changing_figures, switches
from productdsl.compiler.nodes import Paid
from productdsl.engine.assumptions.decrements import Decrement
from productdsl.engine.assumptions.interest import Interest
from productdsl.engine.assumptions.lives import Lives
from productdsl.engine.inputs import Attempt, Inputs
from productdsl.engine.numerics.arrays import (
    Floats,
    Integers,
    Mask,
    Numbers,
    Truths,
    Value,
    Whole,
    a_step_later,
    first_true,
    for_all,
)
from productdsl.engine.numerics.policy_errors import refuse, reject, split_to_fit
from productdsl.engine.numerics.ticks import MONTH, NEVER, YEAR, round_up
from productdsl.engine.timeline.payment_dates import Dates, SeriesDates
from productdsl.engine.timeline.survival_bounds import SurvivalBounds
from productdsl.language.expressions import ONE, Expression, Variable, rewrite, walk
from productdsl.messages import Message

TOLERANCE = 1e-16
SHORT_SEARCHES = (128, 1024)
"""Enough for a level amount at a level rate of interest, where no later year can be worth more than the last."""
PROBE_BUDGET = 2**21
MOST_PAYMENTS_SEEN = 366


class Horizon:
    def __init__(
        self,
        contract: Contract,
        inputs: Inputs,
        lives: Lives,
        dates: list[Dates],
        bounds: SurvivalBounds,
        latest: Integers,
        power: int,
    ) -> None:
        """Values are wanted up to the time `latest`, of the payments (`power` 1) or of their squares (2)."""
        self._contract, self._inputs, self._lives, self._dates = contract, inputs, lives, dates
        self._origin, self._power = round_up(latest) // YEAR, power
        self.guessed: Mask = np.zeros(1, bool)
        """For each policy, whether some flow was cut with no bound to show for it."""
        self._bounds = bounds
        self.life_ends = [
            np.minimum(end, bounds.extinct(life, latest)) for life, end in enumerate(lives.closing)
        ]

    def lives_end(self, index: int) -> Integers:
        """When none of the flow's states can hold any more."""
        movers = {self._contract.model.movers[state] for state in self._contract.flows[index].states}
        ends = [reduce(np.minimum, [NEVER, *(self.life_ends[life] for life in lives)]) for lives in movers]
        return reduce(np.maximum, [0, *ends])

    def is_endless(self, index: int, end: Integers) -> Mask:
        """Whether the flow has no end of its own, and no table gives it one either."""
        return (self._dates[index].end >= NEVER) & ((end >= NEVER) | self._contract.has_tail)

    def cut(self, index: int, end: Integers) -> Integers:
        """`end`, or where an endless flow may stop."""
        dates, size = self._dates[index], self._inputs.size
        interest = Interest(self._contract.clauses.interest, self._inputs)
        origin = np.maximum(self._origin, round_up(dates.start) // YEAR)
        needed = int(np.clip(np.max(end // YEAR - origin) + 3, 3, limits.HORIZON_YEARS))
        is_level = (
            interest.is_flat
            and np.all(interest.flat_force >= 0)
            and not any(map(changes_with_time, self._profiles(index)))
        )
        uncut = end
        unsettled, columns = self.is_endless(index, end), np.arange(size)
        for count in (*(each for each in SHORT_SEARCHES if is_level and each < needed), needed):
            split_to_fit(count, size, PROBE_BUDGET)
            years = origin + np.arange(count)[:, None]
            sizes, unit = (
                np.where(years * YEAR > end, -np.inf, each) + np.zeros(size)
                for each in self._log_sizes(index, years, interest)
            )
            if count < needed:
                # The last year seen stands for all the later ones.
                sizes[-1], unit[-1] = np.log(limits.HORIZON_YEARS) + np.array([sizes[-1], unit[-1]])
            last, unit_last = _last_that_counts(sizes), _last_that_counts(unit)
            # The amounts are seen only at some moments, so go at least as far as amounts of 1 would need.
            last = np.where(unit_last < count - 1, np.maximum(last, unit_last), last)
            following = np.minimum(last + 1, count - 1)
            settled = (last < count - 1) & (sizes[following, columns] != np.inf)
            settled &= (unit_last < count - 1) | (
                (count == needed) & ((last >= 0) | (not self._may_hide(index)))
            )
            paid, _ = next(dates.samples(origin + following, 1))
            end = np.where(unsettled & settled, np.minimum(end, round_up(paid) + 2 * YEAR), end)
            unsettled = unsettled & ~settled
            if not unsettled.any():
                break
        self.guessed = self.guessed | (self._contract.has_unbounded_amounts & (end < uncut))
        if not unsettled.any():
            return end
        for each in self._lives.decrements:
            if each.life in dates.flow.lives:
                self._check_rates(each, count, unsettled)
        model = self._contract.model
        bound_is_weak = len(model.transitions) > len(model.lives) or self._contract.has_unbounded_amounts
        # The doubling could stop before a late change in the amounts or the interest.
        if bound_is_weak and not switches(*self._profiles(index), self._contract.clauses.interest.rate):
            self.guessed = self.guessed | unsettled
            return np.where(unsettled, np.minimum(end, (origin + SHORT_SEARCHES[0]) * YEAR), end)
        grows = sizes[last, columns] >= sizes[last * 9 // 10, columns] - 1e-9
        refuse_endless(unsettled & grows, unsettled, size, dates)
        return end

    def _check_rates(self, each: Decrement, count: int, unsettled: Truths) -> None:
        """A table that stops too soon is the likelier cause of a sum with no end."""
        gap = first_true(np.isnan(each.yearly_hazard(np.arange(count)[:, None])), -1) + np.zeros_like(
            unsettled
        )
        reject(unsettled & (gap >= 0), self._inputs.size, lambda row: each.missing(gap[row], row))

    def _profiles(self, index: int) -> list[Expression]:
        return [
            _without_figures(summand.profile) for summand in self._contract.summands if summand.flow == index
        ]

    def _log_sizes(self, index: int, years: Whole, interest: Interest) -> tuple[Floats, Floats]:
        """Each year's bound: with the flow's own amounts, and with amounts of 1."""
        contract, dates = self._contract, self._dates[index]
        probability = self._log_probability(index, years)
        discount = interest.log_discount(next(dates.samples(years, 1))[0] / YEAR, False)
        unit = np.maximum(self._power * discount, discount) + probability
        sizes = unit + self._power * np.log(self._largest_amounts(index, years))
        # With no income, a payment makes a loss however far off it is.
        any_loss_counts = (
            self._power > 1
            and all(flow.sign > 0 for flow in contract.flows)
            and all(contract.model.movers[state] for state in dates.flow.states)
        )
        return sizes, np.maximum(unit, probability) if any_loss_counts else unit

    def _log_probability(self, index: int, years: Whole) -> Floats:
        """That each life can still reach its part of a state in which the flow is paid, at each year's start."""
        model = self._contract.model
        names = {
            frozenset((life, model.state_name(state, life)) for life in model.movers[state])
            for state in self._contract.flows[index].states
        }
        staying = {
            (life, name): self._bounds.log_staying(life, model.upstream(life, name), years)
            for life, name in frozenset().union(*names)
        }
        at_end: Floats = reduce(
            np.maximum, [sum((staying[each] for each in state), np.zeros(years.shape)) for state in names]
        )
        return a_step_later(at_end)

    def _may_hide(self, index: int) -> bool:
        """Whether an amount that is 0 at one moment of a year may be anything at another."""
        return any(Variable("t") in walk(each) and switches(each) for each in self._profiles(index))

    def _largest_amounts(self, index: int, years: Integers) -> Floats:
        dates, profiles = self._dates[index], self._profiles(index)
        # An amount may be 0 in all but one month of each year.
        period = np.min(dates.period) if isinstance(dates, SeriesDates) else MONTH
        count = min(int(np.ceil(YEAR / period)), MOST_PAYMENTS_SEEN) if self._may_hide(index) else 1
        return reduce(
            np.maximum,
            (
                np.abs(self._amount(profile, paid / YEAR, year))
                for paid, year in dates.samples(years, count)
                for profile in profiles
            ),
        )

    def _amount(self, profile: Expression, time: Numbers, year: Integers) -> Floats:
        def accumulated(node: Expression, active: Truths) -> Value:
            if not isinstance(node, Paid):
                return for_all(1)
            premium = np.abs(self._amount(_without_figures(node.profile), time, year)) * (
                time * YEAR <= self._dates[node.flow].end
            )
            growth = (1 + np.maximum(moment.value(node.rate, active), 0)) ** time
            return np.fmax.accumulate(np.fmax(premium, 1)) * (1 + time) * growth

        moment = Attempt(self._inputs, {"t": time, "year": year}, accumulated)
        return moment.attempt(profile)


def _without_figures(profile: Expression) -> Expression:
    """A balance or a value counts as 1, as the reserve does."""
    figures = changing_figures(profile)
    return rewrite(profile, lambda node: ONE if node in figures else None) if figures else profile


def refuse_endless(diverges: Truths, unsettled: Truths, size: int, dates: Dates) -> None:
    span = dates.flow.when.span
    refuse(diverges, size, Message("calculation.diverges"), span)
    refuse(unsettled, size, Message("calculation.converges_slowly", limit=limits.HORIZON_YEARS), span)


def _last_that_counts(log_sizes: Floats) -> Whole:
    """-1 if every year is worth nothing. A year that cannot be calculated ends the search.

    The cut falls just after that year, so a curve that stops too soon gives its own error in the sum.
    """
    count = len(log_sizes)
    known = np.logical_and.accumulate(log_sizes < np.inf, axis=0)
    sizes = np.where(known, log_sizes, -np.inf)
    rest = np.cumsum(np.exp(sizes - sizes.max(axis=0))[::-1], axis=0)
    last = count - 1 - first_true(rest > TOLERANCE * rest[-1], count)
    return np.where((last < 0) & ~known[-1], np.maximum(known.sum(axis=0) - 1, 0), last)
