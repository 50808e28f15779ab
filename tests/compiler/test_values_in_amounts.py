"""Notional flows, values from another basis, functions, and the other small things that amounts can use."""

import pandas as pd
import pytest
from reference import annuity_due, close, insurance, price, rates, refusal, survival

import productdsl
from productdsl.pricing.run import compile_for

LIFE = 'input age = 40\nlife x aged age on table("AT-49 M")\ninterest 4%\n'
UNIT = "notional unit: 1 yearly in advance while x is alive\n"
TARIFF = "basis tariff\n  interest 2%\n  let lapses = 0\n"
SURRENDER = (
    LIFE
    + TARIFF
    + """input b = 1000
let lapses = 10%
transition lapse of x from active to lapsed on lapses at end of year
decrements independent
premium P yearly in advance while x is active
benefit cover: b on death of x paid at end of year
benefit surrender: 90% * under(tariff, net_reserve(t)) on lapse of x within 2 years paid immediately
solve P
"""
)


def test_a_notional_flow_is_valued_but_never_paid():
    quote = price(LIFE + UNIT + "benefit 100 / epv(unit, t) at 5 years certain")
    assert quote.eval("epv(unit)") == close(annuity_due(rates(), 40, 0.04))
    assert quote.eval("reserve(5)") == close(100 / annuity_due(rates(), 45, 0.04))


def surrenders(age, b):
    q = rates()
    reserves = [b * (1 - annuity_due(q, age + k, 0.02) / annuity_due(q, age, 0.02)) for k in (1, 2)]
    return sum(
        0.9 * each * survival(q, age, k) * 0.9 ** (k - 1) * 0.1 / 1.04**k
        for k, each in enumerate(reserves, 1)
    )


def test_the_flows_that_use_a_basis_are_left_out_of_it():
    assert price(SURRENDER).eval("epv(surrender)") == close(surrenders(40, 1000))


def test_a_net_reserve_in_an_amount_leaves_the_equation_linear():
    assert compile_for(productdsl.loads(SURRENDER)._checked, []).equation.isolated


def test_each_policy_of_a_book_has_its_own_values():
    book = pd.DataFrame({"age": [30, 50] * 40, "b": range(1, 81)})
    found = productdsl.loads(SURRENDER).value(book, ["epv(surrender)"])["epv(surrender)"]
    assert found[-2:].tolist() == close([surrenders(30, 79), surrenders(50, 80)])


def test_an_account_may_take_values_from_a_basis():
    text = (
        LIFE
        + TARIFF.replace("  let lapses = 0\n", "")
        + "notional cover: 1 on death of x paid at end of year\n"
    )
    text += "account bought = 0\nadd 1 / under(tariff, epv(cover, t)) to bought yearly in advance"
    assert price(text).eval("bought(3)") == close(sum(1 / insurance(rates(), 40 + k, 0.02) for k in range(3)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "notional a: epv(b) at issue\nnotional b: epv(a) at issue\nbenefit epv(a) at issue",
            "`epv(a)` → `epv(b)` → `epv(a)`",
        ),
        ("account f = epv(a)\nnotional a: f at issue\nbenefit f at issue", "`f` → `epv(a)` → `f`"),
        (
            "transition t1 of x from active to dead on under(tariff, epv(unit)) / 99 at 1 year",
            "in a circle",
        ),
        ("benefit a: under(tariff, epv(a)) at issue", "`a` itself uses the basis `tariff`"),
        ("benefit a: 1 at issue\nbenefit epv(a) at issue", "would rest on this very amount"),
        ("benefit under(tariff, epv(unit, t - 5)) at 1 year certain", "before issue"),
        ("notional 1 at issue", "needs a name"),
        ("let f(a) = f(a)\nbenefit f(1) at issue", "f → f"),
        ("let f(a) = a\nbenefit f(1, 2) at issue", "write `f(a)`"),
        ("let f(a, a) = a", "`a` is given twice"),
        ('life y aged 3 on table("AT-49 F")\nbenefit attained_age at issue', "whose age"),
        ('benefit rate_at(table("AT-49 M"), -3) at issue', "age -3"),
    ],
)
def test_refusals(text, cause):
    assert cause in refusal(LIFE + UNIT + TARIFF + text, "reserve(0)")


def test_a_function_sees_its_own_arguments_and_no_others():
    text = "let k = 2\nlet twice = k * 2\nlet f(k, t) = k * twice + t\nlet g(k) = f(k + 1, 100) + f(1, k)\n"
    assert price(LIFE + text).eval("g(10)") == 11 * 4 + 100 + 4 + 10


def test_the_price_of_a_put():
    """Hull's Options, Futures, and Other Derivatives gives 0.81."""
    text = """
        let d(fund, strike, side) = (ln(fund / strike) + (10% + side * 20% ^ 2 / 2) / 2) / (20% * sqrt(0.5))
        let put(s, k) = k * exp(-5%) * normal_cdf(-d(s, k, -1)) - s * normal_cdf(-d(s, k, 1))
    """.replace("        ", "")
    assert price(LIFE + text).eval("put(42, 40)") == pytest.approx(0.81, abs=0.005)


def test_days_and_attained_ages():
    text = LIFE + 'life y aged 30.5 on table("AT-49 F")\nbenefit attained_age of y at 438 days certain'
    assert price(text).eval("epv(benefits)") == close(31.5 / 1.04**1.2)


def test_a_select_rate_follows_the_policy_year():
    text = (
        LIFE
        + 'benefit rate_at(select(rates(0.5), table("AT-49 M")), attained_age) yearly in advance for 2 years certain'
    )
    assert price(text).eval("epv(benefits)") == close(0.5 + rates()[41] / 1.04)


@pytest.mark.parametrize(
    "name",
    [
        "account",
        "add",
        "take",
        "set",
        "notional",
        "days",
        "day",
        "end",
        "attained_age",
        "rate_at",
        "normal_cdf",
    ],
)
def test_every_new_word_is_still_a_name(name):
    text = f"input {name} = 45\n{LIFE}benefit {name}: {name} * {name} at age {name} of x certain\n"
    text += f"benefit {name} at {name} years certain"
    assert price(text).eval("epv(benefits)") == close(45 * 45 / 1.04**5 + 45 / 1.04**45)


@pytest.mark.parametrize(
    ("amount", "cause"),
    [("twice(fund(0))", "passed to a function"), ("under(other, premiums_paid)", "another basis")],
)
def test_a_basis_is_never_changed_for_only_part_of_an_expression(amount, cause):
    text = "interest 0%\nlet size = 1\nbasis other\n  let size = 2\naccount fund = size\n"
    text += f"let twice(value) = 2 * under(other, value)\npremium size at issue\nbenefit {amount} at 1 year certain"
    assert cause in refusal(text, "epv(benefits)")
