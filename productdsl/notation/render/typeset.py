"""Lays a formula out as shapes that every format can draw, and breaks a long one into lines."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias, assert_never

from productdsl.display.numbers import Style
from productdsl.notation import formula as f
from productdsl.notation.formula import Formula, Letter, Sign, Unknown, Words


class Digits(NamedTuple):
    text: str


class Line(NamedTuple):
    parts: tuple["Shape", ...]


class Scripts(NamedTuple):
    base: "Shape"
    below: "Shape | None" = None
    above: "Shape | None" = None
    before: "Shape | None" = None


class Mark(NamedTuple):
    body: "Shape"
    mark: str


class Fraction(NamedTuple):
    top: "Shape"
    bottom: "Shape"


class Fenced(NamedTuple):
    opening: str
    body: "Shape"
    closing: str


class Limits(NamedTuple):
    sign: str
    low: "Shape"
    high: "Shape"


class Cases(NamedTuple):
    rows: tuple[tuple["Shape", "Shape"], ...]


Shape: TypeAlias = (
    Digits | Letter | Unknown | Words | Sign | Line | Scripts | Mark | Fraction | Fenced | Limits | Cases
)

TIMES, GAP = Sign("\N{INVISIBLE TIMES}"), Sign("\N{THIN SPACE}")
"""A product that needs no sign, and a space that means nothing."""
RELATIONS = {"=": "=", "==": "=", "!=": "≠", "<": "<", "<=": "≤", ">": ">", ">=": "≥", "≈": "≈"}
_INFIX = {**RELATIONS, "and": "∧", "or": "∨"}
_FENCES = {"floor": "⌊⌋", "ceiling": "⌈⌉", "abs": "||", "brackets": "()", "list": "[]"}
_SUM, _OPEN, _PRODUCT, _POWER, _ATOM = 4, 5, 6, 7, 8
_LEVELS = {"or": 0, "and": 1, "not": 2, **dict.fromkeys(RELATIONS, 3), "+": _SUM, "negative": _SUM}
_LEVELS |= {"*": _PRODUCT, "/": _PRODUCT, "^": _POWER, "if": _SUM}


def line(parts: Iterable[Shape]) -> Shape:
    flat = [each for part in parts for each in (part.parts if isinstance(part, Line) else (part,))]
    return flat[0] if len(flat) == 1 else Line(tuple(flat))


def is_tall(shape: Shape) -> bool:
    """Whether brackets around it must stretch."""
    match shape:
        case Line(parts):
            return any(map(is_tall, parts))
        case Fenced(_, body, _) | Scripts(body, _, _, _):
            return is_tall(body)
        case _:
            return isinstance(shape, Fraction | Limits | Cases)


class Layout:
    def __init__(self, style: Style, flat: bool = False) -> None:
        """A `flat` layout, as in a subscript or a terminal, divides with a slash."""
        self._style, self._flat = style, flat

    def __call__(self, formula: Formula, level: int = 0) -> Shape:
        shape = self._unbracketed(formula)
        return Fenced("(", shape, ")") if self._level(formula) < level else shape

    def _small(self, formula: Formula | None) -> Shape | None:
        return None if formula is None else Layout(self._style, flat=True)(formula)

    def _level(self, formula: Formula) -> int:
        match formula:
            case f.Number(value):
                return _SUM if value < 0 else _PRODUCT if "e" in self._style.number(value) else _ATOM
            case f.Operation("*", (*_, f.Summation())) | f.Summation():
                return _OPEN
            case f.Operation("/") if not self._flat:
                return _POWER
            case f.Operation(operator):
                return _LEVELS.get(operator, _ATOM)
            case _:
                return _ATOM

    def _unbracketed(self, formula: Formula) -> Shape:
        match formula:
            case f.Number():
                return self._number(formula)
            case f.Row(parts):
                return line(map(self, parts))
            case f.Marked(body, mark):
                return Mark(self(body), mark)
            case f.Symbol(base, below, above, before):
                return Scripts(self(base), self._small(below), self._small(above), self._small(before))
            case f.Summation(sign, variable, low, high, body, measure):
                small = Layout(self._style, flat=True)
                if sign == "∑":
                    return line(
                        [Limits(sign, small(f.operation("=", variable, low)), small(high)), self(body, _OPEN)]
                    )
                step = self(measure or variable)
                step = Fenced("(", step, ")") if measure else step
                return line(
                    [Limits(sign, small(low), small(high)), self(body, _OPEN), GAP, Letter("d"), step]
                )
            case f.Operation(operator, operands):
                return self._operation(operator, operands)
            case Letter() | Unknown() | Words() | Sign():
                return formula
        assert_never(formula)

    def _number(self, number: f.Number) -> Shape:
        text = self._style.number(abs(number.value) * (100 if number.percent else 1), number.digits)
        mantissa, _, exponent = text.partition("e")
        parts: list[Shape] = [*[Sign("−")] * (number.value < 0), Digits(mantissa + "%" * number.percent)]
        if exponent:
            parts += [
                Sign("×"),
                Scripts(Digits("10"), above=self(f.Number(float(exponent.replace("−", "-"))))),
            ]
        return line(parts)

    def _listed(self, operands: Iterable[Formula]) -> Shape:
        style = self._style
        # In max(1,000, t) the commas would be of two kinds.
        inner = Layout(style._replace(thousands=style.thousands.replace(style.separator, "")), self._flat)
        return line([part for each in operands for part in (Sign(style.separator), inner(each))][1:])

    def _operation(self, operator: str, operands: tuple[Formula, ...]) -> Shape:
        match operator, operands:
            case "+", (first, *others):
                return line([self(first, _SUM + _is_cases(first)), *map(self._signed, others)])
            case "negative", (operand,):
                return line([Sign("−"), self(operand, _OPEN)])
            case "not", (operand,):
                return line([Sign("¬"), self(operand, _ATOM)])
            case "*", _:
                return self._product(operands)
            case "/", (top, bottom) if self._flat:
                return line([self(top, _PRODUCT), Sign("/"), self(bottom, _POWER)])
            case "/", (top, bottom):
                return Fraction(self(top), self(bottom))
            case "^", (base, exponent):
                scripted = isinstance(base, f.Symbol)
                return Scripts(self(base, _ATOM + scripted), above=self._small(exponent))
            case "if", _:
                return Cases(tuple(self._cases(f.Operation(operator, operands))))
            case "indicator", (condition,):
                return line([Words("I"), Fenced("[", self(condition), "]")])
            case "apply", (function, *arguments):
                return line([self(function), Fenced("(", self._listed(arguments), ")")])
            case _:
                if operator in _INFIX:
                    level = _LEVELS[operator] + 1
                    return line(
                        [part for each in operands for part in (Sign(_INFIX[operator]), self(each, level))][
                            1:
                        ]
                    )
                if operator in _FENCES:
                    return Fenced(_FENCES[operator][0], self._listed(operands), _FENCES[operator][1])
                return (
                    line([Words(operator), Fenced("(", self._listed(operands), ")")])
                    if operands
                    else Words(operator)
                )

    def _signed(self, term: Formula) -> Shape:
        match term:
            case f.Operation("negative", _):
                return self(term)
            case f.Number(value) if value < 0:
                return self(term)
            case _:
                return line([Sign("+"), self(term, _OPEN)])

    def _product(self, factors: tuple[Formula, ...]) -> Shape:
        parts: list[Shape] = []
        for index, factor in enumerate(factors, 1):
            is_last = index == len(factors)
            slashed = (
                self._flat and not is_last and isinstance(factor, f.Operation) and factor.operator == "/"
            )
            shape = self(factor, _OPEN if is_last else _PRODUCT + slashed)
            if parts:
                first = shape.parts[0] if isinstance(shape, Line) else shape
                parts.append(_product_sign(parts[-1], first))
            parts.append(shape)
        return line(parts)

    def _cases(self, formula: Formula) -> Iterable[tuple[Shape, Shape]]:
        while isinstance(formula, f.Operation) and formula.operator == "if":
            condition, value, formula = formula.operands
            yield self(value), self(condition)
        yield self(formula), Words(self._style.otherwise)


def _is_cases(formula: Formula) -> bool:
    return isinstance(formula, f.Operation) and formula.operator == "if"


def _product_sign(left: Shape, right: Shape) -> Sign:
    """A sign wherever two factors side by side could be read as one."""
    if isinstance(right, Digits | Fraction) or (
        isinstance(right, Scripts) and isinstance(right.base, Digits)
    ):
        return Sign("×")
    is_word = any(isinstance(each, Words | Unknown) and len(each[0]) > 1 for each in (left, right))
    is_call = isinstance(left, Unknown) and isinstance(right, Fenced)
    ends_low = isinstance(left, Digits) or (isinstance(left, Scripts) and left.below is not None)
    has_prefix = ends_low and isinstance(right, Scripts) and right.before is not None
    return Sign("·") if is_word or is_call or has_prefix else TIMES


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
