"""A figure, as the summary and the rate tables write it."""

import math

from productdsl.messages import say

SIGNIFICANT = 10


def figure(value: float, scale: float | None = None, significant: int = SIGNIFICANT) -> str:
    """With as many decimals as a figure of size `scale` deserves."""
    size = abs(value) if scale is None else scale
    if not math.isfinite(value):
        return say("portfolio.too_large")
    if size and not 1e-7 <= size < 1e18:
        return f"{value:.{significant}g}"
    decimals = max(2, significant - 1 - math.floor(math.log10(size))) if size else 2
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"
