"""A product with dates and a curve that starts later, through the commands."""

import json
import re
import zipfile
from datetime import date
from pathlib import Path

import pytest
from workbench import edit, run, write

DATED = """\
input born = date(1980, 03, 31)
input issued = date(2020,12,31)
life x aged floor(years_between(born, issued)) on table("AT-49 M")
interest 4%
premium P at issue
benefit (if issued < date(2021, 1, 31) then 1000 else 2000) at 5 years if x is alive
solve P
"""
CHANGING = """\
benefit days_between(issued, if t < 2 then date(2021, 1, 31) else max(issued, date(2025, 1, 1)))
  yearly in arrears for 5 years while x is alive
"""
DAYS = [(each - date(1970, 1, 1)).days for each in (date(2020, 12, 31), date(2021, 1, 31), date(2025, 1, 1))]
DAY_NUMBER = re.compile(
    "|".join(rf"(?<![\d.]){each // 1000}(\{{?[,.]\}}?)?{each % 1000:03}\b" for each in DAYS)
)


def test_the_commas_of_a_date_are_not_doubted():
    assert "0 errors, 0 warnings" in run("check", write("a.product", DATED)).stdout


def test_price_shows_dates():
    shown = run("price", write("a.product", DATED + CHANGING), "--set", "born=1970-01-02").stdout
    assert "born = 1970-01-02" in shown
    assert "2025-01-01" in shown
    assert not DAY_NUMBER.search(shown)
    assert json.loads(run("price", "a.product", "--format", "json").stdout)["inputs"]["born"] == "1980-03-31"


@pytest.mark.parametrize("language", ["en", "pt"])
def test_reports_show_no_count_of_days(language):
    run("report", write("a.product", DATED + CHANGING), "-o", "a.md", "--lang", language)
    assert not DAY_NUMBER.search(Path("a.md").read_text(encoding="utf-8"))
    run("report", write("a.product", DATED), "-o", "a.xlsx", "--lang", language)
    with zipfile.ZipFile("a.xlsx") as workbook:
        assert not DAY_NUMBER.search(workbook.read("xl/worksheets/sheet1.xml").decode())


def test_a_snapshot_over_dates():
    write("a.product", DATED + "snapshot over born = date(1970, 1, 31), date(1992, 2, 29)\n")
    run("test", "a.product", "--update")
    assert "0 snapshots recorded" in run("test", "a.product", "--update").stdout
    edit("a.product", "4%", "5%")
    assert "1992-02-29" in run("test", "a.product", exits=1).stderr


def test_no_mutant_is_noticed_for_spoiling_a_date():
    text = DATED.replace("date(2021, 1, 31) then 1000", "date(2016 + n, 1, 31) then 200 * n")
    write("a.product", f'let n = 5\n{text}test "says nothing"\n  expect P > 0\n')
    [found] = json.loads(run("mutate", "a.product", "--format", "json", exits=1).stdout)["files"]
    assert found["noticed"] == 0
    assert "a.product:1:9" in [each["place"] for each in found["missed"]]


def test_a_basis_whose_curve_starts_later():
    write("m.basis", "input duration = 2\ninterest spot by_year(6%, 5%) from duration years\n")
    run("check", "--strict", write("a.product", DATED + 'basis market "m.basis"\n'))
    assert "--set" in run("verify", "a.product", "--histories", "16384", exits=2).stderr
    run("verify", "a.product", "--histories", "16384", "--set", "duration=0")
