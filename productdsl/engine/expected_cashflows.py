"""The cashflow table read forwards: the rows behind each sum, and a portfolio's expected cashflows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from productdsl.compiler.contract import Contract, Measure
from productdsl.compiler.measures import Values
from productdsl.compiler.nodes import ENTERED, SpellValue
from productdsl.compiler.spells import after_move
from productdsl.compiler.states import AT_ISSUE
from productdsl.engine.batches.valuation import Valuation
from productdsl.engine.evaluator import Evaluator
from productdsl.engine.inputs import OPENED, Moment
from productdsl.engine.numerics.arrays import Floats, Integers, Numbers, Value, Whole, collapsed, pick, spread
from productdsl.engine.numerics.policy_errors import Fault, among, refuse
from productdsl.engine.numerics.ticks import YEAR, to_ticks
from productdsl.engine.projection.cashflow_table import CashflowTable
from productdsl.engine.projection.payments import (
    ExpectedPayment,
    Payment,
    date_paid,
    expected_payment,
    period_of,
)
from productdsl.engine.shortcuts import choice
from productdsl.engine.shortcuts.direct_cashflows import ByPeriod
from productdsl.engine.timeline.plan import Needs
from productdsl.engine.values.measure_reader import MeasureReader
from productdsl.engine.values.thiele_reserves import forward
from productdsl.language.expressions import ONE, ZERO, Expression, rewrite, walk
from productdsl.messages import Message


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


def expected_cashflows(evaluator: Evaluator, seen: Values, per_year: int, count: Numbers = 1.0) -> Floats:
    """The batch's total of each flow, undiscounted, by flow and period. Each policy stands for `count` of them.

    Periods run from the time at which the policies are `seen`, which may be before issue.
    Woolhouse's formula gives only values, so here its payments keep their own dates, under uniform deaths.
    """
    contract, period, size = seen.contract, YEAR // per_year, evaluator.size
    origin = collapsed(to_ticks(evaluator.evaluate(seen.time), size, seen.span))
    # This is refused where the time already spent in the state would matter.
    entered = to_ticks(evaluator.evaluate(seen.measure("future").entered), size, seen.span)
    offsets = tuple((origin + index * period) % YEAR for index in range(per_year))
    scales = [spread(count * evaluator.evaluate(summand.scale), size) for summand in contract.summands]
    needs = Needs(offsets, np.maximum(origin, 0), at_birthdays=size < choice.FEWEST_POLICIES)
    valuation = replace(evaluator.valuation(contract, needs, seen.state, entered), argument=origin)
    parts = choice.with_fewer_nodes(
        valuation,
        lambda some, rows: _parts(
            some, period, scales if rows is None else [each[rows] for each in scales], seen
        ),
    )
    for flow, spell, is_due in seen.running_spells():
        within = evaluator.bound(ENTERED.name, evaluator.evaluate(seen.entered or seen.time))
        parts.append((flow, expected_cashflows(within, spell, per_year, count * evaluator.value(is_due))[0]))
    totals = np.zeros((len(contract.flows), max((len(part) for _, part in parts), default=0)))
    for flow, part in parts:
        totals[flow, : len(part)] += part
    return totals


def _parts(valuation: Valuation, period: int, scales: list[Floats], seen: Values) -> list[ByPeriod]:
    parts, rest = list[ByPeriod](), np.arange(valuation.inputs.size)
    if seen.state == AT_ISSUE:
        parts, rest = choice.cashflows(valuation, period, scales)

    def read(reader: MeasureReader, rows: Whole | None, point: Whole) -> list[ByPeriod]:
        table, begins = reader.table, reader.argument
        table.plan.check_possible(seen.state, pick(begins, point), point, len(point), seen.span)
        weights = [
            np.bincount(point, each[rest if rows is None else rest[rows]], table.size) for each in scales
        ]
        try:
            return list(_by_period(valuation, reader, weights, begins, period, seen))
        except Fault as fault:
            raise fault.through(point) from None

    if len(rest):
        with among(rest, valuation.inputs.size):
            parts += chain(*valuation.take(rest).each_batch(read))
    return parts


def _by_period(
    valuation: Valuation,
    reader: MeasureReader,
    weights: Sequence[Numbers],
    origin: Integers,
    period: int,
    seen: Values,
) -> Iterator[ByPeriod]:
    """Of a table's columns, each with a weight for each summand, from the reader's own time."""
    table, contract, columns = reader.table, reader.table.contract, np.arange(reader.table.size)
    begins = np.maximum(reader.argument, 0)
    state = table.plan.state_at(seen.state, begins, columns, table.size, seen.span)
    probabilities = forward(table, state, table.steps.position(begins, columns))
    for due in table.payments:
        payment, flow = (
            expected_payment(due, contract, table.transitions),
            contract.summands[due.summand].flow,
        )
        count = _probability(payment, probabilities) * weights[due.summand]
        if contract.flows[flow].spell:
            yield from ((flow, each) for each in _of_spells(valuation, table, due, count, origin, period))
            continue
        index = period_of(date_paid(payment.time, table.steps), due, table.plan.dates[flow], origin, period)
        index, expected = np.broadcast_arrays(index, payment.amount * count)
        paid = expected != 0
        yield flow, np.bincount(index[paid], expected[paid])


def _of_spells(
    valuation: Valuation, table: CashflowTable, due: Payment, count: Numbers, origin: Integers, period: int
) -> Iterator[Floats]:
    """On their real dates. Each moment at which a spell can begin is a policy of the spell's own contract."""
    contract, inputs = table.contract, table.plan.inputs
    index, _, profile = contract.summands[due.summand]
    spell = contract.flows[index].spell
    assert spell is not None
    is_inexact = due.stage == "inside" and spell.times_use_t and not spell.written.period
    refuse(is_inexact, table.size, Message("calculation.cashflows_with_own_dates"), spell.written.when.span)
    profile = after_move(profile, contract.model.of_lives(due.moves[0].target))
    begins = (count != 0) & table.plan.dates[index].due(table.steps, table.plan.stops[index]).holds
    column = np.nonzero(begins)[-1]
    if not len(column):
        return
    time, count, origin = (np.broadcast_to(each, begins.shape)[begins] for each in (due.time, count, origin))
    spells = inputs.take(column).bound(ENTERED.name, time)
    entered = to_ticks(time, len(time), None)
    # Counted from the origin, and not from issue, the first of them tells each column where its periods start.
    offsets = tuple(collapsed(origin) + each for each in range(0, YEAR, period))
    needs = Needs((*offsets, entered), entered, at_birthdays=False)
    for value in dict.fromkeys(node for node in walk(profile) if isinstance(node, SpellValue)):
        measure, alone = value.body, rewrite(profile, partial(_as_factor_of, value))
        assert isinstance(measure, Measure)
        with among(column, table.size):
            scale = count * Moment(spells, {"t": time, "year": np.ceil(time), OPENED: False}).number(alone)
            own = replace(valuation, contract=measure.contract, inputs=spells, needs=needs, argument=entered)
            yield from chain(*own.each_batch(partial(_of_summand, own, measure.summand, scale, period)))


def _of_summand(
    valuation: Valuation,
    summand: int,
    scale: Value,
    period: int,
    reader: MeasureReader,
    rows: Whole | None,
    point: Whole,
) -> list[Floats]:
    table = reader.table
    weight = np.bincount(point, scale if rows is None else scale[rows], table.size)
    weights = [weight * (each == summand) for each in range(len(table.contract.summands))]
    parts = _by_period(
        valuation, reader, weights, table.plan.needs.offsets[0], period, Values(table.contract)
    )
    return [each for _, each in parts]


def _as_factor_of(value: SpellValue, node: Expression) -> Expression | None:
    """An amount is linear in such values, so this leaves the factor of one of them."""
    return (ONE if node == value else ZERO) if isinstance(node, SpellValue) else None
