"""What a column's heading says that it holds, in English or Portuguese."""

import re
import unicodedata
from typing import Literal

from productdsl.files.names import fold

Kind = Literal["qx", "px", "lx", "other"]

_AGE = r"(exact|attained|issue|entry)?(ages?|idades?|edad|alter|x)(x|exatas?|emanos|anos|(in)?years|atentry)*"
_KINDS: tuple[tuple[Kind, str], ...] = (
    ("qx", r"(?<![a-z])n?q ?[(\[_]? ?x|^q\b|prob\w* (de mort|of d)|death prob"),
    ("px", r"(?<![a-z])p ?[(_]? ?x\b|prob\w* (de sobrev|of surv)|survival prob"),
    ("other", r"(?<![a-z])(n?[acdemnrst]|mu|μ) ?[(_]? ?x(?![a-z])|l ?\(x, ?n\)|^(mu|μ)$"),
    ("other", r"obitos|deaths|expecta|esperanca|central|force of|forca de"),
    ("lx", r"(?<![a-z])l ?[(_]? ?x(?![a-z])|sobreviventes|survivors"),
)


def is_age(heading: str) -> bool:
    return re.fullmatch(_AGE, fold(heading)) is not None


def kind_of(heading: str) -> Kind | None:
    """`other` is a life-table function that is no yearly probability, such as mx or ex."""
    plain = unicodedata.normalize("NFKD", heading[:200]).casefold()
    plain = "".join(character for character in plain if not unicodedata.combining(character))
    return next((kind for kind, pattern in _KINDS if re.search(pattern, plain)), None)
