"""The loss as a random variable: its variance, and its exact distribution at issue.

Both start from the net outgo of each step on each path through it. The variance is then Hattendorff's sum. The
distribution follows every path, and joins those that have cost the same so far: a ten-year term insurance has eleven
outcomes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from productdsl import limits
from productdsl.compiler.contract import Contract
from productdsl.compiler.states import Move, States
from productdsl.diagnostics import Span
from productdsl.engine.arithmetic import CANCELLATION
from productdsl.engine.numerics import quadrature, state_matrices
from productdsl.engine.numerics.arrays import Floats, Integers, Mask, Numbers
from productdsl.engine.numerics.cores import cached
from productdsl.engine.numerics.policy_errors import refuse, split_to_fit
from productdsl.engine.numerics.state_matrices import Vector, add_to
from productdsl.engine.values.thiele_reserves import Discounted
from productdsl.messages import Message


class Outgo:
    """For a contract compiled whole. Everything is discounted to the start of its step."""

    def __init__(self, discounted: Discounted) -> None:
        self.discounted = discounted
        self.table = table = discounted.table
        contract = table.contract
        signs = np.array([contract.flows[summand.flow].sign for summand in contract.summands], float)
        self.in_state: dict[str, Vector] = {"start": {}, "inside": {}, "end": {}}
        self.on_move: dict[Move, Numbers] = {}
        for payment in table.payments:
            value = signs[payment.summand] * payment.amount * discounted.factor(payment.amount, payment.time)
            for state in payment.states:
                add_to(self.in_state[payment.stage], state, value)
            for move in payment.moves:
                add_to(self.on_move, move, value)
        future = discounted.future()
        worth = signs[:, None, None] * future[:, :, 0]
        sides = [np.maximum(side * worth, 0).sum(axis=0).max(axis=0, initial=0) for side in (1, -1)]
        self.scale = np.maximum(*sides)
        self.cancelling = np.minimum(*sides)
        """How much outgo and income can cancel, against which a loss of 0 is told from rounding."""
        self.reserve = dict(zip(table.live, np.tensordot(signs, future, 1), strict=True))
        inside = np.tensordot(signs, discounted.inside(future), 1)
        self.reserve_inside = dict(zip(table.live, inside, strict=True))

    @cached
    def after_jump(self) -> list[Vector]:
        """The value of all that follows each of the step's jumps, by the state after it."""
        value = dict(self.in_state["end"])
        for state, reserve in self.reserve.items():
            add_to(value, state, self.discounted.step_discount * reserve[1:])
        values = []
        for jump in reversed(self.table.transitions.jumps):
            values.append(value)
            value = state_matrices.apply(jump.matrix, value)
            for move, probability in jump.probabilities.items():
                add_to(value, move.source, probability * self.on_move.get(move, 0.0))
        return values[::-1]

    def variance(self) -> Floats:
        """By Hattendorff's theorem: each move adds its probability times the square of the sum at risk."""
        table, transitions = self.table, self.table.transitions
        risks: Vector = {}
        for move in transitions.moves:
            at_risk = self._after(move, self.reserve_inside) - self.reserve_inside.get(move.source, 0.0)
            add_to(
                risks, move.source, transitions.forces[move.transition] * at_risk**2 * table.steps.node_weight
            )
        added: Vector = {
            state: np.sum(risk, axis=0)
            for state, risk in state_matrices.apply(transitions.inside, risks).items()
        }
        for jump, before, after in zip(
            transitions.jumps, transitions.before_jump, self.after_jump, strict=False
        ):
            means: Vector = {}
            squares: Vector = {}
            for move, probability in jump.probabilities.items():
                at_risk = self._after(move, after) - after.get(move.source, 0.0)
                add_to(means, move.source, probability * at_risk)
                add_to(squares, move.source, probability * at_risk**2)
            spread = {state: np.maximum(squares[state] - means[state] ** 2, 0) for state in means}
            for state, risk in state_matrices.apply(before, spread).items():
                add_to(added, state, risk)
        values = np.zeros((1, len(table.live), len(table.steps) + 1, table.size))
        for index, state in enumerate(table.live):
            values[0, index, :-1] = added.get(state, 0.0)
        return self.discounted.backward(values, power=2)

    def _after(self, move: Move, values: Vector) -> Numbers:
        return self.on_move.get(move, 0.0) + values.get(move.target, 0.0)


SETTLED = -1
"""The target of a path after which the loss is known. Its cost includes all that is still to be paid."""
SETTLED_AT_NODES = -3
"""The same, where the cost depends on the moment of the last move. Its cost and its density are at the nodes."""
OUT_OF_REACH = -2
"""The target of a path whose cost depends on the moment of a move, with more uncertainty to come."""


class Path(NamedTuple):
    target: int
    cost: Numbers
    probability: Numbers


def settled_states(contract: Contract) -> States:
    """Those in which no later move changes any payment."""
    model = contract.model

    def is_settled(state: int) -> bool:
        later = model.after([state])
        return not model.movers[state] or all(
            not later & flow.states or (later <= flow.states and not flow.is_claim) for flow in contract.flows
        )

    return frozenset(filter(is_settled, model.all))


class Paths:
    def __init__(self, outgo: Outgo, settled: States) -> None:
        self._outgo, self._settled = outgo, settled
        self._transitions, self._shape = outgo.table.transitions, outgo.table.shape

    def out_of(self, state: int) -> list[Path]:
        transitions = self._transitions
        opening = self._outgo.in_state["start"].get(state, 0.0)
        paths: list[Path] = []
        for path in self._within(
            (state,), opening, transitions.inside[state, state], transitions.across[state, state]
        ):
            paths += [path] if path.target < 0 else self._through_jumps(path, 0)
        return self._merged(paths)

    def _at_nodes(self, values: Numbers) -> Floats:
        return np.broadcast_to(values, (quadrature.NODES, *self._shape))

    def _is_steady(self, values: Numbers) -> Mask:
        return np.ptp(values, axis=0) <= 1e-12 * np.maximum(np.abs(values).max(axis=0), self._outgo.scale)

    def _within(
        self, visited: tuple[int, ...], cost: Numbers, staying: Numbers, stays: Numbers
    ) -> Iterator[Path]:
        """`staying` and `stays` are the probabilities of coming this way and no further, at the nodes and the end."""
        outgo, transitions, state, length = (
            self._outgo,
            self._transitions,
            visited[-1],
            self._transitions.steps.length,
        )
        rate = self._at_nodes(outgo.in_state["inside"].get(state, 0.0)) * length
        yield Path(state, cost + quadrature.total(rate), stays)
        for move in (each for each in transitions.moves if each.source == state):
            density = self._at_nodes(staying * transitions.forces[move.transition] * length)
            paid, target = self._at_nodes(outgo.on_move.get(move, 0.0)), move.target
            if target in self._settled:
                loss = cost + quadrature.partial(rate) + paid + outgo.reserve_inside.get(target, 0.0)
                steady = self._is_steady(loss)
                yield Path(SETTLED, quadrature.total(loss), quadrature.total(density) * steady)
                yield Path(SETTLED_AT_NODES, loss, density * ~steady)
                continue
            same_rate = np.all(outgo.in_state["inside"].get(target, 0.0) * length == rate, axis=0)
            timeless = self._is_steady(paid) & same_rate & (target not in visited)
            yield Path(OUT_OF_REACH, 0.0, quadrature.total(density) * ~timeless)
            if target not in visited:
                entering = density / transitions.inside[target, target]
                onward = transitions.inside[target, target] * quadrature.partial(entering)
                ends = transitions.across[target, target] * quadrature.total(entering)
                yield from self._within((*visited, target), cost + paid[0], onward, ends)

    def _through_jumps(self, path: Path, first: int) -> Iterator[Path]:
        outgo, jumps, state = self._outgo, self._transitions.jumps, path.target
        if first == len(jumps):
            yield Path(state, path.cost + outgo.in_state["end"].get(state, 0.0), path.probability)
            return
        yield from self._through_jumps(
            path._replace(probability=path.probability * jumps[first].matrix[state, state]), first + 1
        )
        for move, probability in jumps[first].probabilities.items():
            if move.source == state:
                moved = Path(
                    move.target, path.cost + outgo.on_move.get(move, 0.0), path.probability * probability
                )
                if move.target in self._settled:
                    yield Path(
                        SETTLED, moved.cost + outgo.after_jump[first].get(move.target, 0.0), moved.probability
                    )
                else:
                    yield from self._through_jumps(moved, first + 1)

    def _merged(self, paths: list[Path]) -> list[Path]:
        merged: dict[tuple[int, bytes], Path] = {}
        for target, cost, probability in paths:
            if np.any(probability):
                cost, probability, _ = np.broadcast_arrays(cost, probability, np.empty(self._shape))
                same = merged.get((target, cost.tobytes()))
                merged[target, cost.tobytes()] = Path(
                    target, cost, probability + same.probability if same else probability
                )
        return list(merged.values())


Outcomes = tuple[Floats, Floats]
"""Losses and their probabilities, by outcome and policy."""
_HELP = Message("calculation.use_normal_loss")
PROBABILITY_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Distribution:
    losses: Floats
    probabilities: Floats
    curves: Floats
    """Losses that vary with the moment of a move, by node, piece and policy."""
    densities: Floats
    scale: Floats
    cancelling: Floats

    def exceeding(self, level: Numbers) -> Floats:
        """Pr(L > level)."""
        above = self.losses - level > CANCELLATION * (self.cancelling + np.abs(level))
        probability: Floats = (self.probabilities * above).sum(axis=0)
        if self.curves.size:
            size = self.curves.shape[-1]
            gaps = (self.curves - level).reshape(quadrature.NODES, -1)
            densities = self.densities.reshape(quadrature.NODES, -1)
            piece, place, direction = quadrature.crossings(gaps)
            ends_above = quadrature.samples(gaps)[-1] > 0
            probability = probability + (quadrature.total(densities) * ends_above).reshape(-1, size).sum(
                axis=0
            )
            probability -= np.bincount(
                piece % size, direction * quadrature.integral_to(densities[:, piece], place), size
            )
        return np.clip(probability, 0, 1)

    def quantile(self, probability: Numbers) -> Floats:
        """The least loss that is not exceeded with at least this probability."""
        possible = np.where(self.probabilities > 0, self.losses, np.nan)
        if not self.curves.size:
            order = np.argsort(possible, axis=0)
            ordered = np.take_along_axis(self.probabilities, order, 0)
            beyond = np.cumsum(ordered[::-1], axis=0)[::-1] - ordered
            first = np.argmax(
                beyond <= (1 - probability) * (1 + PROBABILITY_TOLERANCE) + 1e-16 * (probability < 1), axis=0
            )
            return np.take_along_axis(np.take_along_axis(self.losses, order, 0), first[None], 0)[0]
        reached = np.where(quadrature.total(self.densities) > 0, quadrature.samples(self.curves), np.nan)
        every = np.concatenate([possible, reached.reshape(-1, possible.shape[1])])
        low, high = np.nanmin(every, axis=0), np.nanmax(every, axis=0)
        margin = 4 * CANCELLATION * (self.scale + high - low)
        low = low - margin
        for _ in range(56):
            middle = (low + high) / 2
            enough = self.exceeding(middle) <= (1 - probability) * (1 + PROBABILITY_TOLERANCE)
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        # A quantile that falls on a loss with a probability of its own is that loss exactly.
        exact = np.where(np.abs(possible - high) <= margin, possible, -np.inf).max(axis=0, initial=-np.inf)
        return np.where(np.isinf(exact), high, exact)


def distribution(outgo: Outgo, start: Integers, span: Span | None) -> Distribution:
    table, size = outgo.table, outgo.table.size
    settled = settled_states(table.contract)
    finder, discount = Paths(outgo, settled), outgo.discounted.discount()
    paths = {state: finder.out_of(state) for state in table.contract.model.all - settled}
    ended: list[Outcomes] = [(np.zeros((1, size)),) * 2]
    timed: list[Outcomes] = [(np.zeros((quadrature.NODES, 0, size)),) * 2]
    open_paths: dict[int, Outcomes] = {}
    for state in np.unique(start).tolist():
        probability = (start == state) + np.zeros((1, size))
        if state in settled:
            ended.append((outgo.reserve.get(state, np.zeros((1, 1)))[0] + np.zeros((1, size)), probability))
        else:
            open_paths[state] = np.zeros((1, size)), probability
    count = 0
    for step in range(len(table.steps)):
        following: dict[int, list[Outcomes]] = {}
        for state, (losses, probabilities) in open_paths.items():
            for target, *figures in paths[state]:
                cost, probability = map(np.asarray, figures)
                if not probability[..., step, :].any():
                    continue
                outcome = (
                    losses + discount[step] * cost[..., step, None, :],
                    probabilities * probability[..., step, None, :],
                )
                if target == OUT_OF_REACH:
                    refuse(outcome[1] > 0, size, Message("calculation.loss_out_of_reach"), span, _HELP)
                elif target in (SETTLED, SETTLED_AT_NODES):
                    (ended if target == SETTLED else timed).append(outcome)
                    count += outcome[0].size // size
                else:
                    following.setdefault(target, []).append(outcome)
        _fit(
            count + sum(len(each[0]) for outcomes in following.values() for each in outcomes) * 8, size, span
        )
        open_paths = {state: _merged(outcomes, outgo.scale) for state, outcomes in following.items()}
    losses, probabilities = (
        np.concatenate(parts) for parts in zip(*ended, *open_paths.values(), strict=True)
    )
    curves, densities = (np.concatenate(parts, axis=1) for parts in zip(*timed, strict=True))
    return Distribution(losses, probabilities, curves, densities, outgo.scale, outgo.cancelling)


def _fit(count: int, size: int, span: Span | None) -> None:
    if count * size > limits.LOSS_OUTCOMES:
        split_to_fit(8 * count, size, limits.LOSS_OUTCOMES)
        cause = Message("calculation.too_many_outcomes", limit=limits.LOSS_OUTCOMES)
        refuse(True, size, cause, span, _HELP)


def _merged(outcomes: list[Outcomes], scale: Floats) -> Outcomes:
    """Paths that have cost the same so far go on as one."""
    if len(outcomes) == 1:
        return outcomes[0]
    losses, probabilities = (np.concatenate(parts) for parts in zip(*outcomes, strict=True))
    keys = np.rint(losses / (1e-14 * scale + 1e-300))
    order = np.lexsort(keys.T)
    firsts = np.flatnonzero(np.concatenate([[True], np.any(np.diff(keys[order], axis=0), axis=1)]))
    return losses[order[firsts]], np.add.reduceat(probabilities[order], firsts)
