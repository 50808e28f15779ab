"""Measures what ten times the size costs below each limit, and how quickly an input past it is refused."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import productdsl

BASE = "interest 1%\nbenefit 1 at issue\n"


def lines(count: int, line: str) -> str:
    return "".join(line.format(n=n, next=n + 1) + "\n" for n in range(count))


def wide(leaves: int) -> str:
    return "t" if leaves == 1 else f"({wide(leaves // 2)} + {wide(leaves - leaves // 2)})"


def states(count: int) -> str:
    moves = lines(count - 3, "transition m of x from s{n} to s{next} on 9% at end of year")
    first = "life x aged 40 on 1%\ntransition m of x from active to s0 on 9% at end of year\ndecrements dependent\n"
    return f"{BASE}{first}{moves}benefit 1 yearly in advance for 90 years while not x is dead"


SIZES: dict[str, tuple[Callable[[int], str], int, int]] = {
    "file size": (lambda n: BASE + lines(n // 20, "# a comment {n:7}"), 900_000, 5_000_000),
    "statements": (
        lambda n: BASE + lines(n, "benefit {n} yearly in advance for 30 years certain"),
        1_900,
        20_000,
    ),
    "nesting": (lambda n: f"{BASE}benefit {'abs(' * n}t{')' * n} at issue", 140, 100_000),
    "expression size": (lambda n: f"{BASE}benefit {wide(n)} at issue", 4_000, 100_000),
    "chain of lets": (lambda n: BASE + lines(n, "let a{n} = a{next}") + f"let a{n} = 1", 90, 1_900),
    "bases": (lambda n: BASE + lines(n, "basis b{n}\n  interest 2%"), 20, 1_000),
    "states": (states, 100, 1_000),
    "horizon": (lambda n: f"{BASE}benefit 1 yearly in advance for {n} years certain", 20_000, 10**9),
    "payments": (
        lambda n: f"{BASE}benefit 1 every 100 / {n} years in advance for 100 years certain",
        240_000,
        10**7,
    ),
}


def seconds(text: str) -> float:
    def once() -> float:
        start = time.perf_counter()
        productdsl.loads(text).price()
        return time.perf_counter() - start

    return min(once() for _ in range(3))


def refusal(text: str) -> tuple[float, float]:
    """The seconds and megabytes of a whole process."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.product")
        path.write_text(text, encoding="utf-8")
        start = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, "-m", "productdsl", "price", path], stderr=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(child.pid, 0)
        assert os.waitstatus_to_exitcode(status) == 2
        return time.perf_counter() - start, usage.ru_maxrss / 1024


if __name__ == "__main__":
    # First, because a child's peak memory counts all that its parent held.
    refusals = {name: refusal(write(past)) for name, (write, _, past) in SIZES.items()}
    for name, (write, near, past) in SIZES.items():
        small, large = seconds(write(near // 10)), seconds(write(near))
        wait, memory = refusals[name]
        print(
            f"{name:16}{near:>9,}: {1000 * large:7.1f} ms, {large / small:4.1f} x a tenth of it; "
            f"{past:,} refused in {wait:.2f} s and at most {memory:.0f} MB"
        )
