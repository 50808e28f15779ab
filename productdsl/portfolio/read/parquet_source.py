"""Reads the records of a Parquet file, or of a folder of parts. A folder's rows are numbered on from part to part."""

import json
import re
from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import accumulate
from pathlib import Path
from unicodedata import normalize
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from productdsl.diagnostics import error
from productdsl.files.cell_values import fold
from productdsl.files.formats import is_parquet
from productdsl.files.text_encoding import reading
from productdsl.messages import Message, say
from productdsl.portfolio.read.arrow_columns import from_numbers, from_texts
from productdsl.portfolio.read.parquet_types import (
    common_type,
    converted,
    period_frequency,
    period_names,
    plain_type,
)
from productdsl.portfolio.read.record_batch import BATCH_ROWS, Batch, Notes, Reader, column_names

_SUFFIXES = (".parquet", ".parq", ".pq")
_VERSIONED = ("_delta_log", ".hoodie", "metadata/*.metadata.json")
"""Delta, Hudi and Iceberg keep the parts of older versions beside the current ones."""
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


@dataclass(frozen=True)
class _Part:
    path: Path
    rows: int
    stored: dict[str, pa.DataType]
    ranges: dict[str, range]
    """A pandas index of evenly spaced numbers, which only the metadata holds."""
    lost: list[str]
    """Such an index that was written for other rows than these."""
    keys: dict[str, str]
    """From folders named `key=value`."""

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.ranges, *self.stored, *self.keys]))


@dataclass(frozen=True)
class _Table:
    parts: list[_Part]
    types: dict[str, pa.DataType]
    starts: list[int]
    """How many rows come before each part."""

    def place(self, line: int) -> str:
        index = max(0, bisect_left(self.starts, line) - 1)
        return say("files.place_in_sheet", path=self.parts[index].path, line=line - self.starts[index])


def parquet_reader(path: Path, wanted: Collection[str], within: Path | None = None) -> Reader:
    """`path` is a file, a folder, or one part of the folder `within`."""
    folder = path if path.is_dir() else within
    notes = []
    if folder is None:
        table = _table([_part(path, None)])
    else:
        paths, others = _contents(folder)
        with reading(folder):
            states = tuple((each, (state := each.stat()).st_mtime_ns, state.st_size) for each in paths)
        table = _folder_table(folder, states)
        if others and within is None:
            notes.append(say("files.parts.others", count=len(others), first=others[0].relative_to(folder)))
    chosen = range(len(table.parts))
    if within is not None and path != within:
        index = next((at for at in chosen if table.parts[at].path == path), None)
        if index is None:
            raise error(Message("files.parts.not_among", path=path, folder=within))
        chosen = range(index, index + 1)
    for name, part in {name: each for each in table.parts for name in each.lost}.items():
        lost = Message("files.index_lost", name=name, path=part.path)
        if fold(name) in map(fold, wanted):
            raise error(lost)
        notes.append(str(lost))
    headers = column_names([normalize("NFC", name) for name in table.types], wanted, str(path))
    return Reader(headers, "row", partial(_batches, table, chosen), notes=tuple(notes), place=table.place)


def parts_of(folder: Path) -> list[Path]:
    """In the order of their names, with `part.2` before `part.10`."""
    return _contents(folder)[0]


def _contents(folder: Path) -> tuple[list[Path], list[Path]]:
    """The parts, and the other files that are not a writer's own bookkeeping."""
    parts: list[Path] = []
    others: list[Path] = []
    for path in _files(folder, set()):
        (parts if _is_part(path) else others).append(path)
    if not parts:
        raise error(Message("files.parts.none", folder=folder))
    return parts, others


def _files(folder: Path, seen: set[Path]) -> Iterator[Path]:
    def order(path: Path) -> tuple[str, str]:
        return re.sub("[0-9]+", lambda digits: digits[0].zfill(40), path.name), path.name

    with reading(folder):
        if folder.resolve() in seen:
            return
        seen.add(folder.resolve())
        if any(any(folder.glob(sign)) for sign in _VERSIONED):
            raise error(Message("files.parts.versioned", folder=folder))
        paths = sorted(folder.iterdir(), key=order)
    for path in paths:
        if not path.name.startswith(("_", ".")) or re.match("_.*=", path.name):
            yield from _files(path, seen) if path.is_dir() else [path]


def _is_part(path: Path) -> bool:
    if path.suffix.lower() in _SUFFIXES:
        return True
    if not path.is_file():
        return False
    with reading(path), path.open("rb") as file:
        return is_parquet(file.read(4))


@lru_cache(maxsize=1)
def _folder_table(folder: Path, states: tuple[tuple[Path, int, int], ...]) -> _Table:
    """Remembered, since a worker opens many parts of one folder, and each needs the types of all."""
    return _table([_part(path, folder) for path, _, _ in states])


def _part(path: Path, folder: Path | None) -> _Part:
    with _opened(path) as file:
        schema, rows = file.schema_arrow, file.metadata.num_rows
        stored = {
            each.name: pa.string() if period_frequency(each) else plain_type(each.type) for each in schema
        }
        if len(stored) < len(schema):
            column_names(schema.names, (), str(path))  # Refuses the repeated name.
        for name in [name for name in stored if _UNNAMED_INDEX.fullmatch(name)]:
            # Unnamed numbers in a single file may be its identifiers, unless they only count its rows.
            is_numbering = pa.types.is_integer(stored[name]) and len(stored) > 1
            if is_numbering and (folder is not None or _counts_rows(file, name)):
                del stored[name]
    indexes = {name: values for name, values in _range_indexes(schema).items() if name not in stored}
    ranges = {name: values for name, values in indexes.items() if len(values) == rows}
    pairs = (name.partition("=") for name in (path.relative_to(folder).parts[:-1] if folder else ()))
    keys = {unquote(key): unquote(value) for key, equals, value in pairs if key and equals}
    keys = {key: value for key, value in keys.items() if key not in stored}
    lost = [name for name in indexes if name not in ranges and name not in keys]
    return _Part(path, rows, stored, ranges, lost, keys)


def _counts_rows(file: pyarrow.parquet.ParquetFile, name: str) -> bool:
    done = 0
    for batch in file.iter_batches(BATCH_ROWS, columns=[name], use_threads=False):
        if not batch.column(0).equals(
            from_numbers(np.arange(done, done := done + len(batch), dtype=np.int64))
        ):
            return False
    return True


def _range_indexes(schema: pa.Schema) -> dict[str, range]:
    with suppress(ValueError, KeyError, TypeError):  # Most writers leave no such metadata.
        return {
            str(index["name"]): range(index["start"], index["stop"], index["step"])
            for index in json.loads(schema.metadata[b"pandas"])["index_columns"]
            if isinstance(index, dict) and index["name"] is not None
        }
    return {}


def _table(parts: list[_Part]) -> _Table:
    # Writers leave parts with no rows, and guess their types.
    filled = [part for part in parts if part.rows] or parts[:1]
    first = filled[0]
    for part in filled:
        for has, lacks in ((first, part), (part, first)):
            names = set(lacks.names)
            if missing := [name for name in has.names if name not in names]:
                cause = Message(
                    "files.parts.columns_differ", has=has.path, lacks=lacks.path, names=missing[:10]
                )
                raise error(cause)
    types = {name: _column_type(name, filled) for name in first.names}
    return _Table(parts, types, [0, *accumulate(part.rows for part in parts[:-1])])


def _column_type(name: str, parts: list[_Part]) -> pa.DataType:
    key_type = _key_type({part.keys[name] for part in parts if name in part.keys} - {_NO_VALUE})
    kinds = [(part, part.stored.get(name, pa.int64() if name in part.ranges else key_type)) for part in parts]
    if (common := common_type([kind for _, kind in kinds])) is not None:
        return common
    kinds = [(part, kind) for part, kind in kinds if not _is_blank(part, name)] or kinds[:1]
    if (common := common_type([kind for _, kind in kinds])) is not None:
        return common
    first, one = kinds[0]
    second, other = next((each for each in kinds if common_type([one, each[1]]) is None), kinds[-1])
    raise error(
        Message(
            "files.parts.types_differ",
            name=name,
            first=first.path,
            one=str(one),
            second=second.path,
            other=str(other),
        )
    )


def _is_blank(part: _Part, name: str) -> bool:
    if name not in part.stored:
        return False
    with _opened(part.path) as file:
        batches = file.iter_batches(BATCH_ROWS, columns=[name], use_threads=False)
        return all(batch.column(0).null_count == len(batch) for batch in batches)


def _key_type(values: Collection[str]) -> pa.DataType:
    """`007` is a code, and stays text."""
    whole = "-?(0|[1-9][0-9]{0,14})"
    for kind, pattern in ((pa.int64(), whole), (pa.float64(), rf"{whole}(\.(0|[0-9]*[1-9]))?")):
        if all(re.fullmatch(pattern, value) for value in values):
            return kind
    return pa.string()


@contextmanager
def _opened(path: Path) -> Iterator[pyarrow.parquet.ParquetFile]:
    try:
        # Without a buffer size, a whole row group is read at once.
        with (
            pa.OSFile(str(path)) as source,
            pyarrow.parquet.ParquetFile(source, buffer_size=1 << 20, pre_buffer=False) as file,
        ):
            yield file
    except (pa.ArrowException, OSError, UnicodeDecodeError):
        with reading(path):
            path.open("rb").close()
        raise error(Message("files.parquet_damaged", path=path)) from None


def _batches(table: _Table, chosen: Sequence[int], _: Notes) -> Iterator[Batch]:
    total, read = sum(table.parts[index].rows for index in chosen), 0
    for index in chosen:
        part, start, done = table.parts[index], table.starts[index], 0
        with _opened(part.path) as file:
            for batch in file.iter_batches(BATCH_ROWS, use_threads=False):
                batch.validate(full=True)
                columns = [_column(part, batch, done, name, kind) for name, kind in table.types.items()]
                lines = np.arange(start + done + 1, start + done + 1 + batch.num_rows, dtype=np.int64)
                done, read = done + batch.num_rows, read + batch.num_rows
                yield Batch(columns, lines, read / max(read, total, 1))
        if done != part.rows:
            raise error(Message("files.parquet_short", path=part.path, total=part.rows, done=done))


def _column(part: _Part, batch: pa.RecordBatch, done: int, name: str, kind: pa.DataType) -> pa.Array:
    if name in part.stored:
        column = batch.column(name)
        if frequency := period_frequency(batch.schema.field(name)):
            column = period_names(column, frequency)
    elif name in part.ranges:
        values = part.ranges[name]
        column = from_numbers(values.start + values.step * np.arange(done, done + len(batch), dtype=np.int64))
    elif part.keys[name] == _NO_VALUE:
        column = pa.nulls(len(batch))
    else:
        column = pa.repeat(from_texts([part.keys[name]])[0], len(batch))
    try:
        return converted(column, kind)
    except pa.ArrowException:
        raise error(Message("files.parts.does_not_fit", name=name, path=part.path, kind=str(kind))) from None
