"""The moments of an event at which the value of the spell that it begins may jump or bend.

They are those from which one of its instalments, or one of its ends, falls on a date at which a rate or its amount
changes course.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from productdsl import limits
from productdsl.compiler.contract import Contract, spell_contract
from productdsl.compiler.flows import Cashflow, Spell, in_years
from productdsl.compiler.integrals import varies_inside
from productdsl.compiler.nodes import ENTERED, T, Valued, depends_on
from productdsl.engine.inputs import OPENED, Attempt, Inputs
from productdsl.engine.numerics.arrays import Floats, Integers, Numbers, Truths, Value, Whole
from productdsl.engine.numerics.ticks import NEVER, YEAR, to_ticks
from productdsl.engine.timeline.time_steps import Progression, Steps
from productdsl.language import statements as s
from productdsl.language.builtins import Query
from productdsl.language.expressions import STEPPING, Balance, Call, Expression, contains, walk
from productdsl.language.rates import RateAt

MOST_INSTALMENTS = 2_000
_SWITCHING = (*STEPPING, "min", "max", "abs", "band")


def event_dates(
    spell: Spell, inputs: Inputs, recurring: Sequence[Progression], single: Sequence[Value], stop: Integers
) -> list[Progression]:
    """Up to `stop`, given the dates of such changes. Those of a time that uses `t` are left to be searched for."""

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
    # Many of them are the same.
    return list(
        {
            (np.asarray(each.first).tobytes(), np.asarray(each.period).tobytes()): each for each in shifted
        }.values()
    )


class _InSpell(Attempt):
    """For spells that begin at the nodes."""

    def __init__(
        self, inputs: Inputs, steps: Steps, time: Numbers, switch_gaps: list[Floats] | None = None
    ) -> None:
        variables = {"t": time, "year": np.maximum(np.ceil(time), 1), OPENED: False}
        super().__init__(inputs, variables, switch_gaps=switch_gaps)
        self._entered = steps.node_time

    def leaf(self, node: Expression, active: Truths) -> Value:
        return self._entered if node == ENTERED else super().leaf(node, active)


def switches_in_spells(contract: Contract, inputs: Inputs, steps: Steps) -> list[Floats]:
    """The gaps of each condition in the amount of each instalment, since it may hold between two nodes alone."""
    gaps: list[Floats] = []
    for index, outer in enumerate(contract.flows):
        if not (outer.spell and varies_inside(contract, index)):
            continue
        for flow in (
            each for state in outer.spell.targets for each in spell_contract(outer.spell, state).flows[:1]
        ):
            if isinstance(flow.when, s.Continuous) or not (
                conditions := list(_conditions(flow.statement.amount))
            ):
                continue
            for time in _instalments(flow, _InSpell(inputs, steps, 0.0)):
                for each in conditions:
                    _InSpell(inputs, steps, time, gaps).attempt(each)
    return gaps


def _conditions(amount: Expression) -> Iterator[Expression]:
    """With each balance or value that is read at a time of its own. The jumps of the others are knots already."""
    if not {T, ENTERED} & set(walk(amount)):
        return
    if isinstance(amount, Balance | Valued):
        times = amount.parameters.values() if isinstance(amount, Valued) else amount.parts
        if any(each not in (T, ENTERED) for each in times):
            yield amount
    elif isinstance(amount, Call) and amount.function in _SWITCHING and not contains(amount, Query):
        yield amount
    elif isinstance(amount, Call | RateAt):
        for each in amount.arguments[isinstance(amount, RateAt) :]:
            yield from _conditions(each)


def _instalments(flow: Cashflow, spells: _InSpell) -> Iterator[Numbers]:
    """A claim is tried at the end of each month."""
    start = 0.0 if flow.is_claim else np.nan_to_num(spells.attempt(flow.start))
    period = spells.attempt(flow.period) if flow.period and not flow.is_claim else np.float64(1 / 12)
    years = np.nan_to_num(spells.attempt(flow.end) - start) if flow.end else np.float64(limits.TABLE_AGE)
    count = min(int(np.max(years / period)) + 2, MOST_INSTALMENTS)
    return (start + number * period for number in range(count))
