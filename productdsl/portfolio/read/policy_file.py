"""Turns a policy file into batches for the engine, and keeps each row's cells and line beside it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from productdsl.checker.checked_product import CheckedProduct
from productdsl.diagnostics import Diagnostic, ProductError, did_you_mean, error
from productdsl.engine.numerics.arrays import Value, Whole
from productdsl.files import cell_values
from productdsl.files.cell_values import Mark
from productdsl.messages import Message, listed
from productdsl.portfolio.job import Order, Policies, Valued
from productdsl.portfolio.read.arrow_columns import (
    as_codes,
    as_mask,
    as_text,
    characters,
    from_numbers,
    written,
)
from productdsl.portfolio.read.column_mapping import (
    OWN_UNIT,
    Columns,
    UnknownTexts,
    match_columns,
    outside_names,
    unit_refusal,
    unsettled_units,
)
from productdsl.portfolio.read.record_batch import BadRow
from productdsl.portfolio.read.records import Chunk, Records, open_records
from productdsl.portfolio.rejections import Rejection
from productdsl.pricing.settings import input_type

FIRST_ROWS, MOST_ROWS, COSTLY_ROWS = 2**12, 2**17, 2**10


@dataclass
class Batch:
    """The rows whose cells could all be read, and the cause for each of the others."""

    policies: Policies
    cells: pa.RecordBatch
    lines: Whole
    unread: dict[int, tuple[str, Message]]
    """By line: the identifier and the cause."""
    decimal: Mark | None
    progress: float

    def part(self, start: int, end: int, progress: float) -> "Batch":
        """With the unread lines that come before its last row, and after the row before its first."""
        above = self.lines[start - 1] if start else 0
        last = self.lines[end - 1] if end < len(self.lines) else np.inf
        unread = {line: cause for line, cause in self.unread.items() if above < line <= last}
        rows = slice(start, end)
        return Batch(
            self.policies.part(start, end), self.cells[rows], self.lines[rows], unread, self.decimal, progress
        )


class PolicyFile:
    def __init__(
        self,
        path: Path,
        product: CheckedProduct,
        order: Order,
        *,
        chosen: Mapping[str, str],
        ignored: Sequence[str] = (),
        sheet: str | None = None,
        decimal: Mark | None = None,
    ) -> None:
        """`chosen` gives the header for some names. The `ignored` columns are only copied."""
        outside = outside_names(product, order.texts)
        for name in chosen.keys() - outside.keys():
            input_type(product, name)
        wanted = [chosen.get(name, name) for name in (*product.types, *outside)]
        self.records = records = open_records(path, wanted, sheet=sheet, decimal=decimal)
        self.columns = match_columns(
            product,
            records.headers,
            order.texts,
            order.settings,
            order.solve,
            {name: _header(records, header) for name, header in chosen.items()},
            [_header(records, header) for header in ignored],
        )
        if faults := list(_unsettled(product, self.columns, order)):
            raise ProductError(*faults)
        types = self.columns.types
        self._numbers = {
            header: name for name, header in self.columns.headers.items() if types[name] != "text"
        }
        records.expect_numbers(self._numbers)
        self._units = unsettled_units(product, self.columns)

    def batches(self, costly: bool, unknown_texts: UnknownTexts | None = None) -> Iterator[Batch]:
        """Batches start small and grow, so that a short file also shows progress and uses every core.

        The cuts do not depend on the number of workers, so neither does any digit of a result.
        """
        rows, done = COSTLY_ROWS if costly else FIRST_ROWS, 0.0
        for chunk in self.records:
            batch, start = self._batch(chunk, unknown_texts), 0
            size = batch.policies.size
            while size - start > rows:
                yield batch.part(start, start + rows, done + (batch.progress - done) * (start + rows) / size)
                start, rows = start + rows, rows if costly else min(2 * rows, MOST_ROWS)
            yield batch.part(start, size, batch.progress) if start else batch
            done = batch.progress

    def _batch(self, chunk: Chunk, unknown_texts: UnknownTexts | None) -> Batch:
        columns: dict[str, Value] = {}
        causes: dict[int, Message] = {}
        for name, header in self.columns.headers.items():
            if self.columns.types[name] == "text":
                columns[name], bad = _texts(chunk, header, name, unknown_texts)
            else:
                columns[name], bad = chunk.numbers(header)
                if name in self._units:
                    self._require_own_units(chunk, name, columns[name])
            for line, cause in bad:
                causes[line] = (
                    listed([causes[line], cause], "semicolons") if causes.get(line, cause) != cause else cause
                )
        policies, cells, lines = Policies(len(chunk), columns), chunk.cells, chunk.lines
        unread = {line: ("", cause) for line, cause in chunk.rejected}
        if causes:
            places = np.searchsorted(lines, list(causes))
            unread |= zip(
                causes, zip(self._identifiers(cells, places), causes.values(), strict=True), strict=True
            )
            sound = np.delete(np.arange(len(lines)), places)
            policies, cells, lines = policies.take(sound), cells.take(from_numbers(sound)), lines[sound]
        return Batch(policies, cells, lines, unread, self.records.decimal, chunk.progress)

    def _require_own_units(self, chunk: Chunk, name: str, values: Value) -> None:
        header = self.columns.headers[name]
        own = as_mask(pc.match_substring_regex(written(chunk.cells.column(header)), OWN_UNIT))
        for row in np.flatnonzero((np.abs(values) > 0) & ~own)[:1]:
            place = self.records.place(chunk.lines[row])
            raise unit_refusal(place, name, header, self._units[name], values[row])

    def _identifiers(self, cells: pa.RecordBatch, places: Whole) -> list[str]:
        if self.columns.identifier is None or not len(places):
            return [""] * len(places)
        return list(written(cells.column(self.columns.identifier).take(from_numbers(places))).to_pylist())

    def rejections(self, batch: Batch, valued: Valued, most: int | None) -> list[tuple[int, str, Rejection]]:
        """The first `most`, each with its line and its identifier's cell."""
        places = np.array([place for place, _ in valued.causes], np.int64)
        found = {
            line: (name, Diagnostic(cause)) for line, (name, cause) in sorted(batch.unread.items())[:most]
        }
        for (place, cause), name in zip(valued.causes, self._identifiers(batch.cells, places), strict=True):
            found[int(batch.lines[place])] = name, cause
        header = self.columns.identifier
        return [
            (line, name, Rejection(self.records.place(line), name and f"{header} {name}", cause))
            for line, (name, cause) in sorted(found.items())[:most]
        ]

    def own_columns(self, batch: Batch, valued: Valued, as_written: bool) -> list[pa.Array]:
        """Text that was read as a number becomes that number, unless `as_written` and it is plain already."""
        columns = []
        for header, column in zip(batch.cells.schema.names, batch.cells.columns, strict=True):
            if header in self._numbers and (texts := as_text(column)) is not None:
                values = from_numbers(batch.policies.columns[self._numbers[header]])
                column = _plain(texts, values, batch.decimal) if as_written else values
            columns.append(column if valued.rows is None else column.take(from_numbers(valued.rows)))
        return columns


def _plain(texts: pa.Array, values: pa.Array, decimal: Mark | None) -> pa.Array:
    marks = "0123456789" if decimal == "comma" else "0123456789."
    if not characters(texts).translate(None, marks.encode()):
        return texts
    return pc.if_else(pc.match_substring_regex(texts, f"^[{marks}]+$"), texts, written(values))


def _texts(
    chunk: Chunk, header: str, name: str, unknown_texts: UnknownTexts | None
) -> tuple[Value, list[BadRow]]:
    coded = pc.utf8_trim_whitespace(written(chunk.cells.column(header))).dictionary_encode()
    codes, texts = as_codes(coded), np.array(coded.dictionary.to_pylist(), object)
    blank = texts == ""
    if unknown_texts:
        unknown_texts.see(name, texts[~blank], np.bincount(codes, minlength=len(texts))[~blank])
    return texts[codes], [
        BadRow(line, cell_values.why_not(f"`{header}`", "", "point"))
        for line in chunk.lines[blank[codes]].tolist()
    ]


def _header(records: Records, name: str) -> str:
    header = records.find(name)
    if header is None:
        help = did_you_mean(name, records.headers) or Message(
            "portfolio.headers", headers=records.headers[:20]
        )
        raise error(Message("portfolio.no_column", path=records.path, name=name), help=help)
    return header


def _unsettled(product: CheckedProduct, columns: Columns, order: Order) -> Iterator[Diagnostic]:
    def option(flag: str, value: str) -> str:
        return f"`{flag} {value}`" if value.replace("=", "").isidentifier() else f'`{flag} "{value}"`'

    for header, message, meant in columns.doubts:
        use, ignore = option("--column", f"{meant}={header}"), option("--ignore", header)
        advice = (
            Message("portfolio.use_or_ignore", use=use, ignore=ignore)
            if meant
            else Message("portfolio.ignore", ignore=ignore)
        )
        yield Diagnostic(message, advice=advice)
    for name, header in columns.headers.items():
        ignore = option("--ignore", header)
        if name in order.settings:
            yield Diagnostic(Message("portfolio.set_and_column", name=name, header=header, ignore=ignore))
        elif name == order.sought(product):
            yield Diagnostic(Message("portfolio.unknown_and_column", name=name, header=header, ignore=ignore))
