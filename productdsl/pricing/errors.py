"""Turns the engine's faults into the one kind of error that callers see."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from productdsl.diagnostics import ProductError
from productdsl.engine.numerics.policy_errors import Fault


class PolicyError(ProductError):
    """Some policies cannot be valued. It reads as the first one's cause; `fault` has them all."""

    fault: Fault


@contextmanager
def explained() -> Iterator[None]:
    """Every use of the engine goes inside this. It checks its own results, so NumPy's warnings are noise."""
    try:
        with np.errstate(all="ignore"):
            yield
    except Fault as fault:
        with np.errstate(all="ignore"):
            error = PolicyError(fault.first)
        error.fault = fault
        raise error from None
