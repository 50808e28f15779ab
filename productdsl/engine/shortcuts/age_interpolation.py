"""Gives figures at exact ages from those at a few ages in each year or month of age, where one life's age varies.

With monthly dates, nothing in a contract changes its order as the age goes from 40 years and 3 months to 40 years and 4
months. So each figure is smooth there, and a polynomial through six ages gives it to twelve digits or more. Its last
terms show whether it has, and where it has not the policies get NaN.
"""

from collections.abc import Callable, Collection, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from productdsl.compiler.algebra import linear_in
from productdsl.compiler.contract import Contract, switches
from productdsl.compiler.flows import in_years
from productdsl.compiler.integrals import flows_read_inside
from productdsl.compiler.nodes import depends_on
from productdsl.engine.inputs import Inputs
from productdsl.engine.numerics.arrays import Floats, Integers, Value, Whole, anywhere, collapsed
from productdsl.engine.numerics.groups import about_how_many, distinct, representatives
from productdsl.engine.numerics.policy_errors import Fault
from productdsl.engine.numerics.ticks import MONTH, YEAR, to_ticks
from productdsl.language.expressions import Expression, Variable, walk
from productdsl.language.laws import LAST_AGE
from productdsl.language.rates import Force, OnLaw, YearlyRate, is_force

EDGE = YEAR // 10**8
"""The outer ages keep this far within their interval, since a figure may jump where two dates meet."""
LEAST_GAIN = 2
"""The policies for each age that is valued, below which it is no quicker than the general path."""
LAST_TERMS = (1e-7, 1e-11)
"""The most that the polynomial's last two terms may be, as a share of the figure."""
Work = Callable[[Whole, str, Floats], Floats]
"""For some policies, with other values of one input: their figures by kind, by figure of like size, and by policy."""


def _ticks(node: Expression, inputs: Inputs) -> Whole:
    return to_ticks(collapsed(inputs.number(node)), inputs.size, node.span)


def _common_spacing(times: Sequence[Integers]) -> int:
    return int(reduce(np.gcd, (np.gcd.reduce(np.ravel(each % YEAR)) for each in times), YEAR))


def period_spacing(contract: Contract, inputs: Inputs, without: Collection[int] = ()) -> int:
    """The longest part of a year of which every period of payment or of transition is a multiple."""
    jumps = [in_years(each.period, contract.clauses) for each in contract.model.transitions if each.period]
    periods = [
        flow.period for index, flow in enumerate(contract.flows) if flow.period and index not in without
    ]
    return _common_spacing([_ticks(each, inputs) for each in (*periods, *jumps)])


def _has_rates_by_age(contract: Contract) -> bool:
    """Whether some may step on a birthday, as a law that is followed exactly does not."""
    clauses = contract.clauses
    return not all(
        (is_force(each.rates) and clauses.fractional is None and len(clauses.together(index)) == 1)
        or (isinstance(each.rates, YearlyRate) and Variable("attained_age") not in walk(each.rates))
        for index, each in enumerate(contract.model.transitions)
    )


class Intervals(NamedTuple):
    """Of the age that varies, which is `per_unit` times the input `name`."""

    name: str
    per_unit: Value
    ages: Whole
    width: int
    others: list[Value]
    """The other columns that part model points."""

    @property
    def nodes(self) -> Whole:
        """Chebyshev's points, as ticks into an interval."""
        count = 6 if self.width <= MONTH else 8
        return np.rint(
            self.width / 2 - (self.width / 2 - EDGE) * np.cos(np.linspace(0, np.pi, count))
        ).astype(np.int64)


def smooth_intervals(
    contracts: Collection[Contract], inputs: Inputs, offsets: Sequence[Integers], gain: int
) -> Intervals | None:
    """None unless the age only says where the rates start, and when dates fall that are set by age.

    None too unless there are `gain` policies for each age that must be valued. All of `inputs` count, as do `offsets`.
    """
    ages = {life.age for each in contracts for life in each.clauses.lives}
    varying = [each for each in ages if np.ndim(collapsed(_ticks(each, inputs) % YEAR))]
    if len(varying) != 1 or len(names := depends_on(*varying)) != 1:
        return None
    [name], [age] = names, varying
    constant, slope = linear_in(name, age) or (age, age)
    if depends_on(constant, slope) or inputs.number(constant) != 0 or name in depends_on(*ages - {age}):
        return None
    per_unit, times, birthdays_matter = inputs.number(slope), list(offsets), False
    for contract in contracts:
        rates = [each.rates for each in contract.model.transitions]
        others = [*rates, contract.clauses.interest.rate, *(each.profile for each in contract.summands)]
        if contract.has_dated_rates or flows_read_inside(contract):
            return None
        for law in (node for each in rates for node in walk(each) if isinstance(node, OnLaw)):
            if (place := law.law.place_of(LAST_AGE)) is not None:
                if not any(law is each for each in rates):
                    return None
                # A last age is one more date that is set by age.
                times.append(_ticks(law.parts[place], inputs))
                birthdays_matter = True
        if name in depends_on(*others, *(flow.period for flow in contract.flows)):
            return None
        forces = (node for each in rates for node in walk(each) if isinstance(node, Force))
        if any(Variable("attained_age") in walk(each) and switches(each) for each in forces):
            return None
        dates = [each for flow in contract.flows for each in (flow.start, flow.end) if each]
        for date in (*dates, *(test.time for test in contract.model.tests)):
            if not (parts := linear_in(name, date)):
                return None
            by_age = inputs.number(parts[1])
            if anywhere((by_age != 0) & (by_age != -per_unit)):
                return None
            times.append(_ticks(parts[0], inputs))
            birthdays_matter |= anywhere(by_age != 0)
        times.append(period_spacing(contract, inputs))
        birthdays_matter |= _has_rates_by_age(contract)
    width = _common_spacing(times) if birthdays_matter else YEAR
    columns = [each for key, each in inputs.columns.items() if key != name]
    intervals = Intervals(name, per_unit, _ticks(age, inputs), width, [*columns, *map(np.asarray, offsets)])
    cells = about_how_many([intervals.ages // width, *intervals.others], inputs.size)
    return None if width % MONTH or cells * len(intervals.nodes) * gain > inputs.size else intervals


def interpolated(intervals: Intervals, times: Sequence[Value], work: Work) -> Floats:
    """`times` are those that `work` asks about."""
    from numpy.polynomial import chebyshev

    nodes, width, size = intervals.nodes, intervals.width, len(intervals.ages)
    interval, place = np.divmod(intervals.ages, width)
    group, count, _ = distinct([interval, *intervals.others, *times], size)
    rows = representatives(group, count)
    ages = (interval[rows] * width + nodes[:, None]).ravel() / YEAR
    try:
        values = work(np.tile(rows, len(nodes)), intervals.name, ages / intervals.per_unit)
    except Fault as fault:
        raise fault.within(np.tile(np.arange(count), len(nodes)), count).through(group) from None
    values = values.reshape(*values.shape[:-1], len(nodes), count)
    to_terms = np.linalg.inv(chebyshev.chebvander(2 * nodes / width - 1, len(nodes) - 1))
    terms = np.einsum("ij,abjg->iabg", to_terms, values)
    sizes = np.abs(values).max(axis=(1, 2))[:, None]
    is_smooth = (np.abs(terms[-2:]) <= np.multiply.outer(LAST_TERMS, sizes)).all(axis=(0, 1, 2))
    figures = np.zeros((*terms.shape[1:-1], size))
    for term, polynomial in zip(
        terms, chebyshev.chebvander(2 * place / width - 1, len(nodes) - 1).T, strict=True
    ):
        figures += term.take(group, axis=-1) * polynomial
    figures[..., ~is_smooth[group] | (place < EDGE) | (place > width - EDGE)] = np.nan
    return figures
