"""Each transition's strength within each step, by the fractional method in use."""

from typing import NamedTuple

import numpy as np

from productdsl.engine.arrays import Value
from productdsl.engine.clock import YEAR
from productdsl.engine.faults import offending, refuse
from productdsl.engine.lives import Decrement, Lives
from productdsl.engine.steps import Steps


class Hazard(NamedTuple):
    """What a transition would do on its own."""

    failure: Value
    """The chance of making it within the step; for a jump, at the step's end."""
    survival: Value = None
    """From the step's start to each node."""
    force: Value = None
    """At each node."""


class Hazards:
    def __init__(self, lives: Lives, steps: Steps, needed: list[Value], size: int, dependent: bool) -> None:
        """Each life is followed until its `needed` time, and stays as it is from then on."""
        self._lives, self._steps, self._size, self._dependent = lives, steps, size, dependent
        self._active = [steps.has_length & (steps.start < needed[each.life]) for each in lives.decrements]
        self._rates: list[Value] = [
            None if each.method == "exact" else self._rate(index)
            for index, each in enumerate(lives.decrements)
        ]

    def _known(self, index: int, values: Value, piece: Value) -> Value:
        each, active = self._lives.decrements[index], self._active[index]
        missing = ~(values >= 0)
        if np.any(missing):
            needed = missing & active & (self._steps.start < self._lives.state_closing[each.source])
            refuse(
                needed,
                self._size,
                lambda row: each.mortality.explain(each.age, np.array([offending(piece, needed, row)]), row),
                each.statement.rates.span,
            )
            active = active & ~missing
        return np.where(active, values, 0.0)

    def _rate(self, index: int) -> Value:
        each = self._lives.decrements[index]
        piece = (self._steps.start + each.offset) // YEAR
        years = np.max(piece) + 1
        if 2 * years > len(piece):
            return self._known(index, each.rate(piece), piece)
        by_year = each.rate(np.arange(years)[:, None])
        return self._known(index, by_year[piece, np.arange(by_year.shape[1])], piece)

    def of(self, index: int, nodes: bool, watched: list[Value]) -> Hazard:
        each = self._lives.decrements[index]
        if each.method == "exact":
            return self._exact(index, nodes, watched)
        rate = self._rates[index]
        if self._dependent:
            return self._share(index, nodes)
        return self._jump(each, rate) if each.method == "jump" else self._spread(each, rate, nodes)

    def _exact(self, index: int, nodes: bool, watched: list[Value]) -> Hazard:
        each, steps = self._lives.decrements[index], self._steps

        def hazard(length: Value) -> Value:
            return self._known(
                index, each.mortality.hazard(each.age, steps.start_time, length), steps.year - 1
            )

        failure = -np.expm1(-hazard(steps.length))
        if not nodes:
            return Hazard(failure)
        ended = steps.start >= self._lives.own_closing[index]
        force = self._known(
            index,
            np.where(ended, 0.0, each.mortality.force(each.age, steps.node_time, watched)),
            steps.year - 1,
        )
        # In a step of one tick at the law's last age, the nodes would all count as past it.
        last_tick = np.isinf(inside := hazard(steps.node_offset))
        uniform = self._uniform(1.0, steps.ticks, nodes)
        return Hazard(
            failure,
            np.where(last_tick, uniform.survival, np.exp(-inside)),
            np.where(last_tick, uniform.force, force),
        )

    def _uniform(self, rate: Value, left: Value, nodes: bool) -> Hazard:
        """`left` is the share still there, times the ticks of the year."""
        steps = self._steps
        per_tick = np.where(steps.has_length, rate / left, 0.0)
        failure = np.where(steps.has_length, steps.ticks * rate / left, 0.0)
        if not nodes:
            return Hazard(failure)
        survival = 1 - steps.node_offset * YEAR * per_tick
        return Hazard(failure, survival, per_tick * YEAR / survival)

    def _spread(self, each: Decrement, rate: Value, nodes: bool) -> Hazard:
        steps = self._steps
        elapsed = (steps.start + each.offset) % YEAR
        if each.method != "constant_force":
            if not nodes and steps.spacing == YEAR and not np.any(elapsed):
                return Hazard(rate)
            return self._uniform(rate, YEAR - elapsed * rate, nodes)
        # An infinite force is the limit of deaths spread over the first tick.
        sudden = self._uniform(1.0, np.where((elapsed == 0) & (steps.ticks == 1), 1, YEAR - elapsed), nodes)
        force = -np.log1p(-rate)
        steady = [
            -np.expm1(-force * steps.length),
            np.exp(-force * steps.node_offset) if nodes else None,
            force,
        ]
        return Hazard(
            *(None if a is None else np.where(rate == 1, a, b) for a, b in zip(sudden, steady, strict=True))
        )

    def _jump(self, each: Decrement, rate: Value) -> Hazard:
        period = each.period
        chance = rate if period == YEAR else -np.expm1(np.log1p(-rate) * (period / YEAR))
        return Hazard(np.where(self._steps.end % period == 0, chance, 0.0))

    def _share(self, index: int, nodes: bool) -> Hazard:
        """A dependent rate is the chance with all the others acting, so they are spread as one."""
        decrements = self._lives.decrements
        each = decrements[index]
        rivals = [other for other, rival in enumerate(decrements) if rival.source == each.source]
        # Where a table ends with a rate of 1, nobody is left for the other causes.
        ending: Value = sum(self._rates[other] == 1 for other in rivals)
        rates = {
            other: np.where(ending, (self._rates[other] == 1) / ending, self._rates[other])
            for other in rivals
        }
        total = sum(rates.values())
        refuse(
            total > 1 + 1e-12,
            self._size,
            lambda row: (
                f"the dependent rates out of `{each.source[1]}` add up to {offending(total, total > 1, row):.6g} "
                f"in policy year {offending(self._steps.year, total > 1, row)}"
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
            return self._jump(each, np.where(gone < 1, np.minimum(rates[index] / (1 - gone), 1.0), 0.0))
        if each.method == "constant_force":
            message = "dependent rates that add up to 1 have no constant force"
            refuse(
                (gone == 1) & (ending == 0), self._size, message, each.statement.span, "use `fractional udd`"
            )
        together, share = self._spread(each, gone, nodes), np.where(gone > 0, rates[index] / gone, 0.0)
        if len(earlier) == 1:
            return together
        return Hazard(1 - (1 - together.failure) ** share, together.survival**share, together.force * share)
