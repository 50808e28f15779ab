"""Runs batches on a Dask cluster whose workers have productdsl, but none of the client's files."""

import logging
import time
import uuid
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

from productdsl import limits
from productdsl.diagnostics import ProductError, error
from productdsl.files import worker_files
from productdsl.files.text_encoding import read_bytes, require_file
from productdsl.messages import Message
from productdsl.portfolio.book import Book
from productdsl.portfolio.job import Policies
from productdsl.portfolio.parts import Part, value_part
from productdsl.portfolio.request import Request
from productdsl.portfolio.workers import InTurn, Pending, Task, on_each
from productdsl.version import __version__

CONNECT_SECONDS = 10.0
NO_WORKER_SECONDS = 60.0
MOST_AHEAD = 12
"""The client holds the rows of each batch that is under way."""


class _Parcel(NamedTuple):
    """Paths are text in it, since the worker may have another operating system."""

    version: str
    identity: str
    request: Request
    headers: Sequence[str]
    files: worker_files.Files
    from_windows: bool


class Cluster:
    """Each task carries all that it needs, so the scheduler can give a dead worker's task to another.

    A table's name may come from a policy, so a worker asks for each table file when it first meets it.
    """

    def __init__(self, address: str, request: Request, book: Book) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise error(Message("portfolio.cluster.needs_dask")) from None
        self._address = address
        sources = [each for job in book.jobs for each in (job.product.source, *job.product.basis_sources)]
        sources += [book.portfolio.source] if book.portfolio.source else []
        self._files: dict[str, bytes | ProductError] = {
            Path(source.name).as_posix(): source.text.encode() for source in sources
        }
        on_windows = isinstance(sources[0].folder, PureWindowsPath)
        self._parcel = _Parcel(__version__, uuid.uuid4().hex, request, book.headers, {}, on_windows)
        # Dask logs tracebacks of the failures that are reported here in a line.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL + 1)
        try:
            self._client: Any = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
        except (OSError, ValueError, RuntimeError, TypeError) as fault:
            raise error(Message("portfolio.cluster.unreachable", address=address, fault=fault)) from None
        self.ahead = min(max(2 * self._threads(), 2), MOST_AHEAD)

    def _threads(self) -> int:
        return int(sum(self._client.nthreads().values()))

    def start(self, task: Task, shares: list[Policies]) -> Pending:
        return self._start(partial(_on_batch, task, shares))

    def start_part(self, part: Part) -> Pending:
        return self._start(partial(_on_part, part))

    def can_see(self, paths: Sequence[Path]) -> bool:
        """Whether every worker has these very files and folders, by the same names."""
        names = [str(each) for each in paths]
        try:
            seen = self._client.run(_states, names)
        except Exception as fault:
            raise self._failure(fault) from None
        return bool(seen) and all(each == _states(names) for each in seen.values())

    def _start(self, work: "Work") -> Pending:
        return partial(self._result, self._submit(work), work)

    def _submit(self, work: "Work") -> Any:
        parcel = self._parcel._replace(files=dict(self._files))
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                # As one callable, so that Dask does not look inside the arguments.
                return self._client.submit(partial(_work, parcel, work), key=f"value-{uuid.uuid4().hex}")
        except Exception as fault:
            raise self._failure(fault) from None

    def _result(self, future: Any, work: "Work") -> Any:
        result = self._wait(future)
        while isinstance(result, worker_files.NotShipped):
            self._ship(result.args[0])
            result = self._wait(self._submit(work))
        if isinstance(result, ProductError):
            raise result
        return result

    def _ship(self, name: str) -> None:
        if name not in self._files:
            try:
                require_file(Path(name))
                self._files[name] = read_bytes(Path(name), limits.TABLE_FILE_BYTES)
            except ProductError as fault:
                self._files[name] = fault

    def _wait(self, future: Any) -> Any:
        last_worker = time.monotonic()
        try:
            while time.monotonic() - last_worker < NO_WORKER_SECONDS:
                try:
                    return future.result(timeout=1)
                except TimeoutError:
                    if self._threads():
                        last_worker = time.monotonic()
        except Exception as fault:
            raise self._failure(fault) from None
        raise error(Message("portfolio.cluster.no_workers", address=self._address, seconds=NO_WORKER_SECONDS))

    def _failure(self, fault: Exception) -> ProductError:
        cause = f"{type(fault).__name__}: {str(fault).strip().partition(chr(10))[0]}"
        message = Message("portfolio.cluster.failed", address=self._address, cause=cause, version=__version__)
        return error(message)

    def close(self) -> None:
        self._client.close()


Work = Callable[[Book], Any]
_compiled: dict[str, Book] = {}
"""A worker's latest book."""


def _states(paths: Sequence[str]) -> list[object]:
    """A folder's own size and time differ between the machines that share it."""
    return [
        (each.stat().st_size, int(each.stat().st_mtime)) if each.is_file() else each.is_dir()
        for each in map(Path, paths)
    ]


def _on_batch(task: Task, shares: list[Policies], book: Book) -> Any:
    return on_each(task, book.jobs, shares)


def _on_part(part: Part, book: Book) -> Any:
    return value_part(part, book, InTurn(book.jobs))


def _work(parcel: _Parcel, work: Work) -> Any:
    """Faults come back as results, because a worker logs whatever is raised."""
    if parcel.version != __version__:
        return error(Message("portfolio.cluster.version", worker=__version__, client=parcel.version))
    try:
        with worker_files.using(parcel.files):
            book = _compiled.get(parcel.identity)
            if book is None:
                path = partial(worker_files.client_path, on_windows=parcel.from_windows)
                book = parcel.request.book(parcel.headers, path)
                _compiled.clear()
                _compiled[parcel.identity] = book
            return work(book)
    except worker_files.NotShipped as wanted:
        return worker_files.NotShipped(*wanted.args)
    except ProductError as fault:
        return ProductError(*fault.diagnostics)
