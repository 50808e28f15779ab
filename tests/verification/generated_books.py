"""Writes products with inputs, and books of policies for them in which some rows are invalid.

python -m verification.generated_books FIRST_SEED LAST_SEED, from the folder `tests`, lists each row that gets
something else in its book than alone.
"""

import math
import random
import re
import signal
import sys
import traceback
from collections import Counter

import numpy as np
from verification.generated_products import Writer, checked

from productdsl import ProductError
from productdsl.portfolio.job import Job, Order, Policies, ValidPolicies

SECONDS = 8
COLUMNS = {
    # The usual values, and the odd ones, which many products refuse.
    "entry": ([30, 40, 40, 65, 80, 97], [55, 40.5, 64.25, 18, 104, 130, -1]),
    "term": ([3, 5, 10, 10, 25], [0, 2.5, 70, -2]),
    "gap": ([12, 12, 1, 6], [24, 7, 0]),
    "factor": ([1, 1, 0.5, 2], [0, 40, -1]),
    "rate": ([0.05, 0.03, 0.08], [0, -0.01, 0.6, -1]),
    "sex": (["M", "F"], ["m", "X"]),
    "smoker": (["no", "yes"], ["M", "f"]),
    "file": (["by_year.csv"], ["curve.csv", "absent.csv", "scale.csv"]),
    "T": ([0, 1, 2, 3], [0.5, 4.25, 12, 45, 140, -1]),
}
DEFAULTS = ["input entry = 40", "input term = 10", "input gap = 12", "input factor = 1", "input rate = 5%",
            'input sex = "M"', 'input smoker = "no"', 'input file = "by_year.csv"',
            "input share = 1 / term"]  # fmt: skip
BY_AGE = 'lookup("by_age.csv", floor(attained_age), "m")'
MORTALITIES = [
    BY_AGE,
    f"closed({BY_AGE})",
    f"closed(factor * {BY_AGE})",
    'closed(lookup("by_age.csv", floor(attained_age), if sex == "F" then "f" else "m"))',
    f'closed({BY_AGE} * lookup("scale.csv", min(year, term), 2))',
    'select(lookup(file, year), table("AT-49 M"))',
    'select(lookup("scale.csv", min(term, 3), year) / 100, makeham(0.00022, 2.7e-6, 1.124))',
    'select(by_year(0.1%, factor / 20, 0.3%), table("AT-49 M"))',
    'closed(select(rates(0.2, 0.01), rates_from_age(30, 0.1, 0.2, 0.3)))',
    'closed(0.5% * factor - 0.1% * year)',
    'rates(0.01, 0.02, 0.03 * factor)',
    'scaled(table("AT-49 M"), factor)',
    'scaled(gompertz(0.0003, 1.07), factor)',
    'exponential(0.1 * factor)',
    'improved(table("AT-49 M"), factor / 100, 2000, 2026)',
    'closed(improved(rates_from_age(39, 0.1, 0.2, 0.3), rates(0.01, 0.02), 2000, 2001))',
    'blended(table("AT-49 M"), rates_from_age(40, 0.1, 0.2, 0.3, 0.4), factor)',
    'blended(uniform(300), uniform(400), 50%)',
    '(if sex == "F" then table("AT-49 F") else gompertz(0.0003, 1.07))',
    '(if sex == smoker then 0.2 else 0.1)',
    '(if year == term then 100% else 5%)',
]  # fmt: skip
AMOUNTS = [
    "factor",
    "(100 / term)",
    "share",
    "(if term > 0 then share else 0)",
    "(if year <= term then 100 / term else 0)",
    "(if year <= term then share * year else ln(factor))",
    '(if (if year <= term then sex else "F") == "M" then 2 else 1)',
    "(if sex == smoker then 2 else 1)",
    'by_year(1, lookup("by_year.csv", term))',
    "lookup(file, min(year, 4))",
    "(1 + rate) ^ (t / 2)",
    "(if t - floor(t) == 1 / 12 then factor else 1)",
]
QUERIES = ["reserve(T)", "reserve(T)", "reserve(0)", "epv(benefits, T)", "probability(x is active, T)",
           "force_of_mortality(x is active, T)", "retrospective(T)", "net_reserve(T)", "loss_variance",
           "discount(T)", "curtate_expectancy(x is active)", "paid_up(T)", "profit(T)", "npv", "npv(rate)",
           "under(other, reserve(T))", "if T > 0 and reserve(T - 1) > 0 then reserve(T) else 1",
           "if factor > 0 then life_expectancy(x is active) / factor else share"]  # fmt: skip


class BookWriter(Writer):
    def _life(self, name):
        self.ages[name], self.events[name], self.states[name] = 40, ["death"], ["alive", "alive", "dead"]
        return f"life {name} aged {'entry' if name == 'x' else 60} on {self.mortality(40)}"

    def mortality(self, age):
        return self.pick(MORTALITIES) if self.chance(0.6) else super().mortality(age)

    def interest(self):
        own = ["rate", "rate", "force rate", "by_year(rate, 4%)", 'spot rate + interpolate("curve.csv", t)',
               '(rate + interpolate("curve.csv", term))']  # fmt: skip
        return f"interest {self.pick(own)}" if self.chance(0.75) else super().interest()

    def duration(self):
        return "term years" if self.chance(0.6) else super().duration()

    def series(self, living=False):
        series = super().series(living)
        return series.replace("yearly in", "every gap months in") if "half" not in series else series

    def flow(self, kind="benefit"):
        if self.chance(0.4):
            return f"{kind} {self.pick(AMOUNTS)} {self.pick([self.series, self.single, self.claim])()}"
        return super().flow(kind)


def product_with_inputs(random, quick=True):
    writer = BookWriter(random, lives=random.choice([1, 1, 1, 2]), woolhouse=True, quick=quick)
    bases = ["basis other\n  interest 7%", "profit test on other discounted at 6% holding 0"]
    unknown = writer.pick(["solve P", "input P = 0.7", "input P = 0.7"])
    if not quick and writer.chance(0.1):
        unknown = writer.pick(
            ["solve P so that margin = 5%", "solve P between 0 and 50 so that P ^ 2 = epv(benefits)"]
        )
    return writer.extended(writer.text(*DEFAULTS, writer.interest(), *writer.contract(), *bases, unknown))


def book(random, size):
    """By column. A few rows share all but their time, and in some books every row has its own interest."""
    columns = {}
    for name, (usual, odd) in COLUMNS.items():
        values = [
            random.choice(odd if random.random() < (0.3 if name == "T" else 0.07) else usual)
            for _ in range(size)
        ]
        if name != "T":
            values[-4:] = [values[0]] * 4
        if name == "rate" and random.random() < 0.5:
            values = [value + row / 1000 * (value > 0) for row, value in enumerate(values)]
        if name == "T" or random.random() < 0.75:
            columns[name] = np.array(values, object if isinstance(values[0], str) else float)
    return columns


def answers(job, policies):
    """For each row, its value or the cause of its refusal."""
    valued = job.value(ValidPolicies(policies), None)
    rows = range(policies.size) if valued.rows is None else valued.rows.tolist()
    return dict(zip(rows, valued.values[0].tolist(), strict=True)) | {
        row: each.message for row, each in valued.causes
    }


def disagreements(seed, counts, quick=True, size=20):
    draws = random.Random(seed)
    text, query, columns = product_with_inputs(draws, quick), draws.choice(QUERIES), book(draws, size)
    types = {name: "text" if column.dtype == object else "number" for name, column in columns.items()}
    policies = Policies(size, columns)
    try:
        job = Job(checked(text), Order((query,), {}, types))
        together = answers(job, policies)
    except ProductError:
        # What stops a whole book must be a fault of the product, and not of some of its rows.
        together = None
    found = []
    for row in range(size):
        try:
            alone = answers(
                Job(checked(text), Order((query,), {}, types)) if together is None else job,
                policies.part(row, row + 1),
            )[0]
        except ProductError:
            alone = "the product is refused"
        among = together[row] if together else "the product is refused"
        if together is None and isinstance(alone, str):
            counts["products refused"] += 1
            return found
        counts["refused" if isinstance(alone, str) else "valued"] += 1
        if not same(alone, among):
            policy = {name: column[row] for name, column in columns.items()}
            found.append(
                f"seed {seed}, {query} for {policy}:\n  alone: {alone}\n  in the book: {among}\n{text}"
            )
    return found


def same(alone, among, tolerance=1e-8):
    if isinstance(alone, str) or isinstance(among, str):
        # The first date at fault is named, and a book's timeline may have more dates.
        return re.sub(r"[\d.]+", "", str(alone)) == re.sub(r"[\d.]+", "", str(among)) != ""
    return math.isclose(alone, among, rel_tol=tolerance, abs_tol=tolerance / 10)


def give_up(*_):
    raise TimeoutError


def main(first, last, disagreements=disagreements):
    counts = Counter()
    signal.signal(signal.SIGVTALRM, give_up)
    for seed in range(first, last + 1):
        signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS)
        try:
            found = disagreements(seed, counts, quick=seed % 4 > 0)
        except TimeoutError:
            counts["books too slow"] += 1
            continue
        except Exception:
            found = [f"seed {seed} crashed\n{traceback.format_exc(limit=-3)}"]
        if found:
            print("---", found[0], flush=True)
    print(dict(counts))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
