"""What a command asks of a policy file, as plain data from which any machine can make the same book."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from productdsl.checker.check_portfolio import CheckedPortfolio, check_portfolio, dated
from productdsl.checker.checked_product import CheckedProduct
from productdsl.checker.declarations import read_source
from productdsl.checker.row_expressions import outside_names
from productdsl.diagnostics import Diagnostic, ProductError, Span, error, warning
from productdsl.files.cell_dates import DateOrder
from productdsl.files.cell_values import Mark, fold
from productdsl.language import portfolio_statements as p
from productdsl.language import statements as s
from productdsl.language.dates import Date
from productdsl.language.expressions import Name
from productdsl.messages import Message
from productdsl.portfolio.book import Book, GivenTwice, column_expression, of_one_product
from productdsl.portfolio.column_doubts import Doubt, doubts
from productdsl.portfolio.column_mapping import find_header, missing_column
from productdsl.portfolio.job import Order
from productdsl.portfolio.policy_file import PolicyFile
from productdsl.portfolio.read.records import Records, open_records
from productdsl.pricing.load import load_product


class Reading(NamedTuple):
    """How the rows give their inputs."""

    chosen: Mapping[str, str] = {}
    """A header or an expression, for some names."""
    ignored: Sequence[str] = ()
    counted_by: str | None = None
    sheet: str | None = None
    decimal: Mark | None = None
    dates: DateOrder | None = None

    def records(self, path: Path, names: Sequence[str], within: Path | None = None) -> Records:
        ignored = set(map(fold, self.ignored))
        wanted = [each for name in names if fold(each := self.chosen.get(name, name)) not in ignored]
        return open_records(
            path, wanted, sheet=self.sheet, decimal=self.decimal, dates=self.dates, within=within
        )


class Request(NamedTuple):
    """Paths are text in it, since a worker may have another operating system."""

    file: str
    bases: Mapping[str, str]
    order: Order
    reading: Reading
    at: Date | None = None

    def load(
        self, headers: Sequence[str] = (), path: Callable[[str], Path] = Path
    ) -> CheckedProduct | CheckedPortfolio:
        if self.file.lower().endswith(p.SUFFIX):
            return self.load_portfolio(headers, path)
        return load_product(path(self.file), {name: path(text) for name, text in self.bases.items()})

    def load_portfolio(self, headers: Sequence[str], path: Callable[[str], Path] = Path) -> CheckedPortfolio:
        """What the command adds to it may name `headers`. With none, that is left out."""
        bases = {name: path(text) for name, text in self.bases.items()}
        source, count = read_source(path(self.file)), self.reading.counted_by if headers else None
        whole = Span(source, 0, 0)
        more: list[p.PortfolioStatement] = [dated(self.at)] if self.at else []
        for name, text in self.reading.chosen.items() if headers else ():
            value = column_expression(text, f"--column {name}", headers)
            more.append(s.Definition(Name(name, span=value.span), value, span=value.span or whole))
        more += [p.Count(column_expression(count, "--count", headers), span=whole)] if count else []
        for text, query in zip(self.order.queries, self.order.parsed, strict=False):
            more.append(p.Show(text, query, span=query.span or whole))
        return check_portfolio(source, bases, more)

    def book(self, headers: Sequence[str], path: Callable[[str], Path] = Path) -> Book:
        return book_of(self.load(headers, path), self.order, self.reading, headers)


def names_wanted(subject: CheckedProduct | CheckedPortfolio, order: Order) -> list[str]:
    """That the header of its policies may have."""
    if isinstance(subject, CheckedPortfolio):
        return list(subject.columns)
    return [*subject.types, *outside_names(subject, order.parsed)]


def book_of(
    subject: CheckedProduct | CheckedPortfolio, order: Order, reading: Reading, headers: Sequence[str]
) -> Book:
    ignored = [find_header(headers, each) for each in reading.ignored]
    if None in ignored:
        raise missing_column(reading.ignored[ignored.index(None)], headers, None)
    if isinstance(subject, CheckedProduct):
        subject = of_one_product(subject, order, headers, reading.chosen, reading.counted_by)
    return Book(subject, order, headers, [*filter(None, ignored)])


def _option(flag: str, value: str) -> str:
    return f"`{flag} {value}`" if value.replace("=", "").isidentifier() else f'`{flag} "{value}"`'


def policy_file(
    records: Records, subject: CheckedProduct | CheckedPortfolio, order: Order, reading: Reading
) -> tuple[PolicyFile, list[Diagnostic]]:
    """With the warnings about its columns. The advice is in the words of the command line."""
    try:
        book = book_of(subject, order, reading, records.headers)
    except GivenTwice as fault:
        if fault.header is None:
            raise
        key = "portfolio.set_and_column" if fault.is_set else "portfolio.unknown_and_column"
        raise error(
            Message(key, name=fault.name, header=fault.header, ignore=_option("--ignore", fault.header))
        ) from None
    found = [_diagnostic(each, bool(book.portfolio.source)) for each in doubts(book, records.sample)]
    if errors := [each for each in found if each.severity == "error"]:
        raise ProductError(*errors)
    return PolicyFile(records, book), found


def _diagnostic(doubt: Doubt, in_portfolio: bool) -> Diagnostic:
    kind, header, message, name, expression = doubt
    if kind == "count":
        use = f"`count {expression}`" if in_portfolio else _option("--count", header)
    elif kind in ("used_elsewhere", "amount") and in_portfolio:
        use = f"`with {name} = {expression or '…'}`"
    elif in_portfolio:
        use = f"`let {name} = {expression or '…'}`"
    else:
        use = _option("--column", f"{name}={header if kind == 'input' else expression or '…'}")
    advice = Message(f"portfolio.advice.{kind}", use=use, name=name, ignore=_option("--ignore", header))
    return (
        warning("unused-column", message, None, advice)
        if kind in ("product", "count", "used_elsewhere", "amount")
        else Diagnostic(message, None, advice)
    )
