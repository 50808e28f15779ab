"""Gauss–Legendre integration over one step. Arrays hold a function's values at the nodes on their first axis."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from productdsl.engine.numerics.arrays import AtNodes, Floats, Numbers, Whole

NODES = 12
FEW_NODES = 4
"""Enough for a smooth function over a month."""
SAMPLES = 33


class Rule(NamedTuple):
    """For a step that runs from 0 to 1."""

    nodes: Floats
    weights: Floats
    to_series: Floats
    """Turns values at the nodes into the Legendre series through them."""
    to_partial: Floats
    to_samples: Floats
    to_errors: Floats


@cache
def rule(count: int = NODES) -> Rule:
    from numpy.polynomial import legendre

    nodes, weights = legendre.leggauss(count)
    to_series = np.linalg.inv(legendre.legvander(nodes, count - 1)).astype(np.float64)
    to_partial = legendre.legvander(nodes, count) @ legendre.legint(to_series, lbnd=-1) / 2
    to_samples = legendre.legvander(np.linspace(-1, 1, SAMPLES), count - 1) @ to_series
    # Four nodes see terms up to the cube, but their integral is first wrong in the eighth power.
    shares = np.array({NODES: [[1.0], [1.0]], FEW_NODES: [[1e-8], [1e-5]]}[count])
    return Rule((nodes + 1) / 2, weights / 2, to_series, to_partial, to_samples, to_series[-2:] * shares)


def at_nodes(values: Numbers) -> AtNodes:
    """Of what was worked out at the nodes' times. If it did not depend on them, the nodes' axis has length 1."""
    return np.array(values, copy=None, ndmin=3)


def _applied(matrix_of: Callable[[Rule], Floats], values: Numbers, count: int = NODES) -> Floats:
    """`count` is needed only for values that are the same at every node."""
    values = np.atleast_1d(values)
    matrix = matrix_of(rule(len(values) if len(values) > 1 else count))
    if len(values) == 1:
        return np.multiply.outer(matrix.sum(axis=-1), values[0])
    return (matrix @ values.reshape(len(values), -1)).reshape(matrix.shape[:-1] + values.shape[1:])


def total(values: Numbers) -> Floats:
    return _applied(lambda each: each.weights, values)


def partial(values: Numbers, count: int = NODES) -> Floats:
    """The integrals from the step's start to each node."""
    return _applied(lambda each: each.to_partial, values, count)


def samples(values: Numbers) -> Floats:
    """The function at even spaces, both ends of the step included."""
    return _applied(lambda each: each.to_samples, values)


def weights_for_dates(places: Floats, count: Whole) -> Floats:
    """For each column, the density at the nodes whose integral adds a function up over its first `count` places."""
    from numpy.polynomial import legendre

    terms = legendre.legvander(2 * places - 1, NODES - 1)
    added = np.einsum("pck,pc->kc", terms, np.arange(len(places))[:, None] < count)
    density: Floats = (rule().to_series / rule().weights).T @ added
    return density


def weights_to(ends: Floats) -> Floats:
    """By node: those of an integral from the step's start to each end."""
    from numpy.polynomial import legendre

    integrals = legendre.legint(rule().to_series, lbnd=-1) / 2
    weights: Floats = integrals.T @ legendre.legvander(2 * ends - 1, NODES).T
    return weights


def roughness(values: Numbers) -> Floats:
    """From the last terms of the series: about the error of treating the function as a polynomial."""
    first, second = np.abs(_applied(lambda each: each.to_errors, values))
    size: Floats = first + second
    return size


def integral_to(values: Floats, ends: Floats) -> Floats:
    """Each column's integral from the step's start to its own end."""
    integral: Floats = (values * weights_to(ends)).sum(axis=0)
    return integral


def crossings(values: Floats) -> tuple[Whole, Floats, Floats]:
    """Where each column's function passes 0: the columns, the places from 0 to 1, and 1 or -1 for up or down."""
    from numpy.polynomial import legendre

    above = samples(values) > 0
    sample, column = np.nonzero(above[1:] != above[:-1])
    rising = above[sample + 1, column]
    series = _applied(lambda each: each.to_series, values[:, column])
    low, width = sample / (SAMPLES - 1), 1 / (SAMPLES - 1)
    for _ in range(48 if len(column) else 0):
        width /= 2
        passed = (legendre.legval(2 * (low + width) - 1, series, tensor=False) > 0) == rising
        low = np.where(passed, low, low + width)
    return column, low + width / 2, np.where(rising, 1.0, -1.0)
