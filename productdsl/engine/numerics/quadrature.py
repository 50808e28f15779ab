"""Gauss–Legendre integration over one step. Arrays hold a function's values at the nodes on their first axis."""

from functools import cache
from typing import NamedTuple

import numpy as np

from productdsl.engine.numerics.arrays import AtNodes, Floats, Numbers, Whole

NODES = 12
SAMPLES = 33


class Rule(NamedTuple):
    """For a step that runs from 0 to 1."""

    nodes: Floats
    weights: Floats
    to_series: Floats
    """Turns values at the nodes into the Legendre series through them."""
    to_partial: Floats
    to_samples: Floats


@cache
def rule() -> Rule:
    from numpy.polynomial import legendre

    nodes, weights = legendre.leggauss(NODES)
    to_series = np.linalg.inv(legendre.legvander(nodes, NODES - 1)).astype(np.float64)
    to_partial = legendre.legvander(nodes, NODES) @ legendre.legint(to_series, lbnd=-1) / 2
    to_samples = legendre.legvander(np.linspace(-1, 1, SAMPLES), NODES - 1) @ to_series
    return Rule((nodes + 1) / 2, weights / 2, to_series, to_partial, to_samples)


def at_nodes(values: Numbers) -> AtNodes:
    """Of what was worked out at the nodes' times. If it did not depend on them, the nodes' axis has length 1."""
    return np.array(values, copy=None, ndmin=3)


def _applied(matrix: Floats, values: Numbers) -> Floats:
    return np.tensordot(matrix, np.broadcast_to(values, (NODES, *np.shape(values)[1:])), axes=1)


def total(values: Numbers) -> Floats:
    return _applied(rule().weights, values)


def partial(values: Numbers) -> Floats:
    """The integrals from the step's start to each node."""
    return _applied(rule().to_partial, values)


def samples(values: Numbers) -> Floats:
    """The function at even spaces, both ends of the step included."""
    return _applied(rule().to_samples, values)


def roughness(values: Numbers) -> Floats:
    """The size of the last terms of the series: about the error of treating the function as a polynomial."""
    size: Floats = np.abs(_applied(rule().to_series[-2:], values)).sum(axis=0)
    return size


def integral_to(values: Floats, ends: Floats) -> Floats:
    """Each column's integral from the step's start to its own end."""
    from numpy.polynomial import legendre

    series = legendre.legint(_applied(rule().to_series, values), lbnd=-1)
    integral: Floats = legendre.legval(2 * ends - 1, series, tensor=False) / 2
    return integral


def crossings(values: Floats) -> tuple[Whole, Floats, Floats]:
    """Where each column's function passes 0: the columns, the places from 0 to 1, and 1 or -1 for up or down."""
    from numpy.polynomial import legendre

    above = samples(values) > 0
    sample, column = np.nonzero(above[1:] != above[:-1])
    rising = above[sample + 1, column]
    series = _applied(rule().to_series, values[:, column])
    low, width = sample / (SAMPLES - 1), 1 / (SAMPLES - 1)
    for _ in range(48 if len(column) else 0):
        width /= 2
        passed = (legendre.legval(2 * (low + width) - 1, series, tensor=False) > 0) == rising
        low = np.where(passed, low, low + width)
    return column, low + width / 2, np.where(rising, 1.0, -1.0)
