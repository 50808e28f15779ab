"""Builds the parser, through a cache when the user has a private folder for one."""

import hashlib
import os
import pickle
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import lark
from platformdirs import user_cache_path

from productdsl.resources import data_folder


@cache
def parser() -> lark.Lark:
    grammar = (data_folder("grammar") / "product.lark").read_text(encoding="utf-8")
    key = hashlib.sha256(f"{grammar}{lark.__version__}{sys.version_info[:2]}".encode()).hexdigest()
    stored = user_cache_path("productdsl") / f"parser-{key[:16]}.pickle"
    # A missing or damaged cache only costs time.
    with suppress(Exception):
        if _is_private(stored.parent):
            with stored.open("rb") as file:
                return lark.Lark.load(file)
    built = lark.Lark(grammar, parser="lalr", start=["statement", "expression"], propagate_positions=True)
    with suppress(OSError, pickle.PicklingError):
        _store(built, stored)
    return built


def _is_private(folder: Path) -> bool:
    """Unpickling runs code, so nobody else may be able to write to the folder."""
    status = folder.stat()
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def _store(built: lark.Lark, path: Path) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if _is_private(path.parent):
        partial = path.with_suffix(f".{os.getpid()}")
        with partial.open("wb") as file:
            built.save(file)
        partial.replace(path)
