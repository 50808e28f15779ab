"""Bounds on how fast an amount can change with the unknown, at any value of it."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from productdsl.compiler.nodes import OwnReserve, depends_on
from productdsl.engine.arithmetic import Calculator
from productdsl.engine.numerics.arrays import Numbers, Truths
from productdsl.language.expressions import Call, Expression, Name, Variable, contains


class Slopes(NamedTuple):
    low: Numbers
    high: Numbers

    @classmethod
    def exactly(cls, slope: Numbers) -> "Slopes":
        return cls(slope, slope)

    def plus(self, other: "Slopes") -> "Slopes":
        return Slopes(self.low + other.low, self.high + other.high)

    def times(self, factor: Numbers) -> "Slopes":
        one, other = self.low * factor, self.high * factor
        return (
            Slopes(one, other) if np.min(factor) >= 0 else Slopes.exactly(one).either(Slopes.exactly(other))
        )

    def either(self, other: "Slopes") -> "Slopes":
        return Slopes(np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def unless(self, condition: Truths, other: "Slopes") -> "Slopes":
        return Slopes(*(np.where(condition, theirs, own) for own, theirs in zip(self, other, strict=True)))


def slopes_of(amount: Expression, unknown: str, reserve: Slopes, at: Calculator) -> Slopes:
    """NaN where no bounds are known, as for an amount that jumps."""

    def is_fixed(node: Expression) -> bool:
        return unknown not in depends_on(node) and not contains(node, OwnReserve)

    def of(node: Expression) -> Slopes:
        if is_fixed(node):
            return Slopes.exactly(0.0)
        match node:
            case Name():
                return Slopes.exactly(1.0)
            case OwnReserve():
                return reserve
            case Call("+", (left, right)):
                return of(left).plus(of(right))
            case Call("-", (left, right)):
                return of(left).plus(of(right).times(-1))
            case Call("negative", (operand,)):
                return of(operand).times(-1)
            case Call("*", (factor, operand)) if is_fixed(factor):
                return of(operand).times(at.value(factor))
            case Call("*", (operand, factor)) if is_fixed(factor):
                return of(operand).times(at.value(factor))
            case Call("/", (operand, divisor)) if is_fixed(divisor):
                return of(operand).times(1 / at.value(divisor))
            case Call("min" | "max", operands):
                return reduce(Slopes.either, map(of, operands))
            case Call("abs", (operand,)):
                return of(operand).either(of(operand).times(-1))
            case Call("if", (condition, first, second)) if is_fixed(condition):
                return of(second).unless(at.value(condition), of(first))
            case Call("by_year", (first, *later)):
                slopes = of(first)
                for year, each in enumerate(later, 2):
                    slopes = slopes.unless(at.value(Variable("year")) >= year, of(each))
                return slopes
            case _:
                return Slopes.exactly(np.nan)

    return of(amount)
