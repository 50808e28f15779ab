"""Scales of improvement: negative rates, the SOA's scales, and compounding over calendar years."""

import math
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest
from defusedxml import ElementTree
from reference import annuity_due, close, price, rates, refusal
from workbench import run, write

from productdsl.verification.simulation.rates import Mortality

needs_pymort = pytest.mark.skipif(find_spec("pymort") is None, reason="needs the soa extra")
Q, AGES, YEARS = rates(), range(55, 112), range(2001, 2011)
ANNUITY = "interest 5%\nbenefit 1 yearly in advance while x is alive\n"


def fall(age, year):
    return round(0.05 * math.sin(age + 2 * min(year, 2010)) + 0.03, 4)


def by_age(age, year):
    return fall(age, 2010)


@pytest.fixture(autouse=True)
def files():
    for name, years in (("two.csv", YEARS), ("long.csv", range(2001, 2080))):
        rows = [["age", *years], *([age, *(fall(age, year) for year in years)] for age in AGES)]
        write(name, "".join(",".join(map(str, row)) + "\n" for row in rows))
    write("one.csv", "age,improvement\n" + "".join(f"{age},{fall(age, 2010)}\n" for age in AGES))


def product(scale, table_year=2000, issue_year=2005, age=60):
    return f'life x aged {age} on improved(table("AT-49 M"), {scale}, {table_year}, {issue_year})\n{ANNUITY}'


def projected(scale, age, table_year, year):
    q = Q[age] * math.prod(1 - scale(age, each) for each in range(table_year + 1, year + 1))
    return (
        1
        if Q[age] == 1
        else min(q / math.prod(1 - scale(age, each) for each in range(year + 1, table_year + 1)), 1)
    )


def annuity(scale, table_year=2000, issue_year=2005, age=60):
    q = {each: projected(scale, each, table_year, issue_year + each - age) for each in range(age, 110)}
    return annuity_due(q, age, 0.05)


SCALES = [
    ('table("one.csv")', by_age),
    ('select(rates_from_age(60, 1%, -2%), -1%)', lambda age, _: {60: 0.01, 61: -0.02}.get(age, -0.01)),
    ('lookup("one.csv", attained_age)', by_age),
    ('lookup("one.csv", attained_age of x)', by_age),
    ('rate_at(rates_from_age(60, 1%), min(attained_age, 60))', lambda *_: 0.01),
    ('table("two.csv")', fall),
    ('table("two.csv", "2010")', by_age),
    ('lookup("long.csv", attained_age, 2004 + year)', fall),
    ("if 2004 + year < 2003 then 5% else -1%", lambda _, year: 0.05 if year < 2003 else -0.01),
    ('if 1 > 2 then table("one.csv") else table("two.csv")', fall),
    ('scaled(table("two.csv"), 50%)', lambda age, year: fall(age, year) / 2),
    ('shifted(table("two.csv"), -2)', lambda age, year: fall(age - 2, year)),
    ('blended(table("two.csv"), -1%, 25%)', lambda age, year: fall(age, year) / 4 - 0.0075),
    ('blended(table("two.csv"), table("one.csv"), 50%)', lambda *at: (fall(*at) + by_age(*at)) / 2),
]  # fmt: skip


@pytest.mark.parametrize(("scale", "expected"), SCALES)
@pytest.mark.parametrize("table_year", [2000, 2005, 2008])
def test_each_age_is_compounded_from_the_tables_year(scale, expected, table_year):
    assert price(product(scale, table_year)).eval("epv(benefits)") == close(annuity(expected, table_year))


@pytest.mark.parametrize(("scale", "expected"), SCALES)
@pytest.mark.parametrize("table_year", [2000, 2008])
def test_the_simulation_has_the_same_rates(scale, expected, table_year, monkeypatch):
    read, results = Mortality.read, []

    def noting(self, node, *rest, **named):
        result = read(self, node, *rest, **named)
        if node.word == "improved":
            results.append(result.rates[:40].tolist())
        return result

    monkeypatch.setattr(Mortality, "read", noting)
    write("a.product", product(scale, table_year))
    run("verify", "a.product")
    assert results[-1] == close([projected(expected, 60 + k, table_year, 2005 + k) for k in range(40)])


def test_a_list_by_policy_year_is_compounded_from_issue():
    expected = annuity(lambda _, year: 0.1 if year == 2005 else 0.02, 2004)
    for scale in ("by_year(10%, 2%)", f"rates(10%{', 2%' * 50})"):
        assert price(product(scale, 2004)).eval("epv(benefits)") == close(expected)
        write("a.product", product(scale, 2004))
        run("verify", "a.product")


def test_an_age_written_as_a_sum_is_no_calendar_year():
    text = "input age = 60\n" + product('lookup("one.csv", age + year - 1)', age="age")
    assert price(text).eval("epv(benefits)") == close(annuity(by_age))


@pytest.mark.parametrize("method", ["udd", "constant_force"])
def test_a_year_of_age_that_spans_an_anniversary_has_two_calendar_years(method):
    text = product('table("two.csv")', age=80.25) + f"fractional {method}\n"
    alive = 1
    for age, start, end in ((80, 0.25, 1), (81, 0, 0.25)):
        q = projected(fall, age, 2000, 2005)
        alive *= (1 - end * q) / (1 - start * q) if method == "udd" else (1 - q) ** (end - start)
    assert price(text + "expense 1 at 1 year if x is alive").eval("epv(expenses)") == close(alive / 1.05)
    write("a.product", text)
    run("verify", "a.product")


@pytest.mark.parametrize("scale", ['table("two.csv")', 'lookup("long.csv", attained_age, issue + year - 1)'])
def test_each_policy_has_its_own_years(scale):
    text = "input age = 60\ninput base = 2000\ninput issue = 2005\n" + product(scale, "base", "issue", "age")
    cells = [
        (base, issue, age) for base in (2000, 2006) for issue in range(2000, 2015) for age in range(60, 75)
    ]
    policies = pd.DataFrame(cells, columns=["base", "issue", "age"])
    write("a.product", text)
    policies.to_csv("in.csv", index=False)
    run("value", "a.product", "in.csv", "--show", "epv(benefits)", "-o", "out.csv")
    assert pd.read_csv("out.csv")["epv(benefits)"].tolist() == close(
        [annuity(fall, *each) for each in cells], 1e-9
    )


@needs_pymort
def test_scale_g2():
    text = 'life x aged 65 on improved(table("AT-2000 Basic M"), soa(2583), 2012, 2026)\ninterest 0\n'
    assert price(text + "benefit 1 at 1 year if x is alive").eval("epv(benefits)") == close(
        1 - 0.010993 * 0.985**14
    )


@needs_pymort
def test_scale_mp_2020_goes_on_at_its_last_years_rates():
    root = ElementTree.parse(Path(find_spec("pymort").origin).parent / "table_xml" / "t3610.xml")
    falls = {
        (int(row.get("t")), int(cell.get("t"))): float(cell.text)
        for row in root.iter("Axis")
        if row.get("t")
        for cell in row.iter("Y")
    }
    expected = annuity(lambda age, year: falls[age, min(year, 2036)], 2010, 2026)
    assert price(product("soa(3610)", 2010, 2026)).eval("epv(benefits)") == close(expected)
    assert "2036" in run("tables", "show", "soa(3610)").output
    assert "no commutation columns" in run("tables", "show", "soa(2583)", "--rate", "3%", exits=2).output
    assert "can only be the SCALE" in refusal(f"life x aged 60 on soa(2583)\n{ANNUITY}", "epv(benefits)")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (product('table("two.csv")', 1998), "age 60 in 1999 is needed"),
        (product('table("two.csv")', age=50), "age 50 in 2001 is needed"),
        (product('table("two.csv")', 2000.5), "whole calendar years"),
        (product('lookup("two.csv", attained_age, 2004 + year)'), "has no column 2011"),
        (product("by_year(2%, 1%)"), "compounded from 2001"),
        (product("rates(2%, 1%)"), "compounded from 2001"),
        (product('select(table("two.csv"), 0)'), "cannot be part of a scale"),
        (product('scaled(table("one.csv"), 1 / year)'), "cannot be part of a scale"),
        (product('lookup("long.csv", attained_age of x, 2004 + year)'), "plain `attained_age`"),
        (product('lookup("one.csv", 57 + year)'), "plain `attained_age`"),
        (f'life x aged 60 on table("one.csv")\n{ANNUITY}', "a rate lies from 0 to 1"),
    ],
)
def test_what_cannot_be_compounded_is_refused(text, message):
    assert message in refusal(text, "epv(benefits)")


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("age,s\n60,1.5\n61,-0.2\n", 'add the hint "percent"'),
        ("age,s\n60,0.01\n62,-0.02\n", "no improvement at age 61"),
        ("age,s\n60.5,0.01\n61,-0.02\n", "not a whole age"),
        ("age,2001,2003\n60,0.01,0.02\n61,0.01,0.02\n", "no improvement at age 60 in 2002"),
        ("age,men,women\n60,0.01,0.02\n61,-0.01,0.02\n", '"women"'),
    ],
)
def test_faulty_scale_files(file, message):
    write("bad.csv", file)
    assert message in refusal(product('table("bad.csv")'), "epv(benefits)")


def test_the_report_says_how_it_compounds_and_its_fingerprint_covers_every_year():
    write("a.product", product('table("two.csv")'))
    write("t.md", "{{ report.fingerprint }}")
    reports = []
    for _ in range(2):
        run("report", "a.product", "-o", "a.md", "--template", "t.md")
        reports.append(Path("a.md").read_text("utf-8"))
        write("two.csv", Path("two.csv").read_text().replace(f"\n55,{fall(55, 2001)},", "\n55,0.3,"))
    assert reports[0] != reports[1]
    run("report", "a.product", "-o", "a.md")
    assert "compounded at each age" in Path("a.md").read_text("utf-8")
