"""A rate table: each query's value at every combination of ranges such as `age=20..60:5` and `term=10,20,30`."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from productdsl import limits
from productdsl.checker.checked_product import CheckedProduct
from productdsl.diagnostics import Diagnostic, ProductError, Source, Span, error
from productdsl.display.numbers import figure
from productdsl.display.terminal import aligned
from productdsl.engine.numerics.arrays import Floats, Value
from productdsl.files import cell_values
from productdsl.files.cell_values import cell_text
from productdsl.language.builtins import Type
from productdsl.messages import Message, say
from productdsl.portfolio.column_mapping import UnknownTexts
from productdsl.portfolio.job import Job, Order, Policies, ValidPolicies
from productdsl.portfolio.write_results import Progress
from productdsl.pricing.settings import input_type
from productdsl.syntax.syntax_errors import PERHAPS_THOUSANDS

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
        kind = outside.get(name) or input_type(product, name, span._replace(end=text.index("=")))
        if kind == "date":
            raise error(Message("portfolio.over.date", name=name), span)
        if kind == "text":
            axes[name] = np.array([re.sub('^"(.*)"$', r"\1", item) for item in items], object)
        else:
            axes[name] = _numbers(items, span)
        if len(set(axes[name].tolist())) < len(axes[name]):
            raise error(Message("portfolio.over.value_twice", name=name), span)
        check_size(math.prod(map(len, axes.values())), span)
    return axes


def check_size(cells: int, span: Span | None = None) -> None:
    if cells > limits.GRID_CELLS:
        raise error(Message("portfolio.grid.too_large", limit=limits.GRID_CELLS), span)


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
    value = cell_values.parse(text.strip().replace("_", ""), "point")
    if value is None:
        raise error(Message("portfolio.over.not_a_number", text=cell_values.brief(text)), span, _FORMS)
    if PERHAPS_THOUSANDS.fullmatch(text.strip().strip("RUS$€£+-− ")):
        small, large = f"{value:g}", f"{round(value * 1000):_}"
        raise error(Message("portfolio.over.thousands", text=text.strip(), small=small, large=large), span)
    return Decimal(repr(value))


def _decimal_comma(span: Span) -> ProductError:
    return error(Message("portfolio.over.decimal_comma"), span)


BATCH_CELLS = 2**14
MOST_CAUSES = 10
"""Spelled out under a table, or beside one row of a file."""


class Grid:
    def __init__(
        self, product: CheckedProduct, order: Order, axes: Mapping[str, Value], progress: Progress
    ) -> None:
        for name in axes.keys() & order.settings.keys():
            raise error(Message("portfolio.grid.set_and_over", name=name))
        order = order._replace(
            columns={name: "text" if values.dtype == object else "number" for name, values in axes.items()}
        )
        self.axes, self.size = axes, math.prod(map(len, axes.values()))
        queries = list(Job(product, order).queries)
        check_size(self.size * len(queries))
        self._cells = _combinations(axes)
        self.values: dict[str, Floats] = {}
        """NaN where a cell has none."""
        self.causes: dict[str, dict[int, Diagnostic]] = {}
        self._doubts: dict[str | None, Diagnostic] = {}
        # One by one, so that a query with no value does not take the cell's others with it.
        for query in queries:
            self._fill(query, Job(product, order._replace(queries=(query,))), progress)
        if all(len(causes) == self.size for causes in self.causes.values()):
            raise ProductError(Diagnostic(Message("portfolio.grid.no_value")), self.causes[queries[0]][0])
        unknown_texts = UnknownTexts(product, {name: name for name in axes})
        for name, values in axes.items():
            unknown_texts.see(name, values, [self.size // len(values)] * len(values))
        self.warnings = [*self._doubts.values(), *unknown_texts.warnings()]

    def _fill(self, query: str, job: Job, progress: Progress) -> None:
        self.values[query], self.causes[query] = np.full(self.size, np.nan), {}
        for start in range(0, self.size, BATCH_CELLS):
            cells = np.arange(start, min(start + BATCH_CELLS, self.size))
            valued = job.value(ValidPolicies(Policies(self.size, self._cells).take(cells)), None)
            self.values[query][cells if valued.rows is None else cells[valued.rows]] = valued.values[0] + 0.0
            self.causes[query] |= {start + cell: cause for cell, cause in valued.causes}
            self._doubts = {each.code: each for each in valued.warnings} | self._doubts
            progress(query, (start + len(cells)) / self.size)

    def _split(self, long: bool) -> tuple[dict[str, Value], list[str]]:
        """The columns that label the rows, and the labels across the top, where the last input runs."""
        *down, last = self.axes
        if long or not down:
            return self._cells, [""]
        if len(self.axes[last]) > limits.COLUMNS:
            raise error(Message("portfolio.grid.too_wide", last=last, limit=limits.COLUMNS))
        labels = [f"{last}={cell_text(value)}" for value in self.axes[last].tolist()]
        return _combinations({name: self.axes[name] for name in down}), labels

    def columns(self, long: bool) -> dict[str, Any]:
        """For a file. A cell with no value is empty, and a last column gives the cause."""
        down, across = self._split(long)
        columns: dict[str, Any] = dict(down)
        notes: dict[int, list[str]] = {}
        for query, values in self.values.items():
            prefix = query if len(self.values) > 1 or across == [""] else ""
            headers = [f"{prefix} {label}".strip() for label in across]
            columns |= zip(headers, values.reshape(-1, len(across)).T, strict=True)
            for cell, cause in self.causes[query].items():
                notes.setdefault(cell // len(across), []).append(
                    f"{headers[cell % len(across)]}: {cause.message}"
                )
        if notes:
            rows = range(self.size // len(across))
            columns[say("portfolio.grid.cause_heading")] = [
                " | ".join(_first_few(notes.get(row, []))) for row in rows
            ]
        return columns

    def lines(self, long: bool, width: int) -> Iterator[str]:
        """For a terminal `width` wide. A table that is wider goes on below."""
        down, across = self._split(long)
        labels = [[name, *map(cell_text, values.tolist())] for name, values in down.items()]
        if across == [""]:
            yield from _blocks(labels, [[query, *self._figures(query)] for query in self.values], width)
            return
        for query in self.values:
            figures = self._figures(query)
            yield query
            columns = [[label, *figures[at :: len(across)]] for at, label in enumerate(across)]
            yield from _blocks(labels, columns, width)

    def _figures(self, query: str) -> list[str]:
        values = self.values[query]
        sizes = np.abs(values[np.abs(values) > 0])
        # Enough decimals for the small figures too, within reason.
        scale = max(sizes.min(), sizes.max() / 1000) if len(sizes) else 0.0
        return ["n/a" if math.isnan(value) else figure(value, scale, 6) for value in values.tolist()]

    def gaps(self) -> list[str]:
        """Each cause of a cell with no value, and the first cell that has it."""
        found: dict[str, list[tuple[str, int]]] = {}
        for query, causes in self.causes.items():
            for cell, cause in causes.items():
                found.setdefault(cause.message, []).append((query, cell))
        lines = []
        for message, ((query, cell), *others) in found.items():
            place = ", ".join(
                f"{name}={cell_text(each[cell : cell + 1].item())}" for name, each in self._cells.items()
            )
            lines.append(
                "  "
                + say(
                    "portfolio.grid.gap",
                    count=len(others) + 1,
                    query=query,
                    place=place,
                    message=message,
                    more=len(others),
                )
            )
        count = sum(map(len, self.causes.values()))
        heading = say("portfolio.grid.gaps", count=count, size=self.size * len(self.values))
        return [heading, *_first_few(lines, "  ")] if count else []


def _combinations(axes: Mapping[str, Value]) -> dict[str, Value]:
    """The last axis runs fastest."""
    columns, size, inner = {}, math.prod(map(len, axes.values())), 1
    for name, values in reversed(list(axes.items())):
        columns[name] = values[np.arange(size) // inner % len(values)]
        inner *= len(values)
    return {name: columns[name] for name in axes}


def _first_few(causes: list[str], indent: str = "") -> list[str]:
    more = len(causes) - MOST_CAUSES
    return causes[:MOST_CAUSES] + [indent + say("portfolio.grid.more_causes", more=more)] * (more > 0)


def _blocks(labels: list[list[str]], columns: list[list[str]], width: int) -> Iterator[str]:
    room = width - sum(max(map(len, column)) + 2 for column in labels)
    count = max(1, (room + 2) // (max(len(cell) for column in columns for cell in column) + 2))
    for start in range(0, len(columns), count):
        yield from aligned(zip(*labels, *columns[start : start + count], strict=True), ">")
        yield ""
