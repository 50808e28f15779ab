"""Shares the parts of a batch among the machine's cores. NumPy lets go of the interpreter's lock, so threads will do.

How a batch is cut up never depends on the number of cores, so its digits do not either.
"""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, cached_property
from threading import RLock
from typing import TYPE_CHECKING, Any, TypeVar

Part = TypeVar("Part")
Result = TypeVar("Result")
MOST_THREADS = 4
"""More would only wait for the interpreter's lock."""
_threads = ContextVar("threads", default=1)
_turn = RLock()


if TYPE_CHECKING:
    cached = cached_property
else:

    class cached(cached_property):
        """Python 3.11's own holds one lock for all instances, so that threads would take turns."""

        def __get__(self, instance: object, owner: type | None = None) -> object:
            return self if instance is None else vars(instance).setdefault(self.attrname, self.func(instance))


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def using_cores() -> Iterator[None]:
    """For a portfolio. BLAS is held to one thread, since its own way of sharing out a sum changes the last digit."""
    token = _threads.set(min(cores(), MOST_THREADS))
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield
    finally:
        _threads.reset(token)


@contextmanager
def taking_turns() -> Iterator[None]:
    """For a loop over small arrays. Two at once would spend their time handing over the interpreter's lock."""
    token = _threads.set(1)
    try:
        with _turn:
            yield
    finally:
        _threads.reset(token)


def in_parallel(work: Callable[[Part], Result], parts: Iterable[Part]) -> list[Result]:
    """The results in order. Within `using_cores` the parts run side by side, each on one thread."""
    parts = list(parts)
    if min(_threads.get(), len(parts)) <= 1:
        return [work(part) for part in parts]
    from concurrent.futures import ThreadPoolExecutor

    # It carries NumPy's setting for warnings too.
    context = copy_context()
    context.run(_threads.set, 1)
    pool = ThreadPoolExecutor(_threads.get())
    try:
        return list(pool.map(lambda part: context.copy().run(work, part), parts))
    finally:
        # Ctrl-C must not wait for a long part.
        pool.shutdown(wait=sys.exc_info()[0] is not KeyboardInterrupt, cancel_futures=True)
