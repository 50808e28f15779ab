"""Dates in the language, and interest that runs from a valuation date."""

import datetime
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from dateutil.relativedelta import relativedelta
from reference import close, integral, price, rates, refusal, survival

import productdsl
from productdsl.engine.numerics import calendar

DATED = """input born = date(1980, 3, 15)
input issued = date(2020, 3, 14)
require born < issued
life x aged floor(years_between(born, issued)) on table("AT-49 M")
interest 0
benefit 1 at 1 year if x is alive
"""


def days(date):
    return float((date - datetime.date(1970, 1, 1)).days)


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("years_between(date(2025, 7, 1), date(2025, 8, 31))", (1 + 30 / 31) / 12),
        ("years_between(date(2025, 8, 31), date(2025, 7, 1))", -(1 + 30 / 31) / 12),
        ("years_between(date(2024, 2, 29), date(2025, 2, 28))", 1),
        ("years_between(date(2025, 1, 31), date(2025, 3, 1))", (1 + 1 / 31) / 12),
        ("days_between(date(2024, 2, 1), date(2024, 3, 1))", 29),
        ("year_of(max(born, issued, date(1999, 12, 31)))", 2020),
        ("year_of(if born == issued or born >= issued then issued else born)", 1980),
        ("round(years_between(born, issued))", 40),
    ],
)
def test_arithmetic(query, expected):
    assert price(DATED).eval(query) == close(expected)


def test_months_are_counted_as_dateutil_counts_them():
    random, pairs, expected = np.random.default_rng(1), [], []
    for start, gap in random.integers(0, 40_000, (3000, 2)).tolist():
        first = datetime.date(1900, 1, 1) + datetime.timedelta(start)
        second = first + datetime.timedelta(gap // random.choice([1, 500]).item())
        whole = relativedelta(second, first)
        months = 12 * whole.years + whole.months
        last, following = (first + relativedelta(months=each) for each in (months, months + 1))
        pairs.append((days(first), days(second)))
        expected.append((months + (second - last) / (following - last)) / 12)
    assert calendar.years_between(*np.transpose(pairs)) == close(expected)


def test_every_day_is_in_its_own_year():
    every = np.arange("1000-01-01", "9999-12-31", 7, dtype="M8[D]")
    assert (calendar.year_of(every.astype(float)) == every.astype("M8[Y]").astype(int) + 1970).all()


@pytest.mark.parametrize(
    "issued",
    ["2020-03-15", datetime.date(2020, 3, 15), pd.Timestamp("2020-03-15 18:00"), np.datetime64("2020-03-15")],
)
def test_an_input_takes_any_kind_of_date(issued):
    assert price(DATED).eval("epv(benefits)") == close(survival(rates(), 39, 1))
    assert productdsl.loads(DATED).price(issued=issued).eval("epv(benefits)") == close(
        survival(rates(), 40, 1)
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("let a = 1\nexpense year_of(date(2025, 2, 30)) at issue", "no such date"),
        ("expense year_of(date(25, 2, 3)) at issue", "no such date"),
        ("expense born + 1 at issue", "`years_between`"),
        ("expense year_of(2025) at issue", "date(2025, 12, 31)"),
        ("solve born", "`born` is a date"),
        ("require born > date(1990, 1, 1)", "1980-03-15"),
    ],
)
def test_a_date_is_no_number(line, cause):
    assert cause in refusal(DATED + line)


def test_the_new_functions_are_free_as_names():
    text = "input date = 2\nlet year_of(a) = 3 * a\ninterest 0\nbenefit year_of(date) at issue"
    assert price(text).eval("epv(benefits)") == 6


CURVE = """input duration = 0
life x aged 40 on table("AT-49 M")
interest {} from duration years
benefit monthly: 1.02 ^ (t - duration) monthly in advance for 4 years while x is alive
benefit flowing: 1 continuously for 4 years while x is alive
"""
DISCOUNTS = {
    "spot 3% + 1% * floor(t)": lambda time: (1.03 + 0.01 * np.floor(time + 1e-12)) ** -time,
    "spot 3% + year / 100": lambda time: (1.03 + 0.01 * np.ceil(time - 1e-12)) ** -time,
    "by_year(10%, 2%)": lambda time: 1.1 ** -min(time, 1) * 1.02 ** -max(time - 1, 0),
    "5%": lambda time: 1.05**-time,
}


@pytest.mark.parametrize("rate", DISCOUNTS)
@pytest.mark.parametrize("size", [4, 80])
def test_interest_counts_from_the_valuation_date_even_before_issue(rate, size):
    durations, discount = [1.25, 0.37, -0.5, -1.03], DISCOUNTS[rate]
    policies = pd.DataFrame({"duration": durations + list(np.linspace(-1, 3, size - 4))})
    show = ["epv(monthly, duration)", "epv(flowing, duration)"]
    found = productdsl.loads(CURVE.format(rate)).value(policies, show)[show].to_numpy()
    for now, values in zip(durations, found, strict=False):
        start = max(now, 0)

        def worth(time, now=now, start=start):
            return discount(time - now) * survival(rates(), 40, time) / survival(rates(), 40, start)

        monthly = sum(1.02 ** (each - now) * worth(each) for each in np.arange(48) / 12 if each >= start)
        cuts = sorted(
            {start, *(each for year in range(6) for each in (year, year + now) if start < each <= 4)}
        )
        flowing = sum(integral(worth, *ends) for ends in pairwise(cuts))
        assert list(values) == close([monthly, flowing])


def test_there_is_no_value_before_a_curve_starts():
    product = productdsl.loads(CURVE.format("spot 3% + t / 100"))
    with pytest.raises(productdsl.ProductError, match="before its basis's interest starts"):
        product.value(pd.DataFrame({"duration": [2.0]}), "reserve(1)")


@pytest.mark.parametrize("rate", DISCOUNTS)
@pytest.mark.parametrize("size", [300, 2500])
def test_policies_on_curves_of_their_own_share_a_table(rate, size):
    text = CURVE.format(rate).replace(
        "flowing: 1 continuously for 4 years while x is alive", "1 at 4 years if x is alive"
    )
    text = text.replace("1.02 ^ (t - duration)", "(1 + 2%) ^ (t - duration)")
    months = np.resize(np.arange(-150, 48), size)
    found = productdsl.loads(text).value(pd.DataFrame({"duration": months / 12}), "reserve(duration)")
    for now, value in list(zip(months, found["reserve(duration)"], strict=True))[:198:11]:
        times = np.arange(max(now, 0), 49) / 12
        amounts = np.where(times < 4, 1.02 ** (times - now / 12), 1)
        worths = [DISCOUNTS[rate](each - now / 12) * survival(rates(), 40, each) for each in times]
        assert value == close(amounts @ worths / survival(rates(), 40, times[0]))


def test_a_growth_needs_no_value_in_a_branch_that_is_not_taken():
    product = productdsl.loads(
        "input n = 0\ninput k = 1\ninterest 0\n"
        "benefit (if t > 9 then (1 + 1 / n) ^ (t - k) else 1) yearly in advance for 3 years certain\n"
    )
    assert product.value(pd.DataFrame({"k": [1, 2]}))["reserve(0)"].tolist() == [3, 3]
