"""The figures that stand for a priced policy, and the grid of inputs at which `snapshot over` asks for them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import product as combinations
from math import prod
from operator import is_
from typing import NamedTuple

import numpy as np

from productdsl import limits
from productdsl.checker.checked_product import CheckedProduct
from productdsl.compiler.measures import Values
from productdsl.compiler.nodes import TIME
from productdsl.compiler.states import AT_ISSUE
from productdsl.diagnostics import ProductError, error
from productdsl.language.builtins import query
from productdsl.language.expressions import ZERO, Expression, InState, Text, call
from productdsl.messages import Message, say
from productdsl.pricing.run import Run
from productdsl.pricing.settings import Setting, from_expressions

TOLERANCE = 1e-9
"""A figure has moved when it differs by more than this share of its size."""
LAST_YEAR = 120
RARE = 1e-6
"""Reserves are followed for as long as some payment is likelier than this."""


class Figures(NamedTuple):
    """Each is keyed by the query that gives it. A flow with no name goes by its kind and number."""

    solved: dict[str, float]
    flows: dict[str, float]
    reserves: dict[str, float]

    def sized(self) -> dict[str, tuple[float, float]]:
        """Each figure, and the size that a move in it is measured against.

        A reserve is a difference of the flows' values, so its rounding errors are of their size.
        """
        largest = max(map(abs, self.flows.values()), default=0.0)
        floors = ((self.solved, 1e-3), (self.flows, 1e-3 * largest), (self.reserves, largest))
        return {
            name: (value, max(abs(value), floor)) for part, floor in floors for name, value in part.items()
        }


class Move(NamedTuple):
    figure: str
    old: float | None
    new: float | None
    share: float
    """Of the figure's size. Infinite when it exists on only one side."""


def moves_between(old: Figures, new: Figures, tolerance: float) -> list[Move]:
    before, after = old.sized(), new.sized()
    moves = []
    for name in {**before, **after}:
        (was, old_size), (now, new_size) = before.get(name, (None, 0.0)), after.get(name, (None, 0.0))
        if was is None or now is None:
            moves.append(Move(name, was, now, math.inf))
        elif abs(now - was) > tolerance * max(old_size, new_size):
            moves.append(Move(name, was, now, abs(now - was) / max(old_size, new_size)))
    return moves


def percent_change(old: float, new: float) -> str:
    return f"{(new - old) / abs(old) * 100:+.3g}%" if old and new != old else ""


def figures_of(run: Run, yearly: bool = False) -> Figures:
    """Reserves are taken at issue, after a year, and every five years; with `yearly`, the main one every year.

    Stored snapshots hold exactly these, so another choice of figures needs a new snapshot format.
    """
    flows = _flow_values(run)
    if run.product.profit_test:
        flows["npv"] = run.number("npv")
    all_years = np.arange(_last_year(run) + 1.0)
    some_years = all_years[(all_years == 1) | (all_years % 5 == 0)]
    reserves: dict[str, float] = {}
    for index, (name, asked) in enumerate(_reserve_queries(run)):
        years = all_years if yearly and not index else some_years
        values = zip(years, run.over_time(asked, years), strict=True)
        reserves |= {name.format(year): float(value) for year, value in values if np.isfinite(value)}
    noise = 1e-13 * max(map(abs, flows.values()), default=0.0)
    return Figures(
        dict(run.solved), flows, {name: each if abs(each) > noise else 0.0 for name, each in reserves.items()}
    )


def _flow_values(run: Run) -> dict[str, float]:
    contract = run.program.contract()
    return {
        f"epv({flow.label})": float(run.values(Values(contract).of(partial(is_, flow)))[0]) + 0.0
        for flow in contract.flows
    }


def _last_year(run: Run) -> int:
    rows = [row for summand in run.sums(run.program.contract()) for row in summand if row.probability > RARE]
    last = max((row.end if row.paid is None else row.paid for row in rows), default=0.0)
    return min(LAST_YEAR, math.ceil(last - 1e-9))


def _reserve_queries(run: Run) -> Iterator[tuple[str, Expression]]:
    """In each state from which a payment can come, and on each named basis."""
    contract, span = run.program.contract(), run.product.span
    model, plain = contract.model, query("reserve", TIME, span=span)
    yield "reserve({:g})", plain
    for state in sorted((contract.paying & model.after([AT_ISSUE])) - {AT_ISSUE}):
        if state < model.life_state_count:
            parts = [InState(name, model.state_name(state, life)) for life, name in enumerate(model.lives)]
            status: Expression = parts[0]
            for part in parts[1:]:
                status = call("and", status, part)
            years = (ZERO,) * contract.has_clock(state)
            asked = replace(plain, arguments=(TIME, status, *years))
            if _is_defined(run, asked):
                yield f"reserve({{:g}}, {model.words(state)}{', 0' * len(years)})", asked
    for basis in run.product.bases:
        yield f"under({basis}, reserve({{:g}}))", query("under", Text(basis), plain, span=span)


def _is_defined(run: Run, reserve: Expression) -> bool:
    """It is not where what is left of a series depends on the path to the state."""
    try:
        run.program.lower(reserve)
    except ProductError:
        return False
    return True


def grid_of(product: CheckedProduct) -> list[dict[str, Setting]]:
    """The defaults, which set nothing, and then each combination once."""
    axes = product.snapshots
    size = prod(len(axis.values) for axis in axes)
    if size > limits.SNAPSHOT_CELLS:
        cause = Message("testing.snapshot.too_large", size=size, limit=limits.SNAPSHOT_CELLS)
        raise error(cause, axes[-1].span)
    names = [axis.name.name for axis in axes]
    cells = [
        from_expressions(product, zip(names, values, strict=True))
        for values in combinations(*(axis.values for axis in axes))
    ]
    return list({cell_key(cell): cell for cell in [{}, *cells]}.values())


def cell_key(settings: Mapping[str, Setting]) -> tuple[tuple[str, str], ...]:
    return tuple(sorted((name, _written(value)) for name, value in settings.items()))


def cell_words(settings: Mapping[str, Setting]) -> str:
    return ", ".join(f"{name} = {_written(value)}" for name, value in settings.items()) or say(
        "testing.defaults"
    )


def _written(value: Setting) -> str:
    return f'"{value}"' if isinstance(value, str) else f"{value:.15g}"
