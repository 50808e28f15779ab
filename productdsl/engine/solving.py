"""Solves an equation for each policy: by algebra when it is linear, and otherwise by a search.

The search scans trial values for every policy at once, follows up each change of sign and each dip, and insists on
exactly one solution. For an inequality, that is the boundary of the values that meet it.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import reduce
from typing import NamedTuple

import numpy as np

from productdsl import limits
from productdsl.compiler.accounts import InLedger
from productdsl.compiler.contract import Measure
from productdsl.compiler.nodes import Root, depends_on
from productdsl.compiler.reserve_amounts import balanced_contract
from productdsl.diagnostics import Diagnostic
from productdsl.engine.measure_evaluator import MeasureEvaluator
from productdsl.engine.numerics.arrays import Floats, Integers, Mask, Numbers, Whole, item, pick, spread
from productdsl.engine.numerics.policy_errors import PAST_A_LIMIT, Fault, among, refuse, where_valid
from productdsl.engine.shortcuts import choice
from productdsl.engine.shortcuts.reserve_in_step import settled_solution
from productdsl.engine.timeline.plan import Needs
from productdsl.language.builtins import LOOK_UPS
from productdsl.language.expressions import (
    STEPPING,
    Balance,
    Call,
    Expression,
    Name,
    call,
    calls_any,
    contains,
    walk,
)
from productdsl.messages import Message

Function = Callable[[Numbers, Numbers], Floats]
"""At some points, each for the function of a row. Both arguments are broadcast."""


class Found(NamedTuple):
    row: Whole
    value: Floats
    is_solution: Mask
    """False where the function jumps over 0."""


def _joined(*parts: Found) -> Found:
    return Found(*map(np.concatenate, zip(*parts, strict=True)))


def _solutions(row: Whole, value: Floats) -> Found:
    return Found(row, value, np.ones(len(row), bool))


def roots(function: Function, points: Floats, values: Floats) -> Found:
    """`points` and `values` go by row and trial, with NaN where a function has no value."""
    signs, sizes = np.sign(values), np.abs(values)
    row, place = np.nonzero(signs[:, :-1] * signs[:, 1:] < 0)
    scale = np.maximum(sizes[row, place], sizes[row, place + 1])
    crossings = _between(function, row, points[row, place], points[row, place + 1], scale)
    exact = _solutions(np.nonzero(values == 0)[0], points[values == 0])
    return _joined(crossings, exact, *_in_dips(function, points, signs, sizes))


def _between(function: Function, row: Whole, low: Floats, high: Floats, scale: Floats) -> Found:
    from scipy.optimize.elementwise import find_root

    if not len(row):
        return _solutions(row, low)
    result = find_root(function, (low, high), args=(row,), tolerances={"xatol": 1e-18}, maxiter=120)
    return Found(row, result.x, np.abs(result.f_x) <= 1e-9 * scale)


def _in_dips(function: Function, points: Floats, signs: Floats, sizes: Floats) -> list[Found]:
    """Two roots close together show only as a dip between trials."""
    from scipy.optimize.elementwise import find_minimum

    middle, lower, higher = (
        sizes[:, 1:-1],
        np.minimum(sizes[:, :-2], sizes[:, 2:]),
        np.maximum(sizes[:, :-2], sizes[:, 2:]),
    )
    same_sign = (signs[:, :-2] == signs[:, 1:-1]) & (signs[:, 2:] == signs[:, 1:-1])
    row, place = np.nonzero(same_sign & (middle <= lower) & (middle < 0.9 * higher))
    if not len(row):
        return []

    def size(point: Numbers, row: Integers, sign: Numbers) -> Floats:
        return sign * function(point, row)

    left, centre, right = (points[row, place + offset] for offset in range(3))
    deepest = find_minimum(size, (left, centre, right), args=(row, signs[row, place]), maxiter=40)
    through, touches = deepest.f_x < 0, deepest.f_x == 0
    halves = [
        _between(function, row[through], low[through], high[through], higher[row, place][through])
        for low, high in ((left, deepest.x), (deepest.x, right))
    ]
    return [*halves, _solutions(row[touches], deepest.x[touches])]


def boundaries(function: Function, points: Floats, values: Floats) -> Found:
    """Narrows each change between a value of at most 0 and one above it, and keeps the first side."""
    meets, known = values <= 0, ~np.isnan(values)
    row, place = np.nonzero((meets[:, :-1] != meets[:, 1:]) & known[:, :-1] & known[:, 1:])
    good, bad = (points[row, place + (meets[row, place] == side)] for side in (False, True))
    if not len(row):
        return _solutions(row, good)
    # For a few rows, many points a pass cost no more than one.
    parts = 16 if len(row) < 64 else 2
    shares, each = np.linspace(0, 1, parts + 1), np.arange(len(row))
    for _ in range(int(52 / np.log2(parts))):
        inside = good[:, None] + (bad - good)[:, None] * shares
        last = np.logical_and.accumulate(function(inside[:, 1:-1], row[:, None]) <= 0, axis=1).sum(axis=1)
        good, bad = inside[each, last], inside[each, last + 1]
    # A boundary at a round number, such as a whole term, is that number.
    neat = np.round(good, 6)
    is_neat = np.abs(neat - good) <= np.minimum(2e-10, 1e-9 * np.abs(good) + 1e-20)
    return _solutions(row, np.where(is_neat & (function(neat, row) <= 0), neat, good))


_POWERS = 10.0 ** np.arange(-9, 13)
COARSE = np.concatenate([-_POWERS[::-3], [0], _POWERS])
_SIZES = 10.0 ** (np.arange(-24, 49) / 4)
FINE = np.unique(
    np.concatenate([COARSE, -_SIZES, _SIZES, np.arange(-99, 100, 3) / 100, np.arange(1, 30) / 100])
)
"""Trial values: close together where rates lie, and four to a power of ten elsewhere."""
AGES = np.union1d(FINE, np.arange(1, 126))
TRIAL_WORK = limits.WORK // 200
"""A wild trial value can ask for a huge force or horizon. It is skipped, unless the author gave the range."""
MOST_TRIALS = 2**18
NEARBY = 1e-6
Gap = Callable[[Floats, Whole], Floats]
"""Left less right at trial values, each for a policy. NaN where the contract has no value."""


def _may_jump(amount: Expression, unknown: str) -> bool:
    """As the unknown changes. Solutions can then lie close together with nothing to show for it."""
    for node in walk(amount):
        if isinstance(node, InLedger):
            inside = (*node.ledger.openings.values(), *(each.amount for each, _ in node.ledger.movements))
            if any(_may_jump(each, unknown) for each in inside):
                return True
        is_step = isinstance(node, Call) and node.function in (
            *STEPPING,
            *LOOK_UPS,
        )
        if is_step and (
            unknown in depends_on(node) or contains(node, Balance) or calls_any(node, "premiums_paid")
        ):
            return True
    return False


class Search:
    def __init__(
        self, root: Root, evaluator: MeasureEvaluator, ends: Sequence[Numbers], gap: Gap | None = None
    ) -> None:
        """`gap` replaces the equation's own, for one solution that the whole batch shares."""
        self._root, self._evaluator, self._ends = root, evaluator, ends
        self._size = 1 if gap else evaluator.size
        self._gap = gap or self._own_gap
        self._difference = call("balance", root.left, root.right)
        self._faults: dict[int, Diagnostic] = {}
        """For each policy, why one of its trial values could not be valued."""
        self._most_work = evaluator.most_work
        self._skipped = np.zeros(self._size, bool)
        self._measures = [node for node in walk(self._difference) if isinstance(node, Measure)]
        self._moves_sums = any(
            root.name in each.contract.structure_names | each.contract.interest_names
            for each in self._measures
        )
        evaluator.prepare([self._difference], without=root.name)

    def _own_gap(self, trials: Floats, rows: Whole) -> Floats:
        def attempt(valid: Whole) -> Floats:
            trying = self._evaluator.take(rows[valid]).bound(self._root.name, trials[valid])
            trying.most_work = self._most_work
            return trying.evaluate(self._difference)

        gaps, faults = where_valid(attempt, len(trials))
        for tried, fault in faults:
            # If nothing can be valued, the cause is clearest at a plain value.
            faulty = np.flatnonzero(fault.bad)
            faulty = faulty[np.argsort(np.abs(trials[tried[faulty]] - 1), kind="stable")]
            owners, firsts = np.unique(rows[tried[faulty]], return_index=True)
            for owner, place in zip(owners.tolist(), faulty[firsts].tolist(), strict=True):
                self._faults[owner] = cause = fault.explain(place)
                self._skipped[owner] |= cause.code == PAST_A_LIMIT
        return gaps

    def _usual_trials(self) -> Floats:
        name, measures = self._root.name, self._measures
        contracts = {each.contract for each in measures}
        if any(name in depends_on(*(life.age for life in each.clauses.lives)) for each in contracts):
            return AGES
        if any(name in depends_on(flow.start, flow.end) for each in contracts for flow in each.flows):
            return AGES
        if self._moves_sums:
            return FINE
        # An amount, for which each trial may need a distribution, a settled reserve or sums of its own.
        costly = any(
            each.kind in ("exceeding", "quantile") or each.contract.pays_own_reserve for each in measures
        )
        premiums = (each.scale for own in contracts for each in own.summands if own.flows[each.flow].sign < 0)
        is_premium = Name(name) in premiums and any(name in each.model_point_names for each in contracts)
        amounts = (each.statement.amount for own in contracts for each in own.flows)
        return (
            COARSE if costly or (is_premium and not any(_may_jump(each, name) for each in amounts)) else AGES
        )

    def _scan(self, trials: Floats, rows: Whole) -> Floats:
        # Only an unknown that shapes the sums can make one trial much more work than another.
        self._most_work = self._evaluator.most_work if self._ends or not self._moves_sums else TRIAL_WORK
        gaps = self._gap(trials, rows)
        self._most_work = self._evaluator.most_work
        again = self._skipped[rows] & ~np.isin(rows, rows[~np.isnan(gaps)])
        if again.any():
            gaps[again] = self._gap(trials[again], rows[again])
        return gaps

    def solutions(self) -> Floats:
        trials = self._usual_trials()
        solutions = np.empty(self._size)
        causes: dict[int, Diagnostic] = {}
        stride = MOST_TRIALS // len(trials)
        for start in range(0, self._size, stride):
            rows = np.arange(start, min(start + stride, self._size))
            causes |= self._solve(rows, self._trials(trials, rows), solutions)
        if causes:
            bad = np.zeros(self._size, bool)
            bad[list(causes)] = True
            raise Fault(bad, causes.__getitem__)
        return solutions

    def within_range(self) -> Floats:
        """Where the equation is known to rise, the ends of its range bracket the solution. NaN elsewhere."""
        size, solutions = self._size, np.full(self._size, np.nan)
        signs = (self._evaluator.value(each, False) >= 0 for each in self._root.rises_with or ())
        rows = np.flatnonzero(reduce(np.logical_and, signs, np.ones(size, bool)))
        low, high = (spread(end, size)[rows] for end in self._ends)

        def gap(points: Numbers, own: Numbers) -> Floats:
            return self._gap(np.asarray(points, np.float64), np.asarray(own, np.int64))

        found = _between(
            gap, rows, low, high, np.abs(spread(self._evaluator.evaluate(self._root.right), size)[rows])
        )
        rows, value, low = rows[found.is_solution], found.value[found.is_solution], low[found.is_solution]
        # It may stand still for a while, as where a cover is 0, and so have many solutions.
        below, above = (gap(each, rows) for each in (np.maximum(value - NEARBY, low), value + NEARBY))
        solutions[rows] = np.where((below < 0) & (above > 0), value, np.nan)
        return solutions

    def _trials(self, usual: Floats, rows: Whole) -> Floats:
        """By policy and trial, rising."""
        if not self._ends:
            return np.tile(usual, (len(rows), 1))
        low, high = (spread(pick(end, rows), len(rows))[:, None] for end in self._ends)
        inside = usual[::3][(usual[::3] > low.min()) & (usual[::3] < high.max())]
        trials = np.sort(
            np.concatenate([np.clip(inside, low, high), low + (high - low) * np.linspace(0, 1, 33)], axis=1),
            axis=1,
        )
        trials[:, 1:][np.diff(trials, axis=1) <= 1e-9 * np.abs(trials[:, 1:])] = np.nan
        return np.sort(trials, axis=1)

    def _solve(self, rows: Whole, trials: Floats, solutions: Floats) -> dict[int, Diagnostic]:
        gaps, tried = np.full(trials.shape, np.nan), ~np.isnan(trials)
        gaps[tried] = self._scan(trials[tried], rows[np.nonzero(tried)[0]])
        # Far out, both sides may vanish together without being a solution.
        vanished = (
            (gaps == 0) & (np.abs(trials) > 1e3) & (np.roll(gaps == 0, 1, 1) | np.roll(gaps == 0, -1, 1))
        )
        # Nor is the first of them, which must not be left as the only one.
        kept = (gaps == 0) & ~vanished
        gaps[vanished & ~np.roll(kept, 1, 1) & ~np.roll(kept, -1, 1)] = np.nan
        if self._root.operator == ">=":
            gaps = -gaps

        def gap(points: Numbers, own: Numbers) -> Floats:
            points, own = np.broadcast_arrays(points, own)
            values = self._gap(
                points.ravel().astype(np.float64, copy=False), rows[own.ravel().astype(np.int64)]
            ).reshape(points.shape)
            return -values if self._root.operator == ">=" else values

        owner, value, is_solution = (roots if self._root.operator == "=" else boundaries)(gap, trials, gaps)
        solutions[rows[owner[is_solution]]] = value[is_solution]
        counts = np.bincount(owner[is_solution], minlength=len(rows))
        return {
            int(rows[index]): self._explain(
                int(rows[index]),
                value[(owner == index) & is_solution],
                value[owner == index],
                trials[index],
                gaps[index],
            )
            for index in np.flatnonzero(counts != 1)
        }

    def _explain(
        self, row: int, solutions: Floats, crossings: Floats, trials: Floats, gaps: Floats
    ) -> Diagnostic:
        root, tried = self._root, trials[~np.isnan(gaps)]
        if len(solutions) > 1:
            found = [f"{value:.8g}" for value in np.sort(solutions)[:5]] + ["…"] * (len(solutions) > 5)
            help = None if root.name.startswith(".") else Message("calculation.choose_range", name=root.name)
            cause = Message("calculation.several_solutions", unknown=root.words, found=found)
            return Diagnostic(cause, root.span, help)
        if len(crossings):
            cause = Message("calculation.jumps_past_target", unknown=root.words, crossing=crossings[0])
            return Diagnostic(cause, root.span)
        if not len(tried) and row in self._faults:
            return self._faults[row]
        if root.operator != "=" and np.any(gaps <= 0):
            cause = Message("calculation.no_boundary", unknown=root.words, low=tried[0], high=tried[-1])
            return Diagnostic(cause, root.span)
        help = Message("calculation.trials_skipped", name=root.name)
        message = (
            Message("calculation.no_solution_between", unknown=root.words, low=tried[0], high=tried[-1])
            if len(tried)
            else Message("calculation.no_solution", unknown=root.words)
        )
        return Diagnostic(message, root.span, help if self._skipped[row] and not self._ends else None)


VANISHING = 1e-11
"""What the rounding of a solution may leave of a divisor that is 0 there."""


def solve(root: Root, evaluator: MeasureEvaluator) -> Numbers:
    value = _solution(root, evaluator)
    if root.must_differ:
        solved = evaluator.bound(root.name, value)
        check_divisor(root, value, [solved.evaluate(each) for each in root.must_differ], evaluator.size)
    return value


def check_divisor(root: Root, value: Numbers, sides: Sequence[Numbers], size: int) -> None:
    refuse(
        np.abs(sides[0] - sides[1]) <= VANISHING * np.abs(sides[0]),
        size,
        lambda row: Message("calculation.zero_over_zero", unknown=root.words, value=item(value, row) + 0.0),
        root.span,
    )


def _solution(root: Root, evaluator: MeasureEvaluator) -> Numbers:
    size, span = evaluator.size, root.span
    ends = [evaluator.evaluate(end) for end in root.between]
    if ends:
        refuse(ends[0] > ends[1], size, Message("calculation.range_backwards"), span)
    if root.isolated is None:
        return _searched(root, evaluator, ends)
    evaluator.prepare(root.isolated)
    # Nearly always one division is all it takes. The two sides are needed apart only to explain a failure.
    if not ends:
        with suppress(Fault):
            return evaluator.evaluate(call("/", *root.isolated))
    top, bottom = map(evaluator.value, root.isolated)
    return quotient(root, top, bottom, ends, size)


def _searched(root: Root, evaluator: MeasureEvaluator, ends: Sequence[Numbers]) -> Floats:
    """The scan is kept for the policies whose equation is not known to be monotone."""
    solutions = _if_monotone(root, evaluator, ends)
    is_found = np.isfinite(solutions) & ((solutions >= ends[0]) & (solutions <= ends[1]) if ends else True)
    if len(rest := np.flatnonzero(~is_found)):
        with among(rest, evaluator.size):
            solutions[rest] = Search(
                root, evaluator.take(rest), [pick(end, rest) for end in ends]
            ).solutions()
    return solutions


def _if_monotone(root: Root, evaluator: MeasureEvaluator, ends: Sequence[Numbers]) -> Floats:
    if root.rises_with is not None:
        return Search(root, evaluator, ends).within_range()
    if contract := balanced_contract(root):

        def attempt(rows: Whole) -> Floats:
            some = evaluator if len(rows) == evaluator.size else evaluator.take(rows)
            needs = Needs(fewer_nodes=evaluator.size >= choice.FEWEST_POLICIES)
            return settled_solution(some.valuation(contract, needs), root.name)

        return where_valid(attempt, evaluator.size)[0]
    return np.full(evaluator.size, np.nan)


def quotient(root: Root, top: Numbers, bottom: Numbers, ends: Sequence[Numbers], size: int) -> Numbers:
    value = top / bottom
    if not np.all(np.isfinite(value)):
        cause = Message("calculation.any_value_solves", unknown=root.words)
        refuse((bottom == 0) & (top == 0), size, cause, root.span)
        refuse(bottom == 0, size, Message("calculation.sides_differ", unknown=root.words), root.span)
        refuse(~np.isfinite(value), size, Message("calculation.equation_too_large"), root.span)
    if ends:
        refuse(
            (value < ends[0]) | (value > ends[1]),
            size,
            lambda row: Message("calculation.solution_outside_range", value=item(value, row)),
            root.span,
        )
    return value
