"""Finds the rows that are equal in some columns, so that work on them is done once.

A million endowments with 40 ages and 20 terms are 800 model points, whatever their sums assured.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from productdsl.engine.numerics.arrays import Value, Whole, pick

SMALL = 2_000
FEW_TEXTS = 2**17
"""A file's batches have fewer, and so need not wait for pandas to load."""
Groups = tuple[Whole, int, list[Value]]
"""Each policy's group, the number of groups, and each column's value in each group."""


def _coded(column: Value) -> tuple[Value, Value]:
    """Codes from 0, and the value of each code."""
    if column.dtype.kind == "f" and np.all(column[:64] % 1 == 0):
        whole = column.astype(np.int64)
        column = whole if np.array_equal(whole, column) else column
    if column.dtype.kind in "iu":
        low, high = int(column.min()), int(column.max())
        if high - low <= max(len(column), 1000):
            return np.subtract(column, low, dtype=np.int64), np.arange(low, high + 1)
    if len(column) < SMALL:
        values, codes = np.unique(column, return_inverse=True)
        return codes, values
    if column.dtype == object and len(column) < FEW_TEXTS:
        places: dict[str, int] = defaultdict(lambda: len(places))
        codes = np.fromiter(map(places.__getitem__, column.tolist()), np.int64, len(column))
        return codes, np.array([*places], object)
    import pandas as pd

    return pd.factorize(column, use_na_sentinel=False)


def _compact(keys: Whole, count: int) -> tuple[Whole, Whole]:
    """The same as `_coded`, for keys below `count`, with no code unused."""
    if count > max(4 * len(keys), 1 << 16):
        codes, values = _coded(keys)
        codes, used = _compact(codes, len(values))
        return codes, values[used]
    present = np.zeros(count, bool)
    present[keys] = True
    used = np.flatnonzero(present)
    return (keys if len(used) == count else (np.cumsum(present) - 1).take(keys)), used


def distinct(columns: Sequence[Value], size: int) -> Groups:
    index, count = np.zeros(size, np.int64), 1
    varying = {id(column): column for column in columns if np.ndim(column) and len(column) > 1}
    by_group: dict[int, Value] = {}
    waiting: list[tuple[int, Value]] = []
    span = 1
    for position, (identity, column) in enumerate(varying.items()):
        codes, values = _coded(column)
        if position:
            index *= len(values)
            index += codes
        else:
            index = codes.astype(np.int64, copy=False)
        waiting.append((identity, values))
        span *= len(values)
        if position == len(varying) - 1 or span > 1 << 16:
            index, keys = _compact(index, span)
            count = span = len(keys)
            decoded = {}
            for key, values in reversed(waiting):
                keys, code = np.divmod(keys, len(values))
                decoded[key] = values[code]
            by_group = {key: values[keys] for key, values in by_group.items()} | decoded
            waiting = []
    return index, count, [by_group.get(id(column), column) for column in columns]


def representatives(index: Whole, count: int) -> Whole:
    """One policy of each group."""
    rows = np.empty(count, np.int64)
    rows[index] = np.arange(len(index))
    return rows


def in_order(labels: Whole) -> Whole:
    """A stable sort's order. NumPy has a far quicker way for 16 bits."""
    return np.argsort(labels.astype(np.uint16) if labels.max(initial=0) < 2**16 else labels, kind="stable")


def partition(labels: Whole, count: int) -> Iterator[Whole]:
    """The positions that have each label from 0 to `count`."""
    order = in_order(labels)
    ends = np.cumsum(np.bincount(labels, minlength=count))
    for start, end in zip([0, *ends[:-1]], ends, strict=True):
        yield order[start:end]


def is_mostly_distinct(column: Value) -> bool:
    """A guess from a sample. It decides only how the work is arranged, never a result."""
    sample = column[:: max(1, len(column) // 512)]
    return len(sample) > 16 and len(np.unique(sample)) > len(sample) // 4


def about_how_many(columns: Sequence[Value], size: int) -> int:
    """Of groups that `distinct` would find, from the repeats in a sample. It too decides only the arrangement."""
    if size <= SMALL:
        return distinct(columns, size)[1]
    rows = np.random.default_rng(0).choice(size, SMALL // 2, replace=False, shuffle=False)
    count = distinct([pick(each, rows) for each in columns], len(rows))[1]
    return count if 2 * count < len(rows) else min(size, len(rows) ** 2 // max(2 * (len(rows) - count), 1))
