"""A portfolio file under `test`, `check`, `fmt` and pytest, and under the commands that refuse it."""

import json
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from reference import annuity_due, pure_endowment, rates
from workbench import run, write

SAVINGS = """\
input age = 50
input term = 10
input sum_assured = 1
input rate = 5%
life insured aged age on table("AT-49 M")
interest rate
premium P yearly in advance for term years while insured is alive
benefit sum_assured at term years if insured is alive
solve P
"""
BOOK = """\
valued at date(2025, 12, 31)
let age = floor(years_between(birth_date, issue_date))
let duration = years_between(issue_date, valuation_date)
count lives
skip where not blank(exit_date)
use "savings.product" where plan == "S"
show provision = reserve(duration)
"""
POLICIES = """\
plan;birth_date;issue_date;exit_date;Sum Assured;lives
S;15/03/1980;31/12/2020;;1.000,00;3
S;15/03/1962;31/12/2022;;500,00;1
S;;;30/06/2024;;
"""
ROW = 'plan = "S", birth_date = date(1980, 3, 15), issue_date = date(2020, 12, 31), lives = 3'


def net_premium(age, rate=0.05):
    return pure_endowment(rates(), age, rate, 10) / annuity_due(rates(), age, rate, 10)


def reserve(age, time, rate=0.05, on=None):
    left = (rates(), age + time, on or rate, 10 - time)
    return pure_endowment(*left) - net_premium(age, rate) * annuity_due(*left)


def book(more):
    write("sub/savings.product", SAVINGS)
    write("sub/policies.csv", POLICIES)
    return write("sub/book.portfolio", BOOK + more)


def passes(header, expected, more=""):
    lines = "".join(f"  expect {name} = {float(value):.8f}\n" for name, value in expected.items())
    assert "1 passed, 0 failed" in run("test", book(f'{more}\ntest "a" {header}\n{lines}')).stdout


def test_one_row_is_weighted_and_keeps_the_defaults():
    expected = {"provision": 3000 * reserve(40, 5), "policies": 3, "valued": 1, "skipped": 0}
    passes(f"with {ROW}, Sum_Assured = 1000", expected)
    passes(f"with valuation_date = date(2027, 12, 31), {ROW}", {"provision": 3 * reserve(40, 7)})


def test_a_skipped_row_needs_no_other_cell():
    passes("with exit_date = date(2024, 1, 1)", {"skipped": 1, "valued": 0, "policies": 0, "provision": 0})


def test_a_file_at_another_date_and_rate():
    total = 3000 * reserve(40, 5) + 500 * reserve(60, 3)
    passes('on "policies.csv"', {"provision": total, "policies": 4, "valued": 2, "skipped": 1})
    total = 3000 * reserve(40, 6, 0.03) + 500 * reserve(60, 4, 0.03)
    passes('on "policies.csv" with rate = 3%, valuation_date = date(2026, 12, 31)', {"provision": total})


def test_shows_with_no_name_on_other_bases_and_named_as_counts():
    write("sub/low.basis", "interest 2%\n")
    expected = {
        "under(low, provision)": 3 * reserve(40, 5, on=0.02),
        "reserve(1)": 3 * reserve(40, 1),
        "valued": 3 * net_premium(40),
    }
    passes(f"with {ROW}", expected, 'basis low "low.basis"\nshow reserve(1)\nshow valued = P')


@pytest.mark.parametrize(
    ("test", "cause"),
    [
        (f"with {ROW}\n  expect policies = 3.1", "expected 3.1, actual 3"),
        ('with plan = "S", lives = 1\n  expect valued = 1', "`birth_date` is empty"),
        ('with plan = "X", lives = 1\n  expect valued = 0', 'no `use` is for a row with `plan = "X"`'),
        (f"with {ROW}, term = -1\n  expect valued = 0", "the test's row cannot be valued"),
        ('on "none.csv"\n  expect valued = 0', "there is no file"),
        ('on "policies.csv" with sum_assured = 1\n  expect valued = 2', "the column `Sum Assured` gives it"),
        ('on "policies.csv" with valuation_date = date(2021, 1, 1)\n  expect valued = 1', "policies.csv:3"),
    ],
)
def test_a_failure_has_its_cause(test, cause):
    book(f'test "a" {test}\n')
    assert cause in run("test", ".", "--junit", "out.xml", exits=1).stderr
    assert cause in ElementTree.parse("out.xml").find(".//failure").text


def test_check_needs_no_policies_and_lists_everything():
    file = book(
        'let spare = 1  # allow: unused-let\nlet trem = 1\ntest "a" on "none.csv"\n  expect valued = 1\n'
    )
    assert "warning[unused-let]: `trem`" in run("check", "--strict", file, exits=1).stderr
    book('test "a" with age = 1, plann = "S", lives = "x"\n  expect provison = reserve(1)\ntest "b"\n')
    [found] = json.loads(run("check", file, "--format", "json", exits=2).stdout)["files"]
    places = [each["place"].partition(":")[2] for each in found["diagnostics"]]
    assert places == ["8:15", "8:24", "8:45", "9:10", "9:21", "10:1"]


def test_check_finds_a_date_that_is_none():
    write(book(""), BOOK.replace("12, 31", "2, 30"))
    assert "no such date" in run("check", "sub", exits=2).stderr


def test_the_options_of_value_do_not_break_the_tests():
    file = book(f'test "a" with {ROW}\n  expect valued = 1\n')
    assert "2 valued" in run("value", file, "sub/policies.csv", "--count", "2", "--ignore", "lives").stdout


def test_a_portfolio_has_no_snapshot():
    run("test", book(f'test "a" with {ROW}\n  expect valued = 1\n'), "--update")
    assert not list(Path().rglob("*.json"))


def test_pytest_collects_its_tests():
    book(f'test "a" with {ROW}\n  expect valued = 1\ntest "b" with {ROW}\n  expect valued = 2\n')
    write("other.portfolio", "<xml/>")
    done = subprocess.run([sys.executable, "-m", "pytest", "-q"], capture_output=True, text=True)
    assert "1 failed, 1 passed" in done.stdout
    assert "book.portfolio::b" in done.stdout


@pytest.mark.parametrize("command", ["price", "report", "mutate", "diff", "verify", "new"])
def test_other_commands_refuse_it(command):
    assert "a portfolio, and" in run(command, book(""), exits=2).stderr


def test_mutate_passes_over_it_in_a_folder():
    book("")
    assert "portfolio" not in run("mutate", "sub", exits=1).output


LAID_OUT = """\
count (lives)  # each row's
skip where status_of_the_policy == "cancelled by the policyholder"
  or status_of_the_policy == "matured"
use "income.product"
  where plan_of_the_policy == "INCOME" and status_of_the_policy == "claim in payment"
  with P = monthly_premium, benefit = yearly_income / 12
  while insured is disabled since years_between(issue_date, claim_date) years
total by plan, count

test "a" on "policies.csv" with rate = -1%
  expect policies = 1
"""


def test_fmt():
    write(
        "a.portfolio", LAID_OUT.replace("\n  ", "   ").replace("   expect", "\n expect").replace(", ", " ,")
    )
    run("fmt", ".")
    assert Path("a.portfolio").read_text() == LAID_OUT
    run("fmt", "--check", ".")
