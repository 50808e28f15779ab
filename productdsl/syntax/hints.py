"""Explains a statement that does not parse, and numbers that may not mean what they say."""

import re
from collections.abc import Collection, Iterator
from itertools import pairwise

from productdsl.diagnostics import Diagnostic, Span, did_you_mean, listed, warning
from productdsl.syntax.expressions import Call, Expression, Number, walk
from productdsl.syntax.grammar import parser

_TOKEN_KINDS = {"NAME": "a name", "NUMBER": "a number", "TEXT": "text in double quotes"}
_OPERATORS = {"+", "-", "*", "/", "^", "==", "!=", "<", "<=", ">", ">=", "and", "or", "is", "(", "not"}
_STATEMENTS = {
    "product",
    "input",
    "let",
    "life",
    "interest",
    "premium",
    "benefit",
    "expense",
    "solve",
    "test",
}
_LOOK_ALIKES = {
    "“": 'use plain double quotes: "',
    "”": 'use plain double quotes: "',
    "'": 'use plain double quotes: "',
    '"': "close the text with a double quote on the same line",
    "×": "write `*`",
    "÷": "write `/`",
    "−": "write `-`",
    "–": "write `-`",
    "≤": "write `<=`",
    "≥": "write `>=`",
    ";": "separate arguments with commas",
    "$": "write the amount without a currency sign",
    "%": "a percent sign goes straight after a number, as in `5%`",
}
_WORD = re.compile(r"\w+(?:-\w+)?|\S")
_WRITTEN_WITH_COMMA = re.compile(r"(?<![\w.])\d[\d._]*,\d[\d.,]*(?<=\d)|(?<![\w.])\d{1,3}(?:\.\d{3}){2,}")
LIKELY_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.000")
PERHAPS_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d\d0")
"""A needless 0 in the third place is the tell, as in 1.500."""
_POINT_HELP = "write a point before decimals and `_` between thousands, as in `0.05` and `100_000`"


def syntax_error(piece: Span, position: int | None, accepted: Collection[str]) -> Diagnostic:
    """`piece` made sense, and one of `accepted` should have come at `position`, which is None at the end."""
    source = piece.source
    terminals = sorted(name for name in accepted if name != "$END")
    words = [parser().get_terminal(name).pattern.value for name in terminals if name not in _TOKEN_KINDS]
    if position is None:
        span = Span(source, piece.end, piece.end + 1)
        return Diagnostic("this statement stops too early", span, _wanted(terminals, words))
    for match in _WRITTEN_WITH_COMMA.finditer(source.text, max(piece.start, position - 40), position + 40):
        if match.start() < position < match.end():
            return _decimal_comma(Span(source, *match.span()))
    found = _WORD.match(source.text, position)
    word = found.group() if found else source.text[position]
    span = Span(source, position, position + len(word))
    if word in _LOOK_ALIKES:
        return Diagnostic(f"`{word}` has no meaning here", span, _LOOK_ALIKES[word])
    if word == "=" and "==" in words:
        return Diagnostic("`=` cannot compare here", span, "write `==`")
    if source.text[position - 1 : position + 1] == "==":
        return Diagnostic("`==` does not belong here", span._replace(start=position - 1), "write `=`")
    suggestion = did_you_mean(word, [each for each in words if each not in _OPERATORS])
    if "product" in words:
        help = suggestion or "indent the line if it continues the statement above"
        return Diagnostic(f"no statement begins with `{word}`", span, help)
    if word in _STATEMENTS and not source.text[:position].rpartition("\n")[2].strip():
        return Diagnostic(
            f"`{word}` begins a statement, but this line is indented", span, "move it to column 1"
        )
    if "years" in words and not suggestion:
        return Diagnostic("this duration has no unit", span, f"add `years` or `months` before `{word}`")
    shown = word if word.isprintable() else f"U+{ord(word[0]):04X}"
    return Diagnostic(f"`{shown}` does not belong here", span, suggestion or _wanted(terminals, words))


def _wanted(terminals: list[str], words: list[str]) -> str:
    if "years" in words:
        return "add `years` or `months`"
    if "NUMBER" in terminals:
        return "a number, a name or an expression should come here"
    if "yearly" in words:
        return "say when it is paid: `yearly in advance …`, `at 10 years …` or `on death of …`"
    choices = [_TOKEN_KINDS[name] for name in terminals if name in _TOKEN_KINDS]
    if keywords := [word for word in words if word not in _OPERATORS]:
        choices.append(listed(keywords))
    if not choices:
        return "the statement should end here; a new one starts in column 1"
    return f"expected {' or '.join(choices)}"


def decimal_comma_help(span: Span | None) -> str | None:
    """For a call with the wrong arguments, where `2,5` may have been meant as one."""
    return _POINT_HELP if span and re.search(r"\d,\d", span.text) else None


def _decimal_comma(span: Span) -> Diagnostic:
    mark = "a decimal comma or a thousands separator" if "," in span.text else "points between thousands"
    return Diagnostic(f"`{span.text}` is written with {mark}", span, _POINT_HELP)


def doubtful_numbers(
    expression: Expression, thousands: re.Pattern[str] = LIKELY_THOUSANDS
) -> Iterator[Diagnostic]:
    """Numbers that parse, but that a reader of Portuguese would take otherwise."""
    for node in walk(expression):
        if isinstance(node, Number) and node.span and thousands.fullmatch(node.span.text):
            message = f"`{node.span.text}` is read as {node.value:g}"
            yield warning("number-format", message, node.span, _POINT_HELP)
        if isinstance(node, Call):
            yield from _commas_between_digits(node)


def _commas_between_digits(node: Call) -> Iterator[Diagnostic]:
    spans = [argument.span for argument in node.arguments if argument.span]
    gaps = [Span(left.source, left.end, right.start) for left, right in pairwise(spans)]
    for gap in gaps:
        text = gap.source.text
        before = re.search(r"(?<![\w.])\d+(\.\d{3})*$", text[max(0, gap.start - 40) : gap.start])
        after = re.match(r"\d+(?![\d.])", text[gap.end : gap.end + 40])
        if gap.text != "," or not before or not after:
            continue
        span = Span(gap.source, gap.start - len(before.group()), gap.end + len(after.group()))
        if re.match(r"0\d", after.group()) or any(other.text != "," for other in gaps):
            yield _decimal_comma(span)
        elif node.function in ("by_year", "rates"):
            help = f"put a space after the comma if they are two; otherwise {_POINT_HELP}"
            yield warning("number-format", f"`{span.text}` is read as two numbers", span, help)
        return
