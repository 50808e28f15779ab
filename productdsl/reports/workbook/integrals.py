"""Integrals over one period, each in a single cell: SUMPRODUCT runs a formula over the nodes of a Gauss rule."""

from typing import Any

import numpy as np

from productdsl.engine import quadrature
from productdsl.reports.workbook.book import Book
from productdsl.reports.workbook.cells import Range
from productdsl.reports.workbook.formulas import Function, Node, Unwritable, call, walk

_ON_ARRAYS = ("ABS", "EXP", "LN", "SQRT")


class Points(Range):
    """A column that a formula takes as an array."""

    def value(self, row: int) -> Any:
        return np.array(self.columns[0].items)


def varies(formula: Node) -> bool:
    """Whether it changes within a period."""
    if isinstance(formula, Function) and formula.name == "SUMPRODUCT":
        return False
    return isinstance(formula, Points) or any(map(varies, formula.parts))


class Integrals:
    def __init__(self, book: Book) -> None:
        rule, group = quadrature.rule(), book.say("periods.rule")
        self.part, self._weight = points = [
            Points([book.checks.constants(group, book.say(f"periods.{key}"), values.tolist())], name)
            for key, values in (("node", rule.nodes), ("weight", rule.weights))
            for name in [book.name(book.say(f"names.{key}"))]
        ]
        """`part` is how far through the period each node is, from 0 to 1."""
        book.ranges += points

    def mean(self, formula: Node) -> Node:
        if not varies(formula):
            return formula
        for node in walk(formula):
            # IF and the like would see only the first node.
            if isinstance(node, Function) and node.name not in _ON_ARRAYS and varies(node):
                return Unwritable("uneven")
        return call("SUMPRODUCT", self._weight * formula)
