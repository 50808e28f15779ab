"""Gives a product, basis or portfolio file its one layout. Only the space between words changes."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from productdsl.diagnostics import Diagnostic, ProductError, Source, Span, error
from productdsl.files.text_encoding import marked_encoding, unmarked_encoding
from productdsl.language import statements as s
from productdsl.messages import Message
from productdsl.syntax.allow_comments import unsilenced
from productdsl.syntax.grammar import ALL_KEYWORDS, spelled
from productdsl.syntax.parser import parse_statements, tokens_of

WIDTH = 88
INDENT = "  "

# Where a long statement breaks, from the best place to the worst. Places outside brackets come first.
_BREAK_BEFORE = (
    {"WHERE", "WITH", "SOLVING", "SO", "HOLDING", "ON", "BETWEEN", "ROUNDED", "DISCOUNTED"},
    {"WHILE", "PAID", "WITHIN", "CONTINUOUSLY"},
    {"SINCE"},
    {"ELSE"},
    {"THEN", "IF"},
    {","},
    {"OR"},
    {"AND"},
    {"FROM", "UNTIL", "FOR"},
    {"==", "!=", "<", "<=", ">", ">="},
    {"+", "-"},
    {"*", "/"},
)
_RANKS = {word: rank for rank, words in enumerate(_BREAK_BEFORE, 1) for word in words}
_OPERANDS = ("NAME", "NUMBER", "TEXT", "RPAR")


class Token(NamedTuple):
    text: str
    kind: str
    start: int
    end: int


class Word(NamedTuple):
    text: str
    spaced: bool
    rank: tuple[int, int] | None
    """How good a place for a break lies before it. The lower, the better."""


def words_of(tokens: Sequence[Token], main_break: int | None) -> list[Word]:
    """`main_break` is the offset of the best place of all: where a flow starts to say when it is paid."""
    words, depth, after_sign = [], 0, False
    for before, token in zip([None, *tokens], tokens, strict=False):
        previous = before.text if before else "("
        is_sign = token.text == "-" and not (before and before.kind in _OPERANDS)
        is_call = token.text == "(" and before is not None and before.kind == "NAME"
        spaced = not (previous == "(" or after_sign or is_call or token.text in (")", ",", ":"))
        is_symbol = token.kind != "NAME" and not is_sign and token.text != ","
        rank = _RANKS.get(token.kind if token.kind in ALL_KEYWORDS else token.text) if is_symbol else None
        rank = 0 if token.start == main_break else _RANKS[","] if previous == "," else rank
        # An indented `expect` would begin a statement of its own.
        breakable = rank is not None and not re.match(spelled(r"<EXPECT>\b"), token.text)
        breakable = breakable and not (before and before.kind == "SKIP")
        text = token.text.replace(" ", "") if token.kind == "NUMBER" else token.text
        words.append(Word(text, spaced, (depth, rank or 0) if breakable else None))
        depth += (token.text == "(") - (token.text == ")")
        after_sign = is_sign
    return words


def lines_of(words: Sequence[Word], first: str, later: str) -> list[str]:
    """`first` and `later` are the indents of the first line and of the rest."""
    ranks = [word.rank for word in words[1:] if word.rank]
    if _fits(words, first) or not ranks:
        return [first + _joined(words)]
    best = min(ranks)
    starts = [0, *(index for index, word in enumerate(words) if index and word.rank == best), len(words)]
    groups: list[list[Word]] = []
    for start, end in pairwise(starts):
        part = list(words[start:end])
        if groups and _fits(groups[-1] + part, later if len(groups) > 1 else first):
            groups[-1] += part
        else:
            groups.append(part)
    return [
        line
        for index, group in enumerate(groups)
        for line in lines_of(group, later if index else first, later)
    ]


def _joined(words: Sequence[Word]) -> str:
    return "".join(" " * word.spaced + word.text for word in words).lstrip()


def _fits(words: Sequence[Word], indent: str) -> bool:
    return len(words) <= WIDTH and len(indent + _joined(words)) <= WIDTH


class _Unit(NamedTuple):
    """What starts a line: a statement, an `expect`, or one assumption of a basis."""

    node: s.Node
    tokens: list[Token]
    indent: str


def formatted(source: Source) -> str:
    parsed = parse_statements(source)
    if any(each.severity == "error" for each in parsed.diagnostics):
        raise ProductError(*parsed.diagnostics)
    lines: list[str] = []
    end, inside = 0, ""
    for unit in (unit for statement in parsed.statements for unit in _units(statement)):
        _add_gap(lines, source.text[end : unit.tokens[0].start], inside, unit)
        _add_unit(lines, source.text, unit)
        end, inside = unit.tokens[-1].end, unit.indent or INDENT
    _add_gap(lines, source.text[end:] + "\n", inside, None)
    text = "".join(line + "\n" for line in lines).rstrip("\n")
    text += "\n" * bool(text)
    again = parse_statements(source._replace(text=text))
    if again.statements != parsed.statements or again.broken:
        raise error(Message("syntax.layout_changes_meaning"), Span(source, 0, 0))
    _keep_doubts(parsed.diagnostics, again.diagnostics)
    return text


def _keep_doubts(before: tuple[Diagnostic, ...], after: tuple[Diagnostic, ...]) -> None:
    """A space in `by_year(1,5)` would settle for the writer whether it is one number or two."""
    kept = {each.message for each in after}
    if lost := [each for each in unsilenced(before) if each.message not in kept]:
        raise ProductError(*(each._replace(severity="error", code=None) for each in lost))


def _tokens(span: Span) -> list[Token]:
    tokens: list[Any] = tokens_of(span)
    return [
        Token(str(token), token.type, span.start + token.start_pos, span.start + token.end_pos)
        for token in tokens
    ]


def _units(statement: s.Node) -> Iterator[_Unit]:
    tokens = _tokens(statement.span)
    inner: tuple[s.Node, ...] = ()
    if isinstance(statement, s.Test):
        inner = statement.expectations
    elif isinstance(statement, s.Basis) and statement.assumptions:
        inner, tokens = statement.assumptions, tokens[:2]
    yield _Unit(statement, tokens, "")
    yield from (_Unit(each, _tokens(each.span), INDENT) for each in inner)


def _add_gap(lines: list[str], gap: str, inside: str, unit: _Unit | None) -> None:
    """Keeps the comments before a unit, and one blank line wherever the writer left any."""
    parts = gap.split("\n")[:-1]
    if lines and parts and (trailing := parts.pop(0).strip()):
        lines[-1] += "  " + trailing
    indent = unit.indent if unit else ""
    start = len(lines)
    for part in parts:
        # An indented comment straight after a statement is about that statement.
        if not (part[:1].isspace() and part.strip()):
            inside = ""
        if part.strip():
            lines.append((inside or indent) + part.strip())
        elif lines and lines[-1]:
            lines.append("")
        start = len(lines) if inside else start
    if unit and isinstance(unit.node, s.Test) and start and "" not in lines[start:]:
        lines.insert(start, "")


def _add_unit(lines: list[str], text: str, unit: _Unit) -> None:
    """A comment inside a statement keeps the break that follows it."""
    tokens, later = unit.tokens, unit.indent + INDENT * (1 + isinstance(unit.node, s.Test))
    words = words_of(
        tokens, unit.node.when.span.start if isinstance(unit.node, s.Flow | s.Movement) else None
    )
    start = 0
    for index, token in enumerate(tokens, 1):
        gap = text[token.end : tokens[index].start] if index < len(tokens) else ""
        if "#" in gap or index == len(tokens):
            lines += lines_of(words[start:index], later if start else unit.indent, later)
            trailing, *others = (part.strip() for part in gap.split("\n"))
            lines[-1] += "  " * bool(trailing) + trailing
            lines += [later + comment for comment in others if comment]
            start = index


def saved_like(original: bytes, text: str, name: str) -> bytes:
    """The text with the encoding, byte-order mark and line ends of the original."""
    encoding = marked_encoding(original) or unmarked_encoding(original, name)
    old = original.decode(encoding)
    mark = "\ufeff" * old.startswith("\ufeff")
    return (mark + text.replace("\n", "\r\n" if "\r\n" in old else "\n")).encode(encoding)
