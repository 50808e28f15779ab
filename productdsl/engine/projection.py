"""The ledger read forwards: the rows behind each sum, and a portfolio's expected cashflows."""

from typing import NamedTuple

import numpy as np

from productdsl.compiler.contract import Contract
from productdsl.compiler.states import AT_ISSUE
from productdsl.engine.arrays import Floats, Value, Whole, pick, spread
from productdsl.engine.clock import YEAR
from productdsl.engine.evaluator import Evaluator
from productdsl.engine.ledger import Ledger
from productdsl.engine.payments import Entry, entry_of
from productdsl.engine.plan import Needs
from productdsl.engine.readings import Readings
from productdsl.engine.recursion import forward
from productdsl.language.expressions import ZERO, Expression


class Row(NamedTuple):
    """One step's part of a term's sum, before the term's scale: amount × chance × discount is its value.

    Where payments are spread over the step, `paid` is None, and amount and discount are weighted means.
    """

    start: float
    end: float
    paid: float | None
    amount: float
    chance: float
    """For a continuous flow, the expected time in the paying states."""
    discount: float
    value: float


def _chance(entry: Entry, chances: Floats) -> Value:
    """From issue, or from wherever `chances` start."""
    return sum(chances[state, :-1] * chance for state, chance in entry.chance.items())


def rows_of_sums(evaluator: Evaluator, contract: Contract) -> list[list[Row]]:
    rows: list[list[Row]] = [[] for _ in contract.terms]

    def read(readings: Readings, _: Whole | None, __: Whole) -> None:
        steps, discounted = readings.ledger.steps, readings.discounted
        for entry in readings.ledger.entries:
            chance = _chance(entry, readings.chances) * (entry.amount != 0)
            discount = discounted.discount()[:-1] * discounted.factor(entry.amount, entry.time)
            parts = np.broadcast_arrays(chance, entry.amount * chance, entry.amount * chance * discount)
            chances, expected, values = (part.reshape(-1, len(steps)).sum(axis=0) for part in parts)
            for step in np.flatnonzero(expected):
                paid = float(entry.time[step, 0]) if entry.time.ndim == 2 else None
                amount = entry.amount[step, 0] if entry.amount.ndim == 2 else expected[step] / chances[step]
                start, end = float(steps.start_time[step, 0]), float(steps.end_time[step, 0])
                figures = map(float, (amount, chances[step], values[step] / expected[step], values[step]))
                rows[entry.term].append(Row(start, end, paid, *figures))

    evaluator.valuation(contract, Needs()).each_batch(read)
    return [sorted(each, key=lambda row: (row.start, row.paid or row.end)) for each in rows]


def expected_cashflows(
    evaluator: Evaluator, contract: Contract, per_year: int, start: Expression = ZERO
) -> Floats:
    """The batch's total of each flow, undiscounted, by flow and period.

    Periods run from the time `start`, when each policy is taken to be in force with its lives as at issue.
    Woolhouse's formula gives only values, so here its payments keep their own dates, under uniform deaths.
    """
    period = YEAR // per_year
    origin, _ = evaluator.ticks(start, start)
    marks = tuple((origin + index * period) % YEAR for index in range(per_year))
    scales = [spread(evaluator.evaluate(term.scale), evaluator.size) for term in contract.terms]
    parts: list[tuple[int, Value]] = []

    def read(readings: Readings, rows: Whole | None, shape: Whole) -> None:
        ledger, begins = readings.ledger, readings.argument
        ledger.check_possible(AT_ISSUE, pick(begins, shape), shape, len(shape), start.span)
        columns = np.arange(ledger.size)
        state = ledger.state_at(AT_ISSUE, begins, columns, ledger.size, start.span)
        chances = forward(ledger, state, ledger.steps.position(begins, columns))
        for payment in ledger.payments:
            entry, scale = entry_of(payment, contract, ledger.chain), scales[payment.term]
            weights = np.bincount(shape, scale if rows is None else scale[rows], ledger.size)
            expected = entry.amount * _chance(entry, chances) * weights
            index, expected = np.broadcast_arrays(_period_of(entry, ledger, begins, period), expected)
            due = expected != 0
            parts.append((contract.terms[entry.term].flow, np.bincount(index[due], expected[due])))

    evaluator.valuation(contract, Needs(marks, origin)).each_batch(read)
    totals = np.zeros((len(contract.flows), max((len(part) for _, part in parts), default=0)))
    for flow, part in parts:
        totals[flow, : len(part)] += part
    return totals


def _period_of(entry: Entry, ledger: Ledger, origin: Value, period: int) -> Value:
    """From 0. A payment on a boundary belongs to the period that it closes, unless it is made in advance."""
    dates = ledger.plan.dates[ledger.contract.terms[entry.term].flow]
    paid = ledger.steps.end if entry.time.ndim == 3 else np.rint(entry.time * YEAR).astype(np.int64)
    return np.maximum((paid - origin - (not dates.opens_period)) // period, 0)
