"""Spaces the words of one statement, and breaks it into lines."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from productdsl.syntax.grammar import KEYWORDS, spelled

WIDTH = 88
INDENT = "  "

# Where a long statement breaks, from the best place to the worst. Places outside brackets come first.
_BREAK_BEFORE = (
    {"WITH", "SOLVING", "SO", "HOLDING", "ON", "BETWEEN", "ROUNDED", "DISCOUNTED"},
    {"WHILE", "PAID", "WITHIN", "CONTINUOUSLY"},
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
        rank = _RANKS.get(token.kind if token.kind in KEYWORDS else token.text) if is_symbol else None
        rank = 0 if token.start == main_break else _RANKS[","] if previous == "," else rank
        # An indented `expect` would begin a statement of its own.
        breakable = rank is not None and not re.match(spelled(r"<EXPECT>\b"), token.text)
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
