"""Runs a task on each batch, a few at a time, and gives the results in the batches' order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from multiprocessing.pool import ThreadPool
from typing import Any, Protocol, TypeVar

from productdsl.engine.numerics.cores import cores
from productdsl.portfolio.job import Job, Policies

Item = TypeVar("Item")
Task = Callable[[Job, Policies], Any]
Pending = Callable[[], Any]
"""Waits for a result."""
MOST_THREADS = 3
"""One thread reads the file, and cannot feed more than this. Each also holds a batch in memory."""


class Workers(Protocol):
    ahead: int
    """How many batches are worth having under way."""

    def start(self, task: Task, shares: list[Policies]) -> Pending:
        """Its result is a list, with that of each of the book's jobs on its share of a batch."""


def on_each(task: Task, jobs: Sequence[Job], shares: Sequence[Policies]) -> list[Any]:
    return [task(job, policies) for job, policies in zip(jobs, shares, strict=True)]


class InTurn:
    """On the caller's own thread."""

    ahead = 0

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._jobs = jobs

    def start(self, task: Task, shares: list[Policies]) -> Pending:
        return partial(on_each, task, self._jobs, shares)


class Threads:
    """NumPy and Arrow let go of the interpreter's lock, so threads use several cores."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self.ahead = min(cores(), MOST_THREADS)
        self._jobs = jobs
        # Ctrl-C must not wait for a long task, and a ThreadPool's threads are not waited for. Arrow's
        # steps are short, and would abort the process if they were cut off.
        self._valuers, self._writers = ThreadPool(self.ahead), ThreadPoolExecutor(self.ahead)

    def start(self, task: Task, shares: list[Policies]) -> Pending:
        return self._valuers.apply_async(on_each, (task, self._jobs, shares)).get

    def call(self, step: Pending) -> Pending:
        return self._writers.submit(step).result

    def close(self) -> None:
        self._valuers.terminate()
        self._writers.shutdown(cancel_futures=True)


def in_order(
    items: Iterable[Item], start: Callable[[Item], Pending], ahead: int
) -> Iterator[tuple[Item, Any]]:
    waiting: deque[tuple[Item, Pending]] = deque()
    for item in items:
        waiting.append((item, start(item)))
        if len(waiting) > ahead:
            first, pending = waiting.popleft()
            yield first, pending()
    for item, pending in waiting:
        yield item, pending()
