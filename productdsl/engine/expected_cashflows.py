"""The cashflow table read forwards: the rows behind each sum, and a portfolio's expected cashflows."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from productdsl.compiler.contract import Contract
from productdsl.compiler.states import AT_ISSUE
from productdsl.diagnostics import Span
from productdsl.engine.batches.valuation import Valuation
from productdsl.engine.evaluator import Evaluator
from productdsl.engine.numerics.arrays import Floats, Numbers, Whole, pick, spread
from productdsl.engine.numerics.policy_errors import among
from productdsl.engine.numerics.ticks import YEAR
from productdsl.engine.projection.payments import ExpectedPayment, date_paid, expected_payment, period_of
from productdsl.engine.shortcuts import choice
from productdsl.engine.shortcuts.direct_cashflows import ByPeriod
from productdsl.engine.timeline.plan import Needs
from productdsl.engine.values.measure_reader import MeasureReader
from productdsl.engine.values.thiele_reserves import forward
from productdsl.language.expressions import ZERO, Expression


class Row(NamedTuple):
    """One step's part of a summand's sum, before the summand's scale: amount × probability × discount is its value.

    Where payments are spread over the step, `paid` is None, and amount and discount are weighted means.
    """

    start: float
    end: float
    paid: float | None
    amount: float
    probability: float
    """For a continuous flow, the expected time in the paying states."""
    discount: float
    value: float


def _probability(payment: ExpectedPayment, probabilities: Floats) -> Numbers:
    """From issue, or from wherever `probabilities` start."""
    return sum(probabilities[state, :-1] * probability for state, probability in payment.probability.items())


def rows_of_sums(evaluator: Evaluator, contract: Contract) -> list[list[Row]]:
    rows: list[list[Row]] = [[] for _ in contract.summands]

    def read(reader: MeasureReader, _: Whole | None, __: Whole) -> None:
        steps, discounted = reader.table.steps, reader.discounted
        for payment in reader.table.expected_payments:
            probability = _probability(payment, reader.probabilities) * (payment.amount != 0)
            discount = discounted.discount()[:-1] * discounted.factor(payment.amount, payment.time)
            parts = np.broadcast_arrays(
                probability, payment.amount * probability, payment.amount * probability * discount
            )
            probabilities, expected, values = (part.reshape(-1, len(steps)).sum(axis=0) for part in parts)
            first, *later = payment.amount.reshape(-1, len(steps))
            for step in np.flatnonzero(expected):
                paid = None if steps.is_at_nodes(payment.time) else float(payment.time[step, 0])
                amount = expected[step] / probabilities[step] if later else first[step]
                start, end = float(steps.start_time[step, 0]), float(steps.end_time[step, 0])
                figures = map(
                    float, (amount, probabilities[step], values[step] / expected[step], values[step])
                )
                rows[payment.summand].append(Row(start, end, paid, *figures))

    evaluator.valuation(contract, Needs()).each_batch(read)
    return [sorted(each, key=lambda row: (row.start, row.paid or row.end)) for each in rows]


def expected_cashflows(
    evaluator: Evaluator, contract: Contract, per_year: int, start: Expression = ZERO
) -> Floats:
    """The batch's total of each flow, undiscounted, by flow and period.

    Periods run from the time `start`, when each policy is taken to be in force with its lives as at issue.
    Woolhouse's formula gives only values, so here its payments keep their own dates, under uniform deaths.
    """
    period, size = YEAR // per_year, evaluator.size
    origin, _ = evaluator.ticks(start, start)
    offsets = tuple((origin + index * period) % YEAR for index in range(per_year))
    scales = [spread(evaluator.evaluate(summand.scale), size) for summand in contract.summands]
    valuation = evaluator.valuation(
        contract, Needs(offsets, origin, at_birthdays=size < choice.FEWEST_POLICIES)
    )
    parts = choice.with_fewer_nodes(
        valuation,
        lambda some, rows: _parts(
            some, period, scales if rows is None else [each[rows] for each in scales], start.span
        ),
    )
    totals = np.zeros((len(contract.flows), max((len(part) for _, part in parts), default=0)))
    for flow, part in parts:
        totals[flow, : len(part)] += part
    return totals


def _parts(valuation: Valuation, period: int, scales: list[Floats], span: Span | None) -> list[ByPeriod]:
    contract = valuation.contract
    parts, rest = choice.cashflows(valuation, period, scales)

    def read(reader: MeasureReader, rows: Whole | None, point: Whole) -> Iterator[ByPeriod]:
        table, begins = reader.table, reader.argument
        table.plan.check_possible(AT_ISSUE, pick(begins, point), point, len(point), span)
        columns = np.arange(table.size)
        state = table.plan.state_at(AT_ISSUE, begins, columns, table.size, span)
        probabilities = forward(table, state, table.steps.position(begins, columns))
        for due in table.payments:
            payment, flow = (
                expected_payment(due, contract, table.transitions),
                contract.summands[due.summand].flow,
            )
            weights = np.bincount(
                point, scales[due.summand][rest if rows is None else rest[rows]], table.size
            )
            expected = payment.amount * _probability(payment, probabilities) * weights
            index = period_of(
                date_paid(payment.time, table.steps), due, table.plan.dates[flow], begins, period
            )
            index, expected = np.broadcast_arrays(index, expected)
            paid = expected != 0
            yield flow, np.bincount(index[paid], expected[paid])

    if len(rest):
        with among(rest, valuation.inputs.size):
            parts += chain(*valuation.take(rest).each_batch(lambda *batch: list(read(*batch))))
    return parts
