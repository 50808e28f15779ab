"""The words that can come at the cursor, as the parser and the file's own names decide."""

import re
from collections.abc import Iterator
from typing import Any

from lark import UnexpectedInput
from lsprotocol.types import CompletionItem, Range, TextEdit
from lsprotocol.types import CompletionItemKind as Shown

from productdsl.diagnostics import Source
from productdsl.editor.document import Document, columns_in, defined_in, kind_after
from productdsl.language import portfolio_statements as p
from productdsl.language.builtins import BUILT_INS, FLOW_GROUPS, METHODS, VARIABLES, usage
from productdsl.messages import say
from productdsl.rate_tables.bundled import entries
from productdsl.syntax.grammar import ALL_KEYWORDS, KEYWORDS, TOKENS, parser, spelled
from productdsl.syntax.parser import statement_rule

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
        if re.fullmatch(spelled(r'<USE>\s+"[^"]*'), line):
            files = sorted(document.source.folder.glob("*.product"))
            choices += [(each.name, Shown.File, None) for each in files]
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
    statement = before[document.start_of_statement(len(before)) :]
    accepted = _accepted(statement, document.source)
    if re.match(spelled(r"<TEST>\b|\s+<EXPECT>\b"), statement) and not before.rpartition("\n")[2].strip():
        yield KEYWORDS["EXPECT"], Shown.Keyword, None
    if "NAME" in accepted:
        yield from _names(document, statement, document.is_of_totals(len(before)))
    yield from ((word, Shown.Keyword, None) for token, word in ALL_KEYWORDS.items() if token in accepted)


def _accepted(statement: str, source: Source) -> set[str]:
    """The tokens that the parser would take next. After an error, all of them."""
    is_portfolio = p.is_portfolio(source)
    reading: Any = parser(is_portfolio).parse_interactive(statement, start=statement_rule(source))
    try:
        reading.exhaust_lexer()
    except UnexpectedInput:
        return {"NAME", *(ALL_KEYWORDS if is_portfolio else KEYWORDS)}
    return set(reading.accepts())


def _names(document: Document, statement: str, is_of_totals: bool) -> Iterator[Choice]:
    if method := re.search(spelled(r"\b(<FRACTIONAL|DECREMENTS>)\s+\Z"), statement):
        yield from ((choice, Shown.EnumMember, None) for choice in METHODS[TOKENS[method[1]].lower()])
        return
    wanted = kind_after(statement)
    kinds = {wanted} if wanted else {"show"} if is_of_totals else {"value", "life"}
    if is_of_totals and not wanted:
        yield from ((name, Shown.Constant, say(f"portfolio.hover.{name}")) for name in p.COUNTS)
    elif p.is_portfolio(document.source) and not wanted:
        kinds |= {"show"} if re.match(spelled(r"<SHOW>\b"), statement) else set()
        yield p.BLANK, Shown.Function, say(f"portfolio.hover.{p.BLANK}")
        yield from ((name, Shown.Field, None) for name in columns_in(document))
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
