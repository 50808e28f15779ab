"""Errors and warnings as data, and the one way they are drawn."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, NamedTuple

from productdsl.messages import Message, say

EXCERPT_WIDTH = 120


class Source(NamedTuple):
    """A text that messages can point into: a file, a query or a command-line value."""

    name: str
    text: str
    folder: Path = Path()
    """Where the files that the text names are looked for."""

    def __repr__(self) -> str:
        return f"Source({self.name!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        """The folder travels as text, because Windows cannot unpickle a PosixPath, nor Linux a WindowsPath."""
        return _unpickled, (self.name, self.text, self.folder.as_posix())

    def position(self, offset: int) -> tuple[int, int]:
        """Line and column of a character, both from 1."""
        return self.text.count("\n", 0, offset) + 1, offset - self.text.rfind("\n", 0, offset)


def _unpickled(name: str, text: str, folder: str) -> Source:
    return Source(name, text, Path(folder))


class Span(NamedTuple):
    source: Source
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    @property
    def line(self) -> int:
        return self.source.position(self.start)[0]

    @property
    def place(self) -> str:
        line, column = self.source.position(self.start)
        return f"{self.source.name}:{line}:{column}"

    @property
    def end_place(self) -> str:
        """Just after its last character."""
        return self._replace(start=self.end).place


class Diagnostic(NamedTuple):
    cause: Message
    span: Span | None = None
    advice: Message | None = None
    """In place of any that the catalogue has for the cause."""
    severity: Literal["error", "warning"] = "error"
    code: str | None = None
    """The name by which a comment silences a warning."""

    @property
    def message(self) -> str:
        return self.cause.words()

    @property
    def help(self) -> str | None:
        advice = self.advice or self.cause.help
        return advice.words() if advice else None

    def render(self) -> str:
        heading = say(f"common.{self.severity}") + (f"[{self.code}]" if self.code else "")
        return drawn(
            f"{heading}: {self.message}", self.span, self.help and f"{say('common.help')}: {self.help}"
        )

    def as_json(self) -> dict[str, object]:
        place, end = (self.span.place, self.span.end_place) if self.span else (None, None)
        named = {"severity": self.severity, "code": self.code, "message": self.message}
        return {**named, "place": place, "end": end, "help": self.help}


def drawn(heading: str, span: Span | None, note: str | None) -> str:
    lines, margin = [heading], "  "
    if span is not None:
        margin = " " * (len(str(span.line)) + 2)
        excerpt, underline = _excerpt(span)
        lines += [
            f"{margin[1:]}--> {span.place}",
            f"{margin}|",
            f" {span.line} | {excerpt}",
            f"{margin}| {underline}",
        ]
    return "\n".join(lines + [f"{margin}= {note}"] * bool(note))


def _excerpt(span: Span) -> tuple[str, str]:
    """The span's first line, cut to a readable width, and the carets that go under it."""
    text = span.source.text
    line_start = text.rfind("\n", 0, span.start) + 1
    line_end = text.find("\n", span.start)
    line_end = len(text) if line_end < 0 else line_end
    start = line_start if span.start - line_start < EXCERPT_WIDTH - 20 else span.start - 40
    end = min(line_end, start + EXCERPT_WIDTH)
    shown = "".join(character if character.isprintable() else " " for character in text[start:end])
    return shown, " " * (span.start - start) + "^" * max(1, min(span.end, end) - span.start)


class ProductError(Exception):
    """Bad input. Its text names each fault's place and cause."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = diagnostics

    def placed(self, span: Span | None) -> tuple[Diagnostic, ...]:
        """Its diagnostics, with `span` for each that has no place of its own."""
        return tuple(each._replace(span=each.span or span) for each in self.diagnostics)

    def __str__(self) -> str:
        return "\n\n".join(diagnostic.render() for diagnostic in self.diagnostics)


def error(cause: Message, span: Span | None = None, help: Message | None = None) -> ProductError:
    return ProductError(Diagnostic(cause, span, help))


def warning(code: str, cause: Message, span: Span | None = None, help: Message | None = None) -> Diagnostic:
    return Diagnostic(cause, span, help, "warning", code)


def did_you_mean(word: str, choices: Iterable[str]) -> Message | None:
    from difflib import get_close_matches

    by_folded = {choice.casefold(): choice for choice in choices}
    matches = get_close_matches(word[:100].casefold(), by_folded, n=1, cutoff=0.7)
    return Message("common.did_you_mean", word=by_folded[matches[0]]) if matches else None


def in_file_order(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    return sorted(
        diagnostics, key=lambda each: (each.span.source.name, each.span.start) if each.span else ("", 0)
    )
