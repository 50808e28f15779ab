"""Rates end only where their source does, and a state only when nobody can be in it again."""

import math

import pytest
from reference import annuity_due, close, price, rates, refusal, survival
from workbench import run, write

Q = dict(zip(range(40, 50), [0.002] * 3 + [0.003] * 3 + [0.004] * 4, strict=True))
ANNUITY = "interest 5%\nbenefit 1 yearly in advance while x is alive\n"
BY_AGE = 'lookup("q.csv", attained_age)'


def listing(figures, key="age"):
    return f"{key},q\n" + "".join(f"{key},{figure}\n" for key, figure in figures.items())


@pytest.fixture(autouse=True)
def files():
    write("q.csv", listing(Q))
    write("gap.csv", listing({age: q for age, q in Q.items() if age != 43}))
    write("factors.csv", listing({1: 0.5, 2: 0.8}, "year"))
    write("sexes.csv", "age,m,f\n40,0.1,0.1\n41,,0.1\n42,0.3,0.2\n43,0.4,\n")
    write("scale.csv", listing(dict.fromkeys(range(40, 43), 0.01)))
    write("long.csv", listing(dict.fromkeys(range(1, 121), 0)))
    write("ragged.csv", "age,1,2\n40,0.01,\n41,0.03,0.04\n")
    write("generations.csv", "age,2025,2026,2027,2028\n40,0.1,0.2,0.3,0.4\n41,0.5,0.6,0.7,0.8\n")
    write("select.csv", "age,1,2\n39,0.01,0.02\n40,0.03,0.04\n")


@pytest.mark.parametrize(
    ("mortality", "cause"),
    [
        ('closed(lookup("gap.csv", attained_age))', "`gap.csv` has no row for 43"),
        ('closed(scaled(lookup("gap.csv", attained_age), 2))', "`gap.csv` has no row for 43"),
        ('select(lookup("gap.csv", attained_age), table("AT-49 M"))', "`gap.csv` has no row for 43"),
        ('closed(lookup("sexes.csv", attained_age, "m"))', "is blank for 41"),
        ('closed(lookup("q.csv", if year == 3 then 99 else attained_age))', "has no row for 99"),
        ("closed(0.5% - 0.1% * year)", "this is -0.001 in policy year 6"),
        ("closed(0.3 * year)", "this is 1.2 in policy year 4"),
        ("closed(0.1 / (3 - year) ^ 2)", "divides by zero in policy year 3"),
        ('select(by_year(0.1%, 20, 0.3%), table("AT-49 M"))', "this is 20 in policy year 2"),
        (f'closed({BY_AGE} * lookup("factors.csv", year))', "`factors.csv` has no row for 3"),
        (
            'closed(lookup("q.csv", 39 + year) * lookup("factors.csv", year))',
            "`factors.csv` has no row for 3",
        ),
        ('closed(lookup("q.csv", min(attained_age, 49)) * lookup("factors.csv", year))', "has no row for 3"),
        ('closed(attained_age / 1000 * lookup("factors.csv", year))', "`factors.csv` has no row for 3"),
        (
            f'closed({BY_AGE} * (1 - lookup("scale.csv", attained_age)) ^ year)',
            "`scale.csv` has no row for 43",
        ),
        ('closed(blended(table("AT-49 M"), rates(0.1, 0.2), 50%))', "the list ends at year 2"),
        ('select(lookup("factors.csv", attained_age), table("AT-49 M"))', "has no row for 40"),
        ('select(lookup("ragged.csv", 40, year), table("AT-49 M"))', "is blank for 40"),
        ('closed(blended(table("q.csv"), rates(0.1, 0.2), 50%))', "the list ends at year 2"),
        ('closed(improved(table("q.csv"), rates_from_age(40, 1%, 1%), 2000, 2000))', "runs from 40 to 41"),
        ('select(lookup("select.csv", 41, year), table("AT-49 M"))', "has no row for 41"),
        ('closed(if lookup("gap.csv", attained_age) > 0.5 then 0.5 else 0.1)', "has no row for 43"),
        ("closed(min(0.5, 0.1 / (year - 3) ^ 2))", "divides by zero in policy year 3"),
    ],
)
def test_an_invalid_rate_is_no_end(mortality, cause):
    assert cause in refusal(f"life x aged 40 on {mortality}\n{ANNUITY}")
    assert "closed(…)" not in refusal(f"life x aged 40 on {mortality.removeprefix('closed')}\n{ANNUITY}")


@pytest.mark.parametrize(
    ("mortality", "q"),
    [
        (f"closed({BY_AGE})", Q | {50: 1}),
        ('closed(interpolate("q.csv", attained_age))', Q | {50: 1}),
        ('closed(lookup("q.csv", 39 + year))', Q | {50: 1}),
        (
            f'closed({BY_AGE} * lookup("factors.csv", min(year, 1)))',
            {age: q / 2 for age, q in Q.items()} | {50: 1},
        ),
        ('closed(lookup("sexes.csv", attained_age, "f"))', {40: 0.1, 41: 0.1, 42: 0.2, 43: 1}),
        (f'closed({BY_AGE} * (1 - lookup("long.csv", attained_age)) ^ year)', Q | {50: 1}),
        (f'closed({BY_AGE} + lookup("long.csv", year))', Q | {50: 1}),
        ('closed(lookup("generations.csv", attained_age, 2025 + year))', {40: 0.2, 41: 0.7, 42: 1}),
        (
            'select(lookup("select.csv", attained_age - 1, year), table("AT-49 M"))',
            rates() | {40: 0.01, 41: 0.04},
        ),
        (
            f'closed(if attained_age < 42 then lookup("scale.csv", attained_age) else {BY_AGE})',
            Q | {40: 0.01, 41: 0.01, 50: 1},
        ),
        ('closed(select(rates(0.5), table("q.csv")))', Q | {40: 0.5, 50: 1}),
        ('closed(blended(rates(0.5), table("q.csv"), 0))', Q | {50: 1}),
        ('closed(shifted(table("q.csv"), 8))', {40: 0.004, 41: 0.004, 42: 1}),
        ('select(lookup("select.csv", 40, year), table("AT-49 M"))', rates() | {40: 0.03, 41: 0.04}),
        (
            f'select({BY_AGE} * lookup("factors.csv", year), table("AT-49 M"))',
            rates() | {40: 0.001, 41: 0.0016},
        ),
        ('select(rates_from_age(30, 0.5), table("AT-49 M"))', rates()),
    ],
)
def test_rates_end_after_their_last_figure(mortality, q):
    text = f"life x aged 40 on {mortality}\n{ANNUITY}"
    assert price(text).eval("epv(benefits)") == close(annuity_due(q, 40, 0.05))
    assert "values agree" in run("verify", write("a.product", text), "--histories", "16384").output


def test_a_curve_with_a_gap_is_refused_whatever_is_done_with_it():
    text = 'interest spot if lookup("gap.csv", 39 + year) > 1 then 4% else 5%\nbenefit 1 at 4 years certain'
    assert "has no row for 43" in refusal(text)


@pytest.mark.parametrize("method", ["udd", "constant_force"])
def test_an_improvement_steps_on_anniversaries_and_not_on_birthdays(method):
    text = f'life x aged 80.25 on improved(table("AT-49 M"), 10%, 2000, 2000)\nfractional {method}\n{ANNUITY}'
    quote, alive = price(text), 1.0
    for year in range(3):
        q = {age: rate * 0.9**year for age, rate in rates().items()}
        assert quote.eval(f"probability(x is alive, {year + 0.9})") == close(
            alive * survival(q, 80.25 + year, 0.9, method)
        )
        alive *= survival(q, 80.25 + year, 1, method)
    force = q[83] / (1 - 0.15 * q[83]) if method == "udd" else -math.log(1 - q[83])
    assert quote.eval("force_of_mortality(x is alive, 2.9)") == close(force)
    assert "values agree" in run("verify", write("a.product", text)).output


def test_a_worsening_that_reaches_1_between_birthdays_has_no_constant_force():
    text = f'life x aged 104.3 on improved(table("AT-49 M"), -10%, 2000, 2001)\n{ANNUITY}'
    assert "only part of a year" in refusal(text + "fractional constant_force")
    assert "values agree" in run("verify", write("a.product", text)).output


EXPIRING = """life x aged 40 on 0
transition sickness of x from active to sick on 10% at end of year
transition expiry of x from active to expired on if year == 10 then 100% else 0 at end of year
transition review of x from sick to expired on if year == {review} then 100% else 0 at end of year
transition death of x from sick to dead on 5% at end of year
decrements independent
interest 3%
benefit 1 yearly in advance {window} while x is sick
"""


@pytest.mark.parametrize("review", [3, 10, 11])
@pytest.mark.parametrize(("window", "years"), [("for 40 years", 40), ("", 1000)])
def test_a_state_that_is_emptied_once_can_fill_again(review, window, years):
    active, sick, value = 1.0, 0.0, 0.0
    for year in range(1, years + 1):
        value += sick / 1.03 ** (year - 1)
        active, sick = active * 0.9 * (year != 10), sick * (year != review) * 0.95 + active * 0.1
    assert price(EXPIRING.format(review=review, window=window)).eval("epv(benefits)") == close(value)


def test_lives_that_keep_moving_before_a_rate_of_1_outlast_it():
    quote = price("""life x aged 40 on 0
transition sickness of x from active to sick on 60% at end of year
transition recovery of x from sick to active on 60% at end of year
transition expiry of x from active to expired on 100% at end of year
transition expiry of x from sick to expired on 100% at end of year
decrements independent
interest 0
benefit 1 yearly in advance while x is active or x is sick""")
    assert quote.eval("epv(benefits)") == close(1 / (1 - 0.6))


ONSET = """life x aged 0 on exponential(0)
transition onset of x from active to ill on force({force}) continuously
transition cure of x from ill to cured on exponential(0.1) continuously
interest force 0.04
benefit 1 continuously while x is ill
"""


@pytest.mark.parametrize("force", ["0.4 + 2 * exp(0.7 * t)", "min(0.4 + 2 * exp(0.7 * t), 100)"])
def test_a_huge_force_is_not_followed_once_its_state_is_empty(force):
    from scipy.integrate import quad

    def onset(t):
        return (0.4 + 2 * math.exp(0.7 * t)) * math.exp(-0.4 * t - 2 * math.expm1(0.7 * t) / 0.7)

    quote = price(ONSET.format(force=force))
    assert quote.eval("reserve(0)") == close(
        quad(lambda t: onset(t) * math.exp(-0.04 * t), 0, 6)[0] / 0.14, 1e-9
    )
    assert quote.eval("reserve(30, x is ill)") == close(1 / 0.14, 1e-9)
    assert quote.eval("life_expectancy(x is ill)") == close(10, 1e-9)


def test_monthly_lapses_take_their_share_of_those_whom_dependent_rates_leave():
    text = """life x aged 50 on 0.02
transition disablement of x from active to disabled on 0.01 continuously
transition lapse of x from active to lapsed on 12% at end of month
decrements dependent
fractional constant_force
interest 0
benefit 1 on death of x within 1 year paid at end of month
"""
    quote, month = price(text), 0.97 ** (1 / 12)
    assert quote.eval("probability(x is active, 1)") == close(0.97 * 0.88)
    deaths = sum((0.97 * 0.88) ** (k / 12) * (1 - month) * 2 / 3 for k in range(12))
    assert quote.eval("epv(benefits)") == close(deaths)
    assert "values agree" in run("verify", write("a.product", text)).output


@pytest.mark.parametrize("last", ["50;0.005", "50 0.005", "50\t0.005"])
@pytest.mark.parametrize("read", ['table("q.csv")', BY_AGE])
def test_a_last_row_with_another_separator_is_no_footnote(read, last):
    write("q.csv", listing(Q) + last)
    assert "a row of figures in one cell" in refusal(f"life x aged 40 on closed({read})\n{ANNUITY}")


@pytest.mark.parametrize("method", ["", "fractional udd", "fractional constant_force"])
@pytest.mark.parametrize("law", ["makeham(-0.01, 0.00005, 1.1)", "scaled(makeham(-0.01, 0.00005, 1.1), 2)"])
def test_a_negative_force_is_refused_under_every_method(law, method):
    text = f"life x aged 40 on {law}\ninterest 3%\n{method}\nbenefit 1 at 5 years if x is alive"
    assert "negative" in refusal(text)
