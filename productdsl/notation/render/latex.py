"""Shapes as LaTeX that needs only amsmath, so that MathJax and KaTeX read it too."""

import re
import unicodedata

from productdsl.notation.formula import Letter, Sign, Unknown, Words
from productdsl.notation.render.typeset import (
    GAP,
    TIMES,
    Cases,
    Digits,
    Fenced,
    Fraction,
    Limits,
    Line,
    Mark,
    Scripts,
    Shape,
    is_tall,
)

_GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_GREEK |= {letter.upper(): name.title() for letter, name in _GREEK.items() if letter in "γδθλξπσυφψω"}
_COMMANDS = _GREEK | {
    "×": "times", "·": "cdot", "≠": "ne", "≤": "le", "≥": "ge", "≈": "approx", "∧": "wedge", "∨": "vee",
    "¬": "neg", "∞": "infty", "|": "vert", "⌊": "lfloor", "⌋": "rfloor", "⌈": "lceil", "⌉": "rceil",
    "∑": "sum", "∫": "int", "→": "to", TIMES.text: "thinspace", GAP.text: "mkern5mu",
}  # fmt: skip
_SIGNS = {character: f"\\{command} " for character, command in _COMMANDS.items()}
_SIGNS |= {"−": "-", ":": "{:}", "<": " < ", ">": " > "}
_TEXT = {character: f"\\{character}" for character in "#%&_{}"} | {
    "\\": r"\textbackslash{}", "$": r"\textdollar{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\textquotedbl{}",
    "`": r"\textasciigrave{}", "'": r"\textquotesingle{}", "[": "{[}", "]": "{]}", "*": "{*}", "−": r"\ensuremath{-}",
    }  # fmt: skip
_NOT_IN_T1 = "ĦħĸĿŀŉŦŧ"
_PUNCTUATION = "–—‘’“”…€•‰†"


def escaped(text: str) -> str:
    """For pdflatex. A character that its fonts lack is shown by its code, since it would stop the run."""

    def one(character: str) -> str:
        if character in _TEXT:
            return _TEXT[character]
        if character.isspace():
            return " "
        if (
            character.isprintable() and character < "ſ" and character not in _NOT_IN_T1
        ) or character in _PUNCTUATION:
            return character
        if character in _COMMANDS:
            return f"\\ensuremath{{\\{_COMMANDS[character]}}}"
        return f"{{[}}U+{ord(character):04X}{{]}}"

    written = "".join(map(one, unicodedata.normalize("NFC", text)))
    # TeX would join these pairs into dashes and quotation marks.
    return re.sub(r"([-,])(?=\1)", r"\1{}", written)


def latex(shape: Shape, angle: str = r"\overline{{{}}}\rvert ") -> str:
    """`angle` is a format for the annuity angle."""

    def write(shape: Shape) -> str:
        match shape:
            case Line(parts):
                return "".join(map(write, parts))
            case Digits(text):
                return text.replace(",", "{,}").replace("%", r"\%")
            case Letter(text) | Sign(text):
                return _SIGNS.get(text, text)
            case Unknown(name):
                is_letter = len(name) == 1 and (name.isascii() or name in _GREEK)
                return _SIGNS.get(name, name) if is_letter else rf"\textit{{{escaped(name)}}}"
            case Words(text):
                return rf"\text{{{escaped(text)}}}"
            case Scripts(base, below, above, before):
                head = f"{{{write(base)}}}" if isinstance(base, Scripts | Line) else write(base)
                scripts = (("{}_", before), ("_", below), ("^", above))
                prefix, lower, upper = (f"{sign}{{{write(each)}}}" if each else "" for sign, each in scripts)
                return prefix + head + lower + upper
            case Mark(body, "angle"):
                return angle.format(write(body))
            case Mark(body, mark):
                command = f"overset{{{mark}}}" if mark.isdigit() else "ddot" if mark == "dots" else mark
                return f"\\{command}{{{write(body)}}}"
            case Fraction(top, bottom):
                return rf"\frac{{{write(top)}}}{{{write(bottom)}}}"
            case Fenced(opening, body, closing):
                left, right = (r"\left", r"\right") if is_tall(body) else ("", "")
                return left + write(Sign(opening)) + write(body) + right + write(Sign(closing))
            case Limits(sign, low, high):
                return f"{_SIGNS[sign].strip()}_{{{write(low)}}}^{{{write(high)}}} "
            case Cases(rows):
                lines = r" \cr ".join(f"{write(value)} & {write(condition)}" for value, condition in rows)
                return rf"\begin{{cases}} {lines} \end{{cases}}"
        raise TypeError(shape)

    return write(shape).strip()
