"""A table of yearly rates, and a file of other figures, as they were read."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from productdsl import limits
from productdsl.files.text_encoding import read_bytes, require_file


@dataclass(frozen=True, eq=False)
class RateTable:
    name: str
    source: str
    """Who published it, or the name of the file that it came from."""
    first_age: int
    rates: NDArray[np.float64]
    """Ultimate rates for consecutive ages, ending at the first rate of 1 if there is one."""
    select: NDArray[np.float64] | None = None
    """Select rates by age at issue and policy year, with NaN where the table gives none."""
    select_first_age: int = 0
    notes: tuple[str, ...] = ()
    """How the file was read, in sentences."""
    by_year: NDArray[np.float64] | None = None
    """A scale's rates by age and calendar year. The last year's are `rates`, and hold for all later years."""
    first_year: int = 0

    @property
    def last_age(self) -> int:
        return self.first_age + len(self.rates) - 1

    @property
    def is_closed(self) -> bool:
        return bool(self.rates[-1] == 1)

    @property
    def columns_by_year(self) -> dict[int, list[float]]:
        return {} if self.by_year is None else dict(enumerate(self.by_year.T.tolist(), self.first_year))


class ImprovementScale(RateTable):
    """Its rates are yearly falls in mortality, and no probabilities."""


@dataclass(frozen=True, eq=False)
class Lookup:
    name: str
    keys: NDArray[np.float64]
    """The first column, sorted, with no key twice."""
    columns: tuple[str, ...]
    values: NDArray[np.float64]
    """By key and column, with NaN for a blank."""
    notes: tuple[str, ...] = ()
    """How the file was read, in sentences."""


def table_file(name: str, folder: Path) -> tuple[bytes, Path]:
    """A file's content, which is also the key that it is cached under: no edit can be missed."""
    path = folder / name
    require_file(path)
    return read_bytes(path, limits.TABLE_FILE_BYTES), path
