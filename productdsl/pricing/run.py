"""A product priced for a batch of policies, ready to answer queries. A quote is a run of one.

The engine stops at its first fault, so each part of a quote that failed is tried again alone, to find the others.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, lru_cache, partial

import numpy as np

from productdsl.checker.checked_product import CheckedProduct
from productdsl.compiler.contract import Contract, compile_contract, uses_reserve
from productdsl.compiler.measures import Values
from productdsl.compiler.nodes import TIME, depends_on
from productdsl.compiler.program import Program
from productdsl.diagnostics import Diagnostic, ProductError, Source, Span
from productdsl.engine.assumptions.interest import Interest
from productdsl.engine.evaluator import Evaluator
from productdsl.engine.expected_cashflows import Row, rows_of_sums
from productdsl.engine.figures import PolicyInputs
from productdsl.engine.numerics.arrays import Column, Floats, Whole, item, spread
from productdsl.engine.numerics.policy_errors import PAST_A_LIMIT, where_valid
from productdsl.language import statements as s
from productdsl.language.builtins import Type, query
from productdsl.language.expressions import ZERO, Expression
from productdsl.pricing import solve_unknown
from productdsl.pricing.errors import PolicyError, explained
from productdsl.pricing.settings import Setting, unknown_of
from productdsl.pricing.solve_unknown import default_values
from productdsl.pricing.value_warnings import value_warnings
from productdsl.syntax.allow_comments import unsilenced
from productdsl.syntax.parser import parse_expression

MOST_FLOWS = 30


def other_faults(program: Program, settings: Mapping[str, Setting], first: Diagnostic) -> list[Diagnostic]:
    if first.code == PAST_A_LIMIT:
        return []
    evaluator = Evaluator(PolicyInputs(1, settings, default_values(program.product)))
    found = {first.span: first}
    for attempt in _attempts(program, evaluator):
        try:
            with explained():
                attempt()
        except ProductError as fault:
            found.setdefault(fault.diagnostics[0].span, fault.diagnostics[0])
    return list(found.values())[1:]


def _attempts(program: Program, evaluator: Evaluator) -> Iterator[Callable[[], object]]:
    """Whatever rests on the unknown is left out: any value for it would be a guess."""
    contract, unknown = program.contract(), program.unknown
    clauses = contract.clauses
    if unknown not in contract.interest_names:
        yield partial(Interest, clauses.interest, evaluator.inputs)
    yield from (
        partial(evaluator.evaluate, summand.scale)
        for summand in contract.summands
        if unknown not in depends_on(summand.scale)
    )
    for flow in clauses.flows[:MOST_FLOWS]:
        if not uses_reserve(flow.amount):
            alone = Values(compile_contract(replace(clauses, flows=(flow,)))).measure("future")
            if unknown not in depends_on(alone):
                yield partial(evaluator.evaluate, alone)


def parse_query(product: CheckedProduct, text: str, columns: Mapping[str, Type] | None = None) -> Expression:
    return _parsed(product, text, tuple((columns or {}).items()))


@lru_cache(maxsize=256)
def _parsed(product: CheckedProduct, text: str, columns: tuple[tuple[str, Type], ...]) -> Expression:
    return product.resolve(parse_expression(Source("query", text)), columns=dict(columns))


def compile_for(product: CheckedProduct, given: Iterable[str], solve: s.Solve | str | None = None) -> Program:
    names = frozenset(given)
    unknown = unknown_of(product, names, solve)
    return _compiled(product, names, unknown, unknown.span if unknown else None)


@lru_cache(maxsize=32)
def _compiled(
    product: CheckedProduct, given: frozenset[str], solve: s.Solve | None, _: Span | None
) -> Program:
    """Statements are equal wherever they stand, so the span tells apart those whose errors must differ."""
    return Program(product, solve, given)


class Run:
    def __init__(
        self, program: Program, given: Mapping[str, Column], size: int = 1, coming: Iterable[Expression] = ()
    ) -> None:
        """Each of `given` is one value, or an array with one for each policy.

        `coming` are lowered queries that will be asked, so that they can share the work of solving.
        """
        self.program, self.product, self.given, self.size = program, program.product, given, size
        with explained():
            self.evaluator = solve_unknown.solved(
                program, solve_unknown.evaluator_for(program, size, given), coming
            )

    @cached_property
    def solved(self) -> dict[str, float]:
        """Of the first policy."""
        name = self.program.unknown
        return {name: float(item(self.evaluator.inputs.column(name), 0)) + 0.0} if name else {}

    @cached_property
    def inputs(self) -> dict[str, Setting]:
        """Of the first policy: each input's value, and the declared unknown's."""
        with explained():
            values = {name: item(self.evaluator.inputs.column(name), 0) for name in self.product.types}
        return {
            name: solve_unknown.as_setting(values[name], kind) for name, kind in self.product.types.items()
        }

    @cached_property
    def warnings(self) -> tuple[Diagnostic, ...]:
        with explained():
            return tuple(unsilenced(value_warnings(self.program, self.evaluator.inputs)))

    def values(self, lowered: Expression) -> Floats:
        with explained():
            return spread(self.evaluator.evaluate(lowered), self.size)

    def number(self, query: Expression | str) -> float:
        """The first policy's answer to a query, as text or already checked."""
        checked = parse_query(self.product, query) if isinstance(query, str) else query
        return float(self.values(self.program.lower(checked))[0]) + 0.0

    def sums(self, contract: Contract) -> list[list[Row]]:
        """For a run of one: the rows of each of a contract's summands, whose present values add up to its sum."""
        with explained():
            return rows_of_sums(self.evaluator, contract)

    def over_time(self, query: Expression, times: Floats) -> Floats:
        """The first policy's answers to a checked query in which `TIME` takes each value. NaN where there is none."""
        lowered = self.program.lower(query)

        def attempt(rows: Whole) -> Floats:
            return self.evaluator.take(np.zeros_like(rows)).bound(TIME.name, times[rows]).evaluate(lowered)

        with explained():
            values, _ = where_valid(attempt, len(times))
        return np.where(values == 0, 0.0, values)


def quote(
    product: CheckedProduct, settings: Mapping[str, Setting], solve: s.Solve | str | None = None
) -> Run:
    """One policy. Its contract is valued at once, so that a fault shows now and not at some later query."""
    program = compile_for(product, settings, solve)
    try:
        run = Run(program, settings)
        run.values(program.lower(query("reserve", ZERO)))
    except PolicyError as first:
        raise ProductError(
            *first.diagnostics, *other_faults(program, settings, first.diagnostics[0])
        ) from None
    return run
