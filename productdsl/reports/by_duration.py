"""The figures by duration that both `price` and a report show. Light enough for `price` to import."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from productdsl.compiler.algebra import linear_in
from productdsl.compiler.contract import Contract
from productdsl.compiler.measures import Values
from productdsl.compiler.nodes import TIME, Binding
from productdsl.compiler.queries.lowering import Lowering
from productdsl.compiler.states import AT_ISSUE
from productdsl.diagnostics import ProductError
from productdsl.language.builtins import QueryName, query
from productdsl.language.expressions import ONE, ZERO, Balance, Expression, Number, Text
from productdsl.messages import Message, say
from productdsl.notation.quote_context import QuoteContext, decrements_of
from productdsl.pricing.run import Run
from productdsl.syntax.printer import expression_text

MOST_YEARS = 130.0
LEAST_PROBABILITY = 1e-8
"""An endless contract is shown until fewer policies than this are left."""


class Column(NamedTuple):
    values: list[float]
    """NaN where there is none."""
    cause: Message | None = None
    """Why the first missing value is missing."""

    def first(self, count: int) -> "Column":
        return Column(self.values[:count], self.cause if any(map(math.isnan, self.values[:count])) else None)

    @property
    def has_figures(self) -> bool:
        return any(value and not math.isnan(value) for value in self.values)


def known(value: float) -> float | None:
    return None if math.isnan(value) else value


def cause_of(fault: ProductError) -> Message:
    return fault.diagnostics[0].cause


def column(run: Run, query: Expression, times: list[float]) -> Column:
    """A query in `TIME`, at each of the times."""
    values = [math.nan] * len(times)
    try:
        values = run.over_time(query, np.array(times, float)).tolist()
        for time in [time for time, value in zip(times, values, strict=True) if math.isnan(value)][:1]:
            run.values(Binding(TIME.name, Number(time), run.program.lower(query)))
    except ProductError as fault:
        return Column(values, cause_of(fault))
    return Column(values)


def figure(run: Run, query: Expression) -> Column:
    try:
        return Column([run.number(query)])
    except ProductError as fault:
        return Column([math.nan], cause_of(fault))


def state_words(contract: Contract, state: int) -> str:
    model = contract.model
    passed = [test for index, test in enumerate(model.tests) if model.has_flag(state, index)]
    is_new = contract.is_shown_newly_entered(state)
    return (
        model.words(state)
        + say("summary.newly_entered") * is_new
        + "".join(say("summary.after_test", status=expression_text(test.status)) for test in passed)
    )


def fractional_methods(run: Run, contract: Contract) -> list[str]:
    """Those really in use. Woolhouse's formula comes first, and leaves claims to the others."""
    used = dict.fromkeys(each.method for each in decrements_of(run, contract) if each.method != "jump")
    named = contract.clauses.fractional or ""
    return [named, *used] if used and named.startswith("woolhouse") else list(used)


def spaced(times: Sequence[float], most: int) -> list[int]:
    """The places of about `most` round times, with the first year and the last."""
    step = next((step for step in (1, 2, 5, 10) if len(times) <= step * most), 20)
    return [
        row for row, time in enumerate(times) if time % step == 0 or time == 1 or row in (0, len(times) - 1)
    ]


def _known_length(values: list[float]) -> int:
    return max((index for index, value in enumerate(values, 1) if not math.isnan(value)), default=0)


def _has_gap(values: list[float]) -> bool:
    """Other than at the end, where the table has simply run out."""
    return any(map(math.isnan, values[: _known_length(values)])) or not _known_length(values)


class Figures:
    def __init__(self, quote: QuoteContext) -> None:
        self._quote, self._run = quote, quote.run
        self._contract = quote.run.program.contract()
        self.kinds = {flow.statement.kind for flow in self._contract.flows}

    @cached_property
    def horizon(self) -> float:
        """When the last payment can fall, or where an endless sum is cut."""
        years = self._quote.number(Values(self._contract).measure("horizon"))
        ends = (years if flow.end is None else self._quote.number(flow.end) for flow in self._contract.flows)
        return min(years, max(ends, default=0.0))

    @cached_property
    def _durations(self) -> list[float]:
        last = min(self.horizon, MOST_YEARS)
        times = [*map(float, range(math.ceil(last - 1e-9))), last]
        if self._contract.has_tail and any(window.end is None for window in self._quote.windows.values()):
            live = Values(self._contract, TIME).measure("probability")
            probabilities = column(self._run, replace(live, status=self._contract.live), times).values
            times = [
                time
                for time, probability in zip(times, probabilities, strict=True)
                if not probability < LEAST_PROBABILITY
            ]
        return times or [0.0]

    @cached_property
    def _reserves(self) -> dict[int, Column]:
        """By state. A state has the outcomes of its status tests only where they do not follow from the lives."""
        model, times = self._contract.model, self._durations
        states = sorted(self._contract.paying & model.after([AT_ISSUE]))
        columns = {
            state: self._reserve(Values(self._contract, TIME, state), times)
            for state in sorted({AT_ISSUE, *(model.of_lives(state) for state in states)})
        }
        for state in states:
            lives = model.of_lives(state)
            if state != lives and _has_gap(columns[lives].values):
                tests = [test for index, test in enumerate(model.tests) if model.has_flag(state, index)]
                settled = max(self._quote.number(test.time) for test in tests)
                later = [time for time in times if time >= settled]
                found = self._reserve(Values(self._contract, TIME, state, True), later)
                columns[state] = found._replace(values=[math.nan] * (len(times) - len(later)) + found.values)
        return {state: each for state, each in columns.items() if state == AT_ISSUE or each.has_figures}

    def _reserve(self, values: Values, times: list[float]) -> Column:
        try:
            return column(self._run, values.newly_entered.reserve(), times)
        except ProductError as fault:
            return Column([math.nan] * len(times), cause_of(fault))

    @cached_property
    def times(self) -> list[float]:
        """Each anniversary and the last day, as far as there can be a policy to reserve for."""
        return self._durations[: max(_known_length(each.values) for each in self._reserves.values()) or 1]

    @property
    def is_cut_short(self) -> bool:
        return self._durations[-1] < self.horizon

    @cached_property
    def in_force(self) -> list[float]:
        """Those of the times at which the lives can be as they were at issue."""
        return self.times[: _known_length(self._reserves[AT_ISSUE].values) or 1]

    @property
    def prospective(self) -> Column:
        return self._reserves[AT_ISSUE].first(len(self.in_force))

    @property
    def other_states(self) -> dict[int, Column]:
        return {
            state: each.first(len(self.times)) for state, each in self._reserves.items() if state != AT_ISSUE
        }

    @cached_property
    def retrospective(self) -> Column:
        return self.by_duration("retrospective")

    def by_duration(self, function: QueryName, *arguments: Expression) -> Column:
        return column(self._run, query(function, TIME, *arguments), self.in_force)

    @cached_property
    def bases(self) -> dict[str, Column]:
        reserve = query("reserve", TIME)
        return {
            name: column(self._run, query("under", Text(name), reserve), self.in_force)
            for name in self._run.product.bases
        }

    @cached_property
    def balances(self) -> dict[str, Column]:
        names = (each.name.name for each in self._run.product.clauses.accounts)
        return {name: column(self._run, Balance(name, TIME), self.in_force) for name in names}

    @cached_property
    def net_share(self) -> float | None:
        """The part of the premiums that pays for the benefits, unless that is all of them."""
        if not {"premium", "benefit"} <= self.kinds:
            return None
        solve = self._run.program.solve
        if "expense" not in self.kinds and solve and not solve.target:
            return None
        share = figure(self._run, query("net_premium", ONE)).values[0]
        return None if math.isnan(share) or abs(share - 1) < 1e-9 else share

    @property
    def net_premium(self) -> float | None:
        """The unknown's net value, where the premiums are in proportion to it."""
        name, contract = self._run.program.unknown, self._contract
        if self.net_share is None or name is None or name in contract.names:
            return None
        split = linear_in(name, Values(contract).named("premiums"))
        return self.net_share * self._run.solved[name] if split and split[0] == ZERO else None

    @cached_property
    def profit_measures(self) -> dict[str, Column]:
        names: tuple[QueryName, ...] = ("npv", "irr", "margin") if self._run.program.profit_test else ()
        return {name: figure(self._run, query(name)) for name in names}

    @cached_property
    def profit_years(self) -> list[float]:
        test = self._run.program.profit_test
        assert test is not None
        last = figure(self._run, Lowering(self._run.program.bases, test).profit_test(None).horizon)
        return [float(year) for year in range(int(min(MOST_YEARS, 0 if last.cause else last.values[0])) + 1)]

    def by_profit_year(self, function: QueryName) -> Column:
        return column(self._run, query(function, TIME), self.profit_years)
