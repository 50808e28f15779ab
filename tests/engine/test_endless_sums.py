"""Sums that nothing ends, against their closed forms."""

import math

import pandas as pd
import pytest
from reference import close, price, refusal

import productdsl

LIFE = "life x aged 40 on exponential(0.01)\n"
CHARGED = f"""input c = 0.04
{LIFE}interest force 0.05
benefit 1 continuously while x is alive
expense c * reserve continuously while x is alive
"""
P = math.exp(-0.01)


@pytest.mark.parametrize("charge", [0.04, 0.055, -0.03])
def test_a_charge_on_the_reserve_slows_the_discount(charge):
    assert price(CHARGED, c=charge).eval("reserve(0)") == close(1 / (0.06 - charge), 1e-10)


def test_a_charge_above_the_discount_diverges():
    assert "diverges" in refusal(CHARGED, c=0.07)


def test_the_cut_does_not_depend_on_the_other_policies():
    result = productdsl.loads(CHARGED).value(
        pd.DataFrame({"T": [0, 100, 0], "c": [0.04, 0.04, 0]}), "reserve(T)"
    )
    assert result["reserve(T)"].tolist() == close([50, 50, 1 / 0.06], 1e-10)


@pytest.mark.parametrize(
    ("flows", "value"),
    [
        ("expense 4% * max(reserve, 0) yearly in advance while x is alive", 1 / (0.96 - P / 1.05)),
        ("benefit 4 * reserve on death of x paid at end of year", 1 / (1 - (P + 4 * (1 - P)) / 1.05)),
    ],
)
def test_any_amount_that_uses_the_reserve(flows, value):
    quote = price(f"{LIFE}interest 5%\nbenefit 1 yearly in advance while x is alive\n{flows}")
    assert quote.eval("reserve(0)") == close(value, 1e-10)


def test_a_growing_reserve_settles_at_issue_too():
    text = f"{LIFE}interest force 0.09\nbenefit exp(0.04 * t) continuously while x is alive\n"
    assert price(text + "expense 4% * reserve continuously while x is alive").eval("reserve(0)") == close(
        50, 1e-10
    )


def test_a_reserve_from_the_pricing_basis_may_grow():
    quote = price(f"""{LIFE}interest 20%
basis other
  interest 5%
benefit 1.04 ^ t yearly in advance while x is alive
expense fee: 1% * reserve yearly in advance while x is alive""")
    at_issue = 1 / (0.99 - 1.04 * P / 1.2)
    assert quote.eval("under(other, epv(fee))") == close(0.01 * at_issue / (1 - 1.04 * P / 1.05), 1e-10)


def test_a_refund_of_the_reserve_at_no_interest():
    quote = price(f"{LIFE}interest 0\nbenefit 1 yearly in advance while x is alive\n"
                  "benefit 50% * reserve on death of x paid at end of year")  # fmt: skip
    assert quote.eval("reserve(0)") == close(2 / (1 - P), 1e-10)


@pytest.mark.parametrize(
    ("interest", "flow", "value"),
    [
        ("50%", "if year == 200 then 1.5 ^ 199 else if year == 1 then 1 else 0 yearly", 1 + P**199),
        (
            "if year <= 150 then 50% else if year <= 300 then -1 / 3 else 5%",
            "1 yearly",
            sum(P**k * (1.5 ** -min(k, 300 - k) if k <= 300 else 1.05 ** (300 - k)) for k in range(2000)),
        ),
        (
            "4%",
            "if t - floor(t) == 1 / 2 then 1.035 ^ t else 0 half-yearly",
            (P * 1.035 / 1.04) ** 0.5 / (1 - P * 1.035 / 1.04),
        ),
    ],
    ids=["a late amount", "late interest", "an amount between anniversaries"],
)
def test_the_bound_sees_every_year(interest, flow, value):
    text = f"{LIFE}interest {interest}\nbenefit {flow} in advance while x is alive"
    assert price(text).eval("reserve(0)") == close(value)


PROFITS = f"""{LIFE}interest 5%
basis realistic
  interest 10%
premium 10 yearly in advance while x is alive
expense 1 yearly in advance while x is alive
profit test on realistic discounted at 0% holding 0
"""


@pytest.mark.parametrize("rate", [0, 0.02, -0.005, 0.3])
def test_profits_are_added_up_for_as_long_as_their_own_rate_needs(rate):
    assert price(PROFITS).eval(f"npv({rate})") == close(9.9 / (1 + rate - P), 1e-10)


def test_an_endless_profit_test_has_no_last_day():
    quote = price(PROFITS + "expense 500 before issue")
    assert quote.eval("profit(900)") == close(9.9)
    assert quote.eval("irr") == close(9.9 / 500 + P - 1, 1e-9)
    assert quote.eval("margin") == close((9.9 / (1 - P) - 500) / (10 / (1 - P)), 1e-10)
    assert "do not add up" in refusal(PROFITS, "npv(-2%)")


def test_tables_that_end_no_life_still_give_late_reserves():
    quote = price("life x aged 40 on blended(uniform(5000), uniform(5000), 1)\ninterest 50%\n"
                  "benefit 1 yearly in advance while x is alive")  # fmt: skip
    assert quote.eval("reserve(90)") == close(sum((1 - k / 4870) / 1.5**k for k in range(200)))


def test_a_return_that_only_the_late_profits_make_positive():
    text = PROFITS.replace("exponential(0.01)", "exponential(0.002)") + "expense 4000 before issue"
    assert price(text).eval("irr") == close(9.9 / 4000 + math.exp(-0.002) - 1, 1e-6)


def test_states_on_which_the_bound_is_too_weak():
    quote = price("""life x aged 40 on exponential(0)
transition sickness of x from active to sick on exponential(0.05) continuously
transition recovery of x from sick to active on exponential(0.2) continuously
transition death of x from sick to dead on exponential(0.3) continuously
interest 3%
benefit 1.04 ^ t continuously while x is sick""")
    force = math.log(1.03 / 1.04)
    assert quote.eval("reserve(0)") == close(0.05 / ((0.05 + force) * (0.5 + force) - 0.01), 1e-9)


def test_an_amount_that_the_bound_cannot_see_is_refused_where_nothing_discounts_it():
    assert "give it an end" in refusal(
        "interest 0\nbenefit if t > 30 and t < 30.03 then 1 else 0 continuously certain"
    )


def test_profits_that_come_back_after_a_pause():
    pause = "expense if year == 1 or year > 900 then 1 else 0"
    quote = price(PROFITS.replace("premium 10", "premium 0").replace("expense 1", pause))
    assert quote.eval("npv(0)") == close(-1.1 * (1 + P**900 / (1 - P)), 1e-10)


def test_a_refund_of_the_reserve_that_ends_leaves_the_law_to_end_the_life():
    law = "life x aged {} on makeham(0.00022, 2.7e-6, 1.124)\ninterest 5%\n"
    deferred = law.format(40) + "benefit reserve on death of x within 20 years paid immediately\n"
    deferred += "benefit 1 yearly in advance from 20 years while x is alive"
    annuity = sum(
        math.exp(-0.00022 * k - 2.7e-6 * 1.124**60 * (1.124**k - 1) / math.log(1.124)) / 1.05**k
        for k in range(90)
    )
    assert price(deferred).eval("reserve(0)") == close(annuity / 1.05**20, 1e-10)
