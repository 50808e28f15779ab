"""Values a folder of Parquet parts one by one, into another such folder. A cluster's workers may each take some."""

import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple, Protocol, runtime_checkable

from productdsl.diagnostics import error
from productdsl.messages import Message, say
from productdsl.portfolio.book import Book
from productdsl.portfolio.policy_file import PolicyFile
from productdsl.portfolio.pooling import Pool
from productdsl.portfolio.read.parquet_source import parts_of
from productdsl.portfolio.request import Reading
from productdsl.portfolio.totals import Totals
from productdsl.portfolio.value_file import FileRun, Rejected
from productdsl.portfolio.workers import Pending, Workers, in_order
from productdsl.portfolio.write_results import ParquetOutput

MOST_AHEAD = 256
"""Parts under way. Only their totals and their bad rows come back."""


class Part(NamedTuple):
    """Its paths are text, and are the same on every machine that can see them."""

    path: str
    folder: str
    output: str | None
    reading: Reading
    pool: Pool
    may_reject: bool


@runtime_checkable
class PartWorkers(Protocol):
    def can_see(self, paths: Sequence[Path]) -> bool: ...

    def start_part(self, part: Part) -> Pending: ...


def value_part(part: Part, book: Book, workers: Workers) -> tuple[Totals, Rejected]:
    records = part.reading.records(Path(part.path), [], Path(part.folder))
    rejected: Rejected = []
    with ExitStack() as stack:
        # A worker that was thought dead may still be writing the same part.
        draft = Path(f"{part.output}.{uuid.uuid4().hex}")
        stack.callback(draft.unlink, missing_ok=True)
        output = ParquetOutput(draft, stack) if part.output else None
        run = FileRun(
            PolicyFile(records, book),
            workers,
            output=output,
            reject=rejected.extend if part.may_reject else None,
        )
        totals = run.run(part.pool)
        if part.output and output and draft.exists():
            output.finish()
            draft.replace(part.output)
    return totals, rejected


@contextmanager
def new_folder(path: Path, policies: Path) -> Iterator[Path]:
    """A draft beside it, which takes its name when all has gone well."""
    if path.resolve().is_relative_to(policies.resolve()):
        raise error(Message("portfolio.folder_inside", path=path))
    if os.path.lexists(path) and not (path.is_dir() and not any(path.iterdir())):
        raise error(Message("portfolio.folder_exists", path=path))
    draft = path.absolute().with_name(f".{path.absolute().name}.{uuid.uuid4().hex[:8]}")
    try:
        draft.mkdir()
        yield draft
        if path.is_dir():
            path.rmdir()
        draft.rename(path)
    except OSError as fault:
        raise error(Message("portfolio.folder_not_written", path=path, cause=fault.strerror)) from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def value_parts(run: FileRun, reading: Reading, pool: Pool, output: Path | None) -> Totals:
    """Where the workers can see both folders, they read and write the parts themselves."""
    folder, workers, totals = run.file.records.path, run.workers, run.totals
    paths = parts_of(folder)
    is_remote = isinstance(workers, PartWorkers) and workers.can_see(
        [each.absolute() for each in (*paths, output) if each]
    )

    def start(numbered: tuple[int, Path]) -> Pending:
        path, within = (str(each.absolute() if is_remote else each) for each in (numbered[1], folder))
        written = str(output / f"part-{numbered[0]:05}.parquet") if output else None
        part = Part(path, within, written, reading, pool, run.reject is not None)
        if is_remote and isinstance(workers, PartWorkers):
            return workers.start_part(part)
        return partial(value_part, part, run.book, workers)

    for (number, _), (own, rejected) in in_order(enumerate(paths), start, MOST_AHEAD):
        totals.add_part(own)
        if run.reject:
            run.reject(rejected)
        run.progress(say("portfolio.valuing"), (number + 1) / len(paths))
    by_workers = [say("portfolio.read_by_workers", count=len(paths))] * is_remote
    totals.notes = [*dict.fromkeys([*run.file.records.notes, *totals.notes]), *by_workers]
    return totals
