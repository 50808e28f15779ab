"""Values books at exact ages and on any date with the shortcuts, and again on the general path alone.

python -m verification.generated_shortcuts FIRST_SEED LAST_SEED, from the folder `tests`, lists the rows that differ.
"""

import random
import sys
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
from verification import generated_books as books
from verification.generated_products import PERIODS, RESERVES, Writer, checked, joined

from productdsl import ProductError
from productdsl.compiler.integrals import has_integrals
from productdsl.engine import profits, solving
from productdsl.engine.shortcuts import choice
from productdsl.engine.shortcuts.direct_sums import has_direct_sums
from productdsl.portfolio.job import Job, Order, Policies, ValidPolicies

QUERIES = ["reserve(T)", "reserve(T)", "reserve(T)", "P", "epv(benefits, T)", "epv(premiums, T)", "net_reserve(T)",
           "reserve(floor(T))", "reserve(T) + reserve(T / 2)", "margin", "npv(rate)"]  # fmt: skip
DEFAULTS = ["input entry = 40", "input other = 40", "input term = 10", "input wait = 2", "input factor = 1",
            "input rate = 5%"]  # fmt: skip
TABLES = ['table("AT-49 M")', 'table("BR-EMSmt 2021 M")', 'scaled(table("AT-83 F"), factor)',
          "makeham(0.00022, 2.7e-6, 1.124)", 'improved(table("AT-49 M"), 1.5%, 2000, 2026)']  # fmt: skip


@contextmanager
def general_path_only():
    with (
        patch.object(choice, "FEWEST_POLICIES", np.inf),
        patch.object(solving, "balanced_contract", lambda root: None),
    ):
        yield


@contextmanager
def counting(counts):
    """The policies that each shortcut vouches for, so that a test cannot pass by never taking one."""

    def counted(module, name):
        def wrapper(*arguments):
            found = work(*arguments)
            vouched = [] if found is None else np.isfinite(found).reshape(-1, found.shape[-1]).all(axis=0)
            counts[module.__name__.split(".")[-1], name] += int(sum(vouched))
            return found

        work = getattr(module, name)
        return patch.object(module, name, wrapper)

    with (
        counted(choice, "_from_entry"),
        counted(choice, "_shared_balances"),
        counted(choice, "_direct"),
        counted(choice, "_own_amounts"),
        counted(choice, "_settled"),
        counted(choice, "_between_dates"),
        counted(choice, "_interpolated"),
        counted(profits, "_interpolated"),
        counted(solving, "settled_solution"),
    ):
        yield


class ExactWriter(Writer):
    dependent_at_exact_ages = 0.2

    def _life(self, name):
        self.ages[name], self.events[name], self.states[name] = 40.5, ["death"], ["alive", "alive", "dead"]
        age = {"x": "entry", "y": "other", "z": "entry + 2.2"}[name]
        return f"life {name} aged {age} on {self.mortality(40.5)}"

    def mortality(self, age):
        return self.pick(TABLES) if self.chance(0.6) else super().mortality(age)

    def interest(self):
        return "interest rate" if self.chance(0.4) else super().interest()

    def duration(self):
        return "term years" if self.chance(0.5) else super().duration()

    def time(self, late=False):
        if self.chance(0.3):
            return "term + wait years" if late else "wait years"
        return (
            f"age {self.pick([52, 55.5] if late else [45, 46])} of x"
            if self.chance(0.1)
            else super().time(late)
        )

    def deferred_annuity(self):
        """With a refund of the reserve until it starts, and sometimes more that is due on the same death."""
        start = self.pick(["term years", "wait years", "age 55 of x"])
        refund = self.pick(["reserve", "reserve", "90% * reserve", "factor * reserve", "max(reserve, 1)"])
        paid = self.pick(["immediately", "immediately", "at end of year", "at end of month"])
        tested = self.pick([start, start, start, "1 year"])
        dates, status = self.pick(["yearly in advance", "monthly in advance", "continuously"]), self.status()
        return [
            f"premium P {dates} until {start} while x is active",
            f"benefit {refund} on death of x {self.pick(['', 'from 1 year'])} until {start} paid {paid}",
            f"benefit 1 quarterly in arrears from {start} for 20 years while {status} if x is active at {tested}",
            self.pick(
                ["", f"benefit 5 on death of x from {self.pick([start, '2 years'])} paid at end of year"]
            ),
        ]

    def contract(self):
        return self.deferred_annuity() if self.chance(0.1) else super().contract()

    def flow(self, kind="benefit"):
        if self.chance(0.12):
            amount = self.pick([*RESERVES, "by_year(0, 50%, 90%) * max(reserve, 0)", "max(premiums_paid, reserve)",
                                "min(reserve, 5 * factor) + P", "if reserve > 1 then 1 else 0"])  # fmt: skip
            at_once = self.pick(["", "", "\nbenefit 1 on death of x within 5 years paid immediately"])
            return f"{kind} {amount} {self.claim_on_reserve()}{at_once}"
        if self.chance(0.12):
            amount = self.pick(
                ["premiums_paid", "premiums_paid(3%)", "(if t < 2 then premiums_paid else 1)", "1"]
            )
            return f"{kind} {amount} on death of x {self.window()} paid immediately"
        if self.chance(0.15):
            amount = self.pick(["factor", "(1 + rate) ^ t", "max(factor, 3 - t)"])
            return f"{kind} {amount} {self.pick([self.series, self.single, self.claim])()}"
        return super().flow(kind)

    def extensions(self):
        """The simulation knows neither of these, so only the shortcuts meet them."""
        return [*super().extensions(), self.with_series_claim, self.with_series_claim, self.with_time_in]

    def _sickness(self, text, recovery):
        """Of x, unless it has one."""
        if "transition illness of x" in text or "decrements dependent" in text:
            return text
        moment = f"at end of {self.pick(PERIODS[:4])}"
        return joined(
            text,
            *["decrements independent"] * ("decrements" not in text),
            f"transition illness of x from active to sick on 6% {moment} for {self.duration()}",
            f"transition recovery of x from sick to active on {recovery} {moment}",
            f"transition death of x from sick to dead on {self.pick(TABLES)} continuously",
        )

    def with_series_claim(self, text):
        event, status = "death of x", "certain"
        if self.chance(0.5) and "transition illness of x" in (text := self._sickness(text, "30%")):
            event, status = "illness of x", "while x is sick"
        elif "y" in self.lives and self.chance(0.5):
            status = "while y is active"
        dates = f"{self.pick(['yearly', 'quarterly', 'monthly'])} in {self.pick(['advance', 'arrears'])}"
        parts = [
            f"benefit {self.pick(['1', 'factor', '1.02 ^ t', 'year'])} on {event} {self.window(endless=False)}",
            f"paid {'continuously' if self.chance(0.15) else dates}",
            self.pick(["", "from end of year", "from end of quarter"]),
            self.pick(["", "", "after 3 months", "after 15 days", "after wait years"]),
            self.pick(["for 2 years", "for 100 days", "for term years", f"until {self.time(late=True)}"]),
            status,
        ]
        return joined(text, " ".join(parts))

    def with_time_in(self, text):
        clock = "time_in(x is sick)"
        rates = ["30%", f"(if {clock} < 1 then 60% else 10%)", f"0.5 / (1 + {clock})"]
        text = self._sickness(text, self.pick(rates))
        state = "sick" if "transition illness of x" in text else "dead"
        amounts = ["min(CLOCK, 3)", "(if CLOCK < wait then 0 else factor)", "1.02 ^ (t - CLOCK)", "1"]
        amount = self.pick(amounts).replace("CLOCK", f"time_in(x is {state})")
        dates = f"{self.pick(['yearly', 'quarterly'])} in {self.pick(['advance', 'arrears'])}"
        return joined(text, f"benefit {amount} {dates} for {self.duration()} while x is {state}")


def product_and_book(draws, size):
    moves = draws.choice([(), ("lapse",), ("lapse", "accident"), ("lapse", "accident", "illness")])
    writer = ExactWriter(
        draws, lives=draws.choice([1, 1, 1, 2, 2, 3]), moves=moves, woolhouse=draws.random() < 0.3, quick=True
    )
    bases = ["basis own\n  interest 7%", "profit test on own discounted at 6% holding net_reserve(t)"]
    unknown = writer.pick(["solve P", "input P = 0.7"])
    text = writer.text(*DEFAULTS, writer.interest(), *writer.contract(), *bases, unknown)
    numbers = np.random.default_rng(draws.randrange(2**32))
    youngest = draws.choice([40, 40, 40, 95])

    def ages():
        exact = youngest + numbers.uniform(0, draws.choice([0.25, 1, 3]), size)
        return draws.choice([exact, exact, exact, np.floor(exact), np.floor(12 * exact) / 12])

    held = numbers.uniform(0, draws.choice([3, 14]), size)
    columns = {
        "entry": ages(),
        "other": ages(),
        "term": numbers.choice(draws.choice([[10.0], [3.0, 5, 12], [2.5, 7.3, 0]]), size),
        "wait": numbers.choice(draws.choice([[2.0], [0.0, 1, 3], [0.25, 1.1]]), size),
        "factor": numbers.choice(draws.choice([[1.0], [1.0], [0.5, 2], [1.0] * 20 + [-1]]), size),
        "rate": numbers.choice(draws.choice([[0.05], [0.05], [0, 0.03, 0.08]]), size),
        # Some fall on a payment date or an anniversary.
        "T": np.where(numbers.random(size) < 0.3, np.round(held * 4) / 4, held),
    }
    query, longer = draws.choice(QUERIES), writer.extended(text)
    # A profit test of a book at exact ages, with claims that can end, takes far longer than all the rest.
    if query in ("margin", "npv(rate)") and longer.count("while x is sick") > text.count("while x is sick"):
        query = "reserve(T)"
    return longer, query, Policies(size, columns)


def disagreements(seed, counts, quick=True, size=256):
    text, query, policies = product_and_book(random.Random(seed), size)
    try:
        job = Job(checked(text), Order((query,), {}, dict.fromkeys(policies.columns, "number")))
        with counting(counts):
            quickly = books.answers(job, policies)
    except ProductError:
        counts["products refused"] += 1
        return []
    some = np.arange(0, size, 21)
    with general_path_only():
        generally = books.answers(job, policies.take(some))
    counts["compared"] += len(some)
    found = [
        f"seed {seed}, {query} for { {name: float(each[row]) for name, each in policies.columns.items()} }:\n"
        f"  general: {generally[at]}\n  shortcut: {quickly[row]}\n{text}"
        for at, row in enumerate(some.tolist())
        if not books.same(generally[at], quickly[row], 1e-9)
    ]
    return found or cashflow_disagreements(seed, text, policies.part(0, 64), counts)


def cashflow_disagreements(seed, text, policies, counts):
    period, start = ["year", "month"][seed % 2], [None, "T", "T"][seed % 3]
    job = Job(
        checked(text),
        Order(("0",), {"P": 0.7}, dict.fromkeys(policies.columns, "number"), period=period, start=start),
    )
    if not (has_integrals(job.contract) or has_direct_sums(job.contract)) or job.contract.uses_reserve:
        return []
    quickly = job.value(ValidPolicies(policies), 0).cashflows
    with general_path_only():
        generally = job.value(ValidPolicies(policies), 0).cashflows
    if generally is None or quickly is None:
        return [] if generally is quickly else [f"seed {seed}: only one way has cashflows\n{text}"]
    counts["cashflows compared"] += 1
    if quickly.shape == generally.shape and np.allclose(
        quickly, generally, 1e-9, 1e-12 * np.abs(generally).max(initial=0)
    ):
        return []
    return [
        f"seed {seed}: cashflows {generally.shape} and {quickly.shape} by {period} from {start} differ\n{text}"
    ]


if __name__ == "__main__":
    books.main(*map(int, sys.argv[1:]), disagreements)
