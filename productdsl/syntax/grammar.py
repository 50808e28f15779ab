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

_GRAMMAR, _PORTFOLIO = (
    (data_folder("grammar") / f"{kind}.lark").read_text(encoding="utf-8") for kind in ("product", "portfolio")
)


def _keywords(grammar: str) -> dict[str, str]:
    words = re.findall(r'"([a-z][a-z-]*)"', re.sub(r"(?m)^//.*", "", grammar))
    return {word.upper().replace("-", "_"): word for word in sorted(words)}


KEYWORDS, PORTFOLIO_KEYWORDS = _keywords(_GRAMMAR), _keywords(_PORTFOLIO)
"""The spelling of each, by its token."""
ALL_KEYWORDS = KEYWORDS | PORTFOLIO_KEYWORDS
TOKENS = {word: token for token, word in KEYWORDS.items()}


def spelled(pattern: str) -> str:
    r"""A regular expression with its tokens spelled out: `<FROM|UNTIL>\s` matches `from ` and `until `."""
    return re.sub(
        r"(?<!\?P)<([A-Z_|]+)>",
        lambda found: f"(?:{'|'.join(ALL_KEYWORDS[each] for each in found[1].split('|'))})",
        pattern,
    )


@cache
def parser(of_portfolio: bool = False) -> lark.Lark:
    """A portfolio's has its own, so that a quote need not load it."""
    grammar = _GRAMMAR + _PORTFOLIO * of_portfolio
    starts = ["portfolio_statement"] if of_portfolio else ["statement", "expression"]
    key = hashlib.sha256(f"{grammar}{lark.__version__}{sys.version_info[:2]}".encode()).hexdigest()
    stored = user_cache_path("productdsl") / f"parser-{key[:16]}.pickle"
    # A missing or damaged cache only costs time.
    with suppress(Exception):
        if _is_private(stored.parent):
            with stored.open("rb") as file:
                return lark.Lark.load(file)
    built = lark.Lark(grammar, parser="lalr", start=starts, propagate_positions=True)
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
