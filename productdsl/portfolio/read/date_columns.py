"""Reads a file's columns of dates. One order of day and month holds for the whole file."""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from productdsl.diagnostics import error
from productdsl.engine.numerics.arrays import Floats
from productdsl.engine.numerics.calendar import date_of
from productdsl.files.cell_dates import ORDERS, SHOWS_ORDER, TIME_OF_DAY, DateOrder, readings
from productdsl.messages import Message
from productdsl.portfolio.read.arrow_columns import (
    as_floats,
    as_mask,
    as_text,
    characters,
    decoded,
    from_mask,
    from_texts,
    trimmed,
    written,
)

MOST_REMEMBERED = 100_000


class DateColumns:
    def __init__(
        self,
        order: DateOrder | None,
        columns: Callable[[], Iterable[Iterable[pa.Array]]],
        help: Message | None = None,
    ) -> None:
        """`columns` gives those of each stretch of the file, from its start."""
        self.order, self._is_given, self._columns, self._help = order, order is not None, columns, help
        self._examples: dict[DateOrder, str] = {}
        """Of each order that the file shows. With two, a column must show the order itself."""
        self._texts, self._readings = from_texts([]), np.zeros((0, len(ORDERS)))
        """Those that have been read so far. A century has few days, and most come again and again."""

    def days(self, column: pa.Array, place: Callable[[int], Message]) -> Floats:
        """NaN where a cell is no date. `place` names a row's cell, for a fault of the whole file."""
        column = decoded(column)
        if pa.types.is_date(column.type) or (pa.types.is_timestamp(column.type) and not column.type.tz):
            days = as_floats(column.cast(pa.date32(), safe=False).cast(pa.int32()))
            return np.where(
                (days >= readings("1000-01-01").dmy) & (days <= readings("9999-12-31").dmy), days, np.nan
            )
        texts = trimmed(written(column))
        both = self._read(
            pc.replace_substring_regex(texts, TIME_OF_DAY, "") if b":" in characters(texts) else texts
        )
        differ = (both[:, 0] != both[:, 1]) & ~(np.isnan(both[:, 0]) & np.isnan(both[:, 1]))
        if not differ.any():
            return both[:, 0]
        self.order = self.order or self._shown_order()
        if self.order is None or (len(self._examples) > 1 and not np.isnan(both[differ]).any()):
            row, key = int(differ.argmax()), "disputed_date_order" if self.order else "date_order"
            cause = Message(
                f"files.{key}", place=place(row), text=texts[row].as_py(), examples=[*self._examples.values()]
            )
            raise error(cause, help=self._help)
        days = both[:, ORDERS.index(self.order)]
        for row in np.flatnonzero(differ & np.isnan(days))[: 0 if self._is_given else 1].tolist():
            # Those that could be either may then be wrong.
            raise error(
                Message("files.two_date_orders", place=place(row), text=texts[row].as_py()), help=self._help
            )
        return days

    def _read(self, texts: pa.Array) -> Floats:
        """By row and order."""
        both, is_plain = np.full((len(texts), len(ORDERS)), np.nan), as_floats(pc.binary_length(texts)) == 10
        if is_plain.any():
            both[is_plain] = _of_ten_characters(texts.filter(from_mask(is_plain)))
        if (is_left := np.isnan(both[:, 0]) & np.isnan(both[:, 1])).any():
            both[is_left] = self._one_by_one(texts.filter(from_mask(is_left)))
        return both

    def _one_by_one(self, texts: pa.Array) -> Floats:
        if len(self._texts) > MOST_REMEMBERED:
            self._texts, self._readings = self._texts[:0], self._readings[:0]
        places = pc.index_in(texts, value_set=self._texts)
        if places.null_count:
            new = texts.filter(places.is_null()).unique()
            self._texts = pa.concat_arrays([self._texts, new])
            self._readings = np.concatenate([self._readings, [*map(readings, new.to_pylist())]])
            places = pc.index_in(texts, value_set=self._texts)
        return self._readings.take(as_floats(places).astype(np.int64), axis=0)

    def _shown_order(self) -> DateOrder | None:
        """The one that most cells show, in the first stretch where any does."""
        for columns in self._columns():
            shown: Counter[DateOrder] = Counter()
            for texts in (written(each) for each in columns if as_text(each) is not None):
                has_marks = any(map(characters(texts).__contains__, b"-/."))
                for order, pattern in SHOWS_ORDER.items() if has_marks else ():
                    cells = trimmed(texts)
                    rows = np.flatnonzero(as_mask(pc.match_substring_regex(cells, pattern)))
                    if len(rows):
                        self._examples.setdefault(order, cells[int(rows[0])].as_py())
                        shown[order] += len(rows)
            if shown:
                return shown.most_common(1)[0][0]
        return None


def _of_ten_characters(texts: pa.Array) -> Floats:
    """Nearly all dates are like `2025-12-31` or `31/12/2025`. Those like the first are read at once, and no others."""
    signs = np.frombuffer(characters(texts), np.uint8).reshape(-1, 10).T.copy()
    is_year_first = signs[4, 0] in b"-/."
    (first, second), digits = (4, 7) if is_year_first else (2, 5), signs - ord("0")
    is_alike = (signs[first] == signs[second]) & np.isin(signs[first], list(b"-/."))
    is_alike &= (np.delete(digits, [first, second], axis=0) < 10).all(axis=0)
    start, middle, end = (
        reduce(lambda total, each: 10 * total + each, part.astype(np.int32)) * is_alike
        for part in (digits[:first], digits[first + 1 : second], digits[second + 1 :])
    )
    days = (
        [date_of(start, middle, end)] * 2
        if is_year_first
        else [date_of(end, middle, start), date_of(end, start, middle)]
    )
    return np.transpose(days)
