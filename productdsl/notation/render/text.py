"""A formula as one line of text, for a terminal: 15E(50), ä(50:15|), v^(t+1)."""

from productdsl.display.numbers import Style
from productdsl.notation.formula import Formula, Letter, Sign
from productdsl.notation.render.typeset import (
    GAP,
    TIMES,
    Cases,
    Digits,
    Fenced,
    Fraction,
    Layout,
    Limits,
    Line,
    Mark,
    Scripts,
    Shape,
)

TERMINAL = Style(thousands="", minus="-")
_ACCENTED = {("a", "dots"): "ä", ("a", "bar"): "ā", ("A", "bar"): "Ā", ("I", "bar"): "Ī"}
_MARKS = {"angle": "{}|", "overline": "last({})", "1": "{}¹", "2": "{}²"}
_SIGNS = {TIMES.text: "·", "×": "·", "−": "-"}
_SPACED = "=≠<≤>≥≈+-·∧∨"


def plain(formula: Formula, style: Style = TERMINAL) -> str:
    return shape_text(Layout(style, flat=True)(formula))


def shape_text(shape: Shape, tight: bool = False) -> str:
    match shape:
        case Line(parts):
            texts = [shape_text(part, tight) for part in parts]
            for index, part in enumerate(parts):
                if isinstance(part, Sign) and (not index or isinstance(parts[index - 1], Sign)):
                    texts[index] = texts[index].strip()
            return "".join(texts)
        case Scripts(Letter("Y" | "Z" | "x" as letter), Digits(number), None, None):
            return letter + number
        case Scripts(base, below, above, before):
            prefix = _script(before) if before else ""
            if before and prefix.endswith("|)"):
                prefix = f"({prefix[1:-2]})|"
            raised = f"^{_script(above)}" if above else ""
            return prefix + shape_text(base) + raised + (f"({shape_text(below, True)})" if below else "")
        case Mark(body, mark):
            text = shape_text(body, True)
            return _ACCENTED.get((text, mark)) or _MARKS[mark].format(text)
        case Fenced(opening, body, closing):
            return opening + shape_text(body, tight) + closing
        case Limits(sign, low, high):
            return f"{'Σ' if sign == '∑' else sign}[{shape_text(low, True)}..{shape_text(high, True)}] "
        case Cases(rows):
            return (
                "{"
                + "; ".join(f"{shape_text(condition)}: {shape_text(value)}" for value, condition in rows)
                + "}"
            )
        case Fraction(top, bottom):
            return f"(({shape_text(top)})/({shape_text(bottom)}))"
        case Sign(text):
            text = " " if shape == GAP else _SIGNS.get(text, text)
            return text if tight else f" {text} " if text in _SPACED else text + " " * (text in ",;")
        case _:
            return shape[0]


def _script(shape: Shape) -> str:
    text = shape_text(shape, True)
    is_bare = isinstance(shape, Fenced) or text.removesuffix("|").replace(".", "").isalnum()
    return text if is_bare else f"({text})"
