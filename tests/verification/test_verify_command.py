"""`productdsl verify`, and that it catches faults planted in the compiler and the engine."""

from pathlib import Path

import pytest
from click.testing import CliRunner

from productdsl.cli import cli
from productdsl.compiler import flows as cashflows
from productdsl.compiler.algebra import add
from productdsl.engine.assumptions import mortality
from productdsl.language.expressions import Number
from productdsl.language.statements import Single

LIBRARY = Path(__file__).parents[2] / "products"


def verify(name, *options):
    return CliRunner().invoke(
        cli, ["verify", str(LIBRARY / f"{name}.product"), "--histories", "16384", *options]
    )


def row(result, label):
    return next(
        line.removeprefix(label).split() for line in result.stdout.splitlines() if line.startswith(label)
    )


def test_it_shows_calculated_against_simulated_values():
    result = verify("endowment_refund")
    assert result.exit_code == 0
    assert "P = 0.04187763" in result.stdout
    calculated, simulated, standard_error, _ = map(float, row(result, "epv(maturity)"))
    assert calculated == pytest.approx(0.39538, abs=1e-5)
    assert abs(simulated - calculated) < 3 * standard_error < 1e-3
    assert row(result, "reserve(15)") == ["1.000000000", "1.000000000", "certain"]
    assert len(row(result, "loss_variance ")) == len(row(result, "loss_probability")) == 4
    assert "values agree" in result.stdout


def test_the_seed_alone_decides_the_draws():
    first, again, other = (verify("term", "--seed", seed) for seed in "112")
    assert first.stdout == again.stdout
    assert row(first, "reserve(0)") != row(other, "reserve(0)")


def test_it_takes_settings():
    result = verify("endowment_refund", "--set", "term=7")
    assert result.exit_code == 0
    assert row(result, "reserve(7)")[1] == "1.000000000"


def test_it_says_that_woolhouse_is_not_simulated():
    result = verify("term_monthly")
    assert result.exit_code == 0
    assert "Woolhouse's formula is an approximation" in result.stdout
    assert "not verified" in " ".join(result.stdout.split())


def test_it_lists_what_could_not_be_calculated():
    result = verify("disability_income")
    assert result.exit_code == 0
    assert "loss_probability is simulated as 0.2" in result.stdout
    assert "reserve(12, insured is sick)" in result.stdout


def test_it_covers_each_named_basis():
    assert "On the basis " in verify("term_riders").stdout


def test_too_few_histories_are_refused():
    assert verify("term", "--histories", "10").exit_code == 2


def later_end(years):
    def plant(monkeypatch):
        window = cashflows.window

        def wrong(when, clauses):
            start, end = window(when, clauses)
            return start, end if end is None or isinstance(when, Single) else add(end, Number(years))

        monkeypatch.setattr(cashflows, "window", wrong)

    return plant


def one_year_older(monkeypatch):
    rate = mortality.Table.rate
    monkeypatch.setattr(mortality.Table, "rate", lambda table, age, piece: rate(table, age, piece + 1))


PLANTED = {
    "a term one year too long": ("term", later_end(1)),
    "one monthly premium too many": ("refund_monthly", later_end(1 / 12)),
    "the rate of the next age": ("endowment_refund", one_year_older),
    "the next age, for two lives": ("couple", one_year_older),
    "the next age, under a refund of the reserve": ("whole_life_surrender", one_year_older),
}


@pytest.mark.parametrize(("name", "plant"), PLANTED.values(), ids=PLANTED)
def test_it_catches_a_planted_off_by_one(name, plant, monkeypatch):
    plant(monkeypatch)
    result = verify(name)
    assert result.exit_code == 1
    assert "DIFFERS" in result.stdout
    assert "Do not rely" in result.stdout
