"""Lets pytest collect `.product` and `.portfolio` files.

It loads in every project of the environment, so it imports little, and leaves alone the files of other programs that
use the same suffixes, such as Eclipse.
"""

import re
import warnings
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

import pytest

from productdsl import limits
from productdsl.files.folders import is_environment

_SUFFIXES = (".product", ".portfolio")
_MARKUP = re.compile(rb"\s*(<(?!<)|[{\[])")
"""XML, JSON or INI, but not an unfinished merge."""
_STATEMENT = re.compile(
    rb"(?m)^[ \t]*(product|input|let|life|basis|interest|premium|benefit|expense|solve|test|portfolio|valued|use|show)"
    rb"([ \t]+[^\s=:]|\s*$)"
)


def _reads_as_ours(file: Path) -> bool | None:
    """None if its text does not show. It need not parse, since a broken product must fail."""
    with suppress(OSError), file.open("rb") as opened:
        # Without zero bytes and a byte-order mark, these words are the same in every encoding.
        text = opened.read(limits.PRODUCT_FILE_BYTES).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")
        if _MARKUP.match(text):
            return False
        if _STATEMENT.search(text):
            return True
    return None


def _is_ours(file: Path, session: "pytest.Session") -> bool:
    searched = takewhile(lambda path: not session.isinitpath(path), (file, *file.parents))
    if any(map(is_environment, searched)):
        return False
    if (verdict := _reads_as_ours(file)) is not None:
        return verdict
    beside = map(_reads_as_ours, file.parent.glob("*.product"))
    return session.isinitpath(file) or file.with_suffix(".snapshot.json").exists() or any(beside)


def pytest_collect_file(file_path: Path, parent: "pytest.Collector") -> "pytest.Collector | None":
    if file_path.suffix not in _SUFFIXES or not _is_ours(file_path, parent.session):
        return None
    from productdsl.regression.pytest_items import ProductFile

    return ProductFile.from_parent(parent, path=file_path)


# Before version 7 the hook has other arguments, and pytest stops at once if a plugin does not match them.
if not hasattr(pytest, "version_tuple"):

    def pytest_collect_file(path: str) -> None:  # type: ignore[misc]
        if Path(path).suffix in _SUFFIXES and _reads_as_ours(Path(path)):
            warnings.warn(f"{path} was not tested: productdsl needs pytest 7 or later", stacklevel=1)
