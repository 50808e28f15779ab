import math
from itertools import product

import pytest
from reference import birthdays, close, density, integral, price, rates, refusal, survival
from scipy.stats import norm

Q = rates()


def moments(outcomes):
    mean = sum(loss * chance for loss, chance in outcomes)
    return mean, sum((loss - mean) ** 2 * chance for loss, chance in outcomes)


def quantile(outcomes, level):
    total = 0
    for loss, chance in sorted(outcomes):
        total += chance
        if total >= level:
            return loss
    raise AssertionError("the chances do not add up")


def agrees(quote, outcomes):
    assert quote.eval("loss_variance") == close(moments(outcomes)[1], 1e-10)
    assert quote.eval("loss_probability") == close(
        sum(chance for loss, chance in outcomes if loss > 0), 1e-10
    )
    for level in (0.01, 0.5, 0.95):
        assert quote.eval(f"loss_quantile({level})") == close(quantile(outcomes, level), 1e-10)


def dies(age, k, per_year=1):
    return survival(Q, age, k / per_year) - survival(Q, age, (k + 1) / per_year)


@pytest.mark.parametrize("benefit", [1, 1000])
def test_variance_squares_the_benefit_once(benefit):
    quote = price(
        f"life x aged 0 on rates(0.25, 1)\ninterest 5%\nbenefit {benefit} on death of x paid at end of year"
    )
    assert quote.eval("loss_variance") == pytest.approx(0.0003856417851 * benefit**2, rel=1e-9)


def test_monthly_premiums_with_a_refund_and_a_guarantee():
    quote = price(
        'life x aged 70.5 on table("AT-49 M")\ninterest 4%\n'
        "premium 1 monthly in advance for 3 years while x is alive\n"
        "benefit 5 + premiums_paid on death of x within 3 years paid at end of year\n"
        "benefit 10 yearly in advance from 3 years for 2 years if x is alive at 3 years\n"
        "benefit 10 yearly in advance from 5 years for 3 years while x is alive"
    )

    def loss(month):
        paid = min(month + 1, 36)
        income = sum(1.04 ** (-k / 12) for k in range(paid))
        if month < 36:
            return (5 + paid) / 1.04 ** (month // 12 + 1) - income
        return sum(10 / 1.04**k for k in range(3, 8) if k < 5 or month >= 12 * k) - income

    agrees(quote, [(loss(month), dies(70.5, month, 12)) for month in range(480)])


def test_two_lives_with_a_survivors_pension():
    quote = price(
        'life x aged 85 on table("AT-49 M")\nlife y aged 80 on table("AT-49 M")\ninterest 4%\n'
        "premium 1 yearly in advance while x is alive and y is alive\n"
        "benefit 1.5 yearly in arrears while x is dead and y is alive\n"
        "benefit 2 on death of y if x is alive paid at end of year"
    )
    outcomes = []
    for i, j in product(range(25), range(30)):
        loss = sum(1.5 / 1.04**k for k in range(i + 1, j + 1)) - sum(1.04**-k for k in range(min(i, j) + 1))
        y_first = 0.5 if i == j else float(j < i)
        chance = dies(85, i) * dies(80, j)
        outcomes += [(loss + 2 / 1.04 ** (j + 1), chance * y_first), (loss, chance * (1 - y_first))]
    agrees(quote, outcomes)


def test_variance_at_a_later_duration():
    quote = price(
        'life x aged 40 on table("AT-49 M")\ninterest 3%\npremium 0.02 yearly in advance while x is alive\n'
        "benefit 1 on death of x paid at end of year"
    )
    outcomes = [
        (1.03 ** -(k + 1) - 0.02 * sum(1.03**-j for j in range(k + 1)), dies(65, k)) for k in range(45)
    ]
    assert quote.eval("loss_variance(25)") == close(moments(outcomes)[1])


CONTINUOUS = """life x aged 30 on exponential(0.02)
interest force 0.06
premium P continuously while x is alive
benefit 1 on death of x paid immediately
solve P
"""


def test_a_continuous_loss():
    quote = price(CONTINUOUS)
    assert quote.eval("loss_variance") == close(0.02 / (0.02 + 0.12))
    assert quote.eval("loss_probability") == close(1 - (0.02 / 0.08) ** (0.02 / 0.06))
    assert quote.eval("loss_quantile(90%)") == close(0.9**3 * (1 + 1 / 3) - 1 / 3, 1e-10)


def test_a_continuous_percentile_premium():
    quote = price(CONTINUOUS.replace("solve P", "solve P so that loss_probability <= 25%"))
    assert quote.solved["P"] == close(0.06 * 0.75**3 / (1 - 0.75**3), 1e-10)


def test_a_loss_that_is_partly_continuous():
    quote = price(
        'life x aged 60.4 on table("AT-49 M")\n'
        "interest 5%\n"
        "premium 0.2 yearly in advance for 10 years while x is alive\n"
        "benefit 1 on death of x within 10 years paid immediately"
    )

    def loss(t):
        return 1.05**-t - 0.2 * sum(1.05**-k for k in range(math.ceil(t)))

    survives = -0.2 * sum(1.05**-k for k in range(10))
    breaks = [*birthdays(60.4), *range(10)]
    mean, square = (
        integral(lambda t, n=n: loss(t) ** n * density(Q, 60.4, t), 0, 10, breaks)
        + survives**n * survival(Q, 60.4, 10)
        for n in (1, 2)
    )
    assert quote.eval("loss_variance") == close(square - mean**2)
    assert quote.eval("loss_probability") == close(1 - survival(Q, 60.4, 4))
    assert quote.eval("loss_quantile(50%)") == close(survives)
    assert quote.eval(f"loss_probability({loss(2.3)!r})") == close(1 - survival(Q, 60.4, 2.3), 1e-10)


COUPLE = "life x aged 30 on exponential(0.02)\nlife y aged 30 on exponential(0.05)\ninterest force 0.06\n"


def test_a_loss_that_depends_on_the_last_death_alone():
    quote = price(COUPLE + "benefit 1 on last death paid immediately")
    assert quote.eval(f"loss_probability({math.exp(-0.6)!r})") == close(
        math.expm1(-0.2) * math.expm1(-0.5), 1e-10
    )


def test_a_loss_that_depends_on_two_moments_has_a_variance_but_no_distribution():
    text = COUPLE + "benefit 1 on death of x paid immediately\nbenefit 1 on death of y paid immediately"
    assert "out of reach" in refusal(text, "loss_probability")
    expected = sum(mu / (mu + 0.12) - (mu / (mu + 0.06)) ** 2 for mu in (0.02, 0.05))
    assert price(text).eval("loss_variance") == close(expected)


def test_woolhouse_gives_no_distribution():
    text = COUPLE + "fractional woolhouse\nbenefit 1 monthly in advance while x is alive"
    assert "Woolhouse's formula gives this flow's expected value" in refusal(text, "loss_variance")


def test_a_certain_contract_has_no_risk():
    quote = price(
        "interest 3%\npremium P monthly in advance for 7 years certain\nbenefit 1e6 at 9 years certain\nsolve P"
    )
    assert [
        quote.eval(query) for query in ("loss_variance", "loss_probability", "normal_loss_probability(9)")
    ] == [0, 0, 0]


def test_normal_approximation_for_many_policies():
    quote = price(CONTINUOUS.replace("solve P", "solve P so that normal_loss_probability(100) = 5%"))
    weight = 1 + quote.solved["P"] / 0.06
    mean, deviation = 0.25 * weight - quote.solved["P"] / 0.06, weight * math.sqrt(1 / 7 - 1 / 16)
    assert norm.cdf(10 * mean / deviation) == close(0.05, 1e-9)
    assert quote.eval("normal_loss_quantile(100, 99%)") == close(100 * mean + 10 * deviation * norm.ppf(0.99))


def test_a_loss_with_no_outcome_of_its_own():
    quote = price("life x aged 90 on rates(1)\ninterest force 1\nbenefit 1 on death of x paid immediately")
    assert quote.eval("loss_quantile(75%)") == close(math.exp(-0.25), 1e-10)


@pytest.mark.parametrize("when", ["immediately", "at end of year"])
def test_a_loss_however_small_is_a_loss(when):
    quote = price(f"life x aged 25 on exponential(0.02)\ninterest 30%\nbenefit 1 on death of x paid {when}")
    assert quote.eval("loss_probability") == close(1, 1e-10)
