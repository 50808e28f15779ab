"""What each format can hold, and how it is read and written."""

import datetime as dt
import re
import shutil
import subprocess
import sys
import uuid
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from portfolio.policy_samples import column, premium, rows_of, write
from reference import close

from productdsl.diagnostics import ProductError
from productdsl.files.excel import read_sheet
from productdsl.files.text_encoding import decode
from productdsl.portfolio.read.parquet_source import parts_of
from productdsl.portfolio.read.records import open_records
from productdsl.portfolio.write_results import Outputs, add_columns

VALUE = ("value", "e.product")


def parquet(name, /, **columns):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), name)


def workbook(rows, name="p.xlsx"):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(name)


def sheet_rows(name):
    return read_sheet(Path(name).read_bytes(), name, [], 1000, str).rows


def cells(path, **options):
    return [row for chunk in open_records(Path(path), **options) for row in chunk.cells.to_pylist()]


@pytest.mark.parametrize(
    ("encoding", "called"), [("cp1252", "Windows-1252"), ("cp850", "MS-DOS 850"), ("mac_roman", "Mac Roman")]
)
@pytest.mark.parametrize(
    "names",
    [["João", "José"], ["João Conceição"], ["CONCEIÇÃO", "JOSÉ"], ["Inês", "Antônio", "Márcia", "Luís"]],
)
def test_each_code_page_that_excel_saves(run, encoding, called, names):
    Path("p.csv").write_bytes("".join(["age,name\r", *(f"30,{name}\r" for name in names)]).encode(encoding))
    result = run(*VALUE, "p.csv", "-o", "o.csv")
    assert [row["name"] for row in rows_of("o.csv")] == names
    assert (
        f"line 2: the file is not UTF-8, so it was read as {called}, which gives `{names[0]}`"
        in result.stderr
    )


@pytest.mark.parametrize(
    "text",
    [
        "qx‰",
        "1,5‰",
        "‰",
        "€ 5",
        "5 €",
        "k€",
        "£5",
        "D’Ávila",
        "a–b",
        "“a”",
        "Nº",
        "1\xa0000",
        "Søren",
        "Šimon",
        "a…",
        "x²",
    ],
)
def test_windows_text_is_not_taken_for_another_page(text):
    assert decode(text.encode("cp1252"), "a") == text


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Проба Один", "cp1251"), ("张伟", "gbk"), ("김민준", "cp949"), ("Dvořák", "cp1250")],
)
def test_another_code_page_is_noted_even_after_many_notes(run, small_batches, name, encoding):
    Path("p.csv").write_bytes(
        ("age,name\n" + "30,a\n30,b\nage,name\n" * 150 + f"30,{name}\n").encode(encoding)
    )
    assert "line 452: the file is not UTF-8, so it was read as Windows-1252" in run(*VALUE, "p.csv").stderr


def test_rows_of_errors_and_of_uncalculated_formulas_are_bad_rows(run):
    rows = [[30, "M", "#N/A"], ["#REF!"] * 3, [40, "#N/A", "a"], [50, "F", "b"], ["=A2", "=B2", "=C2"]]
    workbook([["age", "sex", "remark"], *rows])
    errors = run(*VALUE, "p.xlsx", "--skip-bad-rows", "-o", "o.csv").stderr
    assert "row 3: `age` holds the spreadsheet error `#REF!`" in errors
    assert "row 4: `sex` holds the spreadsheet error `#N/A`" in errors
    assert "row 6: `age` is a formula that was never calculated" in errors
    assert column("o.csv", "P") == close([premium(30, 10), premium(50, 10, sex="F")])
    assert [row["remark"] for row in rows_of("o.csv")] == ["#N/A", "b"]


def test_an_error_saved_as_csv_is_no_sex(run):
    write("p.csv", "age;sex\n30;F\n40;#N/D\n")
    assert "p.csv:3: `sex` holds the spreadsheet error `#N/D`" in run(*VALUE, "p.csv", exits=2).stderr


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda xml: xml,
        lambda xml: re.sub(rb' r="\w+"', b"", xml),
        lambda xml: re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x="),
    ],
    ids=["as saved", "no places", "prefixed"],
)
def test_saved_results_of_formulas(folder, rewrite):
    with xlsxwriter.Workbook("first.xlsx") as book:
        sheet = book.add_worksheet()
        for index, result in enumerate([5, 0, "#DIV/0!", "EMPTY", ""]):
            sheet.write_formula(0, index, "=Z9", None, result)
    with zipfile.ZipFile("first.xlsx") as old, zipfile.ZipFile("p.xlsx", "w") as new:
        for name in old.namelist():
            content = old.read(name).replace(b"EMPTY", b"")
            new.writestr(name, rewrite(content) if "sheet1" in name else content)
    assert sheet_rows("p.xlsx") == [[5, 0, "#DIV/0!", "", "#UNCALCULATED!"]]


def test_zeros_that_stand_in_for_every_result_are_not_numbers(folder):
    with xlsxwriter.Workbook("p.xlsx") as book:
        book.add_worksheet().write_row("A1", [30, 0, "=A1+1"])
    assert sheet_rows("p.xlsx") == [[30, 0, "#UNCALCULATED!"]]


@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
@pytest.mark.parametrize("form", ["xls", "ods"])
def test_errors_in_other_kinds_of_workbook(folder, form):
    workbook([[1, "=1/0", '=""'], ["=NA()", "=NA()", "=A1+1"]])
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    subprocess.run(
        ["soffice", profile, "--headless", "--convert-to", form, "p.xlsx"], check=True, timeout=120
    )
    assert sheet_rows(f"p.{form}") == [[1, "#DIV/0!", ""], ["#N/A", "#N/A", 2]]


@pytest.mark.parametrize("ages", [pd.RangeIndex(50, 20, -10, name="age"), pd.Index([50, 31, 30], name="age")])
def test_a_named_pandas_index_is_a_column(run, ages, monkeypatch):
    monkeypatch.setattr("productdsl.portfolio.read.parquet_source.BATCH_ROWS", 2)
    pd.DataFrame({"term": 5}, ages).to_parquet("p.parquet")
    run(*VALUE, "p.parquet", "-o", "o.csv")
    assert column("o.csv", "P") == close([premium(age, 5) for age in ages])


@pytest.mark.parametrize("index", [None, True])
def test_the_default_index_is_no_column(folder, index):
    pd.DataFrame({"age": [30, 40]}).to_parquet("p.parquet", index=index)
    assert cells("p.parquet") == [{"age": 30}, {"age": 40}]


def test_an_index_recorded_for_other_rows_is_refused(run):
    table = pa.Table.from_pandas(pd.DataFrame({"term": 5}, pd.RangeIndex(30, 33, name="age")))
    pq.write_table(table.slice(1), "p.parquet")
    assert "does not hold its pandas index `age`" in run(*VALUE, "p.parquet", exits=2).stderr


def test_reading_an_index_and_folder_names_imports_no_pandas(folder):
    Path("book/sex=F").mkdir(parents=True)
    pd.DataFrame({"term": 5}, pd.RangeIndex(30, 33, name="age")).to_parquet("book/sex=F/p.parquet")
    code = (
        "import sys, pathlib; from productdsl.portfolio.read.records import open_records;"
        "list(open_records(pathlib.Path('book'))); sys.exit('pandas' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


NOON = dt.datetime(2020, 1, 2, 12)
KINDS = [
    (pa.string_view(), "a", "a", "a"),
    (pa.large_string(), "a", "a", "a"),
    (pa.binary_view(), b"a", "a", "a"),
    (pa.binary(), b"\xff\x00", "ff00", "ff00"),
    (pa.dictionary(pa.int8(), pa.string()), "a", "a", "a"),
    (pa.null(), None, "", None),
    (pa.bool_(), True, "true", True),
    (pa.float16(), np.float16(1.5), "1.5", 1.5),
    (pa.decimal32(5, 2), Decimal("1.25"), "1.25", 1.25),
    (pa.decimal256(50, 2), Decimal("1.25"), "1.25", 1.25),
    (pa.uuid(), uuid.UUID(int=1).bytes, str(uuid.UUID(int=1)), str(uuid.UUID(int=1))),
    (pa.json_(), "{}", "{}", "{}"),
    (pa.list_(pa.string_view()), ["a"], "['a']", "['a']"),
    (pa.list_view(pa.int8()), [1, 2], "[1, 2]", "[1, 2]"),
    (pa.list_(pa.int8(), 2), [1, 2], "[1, 2]", "[1, 2]"),
    (pa.struct({"a": pa.string_view()}), {"a": "b"}, "{'a': 'b'}", "{'a': 'b'}"),
    (pa.map_(pa.string(), pa.string_view()), [("a", "b")], "[('a', 'b')]", "[('a', 'b')]"),
    (pa.list_(pa.date32()), [2_932_897], "['10000-01-01']", "['10000-01-01']"),
    (pa.duration("us"), dt.timedelta(hours=36), "36:00:00", dt.timedelta(hours=36)),
    (pa.duration("ns"), -1_500_000_000, "-0:00:01.5", "-0:00:01.5"),
    (pa.time64("ns"), dt.time(9, 30), "09:30:00", dt.time(9, 30)),
    (pa.timestamp("ns"), NOON, "2020-01-02 12:00:00", NOON),
    (pa.timestamp("ms", "America/Sao_Paulo"), NOON, "2020-01-02 09:00:00-0300", NOON.replace(hour=9)),
    (pa.timestamp("ms", "No/Where"), NOON, "2020-01-02 12:00:00Z", "2020-01-02 12:00:00Z"),
    (pa.date32(), dt.date(1890, 1, 2), "1890-01-02", "1890-01-02"),
    (pa.date32(), 2_932_897, "10000-01-01", "10000-01-01"),
]


@pytest.mark.parametrize(("kind", "value", "in_csv", "in_sheet"), KINDS, ids=[str(each[0]) for each in KINDS])
def test_every_type_is_copied_past_bad_rows(run, kind, value, in_csv, in_sheet):
    parquet("p.parquet", other=pa.array([value] * 3 + [None], kind), age=[None, 30, 200, 40])
    for name in ("o.csv", "o.xlsx", "o.parquet"):
        run(*VALUE, "p.parquet", "--skip-bad-rows", "-o", name)
    assert [row["other"] for row in rows_of("o.csv")] == [in_csv, ""]
    assert openpyxl.load_workbook("o.xlsx").active["A2"].value == in_sheet
    assert pq.read_table("o.parquet")["P"].to_pylist() == close([premium(30, 10), premium(40, 10)])
    run(*VALUE, "p.parquet", "--column", "term=other", exits=2)


def test_pandas_periods_are_not_their_stored_counts(run):
    pd.DataFrame({"age": 30, "month": pd.PeriodIndex(["2020-01", None], freq="M")}).to_parquet("p.parquet")
    run(*VALUE, "p.parquet", "-o", "loaded.csv")
    subprocess.run([sys.executable, "-m", "productdsl", *VALUE, "p.parquet", "-o", "fresh.csv"], check=True)
    for name in ("loaded.csv", "fresh.csv"):
        assert [row["month"] for row in rows_of(name)] == ["2020-01", ""]


def test_a_prophet_file(run):
    write("p.rpt", "VARIABLE_TYPES,T1,I,N\n!,AGE,TERM\n&,AGE,TERM\n*,30,5\n*,40,6\n##END##\n")
    assert "line 3: skipped a repeated header" in run(*VALUE, "p.rpt", "-o", "o.csv").stderr
    assert column("o.csv", "P") == close([premium(30, 5), premium(40, 6)])


@pytest.fixture
def book(folder):
    parquet("book/sex=F/term=5/part.10.parquet", age=[50.0, None], rate=[0.04, 0.04], name=[None, None])
    parquet(
        "book/sex=F/term=5/part.2.parquet", rate=pa.array([0.03], "f4"), age=pa.array([30], "i1"), name=["a"]
    )
    parquet("book/sex=M/term=7/000000_0", age=[40], rate=[Decimal("0.05")], name=pa.array([None], "f8"))
    parquet("book/sex=M/term=7/empty.parquet", age=pa.array([], pa.string()))
    parquet("book/_temporary/part.parquet", age=[1])
    for name in ("_SUCCESS", "_metadata", "sex=F/.part.crc", "notes.txt"):
        write(f"book/{name}", "")
    return Path("book")


def test_a_folder_of_parts(run, book):
    errors = run(*VALUE, "book", "--skip-bad-rows", "-o", "o.csv").stderr
    assert f"{Path('book/sex=F/term=5/part.10.parquet')}, row 2: `age` is empty" in errors
    assert "did not read `notes.txt`" in errors
    expected = [premium(30, 5, 1000, 0.03, "F"), premium(50, 5, 1000, 0.04, "F"), premium(40, 7)]
    assert column("o.csv", "P") == close(expected)
    assert column("o.csv", "rate") == [0.03, 0.04, 0.05]


def test_a_part_alone_is_as_it_is_in_its_folder(book):
    whole = list(open_records(book))
    alone = [chunk for part in parts_of(book) for chunk in open_records(part, within=book)]
    assert [(each.cells, list(each.lines)) for each in alone] == [
        (each.cells, list(each.lines)) for each in whole
    ]
    assert len({each.cells.schema for each in alone}) == 1


def test_values_in_folder_names(folder):
    parquet("book/city=S%C3%A3o Paulo/code=007/n=1/a.parquet", age=[1])
    parquet("book/city=__HIVE_DEFAULT_PARTITION__/code=8/n=1.025/a.parquet", age=[2])
    assert cells("book") == [
        {"age": 1, "city": "São Paulo", "code": "007", "n": 1},
        {"age": 2, "city": None, "code": "8", "n": 1.025},
    ]


@pytest.mark.parametrize(
    ("name", "columns", "message"),
    [
        ("b.parquet", {"age": [1], "term": [2]}, "b.parquet` has `term`, but .*a.parquet` does not"),
        ("sex=F/b.parquet", {"age": [1]}, "has `sex`, but"),
        ("b.parquet", {"age": ["1"]}, "`age` is double in .*a.parquet`, but string in"),
        ("b.parquet", {"age": [2**60 + 1]}, "would change as double"),
        ("_delta_log/0.parquet", {"age": [1]}, "deleted and outdated rows"),
    ],
)
def test_parts_that_do_not_belong_together(folder, name, columns, message):
    parquet("book/a.parquet", age=[30.5])
    parquet(f"book/{name}", **columns)
    with pytest.raises(ProductError, match=message):
        cells("book")


def written_out(name, columns, **options):
    with Outputs([], lambda *_: None, **options) as outputs:
        add_columns(outputs.open(Path(name)), columns)
        outputs.finish()


@pytest.mark.parametrize("values", [[1.234, -12.345], [1500.5, 1e-7, 1.5e-9, 2.5e21, 0.125, 1 / 3], [1000.0]])
@pytest.mark.parametrize("others", [(), ("name",)])
def test_semicolon_files_read_back_the_same(folder, values, others):
    texts = {name: ["Sá; Ana, 1.5"] * len(values) for name in others}
    written_out("o.csv", {**texts, "x": np.array(values)}, csv_style="semicolon")
    (chunk,) = records = open_records(Path("o.csv"), ["x"])
    assert (chunk.numbers("x")[0].tolist(), records.warnings) == (values, {})
    assert all(chunk.cells[name].to_pylist() == texts[name] for name in others)


def test_the_semicolon_style_in_each_command(run):
    style = ("--csv-style", "semicolon")
    parquet("p.parquet", name=["João"], age=[30], sum_assured=[1500.5])
    run(*VALUE, "p.parquet", "-o", "o.csv", *style)
    assert Path("o.csv").read_text("utf-8").startswith("\ufeffname;age;sum_assured;P\nJoão;30;1500,5;")
    header, row = run("grid", "e.product", "--over", "age=30", "-o", "-", *style).stdout.splitlines()
    assert (header, float(row.removeprefix("30;").replace(",", "."))) == ("age;P", close(premium(30, 10)))
    assert "\n0;0,00404;100000\n" in run("tables", "show", "AT-49 M", "--format", "csv", *style).stdout


def test_days_are_written_as_dates(folder):
    for name in ("o.csv", "o.xlsx", "o.parquet"):
        written_out(
            name, {"day": np.array(["2024-02-29", "NaT", "1960-01-01"], "datetime64[D]"), "n": np.arange(3)}
        )
    assert [row["day"] for row in rows_of("o.csv")] == ["2024-02-29", "", "1960-01-01"]
    assert pq.read_table("o.parquet")["day"].to_pylist() == [dt.date(2024, 2, 29), None, dt.date(1960, 1, 1)]
    assert openpyxl.load_workbook("o.xlsx").active["A2"].value == dt.datetime(2024, 2, 29)
