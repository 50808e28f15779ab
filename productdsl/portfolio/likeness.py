"""Tells when a column's header was probably meant for an input of another name."""

import re
from difflib import SequenceMatcher
from functools import lru_cache

from productdsl.files.names import fold

INTEREST = frozenset({"interest", "rate", "juros", "juro", "taxa"})
_SAME_THING = (
    INTEREST,
    {"age", "idade", "edad"},
    {"term", "prazo", "plazo"},
    {"sex", "sexo", "gender", "genero"},
    {"sumassured", "suminsured", "faceamount", "capital", "capitalsegurado", "importanciasegurada"},
    {"premium", "premio"},
    {"benefit", "beneficio"},
    {"smoker", "fumante"},
    {"instalment", "parcela", "prestacao"},
)
_USUAL_WORD = {word: min(group) for group in _SAME_THING for word in group}
_IDENTIFIERS = {"id", "policy", "apolice", "contrato", "contract", "certificado", "matricula", "cpf"}
_NUMBERING = {"id", "no", "n", "nr", "num", "number", "numero", "code", "codigo", "cod", "da", "de", "do"}


def _words(name: str) -> set[str]:
    """`IdadeAtual` and `idade_atual` both have two."""
    words = map(fold, re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z0-9])", name))
    return {_USUAL_WORD.get(word, word) for word in words if word}


@lru_cache(maxsize=4096)
def resembles(header: str, name: str) -> bool:
    first, second = fold(header), fold(name)
    if not first or not second:
        return False
    if _USUAL_WORD.get(first, first) == _USUAL_WORD.get(second, second):
        return True
    if _words(name) <= _words(header) or _words(header) <= _words(name):
        return True
    if min(len(first), len(second)) < 3:
        return False
    # One slip in a short word leaves little in common, but `date` is no slip for `rate`.
    alike = SequenceMatcher(None, first, second).ratio()
    if first[0] == second[0] and abs(len(first) - len(second)) <= 1:
        return alike >= 0.75 or sorted(first) == sorted(second)
    return alike >= 0.8 and min(len(first), len(second)) > 4


def is_identifier(header: str) -> bool:
    words = _words(header)
    return bool(words) and words <= _IDENTIFIERS | _NUMBERING
