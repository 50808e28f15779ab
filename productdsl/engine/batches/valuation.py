"""Values measures of one contract for a batch: once for each distinct model point, then gathered to the policies."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from productdsl.compiler.contract import Contract, changes_with_time
from productdsl.compiler.integrals import has_integrals
from productdsl.engine.assumptions.interest import Interest
from productdsl.engine.batches.endless import extended
from productdsl.engine.batches.model_points import split_by_calendar
from productdsl.engine.batches.parts import Answers, Part, in_parts, put_together
from productdsl.engine.inputs import Inputs
from productdsl.engine.numerics.arrays import Floats, Gathered, Numbers, Value, Whole, fetched, pick
from productdsl.engine.numerics.cores import in_parallel
from productdsl.engine.numerics.groups import in_order, is_mostly_distinct
from productdsl.engine.numerics.policy_errors import Fault, among, joined
from productdsl.engine.projection.cohorts import ORIGIN
from productdsl.engine.timeline.plan import MustCut, Needs, Plan
from productdsl.engine.values.build_table import PricingReserve, build_table
from productdsl.engine.values.measure_reader import MeasureReader, Request, latest_of, taken, years_of
from productdsl.engine.values.thiele_reserves import Discounted
from productdsl.language.rates import may_be_force

DISCOUNT_BUDGET = 2**20
"""Steps times policies in one pass of the recursion, for policies that each have their own interest."""
KEPT_READERS = 6
_ARGUMENT, _LATEST = ".argument", ".latest"
model_points_of = Inputs.distinct
"""The benchmarks replace this to measure the engine with nothing shared."""
Result = TypeVar("Result")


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

    def take(self, rows: Whole) -> "Valuation":
        offsets = tuple(pick(each, rows) for each in self.needs.offsets)
        needs = self.needs._replace(offsets=offsets, latest=pick(self.needs.latest, rows))
        return replace(self, inputs=self.inputs.take(rows), needs=needs, argument=pick(self.argument, rows))

    @property
    def _ends_by_itself(self) -> bool:
        """Where every flow has an end, one cashflow table serves for every time and every rate of interest."""
        contract = self.contract
        # A strong force is followed only until the lives that are there at the latest time have gone.
        has_force = any(may_be_force(each.rates) for each in contract.model.transitions)
        # The steps of an integral are cut where a curve bends.
        follows_curve = changes_with_time(contract.clauses.interest.rate) and has_integrals(contract)
        return not (
            self.needs.forward
            or contract.is_spell
            or has_force
            or follows_curve
            or contract.without_interest.interest_affects_payments
        )

    @property
    def has_own_interest(self) -> bool:
        """Whether policies share their tables, and each discounts them in its own way."""
        names = self.contract.interest_names - self.contract.without_interest.model_point_names
        columns = map(self.inputs.column, names if self._ends_by_itself and not self.needs.risk else ())
        return any(np.ndim(each) and is_mostly_distinct(each) for each in columns)

    def values(self, requests: list[Request]) -> list[Value | Gathered]:
        needs, own_interest = self.needs, self.has_own_interest
        if own_interest or (self._ends_by_itself and not self.contract.interest_affects_payments):
            with suppress(MustCut):
                return replace(self, needs=needs._replace(may_cut=False))._values(requests, own_interest)
        latest = latest_of(requests)
        together = replace(self, needs=needs._replace(latest=latest))
        try:
            return together._values(requests)
        except Fault:
            if isinstance(latest, np.ndarray) and latest.ndim and together._without_table:
                together._refuse_alone(np.sort(np.concatenate(together._without_table)), requests)
            raise

    def _refuse_alone(self, rows: Whole, requests: list[Request]) -> None:
        """Policies share a table up to the latest of their times, which may be too late for only some of them."""
        with among(rows, self.inputs.size):
            self.take(rows)._values(taken(requests, rows), by_time=True)

    def _values(
        self, requests: list[Request], own_interest: bool = False, by_time: bool = False
    ) -> list[Value | Gathered]:
        tables = replace(self, contract=self.contract.without_interest) if own_interest else self

        def read(part: Part) -> Answers:
            asked = taken(requests, part.rows)
            if all(each.measure.kind in ("horizon", "end") for each in asked):
                plan = tables._of_points(
                    part, lambda points: Plan(tables.contract, points, self._needs_of(points))
                )
                if plan.endless is None:
                    return part.rows, [years_of(plan, each.measure, part.point) for each in asked]
            reader = tables._reader_of(part)
            if own_interest:
                return part.rows, [*self._at_own_interest(reader, part, requests)]
            values = reader.read(asked, part.point, part.point)
            # What is left to be fetched keeps its table alive.
            return part.rows, values if part.rows is None else [fetched(each) for each in values]

        answers = in_parts(read, tables._whole(by_time))
        return put_together(answers, self.inputs.size)

    def _at_own_interest(self, reader: MeasureReader, part: Part, requests: list[Request]) -> Floats:
        rates = self.inputs.settled(self.contract.interest_names)
        found = np.empty((len(requests), len(part.point)))

        def fill(some: Whole) -> Fault | None:
            own, point = some if part.rows is None else part.rows[some], part.point.take(some)
            try:
                interest = Interest(self.contract.clauses.interest, rates.take(own))
                at_interest = MeasureReader(Discounted(reader.table, interest, point))
                for figures, value in zip(
                    found, at_interest.read(taken(requests, own), point, np.arange(len(own))), strict=True
                ):
                    figures[some] = fetched(value)
            except Fault as fault:
                return fault.within(some, len(part.point))
            return None

        if faults := [*filter(None, in_parallel(fill, by_length(reader, part.point, DISCOUNT_BUDGET)))]:
            raise joined(faults)
        return found

    def each_batch(self, read: Callable[[MeasureReader, Whole | None, Whole], Result]) -> list[Result]:
        """Calls `read` for each batch of model points, with its policies (None for all) and the model point of each."""
        return in_parts(lambda part: read(self._reader_of(part), part.rows, part.point), self._whole())

    def _whole(self, by_time: bool = False) -> Part:
        contract, inputs, latest = self.contract, self.inputs, self.needs.latest
        keys: dict[str, Any] = {name: inputs.column(name) for name in sorted(contract.names)}
        keys |= {name: inputs.column(name) for name in ORIGIN if contract.model.clocks}
        keys[_ARGUMENT] = self.argument
        keys |= {f".offset{place}": offset for place, offset in enumerate(self.needs.offsets)}
        keys[_LATEST] = latest if by_time or not np.ndim(latest) else 0
        index, count, values = model_points_of(inputs, list(keys.values()))
        columns = dict(zip(keys, values, strict=True))
        if np.ndim(latest):
            columns[_LATEST] = np.zeros(count, np.int64)
            np.maximum.at(columns[_LATEST], index, latest)
        return Part(inputs.like(count, columns), None, index)

    def _of_points(self, part: Part, build: Callable[[Inputs], Result]) -> Result:
        """Its faults become those of the policies."""
        try:
            split_by_calendar(self.contract, part.model_points, self.needs.room)
            return build(part.model_points)
        except Fault as fault:
            places = np.flatnonzero(fault.bad[part.point])
            self._without_table.append(places if part.rows is None else part.rows[places])
            raise fault.with_traceback(None).through(part.point) from None

    def _reader_of(self, part: Part) -> MeasureReader:
        reader = self._kept_reader if part.rows is None else self._reader
        return self._of_points(part, reader)

    def _kept_reader(self, model_points: Inputs) -> MeasureReader:
        columns = ((name, _frozen(each)) for name, each in model_points.columns.items())
        key = (self.contract, self.needs._replace(offsets=(), latest=0), *columns)
        reader = self.kept.pop(key, None) or self._reader(model_points)
        for old in list(self.kept)[: 1 - KEPT_READERS]:
            self.kept.pop(old, None)
        self.kept[key] = reader
        return reader

    def _needs_of(self, model_points: Inputs) -> Needs:
        columns = model_points.columns
        return self.needs._replace(
            offsets=tuple(columns[f".offset{place}"] for place in range(len(self.needs.offsets))),
            latest=columns[_LATEST],
            since=columns[_ARGUMENT if self.needs.forward else _LATEST],
        )

    def _reader(self, model_points: Inputs) -> MeasureReader:
        needs = self._needs_of(model_points)
        return extended(lambda stretch: self._read(model_points, needs._replace(stretch=stretch)))

    def _read(self, model_points: Inputs, needs: Needs) -> MeasureReader:
        plan = Plan(self.contract, model_points, needs)
        table = build_table(plan, self.pricing_reserve)
        discounted = Discounted(table, Interest(self.contract.clauses.interest, model_points))
        if not discounted.interest.is_flat:
            # A curve that ends too soon is a fault of the model point, so it is met here.
            for payment in table.expected_payments:
                discounted.factor(payment.amount, payment.time)
        return MeasureReader(discounted, model_points.columns[_ARGUMENT])


def _frozen(column: Value) -> Any:
    if np.ndim(column) == 0:
        return column
    return tuple(column) if column.dtype == object else (column.dtype.char, column.tobytes())


def by_length(reader: MeasureReader, point: Whole, budget: int) -> Iterator[Whole]:
    """Groups of like length, so that a short policy does not pay for the longest. Each is in order of model point."""
    table = reader.table
    lengths = table.steps.position(table.plan.horizon, np.arange(table.size)) + np.ones(table.size, np.int64)
    rank = np.empty(table.size, np.int64)
    rank[in_order(lengths)] = np.arange(table.size)
    order = in_order(rank.take(point))
    width = max(1, len(table.live)) ** 2
    end = len(order)
    while end > 0:
        start = max(0, end - max(64, budget // (int(lengths[point[order[end - 1]]]) * width)))
        yield order[start:end]
        end = start
