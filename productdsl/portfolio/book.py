"""A product or a portfolio, tied to the columns of one list of policies: a job for each product, and what feeds it."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from productdsl.checker.check_portfolio import CheckedPortfolio, ProductUse
from productdsl.checker.checked_product import CheckedProduct
from productdsl.checker.row_expressions import RowScope, Wanted, outside_names
from productdsl.compiler.contract import curve_start
from productdsl.diagnostics import Diagnostic, ProductError, Source, Span, error
from productdsl.engine.figures import PolicyInputs
from productdsl.language import statements as s
from productdsl.language.builtins import Type
from productdsl.language.dates import Date
from productdsl.language.expressions import ZERO, Expression, Name, names_in, rewrite, walk
from productdsl.language.portfolio_statements import DURATION, HEADER, Cell, IsBlank
from productdsl.messages import Message
from productdsl.portfolio.column_mapping import (
    Columns,
    find_header,
    is_identifier,
    match_columns,
    missing_column,
    unsettled_units,
)
from productdsl.portfolio.job import Job, Order
from productdsl.pricing.errors import explained
from productdsl.pricing.settings import input_type
from productdsl.syntax.parser import parse_expression

_SIGNS = re.compile(r"[-+*/^()]")


@dataclass(frozen=True)
class Route:
    job: Job
    columns: Columns
    given: dict[str, Expression]
    """What each row gives the job, by name."""
    condition: Expression | None
    units: dict[str, str]
    span: Span

    @property
    def headers(self) -> set[str]:
        """Of all the columns that it reads."""
        return headers_in(self.condition, *self.given.values())


class Group(NamedTuple):
    key: Expression
    type: Type


def headers_in(*expressions: Expression | None) -> set[str]:
    nodes = [node for each in expressions if each for node in walk(each)]
    return {
        node.header if isinstance(node, Cell) else node.column
        for node in nodes
        if isinstance(node, Cell | IsBlank)
    }


def column_expression(text: str, label: str, headers: Sequence[str]) -> Expression:
    """A header, however it is spelled, or else an expression over the columns."""
    source = Source(label, text)
    as_header, header = Name(HEADER + text, span=Span(source, 0, len(text))), find_header(headers, text)
    if header and _SIGNS.findall(header) == _SIGNS.findall(text):
        return as_header
    try:
        written = parse_expression(source)
    except ProductError:
        if header is None and any(sign in text for sign in "()*+"):
            raise
        return as_header
    # `a - b` folds to `ab`, and is arithmetic all the same, unless it names what is no column.
    if header and (
        isinstance(written, Name) or not all(find_header(headers, each) for each in names_in(written))
    ):
        return as_header
    return written


def of_one_product(
    product: CheckedProduct,
    order: Order,
    headers: Sequence[str],
    chosen: Mapping[str, str],
    count: str | None,
) -> CheckedPortfolio:
    """`chosen` gives some names a header or an expression, and may give others for those to use."""
    types = {**product.types, **outside_names(product, order.parsed)}
    span, diagnostics = product.span, list[Diagnostic]()
    lets = {
        name: s.Definition(Name(name), column_expression(text, f"--column {name}", headers), span=span)
        for name, text in chosen.items()
    }
    counted = column_expression(count, "--count", headers) if count else None
    wanted: list[Wanted] = [
        (Name(name, span=lets[name].value.span), types[name]) for name in lets if name in types
    ]
    scope = RowScope(lets, [*wanted, (counted or ZERO, "number")], diagnostics)
    made = {
        node.name: scope.checked(node, kind).expression for node, kind in wanted if isinstance(node, Name)
    }
    policies = scope.checked(counted, "number").expression if counted else None
    for name in lets.keys() - scope.used:
        input_type(product, name)
    if diagnostics:
        raise ProductError(*diagnostics)
    return CheckedPortfolio(product.title, (ProductUse(product, types, made),), scope.types, policies)


class Book:
    def __init__(
        self, portfolio: CheckedPortfolio, order: Order, headers: Sequence[str], ignored: Collection[str] = ()
    ) -> None:
        """The `ignored` columns are only copied."""
        self.portfolio, self.order, self.headers, self.ignored = portfolio, order, headers, ignored
        with explained():
            self.date = (
                Date.of(float(PolicyInputs(1, {}, {}).number(portfolio.date))) if portfolio.date else None
            )
        self.routes = [self._route(each) for each in portfolio.uses]
        self.skips = [self._bound(each, may_be_blank=True) for each in portfolio.skips]
        self.count = portfolio.count and self._bound(portfolio.count)
        self.groups = {name: self._group(*each[:2]) for name, each in portfolio.groups.items()}
        used = headers_in(*self.expressions)
        self.unused = [header for header in headers if header not in used]
        names = [each for each in self.unused if is_identifier(each)] + [
            each for each in headers[:1] if each not in used
        ]
        self.identifier = next(iter(names), None)

    @property
    def expressions(self) -> list[Expression]:
        own = (node for each in self.routes for node in (each.condition, *each.given.values()))
        return [
            each
            for each in (*own, *self.skips, self.count, *(each.key for each in self.groups.values()))
            if each
        ]

    @property
    def jobs(self) -> list[Job]:
        return [each.job for each in self.routes]

    @property
    def queries(self) -> list[str]:
        return list(self.routes[0].job.queries)

    @property
    def number_headers(self) -> set[str]:
        cells = (node for each in self.expressions for node in walk(each) if isinstance(node, Cell))
        return {each.header for each in cells if each.type == "number"}

    def _bound(self, expression: Expression, may_be_blank: bool = False) -> Expression:
        def header(name: str, span: Span | None) -> str:
            if found := find_header(self.headers, name.removeprefix(HEADER)):
                return found
            raise missing_column(name.removeprefix(HEADER), self.headers, span)

        def change(node: Expression) -> Expression | None:
            match node:
                case Name(name):
                    kind = self.portfolio.columns[name]
                    kind = "text" if kind == "unknown" else kind
                    return Cell(
                        header(name, node.span), kind, may_be_blank and kind == "text", span=node.span
                    )
                case IsBlank(name):
                    return replace(node, column=header(name, node.span))
                case _:
                    return None

        return rewrite(expression, change)

    def _group(self, key: Expression, kind: Type) -> Group:
        return Group(
            self._bound(key, may_be_blank=isinstance(key, Name)), "text" if kind == "unknown" else kind
        )

    def _route(self, use: ProductUse) -> Route:
        product, order = use.product, self.order
        made = {name: self._bound(each) for name, each in use.made.items()}
        settings = {name: value for name, value in order.settings.items() if name in product.types}
        columns = match_columns(use, self.headers, made, settings, order.solve, self.ignored)
        given = {
            name: made[name] if name in made else Cell(columns.headers[name], kind)
            for name, kind in columns.types.items()
        }
        order = order._replace(settings=settings, columns=columns.types, date=self.date)
        for name in sorted(given.keys() & {*settings, order.sought(product)}):
            raise GivenTwice(name, columns.headers.get(name) if name not in made else None, name in settings)
        if use.questions and DURATION in columns.defaults:
            _refuse_fixed_duration(use, columns.defaults[DURATION], bool(order.period))
        if order.period and use.questions:
            if use.questions.start is None:
                raise error(Message("portfolio.no_duration"), use.span)
            # The years are the calendar's, so they may need to be added up from months.
            order = order._replace(
                period=order.period if not self.date or self.date.endswith("12-31") else "month"
            )
        condition = use.condition and self._bound(use.condition, may_be_blank=True)
        units = unsettled_units(product, columns)
        return Route(
            Job(product, order, use.questions), columns, given, condition, units, use.span or product.span
        )


def _refuse_fixed_duration(use: ProductUse, default: str, has_cashflows: bool) -> None:
    """Where the valuation date's place in each policy would come from a default that is the same for all."""
    product = use.product
    starts = (curve_start(each.interest) for each in (product.clauses, *product.bases.values()))
    is_needed = has_cashflows or DURATION in names_in(*filter(None, starts))
    if is_needed and not names_in(product.inputs[DURATION].value):
        raise error(Message("portfolio.default_duration", default=default), use.span)


class GivenTwice(ProductError):
    """A row gives what the caller has set, or has asked to have solved for. The advice is the caller's to give."""

    def __init__(self, name: str, header: str | None, is_set: bool) -> None:
        key = "value" if is_set else "unknown"
        super().__init__(
            Diagnostic(
                Message(
                    f"portfolio.{'column' if header else 'expression'}_and_{key}", name=name, header=header
                ),
                None,
                Message("portfolio.drop_one"),
            )
        )
        self.name, self.header, self.is_set = name, header, is_set
