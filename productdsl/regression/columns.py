"""Figures laid out in columns, for a terminal."""


def aligned(rows: list[tuple[str, ...]], sides: str, indent: str = "") -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = [
        [f"{text:{side}{width}}" for text, side, width in zip(row, sides, widths, strict=True)]
        for row in rows
    ]
    return [(indent + "  ".join(row)).rstrip() for row in cells]


def percent_change(old: float, new: float) -> str:
    return f"{(new - old) / abs(old) * 100:+.3g}%" if old and new != old else ""
