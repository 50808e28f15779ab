"""Writes a file whole or not at all."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from productdsl.diagnostics import ProductError, error

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yields an empty file beside `path`, which takes its place only if the block ends well."""
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".{target.stem[:40]}-{os.urandom(6).hex()}{target.suffix[:20]}"
    try:
        _check_target(path, target)
        temporary.touch(exist_ok=False)
    except OSError as fault:
        raise _cannot_write(path, fault) from None
    try:
        try:
            yield temporary
        except OSError as fault:
            if fault.errno not in _NO_ROOM:
                raise
            raise _cannot_write(path, fault) from None
        try:
            if target.exists():
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            temporary.replace(target)
        except OSError as fault:
            raise _cannot_write(path, fault) from None
    finally:
        temporary.unlink(missing_ok=True)


def write_whole(path: Path, data: bytes) -> None:
    with whole_file(path) as temporary:
        temporary.write_bytes(data)


def _check_target(path: Path, target: Path) -> None:
    """Renaming would replace a device or a read-only file, where ordinary writing would not."""
    if path.is_dir():
        raise error(f"cannot write `{path}`: it is a folder")
    if path.exists() and not path.is_file():
        raise error(f"cannot write `{path}`: it is not an ordinary file")
    if target.exists() and not os.access(target, os.W_OK):
        raise error(f"cannot write `{path}`: it is read-only")


def _cannot_write(path: Path, fault: OSError) -> ProductError:
    missing = isinstance(fault, FileNotFoundError | NotADirectoryError)
    cause = f"there is no folder `{path.parent}`" if missing else fault.strerror or fault
    return error(f"cannot write `{path}`: {cause}")
