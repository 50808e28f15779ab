"""Takes a product's snapshot, stores it, and says how it has drifted. Every stored format must stay readable."""

import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from productdsl import limits
from productdsl.checker.checked_product import CheckedProduct
from productdsl.diagnostics import Diagnostic, ProductError
from productdsl.display.terminal import aligned
from productdsl.files.text_encoding import read_text, require_file
from productdsl.messages import Message, headings, say
from productdsl.pricing.run import quote
from productdsl.pricing.settings import Setting
from productdsl.regression.fingerprints import clause_fingerprints, table_fingerprints
from productdsl.regression.key_figures import (
    TOLERANCE,
    Figures,
    Move,
    cell_key,
    cell_words,
    figures_of,
    grid_of,
    moves_between,
    percent_change,
)
from productdsl.version import __version__

FORMAT = 1


class _Stored(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Cell(_Stored):
    inputs: dict[str, float | str]
    """Those that the grid sets. The defaults have none."""
    solved: dict[str, float] = {}
    flows: dict[str, float] = {}
    reserves: dict[str, float] = {}
    refused: str | None = None
    """Why these inputs have no price."""

    @property
    def figures(self) -> Figures:
        return Figures(self.solved, self.flows, self.reserves)


class Snapshot(_Stored):
    format: Literal[1]
    productdsl: str
    clauses: dict[str, str]
    tables: dict[str, str]
    cells: Annotated[list[Cell], Field(min_length=1)]

    @model_validator(mode="after")
    def _each_cell_once(self) -> Self:
        if len({cell_key(cell.inputs) for cell in self.cells}) < len(self.cells):
            raise ValueError(say("testing.snapshot.inputs_twice"))
        return self


class NewerFormat(ProductError):
    """Unlike a damaged snapshot, this one must not be recorded over."""


def read_snapshot(path: Path) -> Snapshot:
    require_file(path)
    text = read_text(path, limits.SNAPSHOT_FILE_BYTES)
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats)
        version = data.get("format") if isinstance(data, dict) else None
        if type(version) is int and version > FORMAT:
            raise NewerFormat(
                Diagnostic(Message("testing.snapshot.newer", path=path, version=version, format=FORMAT))
            )
        return Snapshot.model_validate(data)
    except ValidationError as fault:
        first = fault.errors()[0]
        cause = say(
            "common.at",
            place=".".join(map(str, first["loc"])) or say("testing.snapshot.whole"),
            cause=first["msg"],
        )
    except (ValueError, RecursionError) as fault:
        cause = say("testing.snapshot.merge") if "\n<<<<<<<" in "\n" + text else str(fault)
    raise ProductError(Diagnostic(Message("testing.snapshot.damaged", path=path, cause=cause)))


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError(say("testing.snapshot.name_twice"))
    return found


def snapshot_bytes(snapshot: Snapshot) -> bytes:
    """One figure a line, so that a change reads well in a review."""
    text = json.dumps(snapshot.model_dump(exclude_defaults=True), indent=1, ensure_ascii=False)
    return (text + "\n").encode()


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
