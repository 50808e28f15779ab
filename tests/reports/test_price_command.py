import json
import subprocess
import sys

import pytest
from reference import annuity_due, close, insurance, rates
from reports.report_helpers import ENDOWMENT, PRODUCTS, TERM, command


@pytest.fixture
def price(tmp_path):
    def run(text, *options):
        (tmp_path / "a.product").write_text(text, "utf-8")
        return command("price", tmp_path / "a.product", *options)

    return run


def test_the_summary_follows_the_lecture():
    """Pires and Costa, Prêmios, Exemplo 6, prints 0.395383, 10.26667, 0.9709197 and 0.041877."""
    lines = [line.strip() for line in command("price", ENDOWMENT).stdout.splitlines()]
    assert "(IA)(50¹:15|) = Σ[t=0..14] (t + 1) · v^(t+1) · tp(50) · q(50+t) = 0.97091971" in lines
    assert "P · ä(50:15|) = 15E(50) + 0.85 · P · (IA)(50¹:15|)" in lines
    assert any(line.endswith("= 0.39538301/(10.266671 - 0.85 · 0.97091971)") for line in lines)
    assert "P = 0.041877631" in lines
    assert lines[-1].split() == ["15", "1.000000"]


def test_a_benefit_is_isolated_without_needless_signs():
    shown = command("price", PRODUCTS / "term.product", "--solve", "b", "--set", "P=0.002").stdout
    assert "b = 0.002 · ä(40:5|)/A(40¹:5|) = " in shown


def test_json_has_the_solution_the_flows_and_every_reserve(price):
    data, q = json.loads(price(TERM, "--format", "json", "--set", "age=30").stdout), rates()
    cover = 1000 * insurance(q, 30, 0.03, 5)
    premium = cover / annuity_due(q, 30, 0.03, 5)
    assert data["solved"] == {"P": close(premium)}
    assert [flow["value"] for flow in data["flows"]] == [close(cover)] * 2
    assert [each["time"] for each in data["reserves"]] == [0, 1, 2, 3, 4, 5]
    assert data["reserves"][2]["value"] == close(
        1000 * insurance(q, 32, 0.03, 3) - premium * annuity_due(q, 32, 0.03, 3), 1e-9
    )
    assert (data["inputs"], data["fractional"], data["warnings"]) == ({"age": 30}, "udd", [])


@pytest.mark.parametrize(
    ("mortality", "line", "method"),
    [
        ('table("AT-49 M")', "", "udd"),
        ("exponential(0.02)", "", "exact"),
        ("exponential(0.02)", "fractional udd", "udd"),
        ('table("AT-49 M")', "fractional constant_force", "constant_force"),
        ('table("AT-49 M")', "fractional woolhouse3", "woolhouse3"),
    ],
)
def test_the_fractional_method_named_is_the_one_in_use(price, mortality, line, method):
    text = TERM.replace('table("AT-49 M")', mortality) + line
    assert f"fractional  {method} (" in price(text).stdout
    assert json.loads(price(text, "--format", "json").stdout)["fractional"] == method


def test_an_error_is_json_too(price):
    result = price(TERM.replace("3%", "rat"), "--format", "json")
    (fault,) = json.loads(result.stdout)["errors"]
    assert (result.exit_code, fault["place"][-14:]) == (2, "a.product:3:10")
    assert f"error: {fault['message']}" in result.stderr


def test_warnings_are_in_the_json(price):
    data = json.loads(price(TERM.replace("3%", "3"), "--format", "json").stdout)
    assert [each["code"] for each in data["warnings"]] == ["high-interest"]


def test_the_net_premium_is_the_one_without_expenses(price):
    loaded = TERM + "expense 10% * P yearly in advance for 5 years while insured is alive\n"
    data = json.loads(price(loaded, "--format", "json").stdout)
    assert data["net"]["premium"] == close(
        1000 * insurance(rates(), 40, 0.03, 5) / annuity_due(rates(), 40, 0.03, 5)
    )
    assert "(90% of the gross)" in price(loaded).stdout


def test_other_states_bases_and_the_profit_test_are_shown():
    shown = command("price", PRODUCTS / "term_riders.product").stdout
    for wanted in ("(a) when insured is disabled", "on realistic", "Profit test", "margin  10%"):
        assert wanted in shown


def test_a_term_that_ends_within_a_year_ends_the_reserves(price):
    data = json.loads(price(TERM.replace("5 years", "30 months"), "--format", "json").stdout)
    assert [each["time"] for each in data["reserves"]] == [0, 1, 2, 2.5]


def test_a_perpetuity_with_no_life_and_no_unknown(price):
    shown = price("interest 5%\nbenefit 1 yearly in arrears certain\n").stdout
    assert "a(∞|) = Σ[t=1..∞] v^t = 20" in shown
    assert "outgo less income is worth 20 at issue" in shown


def test_price_imports_nothing_heavy():
    script = f"""import sys
from productdsl.cli import cli
cli.main(["price", {str(ENDOWMENT)!r}], standalone_mode=False)
assert not {{"pandas", "scipy", "pydantic", "jinja2", "pyarrow", "rich"}} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
