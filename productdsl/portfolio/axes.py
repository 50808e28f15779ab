"""Reads the ranges of a rate table, such as `age=20..60:5` and `term=10,20,30`."""

import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal

import numpy as np

from productdsl import limits
from productdsl.checker.product import CheckedProduct
from productdsl.diagnostics import ProductError, Source, Span, error
from productdsl.engine.arrays import Value
from productdsl.files import numbers
from productdsl.language.builtins import Type
from productdsl.messages import Message
from productdsl.runs.settings import input_type
from productdsl.syntax.hints import PERHAPS_THOUSANDS

_FORMS = Message("portfolio.over.forms")


def read_axes(
    product: CheckedProduct, written: Iterable[str], outside: Mapping[str, Type]
) -> dict[str, Value]:
    """Each name's values. `outside` are the names that only the queries use."""
    axes: dict[str, Value] = {}
    for text in written:
        span = Span(Source("--over", text), 0, len(text))
        name, equals, values = (part.strip() for part in text.partition("="))
        items = [item.strip() for item in values.split(",")]
        if not (name and equals and all(items)):
            raise error(Message("portfolio.over.malformed"), span, _FORMS)
        if name in axes:
            raise error(Message("portfolio.over.twice", name=name), span)
        if (outside.get(name) or input_type(product, name, span._replace(end=text.index("=")))) == "text":
            axes[name] = np.array([re.sub('^"(.*)"$', r"\1", item) for item in items], object)
        else:
            axes[name] = _numbers(items, span)
        if len(set(axes[name].tolist())) < len(axes[name]):
            raise error(Message("portfolio.over.value_twice", name=name), span)
        check_size(math.prod(map(len, axes.values())), span)
    return axes


def check_size(cells: int, span: Span | None = None) -> None:
    if cells > limits.GRID_CELLS:
        raise error((Message("portfolio.grid.too_large", limit=limits.GRID_CELLS)), span)


def _numbers(items: list[str], span: Span) -> Value:
    shares = {"%" in item for item in items if item != "0"}
    if any(re.match("0[0-9]", item) for item in items[1:]) or len(shares) > 1:
        raise _decimal_comma(span)
    values: list[float] = []
    for item in items:
        first, dots, rest = item.partition("..")
        last, colon, step = rest.partition(":")
        if rest.startswith("."):
            raise error(Message("portfolio.over.two_dots"), span, _FORMS)
        start = _number(first, span)
        end = _number(last, span) if dots else start
        if dots and not colon and (start != int(start) or end != int(end)):
            raise error(Message("portfolio.over.needs_step"), span)
        stride = _number(step, span) if colon else Decimal(1)
        if stride <= 0 or end < start:
            raise error(Message("portfolio.over.downwards"), span, _FORMS)
        count = int((end - start) / stride) + 1
        check_size(len(values) + count, span)
        # In decimal, so that three steps of 0.1 are 0.3.
        values += [float(start + index * stride) for index in range(count)]
    array = np.array(values)
    return array.astype(np.int64) if np.all((array % 1 == 0) & (np.abs(array) < 1e15)) else array


def _number(text: str, span: Span) -> Decimal:
    value = numbers.parse(text.strip().replace("_", ""), "point")
    if value is None:
        raise error(Message("portfolio.over.not_a_number", text=numbers.brief(text)), span, _FORMS)
    if PERHAPS_THOUSANDS.fullmatch(text.strip().strip("RUS$€£+-− ")):
        small, large = f"{value:g}", f"{round(value * 1000):_}"
        raise error(Message("portfolio.over.thousands", text=text.strip(), small=small, large=large), span)
    return Decimal(repr(value))


def _decimal_comma(span: Span) -> ProductError:
    return error(Message("portfolio.over.decimal_comma"), span)
