import random
import re

import numpy as np
import pytest

from productdsl.diagnostics import ProductError
from productdsl.rate_tables.find import find_table
from productdsl.rate_tables.readers.lookup_file import read_lookup

RATES = [0.02, 0.125, 0.5, 1]
IBGE = """BRASIL: Tábua Completa;;;
;;;(Continua)
Idades;Probabilidades de Morte;l ( X );L (X, N)
(X);Q (X, N) (Por Mil);;
60;20,0;1.000;990

Notas:;;;
N = 1;;;
Idades;Probabilidades de Morte;l ( X );L (X, N)
(X);Q (X, N) (Por Mil);;
61;125,0;980;919
62 ou mais;1000;858;2.500
Fonte: IBGE;2018;;
"""
STACKED = """Country, life tables\tLast modified: 28 May 2018

  Year  Age   mx     qx
  2015   60   0.3    0.25
  2015   61   0.7    0.5
  2016   60   0.02   0.02
  2016   61   0.13   0.125
  2016   62   0.67   0.5
  2016   63   2.00   1.00
"""
# Each is the table RATES, from age 60.
FORMS = {
    "plain": ("age,qx\n60,0.02\n61,0.125\n62,0.5\n63,1\n",),
    "semicolons": ("IDADE;Qx\r\n60;0,02\r\n61;0,125\r\n62;0,5\r\n63;1",),
    "tabs and padding": ("x\tq\n60\t0.02\n61\t0.125\n62\t0.5\n63\t1\n64\t1\t\n65\t0\n66\t\n",),
    "quoted commas": ('age,qx\n60,"0,02"\n61,"0,125"\n62,"0,5"\n63,1\n',),
    "spaces and commas": ("age qx\n60 0,02\n61 0,125\n62 0,5\n63 1\n",),
    "out of order": ("qx,age\n1,63\n0.02,60\n0.5,62\n0.125,61\n",),
    "titles": (
        "2018\nMy table, males\nInterest,0.05\n\nage,qx\n60,.02\n61,.125\n\n62,.5\n63,1\nTotal,1.645\n",
    ),
    "radix": ("Radix 100000\nage,qx\n60,.02\n61,.125\n62,.5\n63,1\n",),
    "year as title": ("2018\nage,qx\n60,.02\n61,.125\n62,.5\n63,1\n",),
    "no header": ("60;0,02\n61;0,125\n62;0,5\n63;1\n",),
    "one column": ("0,02\n0,125\n0,5\n1\n", "from age 60"),
    "row numbers": (",age,qx\n0,60,0.02\n1,61,0.125\n2,62,0.5\n3,63,1\n",),
    "other age heading": ("n,qx\n60,0.02\n61,0.125\n62,0.5\n63,1\n", "ages in n"),
    "percent cells": ("age;qx (%)\n60;2%\n61;12,5%\n62;50%\n63;100%\n",),
    "per mille heading": ("age,1000qx\n60,20\n61,125\n62,500\n63,1000\n",),
    "per mille title": ("Taxas por mil\nidade,taxa\n60,20\n61,125\n62,500\n63,1000\n",),
    "per mille hint": ("age,qx\n60,20\n61,125\n62,500\n63,1000\n", "per mille"),
    "percent in a name": ("x,AT (Suavizada 10%)\n60,0.02\n61,0.125\n62,0.5\n63,1\n",),
    "lx": ("age,lx\n60,100000\n61,98000\n62,85750\n63,42875\n64,0\n65,0\n",),
    "unnamed lx": ("age,A,B\n60,1e+05,9\n61,98000,8\n62,85750,\n63,42875,\n64,0,\n", "a"),
    "grouped lx": ("age;lx\n60;100.000\n61;98.000\n62;85.750\n63;42.875\n64;0\n", "decimal comma"),
    "px": ("age,px\n60,0.98\n61,0.875\n62,0.5\n63,0\n",),
    "life table": ("age,lx,qx,ex\n60,100,0.02,3\n61,98,0.125,2\n62,86,0.5,1\n63,43,1,0.5\n",),
    "wide": ("x;A;B  b\n59;0,1; \n60;0,1;0,02\n61;;0,125\n62;;0,5\n63;;1\n", "B b"),
    "own ages": ("age,qx,,age,qx\n0,0.1,,60,0.02\n1,1,,61,0.125\n,,,62,0.5\n,,,63,1\n", "column 5"),
    "two header rows": ("age,Male,Female\n,qx,qx\n60,.1,.02\n61,1,.125\n62,,.5\n63,,1\n", "Female"),
    "stacked": (STACKED, "Year=2016"),
    "by sex": ("sex,age,qx\nM,60,0.1\nM,61,1\nF,60,0.02\nF,61,0.125\nF,62,0.5\nF,63,1\n", "sex=f"),
}


@pytest.fixture
def read(tmp_path):
    def read(text, *hints, reader=find_table):
        (tmp_path / "t.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return reader("t.csv", tmp_path, hints)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_each_form_equals_the_clean_file(read, form):
    table = read(*FORMS[form])
    assert (table.first_age, list(table.rates), table.source) == (60, RATES, "t.csv")


def test_an_open_age_group_is_no_rate(read):
    table = read(IBGE)
    assert (table.first_age, list(table.rates), table.is_closed) == (60, RATES[:2], False)
    assert "62 and over" in table.notes[-1]


def test_survivors_that_never_reach_zero_leave_the_table_open(read):
    assert list(read("age,lx\n0,100\n1,50\n2,\n").rates) == [0.5]


@pytest.mark.parametrize(
    ("text", "place", "message"),
    [
        ("age,qx\n0,0.1\n2,0.2\n", "3:3", "no figure for age 1"),
        ("age,qx\n0,0.1\n1,\n2,0.2\n", "4:3", "no figure for age 1"),
        ("age,qx\n0,0.1\n0,0.2\n", "3:1", "age 0 is here and on line 2"),
        ("age,qx\n0,-0.1\n1,1\n", "2:3", "from 0 to 1"),
        ("age,qx\n0,O.1\n1,1\n", "2:3", "not a number"),
        ("age,qx\n0,0.1\n1,0.2\n2O,1.0\n", "4:1", "not a whole age"),
        ("age,qx\n<5,0.1\n5,0.2\n6,1\n", "2:1", "not a whole age"),
        ("age,qx\n0.5,0.1\n1.5,1\n", "2:1", "not a whole age"),
        ("age,qx\n0,0.1\n,0.2\n", "3:1", "no whole age"),
        ("age,qx\n0,0,1\n1,0,2\n", "2:5", "decimal comma needs semicolons"),
        ("age;qx\n0;0,1\n1;0.2\n2;0,3\n", "3:3", "does not fit"),
        ("age,qx\n0,0.1\n1,1\n2,0.2\n", "4:3", "nobody is left"),
        ("age,lx\n0,100\n1,101\n", "3:3", "rises"),
        ("age,mx\n0,0.1\n1,0.2\n", "2:3", "not a probability"),
        ("age,qx\n0+,0.1\n1,0.2\n", "2:1", "must be the oldest"),
        ('age,qx\n0,"0.1\n1,1\n', "2:3", "never closed"),
        ("age a b\n0 0.1 0.2\n1 0.3\n2 1 1\n", "3:1", "which are missing"),
    ],
)
def test_a_fault_is_named_at_its_place(read, text, place, message):
    with pytest.raises(ProductError, match=message) as caught:
        read(text)
    assert caught.value.diagnostics[0].span.place.endswith(f"t.csv:{place}")


@pytest.mark.parametrize(
    ("text", "offered"),
    [
        ("age,A,B\n0,0.1,0.2\n", ["A", "B"]),
        ("age,qx,qx\n0,0.1,0.2\n", ["column 2", "column 3"]),
        ("age,qx,female\n0,0.1,0.2\n", ["qx", "female"]),
        ("0.1\n0.2\n", ["from age 0"]),
        ("age,qx\n0,2\n1,30\n", ["per mille", "percent"]),
        ("age,qx (%)\n0,0.2\n1,0.3\n", ["percent", "as written"]),
        ("age;lx\n0;2.000\n1;1.500\n2;1\n", ["decimal comma", "decimal point"]),
        ("age,qx\n0,0.1\n1,0\n", ["keep zeros", "to age 0"]),
        ("age,A\n0,0.6\n1,0.5\n", ["as lx", "as px", "as qx"]),
        ("age,1-qx\n0,0.99\n1,0.98\n", ["as lx", "as px"]),
        (STACKED, ["Year=2015", "Year=2016"]),
    ],
)
def test_an_ambiguity_offers_hints_that_settle_it(read, text, offered):
    with pytest.raises(ProductError) as caught:
        read(text)
    assert re.findall('"(.+?)"', caught.value.diagnostics[0].help) == offered
    assert len({tuple(read(text, hint).rates) for hint in offered}) == len(offered)


@pytest.mark.parametrize("hints", [["from age 5"], ["keep zeros"], ["qxx"], ["qx", "qx"], ["age"], ["a=1"]])
def test_an_unused_hint_is_an_error(read, hints):
    with pytest.raises(ProductError, match=hints[0].replace("a=1", "no column `a`")):
        read(*FORMS["plain"], *hints)


def test_a_blank_row_among_rates_with_no_ages_is_refused(read):
    with pytest.raises(ProductError, match="may or may not count"):
        read("0.1\n\n0.2\n", "from age 0")


def test_a_changed_file_is_read_again(read):
    first = read("age,qx\n0,0.1\n")
    assert read("age,qx\n0,0.1\n") is first
    assert list(read("age,qx\n0,0.2\n").rates) == [0.2]


def test_select_columns(read):
    text = "age,0,1,ultimate\n40,0.01,0.02,0.03\n41,0.04,0.05,0.06\n"
    issue, attained = read(text, "select by issue age"), read(text, "select by attained age")
    assert (issue.first_age, issue.select_first_age, issue.select.tolist()) == (
        42,
        40,
        [[0.01, 0.02], [0.04, 0.05]],
    )
    assert (attained.first_age, attained.select[40 - attained.select_first_age].tolist()) == (
        40,
        [0.01, 0.05],
    )
    assert list(issue.rates) == list(attained.rates) == [0.03, 0.06]


def test_a_two_way_lookup(read):
    for corner in ("Idade", ""):
        lookup = read(f"Taxas\n{corner};0;1\n41;5%;\n40;0,01;0,02\nFonte: própria\n", reader=read_lookup)
        assert (lookup.name, list(lookup.keys), lookup.columns) == ("t.csv", [40, 41], ("0", "1"))
        np.testing.assert_array_equal(lookup.values, [[0.01, 0.02], [0.05, np.nan]])


def test_one_column_of_a_curve(read):
    text = "term,real,nominal (%)\n0.5,0.01,5.5\n1,-0.02,6\n"
    assert read(text, "real", reader=read_lookup).values.tolist() == [[0.01], [-0.02]]
    assert read(text, "nominal", "percent", reader=read_lookup).values.tolist() == [[0.055], [0.06]]
    with pytest.raises(ProductError, match='"percent"'):
        read(text, reader=read_lookup)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,rate\n1,0.1\n1,0.2\n", "is here and on line 2"),
        ("year,rate\n1,0.1\n2,x\n", "not a number"),
        ("year,rate\n1,0.1\n2,0.2\nlater,0.3\n", "not a number to look up"),
        ("sex,a,b\nM,0.1,0.2\nF,0.3,0.4\n", "first column"),
        ("rate\n0.1\n", "needs a column"),
        (",year,rate\n0,1,0.1\n1,2,0.2\n", "row numbers"),
    ],
)
def test_lookups_that_are_refused(read, text, message):
    with pytest.raises(ProductError, match=message):
        read(text, reader=read_lookup)


def test_damaged_files_give_a_sound_table_or_a_message(read, rounds=1200):
    chance = random.Random(8)
    pieces = [*'\n\n\t;,,. "-%+e019', "\0", "é", "²", "1e999", "NA", "age", "lx", "<", "999999999999", ""]
    outcomes = set()
    for _ in range(rounds):
        text, *hints = chance.choice(
            [*FORMS.values(), (IBGE,), (FORMS["life table"][0], "select by attained age")]
        )
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(text) + 1)
            text = text[:at] + chance.choice(pieces) + text[at + chance.choice([0, 1, 1, 8]) :]
        try:
            if chance.random() < 0.2:
                assert (np.diff(read(text, reader=read_lookup).keys) > 0).all()
            else:
                rates = read(text, *hints).rates
                assert len(rates) and ((rates >= 0) & (rates <= 1)).all() and (rates[:-1] < 1).all()
            outcomes.add("read")
        except ProductError as fault:
            assert str(fault).startswith("error: ")
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
