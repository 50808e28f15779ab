import math

import pytest
from reference import annuity_due, close, insurance, price, pure_endowment, rates, refusal, survival

Q = rates()
SULT = "makeham(0.00022, 2.7e-6, 1.124)"


def on_table(flows, age=40, method="udd", mortality='table("AT-49 M")', interest="5%"):
    return price(f"life x aged {age} on {mortality}\ninterest {interest}\nfractional {method}\n{flows}")


@pytest.mark.parametrize(("method", "expected"), [("udd", 7 / 9), ("constant_force", 0.5**0.4)])
def test_survival_within_a_year_of_age(method, expected):
    quote = on_table("benefit 1 at 0.4 years if x is alive", 60.2, method, "rates_from_age(60, 0.5, 1)", "0")
    assert quote.eval("epv(benefits)") == close(expected)
    assert quote.eval("probability(x is alive, 0.4)") == close(expected)


@pytest.mark.parametrize("method", ["udd", "constant_force"])
@pytest.mark.parametrize("age", [40, 40.3, 487 / 12, 107.75])
@pytest.mark.parametrize("per_year", [2, 12, 17, 52])
def test_any_frequency_from_any_age(method, age, per_year):
    quote = on_table(
        f"benefit 1 every 1 / {per_year} years in arrears for 3.5 years while x is alive", age, method
    )
    times = [k / per_year for k in range(1, int(3.5 * per_year) + 1)]
    assert quote.eval("epv(benefits)") == close(
        sum(survival(Q, age, t, method) / 1.05**t for t in times), 1e-10
    )


@pytest.mark.parametrize("method", ["udd", "constant_force", "woolhouse", "woolhouse3"])
@pytest.mark.parametrize("age", [0, 40.3, 108.99, 109])
@pytest.mark.parametrize("paid", ["immediately", "at end of month", "at end of year"])
def test_everyone_dies_once(method, age, paid):
    quote = on_table(f"benefit 1 on death of x paid {paid}", age, method, interest="0")
    assert quote.eval("epv(benefits)") == close(1, 1e-13)


def test_under_a_constant_force_the_last_year_ends_at_once():
    quote = on_table("benefit 1 on death of x paid immediately", 109, "constant_force")
    assert quote.eval("epv(benefits)") == close(1)
    assert "nobody on this mortality lives to age 109.5" in refusal(
        'life x aged 109.5 on table("AT-49 M")\ninterest 0\nfractional constant_force\nbenefit 1 at issue'
    )


@pytest.mark.parametrize(("paid", "per_year"), [("month", 12), ("quarter", 4), ("half-year", 2)])
def test_claims_at_the_end_of_a_period_under_uniform_deaths(paid, per_year):
    nominal = per_year * (1.05 ** (1 / per_year) - 1)
    quote = on_table(f"benefit 1 on death of x paid at end of {paid}")
    assert quote.eval("epv(benefits)") == close(0.05 / nominal * insurance(Q, 40, 0.05))


def test_a_term_that_ends_in_mid_year_covers_deaths_up_to_then():
    quote = on_table("benefit 1 on death of x within 18 months paid at end of year", 40.25)
    first, second = 1 - survival(Q, 40.25, 1), survival(Q, 40.25, 1) - survival(Q, 40.25, 1.5)
    assert quote.eval("epv(benefits)") == close(first / 1.05 + second / 1.05**2)
    assert quote.eval("reserve(1.2)") == close((1 - survival(Q, 41.45, 0.3)) / 1.05**0.8)


@pytest.mark.parametrize("age", [40, 105.3])
@pytest.mark.parametrize(("when", "less"), [("monthly in advance", 11 / 24), ("monthly in arrears", 13 / 24)])
def test_two_term_woolhouse(age, when, less):
    quote = on_table(f"benefit 1 / 12 {when} while x is alive", age, "woolhouse")
    assert quote.eval("epv(benefits)") == close(annuity_due(Q, age, 0.05) - less)
    assert quote.eval("reserve(2)") == close(annuity_due(Q, age + 2, 0.05) - less)
    assert quote.eval("reserve(0) + 0 * reserve(0.5)") == close(annuity_due(Q, age, 0.05) - less)


def test_woolhouse_for_a_continuous_annuity():
    quote = on_table("benefit 1 continuously for 10 years while x is alive", method="woolhouse")
    expected = annuity_due(Q, 40, 0.05, 10) - (1 - pure_endowment(Q, 40, 0.05, 10)) / 2
    assert quote.eval("epv(benefits)") == close(expected)


def test_three_term_woolhouse_estimates_a_tables_force():
    def slope(age):
        return math.log(1.05) - (math.log(1 - Q[age - 1]) + math.log(1 - Q[age])) / 2

    quote = on_table("benefit 1 / 4 quarterly in advance for 20 years while x is alive", 60, "woolhouse3")
    last = pure_endowment(Q, 60, 0.05, 20)
    expected = annuity_due(Q, 60, 0.05, 20) - 3 / 8 * (1 - last) - 15 / 192 * (slope(60) - last * slope(80))
    assert quote.eval("epv(benefits)") == close(expected)


def test_three_term_woolhouse_for_life_on_a_table():
    quote = on_table("benefit 1 / 12 monthly in advance while x is alive", 100, "woolhouse3")
    force = -(math.log(1 - Q[99]) + math.log(1 - Q[100])) / 2
    expected = annuity_due(Q, 100, 0.05) - 11 / 24 - 143 / 1728 * (math.log(1.05) + force)
    assert quote.eval("epv(benefits)") == close(expected)


@pytest.mark.parametrize("time", [0.5, 3.25, 3.3, 9.99])
def test_woolhouse_reserve_between_anniversaries_interpolates_each_payment(time):
    def line(t):
        k = math.floor(t)
        return (k + 1 - t) * pure_endowment(Q, 40, 0.05, k) + (t - k) * pure_endowment(Q, 40, 0.05, k + 1)

    flows = "benefit 1 monthly in advance for 10 years while x is alive\npremium P at issue\nsolve P"
    quote = on_table(flows, method="woolhouse")
    expected = sum(line(k / 12) for k in range(120) if k / 12 >= time) / pure_endowment(Q, 40, 0.05, time)
    assert quote.eval(f"reserve({time})") == close(expected)
    assert quote.eval(f"retrospective({time})") == close(expected, 1e-9)


@pytest.mark.parametrize(("method", "expected"), [("udd", 14.357169), ("woolhouse", 14.362408)])
def test_a_named_method_applies_to_a_law_too(method, expected):
    quote = on_table("benefit 1 / 12 monthly in arrears while x is alive", 60, method, SULT)
    assert quote.eval("epv(benefits)") == pytest.approx(expected, abs=5e-7)


def test_an_age_cut_short_by_a_spreadsheet_is_its_whole_month():
    quote = on_table("benefit 1 monthly in advance until age 41 certain", "40.5833333333", interest="0")
    assert quote.eval("epv(benefits)") == 5
