"""How far each flow must be followed. One that has no end is cut where the rest no longer counts."""

from functools import reduce

import numpy as np

from productdsl import limits
from productdsl.compiler.amounts import uses_reserve
from productdsl.compiler.contract import Contract
from productdsl.compiler.nodes import Paid
from productdsl.engine.arrays import Value, Whole, collapsed, first_true
from productdsl.engine.batching import split_to_fit
from productdsl.engine.clock import NEVER, YEAR, round_up
from productdsl.engine.dates import Dates
from productdsl.engine.faults import refuse
from productdsl.engine.inputs import Inputs, Moment
from productdsl.engine.interest import Interest
from productdsl.engine.lives import Decrement, Lives
from productdsl.syntax.expressions import Expression

TOLERANCE = 1e-16
"""An endless sum stops once every later year is worth less than this share of its greatest year."""
SEARCHES = (128, 1024, limits.HORIZON_YEARS)
EXTINCT_HAZARD, EXTINCT_FORCE = 200.0, 5.0
PROBE_BUDGET = 2**21


class Horizon:
    def __init__(self, contract: Contract, inputs: Inputs, lives: Lives, latest: Value, power: int) -> None:
        """Values are wanted up to the time `latest`, of the payments (`power` 1) or of their squares (2)."""
        self._contract, self._inputs, self._lives, self._power = contract, inputs, lives, power
        self._origin = round_up(latest) // YEAR
        # A move that pays the reserve does not make the years after it matter less.
        refunds = [flow for flow in contract.flows if uses_reserve(flow.statement.amount)]
        self._refunded = {move.transition for flow in refunds for move in flow.moves}
        self.life_ends = [np.minimum(end, self._extinct(life)) for life, end in enumerate(lives.closing)]

    def _log_survival(self, life: int, years: Value) -> Value:
        """At most, from the start of the first of `years` to the end of each. A missing rate counts as 0."""
        by_state: dict[str, Value] = {}
        for index, each in enumerate(self._lives.decrements):
            if each.life == life:
                ends_it = each.is_final and each.statement.status is None and index not in self._refunded
                hazard = np.fmax(each.yearly_hazard(years), 0) if ends_it else np.zeros(np.shape(years))
                by_state[each.source[1]] = by_state.get(each.source[1], 0.0) + hazard
        return -np.cumsum(reduce(np.minimum, by_state.values()), axis=0)

    def _extinct(self, life: int) -> Value:
        """When a life on a law is so surely gone that following its huge force would be waste."""
        if not any(each.method == "exact" and each.life == life for each in self._lives.decrements):
            return NEVER
        survival = self._log_survival(life, self._origin + np.arange(2 * SEARCHES[0])[:, None])
        gone = (survival[1:] < -EXTINCT_HAZARD) & ~(survival[:-1] - survival[1:] < EXTINCT_FORCE)
        year = first_true(gone, -1)
        return collapsed(np.where(year < 0, NEVER, (self._origin + year + 2) * YEAR))

    def lives_end(self, dates: Dates) -> Value:
        """When none of the flow's states can hold any more."""
        movers = {self._contract.model.movers[state] for state in dates.flow.states}
        ends = [reduce(np.minimum, (self.life_ends[life] for life in lives), NEVER) for lives in movers]
        return reduce(np.maximum, ends, 0)

    def cut(self, index: int, dates: Dates, end: Value) -> Value:
        """`end`, or where an endless flow may stop."""
        endless = (dates.end >= NEVER) & ((end >= NEVER) | self._contract.has_tail)
        if not np.any(endless) or not dates.flow.states:
            return end
        size = self._inputs.size
        origin = np.maximum(self._origin, round_up(dates.start) // YEAR)
        for count in SEARCHES:
            split_to_fit(count, size, PROBE_BUDGET)
            years = origin + np.arange(count)[:, None] + np.zeros(size, np.int64)
            paid, year = _payment_in(years, dates)
            sizes, unit = (
                np.where(years * YEAR > end, -np.inf, each)
                for each in self._log_sizes(index, years, paid, year)
            )
            last, unit_last = _last_that_counts(sizes), _last_that_counts(unit)
            # Amounts seen once a year may hide a payment, so go at least as far as amounts of 1 would need.
            last = np.where(unit_last < count - 1, np.maximum(last, unit_last), last)
            following = np.minimum(last + 1, count - 1), np.arange(size)
            overflows = sizes[following] == np.inf
            settled = (
                (last < count - 1)
                & (((last >= 0) & (unit_last < count - 1)) | (count == SEARCHES[-1]))
                & ~overflows
            )
            if np.all(settled | ~endless):
                return np.where(endless, np.minimum(end, round_up(paid[following]) + 2 * YEAR), end)
        for each in self._lives.decrements:
            if each.life in dates.flow.lives:
                self._check_rates(each, years, endless & ~settled)
        grows = sizes[last, np.arange(size)] >= sizes[last * 9 // 10, np.arange(size)] - 1e-9
        help = "give it an end, or a rate of interest above the growth of its payments"
        span = dates.flow.when.span
        refuse(endless & ~settled & grows, size, "this flow never ends, and its sum diverges", span, help)
        refuse(
            endless & ~settled,
            size,
            f"this flow's sum converges too slowly to add up in {count:,} years",
            span,
            "give it an end",
        )
        return end

    def _check_rates(self, each: Decrement, years: Value, unsettled: Value) -> None:
        """A table that stops too soon is the likelier cause of a sum with no end."""
        gap = first_true(np.isnan(each.yearly_hazard(years - years[0])), -1)
        refuse(
            unsettled & (gap >= 0),
            self._inputs.size,
            lambda row: each.mortality.explain(each.age, gap, row),
            each.statement.rates.span,
        )

    def _log_sizes(self, index: int, years: Value, paid: Value, year: Value) -> tuple[Value, Value]:
        """Roughly what each year is worth: with the flow's own amounts, and with amounts of 1."""
        contract, time = self._contract, paid / YEAR
        survival = [self._log_survival(life, years) for life in range(len(contract.model.lives))]
        # To each year's start, since a claim is for someone who was alive then.
        survival = [np.concatenate([np.zeros_like(each[:1]), each[:-1]]) for each in survival]
        movers = {contract.model.movers[state] for state in contract.flows[index].states}
        chance = reduce(np.maximum, [sum((survival[life] for life in lives), 0 * time) for lives in movers])
        discount = Interest(contract.clauses.interest, self._inputs).log_discount(time, False)

        def accumulated(node: Expression, active: Value) -> Value:
            if not isinstance(node, Paid):
                return 1.0
            each = np.fmax.accumulate(np.fmax(np.abs(moment.value(node.profile, False)), 1 + 0 * time))
            growth = (1 + np.maximum(moment.value(node.rate, False), 0)) ** time
            return (each if contract.flows[node.flow].end is None else 1.0) * (1 + time) * growth

        moment = Moment(self._inputs, {"t": time, "year": year}, accumulated)
        profiles = [
            np.abs(moment.value(term.profile, False)) for term in contract.terms if term.flow == index
        ]
        unit = np.maximum(self._power * discount, discount) + chance
        sizes = unit + self._power * np.log(reduce(np.maximum, profiles))
        # With no income, a payment makes a loss however far off it is.
        any_loss_counts = self._power > 1 and all(flow.sign > 0 for flow in contract.flows) and all(movers)
        return sizes, np.maximum(unit, chance) if any_loss_counts else unit


def _payment_in(years: Value, dates: Dates) -> tuple[Value, Value]:
    """A real date of payment in or after each year, and its policy year."""
    when = dates.flow.when
    if dates.is_series:
        began = np.ceil((years * YEAR - dates.start) / dates.period)
        return dates.date(began + (when.timing == "arrears")), dates.date(began) // YEAR + 1
    if when.period is None:
        return years * YEAR + YEAR // 2 + YEAR // 1001, years + 1
    return (years + (not when.paid_at_start)) * YEAR, years + 1


def _last_that_counts(log_sizes: Value) -> Whole:
    """-1 if every year is worth nothing. A year that cannot be calculated ends the search.

    The cut falls just after that year, so a curve that stops too soon gives its own error in the sum.
    """
    count = len(log_sizes)
    known = np.logical_and.accumulate(log_sizes < np.inf, axis=0)
    sizes = np.where(known, log_sizes, -np.inf)
    counts = sizes > sizes.max(axis=0) + np.log(TOLERANCE)
    last = count - 1 - first_true(counts[::-1], count)
    return np.where((last < 0) & ~known[-1], np.maximum(known.sum(axis=0) - 1, 0), last)
