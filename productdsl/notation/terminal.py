"""Columns, as every command lines them up for a terminal."""

from collections.abc import Iterable, Sequence


def aligned(rows: Iterable[Sequence[str]], sides: str, indent: str = "") -> list[str]:
    """`sides` has `<` or `>` for each column. Its last goes for any further columns."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    shapes = [
        f"{side}{width}" for side, width in zip(sides.ljust(len(widths), sides[-1]), widths, strict=False)
    ]
    return [(indent + "  ".join(map(format, row, shapes))).rstrip() for row in rows]
