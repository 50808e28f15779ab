"""The ways through one step from each state, each with its chance and its cost."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from productdsl.compiler.contract import Contract
from productdsl.compiler.states import States
from productdsl.engine import quadrature
from productdsl.engine.arrays import Value
from productdsl.engine.outgo import Outgo

SETTLED = -1
"""The target of a path after which the loss is known. Its cost includes all that is still to be paid."""
OUT_OF_REACH = -2
"""The target of a path whose cost depends on the moment of a move, with more uncertainty to come."""


class Path(NamedTuple):
    """A path whose cost depends on the moment of its last move has cost and density at the nodes."""

    target: int
    cost: Value
    chance: Value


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
        self._chain, self._shape = outgo.ledger.chain, outgo.ledger.shape

    def out_of(self, state: int) -> list[Path]:
        chain = self._chain
        opening = self._outgo.in_state["start"].get(state, 0.0)
        paths: list[Path] = []
        for path in self._within((state,), opening, chain.inside[state, state], chain.across[state, state]):
            paths += [path] if path.target < 0 else self._through_jumps(path, 0)
        return self._merged(paths)

    def _at_nodes(self, values: Value) -> Value:
        return np.broadcast_to(values, (quadrature.NODES, *self._shape))

    def _is_steady(self, values: Value) -> Value:
        return np.ptp(values, axis=0) <= 1e-12 * np.maximum(np.abs(values).max(axis=0), self._outgo.scale)

    def _within(self, visited: tuple[int, ...], cost: Value, staying: Value, stays: Value) -> Iterator[Path]:
        """`staying` and `stays` are the chances of having come this way and no further, at the nodes and the end."""
        outgo, chain, state, length = self._outgo, self._chain, visited[-1], self._chain.steps.length
        rate = self._at_nodes(outgo.in_state["inside"].get(state, 0.0)) * length
        yield Path(state, cost + quadrature.total(rate), stays)
        for move in (each for each in chain.moves if each.source == state):
            density = self._at_nodes(staying * chain.forces[move.transition] * length)
            paid, target = self._at_nodes(outgo.on_move.get(move, 0.0)), move.target
            if target in self._settled:
                loss = cost + quadrature.partial(rate) + paid + outgo.reserve_inside.get(target, 0.0)
                steady = self._is_steady(loss)
                yield Path(SETTLED, quadrature.total(loss), quadrature.total(density) * steady)
                yield Path(SETTLED, loss, density * ~steady)
                continue
            same_rate = np.all(outgo.in_state["inside"].get(target, 0.0) * length == rate, axis=0)
            timeless = self._is_steady(paid) & same_rate & (target not in visited)
            yield Path(OUT_OF_REACH, 0.0, quadrature.total(density) * ~timeless)
            if target not in visited:
                entering = density / chain.inside[target, target]
                onward = chain.inside[target, target] * quadrature.partial(entering)
                ends = chain.across[target, target] * quadrature.total(entering)
                yield from self._within((*visited, target), cost + paid[0], onward, ends)

    def _through_jumps(self, path: Path, first: int) -> Iterator[Path]:
        outgo, jumps, state = self._outgo, self._chain.jumps, path.target
        if first == len(jumps):
            yield Path(state, path.cost + outgo.in_state["end"].get(state, 0.0), path.chance)
            return
        yield from self._through_jumps(
            path._replace(chance=path.chance * jumps[first].matrix[state, state]), first + 1
        )
        for move, chance in jumps[first].chances.items():
            if move.source == state:
                moved = Path(move.target, path.cost + outgo.on_move.get(move, 0.0), path.chance * chance)
                if move.target in self._settled:
                    yield Path(
                        SETTLED, moved.cost + outgo.after_jump[first].get(move.target, 0.0), moved.chance
                    )
                else:
                    yield from self._through_jumps(moved, first + 1)

    def _merged(self, paths: list[Path]) -> list[Path]:
        merged: dict[tuple[int, bytes], Path] = {}
        for target, cost, chance in paths:
            if np.any(chance):
                cost, chance, _ = np.broadcast_arrays(cost, chance, np.empty(self._shape))
                same = merged.get((target, cost.tobytes()))
                merged[target, cost.tobytes()] = Path(target, cost, chance + same.chance if same else chance)
        return list(merged.values())
