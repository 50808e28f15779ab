"""A portfolio's expected cashflows, added up batch by batch and laid out by period."""

from collections.abc import Sequence

import numpy as np

from productdsl.engine.numerics.arrays import Floats, Value, Whole
from productdsl.engine.numerics.calendar import months_after, year_of
from productdsl.portfolio.book import Book
from productdsl.portfolio.job import PERIODS

PERIOD_END = "period_end"


class Cashflows:
    def __init__(self) -> None:
        self.totals: Floats | None = None
        """By flow and period."""

    def add(self, batch: Floats | None) -> None:
        if batch is not None:
            parts = [batch] if self.totals is None else [self.totals, batch]
            self.totals = np.sum(
                [_padded(each, max(part.shape[1] for part in parts)) for each in parts], axis=0
            )


def _padded(amounts: Floats, periods: int) -> Floats:
    return np.pad(amounts, ((0, 0), (0, periods - amounts.shape[1])))


def cashflow_columns(book: Book, by_route: Sequence[Cashflows]) -> dict[str, Value]:
    """The period, each flow, and premiums less outgo. Products' flows of one name and kind are added together."""
    assert book.order.period is not None
    count = max((each.totals.shape[1] for each in by_route if each.totals is not None), default=0)
    flows: dict[tuple[str, str, int], Floats] = {}
    net = np.zeros(count)
    for job, own in zip(book.jobs, by_route, strict=True):
        totals = _padded(np.zeros((len(job.contract.flows), 0)) if own.totals is None else own.totals, count)
        keys = [(each.label, each.statement.kind) for each in job.contract.flows]
        for at, (flow, amounts) in enumerate(zip(job.contract.flows, totals, strict=True)):
            key = (*keys[at], keys[:at].count(keys[at]))
            flows[key], net = flows.get(key, 0.0) + amounts, net - flow.sign * amounts
    columns, period = _periods(book, count)
    for (label, _, _), amounts in flows.items():
        header, repeat = label, 1
        while header in columns or header == "net":
            repeat += 1
            header = f"{label} ({repeat})"
        columns[header] = np.bincount(period, amounts)
    return columns | {"net": np.bincount(period, net) + 0.0}


def _periods(book: Book, count: int) -> tuple[dict[str, Value], Whole]:
    """The first column, and the row for each of the jobs' own periods."""
    assert book.order.period is not None
    if not book.date:
        return {book.order.period: np.arange(1, count + 1)}, np.arange(count)
    months = 12 // PERIODS[book.jobs[0].order.period or ""]
    ends = months_after(book.date.days, months * np.arange(1, count + 1))
    if book.order.period == "month" or not count:
        return {PERIOD_END: ends.astype("M8[D]")}, np.arange(count)
    row = (year_of(ends) - year_of(ends[0])).astype(np.int64)
    december = 12 - int(book.date[5:7]) or 12
    return {
        PERIOD_END: months_after(book.date.days, december + 12 * np.arange(row[-1] + 1)).astype("M8[D]")
    }, row
