"""A text open in an editor: its positions, what it defines, and which of those things a word in it means."""

import os
import re
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

from lsprotocol.types import Position, Range

from productdsl.checker.declarations import gather_bases, read_source
from productdsl.checker.row_expressions import values_named
from productdsl.diagnostics import ProductError, Source, Span
from productdsl.files.text_encoding import line_start, normalised
from productdsl.language import portfolio_statements as p
from productdsl.language import statements as s
from productdsl.language.expressions import Name
from productdsl.lint import Review, review
from productdsl.syntax.grammar import spelled
from productdsl.syntax.parser import parse_statements

Units = Callable[[str], int]
"""The length of a text as the editor counts it, which is usually in UTF-16."""


class Document:
    """The compiler sees accents composed and no byte-order mark, so its columns may not be the editor's."""

    def __init__(self, path: Path, text: str, units: Units) -> None:
        self.source = Source(str(path), normalised(text), path.parent)
        self.text, self._lines, self._units = text, re.split(r"\r\n|\r|\n", text), units

    def offset(self, position: Position) -> int:
        if position.line >= len(self._lines):
            return len(self.source.text)
        line = self._lines[position.line]
        length = bisect_left(range(len(line)), position.character, key=lambda end: self._units(line[:end]))
        return line_start(self.source.text, position.line + 1) + len(normalised(line[:length]))

    def position(self, offset: int) -> Position:
        number, column = self.source.position(min(offset, len(self.source.text)))
        line = self._lines[number - 1]
        length = bisect_left(range(1, len(line) + 1), column, key=lambda end: len(normalised(line[:end])))
        return Position(number - 1, self._units(line[:length]))

    def range(self, span: Span) -> Range:
        return Range(self.position(span.start), self.position(span.end))

    @property
    def whole(self) -> Range:
        return Range(Position(0, 0), Position(len(self._lines) - 1, self._units(self._lines[-1])))

    @cached_property
    def review(self) -> Review:
        return review(self.source)

    @cached_property
    def statements(self) -> list[s.Node]:
        """Its own, and then those of a portfolio's products."""
        found = _statements(self.source)
        for name in dict.fromkeys(each.file.value for each in found if isinstance(each, p.Use)):
            with suppress(ProductError):
                found += _statements(read_source(self.source.folder / name))
        return found

    def start_of_statement(self, offset: int) -> int:
        """Of the one that is being written at the offset, though it may not parse."""
        starts = re.finditer(spelled(r"(?m)^(?:[^\s#]|[^\S\n]+<EXPECT>\b)"), self.source.text[:offset] + "_")
        return max((each.start() for each in starts), default=offset)

    def is_of_totals(self, offset: int) -> bool:
        """Whether it is in a portfolio's `expect`, where names mean totals."""
        before = self.source.text[self.start_of_statement(offset) : offset]
        return p.is_portfolio(self.source) and bool(re.match(spelled(r"\s*<EXPECT>\b"), before))

    def word_at(self, offset: int) -> Span | None:
        """The name or the quoted text that the cursor is in or just after."""
        text = self.source.text
        start, end = text.rfind("\n", 0, offset) + 1, (text + "\n").find("\n", offset)
        words = re.compile(r'"[^"]*"|#.*|\w+').finditer(text, start, end)
        word = next((each for each in words if each.start() <= offset <= each.end()), None)
        return Span(self.source, *word.span()) if word and not word.group().startswith("#") else None


def _statements(source: Source) -> list[s.Node]:
    """Those that parse, even while others do not, and then those of the bases."""
    found: list[s.Node] = []
    with suppress(ProductError):
        parsed = parse_statements(source)
        found += parsed.statements
        bases = gather_bases(parsed, {})
        found += [each for name in sorted(bases.by_name) for each in bases.by_name[name].statements]
        found += bases.inputs
    return found


Kind = Literal["value", "show", "life", "flow", "basis", "transition", "state"]

# A flow, a life and an input may share a name, and the words around it tell which is meant.
_BEFORE: dict[Kind, str] = {
    "flow": r"\bepv\(\s*",
    "basis": r"(\bunder\(|\b<PROFIT>\s+<TEST>\s+<ON>\s|^<BASIS>\s|^<VALUED>\s.*\b<ON>\s)\s*",
    "state": r"\b<IS>\s+",
    "life": r"(\b<OF>\s|^<LIFE>\s)\s*(\w+\s*,\s*)*",
}
_AFTER: dict[Kind, str] = {"life": r"\s+<IS>\b", "flow": r"\s*:", "transition": r"\s+<OF>\b"}


class Defined(NamedTuple):
    kind: Kind
    name: Name
    statement: s.Node


def defined_in(document: Document) -> Iterator[Defined]:
    """An unknown that is also an input is defined by the input."""
    for node in sorted(document.statements, key=lambda node: isinstance(node, s.Solve)):
        match node:
            case s.Definition(name) | s.Solve(name) | s.Account(name) | s.Movement(name=Name() as name):
                yield Defined("value", name, node)
            case p.ValuedAt():
                yield Defined("value", Name(p.VALUATION_DATE, span=node.span), node)
            case p.Show(heading) if named := re.match(rf"\w+\s+({re.escape(heading)})\s*=", node.span.text):
                start, end = (node.span.start + each for each in named.span(1))
                yield Defined("show", Name(heading, span=Span(node.span.source, start, end)), node)
            case s.Life(name):
                yield Defined("life", name, node)
            case s.Flow(name=Name() as name):
                yield Defined("flow", name, node)
            case s.Basis(Name() as name):
                yield Defined("basis", name, node)
            case s.Transition(name, target=target):
                yield Defined("transition", name, node)
                yield Defined("state", target, node)
            case _:
                continue


def columns_in(document: Document) -> list[str]:
    """The names that a portfolio uses and nothing defines. It need not pass its checks while it is being typed."""
    own = (each for each in document.statements if each.span.source is document.source)
    read = [each for each in own if not isinstance(each, s.Test | s.Basis)]
    names = {node.name for node in values_named(each for node in read for each in s.expressions_in(node))}
    names |= {name.name for each in read if isinstance(each, p.TotalBy) for name in each.names}
    return sorted(names - {each.name.name for each in defined_in(document)})


def kind_after(text: str) -> Kind | None:
    """What kind of name must follow this text, if it says."""
    found = (
        kind for kind, pattern in _BEFORE.items() if re.search(rf"(?m){spelled(pattern)}\Z", text[-200:])
    )
    return next(found, None)


def meaning_of(document: Document, word: Span) -> Defined | None:
    text = document.source.text
    following = (
        kind for kind, pattern in _AFTER.items() if re.match(spelled(pattern), text[word.end : word.end + 80])
    )
    is_of_totals = document.is_of_totals(word.start)
    wanted = (kind_after(text[: word.start]), next(following, None), "value", "show")
    named = [
        each
        for each in defined_in(document)
        if each.name.name == word.text and (each.kind in ("show", "basis") or not is_of_totals)
    ]
    return min(named, key=lambda each: (*wanted, each.kind).index(each.kind), default=None)


def file_named(word: Span) -> Path | None:
    path = word.source.folder / word.text.strip('"')
    return path if word.text.startswith('"') and os.path.isfile(path) else None  # noqa: PTH113 - takes any text
