"""Awkward sheets. Every hint that a refusal offers is followed, and may only end in a table that the sheet holds."""

import re
from contextlib import chdir

import pytest
import xlsxwriter
from click.testing import CliRunner

from productdsl.cli import cli
from productdsl.diagnostics import ProductError
from productdsl.rate_tables.find import find_table
from productdsl.rate_tables.readers.lookup_file import read_lookup

A, B = {60: 0.01, 61: 0.02, 62: 0.5, 63: 1}, {60: 0.03, 61: 0.04, 62: 0.6, 63: 1}
OPEN = {60: 0.01, 61: 0.02, 62: 0.5}
LONG = "GENDER,AGE_ATTAINED,RATE|F,60,0.03|M,60,0.01|F,61,0.04|M,61,0.02|F,62,0.6|M,62,0.5|F,63,1|M,63,1"
ACROSS = "TABLE,60,61,62,63|ALPHA,0.01,0.02,0.5,1|BETA,0.03,0.04,0.6,1"
SEXES = "Age,Males,,,Females,|x,mx,qx,,mx,qx|60,0.0101,0.01,,0.0305,0.03|61,0.0202,0.02,,0.0408,0.04"
SEXES += "|62,0.67,0.5,,0.86,0.6|63,2,1,,2,1"
SIDE = ",,,rate,0.04,,|MY TABLE,,,,0,1,2|x,qx,,v,1,0.96,0.92|60,0.01|61,0.02|62,0.5|63,1"
SCALE = "A scale,,|,2024,2025|<= 60,0.01,0.03|61,0.02,0.04|62,0.5,0.6|63,1,1"
STACKED = "Men|age,qx|60,0.01|61,0.02|62,0.5|63,1||Women|age,qx|60,0.03|61,0.04|62,0.6|63,1"

# Each sheet, with a bar between its rows, and all the tables that its hints may lead to.
TABLES = {
    "long": (LONG, A, B),
    "long, ages unnamed": (LONG.replace("AGE_ATTAINED", "K"), A, B),
    "long, sexes as codes": (LONG.replace("F,", "2,").replace("M,", "1,"), A, B),
    "long with a year": ("year,Idade do segurado,q|2020,60,0.01|2020,61,0.02|2020,62,0.5", OPEN),
    "side by side, the second ages unnamed": (
        "age,M,,years,F|60,0.01,,20,0.1|61,0.02,,21,0.2|62,0.5,,22,1",
        OPEN,
        {20: 0.1, 21: 0.2, 22: 1},
    ),
    "row numbers and no header": ("1,60,0.01|2,61,0.02|3,62,0.5", OPEN),
    "row numbers and unnamed ages": (",k,rate|1,60,0.01|2,61,0.02|3,62,0.5", OPEN),
    "across": (ACROSS, A, B),
    "across under a title": ("Tables of 2020||" + ACROSS.replace("TABLE", "") + "|Source: ours", A, B),
    "across with no labels": ("60,61,62,63|0.01,0.02,0.5,1", A),
    "across, one row": ("Idade,60,61,62,63+|qx (por mil),10,20,500,1000", OPEN),
    "across by year": ("Year,60,61,62,63|2020,0.01,0.02,0.5,1|2021,0.03,0.04,0.6,1", A, B),
    "across with two labels": ("name,sex,60,61,62,63|T,M,0.01,0.02,0.5,1|T,F,0.03,0.04,0.6,1", A, B),
    "across by duration": ("duration,60,61,62,63|1,0.01,0.02,0.5,1|2,0.03,0.04,0.6,1", A, B),
    "across, a life table": ("x,60,61,62,63|lx,1000,990,970,485|qx,0.01,0.02,0.5,1", A),
    "across beneath figures": ("i,0.05,v,0.95||age,60,61,62,63|qx,0.01,0.02,0.5,1", A),
    "across twice": (
        "age,60,61,62,63|M,0.01,0.02,0.5,1||age,20,21,22|F,0.1,0.2,1",
        A,
        {20: 0.1, 21: 0.2, 22: 1},
    ),
    "across in fives": ("TABLE,60,65,70|ALPHA,0.01,0.02,0.5|BETA,0.03,0.04,0.6",),
    "across with a gap": ("TABLE,60,61,63,64|ALPHA,0.01,0.02,0.5,1|BETA,0.03,0.04,0.6,1",),
    "across with a typo": ("TABLE,60,61,6Z,63|ALPHA,0.01,0.02,0.5,1|BETA,0.03,0.04,0.6,1",),
    "policy years across": ("policy year,1,2,3|lapse,0.1,0.05,0.02",),
    "intervals": ("Age (years),qx|60-61,0.01|61–62,0.02|62 to 63,0.5|63 and over,1", OPEN),
    "intervals, another heading": ("Interval,qx|60-61,0.01|61-62,0.02|62-63,0.5", OPEN),
    "bands": ("Faixa,qx|60-64,0.01|65-69,0.02|70-74,0.5",),
    "two-year bands": ("age,qx|60-61,0.01|62-63,0.02|64-65,0.5",),
    "bands by duration": ("age,1,2,3|20-24,0.1,0.2,0.3|25-29,0.2,0.3,0.4",),
    "abridged": ("k,qx|0,0.01|1,0.02|5,0.03|10,0.04|15,0.05",),
    "youngest group": (SCALE, A, B),
    "youngest group in words": ("idade,qx|até 60,0.01|61,0.02|62,0.5", OPEN),
    "unclear first row": ("T,,|,2024,2025|under 61,0.01,0.03|61,0.02,0.04|62,0.5,0.6",),
    "first row in words": ("age,qx|birth,0.01|1,0.02|2,0.5", {1: 0.02, 2: 0.5}),
    "open group by ex": ("x,qx,ex|60,0.01,5.1|61,0.02,4.8|62,0.5,4.6|63,1,4.5", OPEN),
    "open group by Tx": ("x,qx,lx,Tx|60,0.01,100,600|61,0.02,99,500|62,0.5,97,400|63,1,48,300", OPEN),
    "closed by ex": ("x,qx,ex|60,0.01,2.9|61,0.02,2|62,0.5,1|63,1,0.5", A),
    "side figures": (SIDE, A),
    "side figures among the ages": ("T,,,,,,0,1,2|K,<= 60,61,62,63,,v,0.96,|qx,0.01,0.02,0.5,1,,note,,", A),
    "side figures that count": ("Title,,,0,1,2|,,,v,0.96|age,qx|60,0.01|61,0.02|62,0.5|63,1", A),
    "across above a summary": ("age,60,61,62,63|qx,0.01,0.02,0.5,1||E0,72", A),
    "a total under labelled rows": ("sex,age,qx|M,60,0.01|M,61,0.02|M,62,0.5|Total,,0.53", OPEN),
    "side figures and a typo": (SIDE.replace("0.02", "O.02"),),
    "side figures and a gap": (SIDE.replace("|61,0.02", ""),),
    "side figures and a failed foot": (SIDE.replace("63,1", "#REF!,#REF!"),),
    "side figures, per mille": ("Per mille,,,0,1.5|x,qx,,v,0.5|60,10|61,20|62,500", OPEN),
    "a summary": ("Age,qx|60,0.01|61,0.02|62,0.5|63,1|,|E0,2.48", A),
    "a summary under an open table": ("Age,qx|60,0.01|61,0.02|62,0.5|,|E0,2.48", OPEN),
    "a stray cell": ("x,qx|60,0.01|61,0.02|62,0.5|63,1|,1", A),
    "a last rate with no age": ("x,qx|60,0.01|61,0.02|,0.5",),
    "a last age mistyped": ("x,qx|60,0.01|61,0.02|6Z,0.5",),
    "two sexes": (SEXES, A, B),
    "two sexes with their own ages": (
        "M,,,F,|x,qx,,x,qx|60,0.01,,60,0.03|61,0.02,,61,0.04|62,0.5,,62,0.6|63,1,,63,1",
        A,
        B,
    ),
    "only mx": ("age,mx|60,0.01|61,0.02",),
    "stacked": (STACKED, A, B),
    "stacked under one heading": (STACKED.replace("Women|age,qx", "Women"), A, B),
    "sex written once": (
        "sex,age,qx|M,60,0.01|,61,0.02|,62,0.5|,63,1|F,60,0.03|,61,0.04|,62,0.6|,63,1",
        A,
        B,
    ),
    "deaths per 100k": ("age,rate per 100k|60,1000|61,2000|62,50000", OPEN),
    "unscaled": ("age,qx|60,1|61,2|62,50|63,100", A),
    "failed rates at the foot": ("age,qx|60,0.01|61,0.02|62,#N/A|63,#N/A",),
    "failed rows at the foot": ("age,qx|60,0.01|61,1|#REF!,#REF!",),
    "failed first row": ("age,qx|#REF!,#REF!|61,0.02|62,1",),
    "failed ages": ("age,qx|#REF!,0.01|#REF!,0.02",),
    "failed qx beside lx": ("age,qx,lx|60,#DIV/0!,100|61,#DIV/0!,50",),
    "failed foot with no ages": ("qx|0.01|0.02|#N/A",),
    "formulas": ("age,qx|60,0.01|=A2+1,=B2*2",),
}
CURVES = (
    "01/02/2030,Beta 1,Beta 2|PRE,0.11,-0.03||Curva|Vertices,IPCA,PRE|252,4.1,9.1|504,4.2,9.2|1008,4.4,9.4"
)
CURVES += "||Outra curva|Vertices,Taxa|21,9.5|42,9.6"
REAL = [(252, 4.1, 9.1), (504, 4.2, 9.2), (1008, 4.4, 9.4)]
LOOK_UPS = {
    "blocks": (CURVES, REAL, [(21, 9.5), (42, 9.6)]),
    "blocks with other headings": (
        CURVES.replace("Vertices,Taxa", "Prazo,Taxa"),
        REAL,
        [(21, 9.5), (42, 9.6)],
    ),
    "keys written once": (
        "age,term,rate|20,10,0.1|,15,0.2|21,10,0.3|,15,0.4",
        [(20, 0.1), (21, 0.3)],
        [(20, 0.2), (21, 0.4)],
    ),
    "a key missing": ("age,rate|20,0.1|,0.2|22,0.3",),
    "upper bounds": ("sum,rate|<= 20,0.1|30,0.2|40,0.3",),
    "a last row in words": ("year,rate|1,0.1|2,0.2|later,0.3",),
    "across": ("year,1,2,3|rate,0.1,0.2,0.3", [(1, 0.1), (2, 0.2), (3, 0.3)]),
    "a curve across": ("term,1,5,10|rate,0.1,0.2,0.3", [(1, 0.1), (5, 0.2), (10, 0.3)]),
    "per 100 million": ("age,premium_per_100m|40,15080", [(40, 15080)]),
    "per 100 thousand": ("idade,prêmio por 100 mil|40,150", [(40, 150)]),
    "a failed foot": ("year,rate|1,0.1|2,0.2|#REF!,#REF!",),
    "a failed column": ("year,a,b|1,#REF!,0.1|2,#REF!,0.2",),
}


def rates(name, folder, hints):
    table = find_table(name, folder, hints)
    return dict(enumerate(table.rates.tolist(), table.first_age))


def figures(name, folder, hints):
    found = read_lookup(name, folder, hints)
    return [(key, *row) for key, row in zip(found.keys.tolist(), found.values.tolist(), strict=True)]


@pytest.fixture
def read(tmp_path):
    def read(sheet, *hints, reader=rates, name="t.csv"):
        if name == "t.csv":
            (tmp_path / name).write_text(sheet.replace("|", "\n"), "utf-8")
        elif not (tmp_path / name).exists():
            with xlsxwriter.Workbook(
                tmp_path / name, {"strings_to_numbers": True, "strings_to_formulas": False}
            ) as book:
                page = book.add_worksheet("My rates")
                for index, row in enumerate(sheet.split("|")):
                    page.write_row(index, 0, row.split(","))
        return reader(name, tmp_path, hints)

    return read


def ends(read, *hints):
    """All that the offered hints lead to. None of them may be a dead end."""
    try:
        return [read(*hints)]
    except ProductError as fault:
        offered = re.findall('`"(.+?)"`', fault.diagnostics[0].help or "")
        assert offered or not hints, f"{hints} was offered, but gives {fault}"
    return [end for hint in offered for end in ends(read, *hints, hint)]


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
@pytest.mark.parametrize(
    ("reader", "case"), [*((rates, case) for case in TABLES), *((figures, case) for case in LOOK_UPS)]
)
def test_hints_lead_to_all_that_the_sheet_holds_and_nothing_else(read, reader, case, name):
    sheet, *right = (TABLES if reader is rates else LOOK_UPS)[case]
    found = ends(lambda *hints: read(sheet, *hints, reader=reader, name=name))
    assert [end for end in found if end not in right] == []
    assert [end for end in right if end not in found] == []


@pytest.mark.parametrize(
    ("sheet", "hints", "right"),
    [
        (ACROSS, ["BETA"], B),
        (ACROSS.replace("TABLE", "id"), ["BETA"], B),
        ("x,qx,ex|60,0.01,5.1|61,0.02,4.8|62,0.5,4.6|63,1,4.5", ["A2:B5"], OPEN),
        ("x,60,61,62,63|qx,0.01,0.02,0.5,1|ex,5.1,4.8,4.6,4.5", [], OPEN),
        (
            "age,[x],[x]+1,ultimate|58,0.1,0.1,0.01|59,0.1,0.1,0.02|60,0.1,0.1,0.5",
            ["select by issue age"],
            OPEN,
        ),
        (SEXES, ["Females qx"], B),
        (SEXES, ["qx males"], A),
        (SIDE, ["qx"], A),
        (SCALE, ["2025", "from age 60"], B),
        ("Age,qx|60,0.01|61,0.02|62,0.5|,|E0,2.48", ["to age 62"], OPEN),
        ("idade,qx|Menos de 1 ano,0.1|1 ano,0.2", [], {0: 0.1, 1: 0.2}),
        (SIDE, ["A3:B7"], A),
        (SIDE, ["a4:b7"], A),
        (SIDE, ["$B$7:$A$4"], A),
        (SIDE, ["A3:B999", "to age 62"], OPEN),
        (SIDE, ["B4:B7", "from age 60"], A),
        (STACKED, ["A9:B13"], B),
        (STACKED, ["A11:B12"], {61: 0.04, 62: 0.6}),
        (SEXES, ["A3:F6", "Females qx"], B),
        (SEXES, ["A1:C6"], A),
        (ACROSS, ["A1:E2"], A),
        (ACROSS, ["B1:D2"], OPEN),
        (ACROSS, ["B1:E3", "BETA"], B),
        (ACROSS, ["B3:E3", "from age 60"], B),
        (ACROSS, ["B2:E3", "from age 60", "BETA"], B),
        ("Rates per mille||age,qx|60,10|61,20|62,500", ["A4:B6"], OPEN),
        (LONG, ["A1:C9", "GENDER=F"], B),
        ("Our table,1.5|anniversary,deaths per 1000|60,10|61,20|62,500", ["A2:B5", "as qx"], OPEN),
        ("age,px|60,0.99|61,0.98|62,0.5", ["A2:B4"], OPEN),
        ("age,lx|60,100|61,50|62,0", ["A2:B4"], {60: 0.5, 61: 1}),
        ('"Two\nlines",|x,qx|60,0.01|61,0.02|62,0.5|63,1', ["A3:B5"], OPEN),
        ("x qx|60 0.01|61 0.02|62 0.5|63 1", ["A2:B4"], OPEN),
    ],
)
def test_hints_as_given(read, sheet, hints, right):
    assert read(sheet, *hints) == right


@pytest.mark.parametrize(
    ("sheet", "hints", "message"),
    [
        (LONG, ["RATE", "from age 60"], "ages in AGE_ATTAINED"),
        (LONG.replace("AGE_ATTAINED", "K"), ["RATE", "from age 60"], "ages in K"),
        (SCALE, ["2025", "from age 61"], "no use"),
        (SEXES, ["A3:B6"], "not a probability"),
        (SEXES.replace("Males,,,Females,", ",Males,,,Females"), ["Males mx"], "names nothing"),
        (SCALE.replace("<= 60", "young"), ["2025", "ages in column 1"], "`young` is not a whole age"),
        (SIDE, ["B4:B7"], '"from age 60"'),
        (ACROSS, ["B2:E3"], '"from age 60"'),
        ("qx,age|0.1,60|0.2,61|0.3,62", ["A2:A4"], '"from age 60"'),
        ("age,qx|60,0.1|65,0.2|70,0.3", ["B2:B4", "from age 60"], "leaves out the ages"),
        ("age,qx|62,0.3|61,0.2|60,0.1", ["B2:B4"], "leaves out the ages"),
        ("age,qx|60,0.1|61,0.2|62+,1", ["B2:B4", "from age 60"], "leaves out the ages"),
        ("age,qx,,age,qx|60,0.1,,20,0.3|61,0.2,,21,0.4", ["B2:E3", "column 1"], "leaves out the ages"),
        ("age,1,2,3|60,0.1,0.2,0.3|61,0.2,0.3,0.4|62,0.3,0.4,0.5", ["B1:D4"], "leaves out the ages"),
        ("age,qx|60,0.1,,rates per mille|61,0.2", ["A1:B3"], '"per mille"'),
        ("age,qx per mille|60,2|61,3||Women|60,0.8|61,0.9", ["A6:B7"], '"per mille"'),
        ("Deaths per mille|age,qx|60,2|61,3||Lapses|age,rate|60,5|61,8", ["A7:B9"], '"percent"'),
        ("age,lapses|60,10|61,8|62,5", [], '"as qx"'),
        (SIDE, ["K1:L9"], "nothing in K1:L9; its cells end at G7"),
        (SIDE, ["A3:B7", "A3:B6"], "cannot be given together"),
        ("Rates in percent||age,qx|60,0.1|61,0.2", ["A4:B5"], '"percent"'),
        ("age,monthly q|60,0.1|61,0.2", ["A2:B3"], "for a year"),
        ("age,qx|60,0,1|61,0,2", ["A1:B3"], "decimal comma needs semicolons"),
        ("age,qx|60,0.01|61,0.02|62,,0.5", ["A1:B4"], "has 3 cells"),
        ("age a b|60 0.1 0.2|61 0.3|62 1 1", ["A1:B4"], "which are missing"),
        ("age,male,female|60,#REF!,0.1|61,#REF!,0.2", [], "more than one column"),
        ("age,qx|60,0.1|61,#N/A", [], "`#N/A`, which is not a number"),
        (ACROSS.replace("0.04", "x"), ["B1:E3", "BETA"], "t.csv:3:11"),
    ],
)
def test_hints_that_would_misread_are_refused(read, sheet, hints, message):
    with pytest.raises(ProductError, match=message):
        read(sheet, *hints)


def test_a_refusal_shows_the_sheet_and_the_likeliest_range(read):
    with pytest.raises(ProductError) as caught:
        read(SIDE, name="t.xlsx")
    lines = [line.split() for line in str(caught.value).splitlines()]
    assert (
        '`"A3:B7"`' in lines[1] and ["A", "B", "D", "E", "F", "G"] in lines and ["4", "60", "0.01"] in lines
    )
    for hints in (["A3:B7", "my rates"], ["'My rates'!A3:B7"], ["='My rates'!$A$3:$B$7"]):
        assert read(SIDE, *hints, name="t.xlsx") == A


def test_look_ups_by_name_and_by_range(read):
    for hints in (["IPCA"], ["A5:B8"], ["A6:C8", "IPCA"]):
        assert read(CURVES, *hints, reader=figures) == [row[:2] for row in REAL]
    assert read(SCALE, "2025", reader=figures) == list(B.items())
    assert read("1,5,10|0.1,0.2,0.3", "keys across", reader=figures) == [(1, 0.1), (5, 0.2), (10, 0.3)]
    with pytest.raises(ProductError, match='"percent"'):
        read(CURVES.replace("Taxa", "Taxa (%)"), "A12:B13", reader=figures)
    with pytest.raises(ProductError, match="another header"):
        read(CURVES.replace("Taxa", "IPCA"), "IPCA", reader=figures)


@pytest.mark.parametrize(
    ("sheet", "hints", "right"),
    [
        ("sex,term,rate|M,1,5|M,2,6|F,1,7|F,2,8", ["B4:C5"], [(1, 7), (2, 8)]),
        ("class,from,rate|Low,0,5|High,1000,6", ["B2:C3"], [(0, 5), (1000, 6)]),
        (",1,2,5|rate,3,4,6", ["B1:D2"], [(1, 3), (2, 4), (5, 6)]),
        ("term,rate,,band,discount|1,3,,100,0.1|2,4,,200,0.2|5,6,,,", ["discount"], [(100, 0.1), (200, 0.2)]),
        ("term,1,2,5|spot,3,4,5||band,100,200,300|cut,0.1,0.2,0.3", ["cut"], "table of its own"),
        ("term,rate,term,real|1,3,0.5,1|2,4,1.5,2", ["real"], "table of its own"),
        ("1,5,10|0.1,0.2,0.3", [], '"keys across"'),
        ("1,5,10|3,4,6", ["A1:C2"], '"keys across"'),
        ("term,1,2,5,unit|spot,3,4,6,%", ["A1:D2"], '"percent"'),
        ("Rates in %,term,rate|,1,3|,2,4", ["B2:C3"], '"percent"'),
    ],
)
def test_a_look_up_keeps_its_own_keys_and_unit(read, sheet, hints, right):
    if isinstance(right, str):
        with pytest.raises(ProductError, match=right):
            read(sheet, *hints, reader=figures)
    else:
        assert read(sheet, *hints, reader=figures) == right


def test_interest_in_percent_is_mended_by_a_hint(tmp_path):
    (tmp_path / "t.csv").write_text("term,rate\n1,4\n2,5\n")
    outputs = []
    for hint in ("", ', "percent"'):
        product = f'interest interpolate("t.csv", 1{hint})\nbenefit 104 at 1 years certain\n'
        (tmp_path / "p.product").write_text(product)
        outputs.append(CliRunner().invoke(cli, ["price", str(tmp_path / "p.product")]).output)
    assert 'add the hint `"percent"`' in outputs[0] and "write `4%`" not in outputs[0]
    assert "warning" not in outputs[1] and re.search(r"benefit +100\b", outputs[1])


@pytest.mark.parametrize(
    ("sheet", "shown"),
    [
        ("age,fall|60,0.01|61,-0.002", "61,-0.002"),
        ("age,2021,2022+|60,0.01,0.02|61,-0.002,0", "61,-0.002,0"),
        ("age,qx|60,0.01|61,-0.002", "a rate lies from 0 to 1"),
        ("age,2021,2022|60,0.01,0.02|61,0.02,0.03", "more than one column"),
    ],
)
def test_show_takes_a_scale_but_not_a_faulty_table_for_one(tmp_path, sheet, shown):
    (tmp_path / "t.csv").write_text(sheet.replace("|", "\n"))
    result = CliRunner().invoke(cli, ["tables", "show", str(tmp_path / "t.csv"), "--format", "csv"])
    assert shown in result.output


def test_three_keys_written_once(read):
    sheet = (
        "age,sex,term,rate|20,M,10,1.5|,,15,2.5|,F,10,3.5|,,15,4.5|21,M,10,5.5|,,15,6.5|,F,10,7.5|,,15,8.5"
    )
    assert read(sheet, "sex=F", "term=15", reader=figures) == [(20, 4.5), (21, 8.5)]


@pytest.mark.parametrize(
    ("query", "right"),
    [
        ('interpolate("t.csv", 756, "IPCA")', 4.3),
        ('interpolate("t.csv", 756, "A6:C8", "PRE", "percent")', 0.093),
        ('band("t.csv", 50, "A11:B13")', 9.6),
        ('lookup("t.csv", "A5:C8", "PRE", Vertices = 1008)', 9.4),
    ],
)
def test_ranges_in_a_product(tmp_path, query, right):
    text = CURVES.replace(",", ";").replace(".", ",").replace("1008", "1.008").replace("|", "\n")
    (tmp_path / "t.csv").write_text(text)
    (tmp_path / "p.product").write_text("interest 0\nbenefit 1 at 1 years certain\n")
    with chdir(tmp_path):
        result = CliRunner().invoke(cli, ["eval", "p.product", query])
    assert float(result.output) == pytest.approx(right)


def test_a_blank_class_is_not_the_one_above(read):
    sheet = "smoker,age,rate|Y,20,0.2|,20,0.1|Y,21,0.4|,21,0.3"
    assert read(sheet, "smoker=Y", reader=figures) == [(20, 0.2), (21, 0.4)]
