"""W2 and W3: the premium and reserve of many endowments, and the rivals that calculate the same."""

from pathlib import Path

import heavylight
import numpy as np
import pandas as pd
import pyliferisk
from numpy.typing import NDArray
from timing import OURS, race

import productdsl
from productdsl.rate_tables.find import find_table

Floats = NDArray[np.float64]
RATES = find_table("AT-49 M", Path()).rates
INTEREST = 0.05
ENDOWMENT = """
input age = 40
input term = 20
input sum_assured = 1
input rate = 5%
life insured aged age on table("AT-49 M")
interest rate
premium P yearly in advance for term years while insured is alive
benefit sum_assured on death of insured within term years paid at end of year
benefit sum_assured at term years if insured is alive
solve P
"""


def policies(count: int) -> pd.DataFrame:
    random = np.random.default_rng(1)
    term = random.integers(5, 41, count)
    return pd.DataFrame(
        {
            "age": random.integers(20, 61, count),
            "term": term,
            "sum_assured": random.uniform(1e4, 1e6, count),
            "duration": random.integers(0, term),
        }
    )


def valued(product: productdsl.Product, frame: pd.DataFrame) -> tuple[Floats, Floats]:
    result = product.value(frame, show=["P", "reserve(duration)"])
    return result["P"].to_numpy(), result["reserve(duration)"].to_numpy()


def by_commutation(age: Floats, term: Floats, sum_assured: Floats, duration: Floats) -> tuple[Floats, Floats]:
    alive = np.concatenate([[1.0], np.cumprod(1 - RATES)])
    d = alive / (1 + INTEREST) ** np.arange(len(alive))
    n = np.cumsum(d[::-1])[::-1]
    m = np.cumsum(np.append(d[:-1] * RATES / (1 + INTEREST), 0)[::-1])[::-1]
    end, now = age + term, age + duration
    n_end, tail = n[end], d[end] - m[end]
    premium = sum_assured * (m[age] + tail) / (n[age] - n_end)
    return premium, (sum_assured * (m[now] + tail) - premium * (n[now] - n_end)) / d[now]


def by_recursion(
    age: Floats, term: Floats, sum_assured: Floats, duration: Floats, rate: Floats
) -> tuple[Floats, Floats]:
    discount = 1 / (1 + rate)
    cover, annuity = np.ones(len(age)), np.zeros(len(age))
    cover_then, annuity_then = cover.copy(), annuity.copy()
    for year in reversed(range(int(term.max()))):
        dies, running = RATES[age + year], year < term
        onward = discount * (1 - dies)
        cover = np.where(running, discount * dies + onward * cover, cover)
        annuity = np.where(running, 1 + onward * annuity, annuity)
        now = duration == year
        np.copyto(cover_then, cover, where=now)
        np.copyto(annuity_then, annuity, where=now)
    premium = sum_assured * cover / annuity
    return premium, sum_assured * cover_then - premium * annuity_then


def by_pyliferisk(rows: list[tuple[int, int, float, int]]) -> Floats:
    table = pyliferisk.Actuarial(nt=[0, *(1000 * RATES).tolist()], i=INTEREST)
    cover, annuity = pyliferisk.AExn, pyliferisk.aaxn
    premiums, reserves = [], []
    for age, term, sum_assured, duration in rows:
        premium = sum_assured * cover(table, age, term) / annuity(table, age, term)
        now, left = age + duration, term - duration
        premiums.append(premium)
        reserves.append(sum_assured * cover(table, now, left) - premium * annuity(table, now, left))
    return np.array([premiums, reserves])


class HeavylightEndowment(heavylight.LightModel):  # type: ignore[misc]
    def __init__(self, age: Floats, term: Floats, discount: Floats | float) -> None:
        super().__init__()
        self.age, self.term, self.discount = age, term, discount

    def dies(self, year: int) -> Floats:
        return RATES[self.age + year]

    def cover(self, year: int) -> Floats:
        if year == 40:
            return np.ones(len(self.age))
        dies = self.dies(year)
        return np.where(year < self.term, self.discount * (dies + (1 - dies) * self.cover(year + 1)), 1.0)

    def annuity(self, year: int) -> Floats:
        if year == 40:
            return np.zeros(len(self.age))
        return np.where(
            year < self.term, 1 + self.discount * (1 - self.dies(year)) * self.annuity(year + 1), 0.0
        )


def by_heavylight(
    age: Floats, term: Floats, sum_assured: Floats, duration: Floats, rate: Floats | float = INTEREST
) -> tuple[Floats, Floats]:
    model = HeavylightEndowment(age, term, 1 / (1 + rate))
    premium = sum_assured * model.cover(0) / model.annuity(0)
    reserve = np.zeros(len(age))
    for year in range(40):
        now = np.flatnonzero(duration == year)
        reserve[now] = sum_assured[now] * model.cover(year)[now] - premium[now] * model.annuity(year)[now]
    return premium, reserve


def shared_interest(count: int = 1_000_000) -> None:
    frame, product = policies(count), productdsl.loads(ENDOWMENT)
    columns = [frame[name].to_numpy() for name in frame]
    rows = list(frame.itertuples(index=False, name=None))
    fast = {
        "NumPy commutation columns": lambda: by_commutation(*columns),
        OURS: lambda: valued(product, frame),
    }
    race(f"W2: {count:,} endowments, which share 1,476 pairs of age and term", fast, 31, count)
    # One at a time, since each leaves the memory in a state that slows whatever runs next.
    for name, peer in {
        "pyliferisk": lambda: by_pyliferisk(rows),
        "heavylight": lambda: by_heavylight(*columns),
    }.items():
        race(f"W2, beside {name}", {OURS: fast[OURS], name: peer}, 7, count)


def own_interest(count: int = 200_000) -> None:
    frame, product = policies(count), productdsl.loads(ENDOWMENT)
    frame["rate"] = np.random.default_rng(2).uniform(0.01, 0.08, count)
    columns = [frame[name].to_numpy() for name in frame]
    rivals = {
        "NumPy backward recursion": lambda: by_recursion(*columns),
        OURS: lambda: valued(product, frame),
        "heavylight": lambda: by_heavylight(*columns),
    }
    race(f"W3: {count:,} endowments, each with its own interest rate", rivals, 15, count)
