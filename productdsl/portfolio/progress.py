"""Shows how far a long run has got. A short one shows nothing."""

import sys
import time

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
