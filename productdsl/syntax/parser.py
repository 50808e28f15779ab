"""Reads text into statements, with the errors of every one of them.

The file is first cut at each line that starts in column 1, so that one bad statement does not hide the next.
Lark parses each piece, and `Builder` turns its tree into a node of `language/statements.py`.
"""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from lark import Token, Tree, UnexpectedCharacters, UnexpectedToken

from productdsl import limits
from productdsl.diagnostics import Diagnostic, ProductError, Source, Span, error
from productdsl.language import portfolio_statements as p
from productdsl.language import statements as s
from productdsl.language.expressions import (
    ZERO,
    AgeOf,
    Call,
    Expression,
    InState,
    Name,
    Number,
    Text,
    UnresolvedCall,
    call,
    walk,
)
from productdsl.language.statements import Expectation, Statement, Test, expressions_in
from productdsl.messages import Message
from productdsl.syntax.grammar import KEYWORDS, parser, spelled
from productdsl.syntax.printer import expression_text
from productdsl.syntax.syntax_errors import (
    LIKELY_THOUSANDS,
    PERHAPS_THOUSANDS,
    doubtful_numbers,
    syntax_error,
)

MONTHS = {"YEAR": 12, "HALF_YEAR": 6, "QUARTER": 3, "MONTH": 1}
"""By token."""
_SERIES: dict[str, type[s.InAdvance | s.InArrears]] = {"advance": s.InAdvance, "arrears": s.InArrears}
Window = dict[str, Any]


def _node(kind: Callable[..., s.Node]) -> Callable[..., s.Node]:
    """For a rule whose children are the node's fields."""
    return lambda _, span, *children: kind(*children, span=span)


class Builder:
    """Each method is a rule of the grammar, and takes its span and its children."""

    def __init__(self, piece: Span) -> None:
        self._piece = piece

    def build(self, tree: Any, depth: int = 0) -> Any:
        if not isinstance(tree, Tree):
            return tree
        source, offset, _ = self._piece
        span = (
            self._piece
            if tree.meta.empty
            else Span(source, offset + tree.meta.start_pos, offset + tree.meta.end_pos)
        )
        if depth > limits.NESTING:
            raise error(Message("syntax.too_deep", limit=limits.NESTING), span)
        children = [self.build(child, depth + 1) for child in tree.children]
        return getattr(self, tree.data)(span, *children)

    def _meaning(self, span: Span, token: Token) -> Any:
        """A keyword goes by its token's name, however it is spelled."""
        return token.type.lower() if token.type in KEYWORDS else str(token)

    kind = interest_kind = relation = timing = order = _meaning

    def unit(self, span: Span, token: Token) -> str:
        return token.type.lower().removesuffix("s") + "s"

    def _all(self, span: Span, *children: Any) -> tuple[Any, ...]:
        return children

    between = settings = parameters = _all

    def number(self, span: Span, token: Token) -> Number:
        digits = token.rstrip(" %").replace("_", "").lower()
        if token.endswith("%"):
            # Moving the point in the text keeps 1.1% equal to 0.011.
            mantissa, _, exponent = digits.partition("e")
            digits = f"{mantissa}e{int(exponent[:8] or 0) - 2}"
        if not math.isfinite(float(digits)):
            raise error(Message("syntax.number_too_large"), span)
        return Number(float(digits), span=span)

    def text(self, span: Span, token: Token) -> Text:
        return Text(token[1:-1], span=span)

    def name(self, span: Span, token: Token) -> Name:
        return Name(str(token), span=span)

    def call(self, span: Span, function: Name, *arguments: Expression) -> Expression:
        return UnresolvedCall(function.name, arguments, span=span)

    def key(self, span: Span, column: Name, value: Expression) -> Expression:
        return call("key", Text(column.name, span=column.span), value, span=span)

    def binary(self, span: Span, left: Expression, operator: Token, right: Expression) -> Expression:
        return call(self._meaning(span, operator), left, right, span=span)

    def minus(self, span: Span, operand: Expression) -> Expression:
        return call("negative", operand, span=span)

    def negated(self, span: Span, operand: Expression) -> Expression:
        return call("not", operand, span=span)

    def conditional(self, span: Span, *arguments: Expression) -> Expression:
        return call("if", *arguments, span=span)

    def state(self, span: Span, life: Name, _: Token, state: Name) -> Expression:
        return InState(life.name, state.name, span=span)

    def age_of(self, span: Span, _: Token, life: Name) -> Expression:
        return AgeOf(life.name, span=span)

    def duration(self, span: Span, amount: Expression, unit: s.Unit) -> s.Time:
        return s.Time(amount, unit, span=span)

    def issue(self, span: Span) -> s.Time:
        return s.Time(ZERO, "years", span=span)

    def age(self, span: Span, amount: Expression, life: Name | None) -> s.Time:
        return s.Time(amount, "age", life, span=span)

    def period(self, span: Span, token: Token) -> s.Time:
        return s.Time(Number(float(MONTHS[token.type.removesuffix("LY")])), "months", span=span)

    def frequency(self, span: Span, token: Token, every: s.Time | None = None) -> s.Time:
        return every or self.period(span, token)

    def window(
        self, span: Span, start: s.Time | None, until: s.Time | None, lasting: s.Time | None
    ) -> Window:
        if until and lasting:
            raise error(Message("syntax.two_ends"), span)
        return {"start": start, "until": until, "lasting": lasting}

    def within(self, span: Span, lasting: s.Time) -> Window:
        return {"until": replace(lasting, is_length=True)}

    def holds(self, span: Span, status: Expression) -> Window:
        return {"status": status}

    def certain(self, span: Span) -> Window:
        return {}

    def tested(self, span: Span, holds: Window | None, status: Expression, time: s.Time | None) -> Window:
        if time is None:
            raise error(Message("syntax.test_undated"), span)
        return {**(holds or {}), "proviso": s.Proviso(status, time, span=span)}

    def series(
        self, span: Span, period: s.Time, timing: str | None, window: Window, condition: Window | None
    ) -> s.When:
        return self.rhythm(span, period, timing)(**self._annuity(span, window, condition), span=span)

    def stream(self, span: Span, window: Window, condition: Window | None) -> s.When:
        return s.Continuous(**self._annuity(span, window, condition), span=span)

    def _annuity(self, span: Span, window: Window, condition: Window | None) -> Window:
        if condition is None and (window["until"] or window["lasting"]):
            raise error(Message("syntax.after_death"), span)
        if condition is None:
            raise error(Message("syntax.endless_annuity"), span)
        return window | condition

    def single(self, span: Span, time: s.Time, condition: Window | None) -> s.When:
        if condition is None and time.amount is not ZERO:
            raise error(Message("syntax.life_or_certain"), span)
        return s.Single(date=time, **(condition or {}), span=span)

    def before_issue(self, span: Span) -> s.When:
        return s.Single(date=self.issue(span), before_issue=True, span=span)

    def event(self, span: Span, name: Name, life: Name) -> s.Event:
        return s.Event(name.name, (life,), span=span)

    def ordered_death(self, span: Span, order: Any, *lives: Name | None) -> s.Event:
        return s.Event("death", tuple(life for life in lives if life), order, span=span)

    def payment(self, span: Span, *words: Any) -> Window:
        return {"paid": words[1].type.lower(), "period": words[-1]} if words[1:] else {"paid": "immediately"}

    def rhythm(self, span: Span, period: s.Time, timing: str | None) -> Callable[..., s.Regular]:
        if timing is None:
            raise error(Message("syntax.advance_or_arrears"), span)
        return partial(_SERIES[timing], period=period)

    def flowing(self, span: Span) -> Callable[..., s.Regular]:
        return s.Continuous

    def in_series(
        self,
        span: Span,
        rhythm: Callable[..., s.Regular],
        period: s.Time | None,
        wait: s.Time | None,
        lasting: s.Time | None,
        until: s.Time | None,
        condition: Window | None,
    ) -> Window:
        window = self._annuity(span, {"start": wait, "until": until, "lasting": lasting}, condition)
        return {
            "paid": "end" if period else "immediately",
            "period": period,
            "series": rhythm(**window, span=span),
        }

    def claim(
        self, span: Span, event: s.Event, status: Expression | None, window: Window, payment: Window | None
    ) -> s.When:
        if payment is None:
            raise error(Message("syntax.claim_unpaid"), span)
        return s.Claim(status=status, event=event, **window, **payment, span=span)

    def title(self, span: Span, token: Token) -> s.Title:
        return s.Title(token[1:-1], span=span)

    def input(self, span: Span, name: Name, value: Expression) -> s.Definition:
        return s.Definition(name, value, is_input=True, span=span)

    requirement, life, flow = _node(s.Requirement), _node(s.Life), _node(s.Flow)
    setting, account, profit_test = _node(s.Definition), _node(s.Account), _node(s.ProfitTest)

    def let(
        self, span: Span, name: Name, parameters: tuple[Name, ...] | None, value: Expression
    ) -> s.Definition:
        return s.Definition(name, value, parameters=parameters or (), span=span)

    def add(self, span: Span, name: Name | None, amount: Expression, account: Name, when: Any) -> s.Movement:
        return s.Movement("add", name, amount, account, when, span=span)

    def take(self, span: Span, name: Name | None, amount: Expression, account: Name, when: Any) -> s.Movement:
        return s.Movement("take", name, amount, account, when, span=span)

    def set(self, span: Span, account: Name, amount: Expression, when: Any) -> s.Movement:
        return s.Movement("set", None, amount, account, when, span=span)

    def moved(
        self, span: Span, period: s.Time, timing: str | None, window: Window, condition: Window | None
    ) -> s.When:
        return self.series(span, period, timing, window, self._always(span, condition))

    def moved_once(self, span: Span, time: s.Time, condition: Window | None) -> s.When:
        return self.single(span, time, self._always(span, condition))

    def _always(self, span: Span, condition: Window | None) -> Window:
        if condition is not None:
            raise error(Message("syntax.movement_with_status"), span)
        return {}

    def moment(self, span: Span, *children: Any) -> Window:
        *period, window = children
        return {
            "period": next(iter(period), None),
            "window": s.Windowed(**window, span=span) if any(window.values()) else None,
        }

    def once(self, span: Span, date: s.Time) -> Window:
        return {"period": None, "date": date}

    def transition(self, span: Span, *children: Any) -> s.Transition:
        name, life, source, target, rates, moment, condition = children
        if moment is None:
            raise error(Message("syntax.transition_untimed"), span)
        status = condition["status"] if condition else None
        return s.Transition(name, life, source, target, rates, status=status, **moment, span=span)

    def interest(self, span: Span, kind: Any, rate: Expression, start: s.Time | None) -> s.Interest:
        return s.Interest(rate, kind or "effective", start, span=span)

    def fractional(self, span: Span, choice: Name) -> s.Method:
        return s.Method("fractional", choice, span=span)

    def decrements(self, span: Span, choice: Name) -> s.Method:
        return s.Method("decrements", choice, span=span)

    def basis_file(self, span: Span, name: Name | None, file: Text) -> s.Basis:
        return s.Basis(name, file, span=span)

    def basis_block(self, span: Span, name: Name, *assumptions: s.Statement) -> s.Basis:
        return s.Basis(name, None, assumptions, span=span)

    def solve(self, span: Span, name: Name, between: Any, rounded_to: Any, *target: Any) -> s.Solve:
        relation = s.Relation(*target, span=span) if target[0] else None
        if relation and relation.operator in ("<", ">"):
            raise error(Message("syntax.strict_target", operator=relation.operator), span)
        return s.Solve(name, between, rounded_to, relation, span=span)

    def test(
        self, span: Span, title: Token, settings: Any, solving: Name | None, between: Any = None
    ) -> s.Test:
        unknown = s.Solve(solving, between, span=solving.span or span) if solving else None
        return s.Test(title[1:-1], settings or (), unknown, span=span)

    def expect(
        self,
        span: Span,
        left: Expression,
        operator: s.Relator,
        right: Expression,
        tolerance: Expression | None,
    ) -> s.Expectation:
        return s.Expectation(s.Relation(left, operator, right, span=span), tolerance, span=span)

    def snapshot(self, span: Span, name: Name, *values: Expression) -> s.Snapshot:
        return s.Snapshot(name, values, span=span)

    valuation, count, skip = _node(p.ValuedAt), _node(p.Count), _node(p.Skip)

    def use(self, span: Span, file: Text, condition: Any, settings: Any, status: Any, since: Any) -> p.Use:
        return p.Use(file, condition, settings or (), status, since, span=span)

    def show(self, span: Span, shown: Expression) -> p.Show:
        match shown:
            case Call("key", (Text(heading), query)):
                return p.Show(heading, query, span=span)
            case _:
                return p.Show(expression_text(shown), shown, span=span)

    def totals(self, span: Span, *names: Name) -> p.TotalBy:
        return p.TotalBy(names, span=span)

    def portfolio_test(self, span: Span, title: Token, file: Text | None, settings: Any) -> p.PortfolioTest:
        return p.PortfolioTest(title[1:-1], settings or (), None, file=file, span=span)


_START = re.compile(spelled(r"^(?:[^\s#]|[^\S\n]+(?=<EXPECT>\b))"), re.MULTILINE)
_FIRST = re.compile(r"^[^\S\n]*[^\s#]", re.MULTILINE)
_IN_DURATION = re.compile(spelled(r"\s*([-+*/^]|<YEARS|YEAR|MONTHS|MONTH>\b)"))
_IN_RATE = re.compile(r"(?:\s|#[^\n]*+)*+([+*/^]|$)")
_OF = re.compile(spelled(r"\s+<OF>\b"))
_USED_AS_NAME = {
    "AGE": _IN_DURATION,
    "END": _IN_DURATION,
    "ISSUE": _IN_DURATION,
    "FORCE": _IN_RATE,
    "SPOT": _IN_RATE,
}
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
            statement = _parse(piece, statement_rule(source))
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
        cause = Message("syntax.too_many_statements", limit=limits.STATEMENTS)
        raise error(cause, Span(source, start, start + 1))
    return [Span(source, *ends) for ends in zip(starts, [*starts[1:], len(source.text)], strict=True)]


_OF_PORTFOLIO = "portfolio_statement"


def statement_rule(source: Source) -> str:
    return _OF_PORTFOLIO if p.is_portfolio(source) else "statement"


def _parse(piece: Span, rule: str) -> Any:
    return Builder(piece).build(_read(piece, rule)[0])


def tokens_of(statement: Span) -> list[Token]:
    return _read(statement, statement_rule(statement.source))[1]


def _is_age_of_a_life(token: Token, text: str, earlier: list[Token], rule: str) -> bool:
    """In `until age attained_age of x` it is a name that the file has declared."""
    return (
        token == "attained_age"
        and bool(_OF.match(text, token.end_pos or 0))
        and "OF" not in _accepted_after([*earlier, token], rule)
    )


def _read(piece: Span, rule: str) -> tuple[Any, list[Token]]:
    text = piece.text
    reading: Any = parser(rule == _OF_PORTFOLIO).parse_interactive(text, start=rule)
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
            if _is_age_of_a_life(token, text, fed, rule):
                token = token.update(type="ATTAINED_AGE")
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
    return tree, fed


def _accepted_after(tokens: list[Any], rule: str) -> set[str]:
    """Replays the good tokens, because a failed step has already reduced past some of the choices."""
    reading: Any = parser(rule == _OF_PORTFOLIO).parse_interactive("", start=rule)
    for token in tokens:
        reading.feed_token(token)
    return set(reading.accepts()) - {"ATTAINED_AGE"}
