"""The distribution of the loss at issue, found by following every path through the contract."""

from dataclasses import dataclass

import numpy as np

from productdsl import limits
from productdsl.diagnostics import Span
from productdsl.engine import quadrature
from productdsl.engine.arrays import Floats, Value
from productdsl.engine.batching import split_to_fit
from productdsl.engine.calculator import CANCELLATION
from productdsl.engine.faults import refuse
from productdsl.engine.outgo import Outgo
from productdsl.engine.paths import OUT_OF_REACH, SETTLED, Paths, settled_states
from productdsl.messages import Message

Outcomes = tuple[Floats, Floats]
"""Losses and their chances, by outcome and policy."""
_HELP = Message("calculation.use_normal_loss")
CHANCE_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Distribution:
    losses: Floats
    chances: Floats
    curves: Floats
    """Losses that vary with the moment of a move, by node, piece and policy."""
    densities: Floats
    scale: Floats
    cancelling: Floats

    def exceeding(self, level: Value) -> Value:
        """Pr(L > level)."""
        above = self.losses - level > CANCELLATION * (self.cancelling + np.abs(level))
        chance: Floats = (self.chances * above).sum(axis=0)
        if self.curves.size:
            size = self.curves.shape[-1]
            gaps = (self.curves - level).reshape(quadrature.NODES, -1)
            densities = self.densities.reshape(quadrature.NODES, -1)
            piece, place, direction = quadrature.crossings(gaps)
            ends_above = quadrature.samples(gaps)[-1] > 0
            chance = chance + (quadrature.total(densities) * ends_above).reshape(-1, size).sum(axis=0)
            chance -= np.bincount(
                piece % size, direction * quadrature.integral_to(densities[:, piece], place), size
            )
        return np.clip(chance, 0, 1)

    def quantile(self, chance: Value) -> Value:
        """The least loss that is not exceeded with at least this chance."""
        possible = np.where(self.chances > 0, self.losses, np.nan)
        if not self.curves.size:
            order = np.argsort(possible, axis=0)
            ordered = np.take_along_axis(self.chances, order, 0)
            beyond = np.cumsum(ordered[::-1], axis=0)[::-1] - ordered
            first = np.argmax(beyond <= (1 - chance) * (1 + CHANCE_TOLERANCE) + 1e-16 * (chance < 1), axis=0)
            return np.take_along_axis(np.take_along_axis(self.losses, order, 0), first[None], 0)[0]
        reached = np.where(quadrature.total(self.densities) > 0, quadrature.samples(self.curves), np.nan)
        every = np.concatenate([possible, reached.reshape(-1, possible.shape[1])])
        low, high = np.nanmin(every, axis=0), np.nanmax(every, axis=0)
        margin = 4 * CANCELLATION * (self.scale + high - low)
        low = low - margin
        for _ in range(56):
            middle = (low + high) / 2
            enough = self.exceeding(middle) <= (1 - chance) * (1 + CHANCE_TOLERANCE)
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        # A quantile that falls on a loss with a chance of its own is that loss exactly.
        exact = np.where(np.abs(possible - high) <= margin, possible, -np.inf).max(axis=0, initial=-np.inf)
        return np.where(np.isinf(exact), high, exact)


def distribution(outgo: Outgo, start: Value, span: Span | None) -> Distribution:
    ledger, size = outgo.ledger, outgo.ledger.size
    settled = settled_states(ledger.contract)
    finder, discount = Paths(outgo, settled), outgo.discounted.discount()
    paths = {state: finder.out_of(state) for state in ledger.contract.model.all - settled}
    ended: list[Outcomes] = [(np.zeros((1, size)),) * 2]
    timed: list[Outcomes] = [(np.zeros((quadrature.NODES, 0, size)),) * 2]
    open_paths: dict[int, Outcomes] = {}
    for state in np.unique(start).tolist():
        chance = (start == state) + np.zeros((1, size))
        if state in settled:
            ended.append((outgo.reserve.get(state, np.zeros((1, 1)))[0] + np.zeros((1, size)), chance))
        else:
            open_paths[state] = np.zeros((1, size)), chance
    count = 0
    for step in range(len(ledger.steps)):
        following: dict[int, list[Outcomes]] = {}
        for state, (losses, chances) in open_paths.items():
            for target, cost, chance in paths[state]:
                if not chance[..., step, :].any():
                    continue
                outcome = (
                    losses + discount[step] * cost[..., step, None, :],
                    chances * chance[..., step, None, :],
                )
                if target == OUT_OF_REACH:
                    refuse(outcome[1] > 0, size, (Message("calculation.loss_out_of_reach")), span, _HELP)
                elif target == SETTLED:
                    (timed if cost.ndim == 3 else ended).append(outcome)
                    count += outcome[0].size // size
                else:
                    following.setdefault(target, []).append(outcome)
        _fit(
            count + sum(len(each[0]) for outcomes in following.values() for each in outcomes) * 8, size, span
        )
        open_paths = {state: _merged(outcomes, outgo.scale) for state, outcomes in following.items()}
    losses, chances = (np.concatenate(parts) for parts in zip(*ended, *open_paths.values(), strict=True))
    curves, densities = (np.concatenate(parts, axis=1) for parts in zip(*timed, strict=True))
    return Distribution(losses, chances, curves, densities, outgo.scale, outgo.cancelling)


def _fit(count: int, size: int, span: Span | None) -> None:
    if count * size > limits.LOSS_OUTCOMES:
        split_to_fit(8 * count, size, limits.LOSS_OUTCOMES)
        refuse(
            True, size, (Message("calculation.too_many_outcomes", limit=limits.LOSS_OUTCOMES)), span, _HELP
        )


def _merged(outcomes: list[Outcomes], scale: Floats) -> Outcomes:
    """Paths that have cost the same so far go on as one."""
    if len(outcomes) == 1:
        return outcomes[0]
    losses, chances = (np.concatenate(parts) for parts in zip(*outcomes, strict=True))
    keys = np.rint(losses / (1e-14 * scale + 1e-300))
    order = np.lexsort(keys.T)
    firsts = np.flatnonzero(np.concatenate([[True], np.any(np.diff(keys[order], axis=0), axis=1)]))
    return losses[order[firsts]], np.add.reduceat(chances[order], firsts)
