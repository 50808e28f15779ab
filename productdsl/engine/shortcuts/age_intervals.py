"""Finds the intervals of one life's age within which every figure of a contract is smooth.

With monthly dates, nothing in a contract changes its order as the age goes from 40 years and 3 months to 40 years and 4
months. The order changes only where a birthday, or a date that is set by age, meets one of the other dates.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from productdsl.compiler.algebra import linear_in
from productdsl.compiler.contract import STEADY, Contract, Measure, switches
from productdsl.compiler.flows import in_years, transition_window
from productdsl.compiler.integrals import flows_read_inside
from productdsl.compiler.nodes import ENTERED, Valued, depends_on
from productdsl.engine.inputs import Inputs
from productdsl.engine.numerics.arrays import Integers, Value, Whole, anywhere, collapsed
from productdsl.engine.numerics.groups import about_how_many
from productdsl.engine.numerics.ticks import MONTH, YEAR, to_ticks
from productdsl.language.expressions import Call, Expression, Name, Number, Variable, walk
from productdsl.language.laws import LAST_AGE
from productdsl.language.rates import Force, OnLaw, ReadAtEachMove, YearlyRate, is_force

MOST_EDGES = 60
"""In a year of age."""
NARROWEST = YEAR // 10**5


class Intervals(NamedTuple):
    """Of the age that varies, which is `per_unit` times the input `name`."""

    name: str
    per_unit: Value
    edges: Whole
    """Ticks into each year of age, from 0 to a whole year."""
    year: Whole
    part: Whole
    """Which interval of its year each policy's age is in."""
    place: Whole
    """Its ticks into that interval."""
    others: list[Value]
    """The other columns that part model points."""

    @property
    def nodes(self) -> int:
        return 6 if np.diff(self.edges).max() <= MONTH else 8


def _ticks(node: Expression, inputs: Inputs) -> Whole:
    return to_ticks(collapsed(inputs.number(node)), inputs.size, node.span)


def _common_spacing(times: Iterable[Integers]) -> int:
    return int(reduce(np.gcd, (np.gcd.reduce(np.ravel(each % YEAR)) for each in times), YEAR))


def period_spacing(contract: Contract, inputs: Inputs, without: Collection[int] = ()) -> int:
    """The longest part of a year of which every period of payment or of transition is a multiple."""
    jumps = [in_years(each.period, contract.clauses) for each in contract.model.transitions if each.period]
    flows = [each for index, each in enumerate(contract.flows) if index not in without]
    periods = [each.period for each in (*flows, *flows_read_inside(contract)) if each.period]
    return _common_spacing(_ticks(each, inputs) for each in (*periods, *jumps))


def smooth_intervals(
    contracts: Collection[Contract], inputs: Inputs, offsets: Sequence[Integers], gain: int
) -> Intervals | None:
    """None unless there are `gain` policies for each age that is valued. All `inputs` count, as do `offsets`."""
    inner = [each for contract in contracts for each in _measures_in_amounts(contract)]
    contracts = {*contracts, *(each.contract for each in inner)}
    ages = {life.age for each in contracts for life in each.clauses.lives}
    varying = [each for each in ages if np.ndim(collapsed(_ticks(each, inputs) % YEAR))]
    if len(varying) != 1 or len(names := depends_on(*varying)) != 1:
        return None
    [name], [age] = names, varying
    constant, slope = linear_in(name, age) or (age, age)
    if depends_on(constant, slope) or inputs.number(constant) != 0 or name in depends_on(*ages - {age}):
        return None
    if not all(_is_smooth(name, each) for each in contracts):
        return None
    per_unit, dates = inputs.number(slope), [date for each in contracts for date in _dates(each)]
    fixed, waits, by_age = list(offsets), list[Integers](), list[Integers]()
    for date in (*dates, *(each.time for each in inner)):
        # A spell's dates, and the time of a value in an amount, go from the outer contract's own.
        moving = depends_on(date) - inputs.columns.keys()
        own = reduce(lambda some, each: some.bound(each, 0.0), moving, inputs)
        if not (parts := linear_in(name, date)):
            return None
        per_year = own.number(parts[1])
        if anywhere((per_year != 0) & (per_year != -per_unit)):
            return None
        (by_age if anywhere(per_year != 0) else waits if ENTERED.name in moving else fixed).append(
            _ticks(parts[0], own)
        )
    by_age += [_ticks(last, inputs) for each in contracts for last in _last_ages(each)]
    by_age += [0] * any(map(_has_rates_by_age, contracts))
    edges = _edges(by_age, fixed, waits, _common_spacing(period_spacing(each, inputs) for each in contracts))
    if edges is None:
        return None
    year, ticks = np.divmod(_ticks(age, inputs), YEAR)
    part = np.searchsorted(edges, ticks, "right") - 1
    others = [*(each for key, each in inputs.columns.items() if key != name), *map(np.asarray, offsets)]
    intervals = Intervals(name, per_unit, edges, year, part, ticks - edges[part], others)
    cells = about_how_many([year, part, *others], inputs.size)
    return intervals if cells * intervals.nodes * gain <= inputs.size else None


def _edges(
    by_age: list[Integers], fixed: list[Integers], waits: list[Integers], spacing: int
) -> Whole | None:
    """None if they are too many. All must be found, since two jumps can cancel between the ages that are valued."""
    edges = np.zeros(1, np.int64)
    if by_age:
        if YEAR // spacing > MOST_EDGES:
            return None
        for sign, times in ((1, by_age), (-1, [0, *fixed]), (-1, [0, *waits])):
            own = np.unique(np.concatenate([np.ravel(collapsed(each % spacing)) for each in times]))
            if len(own) > MOST_EDGES:
                return None
            edges = np.unique(np.add.outer(edges, sign * own) % spacing)
            if len(edges) * (YEAR // spacing) > MOST_EDGES:
                return None
        edges = np.union1d(np.add.outer(np.arange(0, YEAR, spacing), edges), [0])
    return np.append(edges[(np.diff(edges, append=YEAR) >= NARROWEST) | (edges == 0)], YEAR)


def _measures_in_amounts(contract: Contract) -> Iterator[Measure]:
    waiting = [each.profile for each in contract.summands]
    while waiting:
        for node in walk(waiting.pop()):
            if isinstance(node, Valued):
                waiting.append(node.body)
            elif isinstance(node, Measure):
                yield from (node, *_measures_in_amounts(node.contract))


def _dates(contract: Contract) -> Iterator[Expression]:
    windows = [(flow.start, flow.end) for flow in (*contract.flows, *flows_read_inside(contract))]
    windows += [transition_window(each, contract.clauses) for each in contract.model.transitions]
    yield from (each for window in windows for each in window if each)
    yield from (test.time for test in contract.model.tests)


def _last_ages(contract: Contract) -> Iterator[Expression]:
    for law in (node for each in contract.model.transitions for node in walk(each.rates)):
        if isinstance(law, OnLaw) and (place := law.law.place_of(LAST_AGE)) is not None:
            yield law.parts[place]


def _has_rates_by_age(contract: Contract) -> bool:
    """Whether some may step on a birthday, as a law that is followed exactly does not."""
    clauses = contract.clauses
    return not all(
        (is_force(each.rates) and clauses.fractional is None and len(clauses.together(index)) == 1)
        or (
            isinstance(each.rates, YearlyRate | ReadAtEachMove)
            and Variable("attained_age") not in walk(each.rates)
        )
        for index, each in enumerate(contract.model.transitions)
    )


def _is_smooth(name: str, contract: Contract) -> bool:
    """Whether that input only says where the rates start and when dates fall, or else changes amounts steadily."""
    rates = [each.rates for each in contract.model.transitions]
    if name in depends_on(*rates, *(flow.period for flow in contract.flows)) | contract.interest_names:
        return False
    for whole in rates:
        for node in walk(whole):
            if isinstance(node, OnLaw) and node.law.place_of(LAST_AGE) is not None and node is not whole:
                return False
            if (
                isinstance(node, Force | ReadAtEachMove)
                and Variable("attained_age") in walk(node)
                and switches(node)
            ):
                return False
    return all(_is_steady_in(name, each.profile) for each in contract.summands)


def _is_on_a_date(time: Expression) -> bool:
    """The edges allow only for values that are read on a date of the contract, or at a whole year."""
    match time:
        case Variable("t" | "year") | Call("floor"):
            return True
        case Call("+" | "-", (other, Number(years))):
            return years % 1 == 0 and _is_on_a_date(other)
        case _:
            return time == ENTERED


def _is_steady_in(name: str, node: Expression) -> bool:
    match node:
        case _ if name not in depends_on(node):
            return True
        case Name():
            return True
        case Valued():
            return (
                name not in depends_on(*node.parts)
                and all(map(_is_on_a_date, node.parameters.values()))
                and _is_steady_in(name, node.body)
            )
        case Measure():
            return node.kind == "future" and name not in depends_on(*node.parts)
        case Call("if" | "require", (condition, *operands)) if name not in depends_on(condition):
            return all(_is_steady_in(name, each) for each in operands)
        case Call(function, operands) if function in (*STEADY, "balance"):
            return all(_is_steady_in(name, each) for each in operands)
        case _:
            return False
