"""lifelib's in-force models, BasicTerm_ME and CashValue_ME, on lifelib's own model points and rates."""

from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from timing import OURS, race

import productdsl

FILES = {
    "mortality_file": "mort_table.xlsx",
    "spot_file": "disc_rate_ann.xlsx",
    "premium_file": "premium_table.xlsx",
    "charge_file": "surr_charge_table.xlsx",
    "scenario_file": "std_norm_rand.csv",
}


class Model(NamedTuple):
    name: str
    portfolio: str
    points: str

    @property
    def folder(self) -> Path:
        lifelib = find_spec("lifelib")
        assert lifelib is not None and lifelib.origin is not None, "install the `benchmarks` extra"
        return Path(lifelib.origin).parent / "libraries" / self.name

    def ours(self) -> Callable[[], Any]:
        portfolio = productdsl.load_portfolio(Path(__file__).parent / "products" / "lifelib" / self.portfolio)
        points = pd.read_excel(self.folder / f"{self.points}.xlsx", engine="calamine")
        files = {
            name: str(self.folder / file) for name, file in FILES.items() if (self.folder / file).exists()
        }
        return lambda: portfolio.totals(points, **files).drop(columns="policies").to_numpy()[0]

    def theirs(self) -> Callable[[], Any]:
        import modelx

        model = modelx.read_model(self.folder, name=self.points)
        projection = model.Projection
        projection.model_point_table = getattr(projection, self.points)
        kinds = ["DEATH", "LAPSE", "MATURITY"] if "Cash" in self.name else []

        def totals() -> Any:
            # It keeps every figure that it has worked out.
            projection.clear_all()
            claims = [projection.pv_claims(kind) for kind in kinds] or [projection.pv_claims()]
            values = [
                projection.pv_premiums(),
                *claims,
                projection.pv_expenses(),
                projection.pv_commissions(),
            ]
            return np.sum(values, axis=1)

        return totals


MODELS = {
    "BasicTerm_ME": Model("basiclife/BasicTerm_ME", "basic_term.portfolio", "model_point_table"),
    "CashValue_ME, 4 samples": Model("savings/CashValue_ME", "cash_value.portfolio", "model_point_samples"),
    "CashValue_ME": Model("savings/CashValue_ME", "cash_value.portfolio", "model_point_10000"),
}


def in_force() -> None:
    for title, model in MODELS.items():
        race(title, {OURS: model.ours(), "lifelib": model.theirs()}, 1 if "Cash" in title else 5)
