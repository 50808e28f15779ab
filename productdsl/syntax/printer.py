"""Writes an expression back as text, with no more brackets than it needs."""

from collections.abc import Callable

from productdsl.language.builtins import LABELLED, Query, as_written
from productdsl.language.expressions import (
    AgeOf,
    Balance,
    Call,
    Compound,
    Expression,
    InState,
    Name,
    Number,
    Text,
    Variable,
    unhandled,
)

PRECEDENCE = {
    "if": 0,
    "or": 1,
    "and": 2,
    "not": 3,
    **dict.fromkeys(["==", "!=", "<", "<=", ">", ">="], 4),
    **dict.fromkeys("+-", 5),
    **dict.fromkeys("*/", 6),
    "negative": 7,
    "^": 8,
}
ATOM = 9
Leaf = Callable[[Expression], str | None]


def precedence(expression: Expression) -> int:
    match expression:
        case Compound(word=word):
            return PRECEDENCE.get(word, ATOM)
        case InState():
            return PRECEDENCE["=="]
        case Number(value) if value < 0:
            return PRECEDENCE["negative"]
        case _:
            return ATOM


def number_text(number: Number) -> str:
    """As the author wrote it, if anyone did."""
    return number.span.text if number.span else repr(number.value).removesuffix(".0")


def expression_text(expression: Expression, leaf: Leaf = lambda _: None, level: int = 0) -> str:
    """`leaf` may write any node its own way, and must write those that the language has no words for."""
    text = leaf(expression)
    if text is not None:
        return text
    text = _unbracketed(expression, leaf)
    return f"({text})" if precedence(expression) < level else text


def _unbracketed(expression: Expression, leaf: Leaf) -> str:
    def part(argument: Expression, level: int = 0) -> str:
        return expression_text(argument, leaf, level)

    level = precedence(expression)
    match expression:
        case Number():
            return number_text(expression)
        case Text(value):
            return f'"{value}"'
        case Name(name) | Variable(name):
            return name
        case InState(life, state):
            return f"{life} is {state}"
        case AgeOf(life):
            return f"attained_age of {life}"
        case Balance(account, time):
            return f"{account}({part(time)})" if time else account
        case Compound(word="rate_at", parts=(rates, Call("floor", (age,)), _)):
            return f"rate_at({part(rates)}, {part(age)})"
        case Compound(word="if", parts=(condition, first, second)):
            return f"if {part(condition, 1)} then {part(first, 1)} else {part(second)}"
        case Call("key", (Text(column), value)):
            return f"{column} = {part(value)}"
        case Call("lookup"):
            return f"lookup({', '.join(map(part, as_written(expression).parts))})"
        case Call("not", (operand,)):
            return f"not {part(operand, level)}"
        case Call("negative", (operand,)):
            return f"-{part(operand, level)}"
        case Call("^", (base, exponent)):
            return f"{part(base, ATOM)} ^ {part(exponent, PRECEDENCE['negative'])}"
        case Call(operator, (left, right)) if operator in PRECEDENCE:
            chains = level != PRECEDENCE["=="]
            return f"{part(left, level if chains else level + 1)} {operator} {part(right, level + 1)}"
        case Query(function, (Text(label), *others)) if function in LABELLED:
            return f"{function}({', '.join([label, *map(part, others)])})"
        case Compound(word=word, parts=parts):
            return f"{word}({', '.join(map(part, parts))})" if parts else word
        case _:
            raise unhandled(expression)
