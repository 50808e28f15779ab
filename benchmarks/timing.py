"""Times rivals side by side, after checking that they agree."""

import time
from collections.abc import Callable, Mapping
from statistics import median
from typing import Any

import numpy as np

OURS = "productdsl"


def race(
    title: str,
    rivals: Mapping[str, Callable[[], Any]],
    rounds: int,
    policies: int = 0,
    tolerance: float = 1e-9,
    agree: bool = True,
) -> None:
    """The first rival is the baseline. They take turns, so that a busy moment falls on all alike."""
    expected = None
    for name, run in rivals.items():
        result = run()
        expected = result if expected is None else expected
        if agree and result is not None:
            np.testing.assert_allclose(result, expected, rtol=tolerance, atol=1e-6, err_msg=name)
    times: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(rounds):
        for name, run in rivals.items():
            start = time.perf_counter()
            run()
            times[name].append(time.perf_counter() - start)
    print(f"\n{title}")
    baseline = median(next(iter(times.values())))
    for name, seconds in times.items():
        middle = median(seconds)
        speed = f"{policies / middle:>14,.0f} policies/s" if policies else ""
        spread = f"({1000 * min(seconds):.1f} to {1000 * max(seconds):.1f})"
        print(f"  {name:34}{1000 * middle:9.1f} ms {spread:20}{middle / baseline:8.2f} x baseline{speed}")
