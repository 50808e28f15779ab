"""Does something again whenever a file that it read has changed."""

import time
from collections.abc import Callable, Iterable
from pathlib import Path

PAUSE = 0.25
Stamps = dict[Path, tuple[int, int] | None]


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_mtime_ns, status.st_size


def watch(work: Callable[[], Iterable[Path]], first: Iterable[Path]) -> None:
    """`work` says which files to watch next. It ends only when interrupted."""
    stamps: Stamps = dict.fromkeys(first)
    while True:
        # Taken first, so that a file saved during the work counts as changed.
        before = {path: _stamp(path) for path in stamps}
        stamps = {path: before[path] if path in before else _stamp(path) for path in work()}
        while all(_stamp(path) == stamp for path, stamp in stamps.items()):
            time.sleep(PAUSE)
        # An editor may save in several steps.
        time.sleep(PAUSE)
