"""Takes a batch of model points through some work, in as many parts as the work asks for, and on every core."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from productdsl.engine.inputs import Inputs
from productdsl.engine.numerics.arrays import Gathered, Value, Whole, fetched, spread
from productdsl.engine.numerics.cores import in_parallel
from productdsl.engine.numerics.groups import distinct, partition
from productdsl.engine.numerics.policy_errors import Fault, Split, joined

Result = TypeVar("Result")
Answers = tuple[Whole | None, Sequence[Value | Gathered]]
"""Some policies, or None for all, and their value of each measure."""


class Part(NamedTuple):
    model_points: Inputs
    rows: Whole | None
    """Its policies, or None for all."""
    point: Whole
    """The model point of each."""

    def split(self, by: Value) -> Iterator["Part"]:
        labels, count, _ = distinct([by], self.model_points.size)
        local = np.empty(self.model_points.size, np.int64)
        for members, own in zip(partition(labels, count), partition(labels[self.point], count), strict=True):
            local[members] = np.arange(len(members))
            rows = own if self.rows is None else self.rows[own]
            yield Part(self.model_points.take(members), rows, local[self.point[own]])


def in_parts(work: Callable[[Part], Result], whole: Part) -> list[Result]:
    """`work` may raise `Split`, or a `Fault` of its part's policies. Every part is tried before any fault is raised."""
    results: list[Result] = []
    faults: list[Fault] = []

    def attempt(part: Part) -> tuple[Result] | list[Part] | Fault:
        try:
            return (work(part._replace(model_points=part.model_points.collapsed())),)
        except Fault as fault:
            # Its traceback would keep the part's arrays alive while the others are valued.
            fault.__traceback__ = fault.__context__ = None
            return fault if part.rows is None else fault.within(part.rows, len(whole.point))
        except Split as split:
            return list(part.split(split.labels))

    waiting = [whole]
    while waiting:
        outcomes, waiting = in_parallel(attempt, waiting), []
        for outcome in outcomes:
            if isinstance(outcome, Fault):
                faults.append(outcome)
            elif isinstance(outcome, list):
                waiting += outcome
            else:
                results += outcome
    if faults:
        raise joined(faults)
    return results


def put_together(answers: Sequence[Answers], size: int) -> list[Value | Gathered]:
    if answers[0][0] is None:
        return list(answers[0][1])
    parts = [(rows, values) for rows, values in answers if rows is not None]
    place = np.empty(size, np.int64)
    place[np.concatenate([rows for rows, _ in parts])] = np.arange(size)
    columns = zip(
        *([spread(fetched(each), len(rows)) for each in values] for rows, values in parts), strict=True
    )
    return [Gathered(np.concatenate(each), place) for each in columns]
