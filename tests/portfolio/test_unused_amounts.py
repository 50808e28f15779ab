"""Columns that hold what a valuation needs, under headers that no input resembles or in another unit."""

from pathlib import Path

import pytest
from portfolio.policy_samples import write

PRODUCT = """input term = 10
input cover = 1000
interest 0
premium P yearly in advance for term years certain
benefit cover at term years certain
solve P
"""


@pytest.fixture
def value(run):
    def valued(policies, *options, show="reserve(1)", **expected):
        write("t.product", PRODUCT)
        write("p.csv", policies)
        return run("value", "t.product", "p.csv", "--show", show, "-o", "out.csv", *options, **expected)

    return valued


@pytest.mark.parametrize("header", ["VL_CAPITAL", "IS", "Valor Segurado"])
def test_money_beside_a_benefit_at_its_default_is_named(value, header):
    said = value(f"term;{header}\n5;250.000,00\n6;80.000,00\n").stderr
    assert "`cover` keeps its default, 1000" in said and f"`{header}`" in said


@pytest.mark.parametrize("other", ["id\n5,1234", "joined\n5,2019", "branch\n5,12", "cover,loan\n5,500,70000"])
def test_other_figures_are_left_in_peace(value, other):
    assert "warning" not in value(f"term,{other}\n").stderr


def test_a_charged_premium_is_named_unless_the_premium_is_asked_for(value):
    policies = "cover,Prêmio Anual\n5000,612.50\n"
    assert "`P` is solved for" in value(policies).stderr
    assert "warning" not in value(policies, show="P").stderr


def test_the_hint_for_months_gives_years(value):
    policies = "cover,Term (months)\n5000,60\n"
    assert '`--column "term=Term_months / 12"`' in value(policies, exits=2).stderr
    value(policies, "--column", "term=Term_months / 12", show="P")
    assert float(Path("out.csv").read_text().split(",")[-1]) == 1000
