"""Runs commands on product files in the current folder, with an endowment whose premium is known."""

from pathlib import Path

import pytest
from click.testing import CliRunner
from reference import annuity_due, pure_endowment, rates, survival

from productdsl.cli import cli

ENDOWMENT = """\
product "Endowment with return of premiums"

input age = 50
input term = 15

life insured aged age on table("AT-49 M")
interest 5%

premium P yearly in advance for term years while insured is alive
benefit maturity: 1 at term years if insured is alive
benefit refund: 85% * premiums_paid
  on death of insured within term years paid at end of year

solve P
"""
WORKED_EXAMPLE = '\ntest "worked example"\n  expect P = 0.041877631\n'


def premium(share=0.85, q=None, rate=0.05, age=50, term=15):
    """The endowment's, by the textbook."""
    q = q or rates()
    deaths = [survival(q, age, k) - survival(q, age, k + 1) for k in range(term)]
    increasing = sum((k + 1) * chance / (1 + rate) ** (k + 1) for k, chance in enumerate(deaths))
    return pure_endowment(q, age, rate, term) / (annuity_due(q, age, rate, term) - share * increasing)


def table_text(q):
    return "age,qx\n" + "".join(f"{age},{rate}\n" for age, rate in q.items())


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    """A folder of tests imports this in its conftest.py."""
    monkeypatch.chdir(tmp_path)


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(text.encode())
    return name


def edit(name, old, new):
    text = Path(name).read_text(encoding="utf-8")
    assert old in text
    write(name, text.replace(old, new))


def run(*arguments, exits=0):
    result = CliRunner().invoke(cli, arguments, catch_exceptions=False)
    assert result.exit_code == exits, result.output
    return result
