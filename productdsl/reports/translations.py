"""A language's words and number style, for a report, whose sentences may hold formulas."""

import re
from collections.abc import Iterable
from string import Formatter

from productdsl.diagnostics import error
from productdsl.display.numbers import Style
from productdsl.messages import FOLDER, Message, catalogue
from productdsl.notation.formula import Formula
from productdsl.notation.render.text import plain
from productdsl.rate_tables.bundled import entries
from productdsl.reports.model import Code, Figure, Math, Text

LANGUAGES = tuple(sorted(path.parent.name for path in FOLDER.glob("*/report.toml")))
Piece = str | Code | Figure | Text | Formula


def text(*pieces: Piece) -> Text:
    parts: list[str | Math | Code | Figure] = []
    for piece in pieces:
        if isinstance(piece, Text):
            parts += piece.parts
        elif piece != "":
            parts.append(piece if isinstance(piece, str | Code | Figure) else Math(formula=piece))
    return Text(parts=tuple(parts))


def with_code(words: str) -> Text:
    """What a message has between backticks is code."""
    return text(*(Code(text=part) if index % 2 else part for index, part in enumerate(words.split("`"))))


def codes(names: Iterable[str]) -> Text:
    return text(*[piece for name in names for piece in (", ", Code(text=name))][1:])


def language_of(tag: str) -> str:
    """`pt` for `pt-BR`, `pt_BR` and `PT`."""
    match = re.fullmatch(r"([a-z]+)(?:[-_][a-z]{2})?", str(tag).lower())
    if match is None or match[1] not in LANGUAGES:
        raise error(Message("commands.report.no_language", tag=tag, languages=LANGUAGES))
    return match[1]


class Catalogue:
    def __init__(self, language: str, area: str = "report") -> None:
        """The entries of another `area` add to the report's own."""
        self.language = language = language_of(language)
        self._messages = catalogue("report", language) | catalogue(area, language)
        self.style = Style(
            *(self(f"style.{field}") for field in ("decimal", "thousands", "separator", "otherwise"))
        )

    def __call__(self, key: str, /, **values: object) -> str:
        return self._messages[key].format(**values)

    def text(self, key: str, /, **values: Piece) -> Text:
        """A message whose blanks may hold formulas and code."""
        pieces: list[Piece] = []
        for literal, blank, _, _ in Formatter().parse(self._messages[key]):
            pieces += [literal, values[blank] if blank else ""]
        return text(*pieces)

    def plain(self, rich: Text) -> str:
        return "".join(
            part
            if isinstance(part, str)
            else part.text
            if isinstance(part, Code | Figure)
            else plain(part.formula, self.style)
            for part in rich.parts
        )

    def cause(self, message: Message) -> Text:
        return with_code(self.message(message))

    def message(self, message: Message) -> str:
        """Each part of it in this language, if that is among its `causes`, and otherwise in English."""
        return message.words(translated=self.under("causes"), number=self._local)

    def _local(self, number: str) -> str:
        return number.translate({ord("."): self.style.decimal, ord(","): self.style.thousands})

    def said(self, english: str) -> Text:
        """The same for a message that is already in words, which is known by its pattern."""
        return with_code(self._translated(english))

    def _translated(self, english: str) -> str:
        for key, own in self.under("causes").items():
            area, _, name = key.partition(".")
            for form in filter(None, (catalogue(area).get(name + each) for each in ("", ".one", ".other"))):
                pieces = [each[:2] for each in Formatter().parse(form)]
                pattern = "".join(re.escape(literal) + "(.*?)" * bool(blank) for literal, blank in pieces)
                if match := re.fullmatch(pattern, english):
                    found = dict(zip((blank for _, blank in pieces if blank), match.groups(), strict=True))
                    if "note" in found:
                        found["note"] = self._translated(found["note"])
                    if "count" in found:
                        found["count"] = self._local(found["count"])
                    return "".join(
                        literal + found.get(blank or "", "")
                        for literal, blank, _, _ in Formatter().parse(own)
                    )
        return english

    def table_source(self, source: str) -> str:
        """A bundled table's source, phrase by phrase. Any other is in its author's words."""
        if any(entry.source == source for entry in entries()):
            for key, phrase in Catalogue("en").under("sources").items():
                source = re.sub(rf"(?<!\w){re.escape(phrase)}(?!\w)", self(f"sources.{key}"), source)
        return source

    def under(self, table: str) -> dict[str, str]:
        prefix = f"{table}."
        return {
            key.removeprefix(prefix): value for key, value in self._messages.items() if key.startswith(prefix)
        }
