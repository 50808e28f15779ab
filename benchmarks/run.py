"""Runs the speed benchmarks: `python benchmarks/run.py [W1 … W9 breadth harder month_end lifelib growth peers]`."""

import sys
from functools import partial

from basic_term import basic_term
from breadth import breadth, harder
from endowments import own_interest, shared_interest
from lifelib_books import in_force
from month_end import month_end
from peers import peers
from real_products import REAL, against_numpy, growth
from startup import startup

WORKLOADS = {
    "W1": startup,
    "W2": shared_interest,
    "W3": own_interest,
    "W4": basic_term,
    **{name: partial(against_numpy, name) for name in REAL},
    "breadth": breadth,
    "harder": harder,
    "month_end": month_end,
    "lifelib": in_force,
    "growth": growth,
    "peers": peers,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or WORKLOADS:
        WORKLOADS[name]()
