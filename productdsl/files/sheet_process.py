"""Reads one sheet of a workbook, as a process of its own with capped memory.

calamine lays a sheet out as one dense block, and aborts the whole process when a far-away cell or a
damaged file makes that block too large. Here an abort costs only this process. It reads a pickled
request on standard input and writes pickled (kind, content) replies on standard output.
"""

import io
import pickle
import re
import sys
from collections.abc import Iterator
from contextlib import suppress

from python_calamine import CalamineSheet, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

_BATCH = 10_000
_PROSE_ROWS = 100


def replies(data: bytes, asked: list[str], cells: int) -> Iterator[tuple[str, object]]:
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    yield "sheets", [sheet.name for sheet in sheets]
    wanted = [name.strip().casefold() for name in asked]
    named = [sheet.name for sheet in sheets if sheet.name.strip().casefold() in wanted]
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    chosen = prose = None
    for name in named[:1] or visible:
        yield "sheet", name
        sheet = book.get_sheet_by_name(name)
        if sheet.end is None:
            continue
        if not _has_figures(sheet):
            prose = prose or sheet
            continue
        if chosen is not None:
            yield "several", None
            return
        chosen = sheet
    chosen = chosen or prose
    if chosen is None or chosen.end is None:
        yield "empty", None
        return
    yield "sheet", chosen.name
    height, width = chosen.end[0] + 1, chosen.end[1] + 1
    if height * width > cells:
        yield "large", (height, width)
        return
    rows = chosen.to_python(skip_empty_area=False)
    for start in range(0, len(rows), _BATCH):
        yield "rows", rows[start : start + _BATCH]
    yield "done", None


def _has_figures(sheet: CalamineSheet) -> bool:
    """False for a cover or a page of notes."""
    if sheet.height > _PROSE_ROWS or sheet.width > _PROSE_ROWS:
        return True
    cells = (str(cell) for row in sheet.to_python() for cell in row)
    return any(re.fullmatch(r"[^A-Za-z]*\d[^A-Za-z]*", cell[:40].replace("R$", "")) for cell in cells)


def main() -> None:
    data, asked, cells, memory = pickle.load(sys.stdin.buffer)
    with suppress(ImportError, ValueError, OSError):  # Not every system has the cap.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    try:
        for reply in replies(data, asked, cells):
            pickle.dump(reply, sys.stdout.buffer)
            sys.stdout.buffer.flush()
    except PasswordError:
        pickle.dump(("locked", None), sys.stdout.buffer)


if __name__ == "__main__":
    main()
