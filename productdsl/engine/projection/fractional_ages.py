"""Each transition's strength within each step, by the fractional method in use."""

from typing import NamedTuple, assert_never

import numpy as np

from productdsl.engine.assumptions.decrements import USE_UDD, Decrement
from productdsl.engine.assumptions.evaluate_laws import evaluated
from productdsl.engine.assumptions.lives import Lives
from productdsl.engine.inputs import OPENED, Inputs, Moment
from productdsl.engine.numerics import quadrature
from productdsl.engine.numerics.arrays import (
    AtNodes,
    ByStep,
    Floats,
    Integers,
    Mask,
    Numbers,
    Truths,
    Whole,
    anywhere,
)
from productdsl.engine.numerics.policy_errors import offending, refuse, reject
from productdsl.engine.numerics.ticks import YEAR, round_up
from productdsl.engine.timeline.time_steps import Steps
from productdsl.language.expressions import Expression, time_in_nodes
from productdsl.language.laws import RATE_IN_PART_OF_YEAR
from productdsl.language.rates import ReadAtEachMove
from productdsl.messages import Message

NO_NODES: AtNodes = np.empty((0, 0, 0))
"""Where no integral is needed. It cannot be calculated with."""


class Hazard(NamedTuple):
    """What a transition would do on its own."""

    failure: ByStep[np.float64]
    """The probability of making it within the step; for a jump, at the step's end."""
    survival: AtNodes = NO_NODES
    """From the step's start to each node."""
    force: AtNodes = NO_NODES
    """At each node."""


class Hazards:
    def __init__(self, lives: Lives, steps: Steps, needed: list[Whole], inputs: Inputs) -> None:
        """Each transition is followed until its `needed` time, and moves nobody from then on."""
        self._lives, self._steps, self._inputs, self._size = lives, steps, inputs, inputs.size
        self._needed = needed
        self._by_year: dict[int, tuple[Floats, Whole]] = {}

    def _is_active(self, index: int) -> Mask:
        each, steps = self._lives.decrements[index], self._steps
        active = steps.has_length & (steps.start < self._needed[index])
        if each.statement.window or each.statement.date:
            return active & (each.start < steps.end) & (steps.end <= each.end)
        return active

    def _yearly(self, index: int) -> tuple[Floats, Whole]:
        if index not in self._by_year:
            self._by_year[index] = self._rates_and_rows(index)
        return self._by_year[index]

    def _known(self, index: int, values: Numbers, rate_year: Integers) -> Floats:
        each, active = self._lives.decrements[index], self._is_active(index)
        missing = np.logical_not(values >= 0)
        if np.any(missing):
            needed = missing & active & (self._steps.start < self._lives.state_closing[each.source])
            reject(needed, self._size, lambda row: each.missing(offending(rate_year, needed, row), row))
            active = active & ~missing
        return np.where(active, values, 0.0)

    def _rates_and_rows(self, index: int) -> tuple[Floats, Whole]:
        """The rates of each year after a first row of 0, and the row that each step uses."""
        each = self._lives.decrements[index]
        rate_year = (self._steps.start + each.offset) // YEAR
        years = int(rate_year.max()) + 1
        rates, row = each.by_policy(self._lives.yearly_rates(index, years)), rate_year + 1
        if each.until_anniversary is not None:
            rates = np.concatenate([rates, each.until_anniversary.rate(each.age, np.arange(years)[:, None])])
            row = row + years * (self._steps.year <= rate_year)
        rates = np.concatenate([np.zeros_like(rates[:1]), rates])
        row = np.where(self._is_active(index), row, 0)
        if anywhere(missing := np.isnan(rates)):
            self._known(index, _by_step(rates, row), rate_year)
            rates[missing] = 0.0
        return rates, row

    def across_birthdays(self, index: int) -> Hazard:
        """For steps that a birthday may fall within, and with no nodes."""
        offset = self._lives.decrements[index].offset
        if not anywhere(offset):
            return self.of(index, False, [])
        halves = self._steps.cut_at(round_up(self._steps.start + offset + 1) - offset)
        failure = Hazards(self._lives, halves, self._needed, self._inputs).of(index, False, []).failure
        return Hazard(failure[::2] + (1 - failure[::2]) * failure[1::2])

    def of(self, index: int, nodes: bool, switch_gaps: list[Floats]) -> Hazard:
        each, steps = self._lives.decrements[index], self._steps
        if each.method == "exact":
            return self._exact(index, nodes, switch_gaps)
        if isinstance(each.statement.rates, ReadAtEachMove):
            return self._at_each_move(index, each.statement.rates.formula)
        if len(each.together) > 1:
            return self._share(index, nodes)
        rates, row = self._yearly(index)
        match each.method:
            case "jump":
                return Hazard(
                    _by_step(in_part_of_year(rates, each.period), row * (steps.end % each.period == 0))
                )
            case "udd" | "constant_force":
                if steps.spacing and not nodes and (steps.spacing == YEAR or each.method == "constant_force"):
                    # Every step of a year is then alike.
                    return Hazard(_by_step(in_part_of_year(rates, steps.spacing), row))
                return self._spread(each, _by_step(rates, row), nodes)
        assert_never(each.method)

    def moments(self, index: int) -> tuple[dict[str, Numbers], Mask]:
        """Of a rate that is read at each move: its variables by step, and where it is read."""
        each, steps = self._lives.decrements[index], self._steps
        is_due = self._is_active(index) & (steps.start < self._lives.state_closing[each.source])
        if each.statement.period:
            is_due = is_due & (steps.end % each.period == 0)
        variables: dict[str, Numbers] = {
            "t": steps.end_time,
            "year": steps.year,
            "attained_age": each.age + (steps.year - 1),
            OPENED: False,
        }
        return variables, is_due

    def _at_each_move(self, index: int, formula: Expression) -> Hazard:
        if time_in_nodes(formula):
            # The cohorts will give it.
            return Hazard(np.zeros((len(self._steps), 1)))
        variables, is_due = self.moments(index)
        return Hazard(
            share_moving(self._lives.decrements[index], formula, Moment(self._inputs, variables), is_due)
        )

    def _exact(self, index: int, nodes: bool, switch_gaps: list[Floats]) -> Hazard:
        each, steps = self._lives.decrements[index], self._steps

        def hazard(length: Numbers) -> Floats:
            return self._known(
                index, each.mortality.hazard(each.age, steps.start_time, length), steps.year - 1
            )

        failure = -np.expm1(-hazard(steps.length))
        if not nodes:
            return Hazard(failure)
        ended = steps.start >= self._lives.own_closing[index]
        force = self._known(
            index,
            np.where(ended, 0.0, each.mortality.force(each.age, steps.node_time, switch_gaps)),
            steps.year - 1,
        )
        if not each.mortality.has_integral:
            return Hazard(failure, np.exp(-quadrature.partial(force, steps.nodes) * steps.length), force)
        # In a step of one tick at the law's last age, the nodes would all count as past it.
        last_tick = np.isinf(inside := hazard(steps.node_offset))
        uniform = self._uniform(1.0, steps.ticks, nodes)
        return Hazard(
            failure,
            np.where(last_tick, uniform.survival, np.exp(-inside)),
            np.where(last_tick, uniform.force, force),
        )

    def _uniform(self, rate: Numbers, left: Numbers, nodes: bool) -> Hazard:
        """`left` is the share still there, times the ticks of the year."""
        steps = self._steps
        per_tick = np.where(steps.has_length, rate / left, 0.0)
        failure = np.where(steps.has_length, steps.ticks * rate / left, 0.0)
        if not nodes:
            return Hazard(failure)
        survival = 1 - steps.node_offset * YEAR * per_tick
        return Hazard(failure, survival, per_tick * YEAR / survival)

    def _spread(self, each: Decrement, rate: Numbers, nodes: bool) -> Hazard:
        steps = self._steps
        elapsed = (steps.start + each.offset) % YEAR
        if each.method != "constant_force":
            return self._uniform(rate, YEAR - elapsed * rate, nodes)
        force = -np.log1p(-rate)
        hazard = Hazard(-np.expm1(-force * steps.length))
        if nodes:
            survival = np.exp(-force * steps.node_offset)
            hazard = Hazard(hazard.failure, survival, np.broadcast_to(force, survival.shape))
        if not anywhere(rate == 1):
            return hazard
        # An infinite force is the limit of deaths spread over the first tick.
        sudden = self._uniform(
            1.0, np.where((elapsed == 0) | (steps.start == each.start), steps.ticks, YEAR - elapsed), nodes
        )
        return Hazard(
            *(np.where(rate == 1, *each) for each in zip(sudden, hazard, strict=True) if each[0].size)
        )

    def _share(self, index: int, nodes: bool) -> Hazard:
        """A dependent rate is the probability with all the others acting, so they are spread as one."""
        decrements = self._lives.decrements
        each = decrements[index]
        rivals = each.together
        rates, ending = with_tables_ended({other: _by_step(*self._yearly(other)) for other in rivals})
        total = sum(rates.values())
        refuse(
            total > 1 + 1e-12,
            self._size,
            lambda row: Message(
                "calculation.dependent_above_one",
                source=each.source[1],
                total=offending(total, total > 1, row),
                year=offending(self._steps.year, total > 1, row),
            ),
            each.statement.span,
        )
        earlier = [
            other
            for other in rivals
            if decrements[other].method != "jump" or (each.method == "jump" and other < index)
        ]
        gone = np.minimum(sum(rates[other] for other in earlier), 1.0)
        if each.method == "jump":
            due = (gone < 1) & (self._steps.end % YEAR == 0)
            return Hazard(np.where(due, np.minimum(rates[index] / (1 - gone), 1.0), 0.0))
        if each.method == "constant_force":
            cause = Message("calculation.dependent_sum_is_one")
            refuse((gone == 1) & ~ending, self._size, cause, each.statement.span, USE_UDD)
        together, share = self._spread(each, gone, nodes), np.where(gone > 0, rates[index] / gone, 0.0)
        if len(earlier) == 1:
            return together
        return Hazard(1 - (1 - together.failure) ** share, together.survival**share, together.force * share)


def share_moving(move: Decrement, formula: Expression, moment: Moment, is_due: Truths) -> Floats:
    rate = np.where(is_due, moment.number(formula, is_due), 0.0)
    cause = Message("calculation.share_outside" if move.statement.date else "calculation.rate_outside")
    moment.check((rate < -1e-15) | (rate > 1 + 1e-15), is_due, formula, cause, rate)
    return in_part_of_year(np.clip(rate, 0.0, 1.0), move.period)


def with_tables_ended(dependent: dict[int, Floats]) -> tuple[dict[int, Floats], Mask]:
    """Where one of them is 1, nobody is left for the other causes. Also marks where that is."""
    ones = sum(rate == 1 for rate in dependent.values())
    is_end = np.asarray(ones > 0)
    if not is_end.any():
        return dependent, is_end
    return {index: np.where(is_end, (rate == 1) / ones, rate) for index, rate in dependent.items()}, is_end


def _by_step(by_year: Floats, row: Whole) -> Floats:
    if row.shape[1] == 1:
        return by_year.take(row[:, 0], axis=0)
    return by_year[row, np.arange(by_year.shape[1])]


def in_part_of_year(rates: Floats, ticks: int) -> Floats:
    return rates if ticks == YEAR else evaluated(RATE_IN_PART_OF_YEAR, q=rates, h=ticks / YEAR)
