import math

import pytest
from reference import birthdays, close, density, insurance, integral, price, rates, refusal, survival

Q = rates()
DELTA = math.log(1.05)


def value(mortality, flow, age=40, interest="5%"):
    return price(f"life x aged {age} on {mortality}\ninterest {interest}\nbenefit {flow}").eval(
        "epv(benefits)"
    )


def test_claims_paid_at_once_under_uniform_deaths():
    expected = 0.05 / DELTA * insurance(Q, 40, 0.05)
    assert value('table("AT-49 M")', "1 on death of x paid immediately") == close(expected)
    assert value('table("AT-49 M")', "1 continuously while x is alive") == close((1 - expected) / DELTA)


@pytest.mark.parametrize(
    ("amount", "formula", "breaks"),
    [
        ("if t < 2.5 then 1 else 3", lambda t: 1 if t < 2.5 else 3, [2.5]),
        ("if t <= 3.001 then 1 else 0", lambda t: t <= 3.001, [3.001]),
        ("if t > 2.5 and t < 2.501 then 1000 else 0", lambda t: 1000 * (2.5 < t < 2.501), [2.5, 2.501]),
        ("if t * t < 7 then 2 else 0", lambda t: 2 * (t * t < 7), [7**0.5]),
        ("floor(t * 12) / 12", lambda t: math.floor(t * 12) / 12, [k / 12 for k in range(120)]),
        ("round(t * 1.7)", lambda t: math.floor(t * 1.7 + 0.5), [(k + 0.5) / 1.7 for k in range(20)]),
        ("max(0, 10 - 1.3 * t)", lambda t: max(0, 10 - 1.3 * t), [10 / 1.3]),
        ("abs(t - 4.004)", lambda t: abs(t - 4.004), [4.004]),
        ("sqrt(t)", math.sqrt, []),
        ("year * 1.02 ^ t", lambda t: (math.floor(t) + 1) * 1.02**t, range(10)),
    ],
)
def test_integrals_hold_across_birthdays_and_jumps(amount, formula, breaks):
    breaks = [*breaks, *birthdays(70.3)]
    annuity = integral(lambda t: formula(t) * survival(Q, 70.3, t) / 1.05**t, 0, 10, breaks)
    cover = integral(lambda t: formula(t) * density(Q, 70.3, t) / 1.05**t, 0, 10, breaks)
    table = 'table("AT-49 M")'
    assert value(table, f"{amount} continuously for 10 years while x is alive", 70.3) == pytest.approx(
        annuity, rel=1e-10, abs=1e-8 * ("1000" in amount)
    )
    assert value(table, f"{amount} on death of x within 10 years paid immediately", 70.3) == pytest.approx(
        cover, rel=1e-10, abs=1e-10
    )


@pytest.mark.parametrize(
    ("law", "age", "survives"),
    [
        ("exponential(0.001)", 20, lambda t: math.exp(-0.001 * t)),
        ("exponential(40)", 20, lambda t: math.exp(-40 * t)),
        ("uniform(100.25)", 40.5, lambda t: max(1 - t / 59.75, 0)),
        ("scaled(uniform(100), 1.5)", 40, lambda t: max(1 - t / 60, 0) ** 1.5),
        ("gompertz(3e-4, 1.07)", 30, lambda t: math.exp(-3e-4 * 1.07**30 * (1.07**t - 1) / math.log(1.07))),
        ("weibull(2e-9, 4)", 30, lambda t: math.exp(-2e-9 * ((30 + t) ** 5 - 30**5) / 5)),
        ("weibull(0.05, -0.5)", 0, lambda t: math.exp(-0.1 * t**0.5)),
        ("shifted(weibull(2e-9, 4), 2.5)", 27.5, lambda t: math.exp(-2e-9 * ((30 + t) ** 5 - 30**5) / 5)),
        (
            "force(if attained_age < 42.2 then 0.01 else 0.2)",
            40,
            lambda t: math.exp(-0.01 * min(t, 2.2) - 0.2 * max(t - 2.2, 0)),
        ),
    ],
)
def test_laws(law, age, survives):
    annuity = integral(lambda t: survives(t) / 1.05**t, 0, 900, [0.1, 1, 2.2, 10, 59.75, 60, 100, 200])
    assert value(law, "1 continuously while x is alive", age) == close(annuity, 1e-10)
    assert value(law, "1 on death of x paid immediately", age) == close(1 - DELTA * annuity, 1e-10)


def test_refund_of_continuous_premiums():
    quote = price(
        "life x aged 30 on exponential(0.02)\ninterest force 0.06\n"
        "premium 1 continuously for 4.5 years while x is alive\n"
        "benefit premiums_paid(3%) on death of x within 8 years paid at end of year"
    )
    force = math.log(1.03)

    def claim(t):
        paid = math.ceil(t)
        return (
            -math.expm1(-force * min(t, 4.5))
            / force
            * math.exp((force - 0.06) * paid)
            * 0.02
            * math.exp(-0.02 * t)
        )

    assert quote.eval("epv(benefits)") == close(integral(claim, 0, 8, [*range(8), 4.5]))


@pytest.mark.parametrize(
    ("interest", "flow", "expected"),
    [
        ("5%", "1 yearly in arrears certain", 20),
        ("0.5%", "1 yearly in arrears certain", 200),
        ("5%", "1.04 ^ t yearly in advance certain", 105),
        ("0", "0.5 ^ t yearly in advance certain", 2),
        ("force 4%", "t continuously certain", 625),
        ("5%", "(if year == 300 then 1.05 ^ 300 else 0) yearly in arrears certain", 1),
        ("0", "1 continuously while x is alive", 50),
        ("force -1%", "1 continuously while x is alive", 100),
        ("force 3%", "1 continuously while x is dead", 1 / 0.03 - 1 / 0.05),
    ],
)
def test_endless_sums_that_converge(interest, flow, expected):
    assert value("exponential(0.02)", flow, interest=interest) == close(expected)


@pytest.mark.parametrize(
    ("interest", "flow"),
    [
        ("0", "1 yearly in arrears certain"),
        ("-1%", "1 yearly in arrears while x is dead"),
        ("5%", "1.05 ^ t yearly in arrears certain"),
        ("5%", "1.2 ^ t yearly in arrears while x is alive"),
        ("5%", "1000 ^ t yearly in arrears certain"),
        ("force -2%", "1 on death of x paid immediately"),
    ],
)
def test_a_sum_that_diverges_is_an_error(interest, flow):
    assert "diverges" in refusal(f"life x aged 40 on exponential(0.02)\ninterest {interest}\nbenefit {flow}")


def test_a_sum_too_slow_to_add_up_is_an_error():
    assert "converges too slowly" in refusal("interest 0.01%\nbenefit 1 yearly in arrears certain")
    assert "converges too slowly" in refusal("interest force 6%\nbenefit exp(0.059 * t) continuously certain")


def test_a_reserve_far_out_has_its_own_horizon():
    quote = price(
        "life x aged 40 on exponential(0.1)\ninterest force 10%\nbenefit 1 continuously while x is alive"
    )
    assert quote.eval("reserve(1000.5)") == close(5)


@pytest.mark.parametrize("amount", ["1 / t", "1 / (t - 1.5) ^ 2"])
def test_an_amount_without_bound_is_refused(amount):
    assert "cannot be integrated" in refusal(
        f"interest 5%\nbenefit {amount} continuously for 3 years certain"
    )


def test_another_lifes_short_table_does_not_cut_an_endless_sum():
    quote = price(
        "life x aged 40 on exponential(0.02)\nlife y aged 40 on rates(0.1, 0.1)\ninterest force 3%\n"
        "benefit 1 continuously while x is alive"
    )
    assert quote.eval("epv(benefits)") == close(20)


def test_an_amount_with_no_value_between_its_dates_does_not_cut_an_endless_sum():
    expected = sum(0.5**k / (k - 2.5) for k in range(80))
    assert value("exponential(0.02)", "0.5 ^ t / (t - 2.5) yearly in advance certain", interest="0") == close(
        expected
    )


@pytest.mark.parametrize("interest", ["0", "5%"])
def test_a_contract_for_life_on_an_open_table_is_an_error(interest):
    text = f"life x aged 40 on rates(0.1, 0.1)\ninterest {interest}\nbenefit 1 yearly in advance while x is alive"
    assert "policy year 3 is needed" in refusal(text)


def test_interest_too_steep_to_integrate_is_refused():
    assert value("exponential(0.02)", "1 continuously while x is alive", interest="force 4.9") == close(
        1 / 4.92
    )
    assert "too far from 0" in refusal("interest force 109\nbenefit 1 continuously for 2 years certain")
