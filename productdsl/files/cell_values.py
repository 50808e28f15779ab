"""Numbers, names and units as people and spreadsheets write them: `R$ 1.234,50`, `Prêmio Anual`, `qx (por mil)`.

The patterns for numbers suit both `re` and Arrow's RE2.
"""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from typing import Literal

from productdsl.messages import Message


def fold(name: str) -> str:
    """The letters and digits alone, in lower case with no accents: `Prêmio Anual` is `premioanual`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def unaccented(text: str) -> str:
    """In lower case, with its spaces and punctuation."""
    plain = unicodedata.normalize("NFKD", text).casefold()
    return "".join(character for character in plain if not unicodedata.combining(character))


Mark = Literal["point", "comma"]
MARKS: tuple[Mark, ...] = ("point", "comma")
SYMBOL = {"point": ".", "comma": ","}
SPACES = " \u00a0\u202f\u2009"
SEPARATORS = {"point": f",'’{SPACES}", "comma": f".'’{SPACES}"}
"""What may stand between thousands."""
DRESSING = f"RUS$€£%‰()+-−{SPACES}"
"""What may stand around the digits."""
CURRENCY = "[$€£]"
USUAL_MARK: dict[str | None, Mark] = {";": "comma", ",": "point"}
"""The decimal mark that goes with a separator of cells."""
NEGATIVE = "^[^0-9]*[-−(]"
UNITS = {"%": "e-2", "‰": "e-3"}
"""As exponents, since 1.1e-2 is exactly 0.011 and 1.1 / 100 is not."""


@cache
def pattern(mark: Mark) -> str:
    point, gap = f"[{SYMBOL[mark]}]", f"[{SPACES}]*"
    plain = f"(?:[0-9]+(?:{point}[0-9]*)?|{point}[0-9]+)"
    grouped = f"[1-9][0-9]{{0,2}}(?:[{SEPARATORS[mark]}][0-9]{{3}})+(?:{point}[0-9]*)?"
    amount = f"(?:{plain}[eE][-+]?[0-9]+|(?:{plain}|{grouped})(?:{gap}[%‰€])?)"
    money, sign = f"(?:(?:R[$]|US[$]|[$€£]){gap})?", "[-+−]?"
    return f"^(?:{sign}{money}{amount}|{money}{sign}{amount}|{money}[(]{money}{amount}[)])$"


@cache
def _compiled(mark: Mark) -> re.Pattern[str]:
    return re.compile(pattern(mark))


def parse(text: str, mark: Mark) -> float | None:
    if not _compiled(mark).match(text):
        return None
    digits = text.strip(DRESSING)
    for separator in SEPARATORS[mark]:
        digits = digits.replace(separator, "")
    exponent = "".join(shift for unit, shift in UNITS.items() if unit in text)
    value = float(digits.replace(",", ".") + exponent)
    if not math.isfinite(value):
        return None
    return -value if re.match(NEGATIVE, text) else value


def is_number(cell: object) -> bool:
    """Under either decimal mark."""
    if isinstance(cell, str):
        return bool(_compiled("point").match(cell) or _compiled("comma").match(cell))
    return isinstance(cell, int | float) and not isinstance(cell, bool)


_SHEET_ERROR = re.compile(r"#[¡¿]?[A-ZÀ-Ý][A-ZÀ-Ý0-9/_]*[!?]|#(N/?[ADV]|GETTING_DATA|#{2,})|Err:\d+")
"""As spreadsheets show them, in any language."""


def sheet_error(subject: str | Message, text: str) -> Message | None:
    """What to say of a cell like `#N/A`, if it is one."""
    key = "uncalculated" if text == UNCALCULATED else "sheet_error"
    return Message(f"files.cell.{key}", subject=subject, text=text) if _SHEET_ERROR.fullmatch(text) else None


def is_figure(cell: object) -> bool:
    """A number, or what a spreadsheet leaves in place of one: `#N/A`, `#REF!`, or a formula never calculated."""
    return is_number(cell) or (
        isinstance(cell, str) and bool(_SHEET_ERROR.fullmatch(cell) or re.match(r"=[^=\s]", cell))
    )


def shown_mark(text: str) -> Mark | None:
    """The decimal mark, if the text is a number under only one."""
    fits = [mark for mark in MARKS if _compiled(mark).match(text)]
    return fits[0] if len(fits) == 1 else None


def is_ambiguous(text: str) -> bool:
    """Like `1.234`, which is a number under both marks, but not the same number."""
    return ("." in text or "," in text) and all(_compiled(mark).match(text) for mark in MARKS)


def ambiguity(text: str) -> Message:
    small, large = sorted((parse(text, mark) or 0.0 for mark in MARKS), key=abs)
    return Message("files.ambiguous_number", text=text, small=small, large=large)


def against_decimals(text: str, header: str, mark: Mark, delimiter: str | None) -> Message | None:
    """Why the likes of `1.500` may be thousands, though another column shows that `mark` is the decimal one."""
    if SYMBOL[mark] not in text:
        return None
    if re.search(CURRENCY, text + header):
        return Message("files.money_decimals")
    usual = USUAL_MARK.get(delimiter, mark)
    return None if usual == mark else Message("files.usual_mark", delimiter=delimiter, usual=usual)


def borrowed(text: str, mark: Mark) -> Message:
    return Message("files.borrowed_mark", mark=mark, text=text, value=parse(text, mark))


def why_not(subject: str | Message, text: str, mark: Mark, in_file: bool = True) -> Message:
    """Why `parse` gave nothing for what `subject` names."""
    other, key = shown_mark(text), "too_large" if is_number(text) else "not_a_number"
    if other and other != mark:
        key = "wrong_mark" if in_file else "unusual_mark"
    return Message(f"files.cell.{key if text else 'empty'}", subject=subject, text=brief(text), mark=mark)


UNCALCULATED = "#UNCALCULATED!"
"""Stands for a formula that was saved with no result."""


def brief(text: str, width: int = 60) -> str:
    """A cell or line cut down for a message."""
    shown = "".join(character if character.isprintable() else " " for character in text[:width])
    return shown + "…" * (len(text) > width)


def cell_text(cell: object) -> str:
    """Whole numbers come without `.0`, as a spreadsheet shows them."""
    if isinstance(cell, str):
        return cell.strip()
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def row_text(cells: Iterable[object]) -> str:
    """A row cut down for a message."""
    return brief(" ".join(text for text in map(cell_text, cells) if text))


def unnamed(column: int) -> str:
    return f"column {column + 1}"


_MULTIPLES = {1000: "k|mil|thousand", 1_000_000: "millions?|milh(?:ão|ao|ões|oes)"}
_POWER = rf"(1(?:[., ]?0){{2,6}})(?![\d.,]\d|\d| ?(?:{'|'.join(_MULTIPLES.values())}|m[min]?|b[in]?)\b)"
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


def stated_multiple(text: str) -> int | None:
    """100,000 for `per 100k`. That is the scale of a probability, but of a premium it only names the sum assured."""
    for size, words in _MULTIPLES.items():
        match = re.search(rf"\b(?:per|por) ?(10{{0,3}})? ?(?:{words})\b", _plain(text))
        if match and (match[1] or match[0].endswith(("million", "ão", "ao"))):
            return int(match[1] or 1) * size
    return None


def stated_unit(header: str) -> str | None:
    """In words, any unit that makes a figure other than it looks: `percent`, or `thousands` for `R$ mil`."""
    header = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)
    if scale := stated_scale(header):
        return {100: "percent", 1000: "per mille"}.get(scale, f"per {scale:,}")
    if re.search(r"[$€£] ?1[.,]?000\b", header):
        return "thousands"
    return next((unit for unit, pattern in _OTHER_UNITS.items() if re.search(pattern, _plain(header))), None)
