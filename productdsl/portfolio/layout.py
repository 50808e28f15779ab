"""Lays figures out for a terminal."""

import math
from collections.abc import Iterable, Sequence

SIGNIFICANT = 10


def figure(value: float, scale: float | None = None, significant: int = SIGNIFICANT) -> str:
    """With as many decimals as a figure of size `scale` deserves."""
    size = abs(value) if scale is None else scale
    if not math.isfinite(value):
        return "too large"
    if size and not 1e-7 <= size < 1e18:
        return f"{value:.{significant}g}"
    decimals = max(2, significant - 1 - math.floor(math.log10(size))) if size else 2
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def aligned(rows: Sequence[Sequence[str]], left: int = 0) -> list[str]:
    """The first `left` columns line up on the left, and the rest on the right."""
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]

    def line(row: Iterable[str]) -> str:
        cells = enumerate(zip(row, widths, strict=True))
        return "  ".join(cell.ljust(width) if at < left else cell.rjust(width) for at, (cell, width) in cells)

    return [line(row).rstrip() for row in rows]
