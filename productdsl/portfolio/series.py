"""Reads a DataFrame's columns as the engine's arrays, with no copy where they are already numbers."""

import math
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from productdsl.engine.arrays import Value, Whole
from productdsl.files import numbers
from productdsl.files.cells import cell_text
from productdsl.messages import Message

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
    shows_point = any(isinstance(cell, str) and numbers.shown_mark(cell.strip()) == "point" for cell in cells)
    values, causes = np.full(len(cells), np.nan), {}
    for code, cell in enumerate(cells):
        text = cell_text(cell)
        if isinstance(cell, Number) and not isinstance(cell, complex) and math.isfinite(cell):  # type: ignore[arg-type]
            values[code] = cell
        elif numbers.is_ambiguous(text) and not shows_point:
            causes[code] = Message("files.cell.ambiguous", doubt=numbers.ambiguity(text))
        elif (number := numbers.parse(text, "point")) is not None:
            values[code] = number
        else:
            causes[code] = numbers.why_not("", text, "point", in_file=False)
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
