"""Writes numbers in a language's style."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from productdsl.messages import say

DIGITS = 8
"""The significant digits of a calculated value."""
NO_VALUE = "–"
_SMALLEST, _LARGEST = 1e-7, 1e15


class Style(NamedTuple):
    decimal: str = "."
    thousands: str = ","
    separator: str = ","
    """Between a function's arguments."""
    otherwise: str = "otherwise"
    minus: str = "−"

    def fixed(self, value: float, decimals: int) -> str:
        if math.isnan(value):
            return NO_VALUE
        if abs(value) >= _LARGEST:
            return self.number(value)
        return self._local(f"{value:z,.{decimals}f}")

    def number(self, value: float, digits: int = DIGITS) -> str:
        """To so many significant digits, but never short of the cents, and with no zeros left trailing."""
        if math.isnan(value):
            return NO_VALUE
        if value and not _SMALLEST <= abs(value) < _LARGEST:
            mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
            return self._local(f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent)}")
        decimals = max(2, digits - _whole_digits(value))
        whole, _, part = f"{value:z,.{decimals}f}".partition(".")
        part = part.rstrip("0")
        # 1,234.5 would not read as money.
        part += "0" * (len(part) == 1 and abs(value) >= 1000)
        return self._local(f"{whole}.{part}" if part else whole)

    def percent(self, value: float, digits: int = DIGITS) -> str:
        return NO_VALUE if math.isnan(value) else self.number(value * 100, digits) + "%"

    def column(self, values: Iterable[float], decimals: int | None = None) -> list[str]:
        values = list(values)
        decimals = decimals_for(values) if decimals is None else decimals
        return [self.fixed(value, decimals) for value in values]

    def _local(self, text: str) -> str:
        return text.translate({ord("."): self.decimal, ord(","): self.thousands, ord("-"): self.minus})


def _whole_digits(value: float) -> int:
    return math.floor(math.log10(abs(value))) + 1 if value else 1


def decimals_for(values: Iterable[float]) -> int:
    """Enough for six or seven digits of the largest of some figures that are read together."""
    largest = max((abs(value) for value in values if not math.isnan(value)), default=0.0)
    return 2 if largest >= 1000 or largest < 1e-12 else min(12, 7 - _whole_digits(largest))


def is_whole(value: float) -> bool:
    return abs(value - round(value)) < 1e-9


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
