"""Builds expressions without needless zeros and ones, and isolates an unknown that enters linearly."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Literal, cast

from productdsl.compiler.nodes import Binding, Refusal, Root, Sum, depends_on
from productdsl.diagnostics import Span
from productdsl.language.expressions import ONE, ZERO, Call, Expression, Name, Number, call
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


_ADDITIVE: dict[str, Callable[..., Expression]] = {
    "+": add,
    "-": subtract,
    "balance": balance,
    "negative": negative,
}


def linear_in(name: str, expression: Expression) -> Linear | None:
    def free(part: Expression) -> bool:
        return name not in depends_on(part)

    def constant(part: Expression) -> Expression | None:
        """The unknown may cancel within it, as it does in a net reserve."""
        parts = linear_in(name, part)
        return parts[0] if parts and parts[1] == ZERO else None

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
        case Call("+" | "-" | "balance" | "negative" as function, operands):
            return combined(_ADDITIVE[function], *operands)
        case Call("*", (left, right)):
            first, second = linear_in(name, left), linear_in(name, right)
            if first and second and ZERO in (first[1], second[1]):
                slope = add(multiply(first[0], second[1]), multiply(first[1], second[0]))
                return multiply(first[0], second[0]), slope
            cancelled = _cancelled(name, left, right) or _cancelled(name, right, left)
            return linear_in(name, cancelled) if cancelled else None
        case Call("/", (top, bottom)) if free(bottom):
            return combined(lambda part: ZERO if part == ZERO else divide(part, bottom, expression.span), top)
        case Call("if", (condition, *branches)):
            fixed = constant(condition)
            return combined(partial(choose, fixed), *branches) if fixed else None
        case Call("require", (condition, message, value)) if free(condition):
            return combined(
                lambda part: call("require", condition, message, part, span=expression.span), value
            )
        case Call(_, operands) if None not in (constants := tuple(map(constant, operands))):
            return expression.with_parts(cast("tuple[Expression, ...]", constants)), ZERO
        case Binding(_, value, body) if free(value):
            return combined(lambda part: replace(expression, body=part), body)
        case Sum(profits, part, rate, years) if free(add(rate, years, profits.end)):
            return combined(
                lambda each: (
                    ZERO
                    if each == ZERO
                    else replace(expression, profits=replace(profits, yearly=(each,)), part=0)
                ),
                profits.yearly[part],
            )
        case _:
            return None


def _per_unit(name: str, expression: Expression) -> Expression | None:
    """Its coefficient, if it is a plain multiple of the unknown."""
    constant, coefficient = linear_in(name, expression) or (expression, ZERO)
    return coefficient if constant == ZERO != coefficient else None


def _cancelled(name: str, share: Expression, multiple: Expression) -> Expression | None:
    """Their product, where one divides by the unknown and the other multiplies by it.

    A net premium is benefits / (P·ä) of the gross one, so a net reserve does not depend on P.
    """
    match share:
        case Call("/", (top, bottom)) if (below := _per_unit(name, bottom)) and (
            above := _per_unit(name, multiple)
        ):
            return multiply(divide(top, below, share.span), above)
        case Call("require", (Call("!=", (divisor, Number(0))), message, value)) if (
            below := _per_unit(name, divisor)
        ) and (rest := _cancelled(name, value, multiple)):
            return call("require", call("!=", below, ZERO), message, rest, span=share.span)
        case _:
            return None


def by_scale(
    expression: Expression, variable: str, shaping: frozenset[str], uses: bool = False
) -> dict[Expression, Expression]:
    """Writes it as Σ scale × part, with `variable` in no scale, and as far as may be only `shaping` in the parts.

    With `uses`, each part only counts the times that its scale is needed, in the branches that are taken.
    """

    def combined(build: Callable[..., Expression], *operands: Expression) -> dict[Expression, Expression]:
        split = [by_scale(operand, variable, shaping, uses) for operand in operands]
        scales = dict.fromkeys(scale for each in split for scale in each)
        return {scale: build(*(each.get(scale, ZERO) for each in split)) for scale in scales}

    def is_part(node: Expression) -> bool:
        return depends_on(node) <= shaping | {variable}

    whole: dict[Expression, Expression] = {ONE: ONE if uses else expression}
    if is_part(expression):
        return {} if expression == ZERO else whole
    if variable not in depends_on(expression):
        return {expression: ONE}
    match expression:
        case Call("+" | "-" | "balance" | "negative" as function, operands):
            return combined(add if uses else _ADDITIVE[function], *operands)
        case Call("if", (condition, *branches)) if is_part(condition):
            return combined(partial(choose, condition), *branches)
        case Call("require", (condition, message, value)) if is_part(condition):
            return combined(
                lambda part: call("require", condition, message, part, span=expression.span), value
            )
        case Call("*", operands):
            left, right = (by_scale(each, variable, shaping, uses).items() for each in operands)
            parts: dict[Expression, Expression] = {}
            for (a, first), (b, second) in product(left, right):
                parts[multiply(a, b)] = add(parts.get(multiply(a, b), ZERO), multiply(first, second))
            return parts
        case _:
            return whole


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
