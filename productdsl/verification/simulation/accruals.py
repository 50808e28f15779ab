"""Running totals over time: of payments on dates, and of a continuous rate."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from productdsl.verification.simulation.calendar import spaced
from productdsl.verification.simulation.expressions import Floats

_HALVINGS = 34
_MOST_CELLS = 400_000
# The ends are just inside, so that a step at a cell's edge is seen from the right side.
_NODES = np.array([1e-10, 0.25, 0.5, 0.75, 1 - 1e-10])
_TO_AREA = np.linalg.inv(np.vander(_NODES, increasing=True)).T / np.arange(1, 6)
"""From values at the nodes to the coefficients of x, x², … in the integral of their quartic."""


class Accrual(Protocol):
    gaps: Floats
    """The times at which the amount has no value. It counts as 0 there."""

    def before(self, times: Floats, inclusive: bool = False) -> Floats: ...


class Instalments:
    def __init__(self, dates: Floats, amounts: Floats) -> None:
        known = np.isfinite(amounts)
        self.gaps = dates[~known]
        self._dates = dates
        self._totals = np.concatenate([[0.0], np.cumsum(np.where(known, amounts, 0))])

    def before(self, times: Floats, inclusive: bool = False) -> Floats:
        return self._totals[np.searchsorted(self._dates, times, "right" if inclusive else "left")]


class Stream:
    """An integral, by halving each month until the rate is smooth within every cell."""

    def __init__(self, rate: Callable[[Floats], Floats], start: float, end: float) -> None:
        months = spaced(np.floor(start), 1 / 12, end)
        edges = np.concatenate([[start], months[(months > start) & (months < end)], [max(start, end)]])
        starts, widths = edges[:-1], np.diff(edges)
        kept = []
        for halving in range(_HALVINGS + 1):
            inside = np.clip(widths[:, None] * _NODES, 2e-14 * starts[:, None], None)
            inside = np.minimum(inside, np.maximum(widths - 2e-14 * starts, 0)[:, None])
            values = rate((starts[:, None] + inside).ravel()).reshape(-1, len(_NODES))
            missing = ~np.isfinite(values)
            values[missing] = 0
            rough = np.abs(values @ [1, -4, 6, -4, 1]) > 1e-8 * np.abs(values).max(axis=1)
            rough &= halving < _HALVINGS and 2 * np.count_nonzero(rough) < _MOST_CELLS
            kept.append((starts[~rough], widths[~rough], values[~rough], missing[~rough].all(axis=1)))
            if not rough.any():
                break
            starts = np.concatenate([starts[rough], starts[rough] + widths[rough] / 2])
            widths = np.tile(widths[rough] / 2, 2)
        starts, widths, values, missing = map(np.concatenate, zip(*kept, strict=True))
        order = np.argsort(starts)
        self._starts, self._widths = starts[order], widths[order]
        self._areas = (values[order] @ _TO_AREA * self._widths[:, None]).T
        self._totals = np.concatenate([[0.0], np.cumsum(self._areas.sum(axis=0))])
        self.gaps = (self._starts + self._widths / 2)[missing[order]]

    def before(self, times: Floats, inclusive: bool = False) -> Floats:
        cell = np.maximum(np.searchsorted(self._starts, times, "right") - 1, 0)
        part = np.clip((times - self._starts[cell]) / np.maximum(self._widths[cell], 1e-300), 0, 1)
        area = np.zeros(len(times))
        for coefficients in self._areas[::-1]:
            area = (area + coefficients[cell]) * part
        totals: Floats = self._totals[cell] + area
        return totals
