"""A small Parquet file as a sheet, with the names of its columns in row 1. Importing this loads pyarrow."""

import math
from decimal import Decimal
from typing import Any

import pyarrow as pa
import pyarrow.parquet

from productdsl import limits
from productdsl.diagnostics import error
from productdsl.files.small_table import Grid, checked, too_large
from productdsl.messages import Message


def parquet_grid(data: bytes, name: str) -> Grid:
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        size = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        if (
            max(about.num_rows * about.num_columns, size / limits.WORKBOOK_BYTES_PER_CELL)
            > limits.TABLE_CELLS
        ):
            raise too_large(name)
        columns = _columns(file.read(use_threads=False))
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError, OverflowError):
        raise error(Message("files.parquet_damaged", path=name)) from None
    rows = {line: row for line, row in enumerate(zip(*columns, strict=True), 1) if set(row) != {""}}
    return checked(Grid(name, list(rows.values()), list(rows)))


def _columns(table: pa.Table) -> list[list[str | float]]:
    """The index of a pandas frame comes first. It is stored last, or as a mere range in the metadata."""
    columns = [
        [name, *_cells(column)] for name, column in zip(table.column_names, table.columns, strict=True)
    ]
    index: list[list[str | float]] = []
    for level in (table.schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(level, str):
            column = columns.pop([each[0] for each in columns].index(level))
            index.append(["" if level.startswith("__index_level_") else level, *column[1:]])
        elif level["name"] or (level["start"], level["step"]) != (0, 1):
            labels = range(level["start"], level["stop"], level["step"])
            if len(labels) == table.num_rows:
                index.append([str(level["name"] or ""), *map(float, labels)])
    # An index with no name, beside a column of whole numbers or words, is what filtering left of the row numbers.
    has_keys = bool(table.num_columns) and not pa.types.is_floating(table.schema[0].type)
    return [column for column in index if column[0] or not has_keys or len(columns) < 2] + columns


def _cells(column: pa.ChunkedArray) -> list[str | float]:
    if pa.types.is_float32(column.type):
        # By way of its shortest digits, so that 0.1 stays 0.1.
        column = column.cast(pa.string()).cast(pa.float64())
    return [_cell(value) for value in column.to_pylist()]


def _cell(value: Any) -> str | float:
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        return "" if math.isnan(value) else float(value)
    return "" if value is None else str(value).strip()
