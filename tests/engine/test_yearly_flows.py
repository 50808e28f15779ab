import pytest
from reference import annuity_due, close, insurance, price, pure_endowment, rates, refusal, survival

Q = rates()
LIFE = 'input age = 40\nlife insured aged age on table("AT-49 M")\ninterest 5%\n'
ENDOWMENT = f"""{LIFE}input term = 20
premium P yearly in advance for term years while insured is alive
benefit 1 on death of insured within term years paid at end of year
benefit 1 at term years if insured is alive
solve P
"""
WHOLE_LIFE = f"""{LIFE}premium P yearly in advance while insured is alive
benefit 1 on death of insured paid at end of year
solve P
"""


@pytest.mark.parametrize("duration", [0, 1, 10, 19, 20])
def test_endowment_reserve_is_one_less_the_ratio_of_annuities(duration):
    quote = price(ENDOWMENT)
    expected = 1 - annuity_due(Q, 40 + duration, 0.05, 20 - duration) / annuity_due(Q, 40, 0.05, 20)
    assert quote.eval(f"reserve({duration})") == close(expected)
    assert quote.eval(f"retrospective({duration})") == close(expected)


@pytest.mark.parametrize("duration", [60, 65, 68, 69])
def test_reserve_is_right_at_the_highest_ages(duration):
    expected = 1 - annuity_due(Q, 40 + duration, 0.05) / annuity_due(Q, 40, 0.05)
    assert price(WHOLE_LIFE).eval(f"reserve({duration})") == close(expected, 1e-13)


def test_the_last_year_of_the_table_counts():
    assert price(WHOLE_LIFE, age=109).solved["P"] == close(1 / 1.05)
    assert price(WHOLE_LIFE.replace("5%", "0")).eval("epv(benefits)") == close(1, 1e-14)


def test_an_endowment_that_matures_as_the_table_ends_still_ends_at_its_sum():
    assert price(ENDOWMENT, age=90).eval("reserve(20)") == 1


def test_nothing_is_left_after_the_term():
    assert [price(ENDOWMENT).eval(f"reserve({time})") for time in (20.5, 21, 500)] == [0, 0, 0]


def test_there_is_no_reserve_for_a_life_that_the_table_has_ended():
    assert "nobody on this mortality is alive at age 110" in refusal(WHOLE_LIFE, "reserve(70)")


def test_retrospective_reserve_accumulates_the_premium_really_charged():
    fund = (0.05 * annuity_due(Q, 40, 0.05, 8) - insurance(Q, 40, 0.05, 8)) / pure_endowment(Q, 40, 0.05, 8)
    quote = price(ENDOWMENT, P=0.05)
    assert quote.solved == {}
    assert quote.eval("retrospective(8)") == close(fund)
    assert quote.eval("reserve(8)") < fund - 0.1


def test_a_retrospective_reserve_that_would_be_rounding_is_refused():
    text = WHOLE_LIFE.replace('table("AT-49 M")', "makeham(0.00022, 2.7e-6, 1.124)")
    assert "would be all rounding" in refusal(text, "retrospective(85)")
    assert price(text).eval("reserve(85)") == pytest.approx(0.94, abs=0.02)


def test_a_reserve_leaves_out_the_payment_in_arrears_at_its_date():
    quote = price(
        "interest 0\nbenefit 1 yearly in arrears for 3 years certain\nbenefit 10 at 2 years certain"
    )
    assert [quote.eval(f"reserve({time})") for time in (0, 1, 2, 2.5, 3)] == [13, 12, 11, 1, 0]


@pytest.mark.parametrize(
    ("when", "expected"),
    [
        ("yearly in advance for 3 years certain", 1 + 2 + 3),
        ("yearly in arrears for 3 years certain", 1 + 2 + 3),
        ("yearly in arrears from 6 months for 2 years certain", 1 + 2),
        ("every 2 years in arrears for 4 years certain", 1 + 3),
        ("at 15 years certain", 15),
        ("at 15.5 years certain", 16),
        ("at issue", 1),
    ],
)
def test_policy_year(when, expected):
    assert price(f"interest 0\nbenefit year {when}").eval("epv(benefits)") == expected


def test_t_is_the_time_of_payment_and_year_that_of_the_death():
    quote = price(
        f"{LIFE}benefit t * 100 + year on death of insured from 2 years until 3 years paid at end of year"
    )
    assert quote.eval("epv(benefits)") == close(303 * survival(Q, 40, 2) * Q[42] / 1.05**3)


@pytest.mark.parametrize(
    ("premium", "date", "expected"),
    [
        ("yearly in advance for 5 years", 3, 3),
        ("yearly in arrears for 5 years", 3, 3),
        ("yearly in advance for 2 years", 3, 2),
        ("yearly in advance for 5 years", 2.5, 3),
        ("yearly in arrears for 5 years", 2.5, 2),
        ("continuously for 5 years", 2.5, 2.5),
        ("at 3 years", 3, 0),
    ],
)
def test_premiums_paid_counts_one_due_at_that_moment_only_in_arrears(premium, date, expected):
    quote = price(f"interest 0\npremium 1 {premium} certain\nbenefit premiums_paid at {date} years certain")
    assert quote.eval("epv(benefits)") == close(expected)


def test_premiums_returned_with_interest():
    quote = price(
        f"{LIFE}premium by_year(3, 1) yearly in advance for 4 years while insured is alive\n"
        "benefit premiums_paid(4%) on death of insured within 6 years paid at end of year"
    )
    paid = [3, 1, 1, 1, 0, 0]
    refunds = [sum(paid[j] * 1.04 ** (k + 1 - j) for j in range(k + 1)) for k in range(6)]
    expected = sum(refunds[k] * survival(Q, 40, k) * Q[40 + k] / 1.05 ** (k + 1) for k in range(6))
    assert quote.eval("epv(benefits)") == close(expected)


GUARANTEE = f"""{LIFE}input wait = 10
benefit 1 yearly in advance from wait years for 5 years if insured is alive at wait years
"""


def test_a_status_tested_once_makes_the_payments_certain():
    quote, certain = price(GUARANTEE), [sum(1.05**-k for k in range(years)) for years in range(6)]
    assert quote.eval("reserve(4)") == close(pure_endowment(Q, 44, 0.05, 6) * certain[5])
    assert quote.eval("reserve(10)") == close(certain[5])
    assert quote.eval("reserve(12)") == close(certain[3])
    assert quote.eval("retrospective(12) - reserve(12)") == close(
        -quote.eval("reserve(0)") / pure_endowment(Q, 40, 0.05, 12)
    )
    assert quote.eval("reserve(10, insured is dead)") == 0
    assert price(GUARANTEE, wait=0).eval("reserve(2, insured is dead)") == close(certain[3])


def test_a_reserve_that_depends_on_an_unknown_past_is_refused():
    assert "depends on whether `insured is alive` held" in refusal(GUARANTEE, "reserve(12, insured is dead)")


def test_an_open_table_serves_as_far_as_it_goes():
    text = (
        "input n = 3\n"
        "life x aged 50 on rates(0.1, 0.2)\n"
        "interest 0\n"
        "benefit 1 yearly in advance for n years while x is alive"
    )
    assert price(text).eval("epv(benefits)") == close(1 + 0.9 + 0.72)
    assert "policy year 3 is needed" in refusal(text, n=4)
    assert price(text.replace("rates(0.1, 0.2)", "closed(rates(0.1, 0.2))"), n=9).eval(
        "epv(benefits)"
    ) == close(2.62)


def test_an_amount_is_calculated_only_where_it_is_paid():
    quote = price(
        "input n = 0\ninterest 0\nbenefit (if n > 0 then 1 / n else 2) / (3 - t) yearly in advance for 3 years certain"
    )
    assert quote.eval("epv(benefits)") == close(2 * (1 / 3 + 1 / 2 + 1))
