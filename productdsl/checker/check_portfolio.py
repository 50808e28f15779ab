"""Turns a portfolio file into what it asks of each product and of each row, or raises all of its errors at once."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, TypeVar, cast

from productdsl.checker.check_product import check_product
from productdsl.checker.checked_product import CheckedProduct
from productdsl.checker.declarations import read_source, repeated
from productdsl.checker.portfolio_tests import CheckedTest, Offered, checked_test
from productdsl.checker.resolver import Typed
from productdsl.checker.row_expressions import RowScope, Wanted, outside_names, values_named
from productdsl.diagnostics import (
    Diagnostic,
    ProductError,
    Source,
    Span,
    did_you_mean,
    in_file_order,
    warning,
)
from productdsl.language import portfolio_statements as p
from productdsl.language import statements as s
from productdsl.language.builtins import QUERIES, Query, Type
from productdsl.language.dates import Date
from productdsl.language.expressions import (
    Expression,
    Name,
    Number,
    UnresolvedCall,
    call,
    names_in,
    rewrite,
    walk,
)
from productdsl.language.portfolio_statements import DURATION, VALUATION_DATE, on_basis
from productdsl.messages import Message
from productdsl.syntax.allow_comments import unsilenced
from productdsl.syntax.parser import parse_statements

Kind = TypeVar("Kind", bound=s.Node)
_AS_AT_ISSUE = ("retrospective", "paid_up", "extended_term", "extended_endowment")
"""They go by a time, and take no status."""


class Questions(NamedTuple):
    """What is asked of a product's policies, checked in the product's own names."""

    queries: dict[str, Expression]
    """By heading."""
    start: Expression | None = None
    """The time of the valuation, from which cashflows run."""
    state: tuple[Expression, ...] = ()
    """The status at that time, and for how many years it has held, as far as they are given."""
    basis: str = ""
    """Of the cashflows."""


@dataclass(frozen=True)
class ProductUse:
    product: CheckedProduct
    types: Mapping[str, Type]
    """Of all that a row may give it: its inputs, and the other names in the queries."""
    made: Mapping[str, Expression]
    """Those that an expression gives. The others come from the columns of their names, if there are any."""
    condition: Expression | None = None
    questions: Questions | None = None
    """None where a command asks them, and not a file."""
    span: Span | None = None


@dataclass(frozen=True)
class CheckedPortfolio:
    """Its expressions name only columns."""

    title: str
    uses: tuple[ProductUse, ...]
    columns: Mapping[str, Type]
    count: Expression | None = None
    source: Source | None = None
    """None for a single product."""
    date: Expression | None = None
    skips: tuple[Expression, ...] = ()
    groups: Mapping[str, Typed] = field(default_factory=dict)
    bases: tuple[str, ...] = ()
    """That are shown beside the valuation's own. Each repeats all of its headings."""
    tests: tuple[CheckedTest, ...] = ()
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def input_types(self) -> dict[str, Type]:
        """Of all its products."""
        return {name: kind for use in self.uses for name, kind in use.product.types.items()}

    @property
    def needed_columns(self) -> list[str]:
        """Those that its policies must have. A product's input is not among them, since it has a default."""
        written = [self.count, *self.skips, *(each.expression for each in self.groups.values())]
        written += [each for use in self.uses for each in (use.condition, *use.made.values())]
        nodes = [node for each in written if each for node in walk(each)]
        names = {node.name for node in nodes if isinstance(node, Name)}
        names |= {node.column for node in nodes if isinstance(node, p.IsBlank)}
        return sorted(names.union(*(use.types.keys() - {*use.made, *use.product.types} for use in self.uses)))

    @property
    def read_columns(self) -> dict[str, Type]:
        """With those that would give an input."""
        given = {name: kind for use in self.uses for name, kind in use.types.items() if name not in use.made}
        return {name: self.columns[name] for name in self.needed_columns} | given


def dated(at: Date) -> s.Definition:
    """In place of a portfolio's own valuation date."""
    span = Span(Source("--at", at), 0, len(at))
    date = UnresolvedCall("date", tuple(Number(float(each)) for each in at.split("-")), span=span)
    return s.Definition(Name(p.VALUATION_DATE, span=span), date, span=span)


def check_portfolio(
    source: Source, bases: Mapping[str, Path] | None = None, replacements: Sequence[p.PortfolioStatement] = ()
) -> CheckedPortfolio:
    """`replacements` come from the caller: definitions and a count in place of the file's own, and more to show.

    Tests are of the file as it is written, so with replacements or other bases it has none.
    """
    parsed = parse_statements(source)
    if parsed.broken:
        raise ProductError(*parsed.diagnostics)
    checker = _Checker(source, cast("Sequence[p.PortfolioStatement]", parsed.statements), replacements)
    portfolio = checker.portfolio(bases or {})
    if not (replacements or bases):
        portfolio = replace(portfolio, tests=checker.tests(portfolio))
    diagnostics = in_file_order(unsilenced(dict.fromkeys([*parsed.diagnostics, *checker.diagnostics])))
    if any(each.severity == "error" for each in diagnostics):
        raise ProductError(*diagnostics)
    return replace(portfolio, warnings=tuple(diagnostics))


class _Checker:
    def __init__(
        self,
        source: Source,
        own: Sequence[p.PortfolioStatement],
        replacements: Sequence[p.PortfolioStatement],
    ) -> None:
        self._source, self._statements = source, [*own, *replacements]
        self.diagnostics = [*_repeated(own, replacements)]
        self._valuation = self._last(p.ValuedAt)
        self._lets = {each.name.name: each for each in self._all(s.Definition)}
        if self._valuation:
            date = s.Definition(Name(VALUATION_DATE), self._valuation.date, span=self._valuation.span)
            self._lets.setdefault(VALUATION_DATE, date)
        self._basis = self._valuation.basis if self._valuation else None
        self._beside = [each.name for each in self._all(s.Basis) if each.name and each.name != self._basis]
        self._queries = self._shows()

    def _all(self, kind: type[Kind]) -> list[Kind]:
        return [each for each in self._statements if isinstance(each, kind)]

    def _last(self, kind: type[Kind]) -> Kind | None:
        return next(reversed(self._all(kind)), None)

    def _fault(self, key: str, span: Span | None, help: Message | None = None, /, **fields: object) -> None:
        self.diagnostics.append(Diagnostic(Message(f"portfolio.file.{key}", **fields), span, help))

    def portfolio(self, swapped: Mapping[str, Path]) -> CheckedPortfolio:
        whole, shows = Span(self._source, 0, 0), self._queries
        if not self._all(p.Use):
            self._fault("no_use", whole)
        if not shows:
            self._fault("no_show", whole)
        files = {
            each.name.name: self._source.folder / each.file.value
            for each in self._all(s.Basis)
            if each.name and each.file
        }
        products = {each.file.value: self._product(each, {**files, **swapped}) for each in self._all(p.Use)}
        uses = [
            self._use(each, product, shows)
            for each in self._all(p.Use)
            if (product := products[each.file.value])
        ]
        count, totals, title = self._last(p.Count), self._last(p.TotalBy), self._last(s.Title)
        groups = totals.names if totals else ()
        date = Name(VALUATION_DATE) if VALUATION_DATE in self._lets else None
        wanted: list[Wanted] = [(each.made[name], each.types[name]) for each in uses for name in each.made]
        wanted += [
            (Name(name), kind) for each in uses for name, kind in each.types.items() if name not in each.made
        ]
        wanted += [(each.condition, "condition") for each in self._all(p.Skip)]
        wanted += [(each.condition, "condition") for each in uses if each.condition]
        wanted += [(count.policies, "number")] if count else []
        scope = RowScope(
            self._lets, [*wanted, *((each, "unknown") for each in (*groups, date) if each)], self.diagnostics
        )

        def checked(expression: Expression | None, kind: Type) -> Expression | None:
            return expression and scope.checked(expression, kind).expression

        portfolio = CheckedPortfolio(
            title.text if title else Path(self._source.name).stem,
            tuple(
                replace(
                    each,
                    made={
                        name: scope.checked(value, each.types[name]).expression
                        for name, value in each.made.items()
                    },
                    condition=checked(each.condition, "condition"),
                )
                for each in uses
            ),
            scope.types,
            checked(count.policies if count else None, "number"),
            self._source,
            checked(date, "date"),
            tuple(scope.checked(each.condition, "condition").expression for each in self._all(p.Skip)),
            {each.name: scope.checked(each, "unknown") for each in groups},
            tuple(each.name for each in self._beside),
        )
        if columns := names_in(portfolio.date):
            self._fault(
                "date_of_rows", self._lets[VALUATION_DATE].span, column=min(columns).removeprefix(p.HEADER)
            )
        for each in groups:
            if (
                each.name in (*shows, "policies")
                or groups.count(each) > 1
                or portfolio.groups[each.name].type == "condition"
            ):
                self._fault("bad_group", each.span, name=each.name)
        if len(uses) == len(self._all(p.Use)):
            self._check_lets(scope, uses)
        return portfolio

    def tests(self, portfolio: CheckedPortfolio) -> tuple[CheckedTest, ...]:
        offered = Offered(
            self._queries,
            self._basis.name if self._basis else "",
            portfolio.date is not None,
            self._lets,
            portfolio.read_columns,
            portfolio.input_types,
            {name for use in portfolio.uses for name in use.made},
            all(each.severity != "error" for each in self.diagnostics),
        )
        return tuple(checked_test(each, offered, self.diagnostics) for each in self._all(p.PortfolioTest))

    def _shows(self) -> dict[str, Expression]:
        """Each may use the headings of those before it."""
        shows: dict[str, Expression] = {}
        for each in self._all(p.Show):
            earlier = {id(node) for node in values_named([each.query]) if node.name in shows}
            if each.heading == "policies":
                self._fault("heading_taken", each.span)
            shows[each.heading] = rewrite(
                each.query,
                lambda node, earlier=earlier: shows[node.name] if id(node) in earlier else None,  # type: ignore[misc]
            )
        own = {heading: _under(self._basis, query) for heading, query in shows.items()}
        return own | {
            on_basis(key, each.name): _under(each, shows[key]) for each in self._beside for key in shows
        }

    def _product(self, use: p.Use, bases: Mapping[str, Path]) -> CheckedProduct | None:
        try:
            product = check_product(read_source(self._source.folder / use.file.value), bases)
        except ProductError as fault:
            self.diagnostics += fault.placed(use.file.span)
            return None
        self.diagnostics += product.warnings
        return product

    def _use(self, use: p.Use, product: CheckedProduct, shows: Mapping[str, Expression]) -> ProductUse:
        """What a row gives it is still as written."""
        asked = [*shows.values(), *([use.since.amount] if use.since else [])]
        own = {each.name.name: each for each in use.settings}
        self.diagnostics += repeated(use.settings)
        is_dated = DURATION in (*self._lets, *own, *product.types, *names_in(*asked)) or use.status
        outside = outside_names(product, [*asked, *[Name(DURATION)] * bool(is_dated)])
        types = {**product.types, **outside}
        for name in sorted(own.keys() - types.keys()):
            self._fault(
                "no_input", own[name].name.span, did_you_mean(name, types), name=name, file=use.file.value
            )
        for node in values_named(asked):
            if node.name in self._lets and node.name in product.resolver.lets:
                self._fault("two_meanings", node.span, name=node.name, file=use.file.value)
        made: dict[str, Expression] = {
            name: Name(name, span=self._lets[name].name.span) for name in types if name in self._lets
        }
        made |= {name: each.value for name, each in own.items() if name in types}
        try:
            questions = self._questions(use, product, shows, outside, bool(is_dated))
        except ProductError as fault:
            note = Message("portfolio.file.in_product", file=use.file.value)
            self.diagnostics += [each._replace(advice=each.advice or note) for each in fault.diagnostics]
            questions = None
        return ProductUse(product, types, made, use.condition, questions, use.span)

    def _questions(
        self,
        use: p.Use,
        product: CheckedProduct,
        shows: Mapping[str, Expression],
        outside: Mapping[str, Type],
        is_dated: bool,
    ) -> Questions:
        def resolved(query: Expression, kind: Type = "number") -> Expression:
            return product.resolve(query, kind, columns=outside)

        status = use.status and resolved(use.status, "status")
        since = use.since and call(
            "/",
            resolved(use.since.amount),
            Number(s.PER_YEAR[cast(s.Unit, use.since.unit)]),
            span=use.since.span,
        )

        def state_at(time: Expression) -> tuple[Expression, ...]:
            years = since and call("-", time, since, span=since.span)
            return tuple(each for each in (status, years) if each)

        def in_state(node: Expression) -> Expression | None:
            if not isinstance(node, Query):
                return None
            # A time that is a constant is the same moment for all, and so is not the present.
            time = next(iter(node.arguments[node.function == "epv" :]), None)
            if time is None or not names_in(time):
                return None
            takes = QUERIES[node.function].split()
            if node.function in _AS_AT_ISSUE:
                self._fault("takes_no_status", node.span, function=node.function)
            if (
                node.function == "profit"
                or "status?" not in takes
                or len(node.arguments) != takes.index("status?")
            ):
                return None
            return node.with_parts((*node.arguments, *state_at(time))[: len(takes)])

        queries = {heading: resolved(query) for heading, query in shows.items()}
        if status:
            before = queries
            queries = {heading: rewrite(query, in_state) for heading, query in before.items()}
            if queries == before and any(
                isinstance(node, Query) for each in before.values() for node in walk(each)
            ):
                self._fault("status_unused", status.span)
        start = resolved(Name(DURATION, span=use.span)) if is_dated else None
        return Questions(
            queries, start, state_at(start) if start else (), self._basis.name if self._basis else ""
        )

    def _check_lets(self, scope: RowScope, uses: Sequence[ProductUse]) -> None:
        """One that gives nothing is probably a misspelt input, which would keep its default."""
        for name, each in self._lets.items():
            if name in scope.used or name == VALUATION_DATE:
                continue
            if any(name in use.product.resolver.lets for use in uses):
                self._fault("let_of_product", each.name.span, name=name)
            else:
                inputs = [other for use in uses for other in use.types if other not in use.made]
                cause = Message("portfolio.file.let_unused", name=name)
                self.diagnostics.append(
                    warning("unused-let", cause, each.name.span, did_you_mean(name, inputs))
                )
            if not each.parameters:
                scope.checked(each.name, "unknown")


def _under(basis: Name | None, query: Expression) -> Expression:
    return UnresolvedCall("under", (basis, query), span=query.span) if basis else query


def _repeated(
    own: Sequence[p.PortfolioStatement], replacements: Sequence[p.PortfolioStatement]
) -> Iterator[Diagnostic]:
    first: dict[object, s.Node] = {}
    for each in (*own, *(each for each in replacements if isinstance(each, p.Show))):
        match each:
            case p.Use() | p.Skip() | p.PortfolioTest():
                continue
            case s.Definition(name) if name.name == VALUATION_DATE:
                key: object = p.ValuedAt
            case s.Definition(name) | s.Basis(name):
                key = type(each), name
            case p.Show(heading):
                key = heading
            case _:
                key = type(each)
        if first.setdefault(key, each) is not each:
            place = Message("product.first_given_at", place=first[key].span.place)
            yield Diagnostic(Message("portfolio.file.twice"), each.span, place)
