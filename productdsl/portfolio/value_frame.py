"""Values the policies of a DataFrame."""

import warnings
from collections.abc import Callable, Hashable, Iterable
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from productdsl.checker.check_portfolio import CheckedPortfolio
from productdsl.checker.checked_product import CheckedProduct
from productdsl.diagnostics import Diagnostic, error
from productdsl.engine.numerics.cores import using_cores
from productdsl.files.cell_dates import ORDERS
from productdsl.messages import Message, say
from productdsl.portfolio.cashflow_totals import cashflow_columns
from productdsl.portfolio.column_doubts import doubts
from productdsl.portfolio.column_mapping import result_headers
from productdsl.portfolio.frame_cells import FrameCells
from productdsl.portfolio.job import PERIODS, Job, Order, Policies
from productdsl.portfolio.pooling import solve_pool, value_batch
from productdsl.portfolio.rejections import MOST_NAMED, Rejection, refusal
from productdsl.portfolio.request import Reading, book_of
from productdsl.portfolio.routing import route
from productdsl.portfolio.rows import Rows
from productdsl.portfolio.totals import Totals

BATCH_ROWS, ROOMY_ROWS = 2**21, 2**17
_CALLER = 3
"""How far up the stack the user's own line is: through this module once, and the API once."""


class FrameValuation:
    def __init__(
        self,
        subject: CheckedProduct | CheckedPortfolio,
        frame: pd.DataFrame,
        order: Order,
        reading: Reading,
        skip_bad_rows: bool,
    ) -> None:
        self._cells = cells = FrameCells(frame, reading.dates)
        _check(order, reading)
        # An index may be only a label, so it gives way to what the caller sets or solves for.
        reading = reading._replace(
            ignored=cells.levels_named([*order.settings, *filter(None, [order.solve])])
        )
        self._book = book = book_of(subject, order, reading, cells.headers)
        for said in self._doubts():
            warnings.warn(said, stacklevel=_CALLER)
        self._totals = totals = Totals(book)
        routed = route(book, Rows(cells), cells.place, totals.unknown_texts)
        stride = ROOMY_ROWS if any(job.needs_room for job in book.jobs) else BATCH_ROWS
        batches = {at: routed.part(at, at + stride) for at in range(0, max(routed.size, 1), stride)}

        def population(task: Callable[[Job, Policies], Any]) -> Iterable[Any]:
            return (task(book.jobs[0], batch.shares[0].policies) for batch in batches.values())

        most, causes, self._answers = None if skip_bad_rows else MOST_NAMED, dict[int, Diagnostic](), []
        with using_cores():
            pool = solve_pool(book.jobs[0], population, skip_bad_rows)
            for at, batch in batches.items():
                valued = [
                    value_batch(job, each.policies, pool, most)
                    for job, each in zip(book.jobs, batch.shares, strict=True)
                ]
                totals.add(batch, valued, with_figures=bool(book.portfolio.source))
                causes |= {at + row: cause for row, cause in batch.causes(valued, most)}
                self._answers.append((at, batch.size, *batch.answers(valued)))
        self._account: dict[Hashable, Any] = (
            {"skipped": routed.skipped.tolist()} if book.portfolio.source else {}
        )
        for name in ("columns", "defaults"):
            found = [getattr(each.columns, "sources" if name == "columns" else name) for each in book.routes]
            self._account[name] = found if book.portfolio.source else found[0]
        said_after = [each.render() for each in totals.all_warnings]
        if skip_bad_rows:
            self._account["rejected"] = {row: cause.message for row, cause in causes.items()}
        if totals.rejected:
            said_after.append(self._rejected(causes, skip_bad_rows and totals.valued > 0))
        if order.pooled and pool.value is None:
            raise error(Message("portfolio.pool.no_policies"))
        if order.pooled:
            self._account["pooled"] = {book.jobs[0].program.unknown: pool.value}
        for said in said_after:
            warnings.warn(said, stacklevel=_CALLER)

    def _doubts(self) -> list[str]:
        found, in_portfolio = doubts(self._book, self._cells.sample), bool(self._book.portfolio.source)
        for kind, _, message, name, expression in found:
            if kind == "births":
                expression = expression or "…"
                use = (
                    f"`let {name} = {expression}`"
                    if in_portfolio
                    else f'`columns={{"{name}": "{expression}"}}`'
                )
                raise error(message, help=Message("portfolio.advice.births_in_frame", use=use))
        advice = {"count": "count_or_drop", "used_elsewhere": "give_by_with"}
        return [
            say(f"portfolio.{advice.get(each.kind, 'rename_or_drop')}", message=each.message)
            for each in found
        ]

    def _rejected(self, causes: dict[int, Diagnostic], may_go_on: bool) -> str:
        cells, header, count = self._cells, self._book.identifier, self._totals.rejected
        if may_go_on:
            return say("portfolio.left_out", count=count, total=cells.size)
        first = [
            Rejection(
                cells.place(row),
                f"{header} {cells.series(header).iloc[row]}"
                if header in cells.own_headers and header
                else "",
                cause,
            )
            for row, cause in [*causes.items()][:MOST_NAMED]
        ]
        raise refusal(first, count, cells.size, Message("portfolio.mend_or_skip_in_frame"))

    def values(self) -> pd.DataFrame:
        """The policies' own columns and one for each query. `attrs` says where each input came from."""
        book, frame, headers = self._book, self._cells.frame, self._cells.own_headers
        if self._totals.valued == len(frame):
            # Before pandas 3, an edit to a shallow copy changes the original too.
            result = frame.copy(deep=pd.__version__.startswith("2."))
        else:
            parts = (at + (np.arange(size) if rows is None else rows) for at, size, rows, _ in self._answers)
            result = frame.take(np.concatenate([*parts]))
        own, new = result_headers(
            headers, book.queries, {} if book.portfolio.source else book.routes[0].columns.headers
        )
        if renamed := {old: header for old, header in zip(headers, own, strict=True) if old != header}:
            result = result.rename(columns=renamed)
        for header, *values in zip(book.queries, *(each[-1] for each in self._answers), strict=True):
            if header in new:
                result[header] = pd.Series(
                    values[0] if len(values) == 1 else np.concatenate(values), result.index, copy=False
                )
        result.attrs = {**deepcopy(frame.attrs), **self._account}
        return result

    def totals(self) -> pd.DataFrame:
        return self._table(self._totals.columns(self._book), list(self._book.groups))

    def cashflows(self) -> pd.DataFrame:
        columns = cashflow_columns(self._book, self._totals.cashflows)
        return self._table(columns, list(columns)[:1])

    def _table(self, columns: dict[str, Any], keys: list[str]) -> pd.DataFrame:
        result = pd.DataFrame(columns).set_index(keys) if keys else pd.DataFrame(columns)
        result.attrs = {**self._account}
        return result


def _check(order: Order, reading: Reading) -> None:
    if order.period is not None and order.period not in PERIODS:
        raise error(Message("portfolio.period", period=repr(order.period)))
    if reading.dates not in (None, *ORDERS):
        raise error(Message("portfolio.date_order", given=repr(reading.dates)))
    texts = (*order.texts, *reading.chosen.values(), "" if reading.counted_by is None else reading.counted_by)
    if strange := [text for text in texts if not isinstance(text, str)]:
        raise error(Message("product.query_not_text", given=repr(strange[0])))
