"""Reads one sheet of a workbook, as a process of its own with capped memory.

calamine lays a sheet out as one dense block, and aborts the whole process when a far-away cell or a
damaged file makes that block too large. Here an abort costs only this process. It reads a pickled
request on standard input and writes pickled (kind, content) replies on standard output.

Only Linux holds such a cap. Elsewhere a sheet is measured before calamine sees it, which takes longer.
"""

import io
import pickle
import re
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from xml.etree import ElementTree

from python_calamine import CalamineSheet, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

_BATCH = 10_000
_PROSE_ROWS = 100
_BLOCK_BYTES = 2**22
_FILLED_CELL = re.compile(rb"""[<:]c\s(?:[^<>]*?\s)??r=["']([A-Za-z]+)(\d+)[^<>]*+(?<!/)>(?!\s*</)""")


def replies(data: bytes, asked: list[str], cells: int, capped: bool) -> Iterator[tuple[str, object]]:
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    yield "sheets", [sheet.name for sheet in sheets]
    wanted = [name.strip().casefold() for name in asked]
    named = [sheet.name for sheet in sheets if sheet.name.strip().casefold() in wanted]
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    chosen = prose = None
    for name in named[:1] or visible:
        yield "sheet", name
        if not capped and (reach := _outsize(data, name, cells)):
            yield ("large", reach) if chosen is None else ("several", None)
            return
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


def _outsize(data: bytes, name: str, cells: int) -> tuple[int, int] | None:
    """The last row and column of an .xlsx sheet whose block would have more than `cells`.

    The size that a sheet states for itself may be wrong, and counts cells that hold only a format.
    """
    rows: list[int] = []
    letters: set[bytes] = set()
    for block in _sheet_xml(data, name):
        if found := _FILLED_CELL.findall(block):
            letters |= {column for column, _ in found}
            numbers = [*map(int, {row for _, row in found})]
            rows += min(numbers), max(numbers)
    columns = [*map(column_number, letters)]
    if rows and (max(rows) - min(rows) + 1) * (max(columns) - min(columns) + 1) > cells:
        return max(rows), max(columns)
    return None


def column_number(letters: bytes) -> int:
    """1 for `A`."""
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


def _sheet_xml(data: bytes, name: str) -> Iterator[bytes]:
    """In blocks that overlap by more than a tag. A workbook of another format has none."""
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if part := sheet_part(archive, name):
            with archive.open(part) as file:
                block = b""
                while more := file.read(_BLOCK_BYTES):
                    yield (block := block[-1000:] + more)


def sheet_part(archive: zipfile.ZipFile, name: str) -> str | None:
    """Where an .xlsx file keeps a sheet."""
    with suppress(KeyError):
        parts = {part.lower().replace("\\", "/"): part for part in archive.namelist()}
        book, links = (
            ElementTree.fromstring(archive.read(parts[part]))
            for part in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
        )
        sheet = {each.get("name"): each for each in book.findall(".//{*}sheet")}[name]
        link = {key.rpartition("}")[2]: value for key, value in sheet.items()}["id"]
        target = {each.get("Id"): each.get("Target", "") for each in links}[link]
        return parts["xl/" + target.lower().lstrip("/").removeprefix("xl/")]
    return None


def main() -> None:
    data, asked, cells, memory = pickle.load(sys.stdin.buffer)
    capped = False
    with suppress(ImportError, ValueError, OSError):  # Not every system has the cap.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
        capped = sys.platform == "linux"
    try:
        for reply in replies(data, asked, cells, capped):
            pickle.dump(reply, sys.stdout.buffer)
            sys.stdout.buffer.flush()
    except PasswordError:
        pickle.dump(("locked", None), sys.stdout.buffer)


if __name__ == "__main__":
    main()
