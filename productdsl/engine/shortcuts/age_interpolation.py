"""Gives figures at exact ages from those at a few ages in each interval within which they are smooth.

A polynomial through six ages in a month gives a figure to twelve digits or more. Its last terms show whether it has,
and where it has not the policies get NaN.
"""

from collections.abc import Callable, Sequence

import numpy as np

from productdsl.engine.numerics.arrays import Floats, Value, Whole
from productdsl.engine.numerics.groups import distinct, representatives
from productdsl.engine.numerics.policy_errors import Fault
from productdsl.engine.numerics.ticks import YEAR
from productdsl.engine.shortcuts.age_intervals import Intervals

EDGE = YEAR // 10**8
"""The outer ages keep this far within their interval, since a figure may jump where two dates meet."""
LEAST_GAIN = 2
"""The policies for each age that is valued, below which it is no quicker than the general path."""
LAST_TERMS = (1e-7, 1e-11)
"""The most that the polynomial's last two terms may be, as a share of the figure."""
Work = Callable[[Whole, str, Floats], Floats]
"""For some policies, with other values of one input: their figures by kind, by figure of like size, and by policy."""


def interpolated(intervals: Intervals, times: Sequence[Value], work: Work) -> Floats:
    """`times` are those that `work` asks about."""
    from numpy.polynomial.chebyshev import chebvander

    degree, place, widths = intervals.nodes - 1, intervals.place, np.diff(intervals.edges)[:, None]
    # Chebyshev's points, as ticks into each interval of a year.
    nodes = np.rint(widths / 2 - (widths / 2 - EDGE) * np.cos(np.linspace(0, np.pi, degree + 1)))
    group, count, _ = distinct([intervals.year, intervals.part, *intervals.others, *times], len(place))
    rows = representatives(group, count)
    part = intervals.part[rows]
    ages = (intervals.year[rows] * YEAR + intervals.edges[part] + nodes[part].T).ravel() / YEAR
    try:
        values = work(np.tile(rows, degree + 1), intervals.name, ages / intervals.per_unit)
    except Fault as fault:
        raise fault.within(np.tile(np.arange(count), degree + 1), count).through(group) from None
    values = values.reshape(*values.shape[:-1], degree + 1, count)
    to_terms = np.linalg.inv(chebvander(2 * nodes / widths - 1, degree))
    terms = np.einsum("ijg,abjg->iabg", np.moveaxis(to_terms, 0, -1).take(part, axis=-1), values)
    sizes = np.abs(values).max(axis=(1, 2))[:, None]
    is_smooth = (np.abs(terms[-2:]) <= np.multiply.outer(LAST_TERMS, sizes)).all(axis=(0, 1, 2))
    figures, width = np.zeros((*terms.shape[1:-1], len(place))), widths.take(intervals.part)
    for term, polynomial in zip(terms, chebvander(2 * place / width - 1, degree).T, strict=True):
        figures += term.take(group, axis=-1) * polynomial
    figures[..., ~is_smooth[group] | (place < EDGE) | (place > width - EDGE)] = np.nan
    return figures
