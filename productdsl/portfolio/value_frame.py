"""Values the policies of a DataFrame, with no copy of a column that already holds numbers."""

import math
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from copy import deepcopy
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from productdsl.checker.checked_product import CheckedProduct
from productdsl.diagnostics import Diagnostic, error
from productdsl.engine.numerics.arrays import Value, Whole
from productdsl.engine.numerics.cores import using_cores
from productdsl.files import cell_values
from productdsl.files.cell_values import cell_text
from productdsl.messages import Message, listed, say
from productdsl.portfolio.cashflow_totals import Cashflows
from productdsl.portfolio.job import PERIODS, Job, Order, Policies, Valued
from productdsl.portfolio.pooling import solve_pool, value_batch
from productdsl.portfolio.read.column_mapping import (
    OWN_UNIT,
    UnknownTexts,
    match_columns,
    result_headers,
    unit_refusal,
    unsettled_units,
)
from productdsl.portfolio.rejections import MOST_NAMED, Rejection, refusal
from productdsl.pricing.settings import Setting

Causes = list[tuple[Whole, Message]]
"""Rows, and what is wrong with their cells. The caller names the column."""


def read_numbers(series: "pd.Series[Any]") -> tuple[Value, Causes]:
    if series.dtype.kind not in "iufb":
        return _read_objects(series)
    is_plain = isinstance(series.dtype, np.dtype) or not series.hasnans
    values: Value = series.to_numpy() if is_plain else series.to_numpy(np.float64, na_value=np.nan)
    if values.dtype.kind == "i":
        return (values if values.itemsize >= 4 else values.astype(np.int64)), []
    if values.dtype.kind == "f" and values.itemsize < 8:
        # By way of their digits, so that 0.05 stays 0.05.
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        values = np.asarray(distinct, values.dtype).astype(str).astype(np.float64)[codes]
    values = values.astype(np.float64, copy=False)
    with np.errstate(all="ignore"):
        if np.isfinite(values.sum()):
            return values, []
    return values, [
        (np.flatnonzero(np.isnan(values)), Message("files.cell.empty")),
        (np.flatnonzero(np.isinf(values)), Message("files.cell.infinite")),
    ]


def _distinct(series: "pd.Series[Any]") -> tuple[Whole, list[Any]]:
    """Missing values come last, as empty text."""
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError):
        codes, distinct = pd.factorize(series.astype(object).map(str, na_action="ignore"))
    return codes % (len(distinct) + 1), [*distinct, ""]


def _read_objects(series: "pd.Series[Any]") -> tuple[Value, Causes]:
    codes, cells = _distinct(series)
    shows_point = any(
        isinstance(cell, str) and cell_values.shown_mark(cell.strip()) == "point" for cell in cells
    )
    values, causes = np.full(len(cells), np.nan), {}
    for code, cell in enumerate(cells):
        text = cell_text(cell)
        if isinstance(cell, Number) and not isinstance(cell, complex) and math.isfinite(cell):  # type: ignore[arg-type]
            values[code] = cell
        elif cell_values.is_ambiguous(text) and not shows_point:
            causes[code] = Message("files.cell.ambiguous", doubt=cell_values.ambiguity(text))
        elif (number := cell_values.parse(text, "point")) is not None:
            values[code] = number
        else:
            causes[code] = cell_values.why_not("", text, "point", in_file=False)
    values = values[codes]
    bad = np.flatnonzero(np.isnan(values))
    groups = pd.Series(bad).groupby(codes[bad]).indices if len(bad) else {}
    return values, [(bad[places], causes[code]) for code, places in groups.items()]  # type: ignore[index]


def read_texts(series: "pd.Series[Any]") -> tuple[Value, Causes, list[str], Whole]:
    """Also gives the distinct texts and how often each comes."""
    codes, cells = _distinct(series)
    texts = np.array(
        [cell_text(cell.item() if isinstance(cell, np.generic) else cell) for cell in cells], object
    )
    counts, blank = np.bincount(codes, minlength=len(texts)), texts == ""
    causes = [(np.flatnonzero(blank[codes]), Message("files.cell.empty"))] if counts[blank].any() else []
    return texts[codes], causes, texts[~blank].tolist(), counts[~blank]


BATCH_ROWS, ROOMY_ROWS = 2**21, 2**17
_CALLER = 4
"""How far up the stack the user's own line is: through this module twice, and the API once."""


def value_frame(
    product: CheckedProduct,
    policies: pd.DataFrame,
    show: Iterable[str] | str | None = None,
    *,
    solve: str | None = None,
    pooled: bool = False,
    settings: Mapping[str, Setting] | None = None,
    skip_bad_rows: bool = False,
) -> pd.DataFrame:
    """The policies' own columns and one for each query. `attrs` says where each input came from."""
    queries = (show,) if isinstance(show, str) else () if show is None else tuple(show)
    valuation = _Valuation(product, policies, Order(queries, settings or {}, {}, solve, pooled))
    batches = valuation.run(skip_bad_rows)
    # Before pandas 3, an edit to a shallow copy changes the original too.
    deep = pd.__version__.startswith("2.")
    result = policies.copy(deep=deep) if valuation.rows is None else policies.take(valuation.rows)
    own, new = result_headers(valuation.headers, list(valuation.job.queries), valuation.columns)
    if renamed := {old: header for old, header in zip(valuation.headers, own, strict=True) if old != header}:
        result = result.rename(columns=renamed)
    for header, *parts in zip(valuation.job.queries, *(batch.values for batch in batches), strict=True):
        if header in new:
            values = parts[0] if len(parts) == 1 else np.concatenate(parts)
            result[header] = pd.Series(values, result.index, copy=False)
    result.attrs = {**deepcopy(policies.attrs), **valuation.account}
    return result


def cashflow_frame(
    product: CheckedProduct,
    policies: pd.DataFrame,
    *,
    period: str = "year",
    start: str | None = None,
    solve: str | None = None,
    pooled: bool = False,
    settings: Mapping[str, Setting] | None = None,
    skip_bad_rows: bool = False,
) -> pd.DataFrame:
    """The expected total of each flow, indexed by period from 1. `start` is a query, such as a column's name."""
    if period not in PERIODS:
        raise error(Message("portfolio.period", period=repr(period)))
    valuation = _Valuation(product, policies, Order(("0",), settings or {}, {}, solve, pooled, period, start))
    cashflows = Cashflows(valuation.job.contract)
    for batch in valuation.run(skip_bad_rows):
        cashflows.add(batch.cashflows)
    result = pd.DataFrame(cashflows.columns(period)).set_index(period)
    result.attrs = {**valuation.account}
    return result


class _Valuation:
    def __init__(self, product: CheckedProduct, frame: pd.DataFrame, order: Order) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise error(Message("portfolio.not_a_frame", name=type(frame).__name__))
        if isinstance(frame.columns, pd.MultiIndex):
            raise error(Message("portfolio.several_levels"))
        if strange := [text for text in order.texts if not isinstance(text, str)]:
            raise error(Message("product.query_not_text", given=repr(strange[0])))
        self.frame, self.headers = frame, [str(header) for header in frame.columns]
        self.columns = match_columns(product, self.headers, order.texts, order.settings, order.solve)
        for name, header in self.columns.headers.items():
            if self.headers.count(header) > 1:
                raise error(Message("portfolio.header_twice", header=header))
            if name in order.settings or name == order.sought(product):
                key = (
                    "portfolio.column_and_value" if name in order.settings else "portfolio.column_and_unknown"
                )
                raise error(Message(key, name=name, header=header), help=Message("portfolio.drop_one"))
        self.job = Job(product, order._replace(columns=self.columns.types))
        self.rows: Whole | None = None
        """The rows that were valued, unless it is all."""
        self.account: dict[Hashable, Any] = {
            "columns": self.columns.headers,
            "defaults": self.columns.defaults,
        }
        self._unknown_texts = UnknownTexts(product, self.columns.headers)
        self._units = unsettled_units(product, self.columns)
        self._causes: dict[int, Diagnostic] = {}

    def _column(self, header: str) -> "pd.Series[Any]":
        return self.frame.iloc[:, self.headers.index(header)]

    def _place(self, row: int) -> str:
        return say("files.row.name", line=str(self.frame.index[row]))

    def _read(self, most_causes: int | None) -> Policies:
        policies, bad = Policies(len(self.frame), {}), []
        for name, header in self.columns.headers.items():
            if self.columns.types[name] == "text":
                policies.columns[name], causes, *tally = read_texts(self._column(header))
                self._unknown_texts.see(name, *tally)  # type: ignore[arg-type]
            else:
                policies.columns[name], causes = read_numbers(self._column(header))
                if name in self._units:
                    self._require_own_units(name, policies.columns[name])
            for rows, cause in causes:
                bad += [rows] * bool(len(rows))
                for row in rows[:most_causes].tolist():
                    own = cause.with_fields(subject=f"`{header}`")
                    self._causes[row] = Diagnostic(
                        listed([self._causes[row].cause, own], "semicolons") if row in self._causes else own
                    )
        if not bad:
            return policies
        self.rows = np.delete(np.arange(policies.size), np.concatenate(bad))
        return policies.take(self.rows)

    def _require_own_units(self, name: str, values: Value) -> None:
        header = self.columns.headers[name]
        column, bare = self._column(header), np.abs(values) > 0
        if column.dtype.kind not in "iufb":
            bare &= ~column.astype(str).str.contains(OWN_UNIT, na=False).to_numpy(bool)
        for row in np.flatnonzero(bare)[:1]:
            raise unit_refusal(self._place(row), name, header, self._units[name], values[row])

    def run(self, skip_bad_rows: bool) -> list[Valued]:
        job, most_causes = self.job, None if skip_bad_rows else MOST_NAMED
        for doubt in self.columns.doubts:
            warnings.warn(say("portfolio.rename_or_drop", message=doubt.message), stacklevel=_CALLER)
        policies = self._read(most_causes)
        stride = ROOMY_ROWS if job.needs_room else BATCH_ROWS
        starts = range(0, max(policies.size, 1), stride)
        batches = [policies.part(at, at + stride) for at in starts]

        def population(task: Callable[[Job, Policies], Any]) -> Iterable[Any]:
            return (task(job, batch) for batch in batches)

        with using_cores():
            pool = solve_pool(job, population, skip_bad_rows)
            valued = [value_batch(job, batch, pool, most_causes) for batch in batches]
        if any(batch.rows is not None for batch in valued):
            read = np.arange(policies.size) if self.rows is None else self.rows
            kept = []
            for at, batch in zip(starts, valued, strict=True):
                self._causes |= {int(read[at + row]): cause for row, cause in batch.causes}
                kept.append(at + (np.arange(batch.size) if batch.rows is None else batch.rows))
            self.rows = read[np.concatenate(kept)]
        doubts = {each.code: each for batch in reversed(valued) for each in batch.warnings}
        said = [each.render() for each in (*doubts.values(), *self._unknown_texts.warnings())]
        if skip_bad_rows:
            self.account["rejected"] = {row: self._causes[row].message for row in sorted(self._causes)}
        if self.rows is not None:
            said.append(
                self._rejected(len(self.frame) - len(self.rows), skip_bad_rows and len(self.rows) > 0)
            )
        if job.order.pooled and pool.value is None:
            raise error(Message("portfolio.pool.no_policies"))
        if job.order.pooled:
            self.account["pooled"] = {job.program.unknown: pool.value}
        for text in said:
            warnings.warn(text, stacklevel=_CALLER)
        return valued

    def _rejected(self, count: int, may_go_on: bool) -> str:
        if may_go_on:
            return say("portfolio.left_out", count=count, total=len(self.frame))
        header, first = self.columns.identifier, []
        for row in sorted(self._causes)[:MOST_NAMED]:
            identifier = f"{header} {self._column(header).iloc[row]}" if header else ""
            first.append(Rejection(self._place(row), identifier, self._causes[row]))
        raise refusal(first, count, len(self.frame), Message("portfolio.mend_or_skip_in_frame"))
