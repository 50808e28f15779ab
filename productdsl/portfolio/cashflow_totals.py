"""A portfolio's expected cashflows, added up batch by batch and laid out by period."""

import numpy as np

from productdsl.compiler.contract import Contract
from productdsl.engine.numerics.arrays import Floats, Value


class Cashflows:
    def __init__(self, contract: Contract) -> None:
        self._flows = contract.flows
        self._totals = np.zeros((len(self._flows), 0))

    def add(self, batch: Floats | None) -> None:
        if batch is not None:
            periods = batch.shape[1]
            self._totals = np.pad(self._totals, ((0, 0), (0, max(0, periods - self._totals.shape[1]))))
            self._totals[:, :periods] += batch

    def columns(self, period: str) -> dict[str, Value]:
        """The period from 1, each flow, and premiums less outgo."""
        columns: dict[str, Value] = {period: np.arange(1, self._totals.shape[1] + 1)}
        for flow, amounts in zip(self._flows, self._totals, strict=True):
            header, repeat = flow.label, 1
            while header in columns or header == "net":
                repeat += 1
                header = f"{flow.label} ({repeat})"
            columns[header] = amounts
        signs = np.array([-flow.sign for flow in self._flows], np.float64)
        return columns | {"net": signs @ self._totals + 0.0}
