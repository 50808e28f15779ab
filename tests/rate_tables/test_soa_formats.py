import random
from importlib.util import find_spec

import numpy as np
import pytest

from productdsl.diagnostics import ProductError
from productdsl.rate_tables.find import find_table, soa_table

AGE = "<AxisDef><AxisName>Age</AxisName><Increment>1</Increment></AxisDef>"
XTBML = f"""<?xml version="1.0" encoding="utf-8"?>
<XTbML><ContentClassification><TableName>Tábua</TableName></ContentClassification>
<Table><MetaData><ScalingFactor>0</ScalingFactor>{AGE}{AGE.replace("Age", "Duration")}</MetaData><Values>
<Axis t="40"><Axis><Y t="1">0.01</Y><Y t="2">0.02</Y></Axis></Axis>
<Axis t="41"><Axis><Y t="1">0.03</Y><Y t="2"></Y></Axis></Axis></Values></Table>
<Table><MetaData>{AGE}</MetaData><Values><Axis>
<Y t="42">0.5</Y>
<Y t="43">1</Y></Axis></Values></Table></XTbML>"""
EXPORT = """Table Name:,Tábua,
Table # ,1,
"Row, Column (if applicable)->AxisName:",Age,Duration
"Row, Column (if applicable)->Increment:",1,1
Row\\Column,1,2
40,0.01,0.02
41,0.03,

Table # ,2,
"Row, Column (if applicable)->AxisName:",Age,
"Row, Column (if applicable)->Increment:",1,
Row\\Column,1,
42,0.5,
43,1.0,
"""
needs_pymort = pytest.mark.skipif(find_spec("pymort") is None, reason="needs the soa extra")


def read(folder, text):
    (folder / "t.xml").write_bytes(text.encode("cp1252"))
    return find_table("t.xml", folder)


@pytest.mark.parametrize("text", [XTBML, EXPORT])
def test_select_and_ultimate(tmp_path, text):
    table = read(tmp_path, text)
    assert (table.name, table.first_age, list(table.rates), table.select_first_age) == (
        "Tábua",
        42,
        [0.5, 1],
        40,
    )
    np.testing.assert_array_equal(table.select, [[0.01, 0.02], [0.03, np.nan]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (">0.5<", ">5<", r"(?s)from 0 to 1.*t.xml:7:1"),
        (">0.02<", ">2<", "from 0 to 1"),
        ('"43"', '"44"', "no figure for age 43"),
        ('"43"', '"42"', "more than one figure"),
        ('"41"', '"999999"', "past the limit"),
        ("Factor>0", "Factor>3", "scaling factor"),
        ("</XTbML>", "", "not well-formed"),
        ("XTbML", "html", "not XTbML"),
        ("<XTbML>", '<!DOCTYPE a [<!ENTITY b "c">]><XTbML>', "DOCTYPE"),
        ("<Values>", "<a>" * 30, "past the limit"),
    ],
)
def test_faulty_xtbml(tmp_path, old, new, message):
    with pytest.raises(ProductError, match=message):
        read(tmp_path, XTBML.replace(old, new))


def test_damaged_files_give_a_sound_table_or_a_message(tmp_path, rounds=400):
    chance = random.Random(5)
    for _ in range(rounds):
        text = chance.choice([XTBML, EXPORT])
        at = chance.randrange(len(text))
        text = text[:at] + chance.choice(["", *'<>",\n-09']) + text[at + chance.choice([0, 1, 9, 40]) :]
        try:
            rates = read(tmp_path, text).rates
            assert ((rates >= 0) & (rates <= 1)).all()
        except ProductError as fault:
            assert "t.xml" in str(fault)


@needs_pymort
def test_am92_is_as_in_the_formulae_and_tables():
    table = soa_table(2360)
    assert list(table.select[40 - table.select_first_age]) == [0.000788, 0.000962]
    assert table.rates[42 - table.first_age] == 0.001104


@needs_pymort
@pytest.mark.parametrize("identity", [1136, 1449, 3601])
def test_select_rates_run_on_into_the_ultimate_rates(identity):
    table = soa_table(identity)
    select = table.select[50 - table.select_first_age]
    assert 1 < table.rates[50 + len(select) - table.first_age] / select[-1] < 1.5


@needs_pymort
@pytest.mark.parametrize(
    ("identity", "message"),
    [
        (753, "by duration"),
        (2531, "Monthly"),
        (2979, "Abridged"),
        (1441, "negative figure"),
        (2963, "exponent"),
        (2953, "numbered from 1"),
        (3139, "Scale"),
        (0, "no table 0"),
    ],
)
def test_other_tables_are_refused(identity, message):
    with pytest.raises(ProductError, match=message):
        soa_table(identity)


@needs_pymort
def test_one_of_several_tables_is_chosen_by_a_hint():
    with pytest.raises(ProductError, match='"table 2"'):
        soa_table(3125)
    assert [soa_table(3125, (f"table {number}",)).first_age for number in (1, 2)] == [18, 50]


def test_without_pymort(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(ProductError, match="pip install pymort"):
        soa_table(123456)
