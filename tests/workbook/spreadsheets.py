"""Opens, edits and recalculates workbooks as a user would."""

import csv
import io
import os
import re
import shutil
import subprocess
import zipfile

import pytest
from python_calamine import CalamineWorkbook

ALWAYS_RECALCULATE = """<?xml version="1.0" encoding="UTF-8"?>
<oor:items xmlns:oor="http://openoffice.org/2001/registry">
<item oor:path="/org.openoffice.Office.Calc/Formula/Load">
<prop oor:name="OOXMLRecalcMode" oor:op="fuse"><value>0</value></prop></item>
</oor:items>"""
EVERY_SHEET = "csv:Text - txt - csv (StarCalc):44,34,76,1,,1033,false,false,false,false,false,-1"
CACHED = re.compile(r"(?<=</f>)<v>[^<]*</v>")
LAYOUT = re.compile(
    r"<(headerFooter|dataValidations|conditionalFormatting|mergeCells|cols|sheetViews|sheetPr)\b.*?</\1>"
    r'|<page(Setup|Margins)[^>]*>|<definedName name="_xlnm.*?</definedName>| s="\d+"'
)
ERROR = re.compile(r"#[A-Z/0]+[!?]?$|Err:\d+$")


class Figures:
    def __init__(self, sheets, names):
        self.sheets, self.names = sheets, names

    def __getitem__(self, name):
        sheet, column, row = self.names[name]
        return self.sheets[sheet][row - 1][ord(column) - ord("A")]

    def errors(self):
        cells = ((sheet, cell) for sheet, rows in self.sheets.items() for row in rows for cell in row)
        return [(sheet, cell) for sheet, cell in cells if isinstance(cell, str) and ERROR.match(cell)]


class Workbook:
    def __init__(self, data):
        self.data = data
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            self.files = {name: archive.read(name).decode() for name in archive.namelist()}
        index = self.files["xl/workbook.xml"]
        sheets = re.findall(r'<sheet name="([^"]+)"', index)
        self.paths = {sheet: f"xl/worksheets/sheet{number}.xml" for number, sheet in enumerate(sheets, 1)}
        cells = re.findall(r'name="([^"]+)">([^!<]+)!\$([A-Z]+)\$(\d+)<', index)
        self.names = {name: (sheet, column, int(row)) for name, sheet, column, row in cells}

    def cached(self):
        """What a reader that does not calculate sees."""
        reader = CalamineWorkbook.from_filelike(io.BytesIO(self.data))
        sheets = {
            sheet: reader.get_sheet_by_name(sheet).to_python(skip_empty_area=False) for sheet in self.paths
        }
        return Figures(sheets, self.names)

    def edited(self, changes, bare):
        """The file with values typed into cells, given by name or as (sheet, column, row), and no cached results."""
        files = {name: CACHED.sub("", text) for name, text in self.files.items()}
        for place, value in changes.items():
            sheet, column, row = self.names.get(place, place)
            xml, opening = files[self.paths[sheet]], f'<c r="{column}{row}"'
            start = xml.index(opening) + len(opening)
            typed = (
                f' t="inlineStr"><is><t>{value}</t></is>' if isinstance(value, str) else f"><v>{value!r}</v>"
            )
            files[self.paths[sheet]] = xml[:start] + typed + xml[xml.index("</c>", start) :]
        data = io.BytesIO()
        with zipfile.ZipFile(data, "w") as archive:
            for name, text in files.items():
                archive.writestr(name, LAYOUT.sub("", text) if bare else text)
        return data.getvalue()


def _read(text):
    try:
        return float(text)
    except ValueError:
        return {"TRUE": True, "FALSE": False}.get(text, text)


def recalculated(edits, folder, bare=True):
    """Each (workbook, changes), by one run of LibreOffice. Without its layout a file loads four times as fast."""
    if not shutil.which("soffice"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("LibreOffice is not installed")
    profile = folder / "profile"
    (profile / "user").mkdir(parents=True)
    (profile / "user" / "registrymodifications.xcu").write_text(ALWAYS_RECALCULATE)
    paths = {key: folder / f"{number}.xlsx" for number, key in enumerate(edits)}
    for key, (workbook, changes) in edits.items():
        paths[key].write_bytes(workbook.edited(changes, bare))
    command = [
        "soffice",
        f"-env:UserInstallation={profile.as_uri()}",
        "--headless",
        "--convert-to",
        EVERY_SHEET,
    ]
    environment = os.environ | {"LC_ALL": "C.UTF-8"}
    subprocess.run(
        [*command, "--outdir", folder, *paths.values()], check=True, capture_output=True, env=environment
    )

    def rows(key, sheet):
        with (folder / f"{paths[key].stem}-{sheet}.csv").open(encoding="utf-8", newline="") as file:
            return [list(map(_read, row)) for row in csv.reader(file)]

    return {
        key: Figures({sheet: rows(key, sheet) for sheet in workbook.paths}, workbook.names)
        for key, (workbook, _) in edits.items()
    }
