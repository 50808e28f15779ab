"""What is asked of every policy in a portfolio, and the answers for one batch, less the policies that have none."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from productdsl.checker.check_portfolio import Questions
from productdsl.checker.checked_product import CheckedProduct
from productdsl.compiler.algebra import balance
from productdsl.compiler.contract import Measure
from productdsl.compiler.measures import Values
from productdsl.compiler.nodes import Root, Sum
from productdsl.compiler.program import Program
from productdsl.compiler.reserve_amounts import balanced_contract
from productdsl.diagnostics import Diagnostic, ProductError, Source
from productdsl.engine.expected_cashflows import expected_cashflows
from productdsl.engine.numerics.arrays import Column, Floats, Numbers, Value, Whole, spread
from productdsl.engine.numerics.policy_errors import Fault
from productdsl.language.builtins import Type
from productdsl.language.dates import Date
from productdsl.language.expressions import ZERO, Expression, names_in, walk
from productdsl.language.portfolio_statements import DURATION
from productdsl.portfolio.pooled_equation import pooled_equation
from productdsl.portfolio.survey import Survey, Surveyor
from productdsl.pricing.errors import PolicyError, explained
from productdsl.pricing.run import Run, compile_for, parse_query
from productdsl.pricing.settings import Setting
from productdsl.pricing.value_warnings import value_warnings
from productdsl.syntax.allow_comments import unsilenced
from productdsl.syntax.parser import lesser_doubts, parse_expression

Result = TypeVar("Result")


class Policies(NamedTuple):
    size: int
    columns: dict[str, Value]
    counts: Value | None = None
    """How many policies each row stands for, unless it is one."""

    def part(self, start: int, end: int) -> "Policies":
        return self._some(min(end, self.size) - start, slice(start, end))

    def take(self, rows: Whole) -> "Policies":
        return self._some(len(rows), rows)

    def _some(self, size: int, rows: Whole | slice) -> "Policies":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Policies(size, columns, None if self.counts is None else self.counts[rows])

    def total(self, values: Numbers) -> float:
        return float(spread(values if self.counts is None else values * self.counts, self.size).sum())


class ValidPolicies:
    def __init__(self, policies: Policies) -> None:
        self.policies = policies
        """Those that are left."""
        self.rows: Whole | None = None
        """Their places in the batch, once any policy has been taken out."""
        self._faults: list[tuple[Whole, Fault]] = []

    def through(self, attempt: Callable[[Policies], Result]) -> Result | None:
        """The result for those policies that have one. The engine stops at one kind of fault, hence the loop."""
        while self.policies.size:
            try:
                with explained():
                    return attempt(self.policies)
            except PolicyError as failure:
                rows = np.arange(self.policies.size) if self.rows is None else self.rows
                self._faults.append((rows, failure.fault))
                sound = np.flatnonzero(~failure.fault.bad)
                self.policies, self.rows = self.policies.take(sound), rows[sound]
        return None

    def causes(self, most: int | None = None) -> list[tuple[int, Diagnostic]]:
        """For the first `most` of the policies taken out, by their places in the batch."""
        found = [
            (int(rows[place]), index, int(place))
            for index, (rows, fault) in enumerate(self._faults)
            for place in np.flatnonzero(fault.bad)[:most]
        ]
        with explained():
            return [(row, self._faults[index][1].explain(at)) for row, index, at in sorted(found)[:most]]


CROSS_SUBSIDY = "cross_subsidy"
_DISTRIBUTION = ("exceeding", "quantile")
PERIODS = {"year": 1, "month": 12}


class Order(NamedTuple):
    """Plain data, so that another machine can compile the same job from it."""

    queries: tuple[str, ...]
    settings: Mapping[str, Setting]
    columns: Mapping[str, Type]
    solve: str | None = None
    pooled: bool = False
    period: str | None = None
    """Of the expected cashflows, if they are wanted."""
    start: str | None = None
    """A query for the time from which they run."""
    surveyed: bool = False
    """Whether a report is wanted."""
    date: Date | None = None
    """Of the valuation."""

    @property
    def texts(self) -> tuple[str, ...]:
        return self.queries if self.start is None else (*self.queries, self.start)

    @property
    def parsed(self) -> list[Expression]:
        return [parse_expression(Source("query", text)) for text in self.texts]

    def sought(self, product: CheckedProduct) -> str | None:
        """The name that the caller asked to have solved for, which no column may then give."""
        return self.solve or (product.solve.name.name if self.pooled and product.solve else None)


class Valued(NamedTuple):
    size: int
    """How many of the batch were valued."""
    rows: Whole | None
    """Which ones, unless it is all."""
    values: list[Floats]
    causes: list[tuple[int, Diagnostic]]
    cashflows: Floats | None = None
    warnings: tuple[Diagnostic, ...] = ()
    survey: Survey | None = None


class Job:
    def __init__(self, product: CheckedProduct, order: Order, questions: Questions | None = None) -> None:
        """`questions` stand in for the order's own."""
        self.product, self.order = product, order
        given = {*order.settings, *order.columns}
        self.program = compile_for(product, given, order.solve)
        questions = questions or Questions(
            self._checked(order.queries or (self.program.unknown or "reserve(0)",)),
            None if order.start is None else self._checked((order.start,))[order.start],
        )
        self.checked = questions.queries
        self.queries = {text: self.program.lower(query) for text, query in self.checked.items()}
        self._doubts = [each for text in order.texts for each in lesser_doubts(Source("query", text))]
        self.contract = self.program.contract(questions.basis)
        start = questions.start or ZERO
        self.seen = Values(self.contract, span=start.span).at(
            *map(self.program.lower, (start, *questions.state))
        )
        """The policies at the time from which their cashflows run."""
        self.surveyor = self._surveyor(questions) if order.surveyed else None
        self.equation = (
            pooled_equation(self.program, order.columns) if order.pooled else self.program.equation
        )
        self._running = self.program
        if order.pooled and self.equation:
            self.queries[CROSS_SUBSIDY] = balance(self.equation.left, self.equation.right)
            self._running = Program(product, None, {*given, self.equation.name})

    def _surveyor(self, questions: Questions) -> Surveyor:
        """A single product's cashflows run from issue by default. Its report goes by a `duration` in its queries."""
        seen, is_dated = self.seen, questions.start is not None
        if not is_dated and DURATION in names_in(*self.order.parsed) & {
            *self.order.columns,
            *self.product.types,
        }:
            seen, is_dated = seen.at(self.program.lower(self._checked((DURATION,))[DURATION])), True
        return Surveyor(self.program, seen, is_dated, self.order.date, self.checked.values())

    def _checked(self, texts: tuple[str, ...]) -> dict[str, Expression]:
        checked = {}
        faults: list[Diagnostic] = []
        for text in texts:
            try:
                checked[text] = parse_query(self.product, text, self.order.columns)
            except ProductError as fault:
                faults += fault.diagnostics
        if faults:
            raise ProductError(*faults)
        return checked

    @cached_property
    def is_costly(self) -> bool:
        """Whether each policy is likely to need a scan or a distribution of its own."""
        root = self.equation
        is_scanned = root and not (root.isolated or self.order.pooled or balanced_contract(root))
        return bool(is_scanned) or any(
            isinstance(node, Root) or (isinstance(node, Measure) and node.kind in _DISTRIBUTION)
            for node in self._nodes()
        )

    @property
    def needs_room(self) -> bool:
        """Whether each policy has many figures in memory at once, such as its profit in every year."""
        root = self.equation
        return (
            self.is_costly
            or bool(root and not root.isolated)
            or any(isinstance(node, Sum) for node in self._nodes())
        )

    def _nodes(self) -> Iterator[Expression]:
        parts = [*self.queries.values(), *(self.equation.parts if self.equation else ())]
        return (node for part in parts for node in walk(part))

    def given(self, policies: Policies) -> dict[str, Column]:
        return {**self.order.settings, **policies.columns}

    def value(self, valid: ValidPolicies, most_causes: int | None, pooled: float | None = None) -> Valued:
        """`pooled` is the unknown's value, where the whole portfolio shares one."""
        answers = valid.through(lambda policies: self._answers(policies, pooled))
        answers = answers or Valued(0, None, [np.zeros(0)] * len(self.queries), [])
        return answers._replace(rows=valid.rows, causes=valid.causes(most_causes))

    def _answers(self, policies: Policies, pooled: float | None) -> Valued:
        given = self.given(policies)
        if self.equation and pooled is not None:
            given[self.equation.name] = np.float64(pooled)
        run = Run(self._running, given, policies.size, self.queries.values())
        values: list[Floats] = []
        for query in self.queries.values():
            values.append(_own(run.evaluator.evaluate(query), policies.size, [*given.values(), *values]))
        cashflows = survey = None
        counts = 1.0 if policies.counts is None else policies.counts
        if self.order.period:
            cashflows = expected_cashflows(run.evaluator, self.seen, PERIODS[self.order.period], counts)
        warnings = (*self._doubts, *unsilenced(value_warnings(self.program, run.evaluator.inputs)))
        if self.surveyor:
            is_known = cashflows is not None and self.surveyor.seen is self.seen
            survey = self.surveyor(
                run.evaluator, counts, cashflows if is_known else None, PERIODS[self.order.period or "year"]
            )
        return Valued(policies.size, None, values, [], cashflows, warnings, survey)


def _own(value: Value, size: int, others: list[Column]) -> Floats:
    """A column that its reader may change. It is copied only if it is shared."""
    is_column = isinstance(value, np.ndarray) and value.shape == (size,) and value.dtype == np.float64
    if is_column and value.flags.writeable and not any(np.may_share_memory(value, each) for each in others):
        return np.asarray(value)
    return np.full(size, value, np.float64)
