"""`lookup` and `interpolate`: figures that a product reads from a file."""

from functools import partial

import numpy as np

from productdsl.basis.lookup import Lookup, read_lookup
from productdsl.diagnostics import ProductError
from productdsl.engine.arrays import Floats, Value, anywhere
from productdsl.engine.calculator import Calculator, distinct_texts
from productdsl.language.expressions import Call
from productdsl.messages import Message

KEY_TOLERANCE = 1e-9


def look_up(calculator: Calculator, node: Call, operands: list[Value], active: Value) -> Value:
    for index, operand in enumerate(operands):
        if not isinstance(operand, str) and operand.dtype == object:
            # The file or the column differs by policy or by time, so each is read for its own.
            found: Value = 0.0
            for text in distinct_texts(operand):
                own, chosen = operand == text, [*operands[:index], text, *operands[index + 1 :]]
                found = np.where(own, look_up(calculator, node, chosen, active & own), found)
            return found
    texts = [each for each in operands if isinstance(each, str)]
    keys = [each for each in operands if not isinstance(each, str)]
    assert node.folder is not None
    try:
        table = read_lookup(texts[0], node.folder, tuple(texts[1:]))
    except ProductError as fault:
        cause = fault.placed(node.span)[0]
        calculator.reject(active, lambda _: cause)
        return np.float64(np.nan)

    def check(bad: Value, message: Message, shown: Value = None) -> None:
        calculator.check(bad, active, node, message.with_fields(file=texts[0]), shown)

    column: Value = 0
    if len(keys) > 1:
        column, absent = _find(_column_keys(table), keys[1])
        check(absent, Message("calculation.look_up.no_column"), keys[1])
    else:
        names = [f'"{name}"' for name in table.columns[:8]]
        check(len(table.columns) > 1, Message("calculation.look_up.several_columns", names=names))
        absent = False
    if node.function == "interpolate":
        outside = (keys[0] < table.keys[0] - KEY_TOLERANCE) | (keys[0] > table.keys[-1] + KEY_TOLERANCE)
        check(
            outside, Message("calculation.look_up.outside", first=table.keys[0], last=table.keys[-1]), keys[0]
        )
        found = np.where(outside, np.nan, np.interp(keys[0], table.keys, table.values[:, 0]))[()]
    else:
        row, outside = _find(table.keys, keys[0])
        check(outside, Message("calculation.look_up.no_row"), keys[0])
        found = table.values.take(row * len(table.columns) + column)
        if anywhere(outside) or anywhere(absent):
            found = np.where(outside | absent, np.nan, found)[()]
    check(np.isnan(found), Message("calculation.look_up.blank"), keys[0])
    calculator.looked_up(node, keys, partial(_past_last_figure, table, keys), active)
    return found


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
