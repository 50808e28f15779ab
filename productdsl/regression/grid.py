"""The grid of inputs that a product's `snapshot over` statements declare."""

from collections.abc import Mapping
from itertools import product as combinations
from math import prod

from productdsl import limits
from productdsl.checker.product import CheckedProduct
from productdsl.diagnostics import error
from productdsl.messages import Message, say
from productdsl.runs.settings import Setting, from_expressions


def grid_of(product: CheckedProduct) -> list[dict[str, Setting]]:
    """The defaults, which set nothing, and then each combination once."""
    axes = product.snapshots
    size = prod(len(axis.values) for axis in axes)
    if size > limits.SNAPSHOT_CELLS:
        raise error(
            (Message("testing.snapshot.too_large", size=size, limit=limits.SNAPSHOT_CELLS)), axes[-1].span
        )
    names = [axis.name.name for axis in axes]
    cells = [
        from_expressions(product, zip(names, values, strict=True))
        for values in combinations(*(axis.values for axis in axes))
    ]
    return list({cell_key(cell): cell for cell in [{}, *cells]}.values())


def cell_key(settings: Mapping[str, Setting]) -> tuple[tuple[str, str], ...]:
    return tuple(sorted((name, _written(value)) for name, value in settings.items()))


def cell_words(settings: Mapping[str, Setting]) -> str:
    return ", ".join(f"{name} = {_written(value)}" for name, value in settings.items()) or say(
        "testing.defaults"
    )


def _written(value: Setting) -> str:
    return f'"{value}"' if isinstance(value, str) else f"{value:.15g}"
