"""Builds expressions without needless zeros and ones, and isolates an unknown that enters linearly."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Literal

from productdsl.compiler.nodes import Binding, Refusal, Root, depends_on
from productdsl.diagnostics import Span
from productdsl.language.expressions import ONE, ZERO, Call, Expression, Name, call
from productdsl.messages import Message

Linear = tuple[Expression, Expression]
"""A constant, and the coefficient of the unknown."""


def add(*terms: Expression) -> Expression:
    kept = [term for term in terms if term != ZERO]
    if len(kept) <= 1:
        return kept[0] if kept else ZERO
    # Long sums are halved, to keep the tree shallow.
    middle = len(kept) - 1 if len(kept) < 8 else len(kept) // 2
    return call("+", add(*kept[:middle]), add(*kept[middle:]))


def negative(operand: Expression) -> Expression:
    if isinstance(operand, Call) and operand.function == "negative":
        return operand.arguments[0]
    return ZERO if operand == ZERO else call("negative", operand)


def subtract(left: Expression, right: Expression, function: Literal["-", "balance"] = "-") -> Expression:
    if right == ZERO:
        return left
    return negative(right) if left == ZERO else call(function, left, right)


def balance(left: Expression, right: Expression) -> Expression:
    """A difference that is exactly 0 when only rounding parts the two sides."""
    return subtract(left, right, "balance")


def multiply(left: Expression, right: Expression) -> Expression:
    if ZERO in (left, right):
        return ZERO
    if ONE in (left, right):
        return right if left == ONE else left
    return call("*", left, right)


def divide(top: Expression, bottom: Expression, span: Span | None = None) -> Expression:
    return top if bottom == ONE else call("/", top, bottom, span=span)


def choose(condition: Expression, first: Expression, second: Expression) -> Expression:
    return ZERO if first == second == ZERO else call("if", condition, first, second)


def require(condition: Expression, message: Message, value: Expression, span: Span | None) -> Expression:
    return call("require", condition, Refusal(message), value, span=span)


def weighted_sum(pairs: Iterable[tuple[Expression, Expression]]) -> Expression:
    """The sum of scale × value, with each distinct scale taken out once."""
    by_scale: dict[Expression, list[Expression]] = {}
    for scale, value in pairs:
        by_scale.setdefault(scale, []).append(value)
    return add(*(multiply(scale, add(*values)) for scale, values in by_scale.items()))


def linear_in(name: str, expression: Expression) -> Linear | None:
    def free(part: Expression) -> bool:
        return name not in depends_on(part)

    def combined(build: Callable[..., Expression], *operands: Expression) -> Linear | None:
        split = [linear_in(name, operand) for operand in operands]
        parts = [each for each in split if each is not None]
        if len(parts) < len(split):
            return None
        return build(*(each[0] for each in parts)), build(*(each[1] for each in parts))

    if free(expression):
        return expression, ZERO
    match expression:
        case Name():
            return ZERO, ONE
        case Call("+", operands):
            return combined(add, *operands)
        case Call("-", operands):
            return combined(subtract, *operands)
        case Call("balance", operands):
            return combined(balance, *operands)
        case Call("negative", operands):
            return combined(negative, *operands)
        case Call("*", (left, right)) if free(left):
            return combined(lambda part: multiply(left, part), right)
        case Call("*", (left, right)) if free(right):
            return combined(lambda part: multiply(part, right), left)
        case Call("/", (top, bottom)) if free(bottom):
            return combined(lambda part: ZERO if part == ZERO else divide(part, bottom, expression.span), top)
        case Call("if", (condition, *branches)) if free(condition):
            return combined(lambda first, second: choose(condition, first, second), *branches)
        case Call("require", (condition, message, value)) if free(condition):
            return combined(
                lambda part: call("require", condition, message, part, span=expression.span), value
            )
        case Binding(_, value, body) if free(value):
            return combined(lambda part: replace(expression, body=part), body)
        case _:
            return None


def with_isolated_unknown(root: Root) -> Root:
    left, right = linear_in(root.name, root.left), linear_in(root.name, root.right)
    if left is None or right is None:
        return root
    return replace(root, isolated=(balance(right[0], left[0]), balance(left[1], right[1])))


def with_divisor(root: Root, divisor: Expression) -> Root:
    """An equation that has been multiplied by `divisor`, and so gains a false solution wherever that is 0."""
    constant, coefficient = linear_in(root.name, divisor) or (divisor, ZERO)
    return replace(root, must_differ=(multiply(coefficient, Name(root.name)), negative(constant)))


def cleared(root: Root, top: Expression, bottom: Expression, target: Expression) -> Root:
    """`top` / `bottom` against `target`, with the division multiplied out."""
    root = replace(root, left=top, right=multiply(target, bottom), isolated=None)
    return with_isolated_unknown(with_divisor(root, bottom))
