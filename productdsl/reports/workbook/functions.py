"""What a spreadsheet's operators and functions give. All are in both Excel 2010 and LibreOffice.

An error value such as #N/A is one of `ERRORS`, raised.
"""

import math
import operator
from bisect import bisect_right
from collections.abc import Callable
from typing import Any

import numpy as np

from productdsl.engine.calculator import ROUNDING

ERRORS = (ArithmeticError, LookupError, TypeError, ValueError)


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(base, np.ndarray) or isinstance(exponent, np.ndarray):
        return np.power(base, exponent, dtype=float)
    if base == exponent == 0:
        raise ValueError("Excel has no 0^0")
    return math.pow(base, exponent)


def _comparison(compare: Callable[[float, float], bool]) -> Callable[[float, float], bool]:
    return lambda left, right: compare(0 if abs(left - right) <= ROUNDING * abs(left) else left - right, 0)


def _on_arrays(single: Callable[[float], float], many: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: many(value) if isinstance(value, np.ndarray) else single(value)


def _numbers(arguments: tuple[Any, ...]) -> list[float]:
    values = [item for each in arguments for item in (each if isinstance(each, list) else [each])]
    return [value for value in values if not isinstance(value, str | None)]


def _round(number: float, decimals: float) -> float:
    scale = 10.0**decimals
    units = abs(number) * scale
    return number if units >= 1e14 else math.copysign(math.floor(units * (1 + 1e-15) + 0.5) / scale, number)


def _index(values: list[Any], place: float) -> Any:
    if place < 1:
        raise IndexError(place)
    return values[int(place) - 1]


def _match(key: float, keys: list[float], kind: float) -> int:
    return (
        keys.index(key) + 1 if kind == 0 else _index(list(range(1, len(keys) + 1)), bisect_right(keys, key))
    )


def _not_available() -> None:
    raise LookupError


OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": _power,
    "=": _comparison(operator.eq),
    "<>": _comparison(operator.ne),
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    ">": _comparison(operator.gt),
    ">=": _comparison(operator.ge),
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "ABS": abs,
    "AND": lambda *arguments: all(_numbers(arguments)),
    "COUNT": lambda *arguments: len(_numbers(arguments)),
    "EXACT": operator.eq,
    "EXP": _on_arrays(math.exp, np.exp),
    "INDEX": _index,
    "INT": lambda number: float(math.floor(number)),
    "LN": _on_arrays(math.log, np.log),
    "MATCH": _match,
    "MAX": lambda *arguments: max(_numbers(arguments), default=0.0),
    "MIN": lambda *arguments: min(_numbers(arguments), default=0.0),
    "NA": _not_available,
    "NOT": operator.not_,
    "OR": lambda *arguments: any(_numbers(arguments)),
    "ROUND": _round,
    "ROUNDUP": lambda number, _: float(math.ceil(number)),
    "SQRT": _on_arrays(math.sqrt, np.sqrt),
    "SUM": lambda *arguments: math.fsum(_numbers(arguments)),
    "SUMIF": lambda keys, key, values: math.fsum(
        value for each, value in zip(keys, values, strict=True) if each == key
    ),
    "SUMPRODUCT": lambda values: math.fsum(values),
    "VLOOKUP": lambda key, rows, column, _: _index(rows[key], column),
}
