"""Reads text into statements, with the errors of every one of them."""

import re
import unicodedata
from dataclasses import replace
from typing import Any, NamedTuple

from lark import UnexpectedCharacters, UnexpectedToken

from productdsl import limits
from productdsl.diagnostics import Diagnostic, ProductError, Source, Span, error
from productdsl.language.expressions import Expression, Text, walk
from productdsl.language.statements import Expectation, Statement, Test, expressions_in
from productdsl.messages import Message
from productdsl.syntax.builder import Builder
from productdsl.syntax.grammar import KEYWORDS, parser, spelled
from productdsl.syntax.hints import LIKELY_THOUSANDS, PERHAPS_THOUSANDS, doubtful_numbers, syntax_error

_START = re.compile(spelled(r"^(?:[^\s#]|[^\S\n]+(?=<EXPECT>\b))"), re.MULTILINE)
_FIRST = re.compile(r"^[^\S\n]*[^\s#]", re.MULTILINE)
_IN_DURATION = re.compile(spelled(r"\s*([-+*/^]|<YEARS|YEAR|MONTHS|MONTH>\b)"))
_IN_RATE = re.compile(r"(?:\s|#[^\n]*+)*+([+*/^]|$)")
_USED_AS_NAME = {"AGE": _IN_DURATION, "ISSUE": _IN_DURATION, "FORCE": _IN_RATE, "SPOT": _IN_RATE}
"""Keywords that stand where a name could, and what shows that one is a name: `until age + 5 years`."""


class Parsed(NamedTuple):
    statements: tuple[Statement, ...]
    diagnostics: tuple[Diagnostic, ...]
    broken: tuple[Span, ...]
    """The statements that did not parse, so that the checker need not complain of what they define."""


def parse_statements(source: Source) -> Parsed:
    statements: list[Statement] = []
    diagnostics: list[Diagnostic] = []
    broken: list[Span] = []
    in_broken_test = False
    for piece in _pieces(source):
        is_expectation = piece.text.lstrip().startswith(KEYWORDS["EXPECT"])
        try:
            statement = _parse(piece, "statement")
        except ProductError as fault:
            diagnostics += fault.diagnostics
            broken.append(piece)
            in_broken_test = in_broken_test or not is_expectation
            continue
        # In an `expect`, a last 0 sets the tolerance.
        for expression in expressions_in(statement):
            diagnostics += doubtful_numbers(
                expression, LIKELY_THOUSANDS if is_expectation else PERHAPS_THOUSANDS
            )
        if not isinstance(statement, Expectation):
            statements.append(statement)
            in_broken_test = False
        elif in_broken_test:
            continue
        elif statements and isinstance(test := statements[-1], Test):
            statements[-1] = replace(test, expectations=(*test.expectations, statement))
        else:
            diagnostics.append(Diagnostic(Message("syntax.expect_alone"), statement.span))
    return Parsed(tuple(statements), tuple(diagnostics), tuple(broken))


def parse_expression(source: Source) -> Expression:
    """One expression alone, such as a query. A warning may never be shown, so the likeliest slips are refused."""
    _check_size(source)
    source = source._replace(text=unicodedata.normalize("NFC", source.text))
    expression: Expression = _parse(Span(source, 0, len(source.text)), "expression")
    if doubts := list(doubtful_numbers(expression, calls=("by_year", "rates"))):
        raise ProductError(*(doubt._replace(severity="error", code=None) for doubt in doubts))
    return expression


def lesser_doubts(source: Source) -> list[Diagnostic]:
    """The warnings about an expression that `parse_expression` accepts, such as the comma in `max(0,9*P,100)`."""
    # All other doubts are refused, so most queries need no second parse.
    if "," not in source.text:
        return []
    try:
        return list(doubtful_numbers(parse_expression(source)))
    except ProductError:
        return []


def texts_in(source: Source) -> list[str]:
    """Each text in a file's expressions, once, in order. Any of them may name another file."""
    written = (
        each for statement in parse_statements(source).statements for each in expressions_in(statement)
    )
    return list(
        dict.fromkeys(node.value for each in written for node in walk(each) if isinstance(node, Text))
    )


def _check_size(source: Source) -> None:
    if len(source.text) > limits.PRODUCT_FILE_BYTES:
        raise error(Message("syntax.text_too_long", limit=limits.PRODUCT_FILE_BYTES), Span(source, 0, 1))


def _pieces(source: Source) -> list[Span]:
    _check_size(source)
    first = _FIRST.search(source.text)
    if first is None:
        return []
    starts = sorted({first.start(), *(match.start() for match in _START.finditer(source.text))})
    if len(starts) > limits.STATEMENTS:
        start = starts[limits.STATEMENTS]
        raise error(
            Message("syntax.too_many_statements", limit=limits.STATEMENTS), Span(source, start, start + 1)
        )
    return [Span(source, *ends) for ends in zip(starts, [*starts[1:], len(source.text)], strict=True)]


def _parse(piece: Span, rule: str) -> Any:
    text = piece.text
    reading: Any = parser().parse_interactive(text, start=rule)
    fed: list[Any] = []
    try:
        for token in reading.lexer_thread.lex(reading.parser_state):
            # Where no name can come, the lexer would take `year` out of `yearz`.
            if (
                token.type != "NAME"
                and token[-1].isalpha()
                and re.match(r"\w", text[token.end_pos : token.end_pos + 1])
            ):
                raise UnexpectedToken(token, set())  # type: ignore[no-untyped-call]
            if (follows := _USED_AS_NAME.get(token.type)) and follows.match(text, token.end_pos):
                token = token.update(type="NAME")
            if len(fed) > limits.EXPRESSION_NODES:
                raise error(Message("syntax.too_many_words", limit=limits.EXPRESSION_NODES), piece)
            reading.feed_token(token)
            fed.append(token)
        tree = reading.feed_eof(fed[-1] if fed else None)
    except (UnexpectedCharacters, UnexpectedToken) as fault:
        at_end = isinstance(fault, UnexpectedToken) and fault.token.type == "$END"
        position = None if at_end else piece.start + (fault.pos_in_stream or 0)
        end = piece.start + (fed[-1].end_pos or 0) if fed else piece.start
        read = piece._replace(end=end)
        raise ProductError(syntax_error(read, position, _accepted_after(fed, rule))) from None
    return Builder(piece).build(tree)


def _accepted_after(tokens: list[Any], rule: str) -> set[str]:
    """Replays the good tokens, because a failed step has already reduced past some of the choices."""
    reading: Any = parser().parse_interactive("", start=rule)
    for token in tokens:
        reading.feed_token(token)
    return set(reading.accepts())
