"""A short cut for a faultless `age,qx` file, which spares start-up the general reader."""

import numpy as np

from productdsl import limits
from productdsl.basis.rate_table import RateTable
from productdsl.messages import say


def plain_table(data: bytes, name: str) -> RateTable | None:
    """What the general reader would give, or None if it has anything to decide or report."""
    if data.count(b"\n") > 2 * limits.TABLE_AGE:
        return None
    header, *lines = data.strip().splitlines() or [b""]
    rows = [line.split(b",") for line in lines]
    if header != b"age,qx" or not rows or b"".join(lines).translate(None, b"0123456789.,eE-"):
        return None
    try:
        ages = [int(age) for age, _ in rows]
        rates = np.array([float(rate) for _, rate in rows])
    except ValueError:
        return None
    if ages != list(range(ages[0], ages[0] + len(ages))) or ages[0] < 0 or ages[-1] > limits.TABLE_AGE:
        return None
    if not (((rates[:-1] > 0) & (rates[:-1] < 1)).all() and 0 < rates[-1] <= 1) or rates[0] > 0.5:
        return None
    rates.flags.writeable = False
    return RateTable(name, name, ages[0], rates, notes=(say("tables.notes.plain"),))
