"""Reads the records of an Excel sheet. The sheet is held in memory, and handed out in batches."""

from collections.abc import Collection, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from unicodedata import normalize

import numpy as np
import pyarrow as pa

from productdsl import limits
from productdsl.diagnostics import did_you_mean, error
from productdsl.files.cell_values import cell_text, row_text
from productdsl.files.csv_dialect import SAMPLE_LINES
from productdsl.files.excel import Cell, read_sheet
from productdsl.files.small_table import header_row, no_header
from productdsl.files.text_encoding import read_bytes
from productdsl.messages import Message, say
from productdsl.portfolio.read.arrow_columns import from_mask, from_texts
from productdsl.portfolio.read.record_batch import (
    BATCH_ROWS,
    Batch,
    Notes,
    Pattern,
    Reader,
    RowFilter,
    column_names,
)

_EXACT_WHOLE = 2**53


def sheet_reader(path: Path, wanted: Collection[str], asked: str | None) -> Reader:
    data, names = read_bytes(path, limits.WORKBOOK_BYTES), [] if asked is None else [asked]
    sheet = read_sheet(data, str(path), names, limits.WORKBOOK_CELLS, lambda name: f'--sheet "{name}"')
    if asked is not None and asked.strip().casefold() != sheet.name.strip().casefold():
        help = did_you_mean(asked, sheet.all_names) or Message("files.sheets", all_names=sheet.all_names)
        raise error(Message("files.no_sheet", path=path, asked=asked), help=help)
    rows = sheet.rows
    if len(rows[0]) > limits.COLUMNS:
        raise error(Message("files.sheet_too_wide", sheet=sheet.name, path=path, limit=limits.COLUMNS))
    filled = (
        index for index, row in enumerate(rows) if row.count("") < len(row) and any(map(cell_text, row))
    )
    first = list(islice(filled, SAMPLE_LINES))
    at = header_row([[cell_text(cell) for cell in rows[index]] for index in first], wanted)
    if at is None:
        raise no_header(str(path), bool(first), wanted)
    start = first[at]
    body = rows[start + 1 :]
    kept = [at for at, name in enumerate(rows[start]) if name != "" or any(row[at] != "" for row in body)]
    sample = [[cell_text(rows[index][column]) for column in kept] for index in first]
    headers = column_names(
        rows[start], wanted, say("files.place_in_named_sheet", path=path, sheet=sheet.name, row=start + 1)
    )
    titles = [(index + 1, row_text(rows[index])) for index in first[:at]]
    pattern = Pattern(
        [[cell_text(cell) for cell in rows[index]] for index in first[:at]], sample[at], sample[at + 1 :]
    )
    columns = [[row[column] for row in body] for column in kept]
    others = [name for name in sheet.all_names if name != sheet.name and asked is None]
    notes = (say("files.other_sheets", sheet=sheet.name, others=others),) if others else ()
    batches = partial(_batches, columns, start + 2, titles, pattern)
    return Reader(tuple(headers[column] for column in kept), "row", batches, notes=notes)


def _batches(
    cells: list[list[Cell]], first_line: int, titles: list[tuple[int, str]], pattern: Pattern, notes: Notes
) -> Iterator[Batch]:
    for line, title in titles:
        notes.add(line, say("files.skipped.first_title", text=title))
    texts = [from_texts([normalize("NFC", cell_text(cell)) for cell in column]) for column in cells]
    lines = np.arange(first_line, first_line + len(cells[0]), dtype=np.int64)
    row_filter = RowFilter(pattern, notes)
    keep, rejected = row_filter.records_among(texts, lines, [])
    row_filter.finish()
    # Types are settled over the whole sheet, so that every batch has the same.
    rows, lines = np.flatnonzero(keep).tolist(), lines[keep]
    columns, stored = [], {}
    for index, column in enumerate(cells):
        values = [column[row] for row in rows]
        typed = _typed(values)
        columns.append(texts[index].filter(from_mask(keep)) if typed is None else typed)
        if typed is None and any(type(value) in (int, float) for value in values):
            stored[index] = pa.array(
                [value if type(value) in (int, float) else None for value in values], "f8"
            )
    for start in range(0, max(1, len(rows)), BATCH_ROWS):
        part = slice(start, start + BATCH_ROWS)
        yield Batch(
            [column[part] for column in columns],
            lines[part],
            min(1.0, part.stop / max(1, len(rows))),
            [] if start else rejected,
            {index: numbers[part] for index, numbers in stored.items()},
        )


def _typed(values: Sequence[Cell]) -> pa.Array | None:
    """None for a column of text, or of several types. Excel has one number type; whole ones become int64."""
    kinds = {type(value) for value in values if value != ""}
    if not kinds or str in kinds:
        return None
    given = [None if value == "" else value for value in values]
    if kinds <= {int, float}:
        numbers = np.array([value or 0 for value in given], dtype=np.float64)
        whole = bool((np.abs(numbers) < _EXACT_WHOLE).all() and (numbers == np.floor(numbers)).all())
        array = pa.array(given, pa.float64())
        return array.cast(pa.int64()) if whole else array
    return pa.array(given) if len(kinds) == 1 else None
