"""Products and policies for these tests, and their values by textbook arithmetic."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
from reference import annuity_due, insurance, pure_endowment, rates

ENDOWMENT = """
input age = 40
input term = 10
input sum_assured = 1000
input sex = "M"
input rate = 5%
let loading = 0
life insured aged age on if sex == "F" then table("AT-49 F") else table("AT-49 M")
interest rate
premium P yearly in advance for term years while insured is alive
benefit maturity: sum_assured at term years if insured is alive
benefit death: sum_assured * (1 + loading) on death of insured within term years paid at end of year
solve P
"""


def cover(age, term, rate=0.05, sex="M"):
    q = rates(f"AT-49 {sex}")
    return insurance(q, age, rate, term) + pure_endowment(q, age, rate, term)


def annuity(age, term, rate=0.05, sex="M"):
    return annuity_due(rates(f"AT-49 {sex}"), age, rate, term)


def premium(age, term, sum_assured=1000, rate=0.05, sex="M"):
    return sum_assured * cover(age, term, rate, sex) / annuity(age, term, rate, sex)


def reserve(age, term, duration, sum_assured=1000):
    return sum_assured * (1 - annuity(age + duration, term - duration) / annuity(age, term))


def pooled_premium(frame):
    rows = list(frame.itertuples())
    return sum(r.sum_assured * cover(r.age, r.term) for r in rows) / sum(annuity(r.age, r.term) for r in rows)


def policies(count):
    random = np.random.default_rng(4)
    term = random.integers(5, 15, count)
    return pd.DataFrame(
        {
            "id": [f"{number:05}" for number in range(count)],
            "age": random.integers(20, 61, count),
            "term": term,
            "sum_assured": random.integers(10_000, 900_000, count) / 4,
            "duration": random.integers(0, term),
        }
    )


def write(name, text):
    Path(name).write_text(text, encoding="utf-8")


def rows_of(name):
    with Path(name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def column(name, header):
    return [float(row[header]) for row in rows_of(name)]
