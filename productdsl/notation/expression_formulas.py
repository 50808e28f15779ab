"""Writes an expression of the language as a formula, with numbers in place of the inputs."""

from collections.abc import Callable
from contextlib import suppress

from productdsl.compiler.accounts import InLedger
from productdsl.compiler.contract import changes_with_time
from productdsl.compiler.nodes import Refusal, SpellValue, Valued
from productdsl.diagnostics import ProductError
from productdsl.language import expressions as e
from productdsl.language.builtins import Query, as_written
from productdsl.language.dates import Date
from productdsl.language.expressions import (
    Balance,
    Call,
    Expression,
    InState,
    Name,
    Text,
    TimeIn,
    Variable,
    unhandled,
    walk,
)
from productdsl.language.rates import RateAt
from productdsl.notation import formula as f
from productdsl.notation.formula import Formula, Number, Words, operation
from productdsl.notation.quote_context import QuoteContext
from productdsl.syntax.printer import expression_text

Leaf = Callable[[Expression], Formula | None]
Slopes = tuple[float, float, float]
"""A constant, and the coefficients of `t` and of `year`."""
LONGEST_PRODUCT = 7
_CONDITIONS = ("==", "!=", "<", "<=", ">", ">=", "and", "or", "not")


def is_fixed(expression: Expression, quote: QuoteContext) -> bool:
    """Whether it is one number that is known before solving."""
    return not changes_with_time(expression) and all(
        isinstance(node, e.Number | Text | Refusal | Call)
        or (isinstance(node, Name) and node.name != quote.unknown)
        for node in walk(expression)
    )


def is_percent(expression: Expression, quote: QuoteContext) -> bool:
    """Whether its author thinks of it as a percentage."""
    if isinstance(expression, Name) and expression.name in quote.run.product.inputs:
        return is_percent(quote.run.product.inputs[expression.name].value, quote)
    return (
        isinstance(expression, e.Number)
        and expression.span is not None
        and expression.span.text.endswith("%")
    )


def slopes(expression: Expression, quote: QuoteContext) -> Slopes | None:
    """None unless it is a straight line in time."""
    if is_fixed(expression, quote):
        try:
            return quote.number(expression), 0.0, 0.0
        except ProductError:
            return None
    match expression:
        case Variable("t" | "year" as name):
            return 0.0, float(name == "t"), float(name == "year")
        case Call("if", (condition, first, second)) if is_fixed(condition, quote):
            return slopes(first if quote.holds(condition) else second, quote)
        case Call("negative", (operand,)):
            return slopes(e.call("-", e.ZERO, operand), quote)
        case Call("+" | "-" | "*" | "/" as operator, (first, second)):
            left = slopes(first, quote)
            right = left and slopes(second, quote)
            return _combined(operator, left, right) if left and right else None
        case _:
            return None


def _combined(operator: str, left: Slopes, right: Slopes) -> Slopes | None:
    if operator in "+-":
        sign = 1 if operator == "+" else -1
        return left[0] + sign * right[0], left[1] + sign * right[1], left[2] + sign * right[2]
    if operator == "*" and any(right[1:]):
        left, right = right, left
    if any(right[1:]) or (operator == "/" and not right[0]):
        return None
    factor = right[0] if operator == "*" else 1 / right[0]
    return left[0] * factor, left[1] * factor, left[2] * factor


def _on_basis(name: Formula, node: Expression) -> Formula:
    return f.Symbol(name, Words(node.basis)) if isinstance(node, Valued | InLedger) and node.basis else name


class Amounts:
    def __init__(self, quote: QuoteContext, leaf: Leaf = lambda _: None, percents: bool = False) -> None:
        """`leaf` may write any node its own way, and must write those that change with time."""
        self._quote, self._leaf, self._percents = quote, leaf, percents

    def __call__(self, node: Expression) -> Formula:
        own = self._leaf(node)
        if own is not None:
            return own
        quote = self._quote
        match node:
            case Name(name) if name == quote.unknown:
                return f.Unknown(name)
            case Name(name) if isinstance(text := quote.run.inputs[name], str):
                return Words(text)
            case e.Number() | Name():
                value = node.value if isinstance(node, e.Number) else quote.number(node)
                return Number(value, percent=self._percents and is_percent(node, quote))
            case Text(text) | Variable(text):
                return Words(text)
            case InState(life, state):
                return Words(f"{life} is {state}")
            case Balance(account, time):
                symbol = _on_basis(Words(account), node)
                return operation("apply", symbol, self(time)) if time else symbol
            case RateAt(_, (rates, Call("floor", (age,)), _)):
                is_own = [rates] == [life.mortality for life in quote.contract.clauses.lives]
                written = rates.span.text if rates.span else expression_text(rates)
                return f.Symbol(f.Letter("q"), self(age), None if is_own else Words(written))
            case TimeIn(status):
                return operation("apply", Words(node.word), self(status))
            case SpellValue(_, arguments):
                return operation("apply", Words("claim_value"), *map(self, arguments))
            case Valued(function, arguments):
                return operation("apply", _on_basis(Words(function), node), *map(self, arguments))
            case Query(function, arguments):
                return operation(function, *map(self, arguments))
            case Call():
                # A branch that is never taken may hold what cannot be calculated.
                with suppress(ProductError):
                    return self._worked_out(node) or self._call(node)
                return self._call(node)
            case _:
                raise unhandled(node)

    def _worked_out(self, node: Call) -> Formula | None:
        quote = self._quote
        if node.function == "if" and is_fixed(node.arguments[0], quote):
            return self(node.arguments[1 if quote.holds(node.arguments[0]) else 2])
        if node.function in (*_CONDITIONS, "key") or not is_fixed(node, quote):
            return None
        if node.function in ("*", "/", "negative") and sum(1 for _ in walk(node)) <= LONGEST_PRODUCT:
            return None
        value = quote.number(node)
        return Words(Date.of(value)) if quote.run.product.is_date(node) else Number(value)

    def _call(self, node: Call) -> Formula:
        if node.function == "require":
            return self(node.arguments[2])
        parts = [self(argument) for argument in as_written(node).arguments]
        match node.function, parts:
            case "key", _:
                return operation("==", *parts)
            case "+", _:
                return f.plus(*parts)
            case "-" | "balance", [left, right]:
                return f.minus(left, right)
            case "negative", [operand]:
                return f.negative(operand)
            case "*", _:
                return f.times(*parts)
            case "/", [top, bottom]:
                return f.over(top, bottom)
            case "^", [base, exponent]:
                return f.power(base, exponent)
            case "sqrt", [operand]:
                return f.power(operand, Number(0.5))
            case "if", [condition, value, Number(0)]:
                return f.times(value, operation("indicator", condition))
            case "by_year", _:
                return f.Symbol(operation("list", *parts), self(Variable("year")))
            case _:
                return operation(node.function, *parts)
