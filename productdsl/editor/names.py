"""What a file defines, and which of those things a word in it means."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from productdsl.diagnostics import Span
from productdsl.editor.document import Document
from productdsl.language import statements as s
from productdsl.language.expressions import Name
from productdsl.syntax.grammar import spelled

Kind = Literal["value", "life", "flow", "basis", "transition", "state"]

# A flow, a life and an input may share a name, and the words around it tell which is meant.
_BEFORE: dict[Kind, str] = {
    "flow": r"\bepv\(\s*",
    "basis": r"(\bunder\(|\b<PROFIT>\s+<TEST>\s+<ON>\s|^<BASIS>\s)\s*",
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
            case s.Definition(name) | s.Solve(name):
                yield Defined("value", name, node)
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
    wanted = (kind_after(text[: word.start]), next(following, None), "value")
    named = [each for each in defined_in(document) if each.name.name == word.text]
    return min(named, key=lambda each: (*wanted, each.kind).index(each.kind), default=None)


def file_named(word: Span) -> Path | None:
    path = word.source.folder / word.text.strip('"')
    return path if word.text.startswith('"') and os.path.isfile(path) else None  # noqa: PTH113 - takes any text
