"""Writes the language's expressions as spreadsheet formulas."""

from collections.abc import Callable, Mapping
from functools import reduce

from productdsl.reports.workbook.book import Book
from productdsl.reports.workbook.formulas import Node, NotLive, Operation, call, choice, node_of, operation
from productdsl.reports.workbook.integrals import varies
from productdsl.reports.workbook.literals import Literal
from productdsl.reports.workbook.parameters import Parameters
from productdsl.reports.workbook.tables import Tables
from productdsl.syntax.expressions import Call, Expression, Name, Number, Text, Variable, walk

_COMPARISONS = {"==": "=", "!=": "<>", "<": "<", "<=": "<=", ">": ">", ">=": ">="}
_SAME = ("abs", "and", "exp", "ln", "max", "min", "not", "or", "sqrt")
MOST_ARGUMENTS = 254
Leaf = Callable[[Expression], Node | None]


class Arithmetic:
    def __init__(self, book: Book, parameters: Parameters, tables: Tables) -> None:
        self._book, self._parameters, self._tables = book, parameters, tables

    def __call__(
        self, expression: Expression, variables: Mapping[str, Node] = {}, leaf: Leaf = lambda _: None
    ) -> Node:
        """`leaf` may write any node its own way, and must write those that the compiler adds."""

        def written(node: Expression) -> Node:
            if own := leaf(node):
                return own
            match node:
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
            raise NotLive("unusual")

        return written(expression)

    def is_text(self, node: Expression) -> bool:
        match node:
            case Call("if", (_, first, _)):
                return self.is_text(first)
            case Name(name):
                return isinstance(self._parameters.run.inputs.get(name), str)
        return isinstance(node, Text)

    def _text(self, node: Expression) -> str:
        """Text chooses tables and columns, so it is settled when the workbook is written."""
        if any(isinstance(each, Variable) for each in walk(node)):
            raise NotLive("unusual")
        return str(self._parameters.settled("text", node))

    def _call(self, node: Call, written: Callable[[Expression], Node]) -> Node:
        function, arguments = node.function, node.arguments
        if function in _COMPARISONS and self.is_text(arguments[0]):
            equal = self._text(arguments[0]) == self._text(arguments[1])
            return node_of(equal == (function == "=="))
        operands = [written(each) for each in arguments if not self.is_text(each)]
        first, last = operands[0], operands[-1]
        match function:
            case "+" | "-" | "*" | "/" | "^" | "balance":
                return operation("-" if function == "balance" else function, first, last)
            case "negative":
                return -first
            case "if":
                return choice(*operands)
            case "require":
                return choice(first, last, call("NA"))
            case "floor":
                return call("INT", call("ROUND", first, 10))
            case "round":
                return call("ROUND", first, last if len(operands) > 1 else 0)
            case "lookup" | "interpolate" if node.span:
                texts = [self._text(each) for each in arguments if self.is_text(each)]
                return self._tables.figure(function, node.span.source.folder, texts, operands)
            case "min" | "max" if any(map(varies, operands)):
                # A corner is integrated rightly only at a period's end, so it must stay there.
                self._parameters.fix("dates", node)
                sign = 1 if function == "max" else -1
                return reduce(lambda a, b: (a + b + call("ABS", a - b) * sign) / 2, operands)
            case "abs" if varies(first):
                self._parameters.fix("dates", node)
        if function in _COMPARISONS:
            return Operation(_COMPARISONS[function], first, last)
        if function in _SAME:
            return call(function.upper(), *operands)
        raise NotLive("unusual")
