"""Writes the language's expressions as spreadsheet formulas.

An integral over one period takes a single cell, in which SUMPRODUCT runs a formula over the nodes of a Gauss rule.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, assert_never, get_args

import numpy as np

from productdsl.compiler.contract import changes_with_time, doubtful_parts
from productdsl.compiler.nodes import Refusal
from productdsl.compiler.parse_laws import Parameter, stated
from productdsl.engine.arithmetic import ROUNDING
from productdsl.engine.numerics import quadrature
from productdsl.language.expressions import (
    Call,
    DateFunction,
    Expression,
    Name,
    Number,
    Text,
    Variable,
    unhandled,
)
from productdsl.workbook.model.input_cells import Literal, Parameters
from productdsl.workbook.model.table_sheet import Tables
from productdsl.workbook.xlsx import formula_tree
from productdsl.workbook.xlsx.book import Book
from productdsl.workbook.xlsx.cells import Range
from productdsl.workbook.xlsx.formula_tree import (
    Constant,
    Function,
    Negative,
    Node,
    NotLive,
    Operation,
    Unwritable,
    call,
    choice,
    node_of,
    operation,
)

_ON_ARRAYS = ("ABS", "EXP", "LN", "SQRT")


class Points(Range):
    """A column that a formula takes as an array."""

    def value(self, row: int) -> Any:
        return np.array(self.columns[0].items)


def varies(formula: Node) -> bool:
    """Whether it changes within a period."""
    if isinstance(formula, Function) and formula.name == "SUMPRODUCT":
        return False
    return isinstance(formula, Points) or any(map(varies, formula.parts))


class Integrals:
    def __init__(self, book: Book) -> None:
        rule, group = quadrature.rule(), book.say("periods.rule")
        self.part, self._weight = points = [
            Points([book.checks.constants(group, book.say(f"periods.{key}"), values.tolist())], name)
            for key, values in (("node", rule.nodes), ("weight", rule.weights))
            for name in [book.name(book.say(f"names.{key}"))]
        ]
        """`part` is how far through the period each node is, from 0 to 1."""
        book.ranges += points

    def mean(self, formula: Node) -> Node:
        if not varies(formula):
            return formula
        for node in formula_tree.walk(formula):
            # IF and the like would see only the first node.
            if isinstance(node, Function) and node.name not in _ON_ARRAYS and varies(node):
                return Unwritable("uneven")
        return call("SUMPRODUCT", self._weight * formula)


_COMPARISONS = {"==": "=", "!=": "<>", "<": "<", "<=": "<=", ">": ">", ">=": ">="}
MOST_ARGUMENTS = 254
Leaf = Callable[[Expression], Node | None]


class Arithmetic:
    def __init__(self, book: Book, parameters: Parameters, tables: Tables) -> None:
        self._book, self._parameters, self._tables = book, parameters, tables
        self.readers: list[Callable[[Expression, Callable[[Expression], Node]], Node | None]] = []
        """Those that write balances, values and rates, which are themselves written with this."""

    def __call__(
        self, expression: Expression, variables: Mapping[str, Node] = {}, leaf: Leaf = lambda _: None
    ) -> Node:
        """`leaf` may write any node its own way, and must write those that the compiler adds."""

        def written(node: Expression) -> Node:
            if own := leaf(node):
                return own
            match node:
                case _ if self._is_dated(node):
                    return node_of(self._settled(node))
                case Name() | Literal():
                    return self._parameters.cells[node]
                case Number(value):
                    return node_of(value)
                case Variable(name):
                    return variables[name]
                case Call("by_year" | "min" | "max", arguments) if len(arguments) > MOST_ARGUMENTS:
                    raise NotLive("large")
                case Call("by_year", years):
                    return call("CHOOSE", call("MIN", variables["year"], len(years)), *map(written, years))
                case Call():
                    return self._call(node, written)
                case _ if own := next(filter(None, (each(node, written) for each in self.readers)), None):
                    return own
                case _:
                    raise NotLive("unusual")

        return written(expression)

    def is_text(self, node: Expression) -> bool:
        match node:
            case Call("if", (_, first, _)):
                return self.is_text(first)
            case Call("key"):
                return True
            case Name(name):
                return self._parameters.run.product.types.get(name) == "text"
            case _:
                return isinstance(node, Text)

    def _is_dated(self, node: Expression) -> bool:
        """Whether it reads dates. It is settled whole, so that no count of days gets into a formula."""
        is_date = self._parameters.run.product.is_date
        if isinstance(node, Call) and node.function in _COMPARISONS:
            return is_date(node.arguments[0])
        return is_date(node) or (isinstance(node, Call) and node.function in get_args(DateFunction))

    def _text(self, node: Expression) -> str:
        return str(self._settled(node))

    def _settled(self, node: Expression) -> Any:
        """Text chooses tables and columns, so it is settled when the workbook is written. So are dates."""
        if changes_with_time(node):
            raise NotLive("unusual")
        return self._parameters.settled("text", node)

    def _call(self, node: Call, written: Callable[[Expression], Node]) -> Node:
        function, arguments = node.function, node.arguments
        if function in _COMPARISONS and self.is_text(arguments[0]):
            equal = self._text(arguments[0]) == self._text(arguments[1])
            return node_of(equal == (function == "=="))
        if function == "if" and isinstance(condition := written(arguments[0]), Constant):
            # The other branch may name a file that is not there.
            return written(arguments[1 if condition.constant else 2])
        operands = [
            written(each) for each in arguments if not (self.is_text(each) or isinstance(each, Refusal))
        ]
        first, last = operands[0], operands[-1]
        match function:
            case "+" | "-" | "*" | "/" | "^" | "balance":
                return operation("-" if function == "balance" else function, first, last)
            case "==" | "!=" | "<" | "<=" | ">" | ">=":
                if all(map(_is_whole, arguments)):
                    return Operation(_COMPARISONS[function], first, last)
                return _compared(function, first, last)
            case "negative":
                return -first
            case "if":
                return choice(*operands)
            case "and" | "or" if any(doubtful_parts(arguments[1])):
                # AND and OR would work out the side that the first is there to guard.
                return choice(first, last, 0) if function == "and" else choice(first, 1, last)
            case "require":
                return choice(first, last, call("NA"))
            case "floor":
                return call("INT", call("ROUND", first, 10))
            case "round":
                return call("ROUND", first, last if len(operands) > 1 else 0)
            case "lookup" | "interpolate" | "band":
                assert node.folder is not None
                texts = [self._text(each) for each in arguments if self.is_text(each)]
                return self._tables.figure(function, node.folder, texts, operands)
            case "min" | "max" | "abs" if any(map(varies, operands)):
                # A corner is integrated rightly only at a period's end, so it must stay there.
                self._parameters.fix("dates", node)
                if function == "abs":
                    return call("ABS", first)
                sign = 1 if function == "max" else -1
                return reduce(lambda a, b: (a + b + call("ABS", a - b) * sign) / 2, operands)
            case "abs" | "and" | "exp" | "ln" | "max" | "min" | "not" | "or" | "sqrt":
                return call(function.upper(), *operands)
            case "normal_cdf":
                return call("NORMSDIST", first)
            case "by_year" | "premiums_paid" | "normal_quantile" | "key" | "elapsed":
                raise NotLive("unusual")
            case "date" | "years_between" | "days_between" | "year_of":
                raise unhandled(node)
        assert_never(function)


def printed(formula: str, **letters: Node | float) -> Node:
    """One of the formulas that `language/laws.py` states."""

    def written(node: Expression) -> Node:
        match node:
            case Number(value):
                return node_of(value)
            case Parameter(name):
                return node_of(letters[name])
            case Call("+" | "-" | "*" | "/" | "^" | "==" as symbol, (left, right)):
                return operation(_COMPARISONS.get(symbol, symbol), written(left), written(right))
            case Call("negative", (operand,)):
                return -written(operand)
            case Call("if" | "min" | "max" | "ln" | "exp" | "sqrt" as function, arguments):
                return call(function.upper(), *map(written, arguments))
            case _:
                raise unhandled(node)

    return written(stated(formula))


def _is_whole(node: Expression) -> bool:
    """For certain, whatever is typed into the sheet."""
    return node == Variable("year") or (type(node) is Number and node.value.is_integer())


def _compared(operator: str, left: Node, right: Node) -> Node:
    """With the language's tolerance. A spreadsheet's own is narrower, and its cells hold one digit less."""
    gap, slack = Operation("-", left, right), call("MAX", _size(left), _size(right)) * ROUNDING
    if operator in ("==", "!="):
        return Operation("<=" if operator == "==" else ">", call("ABS", gap), slack)
    return Operation(operator, gap, slack if operator in ("<=", ">") else -slack)


def _size(node: Node) -> Node:
    """What it would be if nothing cancelled."""
    match node:
        case Constant(float(number)):
            return node_of(abs(number))
        case Operation("+" | "-", left, right):
            return _size(left) + _size(right)
        case Operation("*", left, right):
            return _size(left) * _size(right)
        case Operation("/", left, right):
            return _size(left) / (_size(right) if isinstance(right, Constant) else call("ABS", right))
        case Negative(operand) | Function("ABS", (operand,)):
            return _size(operand)
        case _:
            return call("ABS", node)
