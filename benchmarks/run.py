"""Runs the speed benchmarks: `python benchmarks/run.py [W1 W2 W3 W4 others]`."""

import sys

from basic_term import basic_term
from endowments import own_interest, shared_interest
from other_products import other_products
from startup import startup

WORKLOADS = {
    "W1": startup,
    "W2": shared_interest,
    "W3": own_interest,
    "W4": basic_term,
    "others": other_products,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or WORKLOADS:
        WORKLOADS[name]()
