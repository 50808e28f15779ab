"""Works out a profit test's signature year by year, and discounts it.

Each policy is repeated for its years, so that one pass of the evaluator gives them all. A signature with an end is kept
as a table: another rate of discount, or another premium in its scales, then costs no further valuation.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from productdsl import limits
from productdsl.compiler.contract import Measure
from productdsl.compiler.nodes import RATE, YEARS, Profits, Sum
from productdsl.engine.batches.endless import SETTLES_BY, TOLERANCE
from productdsl.engine.measure_evaluator import MeasureEvaluator
from productdsl.engine.numerics.arrays import Floats, Gathered, Whole, fetched, spread
from productdsl.engine.numerics.cores import in_parallel
from productdsl.engine.numerics.groups import in_order
from productdsl.engine.numerics.policy_errors import Fault, among, filled, refuse
from productdsl.engine.shortcuts import choice
from productdsl.engine.shortcuts.age_interpolation import LEAST_GAIN, interpolated
from productdsl.engine.shortcuts.age_intervals import smooth_intervals
from productdsl.language.expressions import Expression, names_in, walk
from productdsl.messages import Message

MOST_ROWS = 2**16
"""In one pass over policies that are each repeated for their years."""


def have_an_end(profits: Profits, evaluator: MeasureEvaluator) -> bool:
    evaluator.prepare([profits.horizon, profits.end])
    return bool(np.all(evaluator.value(profits.horizon) >= evaluator.value(profits.end)))


def signature_by_year(profits: Profits, evaluator: MeasureEvaluator) -> Floats:
    """By part, year and policy."""
    size, found = evaluator.size, None
    if size >= choice.FEWEST_POLICIES:
        found = filled(
            lambda rows: _interpolated(profits, evaluator if rows is None else evaluator.take(rows)), size
        )
    if found is None:
        return _without_interpolation(profits, evaluator)
    if len(rest := np.flatnonzero(np.isnan(found).any(axis=(0, 1)))):
        with among(rest, size):
            others = _without_interpolation(profits, evaluator.take(rest))
        found = np.pad(found, ((0, 0), (0, max(others.shape[1] - found.shape[1], 0)), (0, 0)))
        found[..., rest] = 0.0
        found[:, : others.shape[1], rest] = others
    return found


def _without_interpolation(profits: Profits, evaluator: MeasureEvaluator) -> Floats:
    last = _years(profits.end, evaluator)
    return _between(profits.yearly, evaluator, np.zeros_like(last), last)


def _interpolated(profits: Profits, evaluator: MeasureEvaluator) -> Floats | None:
    measures = [each for each in walk(profits) if isinstance(each, Measure)]
    inputs = evaluator.inputs.settled(profits.names)
    intervals = smooth_intervals({each.contract for each in measures}, inputs, (), LEAST_GAIN)
    if not intervals or intervals.name in names_in(profits):
        return None

    def work(rows: Whole, name: str, ages: Floats) -> Floats:
        return _without_interpolation(profits, type(evaluator)(inputs.take(rows).bound(name, ages)))

    return interpolated(intervals, [], work)


def discounted(node: Sum, evaluator: MeasureEvaluator) -> Floats:
    rate = evaluator.required(node.rate, True)
    if node.profits not in evaluator.known:
        return _until_settled(node, evaluator.bound(RATE.name, rate))
    profits = evaluator.known[node.profits]
    assert isinstance(profits, Gathered)
    table, place = profits.table[node.part], profits.place
    if np.ndim(rate) == 0:
        return fetched(Gathered(_at_issue(table, rate), place))
    return _at_issue(table, rate, place)


def _at_issue(amounts: Floats, rate: Floats, place: Whole | slice = slice(None)) -> Floats:
    total, discount = amounts[-1][place], 1 / (1 + rate)
    for each in amounts[-2::-1]:
        total = total * discount + each[place]
    return total


def _years(node: Expression, evaluator: MeasureEvaluator) -> Whole:
    return spread(evaluator.evaluate(node), evaluator.size).astype(np.int64)


def _until_settled(node: Sum, evaluator: MeasureEvaluator) -> Floats:
    """For an endless contract, the years are doubled until the later half is worth less than `TOLERANCE` of all."""
    size, yearly = evaluator.size, node.profits.yearly[node.part]
    last, end = (
        np.minimum(_years(node.years, evaluator), limits.HORIZON_YEARS),
        _years(node.profits.end, evaluator),
    )
    rate = spread(evaluator.evaluate(RATE), size)
    totals, sizes = np.zeros(size), np.zeros(size)
    rows, first = np.arange(size), np.zeros(size, np.int64)
    while len(rows):
        late = np.zeros(size)
        for some in np.array_split(
            rows, min(len(rows), (last[rows].max() * len(rows)) // (16 * MOST_ROWS) + 1)
        ):
            with among(some, size):
                [amounts] = _between([yearly], evaluator.take(some), first[some], last[some])
            years = first[some] + np.arange(len(amounts))[:, None]
            values = np.where(years <= last[some], amounts * (1 + rate[some]) ** -years, 0.0)
            totals[some] += values.sum(axis=0)
            sizes[some] += np.abs(values).sum(axis=0)
            late[some] = (np.abs(values) * (2 * years > last[some])).sum(axis=0)
        evaluator.check(~np.isfinite(sizes), True, node, Message("calculation.too_large"))
        unsettled = (last < end) & ~(late <= TOLERANCE * sizes)
        hopeless = (last >= limits.HORIZON_YEARS) | ((last > SETTLES_BY) & (late >= sizes / 2))
        cause = Message("calculation.profits_diverge", limit=limits.HORIZON_YEARS)
        refuse(unsettled & hopeless, size, cause, node.span)
        rows, first = np.flatnonzero(unsettled), last + 1
        last = np.minimum(np.minimum(2 * last + 1, end), limits.HORIZON_YEARS)
    return totals


def _between(yearly: Sequence[Expression], evaluator: MeasureEvaluator, first: Whole, last: Whole) -> Floats:
    """By part, year from each policy's `first`, and policy. It is 0 after the policy's `last`."""
    counts = last - first + 1
    amounts = np.zeros((len(yearly), counts.max(), evaluator.size))
    # Policies of like length go together, so that a short one does not pay for the longest.
    order = in_order(counts)

    def fill(policies: Whole) -> None:
        own = counts[policies]
        rows = np.repeat(policies, own)
        places = np.arange(len(rows)) - np.repeat(np.cumsum(own) - own, own)
        with among(rows, evaluator.size):
            values = _each_year(yearly, evaluator.take(rows).bound(YEARS.name, places + first[rows]))
        for part, value in zip(amounts, values, strict=True):
            part[places, rows] = value

    in_parallel(fill, np.array_split(order, min(len(order), counts.sum() // MOST_ROWS + 1)))
    return amounts


def _each_year(yearly: Sequence[Expression], evaluator: MeasureEvaluator) -> list[Floats]:
    # One table for each basis, at the cost of some values that no branch needs. If one of those fails, or a needed one
    # does not exist, the branches are valued one by one.
    with suppress(Fault):
        hopeful = evaluator.with_every_measure(yearly)
        return [hopeful.number(each) for each in yearly]
    return [evaluator.evaluate(each) for each in yearly]
