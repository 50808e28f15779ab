"""On a cluster's worker, the client's files stand in for the worker's own disk."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import cast

from productdsl.diagnostics import ProductError

Files = Mapping[str, bytes | ProductError]
"""By the client's path: the content, or why it cannot be read."""
_FILES: ContextVar[Files | None] = ContextVar("shipped files", default=None)


class NotShipped(Exception):
    """Its argument is the path of a file that the client must send."""


@contextmanager
def using(files: Files) -> Iterator[None]:
    token = _FILES.set(files)
    try:
        yield
    finally:
        _FILES.reset(token)


def covers(path: Path) -> bool:
    """False anywhere but on a worker, where a file that has not been sent is asked for."""
    files = _FILES.get()
    if files is not None and path.as_posix() not in files:
        raise NotShipped(path.as_posix())
    return files is not None


def exists(path: Path) -> bool:
    """On a worker, whether the client could read it."""
    if covers(path):
        return isinstance((_FILES.get() or {})[path.as_posix()], bytes)
    return os.path.lexists(path)


def client_path(text: str, on_windows: bool) -> Path:
    """Joins and prints by the client's rules, whatever the worker's system. It cannot reach the worker's disk."""
    return cast(Path, PureWindowsPath(text) if on_windows else PurePosixPath(text))


def content(path: Path) -> bytes | None:
    found = (_FILES.get() or {}).get(path.as_posix())
    if isinstance(found, ProductError):
        raise ProductError(*found.diagnostics)
    return found
