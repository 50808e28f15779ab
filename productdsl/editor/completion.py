"""The words that can come at the cursor, as the parser and the file's own names decide."""

import re
from collections.abc import Iterator
from typing import Any

from lark import UnexpectedInput
from lsprotocol.types import CompletionItem, Range, TextEdit
from lsprotocol.types import CompletionItemKind as Shown

from productdsl.editor.document import Document, defined_in, kind_after
from productdsl.language.builtins import BUILT_INS, FLOW_GROUPS, METHODS, VARIABLES, usage
from productdsl.messages import say
from productdsl.rate_tables.bundled import entries
from productdsl.syntax.grammar import KEYWORDS, TOKENS, parser, spelled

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
    starts = [
        each.start() for each in re.finditer(spelled(r"(?m)^(?:[^\s#]|[^\S\n]+<EXPECT>\b)"), before + "_")
    ]
    statement = before[starts[-1] :] if starts else ""
    accepted = _accepted(statement)
    if re.match(spelled(r"<TEST>\b|\s+<EXPECT>\b"), statement) and not before.rpartition("\n")[2].strip():
        yield KEYWORDS["EXPECT"], Shown.Keyword, None
    if "NAME" in accepted:
        yield from _names(document, statement)
    yield from ((word, Shown.Keyword, None) for token, word in KEYWORDS.items() if token in accepted)


def _accepted(statement: str) -> set[str]:
    """The tokens that the parser would take next. After an error, all of them."""
    reading: Any = parser().parse_interactive(statement, start="statement")
    try:
        reading.exhaust_lexer()
    except UnexpectedInput:
        return {"NAME", *KEYWORDS}
    return set(reading.accepts())


def _names(document: Document, statement: str) -> Iterator[Choice]:
    if method := re.search(spelled(r"\b(<FRACTIONAL|DECREMENTS>)\s+\Z"), statement):
        yield from ((choice, Shown.EnumMember, None) for choice in METHODS[TOKENS[method[1]].lower()])
        return
    wanted = kind_after(statement)
    kinds = {wanted} if wanted else {"value", "life"}
    if re.search(spelled(r"\b<ON>\s+\Z"), statement) and re.match(
        spelled("<PREMIUM|BENEFIT|EXPENSE|NOTIONAL>"), statement
    ):
        kinds, wanted = {"transition"}, "transition"
        yield KEYWORDS["DEATH"], Shown.Keyword, None
    for kind, name, node in defined_in(document):
        if kind in kinds:
            yield name.name, Shown.Variable, node.span.text.partition("\n")[0]
    yield from ((word, Shown.EnumMember, None) for word in _BUILT_IN.get(wanted or "", ()))
    if wanted is None:
        yield from (
            (name, Shown.Function, f"{usage(name)}: {say(f'builtins.{name}.meaning')}") for name in BUILT_INS
        )
        yield from ((name, Shown.Constant, say(f"builtins.variables.{name}")) for name in VARIABLES)
