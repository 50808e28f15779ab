"""The arithmetic of the language on arrays, look-ups included.

A branch is worked out for the whole batch, so each value comes with `active`, which marks where it is really needed.
In `if n > 0 then cost / n else 0`, the division is checked only for the policies whose `n` is above 0.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Final, Literal, assert_never

import numpy as np

from productdsl.compiler.nodes import Refusal
from productdsl.diagnostics import Diagnostic, ProductError
from productdsl.engine.numerics import calendar
from productdsl.engine.numerics.arrays import Floats, Integers, Numbers, Truths, Value, anywhere, for_all
from productdsl.engine.numerics.policy_errors import offending, reject
from productdsl.engine.numerics.quadrature import at_nodes
from productdsl.engine.numerics.ticks import SNAP
from productdsl.language.builtins import KEYS_IN, key_hint
from productdsl.language.expressions import (
    ZERO,
    Balance,
    Call,
    DateFunction,
    Expression,
    Number,
    Text,
    Variable,
    unhandled,
    walk,
)
from productdsl.messages import Message
from productdsl.rate_tables.rate_table import Lookup

ROUNDING = 1e-14
"""Numbers this close, relative to their size, compare as equal: 0.1 + 0.2 is 0.3."""
CANCELLATION = 1e-13
"""What rounding may leave of two equal sums."""

Eager = Literal[
    "+", "-", "*", "/", "^", "negative", "not", "balance", "exp", "ln", "sqrt", "abs", "min", "max",
    "normal_cdf", "normal_quantile", "lookup", "interpolate", "band", "key", "elapsed", "premiums_paid",
    DateFunction,
]  # fmt: skip
"""What needs all of its operands, and only their values."""
SIZED: Final = ("+", "-", "*", "/", "negative", "abs")
"""The operations through which a comparison, `floor` or `round` follows the rounding error."""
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
        return gap if not abs(gap) <= tolerance * abs(left) or np.isinf(gap) else for_all(0)
    share = gap / left
    gap[np.abs(share, out=share) <= tolerance] = 0
    return gap


def floored(number: Numbers, size: Numbers) -> Value:
    """`size` is that of the figures which the number came from. What misses a whole number by their rounding is it."""
    return np.floor(number + np.where(size < 1e14, size * 2e-15, 0.0))


def rounded(number: Numbers, decimals: Numbers = 0, size: Numbers | None = None) -> Value:
    """Halves go away from zero, and 2.675 counts as a half although its float is just below."""
    scale = 10.0 ** np.abs(decimals)
    units, size = (
        np.where(decimals >= 0, np.abs(each) * scale, np.abs(each) / scale)
        for each in (number, number if size is None else size)
    )
    whole = np.where(units < 1e14, floored(units + 0.5, size / 2), np.rint(units))
    return np.sign(number) * np.where(decimals >= 0, whole / scale, whole * scale) + 0.0


def elapsed(now: Numbers, then: Numbers) -> Value:
    """Whole months stay whole, however late in the contract."""
    years = np.subtract(now, then)
    months = np.rint(years * 12) / 12
    return np.maximum(np.where(np.abs(years - months) < SNAP, months, years), 0.0)[()]


class Calculator:
    """`active` marks where a value is really needed. A division by zero elsewhere is no error."""

    size: int
    is_at_nodes = False
    """Whether its times are the nodes of an integral, across which an amount must not jump."""

    def leaf(self, node: Expression, active: Truths) -> Value:
        raise NotImplementedError

    def note_switch(self, gap: Value) -> None:
        """Told of each quantity whose change of sign makes a jump or a corner."""

    def looked_up(
        self, node: Call, keys: list[Value], pasts: Callable[[], list[Value]], active: Truths
    ) -> None:
        """Told of each look-up. `pasts` gives, for each key, where it is beyond the file's last figure."""

    def reject(self, bad: Truths, explain: Callable[[int], Diagnostic]) -> None:
        """Told where a value that is needed does not exist."""
        reject(bad, self.size, explain)

    def placed(self, cause: Message, bad: Truths, row: int) -> Message:
        """With when it happens, if that is known."""
        return cause

    def number(self, node: Expression, active: Truths = True) -> Value:
        value = self.value(node, active)
        self.check(~np.isfinite(value), active, node, Message("calculation.too_large"))
        return value

    def check(
        self, bad: Truths, active: Truths, node: Expression, message: Message, shown: Numbers | None = None
    ) -> None:
        """The offending item of `shown` becomes the message's field `value`."""
        if anywhere(bad):
            bad = bad & active

            def cause(row: int) -> Diagnostic:
                filled = message if shown is None else message.with_fields(value=offending(shown, bad, row))
                span = next((each.span for each in walk(node) if each.span), None)
                return Diagnostic(self.placed(filled, bad, row), span)

            self.reject(bad, cause)

    def value(self, node: Expression, active: Truths = True) -> Value:
        if isinstance(node, Number):
            return for_all(node.value)
        if isinstance(node, Text):
            return for_all(node.value)
        if not isinstance(node, Call):
            return self.leaf(node, active)
        arguments = node.arguments
        match function := node.function:
            case "if":
                return self.choose(self.value(arguments[0], active), arguments[1], arguments[2], active)
            case "and" | "or":
                held = self.value(arguments[0], active)
                settled = ~held if function == "and" else held
                if np.all(settled):
                    return held
                return np.where(settled, held, self.required(arguments[1], active & ~settled) != 0)[()]
            case "require":
                condition, refusal, value = arguments
                assert isinstance(refusal, Refusal)
                self.check(~self.value(condition, active), active, node, refusal.message)
                return self.required(value, active)
            case "by_year":
                year = np.minimum(self.leaf(Variable("year"), active), len(arguments))
                values = [
                    self.value(each, active & (year == index)) for index, each in enumerate(arguments, 1)
                ]
                return np.select([year <= index for index in range(1, len(arguments) + 1)], values)
            case "floor" | "round":
                return self._whole(node, active)
            case "==" | "!=" | "<" | "<=" | ">" | ">=":
                return self._compare(node, active)
            case _:
                return self._apply(node, function, [self.value(each, active) for each in arguments], active)

    def _sized(self, node: Expression, active: Truths) -> tuple[Value, Value]:
        """A value, and what it would be if nothing cancelled. Its rounding error is in proportion to that.

        At t = 29 + 1/12, `t - floor(t)` misses 1/12 by 1e-15: nothing beside 29, but much beside 1/12.
        """
        if not isinstance(node, Call) or node.function not in SIZED:
            value = self.value(node, active)
            if isinstance(node, Balance):
                # It has the rounding of all its movements.
                return value, 1e3 * np.abs(value)
            return value, value if is_text(value) else np.abs(value)
        values, sizes = zip(*(self._sized(argument, active) for argument in node.arguments), strict=True)
        value = self._apply(node, node.function, list(values), active)
        if node.function == "/":
            return value, sizes[0] / np.abs(values[1])
        return value, reduce(np.multiply if node.function == "*" else np.add, sizes)

    def required(self, node: Expression, active: Truths) -> Value:
        """The value of a branch, once it is known where it is taken."""
        return self.value(node, active)

    def choose(self, condition: Value, first: Expression, second: Expression, active: Truths) -> Value:
        if np.all(condition) or not np.any(condition):
            return self.required(first if np.all(condition) else second, active)
        values = [self.required(first, active & condition), self.required(second, active & ~condition)]
        return np.where(
            condition, *(np.array(each, object) if isinstance(each, str) else each for each in values)
        )

    def _apply(self, node: Call, function: Eager, operands: list[Value], active: Truths) -> Value:
        first, last = operands[0], operands[-1]
        match function:
            case "+":
                return np.add(first, last)
            case "-":
                return np.subtract(first, last)
            case "*":
                return np.multiply(first, last)
            case "negative":
                return np.negative(first)
            case "not":
                return np.logical_not(first)
            case "exp":
                return np.exp(first)
            case "premiums_paid":
                raise unhandled(node)
            case "elapsed":
                return elapsed(first, last)
            case "date":
                date = calendar.date_of(*operands)
                self.check(np.isnan(date), active, node, Message("calculation.no_such_date"))
                return date
            case "years_between":
                return calendar.years_between(first, last)
            case "days_between":
                return np.subtract(last, first)
            case "year_of":
                return calendar.year_of(first)
            case "balance":
                return difference(first, last, CANCELLATION)
            case "/":
                self.check(last == 0, active, node, Message("calculation.divides_by_zero"))
                return first / last
            case "^":
                self.check((first == 0) & (last < 0), active, node, Message("calculation.divides_by_zero"))
                cause = Message("calculation.root_of_negative")
                self.check((first < 0) & (last != np.floor(last)), active, node, cause, first)
                return np.power(first, last)
            case "ln":
                self.check(first <= 0, active, node, Message("calculation.logarithm"), first)
                return np.log(first)
            case "sqrt":
                self.check(first < 0, active, node, Message("calculation.square_root"), first)
                return np.sqrt(first)
            case "normal_cdf" | "normal_quantile":
                from scipy.special import ndtr, ndtri

                return (ndtr if function == "normal_cdf" else ndtri)(first)
            case "lookup" | "interpolate" | "band":
                return look_up(self, node, operands, active)
            case "key":
                return _hints(str(first), last)
            case "min" | "max":
                return reduce(
                    partial(self._extreme, np.minimum if function == "min" else np.maximum), operands
                )
            case "abs":
                self.note_switch(first)
                return np.abs(first)
        assert_never(function)

    def _extreme(self, choose: Callable[[Value, Value], Value], left: Value, right: Value) -> Value:
        if self.is_at_nodes:
            self.note_switch(left - right)
        return choose(left, right)

    def _whole(self, node: Call, active: Truths) -> Value:
        """`floor` or `round`."""
        number, size = self._sized(node.arguments[0], active)
        decimals = self.value(node.arguments[1], active) if len(node.arguments) > 1 else 0
        self.check(decimals != np.floor(decimals), active, node, Message("calculation.decimals"), decimals)
        is_floor = node.function == "floor"
        result = floored(number, size) if is_floor else rounded(number, decimals, size)
        if self.is_at_nodes:
            for edge in (0, 1) if is_floor else (-0.5, 0.5):
                self.note_switch(number - at_nodes(result)[0] - edge / 10.0**decimals)
        return result

    def _compare(self, node: Call, active: Truths) -> Value:
        compare = _COMPARISONS[node.function]
        if ZERO in node.arguments and not any(isinstance(each, Call) for each in node.arguments):
            # Nothing can have cancelled.
            gap = np.subtract(*(self.value(each, active) for each in node.arguments))
            self.check(np.isnan(gap), active, node, Message("calculation.too_large"))
            self.note_switch(gap)
            return compare(gap, 0)
        (left, left_size), (right, right_size) = (self._sized(side, active) for side in node.arguments)
        if not is_text(left):
            self.check(np.isnan(left) | np.isnan(right), active, node, Message("calculation.too_large"))
            self.note_switch(gap := left - right)
            size = np.maximum(left_size, right_size)
            return compare(np.where((np.abs(gap) < ROUNDING * size) | (left == right), 0.0, gap), 0)
        left, right = np.array(left, object), np.array(right, object)
        # Text that misses only by case or spaces would take the `else` branch unnoticed.
        others: dict[str, list[str]] = {}
        for other in distinct_texts(right):
            others.setdefault(other.strip().casefold(), []).append(other)
        for text in distinct_texts(left):
            for other in others.get(text.strip().casefold(), ()):
                if text != other:
                    cause = Message("calculation.texts_nearly_equal", text=text, other=other)
                    self.check((left == text) & (right == other), active, node, cause)
        return compare(left, right)


def is_text(value: Value) -> bool:
    return isinstance(value, str) or value.dtype == object


def distinct_texts(texts: Value) -> list[str]:
    return list(dict.fromkeys(texts.ravel().tolist()))


KEY_TOLERANCE = 1e-9


def _hints(column: str, keys: Value) -> Value:
    if np.ndim(keys) == 0:
        return for_all(key_hint(column, np.asarray(keys).item()))
    different, place = np.unique(keys, return_inverse=True)
    return np.array([key_hint(column, each) for each in different.tolist()], object)[
        place.reshape(keys.shape)
    ]


def look_up(calculator: Calculator, node: Call, operands: list[Value], active: Truths) -> Value:
    """`lookup`, `interpolate` or `band`."""
    # Here, since most products read no file, and the readers are slow to import.
    from productdsl.rate_tables.readers.lookup_file import read_lookup

    for index, operand in enumerate(operands):
        if not isinstance(operand, str) and operand.dtype == object:
            # The file or the column differs by policy or by time, so each is read for its own.
            found = for_all(0)
            for text in distinct_texts(operand):
                own, chosen = operand == text, [*operands[:index], for_all(text), *operands[index + 1 :]]
                found = np.where(own, look_up(calculator, node, chosen, active & own), found)
            return found
    texts = [str(each) for each in operands if isinstance(each, str)]
    keys = [each for each in operands if not isinstance(each, str)]
    assert node.folder is not None
    try:
        table = read_lookup(texts[0], node.folder, tuple(texts[1:]))
    except ProductError as fault:
        cause = fault.placed(node.span)[0]
        calculator.reject(active, lambda _: cause)
        return for_all(np.nan)

    def check(bad: Truths, message: Message, shown: Numbers | None = None) -> None:
        calculator.check(bad, active, node, message.with_fields(file=texts[0]), shown)

    column: Integers = 0
    absent: Truths = False
    if len(keys) > 1:
        column, absent = _find(_column_keys(table), keys[1])
        check(absent, Message("calculation.look_up.no_column"), keys[1])
    else:
        names = [f'"{name}"' for name in table.columns[:8]]
        check(len(table.columns) > 1, Message("calculation.look_up.several_columns", names=names))
    if node.function == "band":
        row = np.searchsorted(table.keys - KEY_TOLERANCE, keys[0], "right") - 1
        check(row < 0, Message("calculation.look_up.below_bands", first=table.keys[0]), keys[0])
        if calculator.is_at_nodes:
            for edge in (0, 1):
                calculator.note_switch(keys[0] - table.keys.take(at_nodes(row)[0] + edge, mode="clip"))
        found = np.where((row < 0) | np.isnan(keys[0]), np.nan, table.values[row, 0])[()]
    elif node.function == "interpolate":
        outside = (keys[0] < table.keys[0] - KEY_TOLERANCE) | (keys[0] > table.keys[-1] + KEY_TOLERANCE)
        check(
            outside, Message("calculation.look_up.outside", first=table.keys[0], last=table.keys[-1]), keys[0]
        )
        found = np.where(outside, np.nan, np.interp(keys[0], table.keys, table.values[:, 0]))[()]
    else:
        row, outside = _find(table.keys, keys[0])
        check(outside, _no_row(texts[1:]), keys[0])
        found = table.values.take(row * len(table.columns) + column)
        if anywhere(outside) or anywhere(absent):
            found = np.where(outside | absent, np.nan, found)[()]
    check(np.isnan(found), Message("calculation.look_up.blank"), keys[0])
    if node.function != "band":
        calculator.looked_up(node, keys, partial(_past_last_figure, table, keys), active)
    return found


def _no_row(hints: list[str]) -> Message:
    if not (hints and hints[0].startswith(KEYS_IN)):
        return Message("calculation.look_up.no_row")
    keys = [*(each for each in hints[1:] if "=" in each), hints[0].removeprefix(KEYS_IN)]
    return Message("calculation.look_up.no_row_with", keys=", ".join(keys))


def _past_last_figure(table: Lookup, keys: list[Value]) -> list[Value]:
    """A column may stop before the others. A row may too, unless a later row goes on, which makes the blank a gap."""
    filled = ~np.isnan(table.values)
    last_rows = np.where(filled, table.keys[:, None], -np.inf).max(axis=0)
    if len(keys) == 1:
        return [keys[0] > last_rows[0] + KEY_TOLERANCE]
    headings = _column_keys(table)
    last_columns = np.where(filled & np.isfinite(headings), headings, -np.inf).max(axis=1)
    last_columns = np.maximum.accumulate(last_columns[::-1])[::-1]
    (row, no_row), (column, no_column) = _find(table.keys, keys[0]), _find(headings, keys[1])
    return [
        keys[0] > np.where(no_column, last_rows.max(), last_rows[column]) + KEY_TOLERANCE,
        keys[1] > np.where(no_row, last_columns[0], last_columns[row]) + KEY_TOLERANCE,
    ]


def _column_keys(table: Lookup) -> Floats:
    def number(header: str) -> float:
        try:
            return float(header)
        except ValueError:
            return np.inf

    return np.array([number(header) for header in table.columns])


def _find(keys: Floats, wanted: Value) -> tuple[Value, Value]:
    if keys[-1] - keys[0] == len(keys) - 1 and (np.diff(keys) == 1).all():
        # Ages and years need no search.
        place = np.rint(wanted - keys[0]).astype(np.int64).clip(0, len(keys) - 1)
        return place, ~(np.abs(keys.take(place) - wanted) <= KEY_TOLERANCE)
    order = np.argsort(keys)
    place = order[np.minimum(np.searchsorted(keys[order], wanted - KEY_TOLERANCE), len(keys) - 1)]
    return place, ~(np.abs(keys[place] - wanted) <= KEY_TOLERANCE)
