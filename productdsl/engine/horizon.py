"""How far each flow must be followed. One that has no end is cut where the rest no longer counts."""

from functools import reduce

import numpy as np

from productdsl import limits
from productdsl.compiler.amounts import uses_reserve
from productdsl.compiler.contract import Contract
from productdsl.compiler.nodes import Paid
from productdsl.engine.arrays import Value, first_true
from productdsl.engine.clock import NEVER, YEAR, round_up
from productdsl.engine.dates import Dates
from productdsl.engine.faults import refuse, split_to_fit
from productdsl.engine.inputs import Inputs, Moment
from productdsl.engine.interest import Interest
from productdsl.engine.lives import Lives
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
        self.life_ends = [
            np.minimum(closing, self._extinct(life)) for life, closing in enumerate(lives.closing)
        ]

    def _log_survival(self, life: int, years: Value) -> Value:
        """At most, to the end of each of `years`, from their start. NaN where a rate is missing."""
        model = self._contract.model
        # A move that pays the reserve does not make the years after it matter less.
        refunded = {
            move.transition
            for flow in self._contract.flows
            if uses_reserve(flow.statement.amount)
            for move in flow.moves
        }
        by_state: dict[str, Value] = {}
        for index, each in enumerate(self._lives.decrements):
            if model.life_of[index] == life:
                hazard = np.zeros(np.shape(years))
                if each.is_final and each.statement.status is None and index not in refunded:
                    exact = each.method == "exact"
                    hazard = (
                        each.mortality.hazard(each.age, years, 1.0) if exact else -np.log1p(-each.rate(years))
                    )
                by_state[each.source[1]] = by_state.get(each.source[1], 0.0) + hazard
        return -np.cumsum(reduce(np.minimum, by_state.values()), axis=0)

    def _extinct(self, life: int) -> Value:
        """When a life on a law is so surely gone that following its huge force would be waste."""
        if not any(each.method == "exact" and each.life == life for each in self._lives.decrements):
            return NEVER
        survival = self._log_survival(life, self._origin + np.arange(2 * SEARCHES[0])[:, None])
        gone = (survival[1:] < -EXTINCT_HAZARD) & ~(survival[:-1] - survival[1:] < EXTINCT_FORCE)
        year = first_true(gone, -1)
        return np.where(year < 0, NEVER, (self._origin + year + 2) * YEAR)

    def lives_end(self, dates: Dates) -> Value:
        """When none of the flow's states can hold any more."""
        movers = {self._contract.model.movers[state] for state in dates.flow.states}
        ends = [reduce(np.minimum, (self.life_ends[life] for life in lives), NEVER) for lives in movers]
        return reduce(np.maximum, ends, 0)

    def cut(self, index: int, dates: Dates, end: Value) -> Value:
        """`end`, or where an endless flow may stop."""
        contract = self._contract
        endless = (dates.end >= NEVER) & ((end >= NEVER) | contract.has_tail)
        if not np.any(endless):
            return end
        origin = np.maximum(self._origin, dates.start // YEAR)
        for count in SEARCHES:
            split_to_fit(count, self._inputs.size, PROBE_BUDGET)
            years = origin + np.arange(count)[:, None]
            sizes, unit = (
                np.where(years * YEAR > end, -np.inf, each) for each in self._log_sizes(index, years)
            )
            last, unit_last = _last_that_counts(sizes), _last_that_counts(unit)
            # Amounts that overflow while they still count belong to a sum that diverges.
            overflows = np.take_along_axis(sizes, np.minimum(last + 1, count - 1)[None], 0)[0] == np.inf
            last = np.where(overflows & (last > SEARCHES[0]), count - 1, last)
            last = np.where(unit_last < count - 1, np.maximum(last, unit_last), last)
            settled = (last < count - 1) & ((last >= 0) | (count == SEARCHES[-1]))
            if np.all(settled | ~endless):
                return np.where(endless, np.minimum(end, (origin + last + 3) * YEAR), end)
        grows = sizes[-1] >= sizes[-count // 10] - 1e-9
        help = "give it an end, or a rate of interest above the growth of its payments"
        span, size = dates.flow.when.span, self._inputs.size
        refuse(endless & ~settled & grows, size, "this flow never ends, and its sum diverges", span, help)
        refuse(endless & ~settled, size, f"this flow's sum still grows after {count:,} years", span, help)
        return end

    def _log_sizes(self, index: int, years: Value) -> tuple[Value, Value]:
        """Roughly what each year is worth: with the flow's own amounts, and with amounts of 1."""
        contract, time = self._contract, years + 0.5
        survival = [self._log_survival(life, years) for life in range(len(contract.model.lives))]
        movers = {contract.model.movers[state] for state in contract.flows[index].states}
        chance = reduce(
            np.maximum, [sum((survival[life] for life in lives), 0 * time) for lives in movers], -np.inf
        )
        discount = Interest(contract.clauses.interest, self._inputs).log_discount(time, False)

        def accumulated(node: Expression, active: Value) -> Value:
            if not isinstance(node, Paid):
                return 1.0
            return (
                moment.value(node.profile, False)
                * time
                * (1 + np.maximum(moment.value(node.rate, False), 0)) ** time
            )

        moment = Moment(self._inputs, {"t": time, "year": years + 1}, accumulated)
        profiles = [
            np.abs(moment.value(term.profile, False)) for term in contract.terms if term.flow == index
        ]
        unit = self._power * discount + chance + np.zeros(self._inputs.size)
        if self._power > 1:
            unit = np.maximum(unit, discount + chance)
        return unit + self._power * np.log(reduce(np.maximum, profiles)), unit


def _last_that_counts(log_sizes: Value) -> Value:
    """-1 if every year is worth nothing. A year that cannot be calculated ends the search, and counts.

    So a table or a curve that stops too soon gives its own error when the sum reaches it.
    """
    count = len(log_sizes)
    known = np.logical_and.accumulate(log_sizes < np.inf, axis=0)
    sizes = np.where(known, log_sizes, -np.inf)
    counts = sizes > sizes.max(axis=0) + np.log(TOLERANCE)
    last = count - 1 - first_true(counts[::-1], count)
    return np.where(known[0], last, 0)
