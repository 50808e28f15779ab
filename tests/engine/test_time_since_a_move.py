"""Claims that are paid as a series, and `time_in`, against closed forms and against a plain list of cohorts."""

import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from reference import birthdays, close, density, integral, price, rates, refusal, survival

import productdsl

LIFE = 'input age = 40\nlife x aged age on table("AT-49 M")\ninterest 4%\n'
FORCES = """life x aged 40 on exponential(0.01)
transition sickness of x from active to sick on exponential(0.08) continuously
transition recovery of x from sick to active on exponential(1.5) continuously
transition death of x from sick to dead on exponential(0.01) continuously
interest force 0.03
"""


def falling_sick(time):
    """Its density."""
    return 0.08 * math.exp(-0.01 * time) * (1.5 + 0.08 * math.exp(-1.58 * time)) / 1.58


def cashflows(text, **options):
    return productdsl.loads(text).cashflows(pd.DataFrame({"id": [1]}), **options)["benefit"].to_numpy()


@pytest.mark.parametrize("age", [40, 40.3])
@pytest.mark.parametrize(
    ("series", "dates"),
    [
        ("monthly in advance for 2 years", lambda death: death + np.arange(24) / 12),
        ("yearly in arrears after 15 days for 2.5 years", lambda death: death + 15 / 365 + np.arange(1, 3)),
        ("quarterly in advance until 4.1 years", lambda death: np.arange(death, 4.1, 0.25)),
        (
            "yearly in advance from end of year for max(2, 4 - t) years",
            lambda death: np.arange(math.ceil(death), max(4, math.ceil(death) + 2)),
        ),
    ],
    ids=range(4),
)
def test_a_series_that_is_certain(series, dates, age):
    text = f"{LIFE}benefit 1.1 ^ t on death of x within 3 years paid {series} certain"
    breaks = [*birthdays(age), 1, 2, *np.arange(0.1, 3, 0.25)]
    expected = integral(
        lambda death: density(rates(), age, death) * ((1.1 / 1.04) ** dates(death)).sum(), 0, 3, breaks
    )
    assert price(text, age=age).eval("epv(benefits)") == close(expected, 1e-9)


def test_instalments_stop_for_good_and_keep_their_own_dates():
    text = FORCES + "benefit 1 on sickness of x within 2 years paid monthly in arrears"
    text += " after 15 days for 6 months until 2 years while x is sick"
    delays = 15 / 365 + np.arange(1, 7) / 12

    def paid(first, last, force):
        return sum(
            math.exp(-1.51 * delay)
            * integral(
                lambda time, delay=delay: falling_sick(time) * math.exp(-force * (time + delay)),
                max(first - delay, 0),
                last - delay,
            )
            for delay in delays
        )

    assert price(text).eval("epv(benefits)") == close(paid(0, 2, 0.03), 1e-9)
    assert cashflows(text) == close([paid(0, 1, 0), paid(1, 2, 0)], 1e-9)


@pytest.mark.parametrize(
    ("years", "first", "last"), [(0, 0.25, 2.25), (0.1, 0.15, 2.15), (1, 0, 1.25), (3, 0, 0)]
)
def test_the_reserve_in_payment(years, first, last):
    text = (
        FORCES
        + "benefit 1 on sickness of x within 4 years paid continuously after 3 months for 2 years while x is sick"
    )
    left = (math.exp(-1.54 * first) - math.exp(-1.54 * last)) / 1.54
    assert price(text).eval(f"reserve(4, x is sick, {years})") == close(left)


def test_with_no_wait_or_limit_a_series_is_a_flow_by_state_and_needs_no_years():
    series = price(FORCES + "benefit 1 on sickness of x paid continuously until 9 years while x is sick")
    by_state = price(FORCES + "benefit 1 continuously until 9 years while x is sick")
    for query in ("reserve(0)", "reserve(2.5)", "reserve(2.5, x is sick)", "reserve(3, x is sick, 1)"):
        assert series.eval(query) == close(by_state.eval(query), 1e-10)


def test_a_pension_from_death_on_its_real_dates():
    text = (
        LIFE
        + "benefit 10 on death of x within 2 years paid yearly in advance from end of year for 3 years certain"
    )
    first, second = rates()[40], (1 - rates()[40]) * rates()[41]
    assert cashflows(text) == close(10 * np.array([0, first, first + second, first + second, second]))
    assert price(text).eval("reserve(2.5, x is dead, 1)") == close(10 / 1.04**0.5 + 10 / 1.04**1.5)
    assert price(text).eval("reserve(3, x is dead, 0.5)") == 0
    value = 10 * (1 + 1 / 1.04 + 1 / 1.04**2) / 1.04
    mean = first * value + second * value / 1.04
    assert price(text).eval("loss_variance") == close(
        first * value**2 + second * (value / 1.04) ** 2 - mean**2
    )


def test_a_pension_for_the_survivor_whichever_it_is():
    lives = LIFE + 'life y aged 70.5 on table("AT-49 F")\n'
    series = "benefit 1 on first death paid yearly in advance from end of year while x is alive or y is alive"
    by_state = "benefit 1 yearly in advance while (x is alive and y is dead) or (x is dead and y is alive)"
    assert price(lives + series).eval("epv(benefits)") == close(
        price(lives + by_state).eval("epv(benefits)"), 1e-10
    )
    assert cashflows(lives + series)[:30] == close(cashflows(lives + by_state)[:30], 1e-9)


def test_a_series_ends_when_its_status_first_fails():
    text = """life x aged 40 on 0
life y aged 40 on 0
transition fall of x from active to ill on 1 at 1 year
transition rise of x from ill to well on 1 at 3 years
transition fall of y from active to ill on 1 continuously from 4 years
decrements independent
interest 0%
benefit 1 on fall of x paid yearly in advance until 9 years while x is ill or y is ill
"""
    assert price(text).eval("epv(benefits)") == close(2)


@pytest.mark.parametrize("years", [3, 80])
@pytest.mark.parametrize(
    "flow",
    [
        "1 on fall of x within N years paid monthly in advance for 2 years",
        "0 * time_in(x is ill) + 1 monthly in advance for N + 1 years",
    ],
)
def test_a_state_that_everyone_leaves_each_year(flow, years):
    text = """life x aged 40 on 0
transition fall of x from active to ill on 10% at end of year
transition rise of x from ill to active on 1 at end of year
decrements independent
interest 0%
"""
    text += f"input N = {years}\nbenefit {flow} while x is ill"
    assert price(text).eval("epv(benefits)") == close(
        12 * sum((1 - (-0.1) ** year) / 11 for year in range(1, years + 1))
    )


def test_a_claim_that_begins_after_its_table_has_ended():
    text = """life x aged 40.5 on 0.01
transition fall of x from active to ill on 10% at end of month
transition death of x from ill to dead on rates_from_age(40, 0.5, 1) continuously
decrements independent
interest 0%
"""
    series = price(text + "benefit 1 on fall of x paid monthly in advance until 9 years while x is ill")
    by_state = price(text + "benefit 1 monthly in advance until 9 years while x is ill")
    assert series.eval("epv(benefits)") == close(by_state.eval("epv(benefits)"), 1e-9)


MOVES = """input age = 40
life x aged age on table("AT-49 M")
transition onset of x from active to partial on 20% at end of quarter
transition worsening of x from partial to total on 30% at end of quarter
transition recovery of x from partial to active on RECOVERY at end of quarter
transition death of x from total to dead on DYING at end of quarter
decrements independent
interest 4%
let ill = time_in(x is partial or x is total)
"""
LEVEL = MOVES.replace("RECOVERY", "40%").replace("DYING", "10%")
SELECT = MOVES.replace("RECOVERY", "(if ill < 0.5 then 60% else 20%)").replace("DYING", "10% + 5% * ill")


def cohorts(is_select, age=40, start=0, state="active", years=0.0):
    """At each quarter's end for four years: the time, who is where since when, and who has just died of it."""

    def quarterly(rate):
        return 1 - (1 - rate) ** 0.25

    people = {(state, start - years if state != "active" else None): 1.0}
    for time in np.arange(start + 0.25, 4.1, 0.25):
        later, died = Counter(), Counter()
        for (now, entered), share in people.items():
            if now == "active":
                share *= survival(rates(), age + time - 0.25, 0.25)
                later["partial", time] += share * quarterly(0.2)
                later[now, None] += share * (1 - quarterly(0.2))
            elif now == "partial":
                recovery = quarterly((0.6 if time - 0.25 - entered < 0.5 else 0.2) if is_select else 0.4)
                later["total", entered] += share * quarterly(0.3)
                later["active", None] += share * (1 - quarterly(0.3)) * recovery
                later[now, entered] += share * (1 - quarterly(0.3)) * (1 - recovery)
            else:
                dying = quarterly(0.1 + 0.05 * (time - 0.25 - entered) * is_select)
                died[entered] += share * dying
                later[now, entered] += share * (1 - dying)
        people = later
        yield time, people, died


def by_amount(amount, states):
    return lambda time, people, _: sum(
        share * amount(time, time - (time if entered is None else entered))
        for (now, entered), share in people.items()
        if now in states
    )


PAYMENTS = {
    "1 quarterly in arrears for 4 years while x is total": by_amount(lambda time, ill: 1, ["total"]),
    "1.1 ^ (t - ill) quarterly in arrears for 4 years while x is partial or x is total": by_amount(
        lambda time, ill: 1.1 ** (time - ill), ["partial", "total"]
    ),
    "1 + ill * year quarterly in arrears for 4 years while x is alive": by_amount(
        lambda time, ill: 1 + ill * math.ceil(time), ["active", "partial", "total"]
    ),
    "t - ill at 4 years if x is active or x is total": by_amount(
        lambda time, ill: (time - ill) * (time == 4), ["active", "total"]
    ),
    "ill on death of x if x is total within 4 years paid immediately": lambda time, _, died: sum(
        share * (time - entered) for entered, share in died.items()
    ),
    "2 + ill on onset of x paid quarterly in arrears after 6 months for 1 year until 4 years"
    " while x is partial or x is total": by_amount(
        lambda time, ill: (2 + ill) * (0.5 < ill <= 1.5), ["partial", "total"]
    ),
}


@pytest.mark.parametrize("is_select", [False, True])
@pytest.mark.parametrize("flow", PAYMENTS, ids=range(len(PAYMENTS)))
def test_values_and_cashflows_by_cohort(flow, is_select):
    text = f"{SELECT if is_select else LEVEL}benefit paid: {flow}"

    def value(start=0, **origin):
        return sum(
            PAYMENTS[flow](*each) / 1.04 ** (each[0] - start)
            for each in cohorts(is_select, start=start, **origin)
        )

    quote = price(text)
    assert quote.eval("epv(paid)") == close(value())
    assert quote.eval("reserve(1.25)") == close(value(1.25))
    assert quote.eval("reserve(2, x is partial, 0.25)") == close(value(2, state="partial", years=0.25))
    assert quote.eval("epv(paid, 2, x is total, 1)") == close(value(2, state="total", years=1))
    book = pd.DataFrame({"age": 40 + np.arange(70) / 7, "T": np.arange(70) % 8 / 4})
    found = productdsl.loads(text).value(book, ["reserve(T)"])["reserve(T)"]
    assert found[[9, 68]].tolist() == close(
        [value(book["T"][row], age=book.age[row]) for row in (9, 68)], 1e-10
    )
    by_quarter = [PAYMENTS[flow](*each) for each in cohorts(is_select)]
    table = productdsl.loads(text).cashflows(pd.DataFrame({"age": [40]}))
    assert table.filter(like="paid").sum(axis=1).tolist() == close(np.reshape(by_quarter, (4, 4)).sum(axis=1))


@pytest.mark.parametrize("is_select", [False, True])
def test_a_profit_test_holds_each_cohort_its_own_reserve(is_select):
    flow = list(PAYMENTS)[-1]
    text = f"{SELECT if is_select else LEVEL}benefit {flow}\n"
    text += "basis real\n  interest 7%\nprofit test on real discounted at 9%"
    steps = [(0, {("active", None): 1.0}, {}), *cohorts(is_select)]

    def held(time, people, _):
        return sum(
            share * PAYMENTS[flow](*each) / 1.04 ** (each[0] - time)
            for (now, entered), share in people.items()
            for each in cohorts(is_select, start=time, state=now, years=time - (entered or 0))
        )

    def signature(year):
        paid = sum(
            PAYMENTS[flow](*each) * 1.07 ** (year - each[0]) for each in steps[4 * year - 3 : 4 * year + 1]
        )
        return 1.07 * held(*steps[4 * year - 4]) - paid - held(*steps[4 * year])

    quote = price(text)
    assert [quote.eval(f"signature({year})") for year in (1, 2, 3, 4)] == close(
        [*map(signature, (1, 2, 3, 4))], 1e-9
    )
    assert quote.eval("npv") == close(
        sum(signature(year) / 1.09**year for year in (1, 2, 3, 4)) - held(*steps[0]), 1e-9
    )


def test_profits_go_on_while_a_series_runs_off():
    text = (
        LIFE
        + "benefit 1 on death of x within 1 year paid yearly in advance from end of year for 3 years certain\n"
    )
    quote = price(text + "basis real\n  interest 7%\nprofit test on real discounted at 9%")
    margins = rates()[40] * 0.03 * np.array([1 / 1.04 + 1 / 1.04**2, 1 / 1.04])
    assert [quote.eval(f"signature({year})") for year in (2, 3)] == close(margins, 1e-9)
    held = quote.eval("reserve(0)")
    assert quote.eval("npv") == close(-held + 0.03 * held / 1.09 + margins @ [1.09**-2, 1.09**-3], 1e-9)


def test_the_amount_of_a_series_is_solved_for_without_a_search():
    text = (
        FORCES + "premium 1 at issue\nbenefit B on sickness of x within 2 years "
        "paid continuously for 1 year while x is sick\nsolve B"
    )
    each = (1 - math.exp(-1.54)) / 1.54
    assert price(text).solved["B"] == close(
        1 / (each * integral(lambda time: falling_sick(time) * math.exp(-0.03 * time), 0, 2))
    )


def test_a_salary_is_fixed_on_the_day_of_a_continuous_move():
    text = FORCES + "account salary = 1\nset salary to 1.5 * salary yearly in arrears\n"
    text += "benefit salary(t - time_in(x is sick)) continuously for 3 years while x is sick"

    def spell(time):
        return 1.5 ** math.floor(time) * math.exp(-0.03 * time) * (1 - math.exp(-1.54 * (3 - time))) / 1.54

    assert price(text).eval("epv(benefits)") == close(
        integral(lambda time: falling_sick(time) * spell(time), 0, 3, [1, 2]), 1e-9
    )


def test_a_status_that_holds_from_issue():
    text = LIFE + "transition lapse of x from active to lapsed on 10% * time_in(x is active) at end of year\n"
    text += "decrements independent\nbenefit time_in(x is active) at 3 years if x is active"
    assert price(text).eval("reserve(1)") == close(3 * 0.9 * 0.8 * survival(rates(), 41, 2) / 1.04**2)


WAITING = "benefit 1 on sickness of x within 5 years paid monthly in arrears after 1 month for 1 year while x is sick\n"
PAID = "benefit 1 quarterly in arrears for 4 years while x is total\n"


@pytest.mark.parametrize(
    ("text", "query", "cause"),
    [
        (FORCES + WAITING, "reserve(2, x is sick)", "how long ago it began"),
        (FORCES + WAITING, "reserve(2, x is sick, 3)", "between 0 and the time since issue"),
        (FORCES + WAITING, "loss_variance", "only the mean"),
        (FORCES + WAITING.replace("after 1", "after -1"), "reserve(0)", "cannot be negative"),
        (FORCES + WAITING.replace("x is sick", "x is dead"), "reserve(0)", "nothing would be paid"),
        (FORCES + WAITING.replace(" while x is sick", ""), "reserve(0)", "certain"),
        (FORCES + WAITING.replace("while x is sick", "certain"), "reserve(2, x is sick, 1)", "path"),
        (FORCES + WAITING.replace("benefit 1", "benefit reserve"), "reserve(0)", "paid as a series"),
        (FORCES + WAITING + "fractional woolhouse", "reserve(0)", "Woolhouse"),
        (
            FORCES + WAITING + "benefit reserve on death of x within 5 years paid immediately",
            "reserve(0)",
            "time in a state",
        ),
        (FORCES + "benefit time_in(x is active) at 5 years if x is active", "reserve(0)", "entered again"),
        (FORCES + "account a = 0\nadd time_in(x is sick) to a at 1 year", "a(1)", "depends on time alone"),
        (
            FORCES.replace("exponential(1.5) continuously", "time_in(x is sick) / 99 at end of month")
            + "decrements independent",
            "probability(x is sick, 1)",
            "on dates",
        ),
        (SELECT + PAID, "reserve(2, x is total)", "how long"),
        (SELECT + PAID, "retrospective(2)", "no retrospective"),
        (
            SELECT + PAID.replace("benefit 1", "benefit time_in(x is total)"),
            "reserve(0)",
            "two different moves",
        ),
        (SELECT.replace("5% * ill", "50% * ill") + PAID, "reserve(0)", "1.1"),
    ],
    ids=lambda each: each if len(each) < 40 else "",
)
def test_what_cannot_be_exact_is_refused(text, query, cause):
    assert cause in refusal(text, query)


@pytest.mark.parametrize("dying", ["", "transition death of y from sick to dead on 0 at end of year\n"])
def test_a_rate_that_reads_the_clock_of_another_life(dying):
    text = f"""life x aged 40 on 0
life y aged 40 on 0
transition fall of y from active to sick on 50% at end of year
{dying}transition lapse of x from active to lapsed on 10% * time_in(y is sick) at end of year
decrements independent
interest 0%
benefit 1 on lapse of x within 4 years paid immediately
"""
    assert price(text).eval("epv(benefits)") == close(0.5 * (0.1 + 0.9 * 0.2) + 0.25 * 0.1)


@pytest.mark.parametrize(
    ("flow", "deaths"),
    [
        ("(if time_in(x is dead) <= 3 / 365 then 1 else 0) at 3 years if x is dead", [(3 - 3 / 365, 3)]),
        (
            "(if abs(time_in(x is dead) - 0.3) < 0.001 then 1 else 0) yearly in arrears for 2 years while x is dead",
            [(0.699, 0.701), (1.699, 1.701)],
        ),
        (
            "(if t > 1.37 and t < 1.4 then 1 else 0) on death of x within 3 years\n"
            "  paid yearly in advance for 2 years certain",
            [(0.37, 0.4), (1.37, 1.4)],
        ),
    ],
)
def test_a_condition_that_holds_only_briefly(flow, deaths):
    text = f"life x aged 40 on exponential(0.1)\ninterest 0%\nbenefit {flow}"
    expected = sum(math.exp(-0.1 * first) - math.exp(-0.1 * last) for first, last in deaths)
    assert [price(text).eval("epv(benefits)"), cashflows(text).sum()] == close([expected] * 2, 1e-8)


def test_profits_go_on_until_the_longest_series_ends():
    text = "life x aged 40 on 0.1\ninterest 0%\nprofit test discounted at 10% holding 0\n"
    text += "benefit 100 on death of x within 4 years\n"
    text += "  paid yearly in advance from end of year for (if t < 3 then 10 else 1) years certain"
    paid = (
        10 * 0.9 ** (year - 1) / 1.1 ** (year + 1 + later)
        for year in (1, 2, 3, 4)
        for later in range(10 if year < 3 else 1)
    )
    assert price(text).eval("npv") == close(-sum(paid))


@pytest.mark.parametrize("query", ["npv", "reserve(3, x is active, 1)"])
def test_a_series_that_runs_in_the_state_at_issue_has_no_known_age(query):
    text = (
        FORCES
        + "benefit 1 on recovery of x within 2 years paid yearly in advance for 3 years while x is active\n"
    )
    assert "path" in refusal(text + "profit test discounted at 10%", query)


def test_a_claim_needs_no_amount_once_its_transition_has_ended():
    text = "life x aged 40 on 0\ninterest 0%\ndecrements independent\n"
    text += "transition lapse of x from active to lapsed on 50% at end of year for 2 years\n"
    assert price(text + "benefit sqrt(2 - year) on lapse of x paid immediately").eval(
        "epv(benefits)"
    ) == close(0.5)
