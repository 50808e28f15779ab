"""The products whose claims depend on when they began, each calculated again from its policy wording."""

from math import exp, log

import pytest
from library.textbook import agree, table


def makeham(a, b, c):
    """The force at an age, and its integral between two ages."""
    return (lambda x: a + b * c**x), (lambda x, y: a * (y - x) + b * (c**y - c**x) / log(c))


def simpson(values, step):
    return step / 3 * (values[0] + 4 * sum(values[1:-1:2]) + 2 * sum(values[2:-1:2]) + values[-1])


def daily_income(age=40, term=1, daily_allowance=200, waiting_days=15, longest_days=365):
    dying, deaths_between = makeham(0.0005, 2e-5, 1.1)
    falling_sick, _ = makeham(0.05, 0.002, 1.08)
    recovering, delta, steps_a_month = 8, log(1.04), 40
    h = 1 / (12 * steps_a_month)

    def slopes(t, working, off):
        net_moves = falling_sick(age + t) * working - recovering * off
        return -net_moves - dying(age + t) * working, net_moves - 4 * dying(age + t) * off

    # The chance of being at work, by Runge and Kutta's method.
    working, off, at_work = 1, 0, [1]
    for step in range(12 * steps_a_month * term):
        t = step * h
        a = slopes(t, working, off)
        b = slopes(t + h / 2, working + h / 2 * a[0], off + h / 2 * a[1])
        c = slopes(t + h / 2, working + h / 2 * b[0], off + h / 2 * b[1])
        d = slopes(t + h, working + h * c[0], off + h * c[1])
        working += h / 6 * (a[0] + 2 * b[0] + 2 * c[0] + d[0])
        off += h / 6 * (a[1] + 2 * b[1] + 2 * c[1] + d[1])
        at_work.append(working)

    def claim(t, days_off=0):
        """The value at t of what is left of a spell."""
        first, last = max(waiting_days - days_off, 0) / 365, (waiting_days + longest_days - days_off) / 365
        gap = (last - first) / 1000
        times = [first + k * gap for k in range(1001)]
        left = [exp(-(recovering + delta) * u - 4 * deaths_between(age + t, age + t + u)) for u in times]
        return 365 * daily_allowance * simpson(left, gap)

    present = [p * exp(-delta * k * h) for k, p in enumerate(at_work)]
    claims = simpson([p * falling_sick(age + k * h) * claim(k * h) for k, p in enumerate(present)], h)
    return {
        "P": claims / (0.7 * sum(present[:-1:steps_a_month])),
        "epv(allowance)": claims,
        "reserve(term, insured is off_work, 5 / 365)": claim(term, 5),
        "reserve(term, insured is off_work, 60 / 365)": claim(term, 60),
    }


@pytest.mark.parametrize(
    "inputs",
    [{}, {"waiting_days": 10, "longest_days": 90}, {"age": 55, "term": 3, "daily_allowance": 350}],
    ids=str,
)
def test_daily_income(inputs):
    agree("daily_income", daily_income(**inputs), **inputs)


def pension_member(age=45, term=20, past_service=10, yearly_salary=120_000, accrual=0.02):
    rates, v = table("at2000_basic_m"), 1 / 1.045

    def annuity(x, factor):
        return 1 + v * (1 - min(1, factor * rates[x])) * annuity(x + 1, factor) if x in rates else 0

    def salary(year):
        return yearly_salary * 1.02 ** (year - 1)

    def exits(start):
        """Each year at whose end a pension may begin, with the value at `start` of a year of service's part of it."""
        working = 1
        for year in range(start + 1, term + 1):
            working *= v * (1 - rates[age + year - 1])
            share = 1 if year == term else 0.001 * 1.1 ** (age + year - 1 - 30)
            pension = accrual * salary(year) * annuity(age + year, 1 if year == term else 2)
            yield year, working * share * pension
            working *= 1 - share

    *disabilities, retirement = [(past_service + year) * value for year, value in exits(0)]
    expected = {"epv(retirement_pension)": retirement, "epv(disability_pension)": sum(disabilities)}
    for start in (0, 1, term // 2, term - 1):
        cost = sum(value for _, value in exits(start))
        expected[f"normal_cost({start})"] = cost
        expected[f"accrued_liability({start})"] = (past_service + start) * cost
        if start:  # At issue the opening fund is still to be paid in.
            expected[f"reserve({start})"] = (past_service + start) * cost
    expected["epv(premiums)"] = retirement + sum(disabilities)
    expected["reserve(5, invalid, 2)"] = accrual * (past_service + 3) * salary(3) * annuity(age + 5, 2)
    return expected


@pytest.mark.parametrize(
    "inputs",
    [{}, {"age": 25, "term": 37, "past_service": 0}, {"age": 58, "term": 7, "accrual": 0.015}],
    ids=str,
)
def test_pension_member(inputs):
    agree("pension_member", pension_member(**inputs), **inputs)
