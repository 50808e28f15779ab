"""`value --report`. Its figures are read from the workbook, and compared with sums by hand."""

import datetime
import hashlib
import re
import sys
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from portfolio.policy_samples import write

RATES = [min(0.0004 * 1.09 ** max(age - 20, 0), 1) for age in range(112)]
ENDOWMENT = """product "Endowment"
input age = 40
input term = 20
input capital_segurado = 1000
input fee = 2
life x aged age on table("q.csv")
interest 4%
premium P monthly in advance for term years while x is alive
benefit capital_segurado on death of x within term years paid at end of month
benefit capital_segurado at term years if x is alive
expense fee monthly in advance for term years while x is alive
solve P
"""
BOOK = """portfolio "Life <b>book</b>"
valued at date(2025, 12, 31)
let duration = years_between(issued, valuation_date)
count n
skip where status == "gone"
skip where n == 0
use "a.product"
show provision = reserve(duration)
total by branch
basis low "low.basis"
"""
POLICIES = """id,status,branch,age,term,capital_segurado,P,n,issued
1,in,=1+1,30,20,100000,300,2,2020-07-16
2,in,<i>S</i>,44,12,20000,110,1,2024-12-31
3,in,<i>S</i>,58,35,55000,150,3,2015-03-31
4,gone,,,,,,0,
5,in,,,,,,0,
6,in,N,oops,10,1,1,1,2020-01-01
"""
HELD = [
    (30, 20, 100000, 300, 2, (65 + 15 / 31) / 12),
    (44, 12, 20000, 110, 1, 1),
    (58, 35, 55000, 150, 3, 10.75),
]
VALUE = ("value", "b.portfolio", "p.csv", "--skip-bad-rows")


@pytest.fixture
def book(folder):
    write("q.csv", "age,qx\n" + "".join(f"{age},{rate}\n" for age, rate in enumerate(RATES)))
    write("low.basis", "interest 2%\n")
    write("a.product", ENDOWMENT)
    write("b.portfolio", BOOK)
    write("p.csv", POLICIES)


def alive(age):
    whole, living = int(age), 1.0
    for rate in RATES[:whole]:
        living *= 1 - rate
    return living * (1 - (age - whole) * RATES[whole])


def by_hand(later, interest=0.04, shift=0.0):
    """The value, so many years from now, of what is paid after then, by the chances as they are now."""
    total = 0.0
    for age, term, capital, premium, count, now in HELD:
        now += shift
        then, value = now + later, 0.0
        for month in range(12 * term):
            start, end = month / 12, (month + 1) / 12
            if start >= then - 1e-9:
                value += (2 - premium) * alive(age + start) * (1 + interest) ** (then - start)
            if end > then:
                value += (
                    capital
                    * (alive(age + max(start, then)) - alive(age + end))
                    * (1 + interest) ** (then - end)
                )
        value += (then <= term) * capital * alive(age + term) * (1 + interest) ** (then - term)
        total += count * value / alive(age + now)
    return total


def sheet(name, file="r.xlsx"):
    rows = ([each for each in row if each is not None] for row in openpyxl.load_workbook(file)[name].values)
    return [row for row in rows if row]


def labelled(name):
    return {row[0]: row[1:] for row in sheet(name)}


def figures(name):
    return [row for row in sheet(name) if not isinstance(row[0], str)]


def fingerprint(run, *arguments):
    run(*arguments, "--report", "f.html")
    return re.search(r"fingerprint is <code>(\w+)", Path("f.html").read_text("utf-8"))[1]


def test_the_rows_add_up_and_the_totals_are_those_by_hand(run, book, small_batches):
    run(*VALUE, "--report", "r.xlsx")
    rows = labelled("Rows")
    assert [rows[each][0] for each in ("Valued", "Skipped", "Rejected", "Read")] == [3, 2, 1, 6]
    assert (rows['skip where status == "gone"'], rows["skip where n == 0"]) == ([5, 1], [6, 1])
    assert rows["p.csv:7"] == ["id 6", "age is oops, which is not a number"]
    assert labelled("Totals")["Endowment"] == pytest.approx([6, by_hand(0)])
    own, low = by_hand(0), by_hand(0, 0.02)
    assert labelled("Bases")["Total"] == pytest.approx([own, low, low - own, low / own - 1])
    assert labelled("Inputs")["fee"] == ["Default kept", "2"]


def test_ages_and_sums_are_weighted_by_the_count(run, book):
    run(*VALUE, "--report", "r.xlsx")
    rows = labelled("Ages and sums")
    assert [rows[f"{age} to {age + 4}"][0] for age in range(35, 70, 5)] == [2, 0, 1, 0, 0, 0, 3]
    assert rows["100,000 to under 200,000"][::2] == [2, 200000]
    assert rows["Total"][::2] == [6, 385000]
    assert "Endowment: the sum assured is the input capital_segurado." in rows


def test_the_run_off_is_the_value_of_what_is_paid_later(run, book):
    run(*VALUE, "--report", "r.xlsx")
    found = {day.year - 2025: total for day, total in figures("Reserves")}
    assert list(found) == [0, 1, 2, 3, 5, 10, 15, 20, 25]
    assert found == pytest.approx({years: by_hand(years) for years in found}, rel=1e-10)


def test_a_large_book_has_the_same_run_off(run, book):
    header, *rows = POLICIES.splitlines()
    write("p.csv", "\n".join([header, *rows[:3] * 2000]))
    run(*VALUE, "--report", "r.xlsx")
    for day, total in figures("Reserves"):
        assert total == pytest.approx(2000 * by_hand(day.year - 2025), rel=1e-9)


@pytest.mark.parametrize("more", [(), ("--cashflows", "c.csv", "--period", "month")])
def test_years_are_the_calendars(run, book, more):
    write("p.csv", POLICIES.replace("2020-07-16", "2020-07-31"))
    run(*VALUE, "--at", "2026-03-31", "--cashflows", "y.csv")
    run(*VALUE, "--at", "2026-03-31", "--report", "r.xlsx", *more)
    flows = pd.read_csv("y.csv")
    assert [(str(row[1].date()), row[-1]) for row in figures("Cashflows")] == [
        (day, pytest.approx(net)) for day, net in zip(flows["period_end"], flows["net"], strict=True)
    ]
    assert [day for day, _ in figures("Reserves")[:2]] == [
        datetime.datetime(2026, 3, 31),
        datetime.datetime(2026, 12, 31),
    ]


def test_a_first_year_that_is_short(run, book):
    write(
        "b.portfolio",
        BOOK.replace(
            "years_between(issued, valuation_date)", "years_between(issued, date(2025, 12, 31)) + 0.25"
        ),
    )
    run(*VALUE, "--at", "2026-03-31", "--report", "r.xlsx")
    assert [total for _, total in figures("Reserves")[:3]] == pytest.approx(
        [by_hand(each, shift=0.25) for each in (0, 0.75, 1.75)]
    )


SICKNESS = """life x aged 40 on table("q.csv")
transition sickness of x from active to sick on 5% at end of month
transition recovery of x from sick to active on {recovery} at end of month
transition death of x from sick to dead on 3% at end of month
decrements independent
interest 0%
premium 10 monthly in advance for 8 years while x is active
"""


@pytest.mark.parametrize("state", ["", "while x is sick since 1 years"])
@pytest.mark.parametrize(
    ("recovery", "benefit"),
    [
        ("30%", "100 monthly in advance for 8 years while x is sick"),
        ("30%", "100 monthly in advance from 4 years for 5 years if x is sick at 4 years"),
        (
            "(if time_in(x is sick) < 1 then 60% else 10%)",
            "100 monthly in advance for 8 years while x is sick",
        ),
        ("30%", "100 on sickness of x within 8 years paid monthly in arrears for 3 years while x is sick"),
    ],
)
def test_without_interest_the_reserve_is_the_outgo_to_come_in_any_state(run, book, recovery, benefit, state):
    write("s.product", SICKNESS.format(recovery=recovery) + f"benefit {benefit}\n")
    write("b.portfolio", f'use "s.product" {state}\nshow v = reserve(duration)\n')
    write("p.csv", "duration\n1.3\n2.55\n")
    run(*VALUE, "--report", "r.xlsx")
    net = [row[-1] for row in figures("Cashflows")]
    assert len(figures("Reserves")) > 4
    for years, total in figures("Reserves"):
        assert total == pytest.approx(-sum(net[years:]), abs=1e-7)


def test_many_rows_with_a_clock_get_no_run_off(run, book):
    series = "benefit 1 on sickness of x within 8 years paid monthly in arrears for 3 years while x is sick"
    write("s.product", SICKNESS.format(recovery="30%") + series)
    write("p.csv", "duration\n" + "1\n" * 4)
    run("value", "s.product", "p.csv", "--show", "reserve(duration)", "--report", "r.xlsx")
    assert "at most 3 rows" in sheet("Reserves")[1][0] and figures("Cashflows")


def test_the_other_products_keep_their_run_off(run, book):
    series = "benefit 1 on sickness of x within 8 years paid monthly in arrears for 3 years while x is sick"
    write("s.product", SICKNESS.format(recovery="30%") + series)
    write("c.product", "interest 0\nbenefit 100 at 3.5 years certain")
    uses = 'use "s.product" where plan == "S"\nuse "c.product" where plan == "C"\n'
    write("b.portfolio", uses + "show v = reserve(duration)\n")
    write("p.csv", "plan,duration\n" + "S,1\n" * 4 + "C,1\n")
    run(*VALUE, "--report", "r.xlsx")
    assert "Total of the other products" in str(sheet("Reserves"))
    assert figures("Reserves") == [[0, 100], [1, 100], [2, 100], [3, 0]]


def test_new_business_is_discounted_until_it_is_issued(run, book):
    write(
        "n.product",
        "input duration = 0\nlife x aged 40 on exponential(0.01)\ninterest 5% from duration years\n"
        "benefit 100 at 4 years if x is alive",
    )
    write("b.portfolio", 'use "n.product"\nshow v = reserve(duration)\n')
    write("p.csv", "duration\n-1.5\n")
    run(*VALUE, "--report", "r.xlsx")
    expected = [100 * 2.718281828459045**-0.04 / 1.05 ** (5.5 - years) for years in (0, 1, 2, 3, 5)]
    assert [total for _, total in figures("Reserves")] == pytest.approx([*expected, 0])


def test_a_single_product_with_no_duration_says_so(run, book):
    write(
        "t.product",
        'input age = 1\ninput n = 1\nlife x aged age on table("q.csv")\ninterest 1%\n'
        "benefit b: 50 * n on death of x paid immediately\nbenefit c: 7 at 1 year certain",
    )
    write("p.csv", "age,n,duration\n44,2,3\n")
    run("value", "t.product", "p.csv", "--report", "r.xlsx")
    assert all(
        "does not give each policy's duration" in sheet(name)[1][0] for name in ("Cashflows", "Reserves")
    )
    rows = labelled("Ages and sums")
    assert "40 to 44" in rows and rows["Total"][2] == 100
    assert any("largest amount among the benefits b, c" in each for each in rows)
    for dated in (("--show", "reserve(duration)"), ("--start", "duration")):
        run("value", "t.product", "p.csv", "--report", "r.xlsx", *dated)
        assert "45 to 49" in labelled("Ages and sums") and figures("Reserves")


def test_a_refusal_costs_no_row_and_changes_no_total(run, book):
    write("b.portfolio", BOOK.replace("reserve(duration)", "epv(benefits)"))
    write("p.csv", POLICIES.replace("2024-12-31", "2027-01-01"))
    plain = (
        run(*VALUE, "-o", "o.csv", "--totals", "t.csv").stdout,
        Path("o.csv").read_text(),
        Path("t.csv").read_text(),
    )
    said = run(*VALUE, "-o", "o.csv", "--totals", "t.csv", "--report", "r.xlsx").stdout
    assert (said.replace(", r.xlsx", ""), Path("o.csv").read_text(), Path("t.csv").read_text()) == plain
    assert "which is before issue" in sheet("Reserves")[1][0] and not figures("Reserves")


def test_parts_add_up_to_the_same(run, book):
    run(*VALUE, "--report", "whole.xlsx")
    Path("parts").mkdir()
    frame = pd.read_csv("p.csv", dtype=str)
    for first in (0, 2, 4):
        frame[first : first + 2].to_parquet(f"parts/{first}.parquet", index=False)
    run("value", "b.portfolio", "parts", "--skip-bad-rows", "-o", "out", "--report", "r.xlsx")
    for name in ("Totals", "Ages and sums", "Cashflows", "Reserves"):
        for ours, whole in zip(sheet(name), sheet(name, "whole.xlsx"), strict=True):
            assert ours == [pytest.approx(each) if isinstance(each, float) else each for each in whole]
    assert labelled("Rows")["skip where n == 0"] == [6, 1]
    assert [
        "Part",
        "2.parquet",
        hashlib.sha256(Path("parts/2.parquet").read_bytes()).hexdigest()[:16],
    ] in sheet("Fingerprints")


def test_the_fingerprint_changes_with_all_that_went_in(run, book):
    write(
        "a.product",
        ENDOWMENT.replace('table("q.csv")', "table(rates)").replace(
            "fee = 2", 'fee = lookup("fee.csv", 1)\ninput rates = "none.csv"'
        ),
    )
    write("b.portfolio", BOOK.replace("count n", 'count n * lookup("share.csv", 1)'))
    write("p.csv", POLICIES.replace("\n", ",q.csv\n").replace("q.csv", "rates", 1))
    for name in ("fee.csv", "share.csv"):
        write(name, "key,value\n1,1\n2,1\n")
    seen = [fingerprint(run, *VALUE)]
    assert fingerprint(run, *VALUE, "-o", "o.csv") == seen[0]
    for name in ("b.portfolio", "a.product", "low.basis", "q.csv", "fee.csv", "share.csv", "p.csv"):
        write(name, Path(name).read_text() + "\n")
        seen.append(fingerprint(run, *VALUE))
    for option in (("--at", "2026-01-31"), ("--set", "fee=3"), ("--count", "term"), ("--column", "age=term")):
        seen.append(fingerprint(run, *VALUE, *option))
    assert len(set(seen)) == len(seen)


def test_text_stays_text(run, book):
    run(*VALUE, "--report", "r.html")
    page = Path("r.html").read_text("utf-8")
    assert "&lt;i&gt;S" in page and "<i>" not in page and "<b>" not in page
    run(*VALUE, "--report", "r.xlsx")
    assert "=1+1" in labelled("Totals")
    with zipfile.ZipFile("r.xlsx") as workbook:
        assert not any(b"<f>" in workbook.read(each) for each in workbook.namelist() if "worksheets" in each)
        assert sum("charts/chart" in each for each in workbook.namelist()) == 3


def test_portuguese(run, book):
    write("p.csv", POLICIES + "\n7,in,N,30,10,1,1,1,2026-07-01\n")
    run(*VALUE, "--report", "r.html", "--lang", "pt")
    page = Path("r.html").read_text("utf-8")
    assert f"{by_hand(0):_.2f}".replace(".", ",").replace("_", ".") in page
    for words in ("31/12/2025", "que não é um número", "o tempo -0,50", "linhas em branco ignoradas: 1"):
        assert words in page
    prose = re.sub(r"(?s)<(style|pre|code)>.*?</\1>|<.*?>", " ", page)
    assert not re.findall(r"\b(?:the|and|of|is|rows?|policies)\b", prose, re.IGNORECASE)


def test_a_pdf(run, book):
    pytest.importorskip("typst")
    run(*VALUE, "--report", "r.pdf")
    assert Path("r.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--report", "r.pdf"), "needs the typst package"),
        (("--report", "r.doc"), ".xlsx"),
        (("--report", "r.html", "--lang", "fr"), "fr"),
        (("--lang", "pt"), "--report"),
        (("--report", "o.xlsx"), "already an output"),
        (("--report", "r.html"), "cannot be valued"),
    ],
)
def test_a_failure_leaves_nothing(run, book, folder, monkeypatch, options, words):
    monkeypatch.setitem(sys.modules, "typst", None)
    before = set(folder.iterdir())
    assert words in run(*VALUE[:3], "-o", "o.xlsx", *options, exits=2).output
    assert set(folder.iterdir()) == before
