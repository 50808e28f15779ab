"""The moments of an event at which the value of the series that it begins may jump or bend.

They are those from which one of its instalments, or one of its ends, falls on a knot of the contract.
"""

from collections.abc import Sequence

import numpy as np

from productdsl import limits
from productdsl.compiler.flows import in_years
from productdsl.compiler.nodes import ENTERED, depends_on
from productdsl.compiler.spells import Spell
from productdsl.engine.inputs import Inputs
from productdsl.engine.numerics.arrays import Integers, Value, Whole
from productdsl.engine.numerics.ticks import NEVER, YEAR, to_ticks
from productdsl.engine.timeline.time_steps import Progression
from productdsl.language import statements as s
from productdsl.language.expressions import Expression


def event_dates(
    spell: Spell, inputs: Inputs, recurring: Sequence[Progression], single: Sequence[Value], stop: Integers
) -> list[Progression]:
    """Up to `stop`, given the contract's other knots. Those of a time that uses `t` are left to be searched for."""

    def ticks(time: Expression | None) -> Whole | None:
        if time is None or ENTERED.name in depends_on(time):
            return None
        return np.maximum(to_ticks(inputs.number(time), inputs.size, time.span), 0)

    series = spell.series
    assert series is not None
    if (period := ticks(spell.written.period)) is not None:
        return [Progression(0, period, stop)]
    wait, lasting, until = (
        ticks(spell.series_time(each)) for each in (series.start, series.lasting, series.until)
    )
    wait = np.zeros(1, np.int64) if wait is None else wait
    knots = [(each.first, np.rint(each.period).astype(np.int64)) for each in recurring]
    knots += [(each, np.array(NEVER)) for each in (*single, until) if each is not None and np.ndim(each) < 2]
    delays = [wait] if lasting is None else [wait, wait + lasting]
    if isinstance(series, s.Series) and (gap := ticks(in_years(series.period, spell.clauses))) is not None:
        gap = np.maximum(gap, YEAR // limits.PAYMENT_DATES)
        # All its instalments together meet those knots on one finer grid.
        knots, delays = (
            [(first, np.where(step < NEVER, np.gcd(step, gap), gap)) for first, step in knots],
            [wait],
        )
    shifted = (Progression((first - delay) % step, step, stop) for first, step in knots for delay in delays)
    return list(
        {
            (np.asarray(each.first).tobytes(), np.asarray(each.period).tobytes()): each for each in shifted
        }.values()
    )
