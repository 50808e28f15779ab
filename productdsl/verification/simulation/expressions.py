"""Evaluates checked expressions. What has no value is NaN, which is an error only if some history pays it."""

import datetime
import math
from calendar import monthrange
from collections.abc import Callable, Iterator, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from productdsl.diagnostics import error
from productdsl.language.builtins import key_hint
from productdsl.language.dates import Date
from productdsl.language.expressions import Balance, Call, Expression, Name, Number, Text, Variable
from productdsl.language.statements import Definition
from productdsl.messages import Message
from productdsl.rate_tables.rate_table import Lookup
from productdsl.rate_tables.readers.lookup_file import read_lookup

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Known = Mapping[Expression, Any]
"""The values of what changes along the contract: `t`, `year`, each `premiums_paid` and so on."""

T, YEAR, RESERVE, ATTAINED_AGE = (
    Variable("t"),
    Variable("year"),
    Variable("reserve"),
    Variable("attained_age"),
)
OPENED = Name(".opened")
"""Whether the movements in advance have been made."""
_DIGITS = 1e-14


def _same(left: Any, right: Any, size: Any = 0.0) -> Any:
    """`size` is that of the largest figure which either was worked out from."""
    if np.asarray(left).dtype.kind == "U":
        return np.asarray(left) == right
    return np.abs(left - right) <= _DIGITS * reduce(np.maximum, (np.abs(left), np.abs(right), size))


def _floor(value: Any, size: Any = 0.0) -> Any:
    return np.where(_same(value, np.rint(value), size), np.rint(value), np.floor(value))


def _round(value: Any, decimals: Any = 0.0, size: Any = 0.0) -> Any:
    unit = np.power(10.0, decimals)
    return np.sign(value) * _floor(np.abs(value) * unit + 0.5, size * unit) / unit


def _years_between(first: float, second: float) -> float:
    if second < first:
        return -_years_between(second, first)
    year, month, day = map(int, Date.of(first).split("-"))

    def after(months: int) -> float:
        more, rest = divmod(month - 1 + months, 12)
        last = monthrange(year + more, rest + 1)[1]
        return Date(datetime.date(year + more, rest + 1, min(day, last))).days

    months = int((second - first) // 31)
    while after(months + 1) <= second:
        months += 1
    return (months + (second - after(months)) / (after(months + 1) - after(months))) / 12


_TOLERANT: dict[str, Callable[..., Any]] = {
    "==": _same,
    "!=": lambda left, right, size: ~_same(left, right, size),
    "<": lambda left, right, size: (left < right) & ~_same(left, right, size),
    ">": lambda left, right, size: (left > right) & ~_same(left, right, size),
    "<=": lambda left, right, size: (left < right) | _same(left, right, size),
    ">=": lambda left, right, size: (left > right) | _same(left, right, size),
    "floor": _floor,
    "round": _round,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "abs": np.abs,
    "exp": np.exp,
    "ln": np.log,
    "sqrt": np.sqrt,
    "normal_cdf": np.vectorize(lambda value: math.erfc(-value / math.sqrt(2)) / 2, otypes=[float]),
    "date": np.vectorize(lambda *parts: Date(datetime.date(*map(int, parts))).days, otypes=[float]),
    "years_between": np.vectorize(_years_between, otypes=[float]),
    "days_between": lambda first, second: second - first,
    "year_of": np.vectorize(lambda days: int(Date.of(days)[:4]), otypes=[float]),
}


class Formulas:
    def __init__(self, inputs: Mapping[str, Definition], given: Mapping[str, float | str]) -> None:
        """`given` holds the unknown, and the inputs that do not keep their defaults."""
        self._values: dict[str, Any] = {
            name: each.days if isinstance(each, Date) else each for name, each in given.items()
        }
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
            case Call("key", (Text(column), key)):
                return np.vectorize(partial(key_hint, column), otypes=[str])(self.value(key, known))[()]
            case Call("lookup" | "interpolate" | "band", arguments):
                return _figures(expression, [self.value(each, known) for each in arguments])
            case Call(function, arguments) if function in _FUNCTIONS:
                return _FUNCTIONS[function](*(self.value(each, known) for each in arguments))
            case Call(function, arguments) if function in _TOLERANT:
                values, sizes = zip(*(self._with_size(each, known) for each in arguments), strict=True)
                size = sizes[0] if function == "round" else reduce(np.maximum, sizes)
                return _TOLERANT[function](*values, size=size)
            case _:
                return known[expression]

    def _with_size(self, expression: Expression, known: Known) -> tuple[Any, Any]:
        """A value, and the largest figure that was added or taken away in it, as scaled since."""
        if not (
            isinstance(expression, Call) and expression.function in ("+", "-", "*", "/", "negative", "abs")
        ):
            value = self.value(expression, known)
            return value, 1e3 * np.abs(value) if isinstance(expression, Balance) else 0.0
        values, sizes = zip(*(self._with_size(each, known) for each in expression.arguments), strict=True)
        value = _FUNCTIONS[expression.function](*values)
        match expression.function:
            case "*":
                return value, np.maximum(sizes[0] * np.abs(values[1]), sizes[1] * np.abs(values[0]))
            case "/":
                return value, sizes[0] / np.abs(values[1])
            case _:
                return value, reduce(np.maximum, (*sizes, *map(np.abs, values)))

    def overruns(self, expression: Expression, known: Known, used: Any = True) -> Iterator[Mask]:
        """For each rising key of a look-up, where it is `used` beyond the last figure in its row or column."""
        if not isinstance(expression, Call):
            return
        uses = [used] * len(expression.arguments)
        if expression.function == "if":
            holds = np.asarray(self.value(expression.arguments[0], known))
            uses = [used, used & holds, used & ~holds]
        elif expression.function == "by_year":
            uses = [used & (np.minimum(known[YEAR], len(uses)) == year) for year in range(1, len(uses) + 1)]
        elif expression.function in ("lookup", "interpolate"):
            arguments = [self.value(each, known) for each in expression.arguments]
            for place, last in enumerate(_last_keys(expression, arguments), 1):
                key = arguments[place]
                if np.ndim(key) and key[-1] > key[0]:
                    yield used & (key > last + 1e-9)
        for argument, use in zip(expression.arguments, uses, strict=True):
            if np.any(use):
                yield from self.overruns(argument, known, use)


def _file(node: Call, arguments: list[Any]) -> tuple[Lookup, list[Any]]:
    """With the keys that are looked up in it."""
    keys = [each for each in arguments if not isinstance(each, str)]
    if any(np.asarray(each).dtype.kind == "U" for each in keys):
        raise error(Message("testing.verify.changing_file"), node.span)
    name, *hints = (each for each in arguments if isinstance(each, str))
    assert node.folder is not None
    return read_lookup(name, node.folder, tuple(hints)), keys


def _last_keys(node: Call, arguments: list[Any]) -> list[Any]:
    """The last row with a figure in the column used, and the last column with one in the row; or else of all."""
    table, keys = _file(node, arguments)
    by_row = np.where(np.isnan(table.values), np.nan, table.keys[:, None])
    if len(keys) == 1:
        return [np.fmax.reduce(by_row[:, 0])]
    headings = np.array([_heading(each) for each in table.columns])
    by_column = np.where(np.isnan(table.values), np.nan, headings)
    in_column = np.abs(np.subtract.outer(keys[1], headings)) < 1e-9
    in_row = np.abs(np.subtract.outer(keys[0], table.keys)) < 1e-9
    lasts = (
        np.fmax.reduce(np.where(chosen, np.fmax.reduce(figures, axis), np.nan), -1)
        for chosen, figures, axis in ((in_column, by_row, 0), (in_row, by_column, 1))
    )
    return [
        np.where(np.isnan(last), np.nanmax(figures), last)
        for last, figures in zip(lasts, (by_row, by_column), strict=True)
    ]


def _figures(node: Call, arguments: list[Any]) -> Any:
    table, keys = _file(node, arguments)
    row, found = _nearest(table.keys, keys[0])
    if node.function == "band":
        begun = np.count_nonzero(np.subtract.outer(keys[0], table.keys) > -1e-9, axis=-1)
        return np.concatenate([[np.nan], table.values[:, 0]])[begun]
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
