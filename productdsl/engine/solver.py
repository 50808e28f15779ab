"""Solves an equation for each policy: by algebra when it is linear, and otherwise by a search."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from productdsl.compiler.nodes import Root
from productdsl.engine.arrays import Value, item
from productdsl.engine.faults import Fault, refuse
from productdsl.language.expressions import call
from productdsl.messages import Message

if TYPE_CHECKING:
    from productdsl.engine.evaluator import Evaluator

VANISHING = 1e-11
"""What the rounding of a solution may leave of a divisor that is 0 there."""


def solve(root: Root, evaluator: "Evaluator") -> Value:
    value = _solution(root, evaluator)
    if root.must_differ:
        solved = evaluator.bound(root.name, value)
        check_divisor(root, value, [solved.evaluate(each) for each in root.must_differ], evaluator.size)
    return value


def check_divisor(root: Root, value: Value, sides: list[Value], size: int) -> None:
    refuse(
        np.abs(sides[0] - sides[1]) <= VANISHING * np.abs(sides[0]),
        size,
        lambda row: Message("calculation.zero_over_zero", unknown=root.words, value=item(value, row) + 0.0),
        root.span,
    )


def _solution(root: Root, evaluator: "Evaluator") -> Value:
    size, span = evaluator.size, root.span
    ends = [evaluator.evaluate(end) for end in root.between]
    if ends:
        refuse(ends[0] > ends[1], size, Message("calculation.range_backwards"), span)
    if root.isolated is None:
        from productdsl.engine.search import Search

        return Search(root, evaluator, ends).solutions()
    evaluator.prepare(root.isolated)
    # Nearly always one division is all it takes. The two sides are needed apart only to explain a failure.
    if not ends:
        with suppress(Fault):
            return evaluator.evaluate(call("/", *root.isolated))
    top, bottom = map(evaluator.value, root.isolated)
    return quotient(root, top, bottom, ends, size)


def quotient(root: Root, top: Value, bottom: Value, ends: list[Value], size: int) -> Value:
    value = top / bottom
    if not np.all(np.isfinite(value)):
        refuse(
            (bottom == 0) & (top == 0),
            size,
            Message("calculation.any_value_solves", unknown=root.words),
            root.span,
        )
        refuse(bottom == 0, size, Message("calculation.sides_differ", unknown=root.words), root.span)
        refuse(~np.isfinite(value), size, Message("calculation.equation_too_large"), root.span)
    if ends:
        refuse(
            (value < ends[0]) | (value > ends[1]),
            size,
            lambda row: Message("calculation.solution_outside_range", value=item(value, row)),
            root.span,
        )
    return value
