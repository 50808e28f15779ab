"""A rate table: each query's value at every combination of some inputs."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from productdsl import limits
from productdsl.checker.product import CheckedProduct
from productdsl.diagnostics import Diagnostic, ProductError, error
from productdsl.engine.arrays import Floats, Value
from productdsl.files.cells import cell_text
from productdsl.messages import Message, say
from productdsl.notation.terminal import aligned
from productdsl.portfolio.axes import check_size
from productdsl.portfolio.job import Job, Order
from productdsl.portfolio.layout import figure
from productdsl.portfolio.output import Progress
from productdsl.portfolio.sieve import Policies, Sieve
from productdsl.portfolio.texts import Strangers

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
        strangers = Strangers(product, {name: name for name in axes})
        for name, values in axes.items():
            strangers.see(name, values, [self.size // len(values)] * len(values))
        self.warnings = [*self._doubts.values(), *strangers.warnings()]

    def _fill(self, query: str, job: Job, progress: Progress) -> None:
        self.values[query], self.causes[query] = np.full(self.size, np.nan), {}
        for start in range(0, self.size, BATCH_CELLS):
            cells = np.arange(start, min(start + BATCH_CELLS, self.size))
            valued = job.value(Sieve(Policies(self.size, self._cells).take(cells)), None)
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
