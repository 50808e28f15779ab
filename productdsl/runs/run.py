"""A product priced for a batch of policies, ready to answer queries. A quote is a run of one."""

from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache

import numpy as np

from productdsl.checker.product import CheckedProduct
from productdsl.compiler.contract import Contract
from productdsl.compiler.nodes import TIME
from productdsl.compiler.program import Program
from productdsl.diagnostics import Diagnostic, ProductError, Source, Span
from productdsl.engine import pricing
from productdsl.engine.arrays import Floats, Value, Whole, item, spread
from productdsl.engine.faults import where_valid
from productdsl.engine.projection import Row, rows_of_sums
from productdsl.language import statements as s
from productdsl.language.builtins import Type, query
from productdsl.language.expressions import ZERO, Expression
from productdsl.runs.doubts import doubts
from productdsl.runs.errors import PolicyError, explained
from productdsl.runs.settings import Setting, unknown_of
from productdsl.syntax.parse import parse_expression
from productdsl.syntax.silencing import unsilenced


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
        self, program: Program, given: Mapping[str, Value], size: int = 1, coming: Iterable[Expression] = ()
    ) -> None:
        """Each of `given` is one value, or an array with one for each policy.

        `coming` are lowered queries that will be asked, so that they can share the work of solving.
        """
        self.program, self.product, self.given, self.size = program, program.product, given, size
        with explained():
            self.evaluator = pricing.solved(program, pricing.evaluator_for(program, size, given), coming)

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
        return {name: value if isinstance(value, str) else float(value) for name, value in values.items()}

    @cached_property
    def warnings(self) -> tuple[Diagnostic, ...]:
        with explained():
            return tuple(unsilenced(doubts(self.program, self.evaluator.inputs)))

    def values(self, lowered: Expression) -> Floats:
        with explained():
            return spread(self.evaluator.evaluate(lowered), self.size)

    def number(self, query: Expression | str) -> float:
        """The first policy's answer to a query, as text or already checked."""
        checked = parse_query(self.product, query) if isinstance(query, str) else query
        return float(self.values(self.program.lower(checked))[0]) + 0.0

    def sums(self, contract: Contract) -> list[list[Row]]:
        """For a run of one: the rows of each of a contract's terms, whose present values add up to its sum."""
        with explained():
            return rows_of_sums(self.evaluator, contract)

    def over_time(self, query: Expression, times: Floats) -> Floats:
        """The first policy's answers to a checked query in which `TIME` takes each value. NaN where there is none."""
        lowered = self.program.lower(query)

        def attempt(rows: Whole) -> Value:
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
        from productdsl.runs.survey import other_faults

        raise ProductError(
            *first.diagnostics, *other_faults(program, settings, first.diagnostics[0])
        ) from None
    return run
