"""Runs the tests that a product file holds."""

import operator
import re
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from productdsl.checker.checked_product import CheckedProduct
from productdsl.diagnostics import Diagnostic, ProductError, error
from productdsl.language import statements as s
from productdsl.language.expressions import Call, Expression, Number
from productdsl.messages import Message
from productdsl.pricing.run import Run, quote
from productdsl.pricing.settings import Setting, from_expressions

ROUNDING = 1e-9


class Check(NamedTuple):
    """One `expect` line."""

    expectation: s.Expectation
    actual: float
    expected: float
    tolerance: float

    @property
    def passed(self) -> bool:
        gap, relation = self.actual - self.expected, self.expectation.relation.operator
        # Exactly half a unit off passes, however the floats fall.
        slack = self.tolerance and self.tolerance + 4e-16 * abs(self.expected)
        if relation == "=":
            return abs(gap) <= slack
        inside = operator.lt if relation in ("<", ">") else operator.le
        return bool(inside(gap if relation[0] == "<" else -gap, slack))

    @property
    def failure(self) -> Diagnostic:
        relation = self.expectation.relation
        written = _literal(relation.right) and relation.right.span
        expected = written.text if written else f"{self.expected:.12g}"
        if relation.operator == "=":
            cause = Message(
                "testing.difference", actual=self.actual - self.expected, tolerance=self.tolerance
            )
            return Diagnostic(_missed(expected, self.actual), self.expectation.span, cause)
        return Diagnostic(_missed(f"{relation.operator} {expected}", self.actual), self.expectation.span)


def _missed(expected: str, actual: float) -> Message:
    return Message("testing.expected", expected=expected, actual=actual)


class Outcome(NamedTuple):
    test: s.Test
    checks: tuple[Check, ...]
    errors: tuple[Diagnostic, ...]
    """Why some or all of its lines could not be calculated."""

    @property
    def passed(self) -> bool:
        return not self.errors and all(check.passed for check in self.checks)

    @property
    def diagnostics(self) -> list[Diagnostic]:
        return [*(check.failure for check in self.checks if not check.passed), *self.errors]


def settings_of(product: CheckedProduct, test: s.Test) -> dict[str, Setting]:
    return from_expressions(product, ((each.name.name, each.value) for each in test.settings))


def run_of(product: CheckedProduct, test: s.Test) -> Run:
    return quote(product, settings_of(product, test), test.solving)


def run_test(product: CheckedProduct, test: s.Test) -> Outcome:
    return outcome_of(test, lambda: run_of(product, test).number)


def outcome_of(test: s.Test, start: Callable[[], Callable[[Expression], float]]) -> Outcome:
    """`start` does the valuation, and gives what answers the test's queries."""
    try:
        number = start()
    except ProductError as fault:
        return Outcome(test, (), fault.diagnostics)
    checks: list[Check] = []
    errors: list[Diagnostic] = []
    for expectation in test.expectations:
        try:
            checks.append(_check(number, expectation))
        except ProductError as fault:
            errors += fault.placed(expectation.span)
    return Outcome(test, tuple(checks), tuple(errors))


def _check(number: Callable[[Expression], float], expectation: s.Expectation) -> Check:
    relation = expectation.relation
    actual, expected = number(relation.left), number(relation.right)
    if expectation.tolerance is None:
        return Check(expectation, actual, expected, _default_tolerance(relation, expected))
    tolerance = number(expectation.tolerance)
    if tolerance < 0:
        raise error(Message("testing.negative_tolerance"), expectation.tolerance.span)
    return Check(expectation, actual, expected, tolerance)


def _literal(expression: Expression) -> Number | None:
    if isinstance(expression, Call) and expression.function == "negative":
        return _literal(expression.arguments[0])
    return expression if isinstance(expression, Number) else None


def _default_tolerance(relation: s.Relation, expected: float) -> float:
    """Half a unit of the last decimal written. A bound is not a rounded figure, so it allows only for floats."""
    tolerance = ROUNDING * max(1.0, abs(expected))
    number = _literal(relation.right)
    if (
        number
        and number.span
        and "." in number.span.text
        and relation.span.start <= number.span.start < relation.span.end
    ):
        exponent = Decimal(re.sub(r"[_ %]", "", number.span.text)).as_tuple().exponent
        written = 0.5 * 10.0 ** (int(exponent) - 2 * number.span.text.endswith("%"))
        tolerance = written if relation.operator == "=" else min(tolerance, written)
    return 0.0 if relation.operator in ("<", ">") else tolerance
