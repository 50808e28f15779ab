"""What the compiler merges, lifts or multiplies out still says what was written."""

import json
from pathlib import Path

import pandas as pd
import pytest
from reference import annuity_due, close, insurance, price, rates, refusal, survival
from workbench import run, write

import productdsl

Q = rates()
LIFE = 'life x aged 40 on table("AT-49 M")\ninterest 5%\n'
YEARLY = "yearly in advance for 10 years while x is alive\n"
COVER = "on death of x within 10 years paid at end of year\n"
TERM = f"{LIFE}premium P {YEARLY}benefit 1000 {COVER}"
ANNUITY, INSURANCE = annuity_due(Q, 40, 0.05, 10), insurance(Q, 40, 0.05, 10)


@pytest.mark.parametrize(
    "read", ['lookup("f.csv", age)', 'interpolate("f.csv", age)', 'lookup("f.csv", age + t)']
)
def test_one_name_in_two_folders_is_two_files(read):
    write("f.csv", "age,v\n40,100000\n")
    write("b/f.csv", "age,v\n40,50\n")
    write("b/p.basis", f"let fee = {read}\ninterest 0%\n")
    text = f'input age = 40\nbasis "b/p.basis"\npremium P at issue\nbenefit {read} + fee at issue\nsolve P\n'
    assert productdsl.load(write("a.product", text)).price().solved == {"P": 100_050}
    run("test", "--update", "a.product")
    assert len(set(json.loads(Path("a.snapshot.json").read_text())["tables"].values())) == 2


@pytest.mark.parametrize(
    "target",
    [
        "epv(expenses) / epv(premiums) = 10%",
        "(P - 30.1) * epv(benefits) / (3 * P - 90.3) = 2",
        "epv(expenses) / (P - P) = 1",
    ],
)
def test_a_ratio_that_is_0_over_0_meets_no_target(target):
    assert "there is no solution" in refusal(f"{TERM}expense 5% * P {YEARLY}solve P so that {target}")


@pytest.mark.parametrize("target", ["margin = 10%", "irr = 10%"])
def test_no_profit_at_all_meets_no_profit_target(target):
    test = "basis real\n  interest 6%\nprofit test on real discounted at 8% holding 0\n"
    text = f"{LIFE}premium P {YEARLY}expense 5% * P {YEARLY}{test}solve P so that {target}"
    assert "there is no solution" in refusal(text)


def test_nor_does_a_pooled_ratio():
    text = (
        f"input k = 1\n{TERM}expense 5% * k * P {YEARLY}solve P so that epv(expenses) / epv(premiums) = 10%"
    )
    with pytest.raises(productdsl.ProductError, match="there is no solution"):
        productdsl.loads(text).value(pd.DataFrame({"k": [1, 2]}), pooled=True)


def test_a_ratio_with_a_solution_is_solved():
    quote = price(f"{TERM}solve P so that epv(benefits) / epv(premiums) = 80%")
    assert quote.solved["P"] == close(1000 * INSURANCE / ANNUITY / 0.8)


@pytest.mark.parametrize(
    "flow",
    [
        f"expense (if year <= n then 100 / n else 0) {YEARLY}",
        f"expense (if year > n then 0 else P / n) {YEARLY}",
        f"expense (if t < n then year * ln(n) + sqrt(n - 1) + n ^ -1 else 0) {YEARLY}",
        f'expense (if year <= n then lookup("f.csv", n) else 0) {YEARLY}',
        f"expense (if year <= n then reserve / n else 0) {COVER}",
        f"expense (if year <= n then premiums_paid / n else 0) {COVER}",
        "expense by_year(0, 100 / n) at issue\n",
        "expense 100 / n yearly in advance for n years while x is alive\n",
    ],
)
def test_a_branch_that_is_never_taken_needs_no_value(flow):
    write("f.csv", "n,v\n1,5\n2,6\n")
    text = f"input n = 0\n{TERM}{flow}solve P"
    assert price(text).solved["P"] == close(1000 * INSURANCE / ANNUITY)
    for name in ("a.html", "a.xlsx"):
        run("report", write("a.product", text), "-o", name)


def test_the_same_branch_counts_where_it_is_taken_and_stays_linear():
    text = f"input n = 4\n{TERM}expense (if year <= n then P / n else 0) {YEARLY}solve P"
    assert price(text).solved["P"] == close(
        1000 * INSURANCE / (ANNUITY - annuity_due(Q, 40, 0.05, 4) / 4), 1e-14
    )
    assert "divides by zero" in refusal(text.replace("P / n", "P / (n - 4)"))


@pytest.mark.parametrize(
    "is_month", ["t - floor(t) == {} / 12", "12 * (t - floor(t)) == {}", "floor(12 * (t - floor(t))) == {}"]
)
@pytest.mark.parametrize("month", [1, 2, 7, 11])
def test_a_month_is_found_in_every_year(is_month, month):
    text = f"interest 0\nbenefit if {is_month.format(month)} then 1 else 0 monthly in advance for 200 years certain"
    assert price(text).eval("epv(benefits)") == close(200)
    assert "values agree" in run("verify", write("a.product", text)).output


def test_an_input_may_be_read_between_a_files_rows():
    write("c.csv", "x,v\n1,0.03\n20,0.05\n")
    text = 'input i = interpolate("c.csv", 10)\n' + TERM.replace("interest 5%", "interest i") + "solve P"
    rate = 0.03 + 0.02 * 9 / 19
    assert price(text).solved["P"] == close(1000 * insurance(Q, 40, rate, 10) / annuity_due(Q, 40, rate, 10))


@pytest.mark.parametrize("paid", ["at end of year", "immediately"])
def test_text_may_change_by_year(paid):
    phase = 'let phase = if year <= 2 then "waiting" else "full"\n'
    text = f'{phase}{LIFE}benefit (if phase == "full" then 1 else 0) {COVER.replace("at end of year", paid)}'
    sooner = 0.05 / 0.04879016416943205 if paid == "immediately" else 1
    assert price(text).eval("epv(benefits)") == close(sooner * (INSURANCE - insurance(Q, 40, 0.05, 2)))
    for name in ("a.html", "a.xlsx"):
        run("report", write("a.product", text), "-o", name)
    assert "differ only by case" in refusal(text.replace('== "full"', '== "Full"'))


@pytest.mark.parametrize(
    "benefits",
    [
        "benefit premiums_paid on death of x within 2 years paid at end of year\n"
        "benefit 1000 on death of x from 2 years paid at end of year\n",
        "benefit if year <= 2 then premiums_paid else 1000 on death of x paid at end of year\n",
    ],
)
def test_a_policy_can_be_paid_up_once_its_refund_has_ended(benefits):
    text = f"{LIFE}premium P {YEARLY}{benefits}solve P"
    quote = price(text)
    assert quote.eval("paid_up(5, 100)") == close(100 / (1000 * insurance(Q, 45, 0.05)))
    assert quote.eval(f"extended_term(2, {1000 * insurance(Q, 42, 0.05, 7)})") == close(7, 1e-8)
    assert "returns premiums" in refusal(text, "paid_up(1)")


def test_a_profit_test_keeps_its_experience_under_another_basis():
    quote = price("""life x aged 40 on table("AT-49 M")
interest 5%
basis actual
  interest 6%
basis other
  interest 8%
premium 500 yearly in advance for 2 years while x is alive
benefit 1000 at 2 years if x is alive
profit test on actual discounted at 10%""")

    def profit(earned, reserved):
        after_one = 1000 * survival(Q, 41, 1) / (1 + reserved) - 500
        at_issue = after_one * survival(Q, 40, 1) / (1 + reserved) - 500
        return close((at_issue + 500) * (1 + earned) - survival(Q, 40, 1) * after_one, 1e-9)

    assert quote.eval("profit(1)") == profit(0.06, 0.05)
    assert quote.eval("under(other, profit(1))") == profit(0.06, 0.08)
    assert quote.eval("on_experience(other, profit(1))") == profit(0.08, 0.05)
    with pytest.raises(productdsl.ProductError, match="write `under"):
        quote.eval("on_experience(other, epv(benefits))")


def test_a_value_that_only_underflows_to_its_target_is_no_solution():
    assert "solution" in refusal(f"{TERM}solve P so that exp(-P) = 0")
