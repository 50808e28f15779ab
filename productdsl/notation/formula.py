"""Formulas as a reader sees them, and builders that leave out needless zeros and ones."""

from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple, TypeAlias


class Number(NamedTuple):
    value: float
    digits: int = 10
    percent: bool = False


class Letter(NamedTuple):
    text: str


class Unknown(NamedTuple):
    """The name that the product solves for."""

    name: str


class Words(NamedTuple):
    text: str


class Sign(NamedTuple):
    text: str


class Row(NamedTuple):
    """Parts side by side, as in the subscript x:n."""

    parts: tuple["Formula", ...]


class Marked(NamedTuple):
    body: "Formula"
    mark: Literal["dots", "bar", "overline", "angle", "1", "2"]


class Symbol(NamedTuple):
    base: "Formula"
    below: "Formula | None" = None
    above: "Formula | None" = None
    before: "Formula | None" = None


class Operation(NamedTuple):
    """An operator of the language, a function by name, or one of these:

    brackets: the operands in round brackets.  list: in square ones.  apply: the first, of the others.
    indicator: 1 if the operand holds, else 0.  if: a condition and its two values.
    """

    operator: str
    operands: tuple["Formula", ...]


class Summation(NamedTuple):
    sign: Literal["∑", "∫"]
    variable: Letter
    low: "Formula"
    high: "Formula"
    body: "Formula"
    measure: "Formula | None" = None
    """What an integral is taken with respect to, if not its variable."""


Formula: TypeAlias = Number | Letter | Unknown | Words | Sign | Row | Marked | Symbol | Operation | Summation

ZERO, ONE, INFINITY = Number(0.0), Number(1.0), Sign("∞")


def operation(operator: str, *operands: Formula) -> Operation:
    return Operation(operator, operands)


def row(*parts: Formula) -> Formula:
    return parts[0] if len(parts) == 1 else Row(parts)


def is_number(formula: Formula, value: float) -> bool:
    return isinstance(formula, Number) and formula.value == value


def _spliced(operator: str, operands: tuple[Formula, ...]) -> Iterator[Formula]:
    for each in operands:
        yield from each.operands if isinstance(each, Operation) and each.operator == operator else (each,)


def plus(*terms: Formula) -> Formula:
    kept = [term for term in _spliced("+", terms) if not is_number(term, 0)]
    if kept[-2:] == [ONE, Number(-1.0)]:
        del kept[-2:]
    return Operation("+", tuple(kept)) if len(kept) > 1 else kept[0] if kept else ZERO


def negative(term: Formula) -> Formula:
    match term:
        case Operation("negative", (inner,)):
            return inner
        case Number(value):
            return term._replace(value=0.0 - value)
        case _:
            return operation("negative", term)


def minus(left: Formula, right: Formula) -> Formula:
    return plus(left, negative(right))


def times(*factors: Formula) -> Formula:
    """Numbers go first, and cancel a denominator that they equal."""
    kept = list(_spliced("*", factors))
    for index, factor in enumerate(kept):
        match factor:
            case Operation("negative", (inner,)):
                return negative(times(*kept[:index], inner, *kept[index + 1 :]))
            case Number(value) if value < 0 and len(kept) > 1:
                return negative(times(*kept[:index], negative(factor), *kept[index + 1 :]))
            case Operation("/", (top, Number() as bottom)) if bottom in kept:
                kept[index] = top
                kept.remove(bottom)
                return times(*kept)
    if any(is_number(factor, 0) for factor in kept):
        return ZERO
    kept = sorted(
        (each for each in kept if not is_number(each, 1)), key=lambda each: not isinstance(each, Number)
    )
    return Operation("*", tuple(kept)) if len(kept) > 1 else kept[0] if kept else ONE


def over(top: Formula, bottom: Formula) -> Formula:
    return top if is_number(bottom, 1) else operation("/", top, bottom)


def power(base: Formula, exponent: Formula) -> Formula:
    if is_number(exponent, 0) or is_number(base, 1):
        return ONE
    return base if is_number(exponent, 1) else operation("^", base, exponent)


def equal(*sides: Formula) -> Formula:
    """A chain of equalities, without a step that repeats the one before it."""
    kept = [side for index, side in enumerate(sides) if not index or not _same(side, sides[index - 1])]
    return Operation("=", tuple(kept)) if len(kept) > 1 else kept[0]


def _same(left: Formula, right: Formula) -> bool:
    return is_number(left, right.value) if isinstance(right, Number) else left == right


def walk(formula: Formula) -> Iterator[Formula]:
    yield formula
    for field in formula:
        for part in field if type(field) is tuple else (field,):
            if isinstance(part, Formula):
                yield from walk(part)


def substituted(formula: Formula, change: Callable[[Formula], Formula | None]) -> Formula:
    """Replaces the outermost operands for which `change` gives something."""
    changed = change(formula)
    if changed is not None:
        return changed
    if isinstance(formula, Operation):
        return formula._replace(operands=tuple(substituted(each, change) for each in formula.operands))
    return formula
