"""What a column's heading says that it holds, in English or Portuguese."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

from productdsl.files.names import fold
from productdsl.files.units import says_percent

Kind = Literal["qx", "px", "lx", "other"]

_AGE = r"(exact|attained|issue|entry)?(ages?|idades?|edad|alter|x)(x|exatas?|emanos|anos|(in)?years|atentry)*"
_KINDS: tuple[tuple[Kind, str], ...] = (
    ("qx", r"(?<![a-z])n?q ?[(\[_]? ?x|^q\b|prob\w* (de mort|of d)|death prob"),
    ("px", r"(?<![a-z])p ?[(_]? ?x\b|prob\w* (de sobrev|of surv)|survival prob"),
    ("other", r"(?<![a-z])(n?[acdemnrst]|mu|μ) ?[(_]? ?x(?![a-z])|l ?\(x, ?n\)|^(mu|μ)$"),
    ("other", r"obitos|deaths|expecta|esperanca|central|force of|forca de"),
    ("lx", r"(?<![a-z])l ?[(_]? ?x(?![a-z])|sobreviventes|survivors"),
)
_SHORTER = (
    r"(mensa|trimestra|semestra|semana)(l|is)|diari[ao]s?"
    r"|(month|quarter|week|dai|half.?year)ly|(per|por|ao) (month|mes)"
)
_RATES = r"(taxas?|probabilidades?|qx|mortalidade|rates?|probabilit(y|ies)|mortality)"
_INTEREST = r"(?i)(juros|interest)[^;,.%]{0,15}%"


def _plain(text: str) -> str:
    plain = unicodedata.normalize("NFKD", text).casefold()
    return "".join(character for character in plain if not unicodedata.combining(character))


def shorter_period(heading: str, notes: Iterable[str]) -> str | None:
    """The words, such as `mensal`, that say the rates are not yearly. A note must say it of the rates."""
    period = rf"\b(?:{_SHORTER})\b"
    of_rates = rf"\b{_RATES}( de morte| de mortalidade| are| sao)? {period}|{period} (death )?{_RATES}\b"
    found = [re.search(period, _plain(heading[:200]).replace("_", " "))]
    found += [re.search(of_rates, _plain(note[:1000])) for note in notes]
    return next((match[0] for match in found if match), None)


def rates_in_percent(note: str) -> bool:
    """`Juros (%)` above a life table says nothing of its rates."""
    return says_percent(re.sub(_INTEREST, "", note[:1000]))


def is_age(heading: str) -> bool:
    return re.fullmatch(_AGE, fold(heading)) is not None


def kind_of(heading: str) -> Kind | None:
    """`other` is a life-table function that is no yearly probability, such as mx or ex."""
    plain = _plain(heading[:200])
    return next((kind for kind, pattern in _KINDS if re.search(pattern, plain)), None)
