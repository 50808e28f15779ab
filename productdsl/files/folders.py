"""Searches a user's folders, leaving out what is not the user's own."""

import os
from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path


def is_environment(folder: Path) -> bool:
    """Whether it holds installed packages, and so perhaps productdsl's own library of products."""
    marks = ("pyvenv.cfg", "conda-meta")
    return folder.name == "site-packages" or any(os.path.lexists(folder / mark) for mark in marks)


def files_under(top: Path, suffixes: tuple[str, ...]) -> Iterator[Path]:
    """In no order. Whatever is hidden, and any environment below `top`, is left out."""
    for folder, folders, files in os.walk(top):
        folders[:] = [name for name in folders if name[0] != "." and not is_environment(Path(folder, name))]
        for name in files:
            if name[0] != "." and any(fnmatch(name, f"*{suffix}") for suffix in suffixes):
                yield Path(folder, name)
