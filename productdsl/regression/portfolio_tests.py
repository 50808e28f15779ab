"""Runs the tests that a portfolio file holds, by the same steps as `value`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from productdsl.checker.check_portfolio import CheckedPortfolio, check_portfolio, dated
from productdsl.checker.portfolio_tests import CheckedTest
from productdsl.diagnostics import ProductError, error
from productdsl.engine.figures import PolicyInputs
from productdsl.engine.numerics.cores import using_cores
from productdsl.language.dates import Date
from productdsl.language.expressions import Expression
from productdsl.language.portfolio_statements import COUNTS, VALUATION_DATE
from productdsl.messages import Message, say
from productdsl.portfolio.book import Book
from productdsl.portfolio.column_mapping import find_header
from productdsl.portfolio.frame_cells import FrameCells
from productdsl.portfolio.job import Order
from productdsl.portfolio.pooling import solve_pool, value_batch
from productdsl.portfolio.rejections import refusal
from productdsl.portfolio.request import Reading, policy_file
from productdsl.portfolio.routing import route
from productdsl.portfolio.rows import Rows
from productdsl.portfolio.totals import Totals
from productdsl.portfolio.value_file import FileRun
from productdsl.portfolio.workers import InTurn
from productdsl.pricing.errors import explained
from productdsl.pricing.settings import Setting, worked_out
from productdsl.regression.expectations import Outcome, outcome_of


def run_portfolio_test(portfolio: CheckedPortfolio, test: CheckedTest) -> Outcome:
    return outcome_of(test, partial(_figures, portfolio, test))


def _figures(portfolio: CheckedPortfolio, test: CheckedTest) -> Callable[[Expression], float]:
    try:
        totals = _totals(portfolio, test)
    except ProductError as fault:
        raise ProductError(*fault.placed(test.span)) from None
    figures = dict(zip(COUNTS, map(float, (totals.policies, totals.valued, totals.skipped)), strict=True))
    inputs = PolicyInputs(1, figures | {key: each.sum for key, each in totals.by_query.items()}, {})

    def number(expression: Expression) -> float:
        with explained():
            return float(inputs.number(expression)) + 0.0

    return number


def _totals(portfolio: CheckedPortfolio, test: CheckedTest) -> Totals:
    source = test.span.source
    settings = worked_out(((each.name.name, each.value) for each in test.settings), test.types, {})
    if test.sets_date and VALUATION_DATE in settings:
        portfolio = check_portfolio(source, None, [dated(Date(settings.pop(VALUATION_DATE)))])
    with using_cores():
        if test.file:
            return _of_file(portfolio, source.folder / test.file.value, settings)
        return _of_row(portfolio, settings)


def _of_file(portfolio: CheckedPortfolio, path: Path, settings: dict[str, Setting]) -> Totals:
    reading = Reading()
    records = reading.records(path, list(portfolio.columns))
    for name in settings:
        if header := find_header(records.headers, name):
            raise error(Message("portfolio.test.given_by_column", name=name, header=header))
    file, _ = policy_file(records, portfolio, Order((), settings, {}), reading)
    run = FileRun(file, InTurn(file.book.jobs))
    totals = run.run(run.pool())
    if totals.rejected:
        raise refusal(totals.first_rejections, totals.rejected, totals.read, None)
    if not totals.read:
        raise error(Message("portfolio.no_policies", path=path))
    return totals


def _of_row(portfolio: CheckedPortfolio, given: dict[str, Setting]) -> Totals:
    for name in portfolio.needed_columns:
        given.setdefault(find_header(list(given), name) or name, "")
    cells = FrameCells(pd.DataFrame(given, index=[1]))
    book = Book(portfolio, Order((), {}, {}), cells.headers)
    routed = route(book, Rows(cells), lambda _: say("portfolio.test.row"), None)
    pool = solve_pool(book.jobs[0], lambda _: (), False)
    valued = [
        value_batch(job, each.policies, pool, 1) for job, each in zip(book.jobs, routed.shares, strict=True)
    ]
    for _, fault in routed.causes(valued, 1):
        raise ProductError(
            fault._replace(
                cause=Message("portfolio.test.bad_row", cause=fault.cause),
                advice=fault.advice or fault.cause.help,
            )
        )
    totals = Totals(book)
    totals.add(routed, valued)
    return totals
