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
_POWER = r"(1(?:[., ]?0){2,6})(?![\d.,]\d|\d)"
_SCALES = (
    (r"‰|\b(per|por) ?(mil|mille|thousand)\b", 1000),
    (r"(?<![\d ])%|(?<!\d) %|^%|\b(per|por) ?cento?\b|\bpercent(age|ual)?\b", 100),
)


def is_age(heading: str) -> bool:
    return re.fullmatch(_AGE, fold(heading)) is not None


def kind_of(heading: str) -> Kind | None:
    """`other` is a life-table function that is no yearly probability, such as mx or ex."""
    plain = unicodedata.normalize("NFKD", heading[:200]).casefold()
    plain = "".join(character for character in plain if not unicodedata.combining(character))
    return next((kind for kind, pattern in _KINDS if re.search(pattern, plain)), None)


def stated_scale(text: str) -> int | None:
    """1000 for `qx (por mil)` or `1000qx`, and 100 for `qx (%)`."""
    text = text[:1000].casefold().replace("_", " ")
    for pattern in (rf"(?:\bper|\bpor|[×*]|(?<![a-pr-z])x) ?{_POWER}", rf"(?<![\d.,]){_POWER} ?[x×*.]? ?q"):
        if match := re.search(pattern, text):
            return int(re.sub(r"\D", "", match[1]))
    return next((scale for pattern, scale in _SCALES if re.search(pattern, text)), None)
