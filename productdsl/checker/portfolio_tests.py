"""Checks a portfolio's tests: what they may set, and the totals that they may ask for."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from productdsl.checker import places
from productdsl.checker.check_clauses import checked
from productdsl.checker.check_tests import check_form, checked_expectations
from productdsl.checker.resolver import Names, Resolver
from productdsl.diagnostics import Diagnostic, did_you_mean
from productdsl.files.cell_values import fold
from productdsl.language import portfolio_statements as p
from productdsl.language.builtins import Type
from productdsl.language.expressions import Expression, Name, UnresolvedCall, rewrite
from productdsl.messages import Message
from productdsl.syntax.printer import expression_text

_IN_A_TEST = places.Place("portfolio_test")


@dataclass(frozen=True, kw_only=True)
class CheckedTest(p.PortfolioTest):
    """Its expectations name only headings and counts."""

    types: Mapping[str, Type]
    """Of its settings."""
    sets_date: bool
    """Whether its `valuation_date` is the portfolio's, and no cell."""


class Offered(NamedTuple):
    """What a portfolio has for its tests to name."""

    headings: Collection[str]
    basis: str
    """The valuation's own."""
    is_dated: bool
    lets: Collection[str]
    columns: Mapping[str, Type]
    """All that it would read, if the policies had them."""
    inputs: Mapping[str, Type]
    """Of its products."""
    made: Collection[str]
    """The inputs that a `let` or a `with` gives."""
    is_sound: bool
    """If not, a name may be missing only because of another error."""


def checked_test(test: p.PortfolioTest, offered: Offered, diagnostics: list[Diagnostic]) -> CheckedTest:
    """A setting may use those before it."""
    found: list[Diagnostic] = []
    types: dict[str, Type] = {}
    settings, resolver = [], Resolver(Names(types), {}, found)
    sets_date = offered.is_dated or bool(test.file and p.VALUATION_DATE in offered.columns)
    check_form(resolver, test, Message("portfolio.test.add_expect"))
    spellings: dict[str, Name] = {}
    for each in test.settings:
        name = each.name
        if sets_date and name.name == p.VALUATION_DATE:
            wanted: Type = "date"
        else:
            wanted = (_input_type if test.file else _cell_type)(name, offered, found)
        if not test.file and spellings.setdefault(fold(name.name), name) != name:
            resolver.fault(Message("portfolio.file.twice"), name.span)
        value = resolver.expect(each.value, wanted)
        found += places.misplaced(value.expression, _IN_A_TEST)
        if value.type not in ("number", "text", "date", "unknown"):
            resolver.fault(Message("portfolio.test.cell_type"), each.value.span)
        types[name.name] = value.type
        settings.append(replace(each, value=value.expression))
    names = [*offered.headings, *p.COUNTS]
    totals = Resolver(Names(dict.fromkeys(names, "number")), {}, [])
    expectations = checked_expectations(
        test, lambda each: checked(totals, _with_headings(each, offered, offered.basis), "number", _IN_A_TEST)
    )
    for fault in totals.diagnostics:
        # The usual advice is about a product's queries and inputs.
        is_absent = fault.cause.key in ("product.places.portfolio_test", "product.undefined")
        advice = Message("portfolio.test.totals", names=names)
        found.append(
            fault._replace(advice=did_you_mean(fault.span.text, names) or advice)
            if fault.span and is_absent
            else fault
        )
    diagnostics += [each for each in found if each.code != "hidden-name"]
    return CheckedTest(
        test.title,
        tuple(settings),
        None,
        expectations,
        test.file,
        types=types,
        sets_date=sets_date,
        span=test.span,
    )


def _input_type(name: Name, offered: Offered, found: list[Diagnostic]) -> Type:
    if name.name in offered.made:
        found.append(Diagnostic(Message("portfolio.test.given_by_rows", name=name.name), name.span))
    elif name.name not in offered.inputs and offered.is_sound:
        advice = did_you_mean(name.name, [*offered.inputs, *[p.VALUATION_DATE] * offered.is_dated])
        found.append(Diagnostic(Message("portfolio.test.no_input", name=name.name), name.span, advice))
    return offered.inputs.get(name.name, "unknown")


def _cell_type(name: Name, offered: Offered, found: list[Diagnostic]) -> Type:
    alike = {fold(column): kind for column, kind in offered.columns.items()}
    kind = offered.columns.get(name.name) or alike.get(fold(name.name))
    if kind is None and offered.is_sound:
        if name.name in (*offered.lets, *offered.made):
            found.append(Diagnostic(Message("portfolio.test.worked_out", name=name.name), name.span))
        else:
            advice = did_you_mean(name.name, offered.columns) or Message(
                "portfolio.columns", headers=list(offered.columns)[:20]
            )
            found.append(Diagnostic(Message("portfolio.test.unread", name=name.name), name.span, advice))
    return kind or "unknown"


def _with_headings(expression: Expression, offered: Offered, basis: str) -> Expression:
    """A show with no name goes by its query, and one on another basis by `under(BASIS, …)`."""

    def heading(node: Expression) -> Expression | None:
        match node:
            case UnresolvedCall("under", (Name(other), inner)) if other == offered.basis or any(
                p.on_basis(each, other) in offered.headings for each in offered.headings
            ):
                return _with_headings(inner, offered, other)
            case _ if (text := expression_text(node)) in offered.headings:
                return Name(text if basis == offered.basis else p.on_basis(text, basis), span=node.span)
            case _:
                return None

    return rewrite(expression, heading)
