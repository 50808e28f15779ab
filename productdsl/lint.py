"""All that can be said against one file, for `check` and the editor: its errors, and what an actuary would question."""

import math
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import NamedTuple

import numpy as np

from productdsl.checker.check_portfolio import CheckedPortfolio, check_portfolio
from productdsl.checker.check_product import check_product
from productdsl.checker.checked_product import CheckedProduct
from productdsl.compiler.contract import curve_start
from productdsl.compiler.flows import Cashflow
from productdsl.compiler.nodes import TIME
from productdsl.diagnostics import Diagnostic, ProductError, Source, Span, in_file_order, warning
from productdsl.engine.expected_cashflows import Row
from productdsl.language import statements as s
from productdsl.language.builtins import LABELLED, Query, query
from productdsl.language.expressions import AgeOf, Balance, InState, Name, UnresolvedCall, contains, walk
from productdsl.language.portfolio_statements import is_portfolio
from productdsl.messages import Message
from productdsl.pricing.run import Run, quote
from productdsl.syntax.allow_comments import unsilenced
from productdsl.syntax.grammar import KEYWORDS
from productdsl.syntax.parser import parse_statements

INSTANT = 1e-9
LAST_YEAR = 120
Payments = dict[Cashflow, list[Row]]


def unused_names(product: CheckedProduct) -> Iterator[Diagnostic]:
    """A `let` that holds a query counts as used, since it is there for `eval` and `--show`."""
    definitions = {each.name.name: each for each in product.statements if isinstance(each, s.Definition)}
    waiting: list[s.Statement] = [
        each for each in product.statements if not isinstance(each, s.Definition | s.Snapshot)
    ]
    for source in product.basis_sources:
        waiting += [each for each in parse_statements(source).statements if each not in product.statements]
    used = {name for name, each in definitions.items() if _holds_query(product, each)}
    waiting += [definitions[name] for name in used]
    while waiting:
        for name in _mentioned(waiting.pop()) & definitions.keys() - used:
            used.add(name)
            waiting.append(definitions[name])
    for name, definition in definitions.items():
        if name not in used and definition.span.source is product.source:
            kind = "input" if definition.is_input else "let"
            cause = Message("product.unused_name", kind=kind, name=name)
            yield warning(f"unused-{kind}", cause, definition.name.span)


def unused_lives(product: CheckedProduct) -> Iterator[Diagnostic]:
    written = [
        *product.statements,
        *(each for clauses in product.bases.values() for each in clauses.transitions),
    ]
    used = {life for statement in written for life in _lives_in(statement)}
    for life in product.clauses.lives:
        if used.isdisjoint((life.name.name, None)):
            name = life.name.name
            yield warning("unused-life", Message("product.unused_life", name=name), life.name.span)


def _lives_in(part: object) -> Iterator[str | None]:
    """None stands for every life: an age that does not say whose it is, or a death that names nobody."""
    match part:
        case s.Event(lives=()):
            yield None
        case InState(life) | AgeOf(life):
            yield life
        case s.Event(lives=lives):
            yield from (each.name for each in lives)
        case s.Time(unit="age", life=whose):
            yield whose.name if whose else None
        case tuple() if not isinstance(part, Span):
            for each in part:
                yield from _lives_in(each)
        case _ if is_dataclass(part):
            for field in fields(part):
                yield from _lives_in(getattr(part, field.name))
        case _:
            return


def _mentioned(statement: s.Node) -> set[str]:
    nodes = [node for expression in s.expressions_in(statement) for node in walk(expression)]
    # In `epv(pension)` the name is a flow's, whatever input shares it.
    labels = {
        id(node.arguments[0])
        for node in nodes
        if isinstance(node, UnresolvedCall) and node.function in LABELLED
    }
    functions = {node.function for node in nodes if isinstance(node, UnresolvedCall)}
    names = {node.name for node in nodes if isinstance(node, Name) and id(node) not in labels}
    own = statement.parameters if isinstance(statement, s.Definition) else ()
    return functions | (names - {each.name for each in own})


def _holds_query(product: CheckedProduct, definition: s.Definition) -> bool:
    resolved = product.resolver.fresh(product.resolver.names, []).definition(definition).expression
    return contains(resolved, Query) or any(
        isinstance(node, Balance) and node.time for node in walk(resolved)
    )


def doubtful_contract(run: Run) -> Iterator[Diagnostic]:
    contract = run.program.contract()
    payments: Payments = {flow: [] for flow in contract.flows}
    for summand, rows in zip(contract.summands, run.sums(contract), strict=True):
        payments[contract.flows[summand.flow]] += rows
    yield from _never_paid(run, payments)
    if contract.model.lives:
        yield from _premiums_after_death(run, payments)
        yield from _premiums_after_cover(run, payments)
    yield from _negative_reserves(run, payments)


def _last_date(rows: list[Row]) -> float:
    return max((row.end if row.paid is None else row.paid for row in rows), default=0.0)


def _never_paid(run: Run, payments: Payments) -> Iterator[Diagnostic]:
    """An amount that an input switches off is no fault, and the rows leave such a factor out."""
    for flow, rows in payments.items():
        if rows:
            continue
        kind = Message(f"common.kinds.{flow.statement.kind}")
        if flow.states:
            cause = Message("product.never_paid_at_defaults", kind=kind)
            yield warning("never-paid", cause, flow.statement.span)
        else:
            yield warning("never-paid", Message("product.never_paid", kind=kind), flow.statement.span)


def _premiums_after_death(run: Run, payments: Payments) -> Iterator[Diagnostic]:
    model = run.program.contract().model
    lives = range(len(model.lives))
    for flow, rows in payments.items():
        if flow.sign > 0 or flow.is_claim or _last_date(rows) < INSTANT:
            continue
        if any(all(model.state_name(state, life) == "dead" for life in lives) for state in flow.states):
            keyword = KEYWORDS["IF" if isinstance(flow.when, s.Single) else "WHILE"]
            cause = Message("product.paid_after_death", count=len(lives), life=model.lives[0])
            yield warning(
                "premium-after-death",
                cause,
                flow.when.span,
                Message("product.stop_at_death", keyword=keyword, status=model.words(0)),
            )


def _premiums_after_cover(run: Run, payments: Payments) -> Iterator[Diagnostic]:
    def end_of(flow: Cashflow) -> float:
        return math.inf if flow.end is None else float(run.values(flow.end)[0])

    end = max((end_of(flow) for flow in payments if flow.statement.kind == "benefit"), default=math.inf)
    for flow, rows in payments.items():
        # A premium in advance on the last day pays for a period with no cover.
        slack = -INSTANT if isinstance(flow.when, s.InAdvance) else INSTANT
        if flow.sign < 0 and end_of(flow) > end + INSTANT and _last_date(rows) > max(end + slack, INSTANT):
            cause = Message("product.premiums_outlast_cover", end=end)
            yield warning("premiums-outlast-cover", cause, flow.when.span)


def _negative_reserves(run: Run, payments: Payments) -> Iterator[Diagnostic]:
    """Only the future premiums can make a reserve negative, so the warning goes on the first of them."""
    premiums = [flow for flow, rows in payments.items() if flow.sign < 0 and _last_date(rows) > INSTANT]
    if not premiums:
        return
    last = min(LAST_YEAR, max(_last_date(payments[flow]) for flow in premiums))
    years = np.arange(1.0, math.floor(last + INSTANT) + 1)
    reserves = run.over_time(query("reserve", TIME, span=run.product.span), years)
    negative = np.flatnonzero(reserves < -1e-6 * abs(run.number("epv(premiums)")))
    if len(negative):
        worst = negative[np.argmin(reserves[negative])]
        message = Message(
            "product.negative_reserve",
            count=len(negative),
            year=years[worst],
            reserve=reserves[worst],
            others=len(negative) - 1,
        )
        cause = Message("product.avoid_negative_reserve")
        yield warning("negative-reserve", message, premiums[0].statement.span, cause)


class Review(NamedTuple):
    diagnostics: list[Diagnostic]
    product: CheckedProduct | None = None
    run: Run | None = None
    """At the defaults."""
    portfolio: CheckedPortfolio | None = None


def review(source: Source) -> Review:
    """A basis file is only parsed: its names have a meaning only inside a product."""
    found: list[Diagnostic] = []
    product = run = portfolio = None
    try:
        if source.name.endswith(".basis"):
            return Review(unsilenced(parse_statements(source).diagnostics))
        if is_portfolio(source):
            portfolio = check_portfolio(source)
            found += [*portfolio.warnings, *_faults_of_book(portfolio, source)]
        else:
            product = check_product(source)
            found += [*product.warnings, *unused_names(product), *unused_lives(product)]
            run = quote(product, {})
            found += [*run.warnings, *doubtful_contract(run), *_faults_of_other_bases(run)]
    except ProductError as fault:
        found += fault.diagnostics
    return Review(in_file_order(unsilenced(dict.fromkeys(found))), product, run, portfolio)


def _faults_of_book(portfolio: CheckedPortfolio, source: Source) -> tuple[Diagnostic, ...]:
    """Those that `value` would meet before it read a row: in the date, and in compiling what is shown."""
    from productdsl.portfolio.book import Book
    from productdsl.portfolio.job import Order

    try:
        Book(portfolio, Order((), {}, {}), portfolio.needed_columns)
    except ProductError as fault:
        return fault.placed(Span(source, 0, 0))
    return ()


def _first_time(run: Run, basis: str) -> float:
    """A curve has no value before it starts."""
    start = curve_start(run.product.bases[basis].interest)
    return max(0.0, float(run.values(start)[0])) if start else 0.0


def _faults_of_other_bases(run: Run) -> list[Diagnostic]:
    product = run.product
    queries = [f"under({basis}, reserve({_first_time(run, basis)}))" for basis in product.bases]
    queries += ["npv"] * bool(product.profit_test)
    faults: list[Diagnostic] = []
    for text in queries:
        try:
            run.number(text)
        except ProductError as fault:
            place = product.profit_test.span if product.profit_test and text == "npv" else product.span
            faults += [
                each if each.span and each.span.source.name != "query" else each._replace(span=place)
                for each in fault.diagnostics
            ]
    return faults
