"""W4: lifelib's BasicTerm_M, on lifelib's own policies and rates."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from timing import OURS, race

import productdsl

Floats = NDArray[np.float64]
PRODUCT = Path(__file__).parent.parent / "products" / "basic_term.product"
NET_VALUE = 14_489_630.5346


def model_folder() -> Path:
    lifelib = find_spec("lifelib")
    assert lifelib is not None and lifelib.origin is not None, "install the `benchmarks` extra"
    return Path(lifelib.origin).parent / "libraries" / "basiclife" / "BasicTerm_M"


def by_arrays(age: Any, term: Any, sum_assured: Floats, table: Floats, spot: Floats) -> Floats:
    """The model as it is defined, on arrays with a row for each policy and a column for each month."""
    month = np.arange(12 * int(term.max()))
    year = month // 12
    dies = 1 - (1 - table[age[:, None] + year, np.minimum(year, 5)]) ** (1 / 12)
    lapses = 1 - (1 - np.maximum(0.1 - 0.02 * year, 0.02)) ** (1 / 12)
    in_force = np.ones(dies.shape)
    np.cumprod(((1 - dies) * (1 - lapses))[:, :-1], axis=1, out=in_force[:, 1:])
    in_force *= month < 12 * term[:, None]
    discount = (1 + spot[year]) ** (-month / 12)
    claims, annuity = sum_assured * ((in_force * dies) @ discount), in_force @ discount
    commission = in_force[:, :12] @ discount[:12]
    expenses = 300 + in_force @ (discount * 5 * 1.01 ** (month / 12))
    return np.round(1.5 * claims / annuity, 2) * (annuity - commission) - claims - expenses


def by_months(age: Any, term: Any, sum_assured: Floats, table: Floats, spot: Floats) -> Floats:
    """The same, tuned: one month at a time, so that every array stays in the cache."""
    in_force = np.ones(len(age))
    claims, annuity, commission, expenses = (np.zeros(len(age)) for _ in range(4))
    for month in range(12 * int(term.max())):
        year = month // 12
        in_force = in_force * (month < 12 * term)
        dies = 1 - (1 - table[age + year, min(year, 5)]) ** (1 / 12)
        lapses = 1 - (1 - max(0.1 - 0.02 * year, 0.02)) ** (1 / 12)
        present = in_force * (1 + spot[year]) ** (-month / 12)
        claims += present * dies
        annuity += present
        expenses += present * (5 * 1.01 ** (month / 12))
        if year == 0:
            commission += present
        in_force = in_force * (1 - dies) * (1 - lapses)
    premium = np.round(1.5 * sum_assured * claims / annuity, 2)
    return premium * (annuity - commission) - sum_assured * claims - expenses - 300


def no_sharing(inputs: Any, columns: Sequence[Any]) -> tuple[Any, int, list[Any]]:
    return np.arange(inputs.size), inputs.size, list(columns)


def basic_term() -> None:
    folder = model_folder()
    frame = pd.read_excel(folder / "model_point_table.xlsx")[["age_at_entry", "policy_term", "sum_assured"]]
    rates = pd.read_excel(folder / "mort_table.xlsx", index_col=0)
    table = rates.reindex(range(rates.index.max() + 1)).to_numpy()
    spot = pd.read_excel(folder / "disc_rate_ann.xlsx", index_col=0).to_numpy()[:, 0]
    columns = [frame[name].to_numpy() for name in frame]
    product = productdsl.load(PRODUCT)
    files = {
        "mortality_file": str(folder / "mort_table.xlsx"),
        "spot_file": str(folder / "disc_rate_ann.xlsx"),
    }

    def ours() -> Floats:
        return product.value(frame, show=["net_value"], **files)["net_value"].to_numpy()

    def ours_unshared() -> Floats:
        with patch("productdsl.engine.batches.valuation.model_points_of", no_sharing):
            return ours()

    assert abs(ours().sum() - NET_VALUE) < 5e-5
    rivals = {
        "NumPy, policies by months": lambda: by_arrays(*columns, table, spot),
        "NumPy, tuned loop over months": lambda: by_months(*columns, table, spot),
        OURS: ours,
        f"{OURS}, sharing off": ours_unshared,
    }
    race(
        f"W4: BasicTerm_M, {len(frame):,} policies, which share 120 pairs of age and term",
        rivals,
        21,
        len(frame),
    )
