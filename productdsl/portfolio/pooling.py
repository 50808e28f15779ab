"""Finds the one value of the unknown that balances a whole population.

A population may not fit in memory, so all that is asked of it is to run a task on each of its batches.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from productdsl.compiler.algebra import balance
from productdsl.compiler.nodes import Root
from productdsl.engine.evaluator import Evaluator
from productdsl.engine.figures import PolicyInputs
from productdsl.engine.numerics.arrays import Floats, Numbers, Whole
from productdsl.engine.numerics.policy_errors import Fault
from productdsl.engine.solving import Search, check_divisor, quotient
from productdsl.language.expressions import ZERO, Name, Number
from productdsl.messages import Message
from productdsl.portfolio.job import Job, Policies, ValidPolicies, Valued
from productdsl.pricing import solve_unknown
from productdsl.pricing.errors import explained

Population = Callable[[Callable[[Job, Policies], Any]], Iterable[Any]]
_PROBES = (0.05, 1.0, 0.0, 10.0, 40.0, 70.0, 1e3, 1e6)
"""A policy that has no value at any of these, nor at points of the unknown's range, has a fault of its own."""


class Pool(NamedTuple):
    value: float | None = None
    """None if no policy can be valued, or nothing is pooled."""
    earlier: tuple[float, ...] = ()
    """Solutions at which some policies failed. Those are out of the pool, so it was solved again."""


def value_batch(job: Job, policies: Policies, pool: Pool, most_causes: int | None) -> Valued:
    valid = _members(job, policies, pool.earlier) if job.order.pooled else ValidPolicies(policies)
    return job.value(valid, most_causes, pool.value)


def solve_pool(job: Job, population: Population, may_reject: bool) -> Pool:
    """If rows may be rejected, the solution balances exactly those that are left."""
    pool = Pool()
    while job.order.pooled:
        counts, *parts = _added(population(partial(_parts, earlier=pool.earlier)), 3)
        if not counts:
            return Pool(None, pool.earlier)
        with explained():
            pool = Pool(_solution(job, population, pool.earlier, parts), pool.earlier)
        if not may_reject or sum(population(partial(_count, pool=pool))) == counts:
            break
        pool = Pool(None, (*pool.earlier, pool.value or 0.0))
    return pool


def _added(parts: Iterable[Sequence[float]], width: int) -> list[float]:
    return [math.fsum(column) for column in zip([0.0] * width, *parts, strict=True)]


def _root(job: Job) -> Root:
    assert job.equation is not None
    return job.equation


def _evaluator(job: Job, policies: Policies) -> Evaluator:
    return solve_unknown.evaluator_for(job.program, policies.size, job.given(policies))


def _shared(job: Job) -> Evaluator:
    """For what no column affects. The defaults are no policy, so the product's requirements do not apply."""
    return Evaluator(PolicyInputs(1, job.order.settings, solve_unknown.default_values(job.product)))


def _solution(job: Job, population: Population, earlier: tuple[float, ...], parts: list[float]) -> float:
    root, shared = _root(job), _shared(job)
    ends = [shared.evaluate(end) for end in root.between]
    shared.check(bool(ends) and ends[0] > ends[1], True, root, Message("calculation.range_backwards"))

    def gap(trials: Floats, _: Whole | None = None) -> Floats:
        return np.array(_added(population(partial(_gaps, earlier=earlier, trials=trials)), len(trials)))

    if root.isolated:
        top, bottom = map(np.float64, parts)
        value = quotient(root, top, bottom, ends, 1)
        slope = bottom
    else:
        value = Search(replace(root, left=ZERO, right=ZERO), shared, ends, gap).solutions()[0]
        slope = np.float64(0)
        if root.operator != "=" and job.program.solve and job.program.solve.rounded_to:
            step = shared.number(job.program.solve.rounded_to)
            slope = np.diff(gap(np.array([value - step, value + step])))[0]
    if root.must_differ:
        sides = _added(population(partial(_divisor, earlier=earlier, value=float(value))), 2)
        check_divisor(root, value, sides, 1)
    # Rounding needs to know only which side of the solution meets the target.
    rising = (Name(root.name), Number(float(value)))
    left, right = rising[::-1] if slope < 0 else rising
    return (
        float(
            solve_unknown.rounded_solution(job.program, replace(root, left=left, right=right), shared, value)
        )
        + 0.0
    )


def _members(job: Job, policies: Policies, earlier: tuple[float, ...]) -> ValidPolicies:
    valid = ValidPolicies(policies)
    for value in earlier:
        job.value(valid, 0, value)
    valid.through(partial(_fraction if _root(job).isolated else _probe, job))
    return valid


def _fraction(job: Job, policies: Policies) -> list[float]:
    evaluator, parts = _evaluator(job, policies), _root(job).isolated or ()
    evaluator.prepare(parts)
    return [policies.total(evaluator.number(part)) for part in parts]


def _probe(job: Job, policies: Policies) -> list[float]:
    """Raises a fault for the policies that no value of the unknown seems to suit."""
    root, shared = _root(job), _shared(job)
    ends = [shared.evaluate(end) for end in root.between]
    first, doubtful = None, np.arange(policies.size)
    for value in np.linspace(ends[0], ends[1], 9) if ends else _PROBES:
        valid = ValidPolicies(policies.take(doubtful))
        valid.through(lambda part, value=value: _gap(root, _evaluator(job, part), value, part))  # type: ignore[misc]
        if valid.rows is None:
            return []
        first = first or dict(valid.causes())
        doubtful = np.delete(doubtful, valid.rows)
    if len(doubtful) and first:
        raise Fault(np.isin(np.arange(policies.size), doubtful), first.__getitem__)
    return []


def _gap(root: Root, evaluator: Evaluator, value: Numbers, policies: Policies) -> float:
    gaps = evaluator.bound(root.name, np.float64(value)).evaluate(balance(root.left, root.right))
    return policies.total(gaps)


def _parts(job: Job, policies: Policies, earlier: tuple[float, ...]) -> list[float]:
    """How many policies are in the pool, and the numerator and denominator that they add."""
    valid = _members(job, policies, earlier)
    fraction = valid.through(partial(_fraction, job))
    return [valid.policies.size, *(fraction or (0.0, 0.0))]


def _divisor(job: Job, policies: Policies, earlier: tuple[float, ...], value: float) -> list[float]:
    root = _root(job)

    def sides(members: Policies) -> list[float]:
        evaluator = _evaluator(job, members).bound(root.name, np.float64(value))
        return [members.total(evaluator.evaluate(each)) for each in root.must_differ or ()]

    return _members(job, policies, earlier).through(sides) or [0.0, 0.0]


def _count(job: Job, policies: Policies, pool: Pool) -> int:
    return value_batch(job, policies, pool, 0).size


def _gaps(job: Job, policies: Policies, earlier: tuple[float, ...], trials: Floats) -> list[float]:
    """NaN at a trial value that some member cannot take."""
    root, members = _root(job), _members(job, policies, earlier).policies
    if not members.size:
        return [0.0] * len(trials)
    evaluator, gaps = _evaluator(job, members), []
    with explained():
        evaluator.prepare([root.left, root.right], without=root.name)
        for trial in trials:
            try:
                gaps.append(_gap(root, evaluator, trial, members))
            except Fault:
                gaps.append(math.nan)
    # Sums this large would overflow when they are added.
    return [gap if abs(gap) < 1e300 else math.nan for gap in gaps]
