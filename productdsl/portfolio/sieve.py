"""Takes the policies that cannot be valued out of a batch, and keeps the cause for each."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from productdsl.diagnostics import Diagnostic
from productdsl.engine.arrays import Value, Whole
from productdsl.engine.faults import Fault
from productdsl.runs.errors import PolicyError, explained

Result = TypeVar("Result")


class Policies(NamedTuple):
    size: int
    columns: dict[str, Value]

    def part(self, start: int, end: int) -> "Policies":
        columns = {name: column[start:end] for name, column in self.columns.items()}
        return Policies(min(end, self.size) - start, columns)

    def take(self, rows: Whole) -> "Policies":
        return Policies(len(rows), {name: column[rows] for name, column in self.columns.items()})


class Sieve:
    def __init__(self, policies: Policies) -> None:
        self.policies = policies
        """Those that are left."""
        self.rows: Whole | None = None
        """Their places in the batch, once any policy has been taken out."""
        self._faults: list[tuple[Whole, Fault]] = []

    def through(self, attempt: Callable[[Policies], Result]) -> Result | None:
        """The result for those policies that have one. The engine stops at one kind of fault, hence the loop."""
        while self.policies.size:
            try:
                with explained():
                    return attempt(self.policies)
            except PolicyError as failure:
                rows = np.arange(self.policies.size) if self.rows is None else self.rows
                self._faults.append((rows, failure.fault))
                sound = np.flatnonzero(~failure.fault.bad)
                self.policies, self.rows = self.policies.take(sound), rows[sound]
        return None

    def causes(self, most: int | None = None) -> list[tuple[int, Diagnostic]]:
        """For the first `most` of the policies taken out, by their places in the batch."""
        found = [
            (int(rows[place]), index, int(place))
            for index, (rows, fault) in enumerate(self._faults)
            for place in np.flatnonzero(fault.bad)[:most]
        ]
        with explained():
            return [(row, self._faults[index][1].explain(at)) for row, index, at in sorted(found)[:most]]
