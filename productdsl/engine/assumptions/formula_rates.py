"""Mortality given by a formula: the classical laws, and the author's own force or yearly rate."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from productdsl import limits
from productdsl.compiler.contract import changes_with_time
from productdsl.engine.assumptions.evaluate_laws import evaluated
from productdsl.engine.assumptions.mortality import End, Mortality
from productdsl.engine.inputs import Attempt, Inputs, Moment
from productdsl.engine.numerics import quadrature
from productdsl.engine.numerics.arrays import Floats, Integers, Numbers, Truths, Value, Whole, anywhere, item
from productdsl.engine.numerics.policy_errors import Fault
from productdsl.engine.numerics.ticks import YEAR
from productdsl.language.expressions import Call, Expression, Variable, walk
from productdsl.language.laws import LAST_AGE, Law
from productdsl.messages import Message

ATTAINED_AGE = Variable("attained_age")
CERTAIN_HAZARD = 50.0
"""Beyond this a yearly rate is 1 to the last digit."""
MOST_PIECES = 2_000


@dataclass
class ByLaw(Mortality):
    law: Law
    parameters: dict[str, Numbers]
    has_force = True

    def _stated(self, formula: str, age: Numbers, **letters: Numbers) -> Floats:
        return np.broadcast_arrays(evaluated(formula, x=age, **letters, **self.parameters), age)[0]

    def rate(self, age: Numbers, rate_year: Integers) -> Floats:
        return -np.expm1(-self.hazard(np.floor(age), rate_year, 1.0))

    def force(self, age: Numbers, time: Numbers, switch_gaps: list[Floats] | None = None) -> Floats:
        return self._stated(self.law.force, age + time)

    def hazard(self, age: Numbers, time: Numbers, length: Numbers) -> Floats:
        hazard = self._stated(self.law.integral, age + time, h=length)
        if anywhere(negative := hazard < 0):
            hazard = np.where(negative, np.nan, hazard)
        if self.law.place_of(LAST_AGE) is None:
            return hazard
        return np.where((self.last_age() - age - time - length) * YEAR < 1, np.inf, hazard)

    def end(self, age: Numbers) -> End:
        return End(other=np.inf)

    def last_age(self) -> Numbers:
        place = self.law.place_of(LAST_AGE)
        return np.inf if place is None else list(self.parameters.values())[place]


class _NotingKeys(Attempt):
    def __init__(self, inputs: Inputs, variables: dict[str, Numbers]) -> None:
        super().__init__(inputs, variables)
        self.keys: list[tuple[Expression, Expression, Value, Value, Truths]] = []
        """Each look-up with a key, its values, where they are past the last figure, and where it is read."""

    def looked_up(
        self, node: Call, keys: list[Value], pasts: Callable[[], list[Value]], active: Truths
    ) -> None:
        self.keys += [
            (node, node.arguments[at + 1], keys[at], past, active) for at, past in enumerate(pasts())
        ]


class Formula(Mortality):
    """A yearly rate in `year` and `attained_age`, which is the age at the start of the policy year."""

    lowest, highest, refusal = 0.0, 1.0, "calculation.formulas.rate"

    def __init__(self, formula: Expression, inputs: Inputs) -> None:
        self._formula, self._inputs = formula, inputs
        self.clock = "policy" if changes_with_time(formula) else "any"

    def _value(self, age: Numbers, time: Numbers, switch_gaps: list[Floats] | None = None) -> Floats:
        value = Attempt(self._inputs, _variables(age, time), switch_gaps=switch_gaps).attempt(self._formula)
        return value + np.zeros(np.shape(time) or (1,))

    def end(self, age: Numbers) -> End:
        """Each look-up whose key rises from year to year is a part, which ends after its file's last figure."""
        goes_by_age = ATTAINED_AGE in walk(self._formula)
        end = End(other=np.inf if goes_by_age else -np.inf)
        if not any(isinstance(node, Call) and node.folder for node in walk(self._formula)):
            return end
        rate_years = np.arange(limits.TABLE_AGE + 2)[:, None]
        attempt = _NotingKeys(self._inputs, _variables(age, rate_years))
        attempt.attempt(self._formula)
        factors = set(map(id, _factors(self._formula)))
        for node, key, *by_piece in attempt.keys:
            value, past, active, _ = np.broadcast_arrays(*by_piece, rate_years)
            # The years until the key has left the file, stopped rising, or fallen out of its branch, for good.
            known, rising, read = (
                len(rate_years) - _in_a_row(each[::-1])
                for each in (past & active, value == value[-1], ~active)
            )
            is_part = (value[-1] > value[0]) & (read > 0)
            figures = np.minimum(np.minimum(known, rising + 1), read)
            figures = np.where(is_part & (id(node) in factors), figures, -np.inf)
            # A key that is past the file from the start is the wrong key.
            first = np.where(is_part & (known > 0) & (known < len(rate_years)), known, np.inf)
            end = end.joined(
                End(first, by_age=figures) if ATTAINED_AGE in walk(key) else End(first, other=figures)
            )
        return end

    def _valid(self, value: Floats) -> Floats:
        if value.min() >= self.lowest and value.max() <= self.highest:
            return value
        # 10% - 2% * 5 may come out a hair below 0.
        near = (value >= self.lowest - 1e-15) & (value <= self.highest + 1e-15)
        return np.where(near, np.clip(value, self.lowest, self.highest), np.nan)

    def rate(self, age: Numbers, rate_year: Integers) -> Floats:
        rates = self._valid(self._value(age, rate_year))
        return np.where(np.less(rate_year, 0), np.nan, rates) if np.min(rate_year) < 0 else rates

    def explain(self, age: Numbers, rate_year: Integers, row: int) -> Message:
        times = rate_year + (quadrature.rule().nodes[:, None] if self.has_force else np.zeros((1, 1)))
        try:
            Moment(self._inputs, _variables(age, times)).value(
                self._formula, np.arange(self._inputs.size) == row
            )
        except Fault as fault:
            return fault.first.cause
        values = self._value(age, times)
        values = values[:, row if values.shape[1] > 1 else 0]
        value = values[np.isnan(self._valid(values)).argmax()]
        return Message(self.refusal, value=value, year=item(rate_year, row) + 1)


def _factors(node: Expression) -> Iterator[Expression]:
    """The parts that a formula multiplies or adds, as against a scale in `(1 - scale) ^ years`."""
    yield node
    if isinstance(node, Call) and node.function in ("*", "/", "+", "min", "max", "if", "by_year", "round"):
        for argument in node.arguments:
            yield from _factors(argument)


def _in_a_row(mask: Truths) -> Whole:
    return np.logical_and.accumulate(mask).sum(axis=0)


def _variables(age: Numbers, time: Numbers) -> dict[str, Numbers]:
    return {"t": time, "year": np.floor(time) + 1, "attained_age": age + time}


class ImprovementFormula(Formula):
    lowest, refusal = -1.0, "calculation.formulas.improvement"


class FactorFormula(Formula):
    highest, refusal = np.inf, "calculation.formulas.factor"


class ForceFormula(Formula):
    has_force, has_integral = True, False
    highest, refusal = np.inf, "calculation.formulas.force"

    def force(self, age: Numbers, time: Numbers, switch_gaps: list[Floats] | None = None) -> Floats:
        return self._valid(self._value(age, time, switch_gaps=switch_gaps))

    def hazard(self, age: Numbers, time: Numbers, length: Numbers) -> Floats:
        depth = max(np.ndim(each) for each in (age, time, length))
        nodes = quadrature.rule().nodes.reshape(-1, *[1] * depth)
        return length * quadrature.total(self.force(age, time + nodes * length))

    def rate(self, age: Numbers, rate_year: Integers) -> Floats:
        """Integrates each year from its start, in pieces that stop at a jump and are halved while rough."""
        shape = np.broadcast_shapes(np.shape(rate_year), np.shape(age), (1, self._inputs.size))
        done: Floats = np.zeros(shape)
        width, hazard = done + 1, done.copy()
        for _ in range(MOST_PIECES):
            width = np.minimum(width, 1 - done) * (hazard < CERTAIN_HAZARD)
            if not width.any():
                break
            switch_gaps: list[Floats] = []
            force = self.force(
                age, rate_year + done + quadrature.rule().nodes[:, None, None] * width, switch_gaps
            )
            share = _share_before_a_switch(switch_gaps, shape, width)
            rough = quadrature.roughness(force) * width > 1e-13 * np.maximum(force.max(axis=0), 1)
            share = np.where(rough & (width > 1e-13), np.minimum(share, 0.5), share)
            hazard = hazard + (share == 1) * width * quadrature.total(force)
            done = done + (share == 1) * width
            width = np.where(share < 1, width * share, np.where(width < 1e-3, 8 * width, 1.0))
        hazard = np.where(np.less(rate_year, 0) | ((done < 1) & (hazard < CERTAIN_HAZARD)), np.nan, hazard)
        return -np.expm1(-(hazard if np.ndim(rate_year) > 1 else hazard[0]))


def _share_before_a_switch(switch_gaps: list[Floats], shape: tuple[int, ...], width: Floats) -> Floats:
    share = np.ones(shape).ravel()
    for gap in switch_gaps:
        cell, place, _ = quadrature.crossings(
            np.broadcast_to(gap, (quadrature.NODES, *shape)).reshape(quadrature.NODES, -1)
        )
        inner = np.minimum(place, 1 - place) * width.ravel()[cell] > 1e-12
        np.minimum.at(share, cell[inner], place[inner])
    return share.reshape(shape)
