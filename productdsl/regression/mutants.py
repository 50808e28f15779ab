"""Small changes to a checked product, one at a time, such as a slip of the pen would make."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from productdsl.checker.checked_product import CheckedProduct, Clauses, Transition
from productdsl.diagnostics import Span
from productdsl.language import rates as r
from productdsl.language import statements as s
from productdsl.language.builtins import Fractional
from productdsl.language.expressions import (
    ONE,
    ZERO,
    Call,
    Compound,
    Expression,
    Number,
    Operator,
    call,
    rewrite,
    unhandled,
    walk,
)
from productdsl.language.laws import LAST_AGE, POWER
from productdsl.messages import say

Edits = Iterator[tuple[Span | None, str, Any]]
"""Where a change is, what it is in words, and what takes the original's place."""

_OTHER_WAY: dict[str, Operator] = {"<": "<=", "<=": "<", ">": ">=", ">=": ">", "and": "or", "or": "and"}


class Mutant(NamedTuple):
    span: Span
    words: str
    product: CheckedProduct


def mutants_of(product: CheckedProduct) -> Iterator[Mutant]:
    """A clause that several bases share changes on all of them, as it would if its text were edited."""
    seen = set()
    for statement in clauses_of(product):
        for span, words, change in _changes(product, statement):
            if span and (span, words) not in seen:
                seen.add((span, words))
                yield Mutant(span, words, change())
    yield from _method_mutants(product)


def clauses_of(product: CheckedProduct) -> list[s.Node]:
    """The checked statements that decide a value, on every basis."""
    found: list[s.Node] = []
    for clauses in (product.clauses, *product.bases.values()):
        found += clauses.statements
    return found + [each for each in (product.solve, product.profit_test) if each]


def _changes(product: CheckedProduct, statement: s.Node) -> Edits:
    for index, (span, words, _) in enumerate(_edits(product, statement)):

        def edited(other: Any, index: int = index) -> Any:
            same = type(other) is type(statement) and other.span == statement.span
            return list(_edits(product, other))[index][2] if same else other

        yield span, words, lambda edited=edited: _with_statements(product, edited)
    for span, words, new in _inner_edits(statement):
        yield span, words, lambda span=span, new=new: _with_expression(product, span, new)


def _with_clauses(product: CheckedProduct, change: Callable[[Clauses], Clauses]) -> CheckedProduct:
    bases = {name: change(each) for name, each in product.bases.items()}
    return replace(product, clauses=change(product.clauses), bases=bases)


def _with_statements(product: CheckedProduct, change: Callable[[Any], Any]) -> CheckedProduct:
    changed = _with_clauses(product, lambda clauses: clauses.with_statements(change))
    return replace(changed, solve=change(product.solve), profit_test=change(product.profit_test))


def _with_expression(
    product: CheckedProduct, span: Span, new: Callable[[Any], Expression | None]
) -> CheckedProduct:
    """The tests change too where they use a `let` that holds it.

    A date that shares the `let` keeps its parts, since one that is no date would be noticed by any test.
    """

    def edited(node: Expression) -> Expression | None:
        is_date = isinstance(node, Call) and node.function == "date"
        return node if is_date else new(node) if node.span == span else None

    def change(statement: Any) -> Any:
        return s.with_expressions(statement, lambda each: rewrite(each, edited))

    return replace(_with_statements(product, change), tests=change(product.tests))


def _higher(amount: Expression) -> Expression:
    return call("*", Number(1.01), amount, span=amount.span)


def _heavier(rates: r.Rates) -> r.Rates:
    return r.scaled(rates, Number(1.01))


def _plus(value: Expression, step: float) -> Expression:
    return call("+", value, Number(step), span=value.span)


def _later(time: s.Time) -> s.Time:
    return replace(time, amount=_plus(time.amount, 1.0 if time.unit == "age" else s.PER_YEAR[time.unit]))


def _edits(product: CheckedProduct, node: s.Node) -> Edits:
    match node:
        case s.Life():
            yield node.span, say("testing.mutants.older"), replace(node, age=_plus(node.age, 1.0))
        case Transition():
            yield node.span, say("testing.mutants.rates"), replace(node, rates=_heavier(node.rates))
            if node.status:
                yield node.span, say("testing.mutants.no_while"), replace(node, status=None)
            if node.date:
                yield node.date.span, say("testing.mutants.later"), replace(node, date=_later(node.date))
            for span, words, window in _window_edits(node.window) if node.window else ():
                yield span, words, replace(node, window=window)
            if node.period and not isinstance(node.rates, r.ReadAtEachMove):
                dependent = any(each.dependent_rates for each in (product.clauses, *product.bases.values()))
                if not dependent:
                    yield node.period.span, say("testing.mutants.continuously"), replace(node, period=None)
        case s.Interest():
            yield node.span, say("testing.mutants.interest"), replace(node, rate=_plus(node.rate, 0.001))
        case s.Account():
            yield (
                node.span,
                say("testing.mutants.opening"),
                replace(node, opening=_plus(_higher(node.opening), 1.0)),
            )
        case s.Flow() | s.Movement():
            yield node.span, say("testing.mutants.amount"), replace(node, amount=_higher(node.amount))
            for span, words, when in _timing_edits(node.when):
                yield span, words, replace(node, when=when)
        case s.Solve():
            if node.rounded_to:
                yield node.span, say("testing.mutants.not_rounded"), replace(node, rounded_to=None)
            if target := node.target:
                yield (
                    node.span,
                    say("testing.mutants.target"),
                    replace(node, target=replace(target, right=_higher(target.right))),
                )
        case s.ProfitTest():
            rate = _plus(node.discount_rate, 0.001)
            yield node.span, say("testing.mutants.discount"), replace(node, discount_rate=rate)
            if node.holding:
                yield node.span, say("testing.mutants.holding"), replace(node, holding=_higher(node.holding))
        case _:
            raise unhandled(node)


def _timing_edits(when: s.When) -> Edits:
    span, year = when.span, s.Time(ONE, "years", span=when.span)
    match when:
        case s.InAdvance():
            yield span, say("testing.mutants.arrears"), s.InArrears(**vars(when))
        case s.InArrears():
            yield span, say("testing.mutants.advance"), s.InAdvance(**vars(when))
        case s.Single() if when.date.amount != ZERO:
            yield when.date.span, say("testing.mutants.later"), replace(when, date=_later(when.date))
        case s.Single() | s.Continuous() | s.Claim():
            pass
    if isinstance(when, s.Windowed):
        yield from _window_edits(when)
    if isinstance(when, s.Annuity) and (proviso := when.proviso):
        later = replace(proviso, time=_later(proviso.time))
        yield proviso.time.span, say("testing.mutants.tested_later"), replace(when, proviso=later)
        yield span, say("testing.mutants.no_if"), replace(when, proviso=None)
    if when.status:
        yield span, say("testing.mutants.no_status"), replace(when, status=None)
    if isinstance(when, s.Claim):
        if when.period:
            yield span, say("testing.mutants.immediately"), replace(when, period=None, paid="immediately")
        else:
            yield span, say("testing.mutants.end_of_year"), replace(when, period=year, paid="end")
        if series := when.series:
            yield from (
                (place, words, replace(when, series=each)) for place, words, each in _timing_edits(series)
            )
        if when.event.order:
            event = replace(when.event, order="first" if when.event.order == "last" else "last")
            yield event.span, say("testing.mutants.order", order=event.order), replace(when, event=event)


def _window_edits(when: s.Windowed) -> Edits:
    span, year = when.span, s.Time(ONE, "years", span=when.span)
    yield (
        span,
        say("testing.mutants.starts_later"),
        replace(when, start=_later(when.start) if when.start else year),
    )
    if when.until:
        yield when.until.span, say("testing.mutants.ends_later"), replace(when, until=_later(when.until))
    if when.lasting:
        yield (
            when.lasting.span,
            say("testing.mutants.longer"),
            replace(when, lasting=_later(when.lasting)),
        )


def _inner_edits(statement: s.Node) -> Edits:
    """Changes inside expressions, which reach the branches and the years that a test may never touch."""
    for expression in s.expressions_in(statement):
        for node in walk(expression):
            if isinstance(node, Call) and node.function in _OTHER_WAY:
                other = _OTHER_WAY[node.function]
                yield (
                    node.span,
                    say("testing.mutants.operator", other=other, function=node.function),
                    _with_operator(node.function, other),
                )
    if isinstance(statement, s.Flow | s.Movement):
        yield from _figure_edits(statement.amount)
    elif isinstance(statement, s.Transition):
        yield from _figure_edits(statement.rates)
    elif isinstance(statement, s.Interest):
        yield from _figure_edits(statement.rate)


def _with_operator(old: str, new: str) -> Callable[[Any], Expression | None]:
    return lambda node: replace(node, function=new) if getattr(node, "function", None) == old else None


def _figure_edits(expression: Expression) -> Edits:
    """Each written amount or rate, but no key, age or exponent, for which 1% more would be no slip."""
    for part in _written_figures(expression):
        is_branch = isinstance(expression, Compound) and expression.word == "if"
        if isinstance(part, Number):
            if part.value and not isinstance(expression, r.YearlyRate | r.ReadAtEachMove):
                yield (
                    part.span,
                    say("testing.mutants.number"),
                    lambda node: _higher(node) if isinstance(node, Number) else None,
                )
        elif isinstance(part, r.Rates):
            if isinstance(expression, r.Chosen | r.Select | r.Blended) and not isinstance(
                part, r.Chosen | r.YearlyRate
            ):
                yield part.span, say("testing.mutants.these_rates"), _heavier
        elif is_branch and not (isinstance(part, Call) and part.function == "if"):
            yield part.span, say("testing.mutants.branch"), _higher_number
        yield from _figure_edits(part)


def _written_figures(node: Expression) -> tuple[Expression, ...]:
    match node:
        case Compound(word="if"):
            return node.parts[1:]
        case Call("round" | "^") | r.AsYearlyRates() | r.Closed() | r.Shifted() | r.Ultimate():
            return node.parts[:1]
        case r.Select() | r.Improved():
            return node.parts[:2]
        case r.OnLaw() if {POWER, LAST_AGE}.isdisjoint(node.law.parameters.values()):
            return node.parts
        case Call("+" | "-" | "*" | "/" | "negative" | "min" | "max" | "abs" | "by_year" | "premiums_paid"):
            return node.parts
        case r.ListByYear() | r.YearlyRate() | r.ReadAtEachMove() | r.Force() | r.Scaled() | r.Blended():
            return node.parts
        case r.Table() | r.SoaTable() | r.ListByAge():
            return ()
        case r.RatesNode():
            raise unhandled(node)
        case _:
            return ()


def _higher_number(node: Expression) -> Expression | None:
    """The checker gives its own wrapper of a rate the same span as the rate."""
    return None if isinstance(node, r.YearlyRate | r.ReadAtEachMove) else _higher(node)


def _method_mutants(product: CheckedProduct) -> Iterator[Mutant]:
    for method in (each for each in product.statements if isinstance(each, s.Method)):
        choice = method.choice.name
        if method.subject == "fractional":
            other: Fractional = "constant_force" if choice == "udd" else "udd"

            def change(clauses: Clauses, choice: str = choice, other: Fractional = other) -> Clauses:
                return replace(clauses, fractional=other) if clauses.fractional == choice else clauses

            yield Mutant(
                method.span, say("testing.mutants.fractional", other=other), _with_clauses(product, change)
            )
        elif choice == "dependent":
            changed = _with_clauses(product, lambda clauses: replace(clauses, dependent_rates=False))
            yield Mutant(method.span, say("testing.mutants.independent"), changed)
