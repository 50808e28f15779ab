"""Splits an amount into pieces of the form scale × profile.

The scale is fixed at issue and stands outside the sum; the profile changes with time and stays inside.
So policies that differ only in their scales share one sum, and an unknown in a scale can be isolated.
"""

from collections.abc import Iterator
from typing import NamedTuple

from productdsl.checker.places import built_in
from productdsl.compiler.algebra import add, choose, divide, multiply, negative
from productdsl.compiler.nodes import GuaranteedReserve, Paid, depends_on
from productdsl.language.expressions import ONE, ZERO, Call, Expression, Number, Variable, call, walk

RESERVE = Variable("reserve")
MOST_PIECES = 32
_STEADY = ("+", "-", "*", "/", "^", "negative", "exp", "ln", "sqrt", "by_year")


class Piece(NamedTuple):
    scale: Expression
    profile: Expression


def changes_with_time(expression: Expression) -> bool:
    return any(built_in(node) or isinstance(node, Paid | GuaranteedReserve) for node in walk(expression))


def uses_reserve(expression: Expression) -> bool:
    return RESERVE in walk(expression)


def switches(*expressions: Expression) -> bool:
    """Whether a value may change course at any time, as against growing smoothly after its first few years."""
    nodes = (node for each in expressions for node in walk(each))
    return any(isinstance(node, Call) and node.function not in _STEADY for node in nodes)


def pieces_of(amount: Expression, shaping: frozenset[str]) -> list[Piece]:
    """`shaping` names the inputs that shape the sums anyway, which it is no gain to take out."""
    by_profile: dict[Expression, list[Expression]] = {}
    for scale, profile in _expand(amount, shaping, guarded=False):
        if scale != ZERO:
            by_profile.setdefault(profile, []).append(scale)
    return [Piece(add(*scales), profile) for profile, scales in by_profile.items()] or [Piece(ZERO, ONE)]


def doubtful_parts(expression: Expression) -> Iterator[Expression]:
    """The operands for some of whose values it has no value, such as a divisor."""
    for node in walk(expression):
        match node:
            case Call("/" | "ln" | "sqrt", (*_, Number(value))) if value > 0:
                continue
            case Call("^", (_, Number(value))) if value >= 0 and value.is_integer():
                continue
            case Call("/" | "ln" | "sqrt", (*_, operand)):
                yield operand
            case Call("^" | "lookup" | "interpolate", operands):
                yield from operands
            case _:
                continue


def _expand(amount: Expression, shaping: frozenset[str], guarded: bool) -> list[Piece]:
    """A `guarded` amount is needed only at some times, perhaps at none. So what may have no value stays inside."""
    if not changes_with_time(amount) and not (guarded and any(doubtful_parts(amount))):
        return [Piece(amount, ONE)]
    whole = [Piece(ONE, amount)]
    stands_apart = any(isinstance(node, Paid) or node == RESERVE for node in walk(amount))
    if not isinstance(amount, Call) or (depends_on(amount) <= shaping and not stands_apart):
        return whole
    first, *others = amount.arguments
    guards = amount.function == "by_year" or (amount.function == "if" and changes_with_time(first))
    parts = [
        _expand(first, shaping, guarded),
        *(_expand(each, shaping, guarded or guards) for each in others),
    ]
    if guarded and amount.function == "/" and not isinstance(others[0], Number):
        parts[1] = [Piece(ONE, others[0])]
    pieces = _distribute(amount, parts)
    return pieces if pieces and len(pieces) <= MOST_PIECES else whole


def _distribute(amount: Call, parts: list[list[Piece]]) -> list[Piece] | None:
    match amount.function:
        case "+":
            return parts[0] + parts[1]
        case "-" | "negative":
            kept = parts[0] if amount.function == "-" else []
            return kept + [Piece(negative(scale), profile) for scale, profile in parts[-1]]
        case "*":
            return [
                Piece(multiply(a.scale, b.scale), multiply(a.profile, b.profile))
                for a in parts[0]
                for b in parts[1]
            ]
        case "/" if len(parts[1]) == 1:
            bottom, span = parts[1][0], amount.span
            return [
                Piece(divide(a, bottom.scale, span), divide(b, bottom.profile, span)) for a, b in parts[0]
            ]
        case "if":
            return _branches(amount.arguments[0], parts[1], parts[2])
        case "by_year":
            years = range(len(parts))
            return [
                Piece(scale, call("by_year", *(profile if year == index else ZERO for year in years)))
                for index in years
                for scale, profile in parts[index]
            ]
        case _:
            return None


def _branches(condition: Expression, first: list[Piece], second: list[Piece]) -> list[Piece]:
    fixed = not changes_with_time(condition)

    def guarded(piece: Piece, taken: bool) -> Piece:
        # The branch not taken may hold the very division by zero that the condition avoids.
        def only(part: Expression) -> Expression:
            return choose(condition, part, ZERO) if taken else choose(condition, ZERO, part)

        scale = only(piece.scale) if fixed else piece.scale
        return Piece(scale, ONE if fixed and piece.profile == ONE else only(piece.profile))

    return [guarded(piece, True) for piece in first] + [guarded(piece, False) for piece in second]


def is_share_of_reserve(profile: Expression) -> bool:
    """Whether the profile is the reserve times something that does not depend on the reserve."""
    match profile:
        case Call("*", (left, right)) if uses_reserve(left) != uses_reserve(right):
            return is_share_of_reserve(left if uses_reserve(left) else right)
        case Call("/", (top, bottom)) if not uses_reserve(bottom):
            return is_share_of_reserve(top)
        case Call("if", (condition, *branches)) if not uses_reserve(condition):
            return all(map(is_share_of_reserve, branches))
        case Call("by_year", years):
            return all(map(is_share_of_reserve, years))
        case _:
            return profile in (RESERVE, ZERO)
