"""Shapes as Typst mathematics. The report's preamble defines `digits` and `annuityangle`."""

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

APART = "/**/"
"""Parts two tokens. A space would be printed, next to text or a box."""
_ACCENTS = {"dots": "dot.double", "bar": "macron", "overline": "overline", "angle": "annuityangle"}


def quoted(text: str) -> str:
    """A string literal, in which nothing is markup."""
    return (
        '"'
        + "".join(
            each if each.isprintable() and each not in '\\"' else f"\\u{{{ord(each):x}}}" for each in text
        )
        + '"'
    )


def typst(shape: Shape) -> str:
    match shape:
        case Line(parts):
            return APART.join(map(typst, parts))
        case Digits(text):
            return text if text.isdigit() else f"digits(#{quoted(text)})"
        case Letter(text):
            return text
        case Unknown(name):
            return name if len(name) == 1 and name.isalpha() else f"italic(digits(#{quoted(name)}))"
        case Words(text):
            return f"upright(digits(#{quoted(text)}))" if text else '""'
        case Sign(text):
            if shape in (TIMES, GAP):
                return f"#h({0.2 if shape == TIMES else 0.3}em);"
            return (
                f'class("normal", \\{text})' if text in ":|/" else f"\\{text}" if text in ",;()[]<>" else text
            )
        case Scripts(base, below, above, before):
            scripts = (("br", below), ("tr", above), ("bl", before))
            return f"attach({typst(base)}{''.join(f', {place}: {typst(each)}' for place, each in scripts if each)})"
        case Mark(body, mark):
            return (
                f"attach(limits({typst(body)}), t: {mark})"
                if mark.isdigit()
                else f"{_ACCENTS[mark]}({typst(body)})"
            )
        case Fraction(top, bottom):
            return f"frac({typst(top)}, {typst(bottom)})"
        case Fenced(opening, body, closing):
            inside = APART.join([f"\\{opening}", typst(body), f"\\{closing}"])
            return f"lr({inside})" if is_tall(body) else inside
        case Limits(sign, low, high):
            return f"attach({'sum' if sign == '∑' else 'integral'}, b: {typst(low)}, t: {typst(high)})"
        case Cases(rows):
            return f"cases({', '.join(f'{typst(value)} & quad {typst(condition)}' for value, condition in rows)})"
    raise TypeError(shape)
