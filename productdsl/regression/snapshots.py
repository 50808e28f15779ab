"""Takes a product's snapshot, and says how it has drifted from the recorded one."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from productdsl.checker.product import CheckedProduct
from productdsl.diagnostics import ProductError
from productdsl.messages import headings, say
from productdsl.notation.terminal import aligned
from productdsl.regression.figures import TOLERANCE, Move, figures_of, moves_between, percent_change
from productdsl.regression.fingerprints import clause_fingerprints, table_fingerprints
from productdsl.regression.grid import cell_key, cell_words, grid_of
from productdsl.regression.snapshot_file import Cell, Snapshot
from productdsl.runs.run import quote
from productdsl.runs.settings import Setting
from productdsl.version import __version__

DIGITS = 12
SHOWN = 6


def take_snapshot(product: CheckedProduct) -> Snapshot:
    """A cell of the grid may be refused, as where an age and a term outrun the table. The defaults may not."""
    grid = grid_of(product)
    return Snapshot(
        format=1,
        productdsl=__version__,
        clauses=clause_fingerprints(product),
        tables=table_fingerprints(product, grid),
        cells=[_cell(product, settings) for settings in grid],
    )


def _cell(product: CheckedProduct, settings: dict[str, Setting]) -> Cell:
    try:
        figures = figures_of(quote(product, settings), yearly=not settings)
    except ProductError as fault:
        if not settings:
            raise
        return Cell(inputs=settings, refused=fault.diagnostics[0].message)
    sized = figures.sized()
    solved, flows, reserves = ({name: _rounded(*sized[name]) for name in part} for part in figures)
    return Cell(inputs=settings, solved=solved, flows=flows, reserves=reserves)


def _rounded(value: float, size: float) -> float:
    """Leaves out the digits in which machines differ, so that a reserve of nothing is stored as 0."""
    return round(value, DIGITS - 1 - math.floor(math.log10(size))) + 0.0 if size else 0.0


def settled(new: Snapshot, old: Snapshot) -> Snapshot:
    """`new`, but with each cell that has not moved as it was, so that version control shows only real moves."""
    before = {cell_key(cell.inputs): cell for cell in old.cells}

    def kept(cell: Cell) -> Cell:
        was = before.get(cell_key(cell.inputs), cell)
        return cell if moves_between(was.figures, cell.figures, TOLERANCE / 10) else was

    return new.model_copy(update={"cells": [kept(cell) for cell in new.cells]})


class Drift(NamedTuple):
    moves: list[tuple[str, Move]]
    """Each with its cell, in words."""
    events: list[str]
    """Cells and figures that came or went."""
    causes: list[str]
    unknowns: frozenset[str]

    def __bool__(self) -> bool:
        return bool(self.moves or self.events)

    def report(self) -> str:
        """The unknown's moves come first, since it is the price."""
        moves = sorted(self.moves, key=lambda each: -each[1].share)
        prices = [each for each in moves if each[1].figure in self.unknowns]
        others = [each for each in moves if each[1].figure not in self.unknowns]
        prices = prices[: max(SHOWN // 2, SHOWN - len(others))]
        rows = [_row(cell, move) for cell, move in (*prices, *others[: SHOWN - len(prices)])]
        lines = self.events[:SHOWN] + [say("testing.snapshot.more", count=len(self.events) - SHOWN)] * (
            len(self.events) > SHOWN
        )
        if rows:
            lines.append(say("testing.snapshot.moved", count=len(moves)))
            lines += aligned([headings("testing.snapshot.headings"), *rows], "<>>><", "  ")
        return "\n".join([*lines, *self.causes])


def _row(cell: str, move: Move) -> tuple[str, ...]:
    assert move.old is not None and move.new is not None
    return move.figure, f"{move.old:.10g}", f"{move.new:.10g}", percent_change(move.old, move.new), cell


def drift_between(old: Snapshot, new: Snapshot, tolerance: float) -> Drift:
    before, after = ({cell_key(cell.inputs): cell for cell in each.cells} for each in (old, new))
    moves, events = [], []
    odd: dict[tuple[str, str], str] = {}
    for key, cell in (before | after).items():
        words = cell_words(cell.inputs)
        if key not in before or key not in after:
            events.append(
                say("testing.snapshot.cell_added", inputs=words)
                if key in after
                else say("testing.snapshot.cell_removed", inputs=words)
            )
        elif before[key].refused is None and cell.refused is not None:
            events.append(say("testing.snapshot.now_refused", inputs=words, cause=cell.refused))
        elif before[key].refused is not None and cell.refused is None:
            events.append(say("testing.snapshot.now_priced", inputs=words))
        else:
            for move in moves_between(before[key].figures, cell.figures, tolerance):
                if move.old is None or move.new is None:
                    odd.setdefault(
                        (
                            move.figure,
                            "testing.snapshot.figure_new"
                            if move.old is None
                            else "testing.snapshot.figure_gone",
                        ),
                        words,
                    )
                else:
                    moves.append((words, move))
    events += [say(what, figure=figure, inputs=words) for (figure, what), words in odd.items()]
    return Drift(moves, events, list(_causes(old, new)), frozenset(new.cells[0].solved))


def changes_between(old: Snapshot, new: Snapshot) -> str:
    """The clauses and tables whose fingerprints differ, on one line."""
    parts = {"source": _differences(old.clauses, new.clauses), "tables": _differences(old.tables, new.tables)}
    return "; ".join(
        say(f"testing.snapshot.in.{kind}", changes=words) for kind, words in parts.items() if words
    )


def _causes(old: Snapshot, new: Snapshot) -> Iterator[str]:
    clauses, tables = _differences(old.clauses, new.clauses), _differences(old.tables, new.tables)
    upgraded = old.productdsl != new.productdsl
    yield say("testing.snapshot.source", clauses=clauses) if clauses else say("testing.snapshot.same_source")
    yield say("testing.snapshot.tables", tables=tables) if tables else say("testing.snapshot.same_tables")
    yield (
        say("testing.snapshot.package", old=old.productdsl, new=new.productdsl)
        if upgraded
        else say("testing.snapshot.same_package", version=new.productdsl)
    )


def _differences(old: Mapping[str, str], new: Mapping[str, str]) -> str:
    groups = {
        "changed": [name for name in new if name in old and old[name] != new[name]],
        "added": [name for name in new if name not in old],
        "removed": [name for name in old if name not in new],
    }
    return "; ".join(
        say(f"testing.snapshot.names.{word}", names=names) for word, names in groups.items() if names
    )
