"""Cuts a formula into pieces between which a line may break. No format does this well by itself."""

from collections.abc import Iterator

from productdsl.notation.formula import Sign
from productdsl.notation.layout import (
    RELATIONS,
    TIMES,
    Cases,
    Fenced,
    Fraction,
    Limits,
    Line,
    Mark,
    Scripts,
    Shape,
    line,
)

_SMALL = 0.72
_BREAKS = (set(RELATIONS.values()), {"+", "−", "∧", "∨", ",", ";"}, {"/"}, {"×", "·", TIMES.text})
"""Where to cut, the best places first."""


def width(shape: Shape | None) -> float:
    """Roughly, in digits."""
    match shape:
        case None:
            return 0.0
        case Line(parts):
            return sum(map(width, parts))
        case Scripts(base, below, above, before):
            return width(base) + _SMALL * (max(_tight(below), _tight(above)) + _tight(before))
        case Mark(body, _):
            return width(body) + 0.3
        case Fraction(top, bottom):
            return max(width(top), width(bottom)) + 0.5
        case Fenced(_, body, _):
            return width(body) + 1.8
        case Limits(sign, low, high):
            return max(3, _SMALL * max(_tight(low), _tight(high))) + (1.5 if sign == "∫" else 0.5)
        case Cases(rows):
            return 4 + sum(max(map(width, column)) for column in zip(*rows, strict=True))
        case Sign(text):
            return 0.5 if text in (TIMES.text, ":", "|") else 2.4
        case _:
            return len(shape[0]) * 1.05


def _tight(shape: Shape | None) -> float:
    """Signs have no space around them in a script."""
    parts = shape.parts if isinstance(shape, Line) else (shape,)
    return sum(min(width(part), 1.5) if isinstance(part, Sign) else width(part) for part in parts)


def lines(shape: Shape, room: float) -> list[list[Shape]]:
    """Each line's pieces, none wider than `room` if that can be done. A line may also break between pieces.

    A step of an equation that must itself be cut has its lines to itself.
    """
    steps = [[_signed(each) for each in _cut(step, room, 1)] for step in _split(_parts(shape), 0)]
    found = steps[:1]
    for index, step in enumerate(steps[1:], 1):
        if len(steps[index - 1]) > 1 or (len(step) > 1 and index > 1):
            found.append([])
        found[-1] = found[-1] + step
    return found


def _signed(piece: Shape) -> Shape:
    """At the start of a line, a product needs its sign."""
    first, *others = _parts(piece)
    return line([Sign("×"), *others]) if first == TIMES else piece


def _split(parts: list[Shape], depth: int) -> list[list[Shape]]:
    starts = [
        # A comma stays with what it follows.
        index + (part.text in ",;")
        for index, part in enumerate(parts[:-1])
        if isinstance(part, Sign) and part.text in _BREAKS[depth] and index and not _opens(parts[index - 1])
    ]
    return [parts[start:end] for start, end in zip([0, *starts], [*starts, len(parts)], strict=True)]


def _parts(shape: Shape) -> list[Shape]:
    return list(shape.parts) if isinstance(shape, Line) else [shape]


def _cut(parts: list[Shape], room: float, depth: int) -> Iterator[Shape]:
    if sum(map(width, parts)) <= room:
        yield line(parts)
    elif depth < len(_BREAKS):
        for each in _split(parts, depth):
            yield from _cut(each, room, depth + 1)
    else:
        widest = max(range(len(parts)), key=lambda index: width(parts[index]))
        opened = _opened(parts[widest], parts[widest - 1] if widest else None)
        if opened is None:
            yield line(parts)
        else:
            yield from _cut([*parts[:widest], *opened, *parts[widest + 1 :]], room, 1)


def _opens(shape: Shape) -> bool:
    """Whether a sign after it has no left operand."""
    return isinstance(shape, Limits) or (isinstance(shape, Sign) and shape.text not in ")]⌋⌉∞")


def _opened(shape: Shape, before: Shape | None) -> list[Shape] | None:
    match shape:
        case Fenced(opening, body, closing):
            return [Sign(opening), *_parts(body), Sign(closing)]
        case Fraction(top, bottom):
            sides = [
                Fenced("[", side, "]") if isinstance(side, Line | Fraction) else side
                for side in (top, bottom)
            ]
            slashed: list[Shape] = [sides[0], Sign("/"), sides[1]]
            stands_alone = isinstance(before, Sign) and before.text in _BREAKS[0]
            return slashed if stands_alone else [Sign("("), *slashed, Sign(")")]
        case Scripts(Fenced(opening, body, closing), below, above, None):
            return [Sign(opening), *_parts(body), Scripts(Sign(closing), below, above)]
        case _:
            return None
