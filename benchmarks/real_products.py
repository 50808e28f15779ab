"""W5 to W9: products and ages as insurers hold them, each beside its baseline."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import baselines
import numpy as np
import pandas as pd
from baselines import Baseline, Floats
from timing import OURS, race

import productdsl


class Workload(NamedTuple):
    title: str
    baseline: Baseline
    draw: Callable[[int, np.random.Generator], pd.DataFrame]
    show: list[str]

    def policies(self, count: int) -> pd.DataFrame:
        return self.draw(count, np.random.default_rng(1))

    def valuing(self, policies: pd.DataFrame) -> Callable[[], Floats]:
        product = productdsl.load(Path(__file__).parent / "products" / f"{self.baseline.__name__}.product")
        return lambda: product.value(policies, show=self.show)[self.show].to_numpy().T


REAL = {
    "W5": Workload(
        "monthly pensions on two lives, at exact ages",
        baselines.pension,
        baselines.pension_policies,
        ["income"],
    ),
    "W6": Workload(
        "whole life policies with 90% of max(reserve, 0) on lapse",
        baselines.surrender,
        baselines.surrender_policies,
        ["P", "reserve(held)"],
    ),
    "W7": Workload(
        "term policies priced for a profit margin", baselines.margin, baselines.margin_policies, ["P"]
    ),
    "W8": Workload(
        "monthly endowments at exact ages, valued on any day",
        baselines.in_force,
        baselines.in_force_policies,
        ["P", "reserve(held)"],
    ),
    "W9": Workload(
        "universal life policies",
        baselines.universal_life,
        baselines.universal_life_policies,
        ["epv(benefits)", "epv(premiums)"],
    ),
}


def against_numpy(name: str, count: int = 100_000) -> None:
    workload = REAL[name]
    policies = workload.policies(count)
    rivals = {
        "NumPy": lambda: baselines.in_blocks(workload.baseline, policies),
        OURS: workload.valuing(policies),
    }
    race(f"{name}: {count:,} {workload.title}", rivals, 7, count)


def growth() -> None:
    for name, workload in REAL.items():
        runs = {f"{count:,} policies": workload.valuing(workload.policies(count)) for count in (10**5, 10**6)}
        race(f"{name}, with ten times the policies", runs, 3, agree=False)
