"""Errors and warnings as data, and the one way they are drawn."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, NamedTuple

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


class Diagnostic(NamedTuple):
    message: str
    span: Span | None = None
    help: str | None = None
    severity: Literal["error", "warning"] = "error"
    code: str | None = None
    """The name by which a comment silences a warning."""

    def render(self) -> str:
        code = f"[{self.code}]" if self.code else ""
        lines = [f"{self.severity}{code}: {self.message}"]
        margin = "  "
        if self.span is not None:
            margin = " " * (len(str(self.span.line)) + 2)
            excerpt, underline = _excerpt(self.span)
            lines += [
                f"{margin[1:]}--> {self.span.place}",
                f"{margin}|",
                f" {self.span.line} | {excerpt}",
                f"{margin}| {underline}",
            ]
        if self.help:
            lines.append(f"{margin}= help: {self.help}")
        return "\n".join(lines)

    def as_json(self) -> dict[str, object]:
        place = self.span.place if self.span else None
        return {
            "severity": self.severity,
            "code": self.code,
            "message": self.message,
            "place": place,
            "help": self.help,
        }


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


def error(message: str, span: Span | None = None, help: str | None = None) -> ProductError:
    return ProductError(Diagnostic(message, span, help))


def warning(code: str, message: str, span: Span | None = None, help: str | None = None) -> Diagnostic:
    return Diagnostic(message, span, help, "warning", code)


def did_you_mean(word: str, choices: Iterable[str]) -> str | None:
    from difflib import get_close_matches

    by_folded = {choice.casefold(): choice for choice in choices}
    matches = get_close_matches(word[:100].casefold(), by_folded, n=1, cutoff=0.7)
    return f"did you mean `{by_folded[matches[0]]}`?" if matches else None


def listed(words: Iterable[str], last: str = "or") -> str:
    """`a`, `b` or `c`."""
    quoted = [f"`{word}`" for word in words]
    return f"{', '.join(quoted[:-1])} {last} {quoted[-1]}" if len(quoted) > 1 else "".join(quoted)
