"""Explains a statement that does not parse, and numbers that may not mean what they say."""

import re
from collections.abc import Collection, Iterator
from itertools import pairwise

from productdsl.diagnostics import Diagnostic, Span, did_you_mean, warning
from productdsl.language.expressions import Expression, Number, UnresolvedCall, walk
from productdsl.language.portfolio_statements import is_portfolio
from productdsl.messages import Message, listed
from productdsl.syntax.grammar import KEYWORDS, TOKENS, parser, spelled

_TOKEN_KINDS = ("NAME", "NUMBER", "TEXT")
_OPERATORS = {
    "+",
    "-",
    "*",
    "/",
    "^",
    "==",
    "!=",
    "<",
    "<=",
    ">",
    ">=",
    "(",
    *map(KEYWORDS.get, ("AND", "OR", "IS", "NOT")),
}
_STATEMENTS = (
    "PRODUCT",
    "INPUT",
    "LET",
    "LIFE",
    "INTEREST",
    "PREMIUM",
    "BENEFIT",
    "EXPENSE",
    "SOLVE",
    "TEST",
)
_LOOK_ALIKES = {
    **dict.fromkeys("“”'", Message("syntax.plain_quotes")),
    **{
        found: Message("syntax.write", text=meant)
        for found, meant in zip("×÷−–≤≥", [*"*/--", "<=", ">="], strict=True)
    },
    '"': Message("syntax.close_text"),
    ";": Message("syntax.semicolon"),
    "$": Message("syntax.currency_sign"),
    "%": Message("syntax.percent_sign"),
}
PORTUGUESE = {
    "produto": "product",
    "entrada": "input",
    "vida": "life",
    "juros": "interest",
    "prêmio": "premium",
    "premio": "premium",
    "benefício": "benefit",
    "beneficio": "benefit",
    "despesa": "expense",
    "teste": "test",
    "tábua": "table",
    "tabua": "table",
    "tabela": "table",
    "mês": "month",
    "meses": "months",
    "dias": "days",
    "anual": "yearly",
    "mensal": "monthly",
    "enquanto": "while",
    "até": "until",
    "se": "if",
    "então": "then",
    "senão": "else",
    "e": "and",
    "ou": "or",
    "não": "not",
}
_UNITS = ("YEARS", "YEAR", "MONTHS", "MONTH", "DAYS", "DAY")
_IN_YEARS = {"week": " * 7 / 365", "semana": " * 7 / 365"}
_TIME = re.compile(
    spelled(r".*\b(?P<keyword><FROM|UNTIL|AT|FOR|WITHIN|EVERY>)\s+(?P<amount>\S.*?)\s*$"), re.DOTALL
)
_YEARLY = re.compile(r"(a\.?\s?a|p\.?a|ao ano|per year|per annum|a year)\b\.?")
_MONTHLY = re.compile(r"(a\.?\s?m|p\.m|ao mês|per month|a month)\b\.?")
_RATE = re.compile(r"[\d.]+ ?%(?=\s*$)")
_WORD = re.compile(r"\w+(?:-\w+)?|\S")
_WRITTEN_WITH_COMMA = re.compile(r"(?<![\w.])\d[\d._]*,\d[\d.,]*(?<=\d)|(?<![\w.])\d{1,3}(?:\.\d{3}){2,}")
LIKELY_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.000")
PERHAPS_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d\d0")
"""A needless 0 in the third place is the tell, as in 1.500."""
_POINT_HELP = Message("syntax.write_point")


def syntax_error(piece: Span, position: int | None, accepted: Collection[str]) -> Diagnostic:
    """`piece` made sense, and one of `accepted` should have come at `position`, which is None at the end."""
    source = piece.source
    terminals = sorted(name for name in accepted if name != "$END")
    words = [
        parser(is_portfolio(source)).get_terminal(name).pattern.value
        for name in terminals
        if name not in _TOKEN_KINDS
    ]
    words.sort(key=lambda word: "-" in word[1:])
    time = _TIME.match(piece.text) if "YEARS" in accepted else None
    if position is None:
        span = Span(source, piece.end, piece.end + 1)
        return Diagnostic(Message("syntax.stops_early"), span, _units(time) or _wanted(terminals, words))
    for match in _WRITTEN_WITH_COMMA.finditer(source.text, max(piece.start, position - 40), position + 40):
        if match.start() < position < match.end():
            return _decimal_comma(Span(source, *match.span()))
    found = _WORD.match(source.text, position)
    word = found.group() if found else source.text[position]
    span = Span(source, position, position + len(word))
    if word in _LOOK_ALIKES:
        return Diagnostic(Message("syntax.no_meaning", word=word), span, _LOOK_ALIKES[word])
    starts = [position] * ("=" in words) + [position - 1] * (word != "=" or "==" not in words)
    for start in (each for each in starts if source.text[each : each + 2] == "=="):
        return _misplaced("==", Span(source, start, start + 2), Message("syntax.write", text="="))
    if word == "=" and "==" in words:
        return Diagnostic(Message("syntax.compare"), span)
    if word in ("daily", "weekly") and "EVERY" in accepted:
        return _misplaced(
            word, span, Message("syntax.write", text=f"every {'1 day' if word == 'daily' else '7 days'}")
        )
    if TOKENS.get(word) in _UNITS and "YEARS" not in accepted and "THEN" in accepted:
        return _misplaced(word, span, Message("syntax.times_in_years"))
    if period := _period_of_rate(piece, position):
        return period
    suggestion = did_you_mean(word, [each for each in words if each not in _OPERATORS])
    if (english := PORTUGUESE.get(word.casefold())) in words:
        suggestion = Message("syntax.write", text=english)
    if "PORTFOLIO" in accepted:
        help = suggestion or Message(
            "syntax.indent"
            if word.upper() in ("WHERE", "WITH", "WHILE", "AND", "OR")
            else "syntax.portfolio_words"
        )
        return Diagnostic(Message("syntax.no_statement", word=word), span, help)
    if "PRODUCT" in accepted:
        return Diagnostic(Message("syntax.no_statement", word=word), span, _statement_help(span, suggestion))
    if TOKENS.get(word) in _STATEMENTS and not source.text[:position].rpartition("\n")[2].strip():
        return Diagnostic(Message("syntax.indented", word=word), span)
    if time and (fault := _fault_in_time(time, span, suggestion)):
        return fault
    shown = word if word.isprintable() else f"U+{ord(word[0]):04X}"
    return _misplaced(shown, span, suggestion or _wanted(terminals, words))


def _misplaced(word: str, span: Span, advice: Message | None) -> Diagnostic:
    return Diagnostic(Message("syntax.misplaced", word=word), span, advice)


def _statement_help(span: Span, suggestion: Message | None) -> Message:
    word = span.text
    if re.match(r"\s*=(?!=)", span.source.text[span.end : span.end + 40]):
        return Message("syntax.input_or_let", word=word)
    if suggestion:
        return suggestion
    if word in TOKENS or not word.isidentifier():
        return Message("syntax.indent")
    return Message("syntax.statement_words")


def _period_of_rate(before: Span, position: int) -> Diagnostic | None:
    """Words such as `a.a.` or `per month` after a percentage."""
    rate, source = _RATE.search(before.text[-40:]), before.source
    if rate and (words := _YEARLY.match(source.text, position)):
        return Diagnostic(Message("syntax.yearly_already", period=words.group()), Span(source, *words.span()))
    if rate and (words := _MONTHLY.match(source.text, position)):
        return Diagnostic(Message("syntax.monthly_rate", rate=rate.group()), Span(source, *words.span()))
    return None


def _units(time: re.Match[str] | None, units: tuple[str, ...] = ("years", "months")) -> Message | None:
    """A date may be an age. Calling that `years` would count it from issue."""
    if time is None:
        return None
    durations = [f"{time['amount']} {unit}" for unit in units]
    if TOKENS[time["keyword"]] in ("FROM", "UNTIL", "AT"):
        return Message("syntax.duration_or_age", durations=durations, amount=time["amount"])
    return Message("syntax.write_duration", durations=durations)


def _fault_in_time(time: re.Match[str], span: Span, suggestion: Message | None) -> Diagnostic | None:
    """`span` is the word that came in place of a unit."""
    word, amount = span.text, time["amount"]
    if TOKENS.get(word) == "OF" or (TOKENS.get(word) == "DEATH" and TOKENS.get(amount) in ("FIRST", "LAST")):
        return Diagnostic(Message("syntax.window_at_event"), span)
    if share := _IN_YEARS.get(word.casefold().removesuffix("s")):
        amount = amount if re.fullmatch(r"[\w.]+", amount) else f"({amount})"
        return Diagnostic(Message("syntax.unit_unknown", word=word, amount=amount, share=share), span)
    if word.casefold() in ("ano", "anos"):
        return _misplaced(word, span, _units(time, ("years",)))
    return None if suggestion else Diagnostic(Message("syntax.no_unit"), span, _units(time))


def _wanted(terminals: list[str], words: list[str]) -> Message:
    if "NUMBER" in terminals:
        return Message("syntax.expression_wanted")
    if "YEARLY" in terminals:
        return Message("syntax.timing_wanted")
    choices = [Message(f"syntax.tokens.{name}") for name in terminals if name in _TOKEN_KINDS]
    if keywords := [word for word in words if word not in _OPERATORS]:
        choices.append(listed(keywords))
    if not choices:
        return Message("syntax.end_wanted")
    return Message("syntax.expected", choices=choices)


def decimal_comma_help(span: Span | None) -> Message | None:
    """For a call with the wrong arguments, where `2,5` may have been meant as one."""
    return _POINT_HELP if span and re.search(r"\d,\d", span.text) else None


def _decimal_comma(span: Span) -> Diagnostic:
    if "," in span.text:
        return Diagnostic(Message("syntax.decimal_comma", text=span.text), span, _POINT_HELP)
    return Diagnostic(Message("syntax.thousands_points", text=span.text), span, _POINT_HELP)


def doubtful_numbers(
    expression: Expression,
    thousands: re.Pattern[str] = LIKELY_THOUSANDS,
    calls: Collection[str] | None = None,
) -> Iterator[Diagnostic]:
    """Numbers that parse, but that a reader of Portuguese would take otherwise.

    A comma that may well part two arguments is doubted only in the functions that `calls` names, if it is given.
    """
    for node in walk(expression):
        if isinstance(node, Number) and node.span and thousands.fullmatch(node.span.text):
            cause = Message("syntax.read_as_decimal", text=node.span.text, value=node.value)
            yield warning("number-format", cause, node.span, _POINT_HELP)
        # The parts of a date are whole, so its commas can only part them.
        if isinstance(node, UnresolvedCall) and (node.function, len(node.arguments)) != ("date", 3):
            first = next(_commas_between_digits(node), None)
            if first and (first.severity == "error" or calls is None or node.function in calls):
                yield first


def _commas_between_digits(node: UnresolvedCall) -> Iterator[Diagnostic]:
    spans = [argument.span for argument in node.arguments if argument.span]
    gaps = [Span(left.source, left.end, right.start) for left, right in pairwise(spans)]
    for gap in (each for each in gaps if each.text == ","):
        text = gap.source.text
        before = re.search(r"(?<![\w.])\d[\d_]*(\.\d{3})*$", text[max(0, gap.start - 40) : gap.start])
        after = re.match(r"\d+(?![\d.])", text[gap.end : gap.end + 40])
        if not before or not after:
            continue
        span = Span(gap.source, gap.start - len(before.group()), gap.end + len(after.group()))
        if "_" not in span.text and (
            re.match(r"0\d", after.group()) or any(each.text != "," for each in gaps)
        ):
            yield _decimal_comma(span)
        else:
            yield warning("number-format", Message("syntax.read_as_two", text=span.text), span)
