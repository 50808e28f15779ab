"""The reserve that a batch of policies is expected to hold at later times."""

from dataclasses import replace

import numpy as np

from productdsl import limits
from productdsl.compiler.measures import Values
from productdsl.compiler.nodes import YEARS
from productdsl.compiler.queries.in_force import at_rate, expected
from productdsl.diagnostics import error
from productdsl.engine.evaluator import Evaluator
from productdsl.engine.numerics.arrays import Floats, Whole, spread
from productdsl.engine.numerics.policy_errors import among
from productdsl.engine.numerics.ticks import SNAP
from productdsl.language.expressions import ZERO, Expression, call
from productdsl.messages import Message

MOST_ROWS = 2**17
"""In one pass over policies that are each repeated for their times."""


class RunOff:
    def __init__(self, seen: Values) -> None:
        self._seen, model = seen, seen.contract.model
        # Nobody leaves before issue.
        origin = seen.at(call("max", seen.time, ZERO))
        lives = (
            None
            if model.tests or model.clocks
            else replace(origin, contract=at_rate(seen, ZERO, []).contract)
        )
        self._later = expected(Values.reserve, YEARS, origin, lives)
        self._unissued = seen.at(YEARS).reserve()
        self._has_clocks = any(seen.contract.clock_in(state, seen.span) for state in seen.contract.paying)
        self._end = seen.at_issue.measure("end")

    def totals(self, evaluator: Evaluator, counts: Floats, years: Floats) -> Floats:
        """Now, and so many `years` from now."""
        size = evaluator.size
        # Each date of entry is then a valuation of its own, which may take seconds for one policy.
        if self._has_clocks and size > limits.RUN_OFF_ROWS_WITH_CLOCKS:
            raise error(Message("portfolio.run_off_with_clocks", limit=limits.RUN_OFF_ROWS_WITH_CLOCKS))
        now = counts @ spread(evaluator.evaluate(self._seen.reserve()), size)
        times = spread(evaluator.evaluate(self._seen.time), size)[:, None] + years
        is_over = times > spread(evaluator.evaluate(self._end), size)[:, None] + SNAP
        values = np.zeros(times.shape)

        def fill(query: Expression, policies: Whole, places: Whole) -> None:
            for first in range(0, len(policies), MOST_ROWS):
                cells = policies[first : first + MOST_ROWS], places[first : first + MOST_ROWS]
                with among(cells[0], size):
                    values[cells] = evaluator.take(cells[0]).bound(YEARS.name, times[cells]).evaluate(query)

        fill(self._unissued, *np.nonzero(times < 0))
        fill(self._later, *np.nonzero((times >= 0) & ~is_over))
        # A series that has begun may outlast the cover. No other can begin, so once nothing is held, that is final.
        may_hold = np.full(size, bool(self._seen.contract.spells))
        for place in range(len(years)):
            policies = np.flatnonzero(may_hold & is_over[:, place])
            fill(self._later, policies, np.full(len(policies), place))
            may_hold[policies] = values[policies, place] != 0
        return np.array([now, *(counts @ values)])
