"""Each shortcut gives what the general path gives, and what the textbook does."""

from collections import Counter
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from reference import birthdays, close, density, integral, price, rates, refusal, survival
from verification.generated_shortcuts import counting, disagreements, general_path_only

import productdsl
from productdsl.engine import solving
from productdsl.engine.numerics import cores
from productdsl.engine.shortcuts import shared_balances
from productdsl.pricing.run import compile_for

LIFE = 'input age = 40\ninput term = 10\ninput b = 1\nlife x aged age on table("AT-49 M")\ninterest 4%\n'
IMPROVED = LIFE.replace('table("AT-49 M")', 'improved(table("AT-49 M"), 2%, 2000, 2026)')
LAPSES = (
    "transition lapse of x from active to lapsed on by_year(10%, 5%) at end of year\ndecrements independent\n"
)
PREMIUM = "premium P monthly in advance for term years while x is active\nsolve P\n"
YEARLY = PREMIUM.replace("monthly", "yearly")
COVER = "benefit b on death of x within term years paid at end of month\n"
YEARLY_COVER = COVER.replace("month", "year")
SURRENDER = (
    LIFE + LAPSES + YEARLY + YEARLY_COVER + "benefit b at term years if x is active\nexpense 0.1 at issue\n"
)
SURRENDER += "benefit 90% * max(reserve, 0) on lapse of x within term years paid immediately\n"
SICKNESS = """
transition sickness of x from active to sick on 0.02 continuously
transition recovery of x from sick to active on force(0.5 * 0.98 ^ attained_age) continuously
transition death of x from sick to dead on scaled(table("AT-49 M"), 3) continuously
decrements independent
benefit b yearly in arrears until age 50 while x is sick
"""
MARGIN = LIFE + LAPSES + YEARLY.replace("solve P", "solve P so that margin = 10%") + YEARLY_COVER
MARGIN += "basis real\n  interest 6%\nprofit test on real discounted at 9% holding net_reserve(t)\n"
SPOUSE = 'input other = 40\nlife y aged other on table("AT-49 F")\n'
DEFERRED = """
premium P monthly in advance until age 60 of x while x is alive
benefit 80% * reserve on death of x until age 60 of x paid immediately
benefit b monthly in arrears from age 60 of x while x is alive or y is alive if x is alive at age 60 of x
solve P
"""


AT_ONCE = COVER.replace("at end of month", "immediately")
MONTHLY_LAPSES = LAPSES.replace("year\n", "month\n")
DEPENDENT = """
transition illness of x from active to claimed on scaled(table("AT-83 M"), 50%) continuously
transition lapse of x from active to lapsed on 5% continuously
decrements dependent
benefit 2 on illness of x within 30 years paid immediately
"""
# Its first payment after each anniversary belongs to the year before.
OFF_THE_GRID = "benefit 1.02 ^ year monthly in arrears from age 45 for 3 years while x is sick\n"


def book(size=400, terms=(5, 10), ages=2):
    random = np.random.default_rng(5)
    term = random.choice(terms, size)
    ages = {name: 40 + random.uniform(0, ages, size) for name in ("age", "other")}
    return pd.DataFrame(
        {**ages, "term": term, "b": random.uniform(1, 9, size), "T": term * random.random(size)}
    )


def valued(text, policies, show=("P", "reserve(T)")):
    unused = ["other"] * ("other" not in text)
    return productdsl.loads(text).value(policies.drop(columns=unused), list(show))[list(show)].to_numpy()


@pytest.mark.parametrize(
    ("shortcut", "text"),
    [
        ("_direct", LIFE + PREMIUM + COVER),
        ("_direct", LIFE + PREMIUM + COVER + "fractional constant_force"),
        (
            "_direct",
            LIFE
            + LAPSES
            + PREMIUM
            + "benefit premiums_paid(2%) on death of x within term years paid immediately",
        ),
        ("_direct", LIFE + SPOUSE + PREMIUM + "benefit b on last death paid at end of quarter"),
        ("_direct", LIFE + SPOUSE + DEFERRED),
        ("_direct", IMPROVED + SPOUSE + DEFERRED),
        ("_direct", IMPROVED + PREMIUM + COVER + "fractional constant_force"),
        ("_direct", LIFE + DEPENDENT + PREMIUM + AT_ONCE),
        ("_direct", LIFE + DEPENDENT + PREMIUM + COVER),
        ("_direct", LIFE + MONTHLY_LAPSES + PREMIUM + AT_ONCE.replace(" b ", " premiums_paid ")),
        ("_direct", LIFE + PREMIUM + AT_ONCE.replace(" b ", " premiums_paid(b / 100) ")),
        ("_direct", IMPROVED + SPOUSE + PREMIUM + "benefit 1.03 ^ t on last death paid immediately"),
        ("_settled", SURRENDER),
        ("_settled", SURRENDER.replace(YEARLY, PREMIUM) + AT_ONCE),
        ("_settled", SURRENDER.replace(LAPSES, MONTHLY_LAPSES) + AT_ONCE),
        ("_settled", LIFE + PREMIUM + AT_ONCE + YEARLY_COVER.replace(" b ", " max(premiums_paid, reserve) ")),
        ("_between_dates", LIFE + SICKNESS + PREMIUM + OFF_THE_GRID),
        ("settled_solution", SURRENDER),
        ("_between_dates", LIFE + SICKNESS + YEARLY),
        ("_between_dates", LIFE + PREMIUM + COVER + "fractional woolhouse3"),
        ("_interpolated", LIFE + SICKNESS + YEARLY),
        ("_interpolated", MARGIN),
    ],
    ids=lambda each: each if len(each) < 20 else "",
)
def test_a_shortcut_is_taken_and_agrees_with_the_general_path(shortcut, text):
    policies, counts = book(), Counter()
    with counting(counts):
        quickly = valued(text, policies)
    with general_path_only():
        generally = valued(text, policies[:4])
    assert sum(count for (_, name), count in counts.items() if name == shortcut) >= 0.98 * len(policies)
    np.testing.assert_allclose(quickly[:4], generally, rtol=1e-10, atol=1e-12)


FUND = """
account fund = b
add 95% * b to fund monthly in advance for term years
take charge: rate_at(table("AT-49 M"), attained_age) / 12 * max(0, 50 - fund) from fund
  monthly in advance for term years
add 0.3% * fund to fund monthly in arrears for term years
take fund / 4 from fund at 2 years
premium b monthly in advance for term years while x is active
benefit fund at term years if x is active
"""


@pytest.mark.parametrize(
    "flows",
    [
        "benefit max(50, fund) on death of x within term years paid at end of month",
        "benefit max(50, fund) on death of x within term years paid at start of month",
        "benefit by_year(90%, 1) * fund + charge on lapse of x within term years paid at end of year",
        "expense min(fund, fund(max(t - 1, 0))) / 100 quarterly in arrears for term years while x is active",
        "expense (if fund > 40 then b else year) monthly in advance for 3 years while x is active",
        "account peak = 0\nset peak to max(peak, fund(t - 1)) yearly in arrears for term years\n"
        "benefit peak on death of x within term years paid at end of year",
    ],
)
def test_funds_of_their_own_on_shared_probabilities(flows):
    policies, counts = (
        book(2000).assign(age=lambda book: book.age.round(), T=lambda book: book["T"] // 1),
        Counter(),
    )
    text, show = LIFE + MONTHLY_LAPSES + FUND + flows, ["epv(benefits)", "reserve(T)"]
    with counting(counts):
        quickly = valued(text, policies, show)
    with general_path_only():
        generally = valued(text, policies[:20], show)
    assert counts["choice", "_own_amounts"] == len(policies)
    np.testing.assert_allclose(quickly[:20], generally, rtol=1e-10, atol=1e-10)


def test_monthly_cover_at_exact_ages_on_any_day():
    policies, q = book(), rates()
    for (age, _, term, b, time), (premium, reserve) in zip(
        policies.to_numpy()[:5], valued(LIFE + PREMIUM + COVER, policies), strict=False
    ):

        def values(now, age=age, term=term):
            months = range(int(12 * term))
            alive = [survival(q, age + now, max(month / 12 - now, 0)) for month in range(len(months) + 1)]
            annuity = sum(alive[k] * 1.04 ** (now - k / 12) for k in months if k / 12 >= now)
            return annuity, sum((alive[k] - alive[k + 1]) * 1.04 ** (now - (k + 1) / 12) for k in months)

        (annuity, cover), (annuity_then, cover_then) = values(0), values(time)
        assert premium == close(b * cover / annuity, 1e-10)
        assert reserve == close(b * cover_then - premium * annuity_then, 1e-9)


def test_immediate_claims_at_exact_ages():
    policies, q = book(100, ages=30), rates()
    found = valued(
        LIFE + "benefit 1 on death of x within term years paid immediately", policies, ["reserve(0)"]
    )
    for age, term, [value] in zip(policies.age[:3], policies.term, found, strict=False):
        assert value == close(
            integral(lambda t, age=age: 1.04**-t * density(q, age, t), 0, term, birthdays(age)), 1e-10
        )


def test_dependent_rates_at_exact_ages():
    policies, deaths = book(100, ages=30), rates()
    total = {age: min(1.0, deaths[age] + 0.05) for age in range(40, 100)}
    text = LIFE + "transition lapse of x from active to lapsed on 5% continuously\ndecrements dependent\n"
    found = valued(text + AT_ONCE.replace(" b ", " 1 "), policies, ["reserve(0)"])
    for age, term, [value] in zip(policies.age[:3], policies.term, found, strict=False):

        def dying(t, age=age):
            return 1.04**-t * density(total, age, t) * deaths[int(age + t)] / total[int(age + t)]

        assert value == close(integral(dying, 0, term, birthdays(age)), 1e-10)


@pytest.mark.parametrize("rate", [0.04, 3.0])
def test_monthly_payments_need_no_knots_of_their_own(rate):
    """With constant forces, the probability of being sick has a closed form."""
    text = f"""
        input age = 40
        input term = 10
        life x aged age on exponential(0)
        transition sickness of x from active to sick on force(0.1) continuously
        transition recovery of x from sick to active on force(0.4) continuously
        interest {rate}
        benefit 1 monthly in arrears from age 42 for term years while x is sick
    """.replace("        ", "")
    policies = book(100)[["age", "term"]]
    found = productdsl.loads(text).value(policies, ["reserve(0)"])["reserve(0)"]
    for (age, term), value in zip(policies.to_numpy()[:3], found, strict=False):
        dates = 42 - age + np.arange(1, 12 * term + 1) / 12
        assert value == close(np.sum(0.2 * -np.expm1(-0.5 * dates) * (1 + rate) ** -dates), 1e-10)


@pytest.mark.parametrize("amount", ["sqrt(t * 12 - 0.5)", "1 + exp(-1e4 * (t - 1.5) ^ 2)"])
def test_an_amount_that_is_not_plain_is_read_on_its_own_dates(amount):
    text = LIFE + SICKNESS + f"benefit {amount} monthly in arrears for 2 years while x is sick\n"
    policies = book(100)
    with general_path_only():
        generally = valued(text, policies[:3], ["reserve(0)"])
    np.testing.assert_allclose(valued(text, policies, ["reserve(0)"])[:3], generally, rtol=1e-10)


@pytest.mark.parametrize("lapses", [LAPSES, MONTHLY_LAPSES])
def test_a_paid_up_value_at_an_exact_age(lapses):
    q = rates()
    cover = sum(1.04 ** -(k + 1) * (survival(q, 43.3, k) - survival(q, 43.3, k + 1)) for k in range(7))
    assert price(LIFE + lapses + YEARLY_COVER, age=40.3).eval("paid_up(3, 0.01)") == close(0.01 / cover)


def test_a_surrender_value_is_solved_with_no_scan():
    q = rates()
    with patch.object(solving.Search, "solutions", side_effect=AssertionError):
        premium = price(SURRENDER).solved["P"]
    reserve = 1.0
    for year in reversed(range(10)):
        lapse = 0.05 if year else 0.1
        later = (1 - lapse) * reserve + lapse * 0.9 * max(reserve, 0)
        reserve = (q[40 + year] + (1 - q[40 + year]) * later) / 1.04 - premium
    assert reserve + 0.1 == pytest.approx(0, abs=1e-13)


def test_a_test_at_issue_counts_when_the_reserve_is_settled_in_the_step():
    text = SURRENDER + "input wait = 0\nbenefit 100 at wait years if x is active\n"
    annuity = text.replace(
        "100 at wait years if x is active",
        "100 yearly in advance from wait years for 1 year if x is active at wait years",
    )
    for wait in (0, 1):
        with general_path_only():
            expected = price(text, wait=wait).solved["P"]
        assert price(annuity, wait=wait).solved["P"] == close(expected)


@pytest.mark.parametrize(
    ("holding", "cause"),
    [
        ("preliminary_term_reserve(t)", "no premiums"),
        ("if t >= 1 then b / (b - 1) * (t - t) else 0", "divides by zero"),
    ],
)
def test_a_reserve_held_is_refused_even_where_it_would_add_nothing(holding, cause):
    text = (
        LIFE
        + YEARLY_COVER
        + "premium b at issue\nbasis real\n  interest 6%\nprofit test on real discounted at 9% holding "
    )
    assert cause in refusal(text + holding, "npv")


def test_a_reserve_held_needs_no_value_in_a_branch_that_no_year_takes():
    text = (
        LIFE
        + YEARLY_COVER
        + "premium b at issue\nbasis real\n  interest 6%\nprofit test on real discounted at 9% holding "
    )
    assert price(text + "if t > 50 then b / (b - 1) else 0").eval("npv") == close(
        price(text + "0").eval("npv")
    )


def test_extended_term_that_could_end_anywhere_in_a_pause_is_refused():
    text = LIFE + "benefit by_year(100, 0, 0, 100) on death of x paid at end of year"
    assert "several solutions" in refusal(text, f"extended_term(0, {100 * rates()[40] / 1.04!r})")


def test_an_equation_that_may_turn_back_is_still_scanned():
    """Past the premium at which the reserve is 0, each further 1 costs 3 in the benefit."""
    text = """
        life x aged 40 on rates(50%, 50%)
        interest 0
        premium P yearly in advance for 2 years while x is alive
        benefit 1 at 2 years if x is alive
        benefit 6 * max(-reserve, 0) on death of x within 1 year paid at end of year
        solve P
    """
    assert "several solutions for `P`: 0.16666667, 0.83333333" in refusal(text.replace("        ", ""))


@pytest.mark.parametrize("held", ["net_reserve(t)", "max(net_reserve(t) - 0.001, 0)"])
def test_a_margin_on_net_reserves_is_linear(held):
    text = MARGIN.replace("net_reserve(t)", held)
    assert compile_for(productdsl.loads(text)._checked, []).equation.isolated
    assert price(text).eval("margin") == close(0.1)


def test_a_window_may_open_after_the_table_has_ended():
    text = LIFE + "benefit 1 on death of x from term years for 5 years paid immediately"
    policies, q = pd.DataFrame({"age": 60 + np.arange(64) / 7, "term": [60] + [5] * 63}), rates()
    found = productdsl.loads(text).value(policies, ["reserve(0)"])["reserve(0)"]
    assert found[0] == 0
    assert found[7] == close(integral(lambda t: 1.04**-t * density(q, 61, t), 5, 10, birthdays(61)), 1e-10)


def test_extended_term_is_found_with_no_scan():
    quote, q = price(LIFE + "benefit 1 on death of x paid at end of year"), rates()
    with patch.object(solving.Search, "solutions", side_effect=AssertionError):
        years = quote.eval("extended_term(0, 0.005)")
    two_years = q[40] / 1.04 + (1 - q[40]) * q[41] / 1.04**2
    assert years == close(2 + (0.005 - two_years) / (survival(q, 40, 2) * q[42] / 1.04**3), 1e-9)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "text", [LIFE + PREMIUM + COVER, SURRENDER, MARGIN], ids=["direct", "settled", "interpolated"]
)
def test_bad_rows_are_named_and_the_rest_keep_their_shortcut(text):
    policies, counts = book().drop(columns="other"), Counter()
    policies.loc[[3, 200], "age"] = 130.5, -0.5
    with counting(counts):
        result = productdsl.loads(text).value(policies, ["P", "reserve(T)"], skip_bad_rows=True)
    assert list(result.attrs["rejected"]) == [3, 200]
    assert max(counts.values()) >= len(policies) - 2


@pytest.mark.parametrize(
    "text", [LIFE + SPOUSE + DEFERRED, LIFE + SICKNESS + YEARLY], ids=["direct", "tables"]
)
def test_the_digits_are_the_same_on_any_number_of_cores(text):
    policies, results = book(3000, ages=9), []
    for count in (1, 3):
        with patch.object(cores, "cores", return_value=count):
            results.append(valued(text, policies).tobytes())
    assert results[0] == results[1]


def test_cashflows_from_each_policys_own_date():
    policies, q = book(100).drop(columns="other"), rates()
    found = productdsl.loads(LIFE + COVER).cashflows(policies, start="T")["benefit"]
    expected = np.zeros(10)
    for age, term, b, now in policies.to_numpy():
        for month in range(int(12 * now), int(12 * term)):
            paid, began = (month + 1) / 12 - now, max(month / 12 - now, 0)
            expected[int(paid)] += b * (survival(q, age + now, began) - survival(q, age + now, paid))
    assert found.tolist() == close(expected.tolist(), 1e-10)


@pytest.mark.parametrize(("period", "per_year"), [("year", 1), ("month", 12)])
def test_immediate_claims_by_period(period, per_year):
    policies, q = book(100).drop(columns="other"), rates()
    found = productdsl.loads(LIFE + AT_ONCE).cashflows(policies, start="T", period=period)["benefit"]
    expected = np.zeros(len(found))
    for age, term, b, now in policies.to_numpy():
        ends = np.minimum(np.arange(len(found) + 1) / per_year, term - now)
        expected -= b * np.diff([survival(q, age + now, each) for each in ends])
    assert found.tolist() == close(expected.tolist(), 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [range(1, 21), range(22, 50)], ids=str)
def test_generated_books_agree_with_the_general_path(seeds):
    counts = Counter()
    assert [each for seed in seeds for each in disagreements(seed, counts)] == []
    assert counts["compared"] > 100 and counts["choice", "_direct"] and counts["choice", "_settled"]


def test_a_sum_that_is_lost_among_far_larger_ones_takes_the_general_path():
    text = LIFE + "benefit exp(5 * t) monthly in advance for term years while x is alive"
    policies = book(80, terms=(2, 20))
    with general_path_only():
        generally = valued(text, policies[:8], ["reserve(0)"])
    np.testing.assert_allclose(valued(text, policies, ["reserve(0)"])[:8], generally, rtol=1e-10)


@pytest.mark.parametrize("omega", [51, 50.5, 50.999])
def test_ages_are_not_interpolated_across_a_last_age(omega):
    policies = book(2000, terms=(10,)).assign(T=0)
    text = LIFE.replace('table("AT-49 M")', f"uniform({omega})") + AT_ONCE
    left = omega - policies.age
    expected = policies.b * (1 - 1.04 ** -np.minimum(left, 10)) / np.log(1.04) / left
    np.testing.assert_allclose(valued(text, policies, ["reserve(T)"])[:, 0], expected, rtol=1e-10)


def shortcuts_taken(text, policies, show=("P", "reserve(T)")):
    counts = Counter()
    with counting(counts):
        quickly = valued(text, policies, show)
    with general_path_only():
        np.testing.assert_allclose(quickly[:3], valued(text, policies[:3], show), rtol=1e-9, atol=1e-12)
    return {name for (_, name), count in counts.items() if count >= 0.98 * len(policies)}


WAITING = """
transition sickness of x from active to sick on makeham(0.05, 0.002, 1.08) continuously
transition recovery of x from sick to active on exponential(3) continuously
transition death of x from sick to dead on scaled(table("AT-49 M"), 3) continuously
decrements independent
benefit b on sickness of x within term years paid monthly in arrears after 15 days for 6 months while x is sick
"""


@pytest.mark.parametrize(
    ("old", "new", "goes_by_age"),
    [
        ("", "", True),
        ("monthly in arrears after", "continuously after", True),
        ("for 6 months", "until age 44", True),
        ("exponential(3)", "force(3 * 0.99 ^ attained_age)", True),
        ("benefit b", "benefit b * 1.1 ^ time_in(x is sick)", True),
        ("benefit b", "benefit b * 1.1 ^ t", False),
        ("for 6 months", "until 2 years", False),
        ("exponential(3)", "force(3 * 0.9 ^ t)", False),
        ("exponential(3)", "60%", False),
        ('scaled(table("AT-49 M"), 3)', 'improved(table("AT-49 M"), 2%, 2000, 2026)', False),
        ("interest 4%", "interest by_year(4%, 9%)", False),
    ],
)
def test_a_spell_is_valued_by_the_age_at_entry_only_if_its_date_does_not_matter(old, new, goes_by_age):
    text = (LIFE + WAITING + PREMIUM).replace(old, new, 1)
    assert ("_from_entry" in shortcuts_taken(text, book(64, terms=(2,), ages=1))) == goes_by_age


def test_ages_are_interpolated_between_dates_that_are_not_whole_months_apart():
    assert "_interpolated" in shortcuts_taken(LIFE + WAITING + PREMIUM, book(terms=(1,), ages=0.3))


def test_ages_are_interpolated_through_a_value_in_an_amount():
    text = (
        LIFE
        + SICKNESS
        + YEARLY
        + "notional unit: 1.01 ^ age yearly in advance for 20 years while x is active\n"
    )
    text += "expense epv(unit, t) / 100 yearly in advance for term years while x is active"
    assert "_interpolated" in shortcuts_taken(text, book(), ["P"])


@pytest.mark.parametrize("window", ["until term - 2 years", "from 13 months for 2.5 years", "until age 43"])
def test_direct_sums_with_lapses_in_a_window(window):
    lapses = MONTHLY_LAPSES.replace("month\n", f"month {window}\n")
    paid = "benefit t on lapse of x within term years paid immediately\n"
    assert "_direct" in shortcuts_taken(LIFE + lapses + PREMIUM + AT_ONCE + paid, book())


@pytest.mark.parametrize("rate", ["5%", "if fund < 60 then 20% else 1%"])
def test_funds_at_exact_ages_are_rolled_forward_in_blocks(rate):
    text = LIFE + FUND + MONTHLY_LAPSES.replace("by_year(10%, 5%)", rate) + COVER.replace(" b ", " fund ")
    with patch.object(shared_balances, "BLOCK", 150):
        assert "_shared_balances" in shortcuts_taken(text, book(), ["reserve(T)", "fund(T)"])


STEADY_LIFE = "input age = 40\ninput b = 0\nlife x aged age on force(0.01)\ninterest 0%\n"


def test_ages_are_not_interpolated_across_the_jumps_of_a_value_that_is_read_ahead():
    """The two jumps cancel outside one week of ages."""
    text = f"""{STEADY_LIFE}notional early: 1 at age 41.5 certain
notional late: 1 at age 41.52 certain
benefit epv(late, t + 0.13) - epv(early, t + 0.13) yearly in advance for 2 years while x is alive
"""
    policies = book(1500, ages=1)[["age", "other"]]
    expected = policies.age.between(41.5 - 1.13, 41.52 - 1.13) * np.exp(-0.01)
    np.testing.assert_allclose(valued(text, policies, ["epv(benefits)"])[:, 0], expected, atol=1e-12)


def test_ages_are_not_interpolated_across_dates_that_only_the_last_policies_have():
    text = f"""{STEADY_LIFE}transition lapse of x from active to lapsed on 50% at end of year
  from age 41 + b until age 41.05 + b
decrements independent
benefit 1 continuously for 2 years while x is active
"""
    policies = book(1500, ages=1)[["age", "other"]].assign(b=np.repeat([0, 0.42], 750))
    staying = 1 - (policies.age + 1 - policies.b).between(41, 41.05) / 2
    expected = -np.expm1(-0.01) / 0.01 * (1 + staying * np.exp(-0.01))
    np.testing.assert_allclose(valued(text, policies, ["epv(benefits)"])[:, 0], expected, rtol=1e-10)


@pytest.mark.parametrize("law", ["exponential(10)", "force(10)"])
def test_a_late_reserve_under_a_strong_force_that_a_condition_chooses(law):
    text = f"""input k = 1
life x aged 40 on (if k > 0 then {law} else table("AT-49 M"))
interest 4%
benefit 1 on death of x within 40 years paid immediately
"""
    assert price(text).eval("reserve(30)") == close(10 / (10 + np.log(1.04)))


def test_a_law_with_a_factor_by_year_that_a_condition_chooses():
    law = 'if term > 1 then scaled(exponential(0.01), by_year(1, 3)) else table("AT-49 M")'
    text = LIFE.replace('table("AT-49 M")', f"({law})") + COVER
    policies, months = book(100, terms=(2,)), np.arange(25)
    deaths = -np.diff(np.exp(-0.01 * (months + 2 * np.maximum(months - 12, 0)) / 12))
    expected = policies.b * (deaths @ 1.04 ** -(months[1:] / 12))
    np.testing.assert_allclose(valued(text, policies, ["epv(benefits)", "reserve(T)"])[:, 0], expected)
