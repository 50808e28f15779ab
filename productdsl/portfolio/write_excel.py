"""Writes rows as an Excel sheet in which text is always text."""

import datetime
import math
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any

import pyarrow as pa
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from productdsl import limits
from productdsl.diagnostics import ProductError, error
from productdsl.messages import Message, say

_DIGITS = 15
"""All that Excel keeps of a number."""
_DATES = {datetime.datetime: "yyyy-mm-dd hh:mm:ss", datetime.date: "yyyy-mm-dd", datetime.time: "hh:mm:ss"}


class SheetOutput:
    """Rows wait in `scratch`, since cells are slow to write and the run may yet fail or pass Excel's limit."""

    def __init__(self, path: Path, name: str, scratch: Path, progress: Callable[[str, float], None]) -> None:
        self._path, self._name, self._scratch, self._progress = path, name, scratch, progress
        self._waiting: list[Path] = []
        self._count = 0

    def prepare(self, rows: pa.RecordBatch) -> pa.RecordBatch:
        return rows

    def add(self, rows: pa.RecordBatch) -> None:
        self._count += rows.num_rows
        if self._count >= limits.SHEET_ROWS:
            raise self._too_large("rows", limits.SHEET_ROWS - 1)
        if rows.num_columns > limits.SHEET_COLUMNS:
            raise self._too_large("columns", limits.SHEET_COLUMNS)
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
                longest = max(len(str(cell)) for cell in [header, *rows.column(column)[:50].to_pylist()])
                sheet.set_column(column, column, min(max(longest, 6) + 2, 60))
                self._write_text(sheet, 0, column, header, bold)
            for start in range(0, rows.num_rows, 4096):
                for cells in zip(
                    *(each[start : start + 4096].to_pylist() for each in rows.columns), strict=True
                ):
                    line += 1
                    for column, cell in enumerate(cells):
                        self._write(sheet, line, column, cell, styles)
                self._progress(say("portfolio.writing", name=self._name), line / self._count)
        try:
            book.close()
        except FileCreateError as fault:
            raise fault.args[0] from None
        return []

    def _write(self, sheet: Any, line: int, column: int, cell: Any, styles: dict[Any, Any]) -> None:
        kind = type(cell)
        if (kind is float and math.isfinite(cell)) or (kind is int and abs(cell) < 10**_DIGITS):
            sheet.write_number(line, column, cell)
        elif kind is Decimal and len(cell.normalize().as_tuple().digits) <= _DIGITS:
            sheet.write_number(line, column, float(cell))
        elif kind is bool:
            sheet.write_boolean(line, column, cell)
        elif kind in styles and getattr(cell, "tzinfo", None) is None and getattr(cell, "year", 1901) > 1900:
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
