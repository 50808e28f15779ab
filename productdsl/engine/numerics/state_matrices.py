"""Sparse matrices over a contract's states, whose entries are arrays over steps and policies."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar, overload

import numpy as np

from productdsl.engine.numerics.arrays import Floats, Numbers

Matrix = dict[tuple[int, int], Numbers]
Key = TypeVar("Key")
Vector = dict[int, Numbers]


@overload
def times(left: Floats, right: Numbers) -> Floats: ...
@overload
def times(left: Numbers, right: Numbers) -> Numbers: ...
def times(left: Numbers, right: Numbers) -> Numbers:
    """A product that costs nothing when one side is the plain 1 of a state that nobody leaves."""
    if isinstance(left, float) and left == 1:
        return right
    return left if isinstance(right, float) and right == 1 else left * right


def add_to(sums: dict[Key, Numbers], key: Key, value: Numbers) -> None:
    sums[key] = sums[key] + value if key in sums else value


def identity(states: Iterable[int]) -> Matrix:
    return {(state, state): 1.0 for state in states}


def apply(matrix: Matrix, vector: Mapping[int, Numbers]) -> Vector:
    """The expected value of `vector`, from each starting state."""
    result: Vector = {}
    for (source, target), probability in matrix.items():
        if target in vector:
            add_to(result, source, times(probability, vector[target]))
    return result


def compose(first: Matrix, second: Matrix) -> Matrix:
    onward: dict[int, list[tuple[int, Numbers]]] = {}
    for (middle, target), probability in second.items():
        onward.setdefault(middle, []).append((target, probability))
    result: Matrix = {}
    for (source, middle), probability in first.items():
        for target, further in onward.get(middle, ()):
            add_to(result, (source, target), times(probability, further))
    return result


def together(first: Matrix, second: Matrix) -> Matrix:
    """Two independent parts, each of which has its own digits of the state."""
    return {
        (a + c, b + d): times(left, right)
        for (a, b), left in first.items()
        for (c, d), right in second.items()
    }


def dense(matrix: Matrix, states: Sequence[int], shape: tuple[int, ...]) -> Floats:
    """By source, target, and then `shape`."""
    place = {state: index for index, state in enumerate(states)}
    result = np.zeros((len(states), len(states), *shape))
    for (source, target), probability in matrix.items():
        if source in place and target in place:
            result[place[source], place[target]] = probability
    return result
