"""Rates written per cent or per mille."""

from decimal import Decimal

from productdsl.basis.hints import Hints

_WORDS = {1: "as written", 100: "percent", 1000: "per mille"}


def hinted_scale(hints: Hints) -> int | None:
    match = hints.take(r"as written|percent|per mille|per (10{1,9})")
    if match is None:
        return None
    return (
        int(match[1]) if match[1] else next(key for key, word in _WORDS.items() if word == match[0].lower())
    )


def scale_hint(scale: int) -> str:
    return _WORDS.get(scale, f"per {scale}")


def has_unit(text: str) -> bool:
    """The cell was already scaled when it was read."""
    return "%" in text or "‰" in text


def divided(value: float, scale: int) -> float:
    """In decimal, so that 2.03 per mille is the very same number as 0.00203."""
    return value if scale == 1 else float(Decimal(repr(value)) / scale)
