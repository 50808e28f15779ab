"""Adds up each policy's own amounts, such as its fund, against probabilities and discounts that policies share.

The accounts are rolled forward as the payments are reached, so no array by date and policy is kept.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from productdsl.compiler.accounts import InLedger, Ledger
from productdsl.compiler.contract import Contract
from productdsl.compiler.integrals import varies_inside
from productdsl.compiler.nodes import Paid, depends_on
from productdsl.compiler.states import AT_ISSUE
from productdsl.engine.accounts import Balances
from productdsl.engine.batches.valuation import Valuation
from productdsl.engine.inputs import OPENED, Inputs
from productdsl.engine.numerics.arrays import (
    Floats,
    Value,
    Whole,
    accumulated,
    fetched,
    gatherer,
    pick,
)
from productdsl.engine.numerics.cores import in_parallel
from productdsl.engine.numerics.groups import in_order, partition
from productdsl.engine.numerics.policy_errors import among
from productdsl.engine.numerics.ticks import YEAR
from productdsl.engine.shortcuts.policy_plans import NoShortcut
from productdsl.engine.stepwise import Stepwise
from productdsl.engine.values.measure_reader import MeasureReader, Request, latest_of, taken
from productdsl.language.expressions import ONE, Expression, contains

BLOCK = 2**15
"""Policies that go through the steps together. Fewer would not repay the interpreter's time."""


@lru_cache(maxsize=64)
def with_unit_amounts(contract: Contract) -> tuple[Contract, list[int]] | None:
    """The contract with 1 for the amounts that rest on further inputs, and which summands those are."""
    own = [
        at
        for at, each in enumerate(contract.summands)
        if not depends_on(each.profile) <= contract.structure_names
    ]
    if not own or contract.uses_reserve or contract.live != {AT_ISSUE}:
        return None
    if any(
        contains(contract.summands[at].profile, Paid) or varies_inside(contract, contract.summands[at].flow)
        for at in own
    ):
        return None
    units = (each._replace(profile=ONE) if at in own else each for at, each in enumerate(contract.summands))
    return replace(contract, summands=tuple(units)), own


def own_amounts(valuation: Valuation, requests: list[Request], units: Contract, own: list[int]) -> Floats:
    """Of measures of the kind `future`."""
    found = np.full((len(requests), valuation.inputs.size), np.nan)

    def read(reader: MeasureReader, rows: Whole | None, point: Whole) -> None:
        table, rows = reader.table, np.arange(len(point)) if rows is None else rows
        if table.steps.knots.shape[1] > 1 or np.any(table.plan.is_cut) or any(table.plan.approximated):
            raise NoShortcut
        asked = taken(requests, rows)
        for figures, value in zip(found, reader.read(asked, point, point), strict=True):
            figures[rows] = fetched(value)
        sums = _Sums(valuation.contract, own, reader)

        def fill(some: Whole) -> None:
            with among(some, len(point)):
                values = sums.of(
                    valuation.inputs.settled(valuation.contract.names).take(rows[some]).collapsed(),
                    point[some],
                    taken(asked, some),
                )
            for place, value in values:
                found[place, rows[some]] = value

        # The longest first, so that no core is left alone with one at the end.
        in_parallel(fill, reversed([*_blocks(reader, point)]))

    needs = valuation.needs._replace(latest=latest_of(requests), cuts_closed=False, fewer_nodes=False)
    try:
        replace(valuation, contract=units, needs=needs).each_batch(read)
    except NoShortcut:
        found[:] = np.nan
    return found


def _blocks(reader: MeasureReader, point: Whole) -> Iterator[Whole]:
    """Of policies that last about as long, in order of model point."""
    order = in_order(point)
    years = np.broadcast_to(reader.table.plan.horizon // YEAR, reader.table.size)[point[order]]
    lengths, place = np.unique(years, return_inverse=True)
    if len(point) < len(lengths) * BLOCK // 4:
        yield from np.array_split(order[in_order(place)], -(-len(point) // BLOCK))
    else:
        for alike in partition(place, len(lengths)):
            yield from np.array_split(order[alike], max(round(len(alike) / BLOCK), 1))


class _Sums:
    def __init__(self, contract: Contract, own: list[int], reader: MeasureReader) -> None:
        table, discounted = reader.table, reader.discounted
        self._contract, self._table = contract, table
        self._reached = accumulated(np.multiply, 1.0, table.moves[0, 0] * discounted.step_discount)
        """Discount × probability, from issue to each knot."""
        self._payments = [
            (each, discounted.step_values(each.stage, each.summand)[0, 0, :-1] * self._reached[:-1])
            for each in table.payments
            if each.summand in own
        ]
        """With the value at issue of 1, by step and model point."""

    def of(self, inputs: Inputs, point: Whole, requests: list[Request]) -> list[tuple[int, Floats]]:
        """The place of each request that is for such an amount, and its value."""
        table, own, used = self._table, gatherer(point), np.flatnonzero(np.bincount(point))
        ledgers: dict[Ledger, Balances] = {}
        moment: tuple[int, bool] = 0, False

        def balance(node: Expression, *_: object) -> Value:
            assert isinstance(node, InLedger)
            if node.ledger not in ledgers:
                ledgers[node.ledger] = Balances(
                    node.ledger, inputs, int(table.steps.knots[-1, 0]) + YEAR, in_order=True
                )
            return ledgers[node.ledger].next(node.account, *moment)

        due: list[tuple[int, bool, int, int]] = []
        amounts = []
        for place, (payment, _) in enumerate(self._payments):
            _, _, profile = self._contract.summands[payment.summand]
            index, is_due = (
                self._contract.summands[payment.summand].flow,
                np.asarray(pick(payment.amount, used).any(axis=1, keepdims=True)),
            )
            dates = table.plan.dates[index]
            year = dates.due(table.steps, table.plan.stops[index]).year
            if payment.time.shape[1] > 1 or year.shape[1] > 1:
                raise NoShortcut
            is_opened = payment.stage == "start" or dates.opens_period
            variables = {"t": payment.time, "year": year, OPENED: is_opened}
            amounts.append(Stepwise(profile, inputs, variables, is_due, _is_read_now, balance))
            times = payment.time[:, 0].tolist()
            due += [
                (round(times[step] * YEAR), is_opened, step, place)
                for step in np.flatnonzero(is_due).tolist()
            ]
        totals = {
            place: (each.measure.summand, table.steps.position(each.time, point), np.zeros(inputs.size))
            for place, each in enumerate(requests)
            if any(payment.summand == each.measure.summand for payment, _ in self._payments)
        }
        latest = max((int(np.max(knot)) for _, knot, _ in totals.values()), default=0)
        for ticks, is_opened, step, place in sorted(due):
            moment, (payment, worth) = (ticks, is_opened), self._payments[place]
            value = own(worth[step]) * amounts[place].at(step)
            for summand, knot, total in totals.values():
                if summand == payment.summand:
                    total += value if latest <= step else value * (knot <= step)
        return [
            (place, _since(total, self._reached[knot, point])) for place, (_, knot, total) in totals.items()
        ]


def _is_read_now(node: Expression) -> bool:
    return isinstance(node, InLedger) and node.time is None


def _since(at_issue: Floats, reached: Floats) -> Floats:
    """Where next to nobody is left, the general path must find the value."""
    return np.where(reached > 1e-50, at_issue / reached, np.nan)
