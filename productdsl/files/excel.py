"""Reads a sheet of an Excel workbook, within limits."""

import io
import pickle
import struct
import subprocess
import sys
import zipfile
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any, NamedTuple
from xml.parsers.expat import ExpatError

from productdsl import limits
from productdsl.diagnostics import ProductError, error
from productdsl.messages import Message

Cell = str | float | date | time | timedelta
_FAR_CELL = Message("files.workbook.far_cell")


class Sheet(NamedTuple):
    name: str
    rows: list[list[Cell]]
    """From cell A1, all of one width. An error is text such as `#N/A`, and so is a formula with no saved result."""
    all_names: list[str]


def read_sheet(
    data: bytes, file: str, asked: Sequence[str], cells: int, how_to_ask: Callable[[str], str]
) -> Sheet:
    """The sheet named in `asked`, or else the only visible one with figures on it."""
    size = _expanded_size(data, file)
    if size > (limit := cells * limits.WORKBOOK_BYTES_PER_CELL):
        raise error(Message("files.workbook.expands", file=file, size=size, limit=limit), help=_FAR_CELL)
    found: dict[str, Any] = {"rows": []}
    # Memory in step with the content, so that a small file with a far-away cell fails at once.
    memory = min(limits.WORKBOOK_MEMORY_BYTES, 300_000_000 + 60 * size)
    output, complaints = _run((data, list(asked), cells, memory), size, file)
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            kind, content = pickle.load(output)
            if kind == "rows":
                found[kind] += content
            else:
                found[kind] = content
    if "done" in found:
        rows, errors = found["rows"], _error_cells(data, found["sheet"], file)
        last_row, last_column = map(max, zip((len(rows) - 1, len(rows[0]) - 1), *errors, strict=True))
        if (last_row + 1) * (last_column + 1) <= cells:
            return Sheet(
                found["sheet"], _with_errors(rows, errors, last_row + 1, last_column + 1), found["sheets"]
            )
        found["large"] = last_row + 1, last_column + 1
    if "several" in found:
        choices = map(how_to_ask, found["sheets"][:60])
        raise error(Message("files.workbook.several_sheets", file=file, choices=choices))
    place = Message("files.sheet_of", sheet=found["sheet"], file=file) if "sheet" in found else f"`{file}`"
    if "large" in found:
        last = cell_name(found["large"][0] - 1, found["large"][1] - 1)
        raise error(Message("files.workbook.too_large", place=place, last=last, cells=cells), help=_FAR_CELL)
    if "empty" in found:
        raise error(Message("files.workbook.empty", place=place))
    if "locked" in found:
        raise error(Message("files.workbook.locked", file=file))
    if "sheet" in found or b"memory" in complaints or b"limit" in complaints:
        raise error(Message("files.workbook.damaged_or_large", place=place, cells=cells), help=_FAR_CELL)
    raise _damaged(file)


def _error_cells(data: bytes, sheet: str, file: str) -> dict[tuple[int, int], str]:
    from productdsl.files.excel_errors import error_cells

    try:
        return error_cells(data, sheet)
    except (ValueError, LookupError, SyntaxError, ExpatError, struct.error, zipfile.BadZipFile, zlib.error):
        raise _damaged(file) from None


def _with_errors(
    rows: list[list[Cell]], errors: dict[tuple[int, int], str], height: int, width: int
) -> list[list[Cell]]:
    if errors:
        rows += [[] for _ in range(height - len(rows))]
        for cells in rows:
            cells += [""] * (width - len(cells))
        for (row, column), text in errors.items():
            rows[row][column] = text
    return rows


def cell_name(row: int, column: int) -> str:
    """`B3` for row 2 and column 1."""
    letters = ""
    while column >= 0:
        column, letter = column // 26 - 1, column % 26
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row + 1}"


def _expanded_size(data: bytes, file: str) -> int:
    if not data.startswith(b"PK"):
        return len(data)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        raise _damaged(file) from None


def _run(request: object, size: int, file: str) -> tuple[io.BytesIO, bytes]:
    command = [sys.executable, "-P", str(Path(__file__).with_name("excel_subprocess.py"))]
    try:
        # An archive may understate its size, so the time allowed follows what it states.
        result = subprocess.run(
            command, input=pickle.dumps(request), capture_output=True, timeout=20 + size / 1e6, check=False
        )
    except subprocess.TimeoutExpired:
        raise _damaged(file) from None
    if b"ModuleNotFoundError" in result.stderr:
        raise error(Message("files.workbook.needs_calamine", file=file))
    return io.BytesIO(result.stdout), result.stderr


def _damaged(file: str) -> ProductError:
    return error(Message("files.workbook.damaged", file=file))
