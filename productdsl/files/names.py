"""Matches names as people type them."""

import unicodedata


def fold(name: str) -> str:
    """The letters and digits alone, in lower case with no accents: `Prêmio Anual` is `premioanual`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))
