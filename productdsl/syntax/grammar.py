"""The grammar's keywords, and its parser, which is cached when the user has a private folder for that.

Code knows a keyword by its token, such as `HALF_YEARLY`. Only the grammar file says how it is spelled.
"""

import hashlib
import os
import pickle
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import lark
from platformdirs import user_cache_path

from productdsl.resources import data_folder

_GRAMMAR = (data_folder("grammar") / "product.lark").read_text(encoding="utf-8")
KEYWORDS = {
    word.upper().replace("-", "_"): word
    for word in sorted(re.findall(r'"([a-z][a-z-]*)"', re.sub(r"(?m)^//.*", "", _GRAMMAR)))
}
"""The spelling of each, by its token."""
TOKENS = {word: token for token, word in KEYWORDS.items()}


def spelled(pattern: str) -> str:
    r"""A regular expression with its tokens spelled out: `<FROM|UNTIL>\s` matches `from ` and `until `."""
    return re.sub(
        r"(?<!\?P)<([A-Z_|]+)>",
        lambda found: f"(?:{'|'.join(KEYWORDS[each] for each in found[1].split('|'))})",
        pattern,
    )


@cache
def parser() -> lark.Lark:
    key = hashlib.sha256(f"{_GRAMMAR}{lark.__version__}{sys.version_info[:2]}".encode()).hexdigest()
    stored = user_cache_path("productdsl") / f"parser-{key[:16]}.pickle"
    # A missing or damaged cache only costs time.
    with suppress(Exception):
        if _is_private(stored.parent):
            with stored.open("rb") as file:
                return lark.Lark.load(file)
    built = lark.Lark(_GRAMMAR, parser="lalr", start=["statement", "expression"], propagate_positions=True)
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
