import datetime
import decimal
import random

import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

from productdsl.diagnostics import ProductError
from productdsl.files import text_encoding as stream
from productdsl.files.cell_values import fold
from productdsl.portfolio.read.records import open_records


@pytest.fixture(params=[7, 1 << 20], ids=["small blocks", "one block"])
def saved(request, tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "BLOCK_BYTES", request.param)

    def save(text, encoding="utf-8"):
        path = tmp_path / "policies.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return save


def read(path, name="sum", **options):
    """The good values by line, the causes by line, the cells, and the notes."""
    records = open_records(path, ["age", name], **options)
    good, bad, cells = {}, {}, []
    for chunk in records:
        values, faults = chunk.numbers(records.find(name))
        bad |= {line: str(cause) for line, cause in chunk.rejected + faults}
        good |= {line: value for line, value in zip(chunk.lines, values, strict=True) if line not in bad}
        cells += chunk.cells.to_pylist()
    return good, bad, cells, records.notes


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_a_brazilian_export(saved, encoding):
    lines = [
        "Carteira de apólices;;",
        "",
        "Apólice;Nome;Capital Segurado",
        "007;João;R$ 1.000,50",
        ";;",
        "Apólice;Nome;Capital Segurado",
        '008;"Silva; Ana";2.000',
        "Total;;3.000,50",
        "Valores em reais",
    ]
    good, bad, cells, notes = read(saved("\r\n".join(lines), encoding), "capital_segurado")
    assert (good, bad) == ({4: 1000.5, 7: 2000}, {})
    assert [(row["Apólice"], row["Nome"]) for row in cells] == [("007", "João"), ("008", "Silva; Ana")]
    assert [note for note in notes if "not UTF-8" not in note] == [
        "line 1: skipped a title: `Carteira de apólices`",
        "line 6: skipped a repeated header: `Apólice Nome Capital Segurado`",
        "line 8: skipped a total or note: `Total 3.000,50`",
        "line 9: skipped a footnote: `Valores em reais`",
        "skipped 1 empty line",
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id\tsum\n1\t5.5\n", {2: 5.5}),
        ("sep=;\nid;sum\n1;5,5\n", {3: 5.5}),
        ("sum\n5,5\n6,5\n", {2: 5.5, 3: 6.5}),
        ("age,sum\n5,5\n6,7\n", {2: 5, 3: 7}),
        ("id,sum,\n1,5,\n", {2: 5}),
        ("id,sum\n1,5,\n2,6,\n", {2: 5, 3: 6}),
        ('id, name, sum\n1, "a, b", 5\n', {2: 5}),
        ("id,tags,sum\n1,a;b,5\n2,c;d,6\n", {2: 5, 3: 6}),
        ('id,address,sum\n1,"a\nb",5\n2,c,6\n', {2: 5, 4: 6}),
        ("Valuation,2024\nid,sum\n1,5\n2,6\n", {3: 5, 4: 6}),
        ("id,sum\n1,5\n2,6\nTotal,11\n", {2: 5, 3: 6}),
        ("id,sum\n1,5\n2,6\nTotal da carteira,11\n", {2: 5, 3: 6}),
        ("id,sum\n1,5\nFonte: sistema, 2024, junho\n", {2: 5}),
        ("cover,sum\nPartial,5\nPartial,6\nTotal,7\n", {2: 5, 3: 6, 4: 7}),
        ("name,sum\nTotal Energia,5\nNota Dez,6\n", {2: 5, 3: 6}),
        ("id,note,sum\n1,a,5\n2,,6\n", {2: 5, 3: 6}),
        ("id;sum\n1;1.234\n2;3\n3;1.000,5\n", {2: 1234, 3: 3, 4: 1000.5}),
        ("id;sum\n1;1.234\n2;3\n3;0.5\n", {2: 1.234, 3: 3, 4: 0.5}),
        ("id;rate;sum\n1;0,5;1.234\n", {2: 1234}),
        ("id,sum\n", {}),
        pytest.param("x" * 99_000 + ",sum\n1,5\n", {2: 5}, id="long header"),
    ],
)
def test_layouts(saved, text, expected):
    assert read(saved(text))[:2] == (expected, {})


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("3,40", "2 cells, but the header has 3"),
        ("3,40,1000,50", "decimal comma"),
        ("3,40,1000,", "4 cells"),
        ("3,40,", "`sum` is empty"),
        ("3,40,abc", "`abc`, which is not a number"),
        ("3,40,nan", "not a number"),
        ('3,40,"1,5"', "does not fit the file's decimal point"),
        ('3,"40,5', "never closed"),
        (",,4", "may be a total"),
        ("Maria Silva,,", "no figures"),
    ],
)
def test_a_bad_row_is_named_and_its_neighbours_are_kept(saved, line, cause):
    good, bad, _, _ = read(saved(f'id,age,sum\n1,40,1.5\n2,40,2.5\n{line}\n"4",40,4\n'))
    assert good == {2: 1.5, 3: 2.5, 5: 4}
    assert list(bad) == [4] and cause in bad[4]


def test_a_full_row_called_total_among_names_is_not_guessed(saved):
    good, bad, _, _ = read(saved("name,sum\nAna,1\nBia,2\nTotal,3\n"))
    assert good == {2: 1, 3: 2} and "may be a total" in bad[4]


def test_an_ambiguous_number_needs_the_option(saved):
    path = saved("version;sum\n1.2;5\n1.2;100.000\n")
    with pytest.raises(ProductError, match=r"(?s)csv:3: .*`100.000` could be 100 or 100000.*--decimal comma"):
        read(path)
    assert read(path, decimal="comma")[0] == {2: 5, 3: 100_000}
    assert read(path, decimal="point")[0] == {2: 5, 3: 100}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("1,40,5\n2,41,6\n", "no header"),
        ("Sum,id,SUM\n1,2,3\n", "columns 1 and 3 are both"),
    ],
)
def test_files_that_are_refused(saved, text, message):
    with pytest.raises(ProductError, match=message):
        read(saved(text))


def test_a_workbook_keeps_its_types(tmp_path):
    day = datetime.date(2024, 2, 1)
    rows = [
        ["Carteira"],
        ["id", "start", "age", "sum"],
        ["007", day, 40, 1.234],
        [],
        ["008", day, 41, "R$ 2.000,50"],
        ["009", day, 42, day],
        ["Total", None, None, 9],
    ]
    good, bad, cells, notes = read(workbook(tmp_path / "a.xlsx", Apolices=rows))
    assert good == {3: 1.234, 5: 2000.5}
    assert bad == {6: "`sum` is the date `2024-02-01`, where a number is needed, as `years_between` gives"}
    assert cells[0] == {"id": "007", "start": day, "age": 40, "sum": "1.234"}
    assert notes[0] == "read sheet `Apolices`, and not `Sheet`"
    assert "row 7: skipped a total or note: `Total 9`" in notes


def test_a_sheet_is_never_guessed(tmp_path):
    path = workbook(tmp_path / "a.xlsx", One=[["sum"], [1]], Two=[["sum"], [2]])
    with pytest.raises(ProductError, match='--sheet "Two"'):
        read(path)
    assert read(path, sheet="two")[0] == {2: 2}


def test_parquet_keeps_its_types(tmp_path):
    path = tmp_path / "a.parquet"
    columns = {
        "id": ["007", "008"],
        "sum": [decimal.Decimal("1.10"), None],
        "rate": pa.array([0.05, float("inf")], pa.float32()),
        "text": pa.array([" 0,5", None]).dictionary_encode(),
        "flag": [True, False],
    }
    pyarrow.parquet.write_table(pa.table(columns), path)
    good, bad, cells, _ = read(path)
    assert (good, bad, cells[0]["id"]) == ({1: 1.1}, {2: "`sum` is empty"}, "007")
    assert [read(path, name)[0] for name in ("rate", "text", "flag")] == [{1: 0.05}, {1: 0.5}, {}]
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ProductError, match="damaged"):
        read(path)


def test_fold():
    assert fold(" Prêmio  Anual") == fold("premio_anual") == "premioanual"


def test_no_line_of_a_damaged_file_is_lost_or_changed(saved):
    chance = random.Random(4)
    junk = ["", ";;", '"', "Total;;9", "um texto", "x;1", "x;1;2;3", "x;1;?", "id;age;sum", "\t", 'x;"1;2']
    for _ in range(60):
        lines = ["id;age;sum"] + [f"A{line};40;{line},5" for line in range(2, 30)]
        for index in chance.sample(range(3, 29), 3):
            lines[index] = chance.choice(junk)
        good, bad, _, notes = read(saved("\n".join(lines) + "\n"))
        if any("runs on" in note for note in notes):
            continue
        assert good == {line: line + 0.5 for line, text in enumerate(lines, 1) if text.startswith("A")}
        for line, text in enumerate(lines[1:], 2):
            noted = any(note.startswith(f"line {line}:") for note in notes)
            assert line in good or line in bad or noted or not text.strip(";\t")


@pytest.mark.parametrize(
    "line",
    [
        "Total Seguros Ltda;RJ;40;100",
        "Total de Seguros Ltda;RJ;40;100",
        "Fonte Nova SA;RJ;40;100",
        "Fontes;RJ;40;100",
        "* Ana;RJ;40;100",
        "Soma Corretora;;40;100",
        "Page;;40;100",
        "Total Seguros; Ltda;RJ;40;100",
    ],
)
def test_a_first_word_does_not_make_a_policy_a_total(saved, line):
    good, bad, _, notes = read(saved(f"id;state;age;sum\n1;SP;30;5\n2;SP;31;6\n{line}\n"))
    assert (good, list(bad), notes) == ({2: 5, 3: 6}, [4], [])
    assert line.split(";")[0] in bad[4]
