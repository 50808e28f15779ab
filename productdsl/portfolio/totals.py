"""What a run over a file keeps of the batches that have gone by."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from productdsl.diagnostics import Diagnostic
from productdsl.engine.arrays import Floats
from productdsl.portfolio.job import Valued


@dataclass
class Total:
    parts: list[float] = field(default_factory=list)
    least: float = math.inf
    greatest: float = -math.inf

    def add(self, values: Floats) -> None:
        if len(values):
            with np.errstate(all="ignore"):
                self.parts.append(float(values.sum()))
            self.least = min(self.least, float(values.min()))
            self.greatest = max(self.greatest, float(values.max()))

    @property
    def sum(self) -> float:
        """Infinite if it is too large to hold."""
        return math.fsum(self.parts) if all(abs(part) < 1e300 for part in self.parts) else math.inf


class Totals:
    def __init__(self, queries: Iterable[str]) -> None:
        self.by_query = {query: Total() for query in queries}
        self.valued = self.rejected = 0
        self.warnings: dict[str | None, Diagnostic] = {}
        """The first of each kind."""

    def add(self, valued: Valued, rows: int) -> None:
        self.valued += valued.size
        self.rejected += rows - valued.size
        for total, values in zip(self.by_query.values(), valued.values, strict=True):
            total.add(values)
        for each in valued.warnings:
            self.warnings.setdefault(each.code, each)
