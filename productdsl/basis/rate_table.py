"""A table of yearly rates, as read from a file or from the bundled set."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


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

    @property
    def last_age(self) -> int:
        return self.first_age + len(self.rates) - 1

    @property
    def is_closed(self) -> bool:
        return bool(self.rates[-1] == 1)
