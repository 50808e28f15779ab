"""Dated policies, counts and portfolio files, against sums that are written out by hand."""

import datetime
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from portfolio.policy_samples import write
from reference import close

import productdsl

TERM = """input age = 40
input term = 10
input sum_assured = 1000
life x aged age on force(attained_age * 0 + 0.02)
interest 0
benefit death: sum_assured + age on death of x within term years paid immediately
"""
ENDOWMENT = """input term = 10
input sum_assured = 1000
interest 0
premium P monthly in advance for term years certain
benefit maturity: sum_assured at term years certain
solve P
"""
BOOK = """portfolio "Individual life"
valued at date(2025, 12, 31)

let age = floor(years_between(birth_date, issue_date))
let duration = years_between(issue_date, valuation_date)
count policy_count

skip where status == "cancelled"
use "term.product" where plan == "TERM"
use "endowment.product" where plan == "ENDW" with P = annual_premium / 12

show provision = reserve(duration)
total by plan
"""
POLICIES = """id,plan,status,birth_date,issue_date,Sum Assured,annual_premium,policy_count
1,TERM,active,15/03/1980,31/12/2020,5000,,2
2,ENDW,active,,01/07/2024,12000,1080,3
3,WL,cancelled,,,,,
4,TERM,,01/01/1990,31/12/2023,1000,,0.5
"""
VALUE = ("value", "book.portfolio", "policies.csv")


def cover(amount, years):
    return amount * -np.expm1(-0.02 * years)


# The endowment has had 18 premiums of 90.
PROVISIONS = [cover(5040, 5), 12000 - 102 * 90, cover(1033, 8)]


@pytest.fixture(autouse=True)
def book(folder):
    files = {
        "term.product": TERM,
        "endowment.product": ENDOWMENT,
        "book.portfolio": BOOK,
        "policies.csv": POLICIES,
    }
    for name, text in files.items():
        write(name, text)


def edit(name, old, new):
    assert old in Path(name).read_text()
    write(name, Path(name).read_text().replace(old, new))


def test_rows_and_totals(run):
    result = run(*VALUE, "-o", "values.csv", "--totals", "totals.csv")
    assert "4 rows read from policies.csv = 3 valued + 1 skipped + 0 bad" in result.output
    values, totals = pd.read_csv("values.csv"), pd.read_csv("totals.csv")
    assert (list(values["id"]), list(values["provision"])) == ([1, 2, 4], close(PROVISIONS))
    assert list(totals) == ["plan", "policies", "provision"]
    assert (list(totals["plan"]), list(totals["policies"])) == (["ENDW", "TERM"], [3, 2.5])
    assert list(totals["provision"]) == close([3 * PROVISIONS[1], 2 * PROVISIONS[0] + PROVISIONS[2] / 2])


def test_the_same_from_python_and_in_small_batches(run, small_batches):
    header, *rows = POLICIES.splitlines(True)
    write("policies.csv", header + "".join(rows * 30))
    run(*VALUE, "-o", "values.parquet")
    frame, portfolio = pd.read_csv("policies.csv"), productdsl.load_portfolio("book.portfolio")
    typed = frame.assign(issue_date=pd.to_datetime(frame["issue_date"], dayfirst=True))
    for found in (pd.read_parquet("values.parquet"), portfolio.value(frame), portfolio.value(typed)):
        assert list(found["provision"]) == close(PROVISIONS * 30)
    assert portfolio.totals(frame).loc["ENDW"].tolist() == close([90, 90 * PROVISIONS[1]])


def test_another_date(run):
    run(*VALUE, "--at", "2026-12-31", "-o", "values.csv")
    later = productdsl.load_portfolio("book.portfolio", at=datetime.date(2026, 12, 31))
    for found in (pd.read_csv("values.csv"), later.value(pd.read_csv("policies.csv"))):
        assert list(found["provision"]) == close([cover(5040, 4), 12000 - 90 * 90, cover(1033, 7)])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("5,WL,active,,,,,1", 'no `use` is for a row with `plan = "WL"`'),
        ("5,TERM,active,,01/01/2020,1,,1", "`birth_date` is empty"),
        ("5,TERM,active,01/01/80,01/01/2020,1,,1", "needs all four digits"),
        ("5,TERM,active,30/02/1980,01/01/2020,1,,1", "not a date"),
        ("5,TERM,Cancelled,01/01/1980,01/01/2020,1,,1", "differ only by case"),
        ("5,TERM,active,01/01/1980,01/01/2020,1,,-1", "cannot be negative"),
        ("5,TERM,active,01/01/1980,01/01/2027,1,,1", "before issue"),
        ("5,ENDW,active,,01/01/2020,1,,1", "`annual_premium` is empty"),
    ],
)
def test_a_bad_row_is_named_and_counted(run, row, cause):
    write("policies.csv", POLICIES + row)
    output = run(*VALUE, exits=2).output
    assert "policies.csv:6 (id 5)" in output
    assert cause in output
    assert "= 3 valued + 1 skipped + 1 bad" in run(*VALUE, "--skip-bad-rows").output


def test_a_row_matches_only_one_use(run):
    edit("book.portfolio", 'plan == "ENDW"', "sum_assured > 2000")
    assert "lines `9` and `10` are all for this row" in run(*VALUE, exits=2).output


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("birth_date", "born", "no column `born`"),
        ("let age", "let agee", "looks like dates of birth"),
        ("with P", "with Q", "no input `Q`"),
        ("reserve(duration)", "reserve(duration) + P", "`P`"),
        ("total by plan", "count 1", "settled twice"),
        ("date(2025, 12, 31)", "issue_date", "one date"),
        ("date(2025, 12, 31)", "2025", "a date"),
        ("count policy_count", "count reserve(1)", "from a row alone"),
        ("count policy_count", "life x", "a portfolio's statements begin with"),
        ("term.product", "absent.product", "book.portfolio:9"),
    ],
)
def test_faults_in_the_file(run, old, new, cause):
    edit("book.portfolio", old, new)
    assert cause in run(*VALUE, exits=2).output


def test_blanks_names_and_later_shows(run):
    edit(
        "book.portfolio",
        'status == "cancelled"',
        "blank(issue_date) or (not blank(birth_date) and birth_date > date(1985, 1, 1))",
    )
    edit(
        "book.portfolio",
        "total by plan",
        "show twice = 2 * provision\nlet sum_assured = 2 * sum_assured"
        "\nlet total = year_of(issue_date)\ntotal by total",
    )
    totals = productdsl.load_portfolio("book.portfolio").totals(pd.read_csv("policies.csv"))
    assert totals["twice"].to_dict() == close({2020: 4 * cover(10040, 5), 2024: 6 * (24000 - 102 * 90)})


def test_bases_side_by_side_keep_the_premium(run):
    write("market.basis", "input duration = 0\ninterest spot 5% + 0 * t from duration years")
    write("one.portfolio", BOOK.replace(" with P = annual_premium / 12", "") + 'basis market "market.basis"')
    values = productdsl.load_portfolio("one.portfolio").value(pd.read_csv("policies.csv"))
    times = (np.arange(18, 121) - (17 + 30 / 31)) / 12
    expected = 12000 * 1.05 ** -times[-1] - 100 * (1.05 ** -times[:-1]).sum()
    assert values.loc[1, ["provision", "provision (market)"]].tolist() == close([1800, expected])


@pytest.mark.parametrize("copies", [1, 70])
def test_cashflows_by_calendar_period_with_new_business(copies):
    edit("endowment.product", "interest 0", "input duration = 0\ninterest 0 from duration years")
    edit("book.portfolio", "2025, 12, 31", "2025, 9, 30")
    frame = (
        pd.read_csv("policies.csv")
        .iloc[[1, 1] * copies]
        .assign(issue_date=["2024-07-01", "2026-03-10"] * copies, term=2)
    )
    portfolio = productdsl.load_portfolio("book.portfolio")
    yearly, monthly = (portfolio.cashflows(frame, period=each) / (3 * copies) for each in ("year", "month"))
    assert [str(each.date()) for each in yearly.index] == [f"{year}-12-31" for year in range(2025, 2029)]
    assert list(yearly["premium"]) == close([3 * 90, 16 * 90, 12 * 90, 2 * 90])
    assert monthly["maturity"][lambda each: each > 0].to_dict() == close(
        {pd.Timestamp("2026-07-31"): 12000, pd.Timestamp("2028-03-31"): 12000}
    )


INCOME = """life x aged 40 on force(0)
transition sickness of x from active to sick on force(0.1) continuously
transition recovery of x from sick to well on force(1) continuously
decrements independent
interest 0
benefit income: 1 on sickness of x within 10 years paid continuously for 2 years while x is sick
"""


def test_a_claim_in_payment():
    write("income.product", INCOME)
    write(
        "claims.portfolio",
        """use "income.product" where blank(onset)
use "income.product" where not blank(onset) while x is sick since onset years
show provision = reserve(duration)""",
    )
    portfolio = productdsl.load_portfolio("claims.portfolio")
    frame = pd.DataFrame({"duration": [4, 4], "onset": [None, 3.5]})
    assert list(portfolio.value(frame)["provision"]) == close(
        [np.expm1(-0.6) * np.expm1(-2), -np.expm1(-1.5)]
    )
    assert list(portfolio.cashflows(frame[1:])["income"]) == close(
        [1 - np.exp(-1), np.exp(-1) - np.exp(-1.5)]
    )


BORN = ("value", "term.product", "born.csv", "-o", "out.csv")
AGE = ("--column", "age=years_between(born, date(2025, 12, 2))")


@pytest.mark.parametrize(
    ("written", "options"),
    [
        *(
            (each, ())
            for each in ("1985-12-02", "19851202", "2-Dec-1985", "02/dez/1985", "2 de dezembro de 1985")
        ),
        *((each, ()) for each in ("1985-12-02T23:30:00-03:00", '"Dec 2, 1985"', "02DEC1985", "1985/12/2")),
        ("02/12/1985 00:00", ("--dates", "dmy")),
        ("2.12.1985", ("--dates", "dmy")),
        ("12/2/1985 1:05:00 PM", ("--dates", "mdy")),
    ],
)
def test_dates_as_they_are_written(run, written, options):
    write("born.csv", f"id,born\n1,{written}\n")
    run(*BORN, *AGE, *options)
    assert pd.read_csv("out.csv")["reserve(0)"][0] == close(cover(1040, 10))


@pytest.mark.parametrize("save", ["to_excel", "to_parquet"])
def test_dates_in_cells(run, save):
    name = "born.xlsx" if save == "to_excel" else "born.parquet"
    getattr(pd.DataFrame({"id": [1], "born": [pd.Timestamp("1985-12-02 18:00")]}), save)(name, index=False)
    run("value", "term.product", name, "-o", "out.csv", *AGE)
    assert pd.read_csv("out.csv")["reserve(0)"][0] == close(cover(1040, 10))


def test_one_order_of_day_and_month_holds_for_the_file(run, small_batches):
    rows = "id,born,other\n" + "1,02/12/1985,\n" * 200
    write("born.csv", rows)
    assert "--dates dmy" in run(*BORN, *AGE, exits=2).output
    write("born.csv", rows + "2,02/12/1985,13/01/2000\n")
    run(*BORN, *AGE)
    assert list(pd.read_csv("out.csv")["reserve(0)"]) == close([cover(1040, 10)] * 201)
    write("born.csv", rows + "2,13/12/1985,\n3,12/13/1985,\n")
    assert "opposite order" in run(*BORN, *AGE, "--skip-bad-rows", exits=2).output


@pytest.mark.parametrize("header", ["DT_NASC", "date_of_birth", "Data de Nascimento", "d1"])
def test_births_beside_a_default_age_are_an_error_whose_advice_works(run, header):
    write("born.csv", f"id;{header};sum_assured\n1;15/03/1935;1\n2;20/07/1975;1\n")
    advice = run(*BORN, exits=2).output.split('`--column "')[1].split('"`')[0]
    run(*BORN, "--column", advice)
    older, younger = pd.read_csv("out.csv")["reserve(0)"]
    assert older - younger == pytest.approx(cover(40.35, 10), abs=0.01)
    run(*BORN, "--ignore", header)
    with pytest.raises(productdsl.ProductError, match="dates of birth"):
        productdsl.load("term.product").value(pd.read_csv("born.csv", sep=";"))


def test_counts_weigh_totals_cashflows_and_pools_but_not_rows(run):
    write("points.csv", "id,Product,sum_assured,policy_count\n1,A,1200,50\n2,B,2400,30\n")
    value = ("value", "endowment.product", "points.csv", "-o", "out.csv", "--cashflows", "flows.csv")
    warned = run(*value).output
    assert "--count policy_count" in warned
    assert "`Product` looks like a product's code" in warned
    assert "1,100" in run(*value, "--count", "policy_count").output
    assert list(pd.read_csv("out.csv")["P"]) == close([10, 20])
    assert pd.read_csv("flows.csv")["maturity"].sum() == close(132_000)
    product, frame = productdsl.load("endowment.product"), pd.read_csv("points.csv").drop(columns="Product")
    assert product.value(frame, pooled=True, count="policy_count").attrs["pooled"] == close({"P": 1100 / 80})


def test_inputs_may_be_named_as_the_options():
    product = productdsl.loads(
        "input count = 1\ninput dates = 1\ninput b = 1\ninterest 0\nbenefit b * count * dates at issue"
    )
    assert (
        product.value(pd.DataFrame({"a": [5]}), count=2, dates=3, columns={"b": "a + 1"})["reserve(0)"][0]
        == 36
    )


def test_an_index_counts_as_columns():
    frame = pd.DataFrame({"age": [30, 31], "term": [5, 6], "sum_assured": 1}).set_index(["age", "term"])
    assert list(productdsl.load("term.product").value(frame)["reserve(0)"]) == close(
        [cover(31, 5), cover(32, 6)]
    )


def test_text_is_the_same_from_every_source(run):
    write(
        "n.product", 'input smoker = "sim"\ninterest 0\nbenefit (if smoker == "não" then 1 else 2) at issue'
    )
    frame = pd.DataFrame({"smoker": [unicodedata.normalize("NFD", " não ")]})
    frame.to_parquet("n.parquet")
    run("value", "n.product", "n.parquet", "-o", "out.csv")
    assert (
        pd.read_csv("out.csv")["reserve(0)"][0]
        == productdsl.load("n.product").value(frame)["reserve(0)"][0]
        == 1
    )


def test_semicolons_have_one_decimal_mark(run):
    write("p.csv", "id,sum_assured\n1,1200.5\n")
    run(
        "value",
        "endowment.product",
        "p.csv",
        "--show",
        "sum_assured / 2",
        "--csv-style",
        "semicolon",
        "-o",
        "out.csv",
    )
    assert Path("out.csv").read_text("utf-8-sig").splitlines()[1] == "1;1200,5;600,25"


@pytest.mark.parametrize(
    ("text", "expected"),
    [("capital-2020", 7000), ("CAPITAL - 2020", 7000), ("valor (reais)", 500), ("capital - reais", 7994)],
)
def test_a_header_that_reads_as_arithmetic_is_a_header(run, text, expected):
    write("odd.csv", "id,Capital-2020,capital,Valor (reais),reais,capitalreais\n1,7000,8000,500,6,1\n")
    options = ("--column", f"sum_assured={text}", "--show", "epv(maturity)", "-o", "out.csv")
    run("value", "endowment.product", "odd.csv", *options, "--ignore", "capital")
    assert pd.read_csv("out.csv")["epv(maturity)"].tolist() == [expected]


def test_an_index_gives_way_to_a_column_and_to_the_caller():
    product, index = productdsl.load("endowment.product"), pd.Index([3], name="term")
    policies = pd.DataFrame({"sum_assured": [1200]}, index)
    assert product.value(policies, term=5)["P"].tolist() == [1200 / 60]
    assert product.value(policies.assign(Term=2))["P"].tolist() == [1200 / 24]
    sums = pd.DataFrame({"P": [2]}, pd.Index([3], name="sum_assured"))
    assert product.value(sums, solve="sum_assured")["sum_assured"].tolist() == [240]


def test_an_index_shows_the_order_of_dates():
    policies = pd.DataFrame(index=pd.Index(["13/01/2000", "02/01/2000"], name="day"))
    columns = {"sum_assured": "days_between(date(2000, 1, 1), day)"}
    values = productdsl.load("endowment.product").value(policies, "epv(maturity)", columns=columns)
    assert values["epv(maturity)"].tolist() == [12, 1]


def test_other_columns_that_disagree_settle_no_order_of_dates(run):
    write("days.csv", "id,day,a,b,c\n1,01/02/2000,13/01/2000,01/13/2000,01/14/2000\n")
    command = (
        "value",
        "endowment.product",
        "days.csv",
        "--show",
        "epv(maturity)",
        "-o",
        "out.csv",
        "--column",
    )
    days = "sum_assured=days_between(date(2000, 1, 1), {})"
    assert "such as `13/01/2000` and `01/13/2000`" in run(*command, days.format("day"), exits=2).output
    run(*command, days.format("day"), "--dates", "dmy")
    assert pd.read_csv("out.csv")["epv(maturity)"].tolist() == [31]
    run(*command, days.format("b"))
    assert pd.read_csv("out.csv")["epv(maturity)"].tolist() == [12]


@pytest.mark.parametrize(
    "rules",
    [
        'use "term.product" where id == 1 with age = idade\nuse "term.product" where id == 2',
        'skip where idade > 100\nuse "term.product"',
    ],
)
def test_a_default_beside_a_column_that_is_used_elsewhere(run, rules):
    write("book.portfolio", f"{rules}\nshow v = reserve(0)\n")
    write("policies.csv", "id,idade\n1,30\n2,50\n")
    said = "`idade` looks like the input `age`, which keeps its default, 40, in the `use` on line 2"
    assert said in run(*VALUE).output
    with pytest.warns(UserWarning, match=said):
        productdsl.load_portfolio("book.portfolio").value(pd.read_csv("policies.csv"))
    write("book.portfolio", f"{rules} with age = idade\nshow v = reserve(0)\n")
    assert "looks like" not in run(*VALUE).output


def test_a_present_state_holds_at_a_time_that_is_an_input():
    write(
        "income.product",
        "input months = 0\nlife x aged 40 on 0.1\ninterest 0\n"
        "benefit 1 yearly in arrears for 5 years while x is dead\n",
    )
    shows = "show a = reserve(duration)\nshow b = reserve(months / 12)\nshow c = reserve(4)\n"
    write("book.portfolio", f'use "income.product" while x is dead\n{shows}')
    values = productdsl.load_portfolio("book.portfolio").value(
        pd.DataFrame({"duration": [2], "months": [24]})
    )
    assert values.loc[0, ["a", "b", "c"]].tolist() == pytest.approx([3, 3, 0.1])


def test_a_valuation_date_reads_no_column(run):
    said = "the valuation has one date, but this reads the column `issue_date`"
    assert said in run(*VALUE, "--column", "valuation_date=issue_date", exits=2).output
    edit("book.portfolio", "valued at date(2025, 12, 31)", "let valuation_date = issue_date")
    assert said in run(*VALUE, exits=2).output


@pytest.mark.parametrize(("more", "options"), [('basis m "m.basis"', ()), ("", ("--cashflows", "flows.csv"))])
def test_no_curve_or_cashflow_starts_at_a_default_duration(run, more, options):
    write("term.product", "input duration = 0\n" + TERM)
    write("m.basis", "interest spot by_year(6%, 5%) from duration years\n")
    write("book.portfolio", f'use "term.product"\nshow v = reserve(elapsed)\n{more}\n')
    write("policies.csv", "id,age,elapsed\n1,30,7\n")
    assert "would keep its default, 0" in run(*VALUE, *options, exits=2).output
    run(*VALUE, *options, "--column", "duration=elapsed")
