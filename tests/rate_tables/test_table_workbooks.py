import zipfile

import pytest
import xlsxwriter

from productdsl import limits
from productdsl.diagnostics import ProductError
from productdsl.rate_tables.find import find_table
from productdsl.rate_tables.readers.lookup_file import read_lookup


def save(folder, far_cell=None, **sheets):
    with xlsxwriter.Workbook(folder / "t.xlsx") as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for index, row in enumerate(rows):
                sheet.write_row(index + 1, 1, row)
        if far_cell:
            sheet.write(far_cell, 1)


def test_sheets_are_chosen_by_hint(tmp_path):
    save(
        tmp_path,
        Homens=[["Idade", "qx"], [5, 0.1], [6, "0,2"]],
        Mulheres=[["Idade", "qx"], [5, 0.3], [6, "?"]],
    )
    with pytest.raises(ProductError, match='`"Homens"` or `"Mulheres"`'):
        find_table("t.xlsx", tmp_path)
    table = find_table("t.xlsx", tmp_path, ("qx", "homens"))
    assert (table.first_age, list(table.rates)) == (5, [0.1, 0.2])
    with pytest.raises(ProductError, match="sheet `Mulheres`, cell C4"):
        find_table("t.xlsx", tmp_path, ("Mulheres",))


def test_a_lookup_with_numbers_for_headings(tmp_path):
    save(tmp_path, Empty=[], Notes=[["Made in 2024"]], Rates=[["Age", 0, 1], [18, 0.1, 0.2], [19, 0.3, 0.4]])
    lookup = read_lookup("t.xlsx", tmp_path)
    assert (lookup.columns, lookup.values.tolist()) == (("0", "1"), [[0.1, 0.2], [0.3, 0.4]])


@pytest.mark.parametrize("cell", ["XFD1048576", "Z20000"])
def test_a_far_away_cell_is_refused(tmp_path, cell):
    save(tmp_path, cell, Rates=[["age", "qx"], [0, 1]])
    with pytest.raises(ProductError, match="past the limit"):
        find_table("t.xlsx", tmp_path)


def test_a_workbook_that_expands_too_far_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(
            "xl/sharedStrings.xml", b" " * (limits.TABLE_CELLS * limits.WORKBOOK_BYTES_PER_CELL + 1)
        )
    with pytest.raises(ProductError, match="expands to"):
        find_table("t.xlsx", tmp_path)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0 cut short", "damaged"),
        (b"1" * (limits.TABLE_FILE_BYTES + 1), "larger than the limit"),
        (b"1,2\n" * limits.TABLE_CELLS, "cells"),
        (b"1," * (limits.COLUMNS + 1), "columns"),
    ],
    ids=["xlsx", "xls", "bytes", "cells", "columns"],
)
def test_damaged_and_outsize_files(tmp_path, data, message):
    (tmp_path / "t.xls").write_bytes(data)
    with pytest.raises(ProductError, match=message):
        find_table("t.xls", tmp_path)
