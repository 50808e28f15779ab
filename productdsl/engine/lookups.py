"""`lookup` and `interpolate`: figures that a product reads from a file."""

import numpy as np

from productdsl.basis.lookup import Lookup, read_lookup
from productdsl.diagnostics import ProductError
from productdsl.engine.arrays import Floats, Value, anywhere
from productdsl.engine.calculator import Calculator
from productdsl.syntax.expressions import Call

KEY_TOLERANCE = 1e-9


def look_up(calculator: Calculator, node: Call, operands: list[Value], active: Value) -> Value:
    for index, operand in enumerate(operands):
        if not isinstance(operand, str) and operand.dtype == object:
            # The file or the column differs by policy, so each is read for its own.
            found: Value = 0.0
            for text in dict.fromkeys(operand.ravel().tolist()):
                own, chosen = operand == text, [*operands[:index], text, *operands[index + 1 :]]
                found = np.where(own, look_up(calculator, node, chosen, active & own), found)
            return found
    texts = [each for each in operands if isinstance(each, str)]
    keys = [each for each in operands if not isinstance(each, str)]
    assert node.span is not None
    try:
        table = read_lookup(texts[0], node.span.source.folder, tuple(texts[1:]))
    except ProductError as fault:
        raise ProductError(*fault.placed(node.span)) from None

    def check(bad: Value, message: str, shown: Value = None) -> None:
        calculator.check(bad, active, node, f"`{texts[0]}` {message}", shown)

    column: Value = 0
    if len(keys) > 1:
        column, absent = _find(_column_keys(table), keys[1])
        check(absent, "has no column {}", keys[1])
    else:
        names = ", ".join(f'"{name}"' for name in table.columns[:8])
        calculator.check(
            len(table.columns) > 1, True, node, f"`{texts[0]}` has several columns; name one of {names}"
        )
        absent = False
    if node.function == "interpolate":
        outside = (keys[0] < table.keys[0] - KEY_TOLERANCE) | (keys[0] > table.keys[-1] + KEY_TOLERANCE)
        check(outside, f"runs from {table.keys[0]:g} to {table.keys[-1]:g}, and {{}} is needed", keys[0])
        found = np.where(outside, np.nan, np.interp(keys[0], table.keys, table.values[:, 0]))
    else:
        row, outside = _find(table.keys, keys[0])
        check(outside, "has no row for {}", keys[0])
        found = table.values.take(row * len(table.columns) + column)
        if anywhere(outside) or anywhere(absent):
            found = np.where(outside | absent, np.nan, found)
    check(np.isnan(found), "is blank for {}", keys[0])
    return found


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
