"""Shapes as MathML Core. The report's style sheet draws the annuity angle and the long bar as borders."""

from html import escape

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

_NOTHING = "<mrow></mrow>"
_TIGHT = ' stretchy="false" lspace="0" rspace="0"'


def mathml(shape: Shape, display: bool = False, continues: bool = False) -> str:
    """If it `continues` a formula, its first sign has a left operand in the piece before."""
    style = ' displaystyle="true"' if display else ""
    parts = shape.parts if isinstance(shape, Line) else (shape,)
    return f"<math{style}>{_NOTHING * continues}{''.join(map(_element, parts))}</math>"


def _element(shape: Shape, small: bool = False) -> str:
    """In a script it is `small`, and its signs have no space around them."""

    def part(inner: Shape) -> str:
        return _element(inner, small)

    match shape:
        case Line(parts):
            return f"<mrow>{''.join(map(part, parts))}</mrow>"
        case Digits(text):
            return f"<mn>{text}</mn>"
        case Letter(text):
            return f"<mi>{text}</mi>"
        case Unknown(name):
            return f"<mi>{escape(name if len(name) == 1 else ''.join(map(_italic, name)))}</mi>"
        case Words(text):
            return f"<mtext>{escape(text)}</mtext>"
        case Sign():
            return _sign(shape, small)
        case Scripts(base, below, above, None):
            return _scripted(part(base), below, above)
        case Scripts(base, below, above, before):
            # Chromium makes mmultiscripts too wide when its two subscripts differ in length.
            return f"<mrow>{_scripted(_NOTHING, before, None)}{_scripted(part(base), below, above)}</mrow>"
        case Mark(body, mark):
            return _marked(part(body), mark)
        case Fraction(top, bottom):
            return f'<mfrac class="full">{part(top)}{part(bottom)}</mfrac>'
        case Fenced(opening, body, closing):
            fence = "<mo>{}</mo>" if is_tall(body) else f"<mo{_TIGHT}>{{}}</mo>"
            return f"<mrow>{fence.format(opening)}{part(body)}{fence.format(closing)}</mrow>"
        case Limits(sign, low, high):
            tag = "munderover" if sign == "∑" else "msubsup"
            return f"<{tag}><mo>{sign}</mo>{_element(low, True)}{_element(high, True)}</{tag}>"
        case Cases(rows):
            cells = ("".join(f"<mtd>{part(cell)}</mtd>" for cell in row) for row in rows)
            return f"<mrow><mo>{{</mo><mtable>{''.join(f'<mtr>{row}</mtr>' for row in cells)}</mtable></mrow>"
    raise TypeError(shape)


def _scripted(base: str, below: Shape | None, above: Shape | None) -> str:
    tag = "msubsup" if below and above else "msub" if below else "msup"
    scripts = "".join(_element(each, True) for each in (below, above) if each)
    return f"<{tag}>{base}{scripts}</{tag}>" if scripts else base


def _sign(sign: Sign, small: bool) -> str:
    if sign in (TIMES, GAP):
        return f'<mspace width="{0.2 if sign == TIMES else 0.3}em"/>'
    if sign.text == "∞":
        return "<mn>∞</mn>"
    return f"<mo{_TIGHT * (small or sign.text in '/|:()[]⌊⌋⌈⌉')}>{escape(sign.text)}</mo>"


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
