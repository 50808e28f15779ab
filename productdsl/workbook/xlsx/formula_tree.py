"""Spreadsheet formulas as trees, so that a cell's text and its cached value cannot disagree.

Every function here is in both Excel 2010 and LibreOffice. An error value such as #N/A is one of `ERRORS`, raised.
"""

import math
import operator
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from productdsl.engine.arithmetic import ROUNDING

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
    "NORMSDIST": lambda number: math.erfc(-number / math.sqrt(2)) / 2,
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


_LEVELS = {"+": 1, "-": 1, "*": 2, "/": 2, "^": 4}
_NEGATIVE, _ATOM = 3, 5


class NotLive(Exception):
    """The sums cannot be written as formulas. `reason` is a key of the catalogue."""

    def __init__(self, reason: str) -> None:
        self.reason = reason


class Node:
    level = _ATOM

    @property
    def parts(self) -> tuple["Node", ...]:
        return ()

    def text(self, sheet: object) -> str:
        """As written on that sheet, with `{0}`, `{1}` and `{2}` for the rows above, here and below."""
        raise NotImplementedError

    def value(self, row: int) -> Any:
        raise NotImplementedError

    def moved(self, rows: int) -> "Node":
        """The same formula as it stands so many rows further down."""
        return self

    def __add__(self, other: "Node | float") -> "Node":
        return operation("+", self, other)

    def __sub__(self, other: "Node | float") -> "Node":
        return operation("-", self, other)

    def __rsub__(self, other: float) -> "Node":
        return operation("-", other, self)

    def __mul__(self, other: "Node | float") -> "Node":
        return operation("*", self, other)

    def __truediv__(self, other: "Node | float") -> "Node":
        return operation("/", self, other)

    def __pow__(self, other: "Node | float") -> "Node":
        return operation("^", self, other)

    def __neg__(self) -> "Node":
        return Negative(self)


@dataclass(frozen=True)
class Constant(Node):
    constant: float | str

    def text(self, sheet: object) -> str:
        if isinstance(self.constant, str):
            return '"' + self.constant.replace('"', '""').replace("{", "{{").replace("}", "}}") + '"'
        digits = repr(self.constant + 0.0).removesuffix(".0").upper()
        return f"({digits})" if self.constant < 0 else digits

    def value(self, row: int) -> Any:
        return self.constant

    def __neg__(self) -> Node:
        return Constant(-float(self.constant))


ZERO: Node = Constant(0.0)
ONE: Node = Constant(1.0)


@dataclass(frozen=True)
class Unwritable(Node):
    """Stands for what no formula gives. That does no harm unless a result turns out to need it."""

    reason: str

    def value(self, row: int) -> Any:
        raise NotLive(self.reason)


def _inside(node: Node, sheet: object, level: int) -> str:
    return f"({node.text(sheet)})" if node.level < level else node.text(sheet)


@dataclass(frozen=True)
class Negative(Node):
    operand: Node
    level = _NEGATIVE

    @property
    def parts(self) -> tuple[Node, ...]:
        return (self.operand,)

    def text(self, sheet: object) -> str:
        # A spreadsheet reads -x^2 as (-x)^2.
        return "-" + _inside(self.operand, sheet, _ATOM)

    def value(self, row: int) -> Any:
        return -self.operand.value(row)

    def moved(self, rows: int) -> Node:
        return Negative(self.operand.moved(rows))

    def __neg__(self) -> Node:
        return self.operand


@dataclass(frozen=True)
class Operation(Node):
    symbol: str
    left: Node
    right: Node

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", _LEVELS.get(self.symbol, 0))

    @property
    def parts(self) -> tuple[Node, ...]:
        return self.left, self.right

    def text(self, sheet: object) -> str:
        left, right = max(self.level, 1), self.level + 1
        if self.symbol == "^":
            left, right = _ATOM, _NEGATIVE if isinstance(self.right, Negative) else _ATOM
        elif self.symbol in ("+", "*"):
            right = self.level
        return _inside(self.left, sheet, left) + self.symbol + _inside(self.right, sheet, right)

    def value(self, row: int) -> Any:
        return OPERATORS[self.symbol](self.left.value(row), self.right.value(row))

    def moved(self, rows: int) -> Node:
        return Operation(self.symbol, self.left.moved(rows), self.right.moved(rows))


@dataclass(frozen=True)
class Function(Node):
    name: str
    arguments: tuple[Node, ...]

    @property
    def parts(self) -> tuple[Node, ...]:
        return self.arguments

    def text(self, sheet: object) -> str:
        return f"{self.name}({','.join(each.text(sheet) for each in self.arguments)})"

    def value(self, row: int) -> Any:
        arguments = self.arguments
        if self.name == "IF":
            return arguments[1 if arguments[0].value(row) else 2].value(row)
        if self.name == "CHOOSE":
            return arguments[int(arguments[0].value(row))].value(row)
        if self.name == "IFERROR":
            try:
                return arguments[0].value(row)
            except ERRORS:
                return arguments[1].value(row)
        return FUNCTIONS[self.name](*[each.value(row) for each in arguments])

    def moved(self, rows: int) -> Node:
        return Function(self.name, tuple(each.moved(rows) for each in self.arguments))


def node_of(value: Node | float | str) -> Node:
    return value if isinstance(value, Node) else Constant(value if isinstance(value, str) else float(value))


def operation(symbol: str, first: Node | float, second: Node | float) -> Node:
    """Without needless zeros and ones."""
    left, right = node_of(first), node_of(second)
    if symbol in "+-*" and isinstance(left, Constant) and isinstance(right, Constant):
        return Constant(OPERATORS[symbol](left.constant, right.constant))
    if (symbol in "+-" and right == ZERO) or (symbol in "*/^" and right == ONE):
        return left
    match symbol, left, right:
        case ("+", Constant(0), _) | ("*", Constant(1), _):
            return right
        case ("*" | "/", Constant(0), _) | ("*", _, Constant(0)):
            return ZERO
        case ("-", Constant(0), _) | ("*", Constant(-1), _):
            return -right
        case "*", _, Constant(-1):
            return -left
        case ("^", _, Constant(0)) | ("^", Constant(1), _):
            return ONE
        case "-", Constant(1), Operation("-", Constant(1), inner):
            return inner
        case "*", Negative(operand), _:
            return Operation("*", left, right) if isinstance(right, Negative) else -(operand * right)
        case "+", _, Operation("+" | "-" as inner_symbol, first_term, last_term):
            return operation(inner_symbol, left + first_term, last_term)
        case "+" | "-", _, Negative(operand):
            return Operation("-" if symbol == "+" else "+", left, operand)
        case "+" | "-", _, Constant(float(number)) if number < 0:
            return Operation("-" if symbol == "+" else "+", left, Constant(-number))
        case _:
            return Operation(symbol, left, right)


def compare(left: Node, symbol: str, right: Node | float) -> Node:
    return Operation(symbol, left, node_of(right))


def call(name: str, *arguments: Node | float | str) -> Node:
    return Function(name, tuple(map(node_of, arguments)))


def choice(condition: Node, first: Node | float | str, second: Node | float | str) -> Node:
    return node_of(first) if node_of(first) == node_of(second) else call("IF", condition, first, second)


def total(terms: Iterable[Node]) -> Node:
    return reduce(Node.__add__, terms, ZERO)


def product(factors: Iterable[Node]) -> Node:
    return reduce(Node.__mul__, factors, ONE)


def walk(node: Node) -> Iterator[Node]:
    waiting = [node]
    while waiting:
        node = waiting.pop()
        yield node
        waiting += node.parts
