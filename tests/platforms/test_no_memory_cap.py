"""Windows is imitated by hiding the `resource` module from the process that reads a workbook."""

import io
import re
import zipfile
from pathlib import Path

import pytest
import xlsxwriter
from python_calamine import CalamineWorkbook
from workbench import ENDOWMENT, run, write

from productdsl.files import excel_subprocess as sheet_process


def workbook(cell, content=1, rewrite=lambda xml: xml):
    first, second = io.BytesIO(), io.BytesIO()
    with xlsxwriter.Workbook(first) as book:
        book.add_worksheet("Notes").write("A1", "A cover")
        sheet = book.add_worksheet("Life & Co")
        sheet.write_column("A1", ["age", 50])
        sheet.write(cell, content, book.add_format({"bold": True}))
    with zipfile.ZipFile(first) as old, zipfile.ZipFile(second, "w") as new:
        for name in old.namelist():
            new.writestr(name, rewrite(old.read(name)) if "sheet2" in name else old.read(name))
    return second.getvalue()


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda xml: xml,
        lambda xml: xml.replace(b"A1:AZ1048576", b"A1"),
        lambda xml: xml.replace(b'r="AZ1048576" s="1"', b"s='1' r='AZ1048576'"),
        lambda xml: re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x="),
    ],
    ids=["as saved", "understated", "reordered", "prefixed"],
)
def test_a_far_cell_is_found_before_the_sheet_is_loaded(rewrite, monkeypatch):
    load = CalamineWorkbook.get_sheet_by_name
    monkeypatch.setattr(
        CalamineWorkbook, "get_sheet_by_name", lambda book, name: load(book, {"Notes": "Notes"}[name])
    )
    monkeypatch.setattr(sheet_process, "_BLOCK_BYTES", 7)
    *_, last = sheet_process.replies(workbook("AZ1048576", 1, rewrite), [], 12_000_000, capped=False)
    assert last == ("large", (1_048_576, 52))


def test_without_the_cap_a_far_value_is_refused_and_a_far_format_is_not(tmp_path, monkeypatch):
    write("windows/sitecustomize.py", 'import sys; sys.modules["resource"] = None')
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "windows"))
    write("a.product", ENDOWMENT)
    # Loading this sheet would ask for 550 GB, so it could not be named.
    Path("p.xlsx").write_bytes(workbook("XFD1048576"))
    assert "reaches to cell XFD1048576" in run("value", "a.product", "p.xlsx", exits=2).stderr
    Path("p.xlsx").write_bytes(workbook("XFD1048576", None))
    assert "1 policy valued" in run("value", "a.product", "p.xlsx").stdout
