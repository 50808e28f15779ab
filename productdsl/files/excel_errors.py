"""Finds a sheet's errors, and its formulas that were never calculated. calamine gives both as blanks."""

import io
import re
import struct
import zipfile
from collections.abc import Iterator
from itertools import islice
from xml.parsers import expat

from productdsl.files.cell_values import UNCALCULATED
from productdsl.files.excel_subprocess import column_number, sheet_part

Found = dict[tuple[int, int], str]
"""By row and column, from 0."""

_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
_OTHER = "#VALUE!"
_SIGNS = [re.compile(sign) for sign in (rb'"e"', rb"'e'", rb"<f[\s>/]", rb":f[\s>/]")]
_BLOCK_BYTES = 2**22


def error_cells(data: bytes, sheet: str) -> Found:
    if not data.startswith(b"PK"):
        return dict(_in_xls(_workbook_stream(data), sheet))
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "content.xml" in archive.namelist():
            return _OpenDocument(archive, sheet).found
        part = sheet_part(archive, sheet)
        return _Xlsx(archive, part).found if part and _may_have_any(archive, part) else {}


def _may_have_any(archive: zipfile.ZipFile, part: str) -> bool:
    """Searching is many times faster than parsing, and most lists have neither errors nor formulas."""
    with archive.open(part) as file:
        block = b""
        while more := file.read(_BLOCK_BYTES):
            block = block[-3:] + more
            if any(sign.search(block) for sign in _SIGNS):
                return True
    return False


class _Xlsx:
    def __init__(self, archive: zipfile.ZipFile, part: str) -> None:
        self.found: Found = {}
        self._row, self._anchor, self._steps = -1, "", 0
        self._type, self._value, self._tag, self._is_formula = "", "", "", False
        self._zeros: Found = {}
        self._has_results = False
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.CharacterDataHandler = self._start, self._text
        with archive.open(part) as file:
            parser.ParseFile(file)
        self._end_cell()
        # Some libraries save 0 as every formula's result, and ask Excel to calculate on opening.
        book = next(name for name in archive.namelist() if name.lower().endswith("workbook.xml"))
        if not self._has_results and re.search(rb"fullCalcOnLoad=.(1|true)", archive.read(book)):
            self.found |= self._zeros

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._tag = tag = name.rpartition(":")[2]
        if tag == "c":
            self._end_cell()
            self._type = attributes.get("t", "n")
            # A cell that does not state its place follows the one before.
            self._anchor, self._steps = (
                (attributes["r"], 0) if "r" in attributes else (self._anchor, self._steps + 1)
            )
        elif tag == "f":
            self._is_formula = bool(self._type)
        elif tag == "v" and self._type == "str":
            self._type = "saved text"
        elif tag == "row":
            self._end_cell()
            self._row = int(attributes["r"]) - 1 if "r" in attributes else self._row + 1
            self._anchor, self._steps = "", 0
        elif tag == "extLst":
            self._end_cell()

    def _text(self, text: str) -> None:
        if self._tag == "v":
            self._value += text.strip()

    def _end_cell(self) -> None:
        if self._type == "e":
            self.found[self._place()] = self._value or (UNCALCULATED if self._is_formula else _OTHER)
        elif self._is_formula:
            if self._type in ("saved text", "inlineStr") or self._value not in ("", "0"):
                self._has_results = True
            elif not self._value:
                self.found[self._place()] = UNCALCULATED
            elif not self._has_results:
                self._zeros[self._place()] = UNCALCULATED
        self._type, self._value, self._is_formula = "", "", False

    def _place(self) -> tuple[int, int]:
        letters = self._anchor.rstrip("0123456789")
        row = int(self._anchor[len(letters) :]) - 1 if self._anchor else self._row
        return row, column_number(letters.encode()) + self._steps - 1


class _OpenDocument:
    def __init__(self, archive: zipfile.ZipFile, sheet: str) -> None:
        self.found: Found = {}
        self._sheet, self._is_inside, self._is_error = sheet, False, False
        self._rows = self._columns = range(0)
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.CharacterDataHandler = self._start, self._text
        with archive.open("content.xml") as file:
            parser.ParseFile(file)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        def following(last: range, repeats: str) -> range:
            return range(last.stop, last.stop + int(attributes.get(f"table:number-{repeats}-repeated", 1)))

        if name == "table:table":
            self._is_inside, self._rows = attributes.get("table:name") == self._sheet, range(0)
        elif name == "table:table-row":
            self._rows, self._columns = following(self._rows, "rows"), range(0)
        elif name in ("table:table-cell", "table:covered-table-cell"):
            self._columns = following(self._columns, "columns")
            self._is_error = self._is_inside and attributes.get("calcext:value-type") == "error"

    def _text(self, text: str) -> None:
        if self._is_error and text.strip():
            places = ((row, column) for row in self._rows for column in self._columns)
            self.found |= dict.fromkeys(islice(places, 2**20), text if text in _CODES.values() else _OTHER)
            self._is_error = False


def _workbook_stream(data: bytes) -> bytes:
    """An .xls file is a small file system, whose files are chains of sectors."""
    size = 1 << struct.unpack_from("<H", data, 30)[0]
    directory, _, cutoff, small_table, _, more, more_count = struct.unpack_from("<7I", data, 48)
    sectors = [data[start : start + size] for start in range(size, len(data), size)]

    def numbers(block: bytes) -> list[int]:
        return [number for (number,) in struct.iter_unpack("<I", block)]

    def chain(start: int, table: list[int], blocks: list[bytes]) -> bytes:
        found: list[bytes] = []
        while start < len(blocks) > len(found):
            found.append(blocks[start])
            start = table[start]
        return b"".join(found)

    listed = numbers(data[76:512])
    for _ in range(min(more_count, len(sectors) // 100 + 1)):
        *others, more = numbers(sectors[more])
        listed += others
    table = numbers(b"".join(sectors[each] for each in listed[: len(sectors)] if each < len(sectors)))
    entries = list(struct.iter_unpack("<64sH50xII4x", chain(directory, table, sectors)))
    files = {
        name[: length - 2].decode("utf-16-le").lower(): place for name, length, *place in entries if length
    }
    start, length = files.get("workbook") or files["book"]
    if length >= cutoff:
        return chain(start, table, sectors)[:length]
    pool = chain(entries[0][2], table, sectors)
    small = [pool[at : at + 64] for at in range(0, len(pool), 64)]
    return chain(start, numbers(chain(small_table, table, sectors)), small)[:length]


_BEGIN, _END, _SHEET, _ERROR, _FORMULA = 0x809, 0x0A, 0x85, 0x205, 0x06


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """Up to the end of the part that begins here, past any chart inside it."""
    depth = 0
    while at + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, at)
        depth += (kind == _BEGIN) - (kind == _END)
        if not depth:
            return
        yield kind, stream[at + 4 : at + 4 + length]
        at += 4 + length


def _in_xls(stream: bytes, sheet: str) -> Iterator[tuple[tuple[int, int], str]]:
    is_unicode = stream[4:6] == b"\x00\x06"
    for kind, body in _records(stream, 0):
        if kind != _SHEET:
            continue
        encoding = ("utf-16-le" if body[7] & 1 else "latin-1") if is_unicode else "cp1252"
        if body[7 + is_unicode :].decode(encoding, "replace") != sheet:
            continue
        for kind, cell in _records(stream, struct.unpack_from("<I", body)[0]):
            if kind == _ERROR and cell[7]:
                yield struct.unpack_from("<HH", cell), _CODES.get(cell[6], _OTHER)
            elif kind == _FORMULA and cell[6] == 2 and cell[12:14] == b"\xff\xff":
                yield struct.unpack_from("<HH", cell), _CODES.get(cell[8], _OTHER)
