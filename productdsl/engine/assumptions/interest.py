"""Discounting: at one rate, at a rate that steps from year to year, or along a spot curve."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from productdsl.compiler.contract import changes_with_time, curve_start
from productdsl.compiler.nodes import depends_on
from productdsl.engine.arithmetic import Calculator, elapsed
from productdsl.engine.inputs import Attempt, Inputs, Moment
from productdsl.engine.numerics.arrays import Floats, Numbers, Truths, anywhere, for_all, pick
from productdsl.engine.numerics.cores import cached
from productdsl.engine.numerics.groups import about_how_many, distinct, representatives
from productdsl.language import statements as s
from productdsl.language.expressions import Expression, names_in
from productdsl.messages import Message


def force_of(rate: Numbers, at: Calculator, node: Expression, active: Truths = True) -> Floats:
    """The force of an effective rate, which `node` gave."""
    at.check(rate <= -1, active, node, Message("calculation.interest_too_low"), rate * 100)
    return np.log1p(rate)


class Interest:
    """Times are years since issue. A rate is needed, and checked, only where `active` holds."""

    def __init__(self, statement: s.Interest, inputs: Inputs) -> None:
        self._statement = statement
        self._inputs = inputs
        self.is_flat = not changes_with_time(statement.rate)
        self.flat_force = self._force(inputs, True) if self.is_flat else for_all(np.nan)
        start = curve_start(statement)
        self._start = None if start is None else inputs.number(start)

    def _force(self, at: Inputs | Moment, active: Truths) -> Floats:
        node = self._statement.rate
        rate = at.attempt(node) if isinstance(at, Attempt) else at.number(node, active)
        if self._statement.kind == "force":
            return rate
        return force_of(rate, at, node, active)

    def _at(
        self, variables: Mapping[str, Numbers], active: Truths, switch_gaps: list[Floats] | None = None
    ) -> Floats:
        """The force. Where no time is marked as needed, it is NaN at those for which there is none."""
        moment = Moment if anywhere(active) else Attempt
        return self._force(moment(self._inputs, variables, switch_gaps=switch_gaps), active)

    def force_in_year(self, year: Numbers, active: Truths = False) -> Floats:
        if self.is_flat:
            return self.flat_force
        if self._statement.kind == "spot" or self._start is not None:
            return self.log_discount(year - 1.0, active) - self.log_discount(year * 1.0, active)
        return self._at({"year": year}, active)

    def log_discount(
        self, time: Numbers, active: Truths = True, switch_gaps: list[Floats] | None = None
    ) -> Floats:
        if self.is_flat:
            return -self.flat_force * time
        if self._start is None:
            return self._since_start(time, active, switch_gaps)
        time, later = elapsed(time, self._start), np.subtract(time, self._start)
        if switch_gaps is not None:
            # Its years do not begin on the knots.
            switch_gaps += [later - np.floor(time[0]) - edge for edge in (0, 1)]
        return self._since_start(time, active, switch_gaps)

    def _since_start(self, time: Numbers, active: Truths, switch_gaps: list[Floats] | None) -> Floats:
        if self._statement.kind == "spot":
            variables = {"t": time, "year": np.maximum(np.ceil(time), 1)}
            return np.where(time > 0, -time * self._at(variables, active & (time > 0), switch_gaps), 0.0)
        columns_read = self._inputs.given_for(names_in(self._statement.rate))
        size = max(np.shape(np.atleast_1d(each))[-1] for each in (time, active, *columns_read))
        latest = np.where(active, time, 0.0) + np.zeros((1, size))
        years = np.arange(1, max(np.ceil(np.max(time)), 1) + 1)[:, None]
        forces = self._at({"year": years}, years < latest.reshape(-1, size).max(axis=0) + 1) + np.zeros(
            (len(years), size)
        )
        index, columns = np.maximum(np.ceil(time).astype(np.int64) - 1, 0), np.arange(size)
        earlier = np.concatenate([np.zeros((1, size)), np.cumsum(forces, axis=0)])
        return np.where(time > 0, -earlier[index, columns] - (time - index) * forces[index, columns], 0.0)

    @cached
    def _alike(self) -> tuple["Interest", Callable[[Floats], Floats]]:
        """For one policy of each kind, and what gives every policy the figures of its kind."""
        inputs = self._inputs
        columns = inputs.given_for(depends_on(self._statement.rate, curve_start(self._statement)))
        if not any(map(np.ndim, columns)) or 4 * about_how_many(columns, inputs.size) > inputs.size:
            return self, np.asarray
        group, count, _ = distinct(columns, inputs.size)
        return Interest(self._statement, inputs.take(representatives(group, count))), partial(
            pick, rows=group
        )

    def factor(self, start: Numbers, end: Numbers, active: Truths = True) -> Floats:
        """The value at `start` of 1 at `end`. It is 1 where it does not exist and is not needed."""
        if self.is_flat:
            return np.exp(self.flat_force * (start - end))
        is_shared = all(np.shape(each)[-1:] in ((), (1,)) for each in (start, end))
        few, own = self._alike if is_shared else (self, np.asarray)
        first, last = np.asarray(start), np.asarray(end)
        if last.ndim == 2 and first.shape == last.shape and np.array_equal(first[1:], last[:-1]):
            # Each step starts where the last one ended.
            exponent = np.diff(few.log_discount(np.concatenate([first[:1], last]), False), axis=0)
        else:
            exponent = few.log_discount(end, False) - few.log_discount(start, False)
        if np.isfinite(exponent).all():
            return own(np.exp(exponent))
        exponent = self.log_discount(end, active) - self.log_discount(start, active)
        return np.exp(np.where(active, exponent, 0.0))
