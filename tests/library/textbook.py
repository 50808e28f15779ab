"""Plain sums over a lifetime, sharing no code with the package, and the comparison of their results with it."""

import csv
from pathlib import Path

import pytest

import productdsl

ROOT = Path(__file__).parents[2]
PRODUCTS = ROOT / "products"


def agree(name, expected, **inputs):
    """Each key of `expected` is a query, and each value what the product must answer."""
    quote = productdsl.load(PRODUCTS / f"{name}.product").price(**inputs)
    assert {query: quote.eval(query) for query in expected} == pytest.approx(expected, rel=1e-9, abs=1e-12)


def rows(path):
    with path.open(encoding="utf-8") as file:
        return [[float(cell) for cell in row] for row in list(csv.reader(file))[1:]]


def table(name):
    return {int(age): q for age, q in rows(ROOT / "tables" / f"{name}.csv")}


def lifetime(rates, age, constant_force=False):
    """The chance of surviving t years, as a function of t. Deaths are uniform within each year of age."""
    alive = {min(rates): 1.0}
    for x in sorted(rates):
        alive[x + 1] = alive[x] * (1 - rates[x])

    def survivors(x):
        whole, part = divmod(round(x, 12), 1)
        if whole not in rates:
            return 0.0
        return alive[whole] * ((1 - rates[whole]) ** part if constant_force else 1 - part * rates[whole])

    return lambda t: survivors(age + t) / survivors(age)


def annuity(p, i, start=0, end=120, parts=1, arrears=False):
    """The value of 1 a year, each part of which is paid with probability p(t)."""
    times = [(k + arrears) / parts for k in range(round(start * parts), round(end * parts))]
    return sum(p(t) / (1 + i) ** t for t in times) / parts


def insurance(p, i, start=0, end=120):
    """The value of 1 at the end of the year in which a status with survival function p fails."""
    return sum((p(k) - p(k + 1)) / (1 + i) ** (k + 1) for k in range(start, end))


def pure_endowment(p, i, term):
    return p(term) / (1 + i) ** term


def variance(outcomes):
    """Of pairs of a value and its probability."""
    mean = sum(value * chance for value, chance in outcomes)
    return sum((value - mean) ** 2 * chance for value, chance in outcomes)
