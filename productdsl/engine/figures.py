"""Works out what an amount reads beyond arithmetic: a balance, a table's rate, or the value of other flows."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from productdsl.compiler.accounts import InLedger
from productdsl.compiler.integrals import flows_behind
from productdsl.compiler.nodes import T, Valued, depends_on
from productdsl.diagnostics import Diagnostic
from productdsl.engine.accounts import ticks_of
from productdsl.engine.assumptions.build_mortality import mortality_of
from productdsl.engine.batches.parts import Part, in_parts
from productdsl.engine.evaluator import Evaluator
from productdsl.engine.inputs import Inputs, Moment
from productdsl.engine.ledgers import Ledgers
from productdsl.engine.numerics.arrays import (
    Floats,
    Mask,
    Truths,
    Value,
    Whole,
    anywhere,
    fetched,
    item,
    pick,
    spread,
)
from productdsl.engine.numerics.cores import cached
from productdsl.engine.numerics.policy_errors import Split, offending, where_valid
from productdsl.engine.numerics.quadrature import at_nodes
from productdsl.language import rates as r
from productdsl.language.expressions import Expression, walk
from productdsl.messages import Message

Place = Moment | Inputs
"""Where an expression is being worked out: at some times of the contract, or at issue."""


class PolicyInputs(Inputs):
    """Inputs from which any amount can be worked out."""

    @cached
    def ledgers(self) -> Ledgers:
        return Ledgers(self)

    def figure(self, node: Expression, at: Place, active: Truths) -> Value:
        if not anywhere(active):
            return np.zeros(1)
        if at.is_at_nodes:
            self._note_jumps(node, at)
        match node:
            case InLedger():
                ticks, is_opened = (ticks_of(node.time, at, active), False) if node.time else at.moment
                # Dates that are the same for all stay so.
                is_read = (
                    np.any(active, axis=-1, keepdims=True)
                    if np.shape(ticks)[1:] == (1,) and np.ndim(active) == 2
                    else active
                )
                return self._in_parts(
                    node, at, partial(_balance, node, is_opened), np.multiply(ticks, is_read), active
                )
            case r.RateAt(_, (_, age, year)):
                return self._in_parts(
                    node, at, partial(_rate, node), at.value(age, active), at.value(year, active), active
                )
            case Valued():
                return self._valued(node, at, active)
            case _:
                # Sums that are the same at every payment.
                return self._valued(Valued("epv", (), basis="", body=node), at, active)

    def _note_jumps(self, node: Expression, at: Place) -> None:
        """Where it is read at another time than `t`, its dates are not the knots."""
        if not (flows := flows_behind(node)):
            return
        times = node.parameters.values() if isinstance(node, Valued) else node.parts
        for time in (at.value(each, False) for each in times if each != T and T in walk(each)):
            for flow in flows:
                if depends_on(flow.start, flow.end, flow.period) <= {*self.columns, *self.defaults}:
                    since = time - self.value(flow.start, False)
                    at.note_switch(time - self.value(flow.end, False) if flow.end else since)
                    periods = since / self.value(flow.period, False) if flow.period else since
                    for edge in (0, 1):
                        at.note_switch(periods - np.floor(at_nodes(periods)[0]) - edge)

    def _in_parts(
        self, node: Expression, at: Place, work: Callable[..., "Found"], *arguments: Value | Truths
    ) -> Value:
        """Policies may differ in their tables, or be too many to keep all their balances."""
        with suppress(Split):
            values, missing, explain = work(self, *arguments)
            at.reject(missing, explain)
            return values
        shape = np.broadcast_shapes(*map(np.shape, arguments), (self.size,))
        values, missing = np.empty(shape), np.zeros(shape, bool)

        def fill(part: Part) -> None:
            rows = np.arange(self.size) if part.rows is None else part.rows
            values[..., rows], missing[..., rows], _ = work(
                part.model_points, *(pick(each, rows) for each in arguments)
            )

        def explain_alone(row: int) -> Diagnostic:
            return work(
                self.take(np.array([row])), *(pick(each, np.array([row])) for each in arguments)
            ).explain(0)

        in_parts(fill, Part(self.settled(depends_on(node)), None, np.arange(self.size)))
        at.reject(missing, explain_alone)
        return values

    def _valued(self, node: Valued, at: Place, active: Truths) -> Value:
        """Each policy is repeated for the times at which it needs the value."""
        arguments = {name: at.value(each, active) for name, each in node.parameters.items()}
        inputs = self.settled(node.contract_names)
        if not arguments:
            active = np.any(active, axis=tuple(range(np.ndim(active) - 1)))
        shape = np.broadcast_shapes(
            *map(np.shape, (*arguments.values(), *inputs.columns.values(), active)), (1,)
        )
        needed = np.broadcast_to(active, shape)
        policy = np.nonzero(needed)[-1]
        repeated = inputs.take(policy)
        for name, each in arguments.items():
            repeated = repeated.bound(name, np.broadcast_to(each, shape)[needed])

        def attempt(rows: Whole) -> Value:
            evaluator = Evaluator(repeated.take(rows), kept=self.kept)
            return fetched(
                evaluator.once_for_each(node.body, lambda some: spread(some.evaluate(node.body), some.size))
            )

        values = np.zeros(shape)
        values[needed], faults = where_valid(attempt, len(policy))

        def explain(row: int) -> Diagnostic:
            own = (
                (fault, np.flatnonzero(fault.bad & (policy[tried] == row % shape[-1])))
                for tried, fault in faults
            )
            return next(fault.explain(int(places[0])) for fault, places in own if len(places))

        if faults:
            at.reject(np.isnan(values), explain)
        return values


class Found(NamedTuple):
    values: Floats
    missing: Mask
    explain: Callable[[int], Diagnostic]


def _balance(node: InLedger, is_opened: bool, inputs: PolicyInputs, ticks: Whole, active: Truths) -> Found:
    balances, places = inputs.ledgers.balances(node, int(np.max(ticks)))
    values = balances.at(node.account, ticks, is_opened, places)
    missing = ~np.isfinite(values) & active

    def explain(row: int) -> Diagnostic:
        cause = balances.explain(
            int(offending(ticks, missing, row)), row if places is None else item(places, row)
        )
        return cause or Diagnostic(Message("calculation.too_large"), node.span)

    return Found(values, missing, explain)


def _rate(node: r.RateAt, inputs: Inputs, age: Floats, year: Floats, active: Truths) -> Found:
    rates = node.arguments[0]
    assert isinstance(rates, r.Rates)
    mortality, rate_year = mortality_of(rates, inputs), np.asarray(year - 1, np.int64)
    at_entry = np.clip(np.nan_to_num(age), -1000, 2000) - rate_year
    values = mortality.rate(at_entry, rate_year)
    missing = np.isnan(values) & active

    def explain(row: int) -> Diagnostic:
        first, later = (np.array([offending(each, missing, row)]) for each in (at_entry, rate_year))
        return Diagnostic(mortality.explain(first, later, row), node.span)

    return Found(values, missing, explain)
