"""What the reader of each format hands to `records.py`."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from productdsl.diagnostics import error
from productdsl.files.cells import cell_text, unnamed
from productdsl.files.names import fold
from productdsl.messages import Message, say

BATCH_ROWS = 1 << 16
Lines = NDArray[np.int64]


class BadRow(NamedTuple):
    line: int
    """Its line in a text file, or its row in a sheet or a Parquet file, from 1."""
    cause: Message


class Notes:
    """What was passed over. Past the first hundred, lines are only counted, so memory stays flat."""

    def __init__(self, unit: str) -> None:
        self.unit = unit
        self.listed: list[tuple[int, str]] = []
        self.unlisted = 0
        self.empty_rows = 0

    def add(self, line: int, note: str) -> None:
        if len(self.listed) < 100:
            self.listed.append((line, note))
        else:
            self.unlisted += 1

    def sentences(self) -> list[str]:
        notes = [say(f"files.{self.unit}.noted", line=line, note=note) for line, note in sorted(self.listed)]
        counts = {"more": self.unlisted, "empty": self.empty_rows}
        notes += [say(f"files.{self.unit}.{key}", count=count) for key, count in counts.items() if count]
        return notes


@dataclass
class Batch:
    columns: list[pa.Array]
    lines: Lines
    progress: float
    rejected: list[BadRow] = field(default_factory=list)
    stored_numbers: dict[int, pa.Array] = field(default_factory=dict)
    """For a sheet's columns that mix numbers with text: the numbers, which no decimal mark affects."""


class Reader(NamedTuple):
    headers: tuple[str, ...]
    unit: str
    batches: Callable[[Notes], Iterator[Batch]]
    """Reads from the start, each time that it is called."""
    delimiter: str | None = None
    notes: tuple[str, ...] = ()


def column_names(cells: Sequence[object], wanted: Collection[str], place: str) -> tuple[str, ...]:
    names = [" ".join(cell_text(cell).split()) or unnamed(column) for column, cell in enumerate(cells)]
    inputs = Counter(map(fold, set(wanted)))
    # A product may have both `p` and `P`.
    twins = {name for name in wanted if inputs[fold(name)] > 1}
    seen: dict[str, int] = {}
    for column, name in enumerate(names):
        first = seen.setdefault(fold(name) if fold(name) in inputs and name not in twins else name, column)
        if first != column:
            raise error(
                Message("files.heading_twice", place=place, first=first + 1, column=column + 1, name=name)
            )
    return tuple(names)
