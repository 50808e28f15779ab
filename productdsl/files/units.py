"""The unit that a heading or a note states, in English or Portuguese."""

import re

_POWER = r"(1(?:[., ]?0){2,6})(?![\d.,]\d|\d)"
_PERCENT = r"(?<![\d ])%|(?<!\d) %|^%|(?<!\d )\b(p[eo]r[ -]?cent(o|ages?|age[mn]s?|ua(l|is))?|pct)\b"
_SCALES = ((r"‰|\b(per|por) ?(mil|mille|thousand)\b", 1000), (_PERCENT, 100))
_MONEY = r"(?:[$€£]|\b(?:brl|usd|eur|gbp)) ?"
_OTHER_UNITS = {
    "basis points": r"‱|\bbps?\b|\bbasis points?\b|\bpontos?[ -]base\b",
    "thousands": rf"\b(mil|milhar(es)?|thousands?)\b|(?<![\d.,])000s?\b|{_MONEY}k\b|\(k\)|\bk[$€£]",
    "millions": rf"\b(milh(ão|ao|ões|oes)|millions?)\b|{_MONEY}(m|mm|mi|mn)\b|\((mm|mi|mn)\)",
    "billions": rf"\b(bilh(ão|ao|ões|oes)|billions?)\b|{_MONEY}(bi|bn)\b",
}


def _plain(text: str) -> str:
    return text[:1000].casefold().replace("_", " ")


def says_percent(text: str) -> bool:
    """As a unit: `6%` and `6 per cent` are only figures."""
    return re.search(_PERCENT, _plain(text)) is not None


def stated_scale(text: str) -> int | None:
    """1000 for `qx (por mil)` or `1000qx`, and 100 for `qx (%)`."""
    text = _plain(text)
    for pattern in (rf"(?:\bper|\bpor|[×*]|(?<![a-pr-z])x) ?{_POWER}", rf"(?<![\d.,]){_POWER} ?[x×*.]? ?q"):
        if match := re.search(pattern, text):
            return int(re.sub(r"\D", "", match[1]))
    return next((scale for pattern, scale in _SCALES if re.search(pattern, text)), None)


def stated_unit(header: str) -> str | None:
    """In words, any unit that makes a figure other than it looks: `percent`, or `thousands` for `R$ mil`."""
    header = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)
    if scale := stated_scale(header):
        return {100: "percent", 1000: "per mille"}.get(scale, f"per {scale:,}")
    if re.search(r"[$€£] ?1[.,]?000\b", header):
        return "thousands"
    return next((unit for unit, pattern in _OTHER_UNITS.items() if re.search(pattern, _plain(header))), None)
