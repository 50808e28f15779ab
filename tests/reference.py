"""Plain textbook arithmetic, which shares nothing with the engine but the tables' rates."""

import math
from itertools import pairwise
from pathlib import Path

import pytest
from scipy.integrate import quad

import productdsl
from productdsl.rate_tables.find import find_table


def price(text, **inputs):
    return productdsl.loads(text).price(**inputs)


def refusal(text, query=None, **inputs):
    with pytest.raises(productdsl.ProductError) as caught:
        quote = price(text, **inputs)
        if query:
            quote.eval(query)
    return str(caught.value)


def close(expected, tolerance=1e-11):
    return pytest.approx(expected, rel=tolerance, abs=tolerance * 1e-2)


def rates(name="AT-49 M"):
    table = find_table(name, Path())
    return dict(enumerate(table.rates.tolist(), table.first_age))


def survivors(q, age, method="udd"):
    """l at any age, from 1 at the table's first."""
    whole = math.floor(age + 1e-12)
    if whole > max(q):
        return 0.0
    alive = math.prod(1 - q[earlier] for earlier in range(min(q), whole))
    part = max(age - whole, 0)
    return alive * (1 - part * q[whole] if method == "udd" else (1 - q[whole]) ** part)


def survival(q, age, time, method="udd"):
    return survivors(q, age + time, method) / survivors(q, age, method)


def density(q, age, time):
    """Of the time of death, under uniform deaths."""
    whole = math.floor(age + time)
    return survivors(q, whole) * q[whole] / survivors(q, age) if whole <= max(q) else 0.0


def annuity_due(q, age, rate, years=130):
    return sum(survival(q, age, k) / (1 + rate) ** k for k in range(years))


def insurance(q, age, rate, years=130):
    return sum((survival(q, age, k) - survival(q, age, k + 1)) / (1 + rate) ** (k + 1) for k in range(years))


def pure_endowment(q, age, rate, years):
    return survival(q, age, years) / (1 + rate) ** years


def integral(function, start, end, breaks=()):
    ends = sorted({start, end, *(each for each in breaks if start < each < end)})
    return sum(quad(function, a, b, epsabs=1e-14, epsrel=1e-13, limit=200)[0] for a, b in pairwise(ends))


def birthdays(age):
    return [whole - age for whole in range(130)]
