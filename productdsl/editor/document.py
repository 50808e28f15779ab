"""A text open in an editor, and the way between the editor's positions and the compiler's offsets."""

import re
from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from lsprotocol.types import Position, Range

from productdsl.checker.bases import gather_bases
from productdsl.diagnostics import ProductError, Source, Span
from productdsl.files.text import line_start, normalised
from productdsl.language import statements as s
from productdsl.syntax.parse import parse_statements
from productdsl.writing.review import Review, review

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
    def statements(self) -> list[s.Statement]:
        """Those that parse, even while others do not, and then those of the bases."""
        found: list[s.Statement] = []
        with suppress(ProductError):
            parsed = parse_statements(self.source)
            found += parsed.statements
            bases = gather_bases(parsed, {}).by_name
            found += [each for name in sorted(bases) for each in bases[name].statements]
        return found

    def word_at(self, offset: int) -> Span | None:
        """The name or the quoted text that the cursor is in or just after."""
        text = self.source.text
        start, end = text.rfind("\n", 0, offset) + 1, (text + "\n").find("\n", offset)
        words = re.compile(r'"[^"]*"|#.*|\w+').finditer(text, start, end)
        word = next((each for each in words if each.start() <= offset <= each.end()), None)
        return Span(self.source, *word.span()) if word and not word.group().startswith("#") else None
