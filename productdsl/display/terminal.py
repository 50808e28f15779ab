"""What every command draws alike: columns that line up, and how far a long run has got."""

import sys
import time
from collections.abc import Iterable, Sequence


def aligned(rows: Iterable[Sequence[str]], sides: str, indent: str = "") -> list[str]:
    """`sides` has `<` or `>` for each column. Its last goes for any further columns."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    shapes = [
        f"{side}{width}" for side, width in zip(sides.ljust(len(widths), sides[-1]), widths, strict=False)
    ]
    return [(indent + "  ".join(map(format, row, shapes))).rstrip() for row in rows]


QUIET_SECONDS = 1.0
TERMINAL_SECONDS, LOG_SECONDS = 0.1, 5.0
_BAR = 24


class ProgressLine:
    """On a terminal one line is drawn over and over; a log gets a line every few seconds."""

    def __init__(self) -> None:
        self._is_terminal = sys.stderr.isatty()
        self._next = time.monotonic() + QUIET_SECONDS
        self._drawn = 0

    def __call__(self, doing: str, share: float) -> None:
        if time.monotonic() < self._next:
            return
        self._next = time.monotonic() + (TERMINAL_SECONDS if self._is_terminal else LOG_SECONDS)
        if self._is_terminal:
            line = f"[{'#' * int(share * _BAR):{_BAR}}] {share:4.0%} {doing[:40]}"
            sys.stderr.write(f"\r{line:{self._drawn}}")
            self._drawn = len(line)
        else:
            sys.stderr.write(f"{doing}: {share:.0%}\n")
        sys.stderr.flush()

    def close(self) -> None:
        """Wipes the line, before anything else is printed."""
        if self._drawn:
            sys.stderr.write(f"\r{' ' * self._drawn}\r")
            self._drawn = 0
