"""Writes files whole or not at all."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from productdsl.diagnostics import ProductError, error
from productdsl.messages import Message

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class WholeFiles:
    """Files that take their places together if the block ends well. Otherwise every file stays as it was."""

    def __init__(self) -> None:
        self._drafts: dict[Path, Path] = {}
        self._spare: set[Path] = set()
        """Removed at the end."""

    def __enter__(self) -> Self:
        return self

    def draft(self, path: Path) -> Path:
        """An empty file beside `path`, for what it is to hold."""
        check_writable(path)
        draft = self._beside(path)
        with _writing(path):
            draft.touch(exist_ok=False)
        self._drafts[path] = draft
        return draft

    def write(self, path: Path, data: bytes) -> None:
        try:
            with _writing(path):
                self.draft(path).write_bytes(data)
        except ProductError:
            # The caller may go on with other files.
            self._drafts.pop(path, None)
            raise

    def __exit__(self, _: object, fault: BaseException | None, __: object) -> None:
        try:
            if fault is None:
                self._replace_all()
            elif isinstance(fault, OSError) and fault.errno in _NO_ROOM and self._drafts:
                raise _cannot_write([*self._drafts][-1], fault) from None
        finally:
            for spare in self._spare:
                with suppress(OSError):
                    spare.unlink()

    def _replace_all(self) -> None:
        # One may have been opened while the work went on.
        for path in self._drafts:
            check_closed(path)
        replaced: dict[Path, Path | None] = {}
        try:
            for place, (path, draft) in enumerate(self._drafts.items(), 1):
                target, old = _real(path), None
                with _writing(path):
                    if target.exists():
                        shutil.copymode(target, draft)
                        # Nothing can fail after the last, so it needs no way back.
                        old = self._kept(target) if place < len(self._drafts) else None
                    draft.replace(target)
                if place < len(self._drafts):
                    replaced[path] = old
        except BaseException:
            self._put_back(replaced)
            raise

    def _kept(self, target: Path) -> Path:
        """A second name for the old content, so that the first is never without a file."""
        kept = self._beside(target)
        try:
            kept.hardlink_to(target)
        except OSError:
            shutil.copy2(target, kept)
        return kept

    def _put_back(self, replaced: dict[Path, Path | None]) -> None:
        stuck = []
        for path, old in replaced.items():
            try:
                old.replace(_real(path)) if old else _real(path).unlink()
            except OSError:
                self._spare -= {old}
                stuck.append(
                    Message("files.new_and_old", path=path, old=old)
                    if old
                    else Message("files.new", path=path)
                )
        if stuck:
            raise error(Message("files.write.half_done", stuck=stuck))

    def _beside(self, path: Path) -> Path:
        target = _real(path)
        spare = target.parent / f".{target.stem[:40]}-{os.urandom(6).hex()}{target.suffix[:20]}"
        self._spare.add(spare)
        return spare


def write_whole(path: Path, data: bytes) -> None:
    with WholeFiles() as files:
        files.draft(path).write_bytes(data)


def check_writable(path: Path) -> None:
    """Changes nothing. Renaming would replace a device or a read-only file, where ordinary writing would not."""
    with _writing(path):
        if path.is_dir():
            raise error(Message("files.write.folder", path=path))
        if path.exists() and not path.is_file():
            raise error(Message("files.write.device", path=path))
        if path.exists() and not os.access(path, os.W_OK):
            raise error(Message("files.write.read_only", path=path))
        if not _real(path).parent.is_dir():
            raise FileNotFoundError
    check_closed(path)


def check_closed(path: Path) -> None:
    """Windows lets nobody write to or rename a file that Excel has open, though `os.access` says it would."""
    target = _real(path)
    if os.access(target, os.W_OK) and target.is_file():
        with _writing(path):
            target.open("r+b").close()
            target.replace(target)


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as fault:
        raise _cannot_write(path, fault) from None


def _cannot_write(path: Path, fault: OSError) -> ProductError:
    if isinstance(fault, FileNotFoundError | NotADirectoryError):
        return error(Message("files.write.no_folder", path=path, parent=path.parent))
    refused = fault.errno in (errno.EACCES, errno.EBUSY)
    if refused and os.access(path, os.W_OK) and os.access(_real(path).parent, os.W_OK):
        return error(Message("files.write.open_elsewhere", path=path, reason=fault.strerror))
    return error(Message("files.write.failed", path=path, reason=fault.strerror or fault))
