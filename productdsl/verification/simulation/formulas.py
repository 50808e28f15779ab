"""Evaluates checked expressions. What has no value is NaN, which is an error only if some history pays it."""

from collections.abc import Callable, Mapping
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from productdsl.basis.lookup import read_lookup
from productdsl.diagnostics import error
from productdsl.syntax.expressions import Call, Expression, Name, Number, Text, Variable
from productdsl.syntax.statements import Definition

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Known = Mapping[Expression, Any]
"""The values of what changes along the contract: `t`, `year`, each `premiums_paid` and so on."""

T, YEAR, RESERVE, ATTAINED_AGE = map(Variable, ("t", "year", "reserve", "attained_age"))
_DIGITS = 1e-14


def _same(left: Any, right: Any) -> Any:
    if np.asarray(left).dtype.kind == "U":
        return np.asarray(left) == right
    return np.abs(left - right) <= _DIGITS * np.maximum(np.abs(left), np.abs(right))


def _floor(value: Any) -> Any:
    return np.where(_same(value, np.rint(value)), np.rint(value), np.floor(value))


def _round(value: Any, decimals: Any = 0.0) -> Any:
    unit = np.power(10.0, decimals)
    return np.sign(value) * _floor(np.abs(value) * unit + 0.5) / unit


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "==": _same,
    "!=": lambda left, right: ~_same(left, right),
    "<": lambda left, right: (left < right) & ~_same(left, right),
    ">": lambda left, right: (left > right) & ~_same(left, right),
    "<=": lambda left, right: (left < right) | _same(left, right),
    ">=": lambda left, right: (left > right) | _same(left, right),
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "abs": np.abs,
    "exp": np.exp,
    "ln": np.log,
    "sqrt": np.sqrt,
    "floor": _floor,
    "round": _round,
}


def folder_of(node: Expression) -> Path:
    return node.span.source.folder if node.span else Path()


class Formulas:
    def __init__(self, inputs: Mapping[str, Definition], given: Mapping[str, float | str]) -> None:
        """`given` holds the unknown, and the inputs that do not keep their defaults."""
        self._values: dict[str, Any] = dict(given)
        for name, definition in inputs.items():
            if name not in given:
                self._values[name] = self.value(definition.value, {})

    def number(self, expression: Expression) -> float:
        return float(self.value(expression, {}))

    def along(self, expression: Expression, times: Floats, known: Known) -> Floats:
        """One number for each of `times`."""
        return np.full(times.shape, self.value(expression, {T: times, **known}), float)

    def value(self, expression: Expression, known: Known) -> Any:
        match expression:
            case Number(value) | Text(value):
                return value
            case Name(name):
                return self._values[name]
            case Call("if", (condition, first, second)):
                holds = self.value(condition, known)
                if np.ndim(holds) == 0:
                    return self.value(first if holds else second, known)
                return np.where(holds, self.value(first, known), self.value(second, known))
            case Call("by_year", choices):
                chosen = self.value(choices[0], known)
                for year, choice in enumerate(choices[1:], 2):
                    chosen = np.where(known[YEAR] >= year, self.value(choice, known), chosen)
                return chosen
            case Call("lookup" | "interpolate", arguments):
                return _figures(expression, [self.value(each, known) for each in arguments])
            case Call(function, arguments) if function in _FUNCTIONS:
                return _FUNCTIONS[function](*(self.value(each, known) for each in arguments))
        return known[expression]


def _figures(node: Call, arguments: list[Any]) -> Any:
    keys = [each for each in arguments if not isinstance(each, str)]
    if any(np.asarray(each).dtype.kind == "U" for each in keys):
        raise error("the simulation cannot follow a file or a column that changes with time", node.span)
    name, *hints = (each for each in arguments if isinstance(each, str))
    table = read_lookup(name, folder_of(node), tuple(hints))
    row, found = _nearest(table.keys, keys[0])
    if node.function == "interpolate":
        between = np.interp(keys[0], table.keys, table.values[:, 0], left=np.nan, right=np.nan)
        return np.where(found, table.values[row, 0], between)
    if len(keys) == 1:
        return np.where(found, table.values[row, 0], np.nan)
    headings = np.array([_heading(each) for each in table.columns])
    order = np.argsort(headings)[: np.count_nonzero(~np.isnan(headings))]
    column, also_found = _nearest(headings[order], keys[1])
    return np.where(found & also_found, table.values[row, order[column]], np.nan)


def _heading(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return np.nan


def _nearest(keys: Floats, wanted: Any) -> tuple[Any, Any]:
    index = np.searchsorted((keys[:-1] + keys[1:]) / 2, wanted)
    return index, np.abs(keys[index] - wanted) < 1e-9
