"""The dates of one flow alone, as ticks into the policy year that are the same in every year."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from productdsl.engine.numerics import quadrature
from productdsl.engine.numerics.arrays import Floats, Integers, Whole, collapsed
from productdsl.engine.numerics.cores import cached
from productdsl.engine.numerics.ticks import YEAR
from productdsl.engine.timeline.time_steps import Steps


@dataclass(frozen=True, eq=False)
class Pattern:
    ticks: Whole
    """Rising, by date and policy."""
    first_year: Whole
    years: int
    nodes: int

    def __len__(self) -> int:
        return self.years * len(self.ticks)

    @property
    def is_shared(self) -> bool:
        return self.ticks.shape[1] == len(self.first_year) == 1

    @cached
    def ends(self) -> Whole:
        """Of the step that starts at each date."""
        return np.concatenate([self.ticks[1:], self.ticks[:1] + YEAR])

    @cached
    def node_ticks(self) -> Floats:
        """By node, and then shaped as the ticks in some years."""
        places = quadrature.rule(self.nodes).nodes[:, None, None, None]
        return np.add(self.ticks, places * (self.ends - self.ticks))

    def year(self, start: int = 0, end: int | None = None) -> Whole:
        """Some of its years, shaped to go before the dates and the policies."""
        return np.arange(self.years)[start:end, None, None] + self.first_year

    @cached
    def steps(self) -> Steps:
        knots = (self.year() * YEAR + self.ticks).reshape(len(self), -1)
        return Steps(np.concatenate([knots, knots[-1:]]), nodes=self.nodes)

    @cached
    def _spacing(self) -> int:
        """0 unless the dates divide the year evenly."""
        spacing = YEAR // len(self.ticks)
        return spacing * np.array_equal(self.ticks, np.arange(0, YEAR, spacing)[:, None])

    def position(self, time: Integers) -> Whole:
        """How many of its dates come before each time."""
        if self._spacing:
            earlier = (time + (self._spacing - 1 - self.first_year * YEAR)) // self._spacing
        else:
            year = time // YEAR
            earlier = (year - self.first_year) * len(self.ticks) + (self.ticks < time - year * YEAR).sum(
                axis=0
            )
        return np.minimum(np.maximum(earlier, 0, out=earlier), len(self), out=earlier)


def distinct_ticks(dates: Sequence[Integers]) -> Whole:
    """Where in the policy year some dates fall. Two that are the same for only some policies are both kept."""
    rows = [np.atleast_1d(collapsed(np.atleast_1d(each - each // YEAR * YEAR))) for each in dates]
    shared = np.unique([each[0] for each in rows if len(each) == 1]).astype(np.int64)
    own = {each.tobytes(): each for each in rows if len(each) > 1 and not np.isin(each, shared).all()}
    if not own:
        return shared[:, None]
    return np.sort(np.broadcast_arrays(*shared[:, None], *own.values()), axis=0)
