"""Evaluates the formulas of `language/laws.py` on arrays.

They are written as textbooks print them. A few such forms lose their digits over a short step: (C^h - 1) / ln C is
nearly 0/0 when h is one tick. Those are recognised here, and worked out in a way that keeps the digits.
"""

import operator
from collections.abc import Callable, Mapping
from functools import cache

import numpy as np

from productdsl.compiler.parse_laws import Parameter, stated
from productdsl.engine.numerics.arrays import Floats, Numbers, for_all
from productdsl.language.expressions import Call, Expression, Number, unhandled

Letters = Mapping[str, Numbers]
_OPERATIONS: dict[str, Callable[..., Floats]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": operator.pow,
    "negative": operator.neg, "==": operator.eq, "if": np.where, "min": np.minimum, "max": np.maximum,
    "ln": np.log, "exp": np.exp, "sqrt": np.sqrt,
}  # fmt: skip


def evaluated(formula: str, **letters: Numbers) -> Floats:
    return _compiled(formula)(letters)


@cache
def _compiled(formula: str) -> Callable[[Letters], Floats]:
    return _function_of(stated(formula))


def _function_of(node: Expression) -> Callable[[Letters], Floats]:
    match node:
        case Number(value):
            return lambda _: for_all(value)
        case Parameter(name):
            return operator.itemgetter(name)
        case Call("/", (Call("-", (Call("^", (growth, years)), Number(1))), Call("ln", (same,)))) if (
            same == growth
        ):
            return _applied(_continuous_sum, growth, years)
        case Call("-", (Call("^", (Call("+", (age, years)), power)), Call("^", before))) if before == (
            age,
            power,
        ):
            return _applied(_rise_of_power, age, years, power)
        case Call("-", (Number(1), Call("^", (Call("-", (Number(1), rate)), years)))):
            return _applied(lambda rate, years: -np.expm1(np.log1p(-rate) * years), rate, years)
        case Call("ln", (Call("-", (Number(1), small)),)):
            return _applied(lambda small: np.log1p(-small), small)
        case Call(function, arguments):
            return _applied(_OPERATIONS[function], *arguments)
        case _:
            raise unhandled(node)


def _applied(operation: Callable[..., Floats], *arguments: Expression) -> Callable[[Letters], Floats]:
    operands = [_function_of(each) for each in arguments]
    return lambda letters: operation(*(each(letters) for each in operands))


def _continuous_sum(growth: Numbers, years: Numbers) -> Floats:
    exponent = np.log(growth) * years
    return np.multiply(years, np.where(exponent == 0, 1.0, np.expm1(exponent) / exponent))


def _rise_of_power(age: Numbers, years: Numbers, power: Numbers) -> Floats:
    from_birth = np.where(age == 0, years**power, np.nan)
    return np.where(age > 0, age**power * np.expm1(power * np.log1p(years / age)), from_birth)
