"""What interrupts a batch: a `Fault` marks the policies that have no value, and a `Split` asks for smaller ones."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from productdsl.diagnostics import Diagnostic, Span
from productdsl.engine.numerics.arrays import Floats, Mask, Numbers, Truths, Value, Whole, anywhere
from productdsl.messages import Message

PAST_A_LIMIT = "limit"


class Fault(Exception):
    """`bad` marks the policies that cannot be valued, and `explain` gives the cause for one of them."""

    def __init__(self, bad: Mask, explain: Callable[[int], Diagnostic]) -> None:
        super().__init__()
        self.bad = bad
        self.explain = explain

    @property
    def first(self) -> Diagnostic:
        return self.explain(int(self.bad.argmax()))

    def through(self, index: Whole) -> "Fault":
        """The fault of a batch whose policy i was valued as this batch's `index[i]`."""
        return Fault(self.bad[index], lambda row: self.explain(int(index[row])))

    def within(self, rows: Whole, size: int) -> "Fault":
        """The fault of a batch of `size`, whose policy `rows[i]` was this batch's i."""
        places = np.flatnonzero(self.bad)[::-1]
        origin = np.full(size, -1)
        origin[rows[places]] = places
        return Fault(origin >= 0, lambda row: self.explain(int(origin[row])))


@contextmanager
def among(rows: Whole, size: int) -> Iterator[None]:
    """For work on some `rows` of a batch of `size`, whose faults must name the batch's own policies."""
    try:
        yield
    except Fault as fault:
        raise fault.within(rows, size) from None


def joined(faults: Sequence[Fault]) -> Fault:
    bad = np.logical_or.reduce([fault.bad for fault in faults])
    return Fault(bad, lambda row: next(fault for fault in faults if fault.bad[row]).explain(row))


def refuse(
    bad: Truths,
    size: int,
    message: Message | Callable[[int], Message],
    span: Span | None,
    help: Message | None = None,
    code: str | None = None,
) -> None:
    """Raises a fault for each policy of which `bad` holds anywhere."""
    if anywhere(bad):
        reject(
            bad,
            size,
            lambda row: Diagnostic(
                message if isinstance(message, Message) else message(row), span, help, code=code
            ),
        )


def reject(bad: Truths, size: int, explain: Callable[[int], Diagnostic]) -> None:
    """The same, where the whole diagnostic depends on the policy."""
    if anywhere(bad):
        raise Fault(by_policy(bad, size), np.errstate(all="ignore")(explain))


def by_policy(mask: Truths, size: int) -> Mask:
    """Whether it holds at any time."""
    return np.broadcast_to(np.any(mask, axis=tuple(range(np.ndim(mask) - 1))), (size,))


Result = TypeVar("Result")
Faults = list[tuple[Whole, Fault]]
"""Each with the rows that were being tried."""


def without_faults(attempt: Callable[[Whole], Result], rows: Whole) -> tuple[Result | None, Whole, Faults]:
    """Tries the rows again without those at fault. Gives the result, if any row is left, and those rows."""
    faults: Faults = []
    while len(rows):
        try:
            return attempt(rows), rows, faults
        except Fault as fault:
            faults.append((rows, fault.with_traceback(None)))
            rows = rows[~fault.bad]
    return None, rows, faults


def where_valid(attempt: Callable[[Whole], Value], size: int) -> tuple[Floats, Faults]:
    """One value for each row, which is NaN for those at fault."""
    values = np.full(size, np.nan)
    found, rows, faults = without_faults(attempt, np.arange(size))
    if found is not None:
        values[rows] = found
    return values, faults


def filled(attempt: Callable[[Whole | None], Floats | None], size: int) -> Floats | None:
    """Figures for all rows (None), or else for those not at fault, with NaN for the others. None if there are none."""
    try:
        return attempt(None)
    except Fault as fault:
        rows = np.flatnonzero(~fault.bad)
    figures, rows, _ = without_faults(attempt, rows)
    if figures is None:
        return None
    whole = np.full((*figures.shape[:-1], size), np.nan)
    whole[..., rows] = figures
    return whole


def offending(value: Numbers, bad: Truths, row: int) -> Any:
    """One policy's `value` at the first place where `bad` holds for it."""
    values, marks = (np.atleast_1d(each) for each in np.broadcast_arrays(value, bad))
    row = row if marks.shape[-1] > 1 else 0
    return values[..., row].T[marks[..., row].T].flat[0]


class Split(Exception):
    """The batch must be valued in parts, one for each distinct label: its tables differ, or it is too big."""

    def __init__(self, labels: Value) -> None:
        super().__init__()
        self.labels = labels


def shared(value: Value) -> Value:
    """The one value that the whole batch has, which is cut up until it does."""
    if np.ndim(value) == 0:
        return value
    if np.any(value != value[0]):
        raise Split(value)
    return value[0]


def split_to_fit(costs: Numbers, size: int, budget: int) -> None:
    """Asks for batches of like cost, each within the budget, unless this one is."""
    largest = np.max(costs)
    if size > 1 and largest * size > budget:
        order = np.argsort(np.broadcast_to(costs, (size,)), kind="stable")
        labels = np.empty(size, np.int64)
        labels[order] = np.arange(size) // max(1, int(budget // largest))
        raise Split(labels)
