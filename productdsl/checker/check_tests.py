"""Checks what the tests of a product and those of a portfolio have in common."""

from collections.abc import Callable
from dataclasses import replace

from productdsl.checker.declarations import repeated
from productdsl.checker.resolver import Resolver
from productdsl.diagnostics import Span, warning
from productdsl.language import statements as s
from productdsl.language.expressions import Expression
from productdsl.messages import Message
from productdsl.syntax.grammar import KEYWORDS


def check_form(resolver: Resolver, test: s.Test, advice: Message | None = None) -> None:
    """`advice` is for a test that expects nothing."""
    resolver.diagnostics += repeated(test.settings)
    if not test.expectations and KEYWORDS["EXPECT"] not in resolver.names.in_doubt:
        resolver.fault(Message("product.test_expects_nothing"), test.span, advice)
    for each in test.expectations:
        within, expected = each.tolerance and each.tolerance.span, each.relation.right.span
        if isinstance(within, Span) and within.text.endswith("%") and expected and "%" not in expected.text:
            cause = Message("product.absolute_tolerance", within=within.text, expected=expected.text)
            resolver.diagnostics.append(warning("absolute-tolerance", cause, within))


def checked_expectations(
    test: s.Test, number: Callable[[Expression], Expression]
) -> tuple[s.Expectation, ...]:
    return tuple(
        replace(
            each,
            relation=replace(
                each.relation, left=number(each.relation.left), right=number(each.relation.right)
            ),
            tolerance=each.tolerance and number(each.tolerance),
        )
        for each in test.expectations
    )
