"""Accounts, against closed forms and plain loops."""

import numpy as np
import pandas as pd
import pytest
from reference import birthdays, close, density, integral, price, rates, refusal, survival

import productdsl

LIFE = 'input age = 40\nlife x aged age on table("AT-49 M")\ninterest 4%\n'
FUND = (
    LIFE
    + "account fund = 100\nadd 10 to fund yearly in advance\nadd gain: 5% * fund to fund yearly in arrears\n"
)


def struck(year):
    return 100 * 1.05**year + 10 * 1.05 * (1.05**year - 1) / 0.05


def test_a_balance_is_struck_between_the_movements_in_arrears_and_in_advance():
    quote = price(FUND)
    assert [quote.eval(f"fund({time})") for time in (0, 0.5, 1, 7, 300)] == close(
        [100, 110, struck(1), struck(7), struck(300)]
    )
    assert [quote.eval(f"gain({time})") for time in (0.9, 1, 1.5)] == close([0, 5.5, 5.5])


@pytest.mark.parametrize(
    ("timing", "expected"),
    [
        ("at 3 years certain", (struck(3) + 10) / 1.04**3),
        ("yearly in advance from 3 years for 1 year certain", (struck(3) + 10) / 1.04**3),
        ("yearly in arrears from 2 years for 1 year certain", struck(3) / 1.04**3),
        ("continuously from 3 years for 1 year certain", (struck(3) + 10) * 0.04 / 1.04**4 / np.log(1.04)),
        ("on death of x within 1 year paid at end of year", struck(1) * rates()[40] / 1.04),
        ("on death of x within 1 year paid at start of year", 110 * rates()[40]),
    ],
)
def test_each_timing_reads_the_balance_of_its_moment(timing, expected):
    assert price(f"{FUND}benefit fund {timing}").eval("epv(benefits)") == close(expected)


def test_an_immediate_claim_sees_every_movement():
    text = (
        LIFE
        + "account a = 0\nadd 1 to a every 10 days in advance\n"
        + "benefit a on death of x within 1 year paid immediately"
    )
    dates = [*np.arange(37) * 10 / 365, *birthdays(40.3)]
    expected = integral(lambda t: (t * 36.5 // 1 + 1) * 1.04**-t * density(rates(), 40.3, t), 0, 1, dates)
    assert price(text, age=40.3).eval("epv(benefits)") == close(expected)


def test_movements_happen_in_the_order_written_and_may_look_back():
    text = (
        LIFE
        + "account a = 1\naccount b = a + 1\nset a to a + b yearly in arrears\nset b to a(t - 1) yearly in arrears"
    )
    a, b = 1, 2
    for _ in range(6):
        a, b = a + b, a
    quote = price(text)
    assert (quote.eval("a(6)"), quote.eval("b(6)")) == (a, b)


def test_a_fund_for_life_on_a_law():
    text = "life x aged 40 on exponential(0.05)\ninterest force 0.03\n"
    text += "account a = 1\nset a to a * exp(0.06) yearly in arrears\n"
    assert price(text + "benefit a yearly in advance while x is alive").eval("epv(benefits)") == close(
        1 / (1 - np.exp(-0.02)), 1e-9
    )


def test_the_unknown_may_be_in_an_account():
    text = (
        LIFE + "account fund = 0\nadd P to fund yearly in advance\nadd 5% * fund to fund yearly in arrears\n"
    )
    assert price(text + "solve P so that fund(10) = 1000").solved["P"] == close(
        1000 * 0.05 / 1.05 / (1.05**10 - 1)
    )


def test_a_book_has_each_policys_own_dates_tables_and_balances():
    text = """
        input sex = "M"
        input paid = 10
        let mortality = if sex == "M" then table("AT-49 M") else table("AT-49 F")
        account fund = 0
        add paid to fund monthly in advance until age 50
        take 1000 * rate_at(mortality, attained_age) / 12 from fund monthly in advance until age 50
        benefit max(fund, 500) on death of x until age 50 paid immediately
        benefit fund at age 50 if x is alive
    """.replace("        ", "")
    product, random = productdsl.loads(LIFE + text), np.random.default_rng(1)
    book = pd.DataFrame({"age": random.uniform(30, 45, 100), "paid": random.uniform(5, 20, 100)})
    book["sex"] = random.choice(["M", "F"], 100).astype(object)
    show = ["reserve(2.3)", "fund(4)"]
    found = product.value(book, show)[show].to_numpy()
    for row, policy in enumerate(book[:5].to_dict("records")):
        q = rates(f"AT-49 {policy['sex']}")
        assert found[row, 1] == close(
            sum(12 * policy["paid"] - 1000 * q[int(policy["age"]) + k] for k in range(4))
        )
        assert found[row, 0] == close(product.price(**policy).eval(show[0]), 1e-10)


def test_a_profit_test_may_hold_the_fund_on_the_pricing_basis():
    text = (
        FUND
        + "premium 10 yearly in advance for 2 years while x is alive\nbenefit fund(2) at 2 years if x is alive\n"
    )
    quote = price(text + "profit test discounted at 10% holding fund")
    assert quote.eval("profit(1)") == close(110 * 1.04 - survival(rates(), 40, 1) * struck(1))


def test_a_reserve_held_by_year_is_for_the_year_that_starts():
    text = (
        LIFE
        + "premium 10 yearly in advance for 3 years while x is alive\n"
        + "profit test discounted at 10% holding by_year(1, 7, 0)"
    )
    assert price(text).eval("profit(1)") == close(11 * 1.04 - survival(rates(), 40, 1) * 7)


@pytest.mark.parametrize(
    ("text", "query", "cause"),
    [
        ("add fund(t + 1) to fund at 2 years", "fund(3)", "`fund` is read at 3 years, before it is known"),
        ("add fund(t) to fund yearly in arrears", "fund(3)", "before it is known"),
        ("add fund(t - 3) to fund yearly in arrears", "fund(3)", "before issue"),
        ("add 1 / (year - 2) to fund yearly in arrears", "fund(3)", "divides by zero"),
        ("add reserve to fund at issue", None, "cannot be used in a movement"),
        ("add 1 to found at issue", None, "did you mean `fund`"),
        ("add 1 to gain at issue", None, "no account named `gain`"),
        ("add 1 to fund yearly in advance while x is alive", None, "whatever the state"),
        ("account a = b\naccount b = 1", None, "`b` is read before it has a balance"),
        ("let fund = 1", None, "`fund` is given twice"),
        ("basis other\n  let fund = 1", None, "a basis cannot replace"),
        ("add 1 to fund every 0.0001 years in advance for 20 years", "fund(20)", "more than 100,000 times"),
        ("", "fund", "give a time, as in `fund(10)`"),
    ],
)
def test_what_cannot_be_rolled_forward_is_refused(text, query, cause):
    assert cause in refusal(FUND + text, query)


def test_a_movement_needs_a_value_only_up_to_the_time_asked_for():
    text = LIFE + "account a = 0\nadd 1 / (5 - year) to a yearly in arrears for 10 years"
    assert price(text).eval("a(4)") == close(1 / 4 + 1 / 3 + 1 / 2 + 1)


NOBODY_DIES = "life x aged 40 on 0\ninterest 0%\n"


@pytest.mark.parametrize("parts", [6, 7, 24, 60, 600])
@pytest.mark.parametrize(
    ("account", "ends"),
    [
        ("account fund = 1000\ntake 1000 / parts from fund", "fund <= 0"),
        ("account fund = 0\nadd 1000 / parts to fund", "fund >= 1000"),
    ],
)
def test_equal_parts_add_up_to_the_whole(account, ends, parts):
    text = f"""{NOBODY_DIES}input parts = {parts}
{account} monthly in arrears
transition ending of x from active to ended on (if {ends} then 1 else 0) at end of month
decrements independent
benefit 1 monthly in advance for 60 years while x is active
"""
    assert price(text).eval("epv(benefits)") == close(parts)


@pytest.mark.parametrize(
    "count", ["if t - floor(t) == m / 12 then 1 else 0", "floor(t - floor(t) + 11 / 12 * m) / 11"]
)
def test_a_movement_compares_to_the_same_digits_as_an_amount(count):
    text = f"{NOBODY_DIES}account m = 1\naccount hits = 0\nadd ({count}) to hits monthly in advance"
    assert price(text).eval("hits(40)") == close(40)


def test_a_rate_at_an_age_that_is_kept_in_an_account():
    text = f"""{NOBODY_DIES}let mortality = select(rates(0.001, 0.002), table("AT-49 M"))
account older = 40
account costs = 0
add 1 to older yearly in arrears
add rate_at(mortality, older) to costs yearly in advance
benefit rate_at(mortality, older) at 5.5 years certain
"""
    quote = price(text)
    assert [quote.eval("costs(3)"), quote.eval("epv(benefits)")] == close([0.003 + rates()[42], rates()[45]])


@pytest.mark.parametrize(
    ("amount", "is_lapse"), [("max(5000, fund)", False), ("max(0, 90% * fund - 10)", True)]
)
def test_an_exit_is_a_lapse_only_if_it_pays_nothing_but_the_fund(amount, is_lapse):
    text = f"""{NOBODY_DIES}account fund = 0
transition exit of x from active to gone on 10% at end of year
decrements independent
benefit {amount} on exit of x within 1 year paid at end of year
benefit 1000 at 1 year if x is active
"""
    assert price(text).eval("paid_up(0, 100)") == close(100 / (1000 if is_lapse else 500 + 900))


def test_two_premiums_that_lie_close_together_are_both_reported():
    text = f"""{NOBODY_DIES}premium P at issue
benefit max(120, premiums_paid / 2) at 1 year certain
expense (if P > 150 then 100 else 0) at issue
solve P
"""
    assert "120, 220" in refusal(text)


@pytest.mark.parametrize("shift", [0.001, 0.5, 0.999])
def test_a_balance_read_a_little_ahead_jumps_just_before_a_knot(shift):
    text = f"""{NOBODY_DIES}account fund = 0
add 1 to fund yearly in arrears
notional later: 1 yearly in arrears for 5 years certain
benefit ahead: fund(t + {shift}) continuously for 2 years certain
benefit left: epv(later, t + {shift}) continuously for 2 years certain
"""
    quote = price(text)
    assert [quote.eval("epv(ahead)"), quote.eval("epv(left)")] == close([1 + 2 * shift, 9 - 2 * shift])


def test_an_integral_reads_the_rate_of_a_force_that_uses_t():
    text = f"{NOBODY_DIES}benefit rate_at(force(0.1 + 0 * t), 50 + t) continuously for 2 years certain\n"
    assert price(text).eval("epv(benefits)") == close(2 * (1 - np.exp(-0.1)))


def test_a_balance_read_at_a_time_that_runs_ever_faster():
    text = f"""{NOBODY_DIES}account fund = 0
add 1 to fund monthly in arrears for 5 years
benefit fund(t * t) continuously for 3 years certain
"""
    expected = sum(3 - np.sqrt(month / 12) for month in range(1, 61))
    assert price(text).eval("epv(benefits)") == close(expected)


@pytest.mark.parametrize(
    "amount",
    [
        "fund(t + 0.0002)",
        "5 - epv(later, t + 0.0002)",
        "100 * rate_at(0.01 * attained_age, 40.0002 + t) - 40",
        "fund + (if t > fund + 0.9998 then 1 else 0)",
    ],
)
def test_an_instalment_that_jumps_just_before_a_knot(amount):
    """Each amount is 1 from t = 0.9998, and 0 before."""
    text = f"""life x aged 40 on exponential(1)
interest 0%
account fund = 0
add 1 to fund yearly in arrears
notional later: 1 yearly in arrears for 5 years certain
benefit {amount} on death of x within 1 years paid yearly in advance after 3 months for 1 years certain
"""
    assert price(text).eval("epv(benefits)") == close(np.exp(-0.7498) - np.exp(-1))
