"""The words that can come at the cursor, as the parser and the file's own names decide."""

import re
from collections.abc import Iterator
from typing import Any

from lark import UnexpectedInput
from lsprotocol.types import CompletionItem, Range, TextEdit
from lsprotocol.types import CompletionItemKind as Shown

from productdsl.basis.bundled import entries
from productdsl.checker.signatures import FLOW_GROUPS, FUNCTIONS, METHODS, VARIABLES
from productdsl.editor.document import Document
from productdsl.editor.names import defined_in, kind_after
from productdsl.editor.vocabulary import KEYWORDS
from productdsl.syntax.grammar import parser

Choice = tuple[str, Shown, str | None]
_BUILT_IN = {"flow": tuple(FLOW_GROUPS), "state": ("alive", "dead", "active")}


def completions(document: Document, offset: int) -> list[CompletionItem]:
    text = document.source.text[:offset]
    line = text.rpartition("\n")[2]
    unclosed = re.sub(r'"[^"]*"', "", line)
    if re.match(r'[^"]*#', unclosed):
        return []
    if '"' in unclosed:
        start = text.rindex('"') + 1
        is_table = re.search(r'\btable\(\s*"$', text[max(0, start - 80) : start])
        choices: list[Choice] = [(each.name, Shown.Value, each.source) for each in entries() if is_table]
    else:
        start = offset - len(re.split(r"\W", line.replace("half-", "half_"))[-1])
        choices = list(_words(document, text[:start]))
    place = Range(document.position(start), document.position(offset))
    distinct = {label: (kind, detail) for label, kind, detail in reversed(choices)}
    return [
        CompletionItem(label, kind=kind, detail=detail, text_edit=TextEdit(place, label))
        for label, (kind, detail) in reversed(distinct.items())
    ]


def _words(document: Document, before: str) -> Iterator[Choice]:
    starts = [each.start() for each in re.finditer(r"(?m)^(?:[^\s#]|[^\S\n]+expect\b)", before + "_")]
    statement = before[starts[-1] :] if starts else ""
    accepted = _accepted(statement)
    if re.match(r"test\b|\s+expect\b", statement) and not before.rpartition("\n")[2].strip():
        yield "expect", Shown.Keyword, None
    if "NAME" in accepted:
        yield from _names(document, statement)
    yield from ((word, Shown.Keyword, None) for word in KEYWORDS if word in accepted)


def _accepted(statement: str) -> set[str]:
    """The keywords that the parser would take next, and `NAME`. After an error, all of them."""
    reading: Any = parser().parse_interactive(statement, start="statement")
    try:
        reading.exhaust_lexer()
    except UnexpectedInput:
        return {"NAME", *KEYWORDS}
    terminals: set[str] = reading.accepts() - {"$END"}
    return terminals | {parser().get_terminal(name).pattern.value for name in terminals}


def _names(document: Document, statement: str) -> Iterator[Choice]:
    if method := re.search(r"\b(fractional|decrements)\s+\Z", statement):
        yield from ((choice, Shown.EnumMember, None) for choice in METHODS[method.group(1)])
        return
    wanted = kind_after(statement)
    kinds = {wanted} if wanted else {"value", "life"}
    if re.search(r"\bon\s+\Z", statement) and re.match(r"premium|benefit|expense", statement):
        kinds, wanted = {"transition"}, "transition"
        yield "death", Shown.Keyword, None
    for kind, name, node in defined_in(document):
        if kind in kinds:
            yield name.name, Shown.Variable, node.span.text.partition("\n")[0]
    yield from ((word, Shown.EnumMember, None) for word in _BUILT_IN.get(wanted or "", ()))
    if wanted is None:
        yield from (
            (name, Shown.Function, f"{each.usage}: {each.meaning}") for name, each in FUNCTIONS.items()
        )
        yield from ((name, Shown.Constant, meaning) for name, meaning in VARIABLES.items())
