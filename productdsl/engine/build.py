"""Builds a ledger: finds the horizon, lays out the steps, and cuts them finer until the integrals are right."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from productdsl import limits
from productdsl.compiler.amounts import uses_reserve
from productdsl.compiler.contract import Contract
from productdsl.compiler.nodes import GuaranteedReserve, OwnReserve
from productdsl.engine import quadrature, refinement, woolhouse
from productdsl.engine.arrays import Mask, Value, spread
from productdsl.engine.batching import split_to_fit
from productdsl.engine.chain import Chain, needs_nodes
from productdsl.engine.clock import NEVER, YEAR, round_up
from productdsl.engine.dates import dates_of, test_times
from productdsl.engine.faults import PAST_A_LIMIT, refuse
from productdsl.engine.hazards import Hazards
from productdsl.engine.horizon import Horizon
from productdsl.engine.inputs import Inputs
from productdsl.engine.interest import Interest
from productdsl.engine.ledger import Ledger
from productdsl.engine.lives import Lives
from productdsl.engine.payments import Schedule, entry_of, varies_inside
from productdsl.engine.settlement import Reserves, settled
from productdsl.engine.steps import Progression, Steps, timeline
from productdsl.syntax.expressions import Call, Expression, walk

BATCH_BUDGET = 2**19
"""Numbers in a batch's arrays, so that they stay in the processor's cache."""
MOST_ROUNDS = 60
Guarantee = Callable[[Expression, Inputs, Value, Value], Value]


class Needs(NamedTuple):
    """What will be asked of a ledger."""

    marks: tuple[Value, ...] = ()
    """Ticks past each anniversary at which values are wanted."""
    latest: Value = 0
    forward: bool = False
    """Whether the chances of the states up to `latest` are wanted, even where no flow needs them."""
    risk: bool = False
    """Whether the loss is wanted, and not only its mean."""


class LedgerBuilder:
    def __init__(self, contract: Contract, inputs: Inputs, needs: Needs, guarantee: Guarantee) -> None:
        self._contract, self._inputs, self._needs, self._guarantee = contract, inputs, needs, guarantee
        self._size = inputs.size
        self._dates = [dates_of(flow, inputs) for flow in contract.flows]
        busiest = min(
            self._dates, key=lambda each: np.min(each.period) if each.is_series else NEVER, default=None
        )
        self._span = busiest.flow.when.span if busiest else contract.clauses.interest.span
        self._tests = test_times(contract, self._dates, inputs)
        reach = reduce(np.maximum, (each.end for each in self._dates), np.zeros(1, np.int64))
        latest = needs.latest if needs.forward else np.minimum(needs.latest, reach)
        self._lives = Lives(contract, inputs, int(np.max(np.maximum(reach, latest))))
        self._interest = Interest(contract.clauses.interest, inputs) if contract.interest_shapes else None
        self._approximated = [woolhouse.applies(contract, each) for each in self._dates]
        self._set_horizon(Horizon(contract, inputs, self._lives, latest, 1 + needs.risk), latest)
        flows = contract.flows
        reserve_inside = [
            flow for flow in flows if uses_reserve(flow.statement.amount) and flow.period is None
        ]
        self._all_at_nodes = needs.risk or any(
            varies_inside(contract, flows.index(flow)) for flow in reserve_inside
        )
        self._nodes = (
            self._all_at_nodes
            or needs_nodes(contract.model)
            or any(varies_inside(contract, index) for index in range(len(flows)))
            or any(
                _is_force_formula(node) for each in contract.model.transitions for node in walk(each.rates)
            )
        )
        self._check_woolhouse()

    def _check_woolhouse(self) -> None:
        for dates, approximated in zip(self._dates, self._approximated, strict=True):
            flow = dates.flow
            if approximated and uses_reserve(flow.statement.amount):
                message = "Woolhouse's formula cannot value a series whose amount depends on the reserve"
                refuse(True, self._size, message, flow.when.span, "use `fractional udd`")
            if approximated and flow.test is not None:
                message = (
                    "Woolhouse's formula needs this status tested on an anniversary, before the payments"
                )
                tested = self._tests[flow.test]
                refuse(
                    (tested % YEAR != 0) | (tested > dates.start),
                    self._size,
                    message,
                    flow.when.span,
                    "use `fractional udd`",
                )
            if approximated and (
                self._needs.risk or (self._all_at_nodes and flow.when.timing == "continuous")
            ):
                wanted = "the loss's distribution" if self._needs.risk else "a reserve at every moment"
                message = f"Woolhouse's formula gives this flow's expected value, but not {wanted}"
                refuse(True, self._size, message, flow.when.span, "use `fractional udd`")

    def _set_horizon(self, horizon: Horizon, latest: Value) -> None:
        contract = self._contract
        self._stops: list[Value] = []
        self._term = np.zeros(1, np.int64)
        self._horizon = latest * self._needs.forward + np.zeros(1, np.int64)
        self._needed = [self._horizon] * len(contract.model.lives)
        for index, (dates, approximated) in enumerate(zip(self._dates, self._approximated, strict=True)):
            stop = end = dates.start
            if dates.flow.when.timing != "single":
                end = horizon.cut(index, dates, horizon.lives_end(dates))
                stop = dates.last_by(round_up(end) if approximated else end - dates.is_series)
            self._stops.append(stop)
            self._term = np.maximum(self._term, np.minimum(end, dates.end))
            extent = np.where(stop < dates.start, 0, round_up(stop) if approximated else stop)
            self._horizon = np.maximum(self._horizon, extent)
            test = dates.flow.test
            followed = extent if test is None or dates.flow.when.status else self._tests[test]
            for life in range(len(self._needed)) if contract.settles_reserve else dates.flow.lives:
                self._needed[life] = np.maximum(self._needed[life], followed)
        self._needed = [np.minimum(*pair) for pair in zip(self._needed, horizon.life_ends, strict=True)]

    def _calendar(self) -> tuple[list[Progression], list[Value]]:
        progressions = [Progression(first, YEAR, NEVER) for first in (0, *self._needs.marks)]
        points = [*self._tests]
        for dates, stop in zip(self._dates, self._stops, strict=True):
            points += [dates.start, stop]
            if dates.is_series:
                progressions.append(Progression(dates.start, dates.period, stop))
            elif dates.period is not None:
                progressions.append(Progression(0, dates.period, round_up(stop)))
        for each, closing in zip(self._lives.decrements, self._lives.own_closing, strict=True):
            last = self._needed[each.life]
            points.append(np.where(closing <= last, closing, 0))
            if each.method == "jump":
                progressions.append(Progression(0, each.period, round_up(last)))
            elif np.any(each.offset):
                progressions.append(Progression(-each.offset % YEAR, YEAR, last + YEAR))
        return progressions, points

    def _fit(self, count: Value) -> None:
        """`count` is about how many steps each policy has."""
        model = self._contract.model
        refuse(
            count > limits.PAYMENT_DATES,
            self._size,
            f"this contract has more than {limits.PAYMENT_DATES:,} dates to follow",
            self._span,
            code=PAST_A_LIMIT,
        )
        width = (model.size**2 + len(self._contract.terms) * len(self._contract.live)) / 8
        if self._nodes:
            width += (
                quadrature.NODES
                * (len(model.moves) + len(self._contract.terms) + self._all_at_nodes * width * 8)
                / 16
            )
        refuse(
            count * width > limits.WORK / 8,
            self._size,
            f"this contract has too many dates and flows for its {model.size} states",
            self._span,
            code=PAST_A_LIMIT,
        )
        split_to_fit(count * max(width, 1), self._size, BATCH_BUDGET)

    def ledger(self) -> Ledger:
        progressions, points = self._calendar()
        counts = [each.count(self._horizon) for each in progressions]
        self._fit(spread(reduce(np.maximum, counts), self._size))
        for _ in range(MOST_ROUNDS):
            steps = timeline(progressions, points, self._horizon)
            self._fit(len(steps) / 2)
            watched: list[Value] = []
            chain = self._chain(steps, watched)
            if not self._nodes:
                return self._ledger(chain, watched)
            within = steps.end <= self._horizon
            rough = refinement.rough_chances(chain.smooth, steps, self._size) & within
            if not rough.any():
                ledger = self._ledger(chain, watched)
                rough = self._rough_amounts(ledger, watched) & within
            knots = refinement.new_knots(rough, [gap * within for gap in watched], steps)
            if knots is None:
                return ledger
            points.append(knots)
        refuse(True, self._size, "an amount or a force jumps too often to be integrated", self._span)
        raise AssertionError

    def _chain(self, steps: Steps, watched: list[Value]) -> Chain:
        hazards = Hazards(
            self._lives, steps, self._needed, self._size, self._contract.clauses.dependent_rates
        )
        each = [hazards.of(index, self._nodes, watched) for index in range(len(self._lives.decrements))]
        return Chain(self._contract.model, steps, each, self._tests)

    def _ledger(self, chain: Chain, watched: list[Value]) -> Ledger:
        contract = self._contract
        schedule = Schedule(contract, self._inputs, chain, self._dates, self._stops, self._all_at_nodes)
        local = contract.settles_reserve or any(map(np.any, self._needs.marks))
        cubic = self._interest if contract.clauses.fractional == "woolhouse3" else None
        approximation = woolhouse.Woolhouse(contract, self._lives, chain, self._size, cubic, local)

        def build(reserves: Reserves | None = None) -> Ledger:
            def reserve_at(node: Expression, state: int, time: Value, due: Value) -> Value:
                if isinstance(node, GuaranteedReserve):
                    return self._guarantee(node.by_state[state % len(node.by_state)], self._inputs, time, due)
                assert reserves is not None and isinstance(node, OwnReserve)
                return reserves(node, state, time)

            schedule.watched.clear()
            payments = [
                each for term in range(len(contract.terms)) for each in schedule.payments(term, reserve_at)
            ]
            entries = []
            for payment in payments:
                approximated = self._approximated[contract.terms[payment.term].flow]
                entries += (
                    approximation.entries(payment) if approximated else [entry_of(payment, contract, chain)]
                )
            return Ledger(
                contract,
                self._size,
                self._lives,
                self._dates,
                self._tests,
                self._horizon,
                self._term,
                chain,
                payments,
                entries,
            )

        ledger = settled(build, self._interest) if self._interest and contract.settles_reserve else build()
        watched += schedule.watched
        return ledger

    def _rough_amounts(self, ledger: Ledger, watched: list[Value]) -> Mask:
        steps, rough = ledger.steps, np.zeros(ledger.shape, bool)
        varying = [each for each in ledger.payments if np.ndim(each.amount) == 3]
        if self._interest and not self._interest.is_flat:
            logs = np.nan_to_num(self._interest.log_discount(steps.node_time, False, watched))
            rough |= refinement.rough_chances([logs - logs[0]], steps, self._size)
        amounts = [each.amount for each in varying]
        for payment, its in zip(varying, refinement.rough_amounts(amounts, steps, self._size), strict=True):
            flow = self._contract.flows[self._contract.terms[payment.term].flow]
            unbounded = (
                its
                & (steps.ticks == 1)
                & (np.abs(payment.amount).max(axis=0) > 1e3 * refinement.mean_size(payment.amount, steps))
            )
            message = "this amount grows without limit at some moment, and cannot be integrated"
            refuse(unbounded, self._size, message, flow.statement.amount.span)
            rough |= its
        return rough


def _is_force_formula(node: Expression) -> bool:
    return isinstance(node, Call) and node.function == "force"
