"""W5 to W9: their policies, and what a careful NumPy programmer would write for each."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from productdsl.rate_tables.find import find_table

Floats, Whole = NDArray[np.float64], NDArray[np.int64]
Baseline = Callable[..., list[Floats]]
BLOCK = 16_384
"""Small blocks stay in the cache."""


def in_blocks(baseline: Baseline, policies: pd.DataFrame) -> Floats:
    columns = [policies[name].to_numpy() for name in policies]
    starts = range(0, len(policies), BLOCK)
    return np.hstack([baseline(*(each[start : start + BLOCK] for each in columns)) for start in starts])


@cache
def rates(name: str) -> Floats:
    """q by age from 0, and 1 well past the table's end."""
    table, q = find_table(name, Path()), np.ones(260)
    q[: table.first_age] = 0
    q[table.first_age : table.last_age + 1] = table.rates
    return q


def survivors(name: str) -> Callable[[Floats], Floats]:
    """l at any age, with deaths uniform over each year."""
    q = rates(name)
    whole = np.r_[1, np.cumprod(1 - q)][:-1]
    deaths = whole * q

    def at(age: Floats) -> Floats:
        last_birthday = age.astype(np.int64)
        return whole[last_birthday] - (age - last_birthday) * deaths[last_birthday]

    return at


def by_year(year: int, *values: float) -> float:
    return values[min(year, len(values) - 1)]


def pension_policies(size: int, random: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "age": random.uniform(55, 85, size),
            "spouse_age": random.uniform(50, 85, size),
            "fund": random.uniform(1e5, 1e6, size),
        }
    )


def pension(age: Floats, spouse_age: Floats, fund: Floats) -> list[Floats]:
    men, women, v = survivors("BR-EMSsb 2021 M"), survivors("BR-EMSsb 2021 F"), 1.03 ** (-1 / 12)
    his, hers, value = men(age), women(spouse_age), np.full(len(age), sum(v**k for k in range(1, 121)))
    for month in range(121, int(12 * (119 - min(age.min(), spouse_age.min())))):
        alive = men(age + month / 12) / his
        value += v**month * (alive + 0.6 * (1 - alive) * women(spouse_age + month / 12) / hers)
    return [fund / value]


def surrender_policies(size: int, random: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "age": random.integers(20, 60, size),
            "paying": random.choice([10, 15, 20], size),
            "sum_assured": random.uniform(1e4, 1e6, size).round(),
            "held": random.integers(0, 20, size),
        }
    )


def surrender(age: Whole, paying: Whole, sum_assured: Floats, held: Whole) -> list[Floats]:
    """Newton's method, carrying the reserve's slope in the premium through the recursion."""
    q, premium = rates("BR-EMSmt 2021 M"), np.zeros(len(age))
    for _ in range(20):
        reserve, slope, then = np.zeros((3, len(age)))
        for year in range(118 - age.min(), -1, -1):
            dies, lapses = q[age + year], by_year(year, 0.10, 0.07, 0.05, 0.03)
            onward = (1 - dies) / 1.03 * (1 - lapses + lapses * by_year(year, 0, 0, 0.9) * (reserve > 0))
            kept = (year < paying) * (1 - by_year(year, 0.40, 0.05))
            reserve = 60 - kept * premium + dies / 1.03 * sum_assured + onward * reserve
            slope = onward * slope - kept
            if year < 20:
                np.copyto(then, reserve, where=held == year)
        step = reserve / slope
        if np.all(np.abs(step) <= 1e-11 * premium):
            return [premium, then]
        premium = premium - step
    raise ArithmeticError("the premiums did not settle")


def margin_policies(size: int, random: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "age": random.integers(20, 56, size),
            "term": random.integers(5, 31, size),
            "sum_assured": random.uniform(1e5, 1e6, size),
        }
    )


def margin(age: Whole, term: Whole, sum_assured: Floats) -> list[Floats]:
    """Each policy by itself. The profit is linear in the premium, so one pass gives it."""
    q, years = rates("BR-EMSmt 2021 M"), term.max()
    cover, annuity = np.zeros((2, years + 1, len(age)))
    for year in range(years - 1, -1, -1):
        dies, running = q[age + year], year < term
        cover[year] = running * (dies + (1 - dies) * cover[year + 1]) / 1.03
        annuity[year] = running * (1 + (1 - dies) * annuity[year + 1] / 1.03)
    reserve = cover - cover[0] / annuity[0] * annuity
    in_force, (fixed, per_premium) = np.ones(len(age)), np.zeros((2, len(age)))
    for year in range(years):
        dies, weight = 0.85 * q[age + year], in_force * (year < term) / 1.1**year
        stays = (1 - dies) * (1 - by_year(year, 0.12, 0.08, 0.05))
        fixed += weight * (1.05 * reserve[year] - dies - stays * reserve[year + 1]) / 1.1
        per_premium += weight * ((1 - by_year(year, 0.30, 0.05)) * 1.05 / 1.1 - 0.10)
        in_force = in_force * stays
    return [(400 - sum_assured * fixed) / per_premium]


def in_force_policies(size: int, random: np.random.Generator) -> pd.DataFrame:
    term = random.integers(5, 31, size)
    return pd.DataFrame(
        {
            "age": random.integers(20 * 365, 60 * 365, size) / 365.25,
            "term": term,
            "sum_assured": random.uniform(1e4, 1e6, size),
            "held": (random.integers(0, 365 * term) + 0.3) / 365.25,
        }
    )


def in_force(age: Floats, term: Whole, sum_assured: Floats, held: Floats) -> list[Floats]:
    living, v, months, next_due = (
        survivors("AT-2000 Basic M"),
        1.04 ** (-1 / 12),
        12 * term,
        np.ceil(12 * held),
    )
    cover, annuity, cover_past, annuity_past = np.zeros((4, len(age)))
    before = living(age)
    for month in range(months.max()):
        after, running = living(age + (month + 1) / 12), month < months
        annuity += running * before * v**month
        cover += running * (before - after) * v ** (month + 1)
        now = next_due == month + 1
        np.copyto(cover_past, cover, where=now)
        np.copyto(annuity_past, annuity, where=now)
        before = after
    cover += living(age + term) * v**months
    premium, alive = sum_assured * cover / annuity, living(age + held)
    to_come = cover - cover_past + (alive - living(age + next_due / 12)) * v**next_due
    return [premium, (sum_assured * to_come - premium * (annuity - annuity_past)) / (alive * 1.04**-held)]


def universal_life_policies(size: int, random: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "age": random.integers(20, 61, size),
            "term": random.choice([10, 15, 20], size),
            "monthly_premium": random.uniform(300, 2000, size),
            "sum_assured": random.uniform(5e4, 3e5, size),
        }
    )


def universal_life(age: Whole, term: Whole, monthly_premium: Floats, sum_assured: Floats) -> list[Floats]:
    monthly, growth = 1 - (1 - rates("AT-2000 Basic M")) ** (1 / 12), np.exp(0.01955 / 12) - 1
    weight, (fund, benefits, premiums) = np.ones(len(age)), np.zeros((3, len(age)))
    for year in range(term.max()):
        dies = monthly[age + year]
        lapses = (1 - dies) * (1 - (1 - by_year(year, 0.10, 0.08, 0.06, 0.04, 0.02)) ** (1 / 12))
        cash, onward = (
            lapses * by_year(year, 0.95, 0.96, 0.97, 0.98, 0.99, 1),
            (1 - dies - lapses) / 1.02 ** (1 / 12),
        )
        for _ in range(12):
            fund += 0.95 * monthly_premium
            fund -= 0.01 / 12 * fund + 1.1 * dies * np.maximum(0, sum_assured - fund)
            middle = fund * (1 + growth / 2)
            benefits += weight * (dies * np.maximum(sum_assured, middle) + cash * middle)
            premiums += weight
            fund *= 1 + growth
            weight *= onward
        benefits += (term == year + 1) * weight * fund
        weight *= term > year + 1
    return [benefits, monthly_premium * premiums]
