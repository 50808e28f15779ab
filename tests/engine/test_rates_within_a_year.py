"""Rates that are read at each move, shares on one date, windows on transitions, and factors by year."""

import math

import pytest
from reference import close, price, rates, refusal, survival

NOBODY_DIES = "input age = 40\nlife x aged age on exponential(0)\ninterest 4%\ndecrements independent\n"
LAPSE = "transition lapse of x from active to lapsed on "
TABLE = 'table("AT-49 M")'


def staying(text, time, **inputs):
    return price(NOBODY_DIES + text, **inputs).eval(f"probability(x is active, {time})")


def test_a_rate_is_read_anew_at_each_move():
    expected = math.prod((1 - month / 120) ** (1 / 12) for month in range(1, 31))
    assert staying(LAPSE + "t / 10 at end of month", 2.5) == close(expected)


def test_a_rate_sees_the_balance_after_the_movements_in_arrears():
    text = "account a = 0\nadd 10% to a yearly in arrears\nadd 1% to a yearly in advance\n"
    assert staying(text + LAPSE + "a at end of year", 2) == close(0.89 * 0.78)


def test_a_rate_may_use_the_premiums_paid():
    text = (
        "premium 10 yearly in advance for 2 years while x is active\n"
        + LAPSE
        + "premiums_paid(10%) / 100 at end of year"
    )
    assert staying(text, 2) == close((1 - 0.11) * (1 - 0.231))


def test_a_table_may_be_one_branch_of_such_a_rate():
    text = LAPSE + f"if t > 1 then scaled({TABLE}, t) else 50% at end of year"
    assert staying(text, 3) == close(0.5 * (1 - 2 * rates()[41]) * (1 - 3 * rates()[42]))


def test_a_share_takes_its_turn_in_the_order_written():
    text = LAPSE + "10% at end of year\ntransition rush of x from active to gone on 50% at 12 months"
    quote = price(NOBODY_DIES + text)
    assert quote.eval("probability(x is gone, 1)") == close(0.45)
    assert quote.eval("probability(x is active, 2)") == close(0.405)


def test_a_share_of_1_at_an_age_takes_everyone_then():
    text = LAPSE + "1 at age 41"
    assert (staying(text, 0.69, age=40.3), staying(text, 0.7, age=40.3)) == (1, 0)


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("force(0.1) continuously", math.exp(-0.1 * 3.2)),
        ("10% at end of year", 0.9**3),
        ("10% continuously", 0.9 / 0.95 * 0.81 * 0.93),
    ],
)
def test_a_transition_acts_only_within_its_window(rate, expected):
    assert staying(f"{LAPSE}{rate} from 18 months until age 45", 10, age=40.3) == close(expected)


def test_rates_are_not_needed_outside_the_window():
    assert staying(LAPSE + "rates(10%, 20%) at end of year for 2 years", 10) == close(0.72)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LAPSE + "t / 10 continuously", "only a transition `at end of` a period"),
        (LAPSE + "t at end of year", "between 0 and 1, and this is 2"),
        (LAPSE + "150% at 1 year", "a share must lie between 0 and 1"),
        (LAPSE + "50% at issue", "cannot move at issue"),
        (LAPSE + "reserve at end of year", "`reserve` cannot be used in the rate of a transition"),
        (
            "premium 1 continuously while x is active\n" + LAPSE + "premiums_paid / 99 at end of year",
            "paid in advance or on one date",
        ),
    ],
)
def test_refusals(text, cause):
    assert cause in refusal(NOBODY_DIES + text, "probability(x is active, 3)")


def surviving(mortality, time, age=40):
    return price(f"life x aged {age} on {mortality}\ninterest 0").eval(f"probability(x is alive, {time})")


def test_a_factor_by_year_multiplies_a_tables_rates_and_a_laws_force():
    q, factors = rates(), "by_year(70%, 80%, 1)"
    assert surviving(f"scaled({TABLE}, {factors})", 3) == close(
        (1 - 0.7 * q[40]) * (1 - 0.8 * q[41]) * (1 - q[42])
    )
    assert surviving(f"scaled(exponential(0.1), {factors})", 2.5) == close(math.exp(-0.2))
    assert surviving(f"scaled(yearly_rates(exponential(0.1)), {factors})", 1) == close(
        1 + 0.7 * math.expm1(-0.1)
    )


def test_a_factor_steps_on_the_anniversary_at_an_exact_age():
    first, second = ({age: factor * each for age, each in rates().items()} for factor in (0.5, 1))
    expected = survival(first, 40.3, 1) * survival(second, 41.3, 1)
    assert surviving(f"scaled({TABLE}, by_year(50%, 1))", 2, age=40.3) == close(expected)


WINDOWED = (
    "life x aged 40 on 0\ninterest 0%\ndecrements independent\ntransition exit of x from active to gone on "
)


@pytest.mark.parametrize(
    ("move", "leaves"),
    [
        ("1 continuously from age 65", 25),
        ("1 continuously from 1.25 years until 1.5 years", 1.25),
        ("by_year(1, 0, 1) continuously from 1.5 years", 2),
    ],
)
def test_an_infinite_force_acts_as_soon_as_its_window_lets_it(move, leaves):
    text = f"{WINDOWED}{move}\nfractional constant_force\n"
    text += "benefit time: t on exit of x within 30 years paid immediately\n"
    text += "benefit wait: 1 continuously for 30 years while x is active"
    assert [price(text).eval(f"epv({name})") for name in ("time", "wait")] == close([leaves] * 2, 1e-7)


@pytest.mark.parametrize(("rate", "force"), [("10%", 0.1), ("force(0.3)", 0.3)])
def test_there_is_no_force_outside_a_window(rate, force):
    quote = price(f"{WINDOWED}{rate} continuously from 5 years until 10 years")
    assert [quote.eval(f"force_of_mortality(x is active, {time})") for time in (1, 5, 10, 12)] == close(
        [0, force, 0, 0]
    )


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        (
            "premiums_paid / 9 at end of year\npremium 1 yearly in arrears for 5 years while x is active",
            "in advance",
        ),
        (
            "1 at 3 months\nfractional woolhouse\npremium 1 monthly in advance for 5 years while x is active",
            "on one date",
        ),
    ],
)
def test_what_would_be_taken_at_the_wrong_moment_is_refused(rest, cause):
    assert cause in refusal(WINDOWED + rest, "epv(premiums)")
