"""Explains a statement that does not parse, and numbers that may not mean what they say."""

import re
from collections.abc import Collection, Iterator
from itertools import pairwise

from productdsl.diagnostics import Diagnostic, Span, did_you_mean, listed, warning
from productdsl.language.expressions import Expression, Number, UnresolvedCall, walk
from productdsl.syntax.grammar import KEYWORDS, TOKENS, parser, spelled

_TOKEN_KINDS = {"NAME": "a name", "NUMBER": "a number", "TEXT": "text in double quotes"}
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
    "“": 'use plain double quotes: "',
    "”": 'use plain double quotes: "',
    "'": 'use plain double quotes: "',
    '"': "close the text with a double quote on the same line",
    "×": "write `*`",
    "÷": "write `/`",
    "−": "write `-`",
    "–": "write `-`",
    "≤": "write `<=`",
    "≥": "write `>=`",
    ";": "separate arguments with commas, and write a point before decimals, as in `by_year(0.5, 0.3)`",
    "$": "write the amount without a currency sign",
    "%": "a percent sign goes straight after a number, as in `5%`",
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
_IN_YEARS = {"day": " / 365", "dia": " / 365", "week": " * 7 / 365", "semana": " * 7 / 365"}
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
_POINT_HELP = "write a point before decimals and `_` between thousands, as in `0.05` and `100_000`"


def syntax_error(piece: Span, position: int | None, accepted: Collection[str]) -> Diagnostic:
    """`piece` made sense, and one of `accepted` should have come at `position`, which is None at the end."""
    source = piece.source
    terminals = sorted(name for name in accepted if name != "$END")
    words = [parser().get_terminal(name).pattern.value for name in terminals if name not in _TOKEN_KINDS]
    time = _TIME.match(piece.text) if "YEARS" in accepted else None
    if position is None:
        span = Span(source, piece.end, piece.end + 1)
        return Diagnostic("this statement stops too early", span, _units(time) or _wanted(terminals, words))
    for match in _WRITTEN_WITH_COMMA.finditer(source.text, max(piece.start, position - 40), position + 40):
        if match.start() < position < match.end():
            return _decimal_comma(Span(source, *match.span()))
    found = _WORD.match(source.text, position)
    word = found.group() if found else source.text[position]
    span = Span(source, position, position + len(word))
    if word in _LOOK_ALIKES:
        return Diagnostic(f"`{word}` has no meaning here", span, _LOOK_ALIKES[word])
    if "=" in words and source.text.startswith("==", position):
        return Diagnostic("`==` does not belong here", span._replace(end=position + 2), "write `=`")
    if word == "=" and "==" in words:
        return Diagnostic("`=` cannot compare here", span, "write `==`")
    if source.text[position - 1 : position + 1] == "==":
        return Diagnostic("`==` does not belong here", span._replace(start=position - 1), "write `=`")
    if period := _period_of_rate(piece, position):
        return period
    suggestion = did_you_mean(word, [each for each in words if each not in _OPERATORS])
    if (english := PORTUGUESE.get(word.casefold())) in words:
        suggestion = f"write `{english}`"
    if "PRODUCT" in accepted:
        return Diagnostic(f"no statement begins with `{word}`", span, _statement_help(span, suggestion))
    if TOKENS.get(word) in _STATEMENTS and not source.text[:position].rpartition("\n")[2].strip():
        return Diagnostic(
            f"`{word}` begins a statement, but this line is indented", span, "move it to column 1"
        )
    if time and (fault := _fault_in_time(time, span, suggestion)):
        return fault
    shown = word if word.isprintable() else f"U+{ord(word[0]):04X}"
    return Diagnostic(f"`{shown}` does not belong here", span, suggestion or _wanted(terminals, words))


def _statement_help(span: Span, suggestion: str | None) -> str:
    word = span.text
    if re.match(r"\s*=(?!=)", span.source.text[span.end : span.end + 40]):
        return f"write `input {word} = …` for what a caller may replace, or else `let {word} = …`"
    if suggestion:
        return suggestion
    if word in TOKENS or not word.isidentifier():
        return "indent the line if it continues the statement above"
    return "a statement begins with a word such as `input`, `life`, `interest`, `premium` or `benefit`"


def _period_of_rate(before: Span, position: int) -> Diagnostic | None:
    """Words such as `a.a.` or `per month` after a percentage."""
    rate, source = _RATE.search(before.text[-40:]), before.source
    if rate and (words := _YEARLY.match(source.text, position)):
        return Diagnostic("a rate is yearly already", Span(source, *words.span()), f"drop `{words.group()}`")
    if rate and (words := _MONTHLY.match(source.text, position)):
        help = (
            f"for interest write `(1 + {rate.group()}) ^ 12 - 1`, "
            f"and for a lapse or the like `1 - (1 - {rate.group()}) ^ 12`"
        )
        return Diagnostic("a rate must be yearly", Span(source, *words.span()), help)
    return None


def _units(time: re.Match[str] | None, units: tuple[str, ...] = ("years", "months")) -> str | None:
    """A date may be an age. Calling that `years` would count it from issue."""
    if time is None:
        return None
    durations = listed(f"{time['amount']} {unit}" for unit in units)
    if TOKENS[time["keyword"]] in ("FROM", "UNTIL", "AT"):
        return f"write {durations} for a time since issue, or `age {time['amount']}` for an age"
    return f"write {durations}"


def _fault_in_time(time: re.Match[str], span: Span, suggestion: str | None) -> Diagnostic | None:
    """`span` is the word that came in place of a unit."""
    word, amount = span.text, time["amount"]
    if TOKENS.get(word) == "OF" or (TOKENS.get(word) == "DEATH" and TOKENS.get(amount) in ("FIRST", "LAST")):
        help = "dates count from issue, and nothing can depend on the time since an event"
        return Diagnostic("a window cannot start or end at an event", span, help)
    if share := _IN_YEARS.get(word.casefold().removesuffix("s")):
        amount = amount if re.fullmatch(r"[\w.]+", amount) else f"({amount})"
        return Diagnostic(f"a duration cannot be in `{word}`", span, f"write `{amount}{share} years`")
    if word.casefold() in ("ano", "anos"):
        return Diagnostic(f"`{word}` does not belong here", span, _units(time, ("years",)))
    return None if suggestion else Diagnostic("this duration has no unit", span, _units(time))


def _wanted(terminals: list[str], words: list[str]) -> str:
    if "NUMBER" in terminals:
        return "a number, a name or an expression should come here"
    if "YEARLY" in terminals:
        return "say when it is paid: `yearly in advance …`, `at 10 years …` or `on death of …`"
    choices = [_TOKEN_KINDS[name] for name in terminals if name in _TOKEN_KINDS]
    if keywords := [word for word in words if word not in _OPERATORS]:
        choices.append(listed(keywords))
    if not choices:
        return "the statement should end here; a new one starts in column 1"
    return f"expected {' or '.join(choices)}"


def decimal_comma_help(span: Span | None) -> str | None:
    """For a call with the wrong arguments, where `2,5` may have been meant as one."""
    return _POINT_HELP if span and re.search(r"\d,\d", span.text) else None


def _decimal_comma(span: Span) -> Diagnostic:
    mark = "a decimal comma or a thousands separator" if "," in span.text else "points between thousands"
    return Diagnostic(f"`{span.text}` is written with {mark}", span, _POINT_HELP)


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
            message = f"`{node.span.text}` is read as {node.value:g}"
            yield warning("number-format", message, node.span, _POINT_HELP)
        if isinstance(node, UnresolvedCall):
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
            help = f"put a space after the comma if they are two; otherwise {_POINT_HELP}"
            yield warning("number-format", f"`{span.text}` is read as two numbers", span, help)
