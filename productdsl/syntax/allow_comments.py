"""The comment `# allow: CODE, …`, which silences warnings about the statement that it is on or just above."""

import re
from collections.abc import Iterable

from productdsl.diagnostics import Diagnostic, Span

_ALLOW = re.compile(r'"[^"\n]*"|#[^\S\n]*allow:[^\S\n]*([\w-]+(?:[^\S\n]*,[^\S\n]*[\w-]+)*)')
_STARTS_STATEMENT = re.compile(r"[^\s#]")


def unsilenced(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """An error is never silenced."""
    return [
        each
        for each in diagnostics
        if each.severity == "error" or each.span is None or each.code not in _allowed(each.span)
    ]


def _allowed(span: Span) -> set[str]:
    if "allow:" not in span.source.text:
        return set()
    # A warning about the file as a whole has an empty span.
    text = _statement_around(span) if span.end else span.source.text
    return {code.strip() for codes in _ALLOW.findall(text) if codes for code in codes.split(",")}


def _statement_around(span: Span) -> str:
    lines = span.source.text.split("\n")
    first = last = span.line - 1
    while first and not _STARTS_STATEMENT.match(lines[first]):
        first -= 1
    while first and lines[first - 1].startswith("#"):
        first -= 1
    for index in range(last + 1, len(lines)):
        if _STARTS_STATEMENT.match(lines[index]):
            break
        if lines[index].strip() and not lines[index].startswith("#"):
            last = index
    return "\n".join(lines[first : last + 1])
