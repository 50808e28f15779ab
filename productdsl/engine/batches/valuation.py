"""Values measures of one contract for a batch: once for each distinct model point, then gathered to the policies."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np

from productdsl.compiler.contract import Contract
from productdsl.engine.assumptions.interest import Interest
from productdsl.engine.batches.endless import extended
from productdsl.engine.batches.model_points import distinct, is_mostly_distinct, partition, split_by_calendar
from productdsl.engine.inputs import Inputs
from productdsl.engine.numerics.arrays import Gathered, Numbers, Value, Whole, collapsed, fetched, pick
from productdsl.engine.numerics.policy_errors import Fault, Split, among, joined
from productdsl.engine.timeline.plan import MustCut, Needs, Plan
from productdsl.engine.values.build_table import PricingReserve, build_table
from productdsl.engine.values.measure_reader import MeasureReader, Request
from productdsl.engine.values.thiele_reserves import Discounted
from productdsl.language.expressions import ZERO

DISCOUNT_BUDGET = 2**16
"""Steps times policies in one pass of the recursion, for policies that each have their own interest."""
KEPT_READERS = 6
_ARGUMENT, _LATEST = ".argument", ".latest"
model_points_of = distinct
"""The benchmarks replace this to measure the engine with nothing shared."""
Consumer = Callable[[MeasureReader, Whole | None, Whole], None]


@dataclass
class Valuation:
    contract: Contract
    inputs: Inputs
    pricing_reserve: PricingReserve
    needs: Needs
    """By policy."""
    argument: Numbers = 0
    kept: dict[Any, MeasureReader] = field(default_factory=dict)
    """Recent work, for the next query on the same policies."""
    _without_table: list[Whole] = field(default_factory=list, init=False)
    """The policies whose shared cashflow table was refused."""

    def values(self, requests: list[Request]) -> list[Value | Gathered]:
        contract, needs = self.contract, self.needs
        if not (needs.forward or contract.has_tail or contract.interest_affects_payments):
            # Where tables end every flow, one cashflow table serves for every time and every rate of interest.
            own_interest = not needs.risk and any(
                np.ndim(column) and is_mostly_distinct(column)
                for column in map(self.inputs.column, contract.interest_names - contract.model_point_names)
            )
            with suppress(MustCut):
                return replace(self, needs=needs._replace(may_cut=False))._values(requests, own_interest)
        latest = reduce(np.maximum, {id(each.time): each.time for each in requests}.values())
        together = replace(self, needs=needs._replace(latest=latest))
        try:
            return together._values(requests)
        except Fault:
            if isinstance(latest, np.ndarray) and latest.ndim and together._without_table:
                self._refuse_alone(np.concatenate(together._without_table), requests, latest)
            raise

    def _refuse_alone(self, rows: Whole, requests: list[Request], latest: Whole) -> None:
        """Policies share a table up to the latest of their times, which may be too late for only some of them."""
        needs = self.needs._replace(
            offsets=tuple(pick(each, rows) for each in self.needs.offsets), latest=latest[rows]
        )
        apart = replace(self, inputs=self.inputs.take(rows), needs=needs, argument=pick(self.argument, rows))
        with among(rows, self.inputs.size):
            apart._values(_taken(requests, rows), by_time=True)

    def _values(
        self, requests: list[Request], own_interest: bool = False, by_time: bool = False
    ) -> list[Value | Gathered]:
        inputs = self.inputs
        whole: list[Value | Gathered] = []
        parts = [np.empty(inputs.size) for _ in requests]

        def store(rows: Whole | None, values: Sequence[Value | Gathered]) -> None:
            if rows is None:
                whole[:] = values
                return
            for part, value in zip(parts, values, strict=True):
                part[rows] = fetched(value)

        def read(reader: MeasureReader, rows: Whole | None, point: Whole) -> None:
            if not own_interest:
                store(rows, reader.read(_taken(requests, rows), point, point))
                return
            faults = []
            for part in _by_length(reader, point):
                own = part if rows is None else rows[part]
                try:
                    rates = Inputs(len(own), {name: pick(inputs.column(name), own) for name in names}, {})
                    discounted = Discounted(
                        reader.table, Interest(self.contract.clauses.interest, rates), point[part]
                    )
                    store(
                        own,
                        MeasureReader(discounted).read(
                            _taken(requests, own), point[part], np.arange(len(own))
                        ),
                    )
                except Fault as fault:
                    faults.append(fault.within(part, len(point)))
            if faults:
                raise joined(faults)

        names = self.contract.interest_names
        self.each_batch(read, own_interest, by_time)
        return whole or [*parts]

    def each_batch(self, read: Consumer, own_interest: bool = False, by_time: bool = False) -> None:
        """Calls `read` for each batch of model points, with its policies (None for all) and the model point of each."""
        contract, inputs, latest = self.contract, self.inputs, self.needs.latest
        names = (
            contract.model_point_names
            if own_interest
            else contract.model_point_names | contract.interest_names
        )
        keys: dict[str, Any] = {name: inputs.column(name) for name in sorted(names)}
        keys[_ARGUMENT] = self.argument
        keys |= {f".offset{place}": offset for place, offset in enumerate(self.needs.offsets)}
        keys[_LATEST] = latest if by_time or not np.ndim(latest) else 0
        index, count, values = model_points_of(list(keys.values()), inputs.size)
        columns = dict(zip(keys, values, strict=True))
        if np.ndim(latest):
            columns[_LATEST] = np.zeros(count, np.int64)
            np.maximum.at(columns[_LATEST], index, latest)
        faults: list[Fault] = []
        self._batch(Inputs(count, columns, {}), None, index, read, own_interest, faults)
        if faults:
            raise joined(faults)

    def _batch(
        self,
        model_points: Inputs,
        rows: Whole | None,
        index: Whole,
        read: Consumer,
        without_interest: bool,
        faults: list[Fault],
    ) -> None:
        try:
            model_points = Inputs(
                model_points.size, {name: collapsed(each) for name, each in model_points.columns.items()}, {}
            )
            try:
                split_by_calendar(self.contract, model_points)
                reader = (self._kept_reader if rows is None else self._reader)(model_points, without_interest)
            except Fault as fault:
                places = np.flatnonzero(fault.bad[index])
                self._without_table.append(places if rows is None else rows[places])
                raise fault.with_traceback(None).through(index) from None
            read(reader, rows, index)
        except Fault as fault:
            # Its traceback would keep the batch's arrays alive while the other batches are valued.
            fault.__traceback__ = fault.__context__ = None
            faults.append(fault if rows is None else fault.within(rows, self.inputs.size))
        except Split as split:
            split.__traceback__ = None
            labels, count, _ = distinct([split.labels], model_points.size)
            local = np.empty(model_points.size, np.int64)
            for members, own in zip(partition(labels, count), partition(labels[index], count), strict=True):
                local[members] = np.arange(len(members))
                self._batch(
                    model_points.take(members),
                    own if rows is None else rows[own],
                    local[index[own]],
                    read,
                    without_interest,
                    faults,
                )

    def _kept_reader(self, model_points: Inputs, without_interest: bool) -> MeasureReader:
        columns = ((name, _frozen(each)) for name, each in model_points.columns.items())
        key = (self.contract, self.needs._replace(offsets=(), latest=0), without_interest, *columns)
        reader = self.kept.pop(key, None) or self._reader(model_points, without_interest)
        for old in list(self.kept)[: 1 - KEPT_READERS]:
            self.kept.pop(old, None)
        self.kept[key] = reader
        return reader

    def _reader(self, model_points: Inputs, without_interest: bool) -> MeasureReader:
        """A `without_interest` cashflow table is for policies that bring their own interest."""
        columns = model_points.columns
        needs = self.needs._replace(
            offsets=tuple(columns[f".offset{place}"] for place in range(len(self.needs.offsets))),
            latest=columns[_LATEST],
            since=columns[_ARGUMENT if self.needs.forward else _LATEST],
        )
        return extended(
            lambda stretch: self._read(model_points, needs._replace(stretch=stretch), without_interest)
        )

    def _read(self, model_points: Inputs, needs: Needs, without_interest: bool) -> MeasureReader:
        plan = Plan(self.contract, model_points, needs)
        table = build_table(plan, self.pricing_reserve)
        written = self.contract.clauses.interest
        discounted = Discounted(
            table, Interest(replace(written, rate=ZERO) if without_interest else written, model_points)
        )
        if not discounted.interest.is_flat:
            # A curve that ends too soon is a fault of the model point, so it is met here.
            for payment in table.expected_payments:
                discounted.factor(payment.amount, payment.time)
        return MeasureReader(discounted, model_points.columns[_ARGUMENT])


def _frozen(column: Value) -> Any:
    if np.ndim(column) == 0:
        return column
    return tuple(column) if column.dtype == object else (column.dtype.char, column.tobytes())


def _taken(requests: list[Request], rows: Whole | None) -> list[Request]:
    if rows is None:
        return requests
    times = {
        id(each.time): pick(each.time, rows) for each in {id(each.time): each for each in requests}.values()
    }
    return [Request(each.measure, times[id(each.time)]) for each in requests]


def _by_length(reader: MeasureReader, point: Whole) -> Iterator[Whole]:
    """Small groups of policies of like length, so that a short one does not pay for the longest."""
    table = reader.table
    lengths = table.steps.position(table.plan.horizon, np.arange(table.size)) + np.ones(table.size, np.int64)
    own = lengths.astype(np.int16 if len(table.steps) < 2**15 - 1 else np.int64).take(point)
    order = np.argsort(own, kind="stable")
    width = max(1, len(table.live)) ** 2
    end = len(order)
    while end > 0:
        start = max(0, end - max(64, DISCOUNT_BUDGET // (int(own[order[end - 1]]) * width)))
        yield order[start:end]
        end = start
