"""Chooses how a batch's present values are found, from its contract and from how many of its policies are alike."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import TypeVar

import numpy as np

from productdsl.compiler.contract import curve_start
from productdsl.compiler.integrals import has_integrals, pays_integrals
from productdsl.compiler.nodes import ENTERED
from productdsl.compiler.reserve_amounts import split_at_reserve
from productdsl.compiler.states import AT_ISSUE
from productdsl.engine.batches.valuation import Valuation
from productdsl.engine.numerics.arrays import (
    Floats,
    Gathered,
    Integers,
    Value,
    Whole,
    anywhere,
    collapsed,
    fetched,
    pick,
    spread,
)
from productdsl.engine.numerics.groups import about_how_many
from productdsl.engine.numerics.policy_errors import Fault, among, filled, joined, without_faults
from productdsl.engine.shortcuts.age_at_entry import from_entry, goes_by_age_alone
from productdsl.engine.shortcuts.age_interpolation import LEAST_GAIN, interpolated
from productdsl.engine.shortcuts.age_intervals import Intervals, smooth_intervals
from productdsl.engine.shortcuts.between_dates import between_dates, needs_no_history, shared_spacing
from productdsl.engine.shortcuts.direct_cashflows import ByPeriod, direct_cashflows
from productdsl.engine.shortcuts.direct_sums import has_direct_sums, part_size, sharing_names
from productdsl.engine.shortcuts.direct_values import direct_values
from productdsl.engine.shortcuts.own_amounts import own_amounts, with_unit_amounts
from productdsl.engine.shortcuts.policy_plans import each_plan
from productdsl.engine.shortcuts.reserve_in_step import settled_values
from productdsl.engine.shortcuts.shared_balances import balances_read, with_shared_balances
from productdsl.engine.timeline.plan import Needs, Plan
from productdsl.engine.values.measure_reader import Request, latest_of, taken, times_of

FEWEST_POLICIES = 64
"""For fewer, the general path costs little more than setting a shortcut up."""
GAIN_OVER_DIRECT_SUMS = 8
"""The policies for each age that is valued, from which interpolation is quicker than they are."""
SAMPLE = 256
Result = TypeVar("Result")
Shortcut = Callable[[Valuation, list[Request]], Floats | None]
"""The value of each request for each policy, or None if it does not apply."""


def values(valuation: Valuation, requests: list[Request]) -> Sequence[Value | Gathered]:
    if valuation.inputs.size >= FEWEST_POLICIES:
        valuation = replace(valuation, needs=valuation.needs._replace(at_birthdays=False))
    is_plain = not (valuation.needs.risk or any(each.measure.kind != "future" for each in requests))
    shortcuts = (
        [_from_entry, _own_amounts, _shared_balances, *_for_own_dates()]
        if is_plain and valuation.contract.has_shortcuts
        else []
    )
    return with_fewer_nodes(valuation, lambda some, rows: _by_first(shortcuts, some, taken(requests, rows)))


def _for_own_dates() -> list[Shortcut]:
    return [_direct, _settled, _between_dates, _interpolated]


def with_fewer_nodes(valuation: Valuation, work: Callable[[Valuation, Whole | None], Result]) -> Result:
    """Does `work` with as few nodes as will do. It is given some policies and their rows, or None for all."""
    if (
        valuation.inputs.size >= FEWEST_POLICIES
        and not valuation.needs.risk
        and has_integrals(valuation.contract)
    ):
        try:
            return work(replace(valuation, needs=valuation.needs._replace(fewer_nodes=True)), None)
        except Fault as fault:
            rows = np.flatnonzero(fault.bad)
        # Interest may be too steep for fewer nodes. Any other fault is raised again here.
        with among(rows, valuation.inputs.size):
            work(valuation.take(rows), rows)
    return work(valuation, None)


def cashflows(valuation: Valuation, period: int, scales: Sequence[Floats]) -> tuple[list[ByPeriod], Whole]:
    """From the valuation's latest time: what the direct sums give, and the policies that they leave out."""
    contract, size = valuation.contract, valuation.inputs.size
    offsets, start = valuation.needs.offsets, valuation.needs.latest
    is_left = np.ones(size, bool)

    def add_up(plan: Plan, rows: Whole) -> list[ByPeriod]:
        cuts, own = [pick(each, rows) for each in offsets], [each[rows] for each in scales]
        parts, is_counted = direct_cashflows(
            plan, pick(np.asarray(valuation.argument, np.int64), rows), period, cuts, own
        )
        is_left[rows] = ~is_counted
        return parts

    def needs_of(rows: Whole) -> Needs:
        return Needs(
            latest=pick(start, rows), since=pick(start, rows), fewer_nodes=valuation.needs.fewer_nodes
        )

    if (
        size >= FEWEST_POLICIES
        and has_direct_sums(contract)
        and not (contract.uses_reserve or contract.spells)
    ):
        with suppress(Fault):
            if _have_own_dates(valuation) or _have_own_timelines(valuation):
                parts = each_plan(contract, valuation.inputs, needs_of, add_up, alike=sharing_names(contract))
                return list(chain(*parts)), np.flatnonzero(is_left)
    return [], np.arange(size)


def _by_first(
    shortcuts: Sequence[Shortcut], valuation: Valuation, requests: list[Request]
) -> Sequence[Value | Gathered]:
    """Each shortcut takes the policies that those before it left, and the general path takes the rest."""
    size = valuation.inputs.size
    if size < FEWEST_POLICIES or not shortcuts:
        return valuation.values(requests)
    first, *others = shortcuts
    found = filled(
        lambda rows: first(
            *((valuation, requests) if rows is None else (valuation.take(rows), taken(requests, rows)))
        ),
        size,
    )
    if found is None:
        return _by_first(others, valuation, requests)
    if len(rest := np.flatnonzero(~np.isfinite(found).all(axis=0))):
        found[:, rest] = _with_every_fault(others, valuation, requests, rest)
    return list(found)


def _with_every_fault(
    shortcuts: Sequence[Shortcut], valuation: Valuation, requests: list[Request], rows: Whole
) -> list[Value]:
    """The values of some policies. Their faults are raised together, since each has the batch valued again."""
    values, _, faults = without_faults(
        lambda some: _by_first(shortcuts, valuation.take(some), taken(requests, some)), rows
    )
    if faults or values is None:
        raise joined([fault.within(tried, valuation.inputs.size) for tried, fault in faults])
    return [spread(fetched(each), len(rows)) for each in values]


def _have_own_dates(valuation: Valuation) -> bool:
    return any(np.ndim(collapsed(each)) for each in valuation.needs.offsets)


def _policies_to_a_point(valuation: Valuation) -> float:
    inputs = valuation.inputs
    return inputs.size / about_how_many(inputs.given_for(valuation.contract.model_point_names), inputs.size)


def _share_tables_at_own_interest(valuation: Valuation) -> bool:
    """As whole ages and months do on a curve that starts at each policy's own valuation date."""
    inputs, names = valuation.inputs, valuation.contract.without_interest.model_point_names
    if not (curve_start(valuation.contract.clauses.interest) and valuation.has_own_interest):
        return False
    keys = [*inputs.given_for(names), *map(np.asarray, valuation.needs.offsets)]
    return 4 * about_how_many(keys, inputs.size) < inputs.size


def _have_own_timelines(valuation: Valuation) -> bool:
    """By their birthdays or their windows. It is a guess from a sample, and decides only how the work is arranged."""
    contract, inputs = valuation.contract, valuation.inputs
    sample = inputs.take(slice(None, None, max(1, inputs.size // SAMPLE)))
    times = [
        *(life.age for life in contract.clauses.lives),
        *(each for flow in contract.flows for each in (flow.start, flow.end) if each),
    ]
    return (
        any(np.ndim(collapsed(sample.value(each, False) % 1)) for each in times)
        and _policies_to_a_point(valuation) < 8
    )


def _from_entry(valuation: Valuation, requests: list[Request]) -> Floats | None:
    is_at_entry = all(each.measure.time == ENTERED and anywhere(each.time) for each in requests)
    if not (is_at_entry and goes_by_age_alone(valuation.contract, valuation.inputs)):
        return None
    found = _by_first(
        [_interpolated, _direct], from_entry(valuation), [each._replace(time=0) for each in requests]
    )
    return np.array([spread(fetched(each), valuation.inputs.size) for each in found])


def _own_amounts(valuation: Valuation, requests: list[Request]) -> Floats | None:
    contract, inputs = valuation.contract, valuation.inputs
    parts = with_unit_amounts(contract)
    if not parts or _have_own_dates(valuation) or any(each.measure.state != AT_ISSUE for each in requests):
        return None
    shared = about_how_many(inputs.given_for(parts[0].names), inputs.size)
    return (
        own_amounts(valuation, requests, *parts)
        if 4 * shared * _policies_to_a_point(valuation) < inputs.size
        else None
    )


def _settled(valuation: Valuation, requests: list[Request]) -> Floats | None:
    contract, inputs = valuation.contract, valuation.inputs
    if not split_at_reserve(contract):
        return None
    keys = [*inputs.given_for(contract.model_point_names), *map(np.asarray, valuation.needs.offsets)]
    return (
        settled_values(valuation, requests) if about_how_many(keys, inputs.size) >= FEWEST_POLICIES else None
    )


def _shared_balances(valuation: Valuation, requests: list[Request]) -> Floats | None:
    if not balances_read(valuation.contract) or (
        _policies_to_a_point(valuation) > 8 and not _have_own_dates(valuation)
    ):
        return None
    return with_shared_balances(valuation, requests, lambda *asked: _by_first(_for_own_dates(), *asked))


def _direct(valuation: Valuation, requests: list[Request]) -> Floats | None:
    contract = valuation.contract
    if not has_direct_sums(contract) or any(each.measure.state != AT_ISSUE for each in requests):
        return None
    if _share_tables_at_own_interest(valuation):
        return None
    if _have_own_dates(valuation):
        # With very few model points, it is quicker to share their tables.
        if needs_no_history(contract) and _policies_to_a_point(valuation) > 500:
            return None
    elif not _have_own_timelines(valuation):
        return None
    if (
        pays_integrals(contract)
        and needs_no_history(contract)
        and _intervals(valuation, (), GAIN_OVER_DIRECT_SUMS)
    ):
        return None
    times, latest = times_of(requests), latest_of(requests)
    found = np.full((len(requests), valuation.inputs.size), np.nan)

    def needs_of(rows: Whole) -> Needs:
        return Needs(
            latest=pick(latest, rows),
            since=pick(latest, rows),
            cuts_closed=False,
            fewer_nodes=valuation.needs.fewer_nodes,
        )

    def fill(plan: Plan, rows: Whole) -> None:
        values = dict(
            zip(times, direct_values(plan, [pick(each, rows) for each in times.values()]), strict=True)
        )
        for own, each in zip(found, requests, strict=True):
            own[rows] = values[id(each.time)][each.measure.summand]

    each_plan(contract, valuation.inputs, needs_of, fill, part_size(contract), sharing_names(contract))
    return found


def _between_dates(valuation: Valuation, requests: list[Request]) -> Floats | None:
    contract, offsets = valuation.contract, valuation.needs.offsets
    if not (len(offsets) == 1 and needs_no_history(contract)) or not (
        _have_own_dates(valuation) or _have_own_timelines(valuation)
    ):
        return None
    spacing = shared_spacing(contract, valuation.inputs)
    if not anywhere(offsets[0] % spacing):
        return None
    return between_dates(valuation, requests, spacing, lambda *asked: _by_first([_interpolated], *asked))


def _intervals(valuation: Valuation, offsets: Sequence[Integers], gain: int) -> Intervals | None:
    if not _have_own_timelines(valuation):
        return None
    contract = valuation.contract
    return smooth_intervals([contract], valuation.inputs.settled(contract.names), offsets, gain)


def _interpolated(valuation: Valuation, requests: list[Request]) -> Floats | None:
    intervals = _intervals(valuation, valuation.needs.offsets, LEAST_GAIN)
    if not intervals:
        return None

    def work(rows: Whole, name: str, ages: Floats) -> Floats:
        nodes = valuation.take(rows)
        values = replace(
            nodes, inputs=nodes.inputs.settled(valuation.contract.names).bound(name, ages)
        ).values(taken(requests, rows))
        return np.array([[spread(fetched(each), len(rows))] for each in values])

    return interpolated(intervals, [np.asarray(each) for each in times_of(requests).values()], work)[:, 0]
