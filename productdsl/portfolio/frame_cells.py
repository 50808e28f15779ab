"""Reads a DataFrame's columns, with no copy of one that already holds numbers. A named index counts as columns."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from productdsl.diagnostics import error
from productdsl.engine.numerics.arrays import Value, Whole
from productdsl.files import cell_values
from productdsl.files.cell_dates import DateOrder, why_no_date, why_no_number
from productdsl.files.cell_values import cell_text, fold
from productdsl.language.builtins import Type
from productdsl.messages import Message, say
from productdsl.portfolio.read.arrow_columns import from_texts
from productdsl.portfolio.read.date_columns import DateColumns
from productdsl.portfolio.read.records import SAMPLE_ROWS
from productdsl.portfolio.rows import Column, text_column


class FrameCells:
    def __init__(self, frame: pd.DataFrame, dates: DateOrder | None = None) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise error(Message("portfolio.not_a_frame", name=type(frame).__name__))
        if isinstance(frame.columns, pd.MultiIndex):
            raise error(Message("portfolio.several_levels"))
        self.frame, self.size, self.own_headers = frame, len(frame), [str(header) for header in frame.columns]
        names, taken = enumerate(frame.index.names), set(map(fold, self.own_headers))
        self._levels = {
            str(name): at for at, name in names if name is not None and fold(str(name)) not in taken
        }
        self.headers = [*self._levels, *self.own_headers]
        self._dates = DateColumns(dates, lambda: [self._written()], Message("portfolio.give_dates"))

    def levels_named(self, names: Iterable[str]) -> list[str]:
        """Of the index."""
        folded = set(map(fold, names))
        return [each for each in self._levels if fold(each) in folded]

    def series(self, header: str) -> "pd.Series[Any]":
        if header in self._levels:
            return pd.Series(self.frame.index.get_level_values(self._levels[header]))
        if self.own_headers.count(header) > 1:
            raise error(Message("portfolio.header_twice", header=header))
        return self.frame.iloc[:, self.own_headers.index(header)]

    def place(self, row: int) -> str:
        return say("files.row.name", line=str(self.frame.index[row]))

    def sample(self, header: str) -> list[str]:
        return (
            list(_texts(self.series(header).iloc[:SAMPLE_ROWS]).by_row)
            if self.headers.count(header) == 1
            else []
        )

    def _written(self) -> Iterator[pa.Array]:
        for series in (*map(self.series, self._levels), *(each for _, each in self.frame.items())):
            if series.dtype.kind == "O":
                yield from_texts(_texts(series).values.tolist())

    def read(self, header: str, kind: Type) -> Column:
        series = self.series(header)
        return (
            _texts(series)
            if kind == "text"
            else self._days(header, series)
            if kind == "date"
            else _numbers(series)
        )

    def _days(self, header: str, series: "pd.Series[Any]") -> Column:
        if isinstance(series.dtype, pd.DatetimeTZDtype):
            series = series.dt.tz_localize(None)
        texts, codes, _ = _texts(
            series.dt.floor("D")
            if isinstance(series.dtype, np.dtype) and series.dtype.kind == "M"
            else series
        )
        assert codes is not None
        days = self._dates.days(
            from_texts(texts.tolist()),
            lambda code: Message(
                "files.of_column", place=self.place(int((codes == code).argmax())), header=header
            ),
        )
        why = partial(why_no_date, "", order=self._dates.order)
        return _by_row(
            days, codes, {code: why(texts[code]) for code in np.flatnonzero(np.isnan(days)).tolist()}
        )


def _distinct(series: "pd.Series[Any]") -> tuple[Whole, list[Any]]:
    """Missing values come last, as empty text."""
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError):
        codes, distinct = pd.factorize(series.astype(object).map(str, na_action="ignore"))
    return codes % (len(distinct) + 1), [*distinct, ""]


def _texts(series: "pd.Series[Any]") -> Column:
    codes, cells = _distinct(series)
    return text_column((cell.item() if isinstance(cell, np.generic) else cell for cell in cells), codes)


def _numbers(series: "pd.Series[Any]") -> Column:
    if series.dtype.kind not in "iufb":
        return _of_objects(series)
    is_plain = isinstance(series.dtype, np.dtype) or not series.hasnans
    values: Value = series.to_numpy() if is_plain else series.to_numpy(np.float64, na_value=np.nan)
    if values.dtype.kind == "i":
        return Column(values if values.itemsize >= 4 else values.astype(np.int64))
    if values.dtype.kind == "f" and values.itemsize < 8:
        # By way of their digits, so that 0.05 stays 0.05.
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        values = np.asarray(distinct, values.dtype).astype(str).astype(np.float64)[codes]
    values = values.astype(np.float64, copy=False)
    with np.errstate(all="ignore"):
        if np.isfinite(values.sum()):
            return Column(values)
    faults = {"empty": np.isnan(values), "infinite": np.isinf(values)}
    return Column(
        values, None, [(np.flatnonzero(bad), Message(f"files.cell.{key}")) for key, bad in faults.items()]
    )


def _of_objects(series: "pd.Series[Any]") -> Column:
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
            causes[code] = why_no_number("", text, "point", in_file=False)
    return _by_row(values, codes, causes)


def _by_row(values: Value, codes: Whole, causes: dict[int, Message]) -> Column:
    """From what each different cell gives."""
    values = values[codes]
    bad = np.flatnonzero(np.isnan(values))
    groups = pd.Series(bad).groupby(codes[bad]).indices if len(bad) else {}
    return Column(values, None, [(bad[places], causes[code]) for code, places in groups.items()])  # type: ignore[index]
