"""The stored form of a snapshot. Every version of it must stay readable."""

import json
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from productdsl import limits
from productdsl.diagnostics import Diagnostic, ProductError
from productdsl.files.text import read_text, require_file
from productdsl.messages import Message, say
from productdsl.regression.figures import Figures
from productdsl.regression.grid import cell_key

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
