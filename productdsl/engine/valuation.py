"""Values measures of one contract for a batch: once for each distinct shape, then gathered to the policies."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np

from productdsl.compiler.contract import Contract
from productdsl.engine import sharing
from productdsl.engine.arrays import Value, Whole, collapsed, fetched, pick
from productdsl.engine.batching import Split, split_by_calendar
from productdsl.engine.build import Guarantee, build_ledger
from productdsl.engine.extension import extended
from productdsl.engine.faults import Fault, among, joined
from productdsl.engine.inputs import Inputs
from productdsl.engine.interest import Interest
from productdsl.engine.plan import MustCut, Needs, Plan
from productdsl.engine.readings import Readings, Request
from productdsl.engine.recursion import Discounted
from productdsl.language.expressions import ZERO

DISCOUNT_BUDGET = 2**16
"""Steps times policies in one pass of the recursion, for policies that each have their own interest."""
KEPT_READINGS = 6
_ARGUMENT, _LATEST = ".argument", ".latest"
shapes_of = sharing.distinct
"""The benchmarks replace this to measure the engine with nothing shared."""
Reader = Callable[[Readings, Whole | None, Whole], None]


@dataclass
class Valuation:
    contract: Contract
    inputs: Inputs
    guarantee: Guarantee
    needs: Needs
    """By policy."""
    argument: Value = 0
    kept: dict[Any, Readings] = field(default_factory=dict)
    """Recent work, for the next query on the same policies."""
    _without_ledger: list[Whole] = field(default_factory=list, init=False)
    """The policies whose shared ledger was refused."""

    def values(self, requests: list[Request]) -> list[Value]:
        contract, needs = self.contract, self.needs
        if not (needs.forward or contract.has_tail or contract.interest_shapes):
            # Where tables end every flow, one ledger serves for every time and every rate of interest.
            own_interest = not needs.risk and any(
                np.ndim(column) and sharing.is_mostly_distinct(column)
                for column in map(self.inputs.column, contract.interest_names - contract.shape_names)
            )
            with suppress(MustCut):
                return replace(self, needs=needs._replace(may_cut=False))._values(requests, own_interest)
        latest = reduce(np.maximum, {id(each.time): each.time for each in requests}.values())
        together = replace(self, needs=needs._replace(latest=latest))
        try:
            return together._values(requests)
        except Fault:
            if np.ndim(latest) and together._without_ledger:
                self._refuse_alone(np.concatenate(together._without_ledger), requests, latest)
            raise

    def _refuse_alone(self, rows: Whole, requests: list[Request], latest: Value) -> None:
        """Policies share a ledger up to the latest of their times, which may be too late for only some of them."""
        needs = self.needs._replace(
            marks=tuple(pick(each, rows) for each in self.needs.marks), latest=latest[rows]
        )
        apart = replace(self, inputs=self.inputs.take(rows), needs=needs, argument=pick(self.argument, rows))
        with among(rows, self.inputs.size):
            apart._values(_taken(requests, rows), by_time=True)

    def _values(
        self, requests: list[Request], own_interest: bool = False, by_time: bool = False
    ) -> list[Value]:
        inputs = self.inputs
        results: list[Value] = [None] * len(requests)

        def store(rows: Whole | None, values: list[Value]) -> None:
            for index, value in enumerate(values):
                if rows is None:
                    results[index] = value
                else:
                    results[index] = np.empty(inputs.size) if results[index] is None else results[index]
                    results[index][rows] = fetched(value)

        def read(readings: Readings, rows: Whole | None, shape: Whole) -> None:
            if not own_interest:
                store(rows, readings.read(_taken(requests, rows), shape, shape))
                return
            faults = []
            for part in _by_length(readings, shape):
                own = part if rows is None else rows[part]
                try:
                    rates = Inputs(len(own), {name: pick(inputs.column(name), own) for name in names}, {})
                    discounted = Discounted(
                        readings.ledger, Interest(self.contract.clauses.interest, rates), shape[part]
                    )
                    store(
                        own,
                        Readings(discounted).read(_taken(requests, own), shape[part], np.arange(len(own))),
                    )
                except Fault as fault:
                    faults.append(fault.within(part, len(shape)))
            if faults:
                raise joined(faults)

        names = self.contract.interest_names
        self.each_batch(read, own_interest, by_time)
        return results

    def each_batch(self, read: Reader, own_interest: bool = False, by_time: bool = False) -> None:
        """Calls `read` for each batch of shapes, with its policies (None for all) and the shape of each."""
        contract, inputs, latest = self.contract, self.inputs, self.needs.latest
        names = contract.shape_names if own_interest else contract.shape_names | contract.interest_names
        keys = {name: inputs.column(name) for name in sorted(names)} | {_ARGUMENT: self.argument}
        keys |= {f".mark{place}": mark for place, mark in enumerate(self.needs.marks)}
        keys[_LATEST] = latest if by_time or not np.ndim(latest) else 0
        index, count, values = shapes_of(list(keys.values()), inputs.size)
        columns = dict(zip(keys, values, strict=True))
        if np.ndim(latest):
            columns[_LATEST] = np.zeros(count, np.int64)
            np.maximum.at(columns[_LATEST], index, latest)
        faults: list[Fault] = []
        self._batch(Inputs(count, columns, {}), None, index, read, own_interest, faults)
        if faults:
            raise joined(faults)

    def _batch(
        self, shapes: Inputs, rows: Whole | None, index: Whole, read: Reader, bare: bool, faults: list[Fault]
    ) -> None:
        try:
            shapes = Inputs(shapes.size, {name: collapsed(each) for name, each in shapes.columns.items()}, {})
            try:
                split_by_calendar(self.contract, shapes)
                readings = (self._kept_readings if rows is None else self._readings)(shapes, bare)
            except Fault as fault:
                places = np.flatnonzero(fault.bad[index])
                self._without_ledger.append(places if rows is None else rows[places])
                raise fault.with_traceback(None).through(index) from None
            read(readings, rows, index)
        except Fault as fault:
            # Its traceback would keep the batch's arrays alive while the other batches are valued.
            fault.__traceback__ = fault.__context__ = None
            faults.append(fault if rows is None else fault.within(rows, self.inputs.size))
        except Split as split:
            split.__traceback__ = None
            labels, count, _ = sharing.distinct([split.labels], shapes.size)
            local = np.empty(shapes.size, np.int64)
            for members, own in zip(
                sharing.partition(labels, count), sharing.partition(labels[index], count), strict=True
            ):
                local[members] = np.arange(len(members))
                self._batch(
                    shapes.take(members),
                    own if rows is None else rows[own],
                    local[index[own]],
                    read,
                    bare,
                    faults,
                )

    def _kept_readings(self, shapes: Inputs, bare: bool) -> Readings:
        columns = ((name, _frozen(each)) for name, each in shapes.columns.items())
        key = (self.contract, self.needs._replace(marks=(), latest=0), bare, *columns)
        readings = self.kept.pop(key, None) or self._readings(shapes, bare)
        for old in list(self.kept)[: 1 - KEPT_READINGS]:
            self.kept.pop(old, None)
        self.kept[key] = readings
        return readings

    def _readings(self, shapes: Inputs, bare: bool) -> Readings:
        """A `bare` ledger is for policies that bring their own interest."""
        columns = shapes.columns
        needs = self.needs._replace(
            marks=tuple(columns[f".mark{place}"] for place in range(len(self.needs.marks))),
            latest=columns[_LATEST],
            since=columns[_ARGUMENT if self.needs.forward else _LATEST],
        )
        return extended(lambda stretch: self._read(shapes, needs._replace(stretch=stretch), bare))

    def _read(self, shapes: Inputs, needs: Needs, bare: bool) -> Readings:
        plan = Plan(self.contract, shapes, needs)
        ledger = build_ledger(plan, self.guarantee)
        written = self.contract.clauses.interest
        discounted = Discounted(ledger, Interest(replace(written, rate=ZERO) if bare else written, shapes))
        if not discounted.interest.is_flat:
            # A curve that ends too soon is a fault of the shape, so it is met here.
            for entry in ledger.entries:
                discounted.factor(entry.amount, entry.time)
        return Readings(discounted, shapes.columns[_ARGUMENT])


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


def _by_length(readings: Readings, shape: Whole) -> Iterator[Whole]:
    """Small groups of policies of like length, so that a short one does not pay for the longest."""
    ledger = readings.ledger
    lengths = ledger.steps.position(ledger.plan.horizon, np.arange(ledger.size)) + np.ones(
        ledger.size, np.int64
    )
    own = lengths.astype(np.int16 if len(ledger.steps) < 2**15 - 1 else np.int64).take(shape)
    order = np.argsort(own, kind="stable")
    width = max(1, len(ledger.live)) ** 2
    end = len(order)
    while end > 0:
        start = max(0, end - max(64, DISCOUNT_BUDGET // (int(own[order[end - 1]]) * width)))
        yield order[start:end]
        end = start
