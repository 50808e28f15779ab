"""The arithmetic of the language, on arrays."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from productdsl.engine.arrays import Value, anywhere
from productdsl.engine.faults import offending, refuse
from productdsl.syntax.expressions import Call, Expression, Number, Text, Variable, walk

ROUNDING = 1e-14
"""Numbers this close, relative to their size, compare as equal: 0.1 + 0.2 is 0.3."""
CANCELLATION = 1e-13
"""What rounding may leave of two equal sums."""

_PLAIN: dict[str, Callable[..., Value]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "negative": np.negative,
    "not": np.logical_not,
    "exp": np.exp,
}
_COMPARISONS = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


def difference(left: Value, right: Value, tolerance: float) -> Value:
    gap = np.subtract(left, right)
    if np.ndim(gap) == 0:
        return gap if not abs(gap) <= tolerance * abs(left) or np.isinf(gap) else np.float64(0)
    share = gap / left
    gap[np.abs(share, out=share) <= tolerance] = 0
    return gap


def rounded(number: Value, decimals: Value = 0) -> Value:
    """Halves go away from zero, and 2.675 counts as a half although its float is just below."""
    scale = 10.0 ** np.abs(decimals)
    units = np.where(decimals >= 0, np.abs(number) * scale, np.abs(number) / scale)
    whole = np.where(units < 1e14, np.floor(units * (1 + 1e-15) + 0.5), np.rint(units))
    return np.sign(number) * np.where(decimals >= 0, whole / scale, whole * scale) + 0.0


class Calculator:
    """`active` marks where a value is really needed. A division by zero elsewhere is no error."""

    size: int

    def leaf(self, node: Expression, active: Value) -> Value:
        raise NotImplementedError

    def watch(self, gap: Value) -> None:
        """Told of each quantity whose change of sign makes a jump or a corner."""

    def where(self, bad: Value, row: int) -> str:
        """Words that place a fault in time."""
        return ""

    def number(self, node: Expression, active: Value = True) -> Value:
        value = self.value(node, active)
        self.check(~np.isfinite(value), active, node, "this is too large to calculate")
        return value

    def check(self, bad: Value, active: Value, node: Expression, message: str, shown: Value = None) -> None:
        """`message` may hold `{}`, for the offending item of `shown`."""
        if anywhere(bad):
            bad = bad & active

            def cause(row: int) -> str:
                filled = (
                    message if shown is None else message.replace("{}", _shown(offending(shown, bad, row)))
                )
                return filled + self.where(bad, row)

            refuse(bad, self.size, cause, next((each.span for each in walk(node) if each.span), None))

    def value(self, node: Expression, active: Value = True) -> Value:
        if isinstance(node, Number):
            return np.float64(node.value)
        if isinstance(node, Text):
            return node.value
        if not isinstance(node, Call):
            return self.leaf(node, active)
        match node.function, node.arguments:
            case "if", (condition, first, second):
                return self.choose(self.value(condition, active), first, second, active)
            case "and" | "or", (left, right):
                held = self.value(left, active)
                if node.function == "and":
                    return held & self.value(right, active & held)
                return held | self.value(right, active & ~held)
            case "require", (condition, Text(message), value):
                self.check(~self.value(condition, active), active, node, message)
                return self.required(value, active)
            case "by_year", years:
                year = np.minimum(self.leaf(Variable("year"), active), len(years))
                values = [self.value(each, active & (year == index)) for index, each in enumerate(years, 1)]
                return np.select([year <= index for index in range(1, len(years) + 1)], values)
        return self._apply(node, [self.value(argument, active) for argument in node.arguments], active)

    def required(self, node: Expression, active: Value) -> Value:
        return self.value(node, active)

    def choose(self, condition: Value, first: Expression, second: Expression, active: Value) -> Value:
        if np.all(condition) or not np.any(condition):
            return self.value(first if np.all(condition) else second, active)
        values = [self.value(first, active & condition), self.value(second, active & ~condition)]
        return np.where(
            condition, *(np.array(each, object) if isinstance(each, str) else each for each in values)
        )

    def _apply(self, node: Call, operands: list[Value], active: Value) -> Value:
        function, first, last = node.function, operands[0], operands[-1]
        if function in _PLAIN:
            return _PLAIN[function](*operands)
        if function in _COMPARISONS:
            return self._compare(node, first, last, active)
        match function:
            case "balance":
                return difference(first, last, CANCELLATION)
            case "/":
                self.check(last == 0, active, node, "this divides by zero")
                return first / last
            case "^":
                self.check((first == 0) & (last < 0), active, node, "this divides by zero")
                self.check(
                    (first < 0) & (last != np.floor(last)), active, node, "this takes a root of {}", first
                )
                return np.power(first, last)
            case "ln":
                self.check(first <= 0, active, node, "this takes the logarithm of {}", first)
                return np.log(first)
            case "sqrt":
                self.check(first < 0, active, node, "this takes the square root of {}", first)
                return np.sqrt(first)
            case "normal" | "normal_quantile":
                from scipy.special import ndtr, ndtri

                return (ndtr if function == "normal" else ndtri)(first)
            case "lookup" | "interpolate":
                from productdsl.engine.lookups import look_up

                return look_up(self, node, operands, active)
        return self._cornered(node, operands, active)

    def _cornered(self, node: Call, operands: list[Value], active: Value) -> Value:
        def extreme(left: Value, right: Value) -> Value:
            self.watch(left - right)
            return np.minimum(left, right) if node.function == "min" else np.maximum(left, right)

        if node.function in ("min", "max"):
            return reduce(extreme, operands)
        number, decimals = operands[0], operands[1] if len(operands) > 1 else 0
        if node.function == "abs":
            self.watch(number)
            return np.abs(number)
        self.check(decimals != np.floor(decimals), active, node, "this rounds to {} decimals", decimals)
        is_floor = node.function == "floor"
        result = np.floor(number + np.abs(number) * 2e-15) if is_floor else rounded(number, decimals)
        if np.ndim(result) == 3:
            for edge in (0, 1) if is_floor else (-0.5, 0.5):
                self.watch(number - result[0] - edge / 10.0**decimals)
        return result

    def _compare(self, node: Call, left: Value, right: Value, active: Value) -> Value:
        compare = _COMPARISONS[node.function]
        if not any(isinstance(side, str) or side.dtype == object for side in (left, right)):
            self.check(np.isnan(left) | np.isnan(right), active, node, "this is too large to calculate")
            self.watch(left - right)
            return compare(difference(left, right, ROUNDING), 0)
        # Text that misses only by case or spaces would take the `else` branch unnoticed.
        for side, other in ((left, right), (right, left)):
            if isinstance(other, str):
                texts = {side} if isinstance(side, str) else set(side.tolist())
                for text in texts - {other}:
                    if text.strip().casefold() == other.strip().casefold():
                        message = f'"{text}" and "{other}" differ only by case or spaces'
                        self.check(np.equal(np.array(side, object), text), active, node, message)
        return compare(np.array(left, object), np.array(right, object))


def _shown(value: Value) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"
