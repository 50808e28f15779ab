"""Which tables and look-up files some policies may read. A name can come from a row, so only the rows can tell."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from productdsl.engine.numerics.arrays import Value
from productdsl.language import rates as r
from productdsl.language.builtins import LOOK_UPS
from productdsl.language.expressions import Call, Expression, Text


class Named(NamedTuple):
    function: str
    name: str
    folder: str
    hints: tuple[str, ...]


def files_read(nodes: Iterable[Expression], values: Callable[[Expression], Value]) -> set[Named]:
    found = set()
    for node in nodes:
        if isinstance(node, r.Table | r.SoaTable) or (isinstance(node, Call) and node.function in LOOK_UPS):
            naming, *others = node.parts
            hints = tuple(each.value for each in others if isinstance(each, Text))
            folder = "" if isinstance(node, r.SoaTable) or not node.folder else node.folder.as_posix()
            names = {name for each in _choices(naming) for name in np.ravel(values(each)).tolist()}
            found |= {Named(node.word, str(name), folder, hints) for name in names}
    return found


def _choices(node: Expression) -> Iterator[Expression]:
    if isinstance(node, Call) and node.function == "if":
        for branch in node.arguments[1:]:
            yield from _choices(branch)
    else:
        yield node
