"""Survivors and commutation columns, as textbooks print them."""

import numpy as np
from numpy.typing import NDArray

from productdsl.diagnostics import error
from productdsl.messages import Message
from productdsl.rate_tables.rate_table import RateTable

RADIX = 100_000


def survivors(table: RateTable) -> NDArray[np.float64]:
    """lx at each of the table's ages, from RADIX lives at its first."""
    return RADIX * np.concatenate(([1.0], np.cumprod(1 - table.rates[:-1])))


def commutation_columns(table: RateTable, rate: float) -> dict[str, NDArray[np.float64]]:
    """An open table has only Dx and Cx: the other columns are sums to the end of life."""
    if not rate > -1:
        raise error(Message("tables.commutation_interest"))
    ages = np.arange(table.first_age, table.last_age + 1)
    with np.errstate(all="ignore"):
        living = survivors(table) * (1.0 + rate) ** -ages
        dying = living * table.rates / (1 + rate)
        columns = {"Dx": living, "Cx": dying}
        if table.is_closed:
            annuities, insurances = _tail_sums(living), _tail_sums(dying)
            columns = {
                "Dx": living,
                "Nx": annuities,
                "Sx": _tail_sums(annuities),
                "Cx": dying,
                "Mx": insurances,
                "Rx": _tail_sums(insurances),
            }
    if not all(np.isfinite(column).all() for column in columns.values()):
        raise error(Message("tables.commutation_too_large"))
    return columns


def _tail_sums(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.cumsum(values[::-1])[::-1]
