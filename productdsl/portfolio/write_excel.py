"""Writes rows as an Excel sheet in which text is always text."""

import datetime
import math
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from productdsl import limits
from productdsl.diagnostics import ProductError, error
from productdsl.messages import Message, say
from productdsl.portfolio.read.arrow_columns import decoded, written

_DIGITS = 15
"""All that Excel keeps of a number."""
_DATES = {
    datetime.datetime: "yyyy-mm-dd hh:mm:ss",
    datetime.date: "yyyy-mm-dd",
    datetime.time: "hh:mm:ss",
    datetime.timedelta: "[h]:mm:ss",
}


class SheetOutput:
    """Rows wait in `scratch`, since cells are slow to write and the run may yet fail or pass Excel's limit."""

    def __init__(self, path: Path, name: str, scratch: Path, progress: Callable[[str, float], None]) -> None:
        self._path, self._name, self._scratch, self._progress = path, name, scratch, progress
        self._waiting: list[Path] = []
        self._count = 0
        self._zones: dict[str, str] = {}

    def prepare(self, rows: pa.RecordBatch) -> pa.RecordBatch:
        return rows

    def add(self, rows: pa.RecordBatch) -> None:
        self._count += rows.num_rows
        if self._count >= limits.SHEET_ROWS:
            raise self._too_large("rows", limits.SHEET_ROWS - 1)
        if rows.num_columns > limits.SHEET_COLUMNS:
            raise self._too_large("columns", limits.SHEET_COLUMNS)
        self._zones |= {each.name: each.type.tz for each in rows.schema if getattr(each.type, "tz", None)}
        self._waiting.append(self._scratch / f"{len(self._waiting)}.arrow")
        with pa.ipc.new_stream(str(self._waiting[-1]), rows.schema) as stream:
            stream.write_batch(rows)

    def _too_large(self, what: str, most: int, row: int = 0) -> ProductError:
        cause = Message(f"portfolio.excel.{what}", file=self._name, most=most, row=row)
        return error(cause, help=Message("portfolio.write_other_format"))

    def finish(self) -> list[str]:
        options = {"constant_memory": True, "tmpdir": str(self._scratch), "use_zip64": True}
        book = xlsxwriter.Workbook(str(self._path), options)
        sheet, bold = book.add_worksheet(), book.add_format({"bold": True})
        styles = {kind: book.add_format({"num_format": code}) for kind, code in _DATES.items()}
        sheet.freeze_panes(1, 0)
        line = 0
        for part in self._waiting:
            with pa.OSFile(str(part)) as file:
                rows = pa.ipc.open_stream(file).read_next_batch()
            for column, header in enumerate(() if line else rows.schema.names):
                longest = max(len(str(cell)) for cell in [header, *_cells(rows.column(column)[:50])])
                sheet.set_column(column, column, min(max(longest, 6) + 2, 60))
                self._write_text(sheet, 0, column, header, bold)
            for start in range(0, rows.num_rows, 4096):
                for cells in zip(*(_cells(each[start : start + 4096]) for each in rows.columns), strict=True):
                    line += 1
                    for column, cell in enumerate(cells):
                        self._write(sheet, line, column, cell, styles)
                self._progress(say("portfolio.writing", name=self._name), line / self._count)
        try:
            book.close()
        except FileCreateError as fault:
            raise fault.args[0] from None
        return [
            say("files.zone_left_out", file=self._name, header=header, zone=zone)
            for header, zone in self._zones.items()
        ]

    def _write(self, sheet: Any, line: int, column: int, cell: Any, styles: dict[Any, Any]) -> None:
        kind = type(cell)
        if (kind is float and math.isfinite(cell)) or (kind is int and abs(cell) < 10**_DIGITS):
            sheet.write_number(line, column, cell)
        elif kind is Decimal and len(cell.normalize().as_tuple().digits) <= _DIGITS:
            sheet.write_number(line, column, float(cell))
        elif kind is bool:
            sheet.write_boolean(line, column, cell)
        elif kind in styles:
            sheet.write_datetime(line, column, cell, styles[kind])
        elif cell is not None and cell != "":
            self._write_text(sheet, line, column, str(cell))

    def _write_text(self, sheet: Any, line: int, column: int, text: str, *style: Any) -> None:
        if len(text) > limits.SHEET_CELL_CHARACTERS:
            raise self._too_large("characters", limits.SHEET_CELL_CHARACTERS, line + 1)
        if text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter would take this for markup of its own.
            sheet.write_rich_string(line, column, text[0], text[1], text[2:], *style)
        else:
            sheet.write_string(line, column, text, *style)


def _cells(column: pa.Array) -> list[Any]:
    """Numbers, truth values, and the dates and times that Excel can hold. Anything else is text, as in a CSV file."""
    column = decoded(column)
    kind = column.type
    if pa.types.is_temporal(kind):
        texts = written(column).to_pylist()
        try:
            moments = _in_microseconds(column)
        except pa.ArrowException:
            return list(texts)
        return [_moment(moment, text) for moment, text in zip(moments, texts, strict=True)]
    is_value = pa.types.is_primitive(kind) or pa.types.is_decimal(kind)
    return list((column if is_value else written(column)).to_pylist())


def _in_microseconds(column: pa.Array) -> pa.Array:
    """Python holds nothing finer. Excel has no zones, so a time is the one that its own zone's clocks showed."""
    if pa.types.is_timestamp(column.type):
        return pc.local_timestamp(column).cast(pa.timestamp("us"), safe=False)
    if pa.types.is_time(column.type):
        return column.cast(pa.time64("us"), safe=False)
    return column.cast(pa.duration("us"), safe=False) if column.type == pa.duration("ns") else column


def _moment(moment: pa.Scalar, text: str) -> Any:
    try:
        value = moment.as_py()
    except (OverflowError, ValueError):
        return text
    return text if text.startswith("-") or getattr(value, "year", 1901) <= 1900 else value
