"""Turns the parse tree of one statement into its syntax node."""

import math
from dataclasses import replace
from typing import Any, Literal

from lark import Token, Tree

from productdsl import limits
from productdsl.diagnostics import Span, error
from productdsl.language import statements as s
from productdsl.language.expressions import (
    ZERO,
    Expression,
    InState,
    Name,
    Number,
    Text,
    UnresolvedCall,
    call,
)
from productdsl.messages import Message
from productdsl.syntax.grammar import KEYWORDS

MONTHS = {"YEAR": 12, "HALF_YEAR": 6, "QUARTER": 3, "MONTH": 1}
"""By token."""
_SERIES: dict[str, type[s.InAdvance | s.InArrears]] = {"advance": s.InAdvance, "arrears": s.InArrears}
Window = dict[str, Any]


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
        return "years" if token.type in ("YEAR", "YEARS") else "months"

    def _all(self, span: Span, *children: Any) -> tuple[Any, ...]:
        return children

    between = settings = _all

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

    def duration(self, span: Span, amount: Expression, unit: Literal["years", "months"]) -> s.Time:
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
        if timing is None:
            raise error(Message("syntax.advance_or_arrears"), span)
        return _SERIES[timing](period=period, **self._annuity(span, window, condition), span=span)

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

    def claim(
        self, span: Span, event: s.Event, status: Expression | None, window: Window, payment: Window | None
    ) -> s.When:
        if payment is None:
            raise error(Message("syntax.claim_unpaid"), span)
        return s.Claim(status=status, event=event, **window, **payment, span=span)

    def flow(self, span: Span, kind: s.Kind, name: Name | None, amount: Expression, when: s.When) -> s.Flow:
        return s.Flow(kind, name, amount, when, span=span)

    def title(self, span: Span, token: Token) -> s.Title:
        return s.Title(token[1:-1], span=span)

    def input(self, span: Span, name: Name, value: Expression) -> s.Definition:
        return s.Definition(name, value, is_input=True, span=span)

    def let(self, span: Span, name: Name, value: Expression) -> s.Definition:
        return s.Definition(name, value, span=span)

    setting = let

    def requirement(self, span: Span, condition: Expression) -> s.Requirement:
        return s.Requirement(condition, span=span)

    def life(self, span: Span, name: Name, age: Expression, mortality: Expression) -> s.Life:
        return s.Life(name, age, mortality, span=span)

    def moment(self, span: Span, period: s.Time | None = None) -> Window:
        return {"period": period}

    def transition(self, span: Span, *children: Any) -> s.Transition:
        name, life, source, target, rates, moment, condition = children
        if moment is None:
            raise error(Message("syntax.transition_untimed"), span)
        status = condition["status"] if condition else None
        return s.Transition(name, life, source, target, rates, moment["period"], status, span=span)

    def interest(self, span: Span, kind: Any, rate: Expression) -> s.Interest:
        return s.Interest(rate, kind or "effective", span=span)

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

    def profit_test(
        self, span: Span, basis: Name, rate: Expression, holding: Expression | None
    ) -> s.ProfitTest:
        return s.ProfitTest(basis, rate, holding, span=span)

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
