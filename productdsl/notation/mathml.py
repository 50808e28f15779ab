"""Shapes as MathML Core. The report's style sheet draws the annuity angle and the long bar as borders."""

from html import escape

from productdsl.notation.formula import Letter, Sign, Unknown, Words
from productdsl.notation.layout import (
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

_THIN_SPACE = '<mspace width="0.22em"/>'
_TIGHT = "/|:()[]⌊⌋⌈⌉"


def mathml(shape: Shape, display: bool = False, continues: bool = False) -> str:
    """If it `continues` a formula, its first sign has a left operand in the piece before."""
    style = ' displaystyle="true"' if display else ""
    return f"<math{style}>{'<mrow></mrow>' * continues}{_element(shape, True)}</math>"


def _element(shape: Shape | None, bare: bool = False) -> str:
    match shape:
        case None:
            return "<mrow></mrow>"
        case Line(parts):
            inside = "".join(map(_element, parts))
            return inside if bare else f"<mrow>{inside}</mrow>"
        case Digits(text):
            return f"<mn>{text}</mn>"
        case Letter(text):
            return f"<mi>{text}</mi>"
        case Unknown(name):
            return f"<mi>{escape(name if len(name) == 1 else ''.join(map(_italic, name)))}</mi>"
        case Words(text):
            return f"<mtext>{escape(text)}</mtext>"
        case Sign():
            return _sign(shape)
        case Scripts(base, below, above, None):
            tag = "msubsup" if below and above else "msub" if below else "msup"
            scripts = "".join(_element(each) for each in (below, above) if each)
            return f"<{tag}>{_element(base)}{scripts}</{tag}>" if scripts else _element(base)
        case Scripts(base, below, above, before):
            after = "".join(map(_element, (base, below, above)))
            return f"<mmultiscripts>{after}<mprescripts/>{_element(before)}<mrow></mrow></mmultiscripts>"
        case Mark(body, mark):
            return _marked(_element(body), mark)
        case Fraction(top, bottom):
            return f'<mfrac class="full">{_element(top)}{_element(bottom)}</mfrac>'
        case Fenced(opening, body, closing):
            fence = "<mo>{}</mo>" if is_tall(body) else '<mo stretchy="false" lspace="0" rspace="0">{}</mo>'
            return f"<mrow>{fence.format(opening)}{_element(body)}{fence.format(closing)}</mrow>"
        case Limits(sign, low, high):
            tag = "munderover" if sign == "∑" else "msubsup"
            return f"<{tag}><mo>{sign}</mo>{_element(low)}{_element(high)}</{tag}>"
        case Cases(rows):
            cells = ("".join(f"<mtd>{_element(cell)}</mtd>" for cell in row) for row in rows)
            return f"<mrow><mo>{{</mo><mtable>{''.join(f'<mtr>{row}</mtr>' for row in cells)}</mtable></mrow>"
    raise TypeError(shape)


def _sign(sign: Sign) -> str:
    if sign in (TIMES, GAP):
        return _THIN_SPACE
    if sign.text == "∞":
        return "<mn>∞</mn>"
    tight = ' stretchy="false" lspace="0" rspace="0"' if sign.text in _TIGHT else ""
    return f"<mo{tight}>{escape(sign.text)}</mo>"


def _marked(body: str, mark: str) -> str:
    if mark in ("angle", "overline"):
        return f'<mrow class="{mark}">{body}</mrow>'
    if mark.isdigit():
        return f'<mover class="order">{body}<mn>{mark}</mn></mover>'
    return f'<mover accent="true">{body}<mo stretchy="false">{"¨" if mark == "dots" else "¯"}</mo></mover>'


def _italic(letter: str) -> str:
    """A browser slants only names of one letter."""
    if not (letter.isascii() and letter.isalpha()):
        return letter
    return (
        "ℎ"
        if letter == "h"
        else chr(ord(letter) + (0x1D44E - ord("a") if letter.islower() else 0x1D434 - ord("A")))
    )
