import math

import pandas as pd
import pytest
from portfolio.policy_samples import ENDOWMENT, annuity, column, cover, policies, pooled_premium, write
from reference import close
from scipy.optimize import brentq

import productdsl

BY_YEARS = """
input age = 40
input term = 10
input yearly_amount = 1
life borrower aged age on table("AT-49 M")
interest 6%
fractional woolhouse
premium alpha * yearly_amount monthly in arrears for term years while borrower is alive
benefit yearly_amount / 12 monthly in arrears for term years while borrower is dead
solve alpha
"""
BY_MONTHS = """
input age_months = 487
input term_months = 50
input instalment = 1
life borrower aged age_months / 12 on table("AT-49 M")
interest 6%
premium alpha * instalment monthly in advance for term_months months while borrower is alive
benefit instalment monthly in arrears for term_months months while borrower is dead
solve alpha
"""
FRAME = policies(5)
PROFIT = "basis real\n  interest 7%\nprofit test on real discounted at 10%\n"


def pooled(solve, frame=FRAME, /, extra="", **options):
    return productdsl.loads(ENDOWMENT.replace("solve P", extra + solve)).value(frame, pooled=True, **options)


@pytest.mark.parametrize(
    ("product", "borrowers", "alpha"),
    [
        (BY_YEARS, "age,term,yearly_amount 25,5,6000 40,10,12000 55,3,30000 63,8,9000", 0.002433551165),
        (
            BY_MONTHS,
            "age_months,term_months,instalment 305,60,500 487,50,1000 661,7,2500 766,97,750",
            0.03932976282,
        ),
    ],
)
def test_amarals_mean_premium(run, product, borrowers, alpha):
    write("c.product", product)
    write("b.csv", borrowers.replace(" ", "\n"))
    assert f"Pooled alpha = {alpha}" in run("value", "c.product", "b.csv", "--pooled", "-o", "o.csv").stdout
    assert column("o.csv", "alpha") == pytest.approx([alpha] * 4, rel=2e-10)
    assert sum(column("o.csv", "cross_subsidy")) == pytest.approx(0, abs=1e-8)


def test_cross_subsidy_is_what_a_policy_pays_over_its_cost():
    result, mean = pooled("solve P"), pooled_premium(FRAME)
    assert result.attrs["pooled"] == {"P": close(mean)}
    expected = [
        mean * annuity(r.age, r.term) - r.sum_assured * cover(r.age, r.term) for r in FRAME.itertuples()
    ]
    assert list(result["cross_subsidy"]) == close(expected, 1e-9)


@pytest.mark.parametrize(
    ("solve", "expected"),
    [
        ("solve P rounded to 100", lambda mean: round(mean, -2)),
        ("solve P rounded to 100 so that reserve(0) <= 0", lambda mean: 100 * math.ceil(mean / 100)),
        ("solve P rounded to 100 so that reserve(0) >= 0", lambda mean: 100 * math.floor(mean / 100)),
        ("solve P so that epv(premiums) = 1.5 * epv(benefits)", lambda mean: 1.5 * mean),
        ("solve P so that epv(benefits) / epv(premiums) = 80%", lambda mean: mean / 0.8),
        ("solve P so that 80% = epv(benefits) / epv(premiums)", lambda mean: mean / 0.8),
    ],
)
def test_targets_and_rounding(solve, expected):
    assert pooled(solve)["P"][0] == close(expected(pooled_premium(FRAME)))


def test_a_pooled_margin_is_that_of_the_totals():
    rows = FRAME.itertuples()
    premiums = sum(annuity(r.age, r.term, 0.1) for r in rows)
    for target in ("margin = 15%", "15% <= margin"):
        result = pooled(f"solve P so that {target}", extra=PROFIT, show=["P", "npv"])
        assert result["npv"].sum() / (result["P"][0] * premiums) == close(0.15, 1e-9)


def test_a_pooled_rate_of_interest_with_a_bad_row():
    def gap(rate):
        return sum(
            9000 * annuity(r.age, r.term, rate) - r.sum_assured * cover(r.age, r.term, rate)
            for r in FRAME.itertuples()
        )

    frame = pd.concat([FRAME, FRAME[:1].assign(age=200)], ignore_index=True)
    with pytest.raises(productdsl.ProductError, match=r"row 5 .*age 200"):
        pooled("solve P", frame, solve="rate", P=9000)
    with pytest.warns(UserWarning, match="left out 1 row"):
        result = pooled("solve P", frame, solve="rate", P=9000, skip_bad_rows=True)
    assert result["rate"][0] == close(brentq(gap, -0.2, 0.5, xtol=1e-14), 1e-9)


def test_a_row_that_fails_only_a_query_leaves_the_pool():
    frame = FRAME.assign(duration=[1, 1, 1, 1, -1])
    with pytest.warns(UserWarning, match="left out 1 row"):
        result = pooled("solve P", frame, show=["P", "reserve(duration)"], skip_bad_rows=True)
    assert list(result["P"]) == close([pooled_premium(FRAME[:4])] * 4)


@pytest.mark.parametrize(
    ("solve", "cause"),
    [
        ("solve P so that loss_probability <= 5%", "no pooled meaning"),
        ("solve P so that loss_variance = 5", "no pooled meaning"),
        ("solve P so that epv(premiums) ^ 2 = 5", "no pooled meaning"),
        ("solve P between 0 and sum_assured", "depend on `sum_assured`"),
        ("solve P between 0 and 1", "no solution in this range"),
        ("input P = 1", "nothing to pool"),
    ],
)
def test_what_cannot_be_pooled(solve, cause):
    with pytest.raises(productdsl.ProductError, match=cause):
        pooled(solve)


def test_nobody_to_pool():
    with pytest.raises(productdsl.ProductError, match="no policies"):
        pooled("solve P", FRAME[:0])
    with pytest.raises(productdsl.ProductError, match="5 of 5 rows"):
        pooled("solve P", FRAME.assign(age=200))


def test_requirements_apply_to_the_policies_and_not_to_the_defaults():
    frame = FRAME.assign(age=[20, 21, 22, 23, 35])
    with pytest.warns(UserWarning, match="left out 1 row"):
        result = pooled("solve P", frame, extra="require age < 30\n", skip_bad_rows=True)
    assert result["P"][0] == close(pooled_premium(frame[:4]))
