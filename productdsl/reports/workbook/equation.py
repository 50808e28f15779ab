"""The unknown: a formula where the equation is linear, and otherwise a pasted value that is watched."""

from collections.abc import Callable
from typing import Literal

from productdsl.compiler.nodes import Binding, Measure, Root
from productdsl.engine.solver import VANISHING
from productdsl.language.expressions import Expression, walk
from productdsl.reports.workbook.arithmetic import Arithmetic
from productdsl.reports.workbook.book import Book
from productdsl.reports.workbook.cells import Cell
from productdsl.reports.workbook.formulas import Node, NotLive, call, choice, compare
from productdsl.reports.workbook.parameters import Parameters

Method = Literal["linear", "sought", "pasted"]
MILLION = 1e6
"""Goal Seek stops within 0.001 of its target, so the gap that it closes is counted in millionths."""


def times_in(parameters: Parameters) -> dict[Measure, float]:
    """When the equation values the product's own contract. Empty if it needs more than that."""
    root = parameters.program.equation
    nodes = [node for side in (root.left, root.right) for node in walk(side)] if root else []
    measures = [node for node in nodes if isinstance(node, Measure)]
    if any(isinstance(node, Root | Binding) for node in nodes) or any(
        each.contract is not parameters.contract or any(isinstance(node, Measure) for node in walk(each.time))
        for each in measures
    ):
        return {}
    return {each: parameters.settled("dates", each.time) for each in measures}


class Equation:
    def __init__(
        self,
        book: Book,
        parameters: Parameters,
        arithmetic: Arithmetic,
        measure: Callable[[Measure], Node | None],
    ) -> None:
        root, solve = parameters.program.equation, parameters.program.solve
        assert root and solve and parameters.unknown
        self._book, self._parameters, self._arithmetic, self._root = book, parameters, arithmetic, root
        self._unit, self._measure = solve.rounded_to, measure
        self.unknown = parameters.cells[parameters.unknown]
        self.unknown.style = "figure"
        self.solution: Node = self.unknown
        """What a check must use in its place, since the unknown's own cell waits for the checks."""
        self.lines: list[tuple[str, Cell]] = []
        self.method: Method = "pasted"
        try:
            self._sides = [self._formula(side) for side in root.isolated or (root.left, root.right)]
        except NotLive:
            self._sides = []

    def _formula(self, expression: Expression) -> Node:
        return self._arithmetic(
            expression, leaf=lambda node: self._measure(node) if isinstance(node, Measure) else None
        )

    def _line(self, key: str, formula: Node) -> Cell:
        self.lines.append(
            (self._book.say(f"equation.{key}"), self._book.cell(self._book.say(f"names.{key}"), formula))
        )
        return self.lines[-1][1]

    def solve(self) -> None:
        """Once the sums are complete, and it is known whether they can follow the unknown."""
        parameters, root, sides = self._parameters, self._root, self._sides
        if sides and root.isolated:
            self._divide(*sides)
            return
        self.unknown.role = "pasted"
        self.lines.append((self._book.say("equation.pasted", name=root.name), self.unknown))
        if sides and self._unit is None and parameters.unknown not in parameters.fixed:
            self._seek(*sides)
        if self.method == "pasted":
            parameters.fix_keys("equation", parameters.cells)
            self._book.keep(root.name, self.unknown)

    def _divide(self, top: Node, bottom: Node) -> None:
        self.method = "linear"
        top, bottom = self._line("numerator", top), self._line("denominator", bottom)
        self.solution = top / bottom
        self._check_range()
        self._check_divisor()
        if self._unit is not None:
            unit = self._arithmetic(self._unit)
            units = call("ROUND", self.solution / unit, 0)
            if self._root.operator != "=":
                near = call("ROUND", self.solution / unit, 8)
                rises = compare(bottom, ">" if self._root.operator == ">=" else "<", 0)
                units = choice(rises, -call("INT", -near), call("INT", near))
            self.solution = units * unit
        self.unknown.content, self.unknown.role = self._book.guarded(self.solution), "formula"

    def _seek(self, left: Node, right: Node) -> None:
        left, right = self._line("left", left), self._line("right", right)
        size = max(abs(left.value(0)), abs(right.value(0))) or 1.0
        gap = self._line("gap", (left - right) * float(f"{MILLION / size:.0e}"))
        gap.style = "time"
        label = self._book.say("checks.equation", name=self._root.name)
        # Where the sides jump, the solution is a boundary that Goal Seek cannot find.
        if self._book.check(label, compare(call("ABS", gap), "<=", 0.01)):
            self.method = "sought"
            self._check_range()

    def _check_divisor(self) -> None:
        def leaf(node: Expression) -> Node | None:
            if isinstance(node, Measure):
                return self._measure(node)
            return self.solution if node == self._parameters.unknown else None

        if self._root.must_differ:
            left, right = (self._arithmetic(side, leaf=leaf) for side in self._root.must_differ)
            differ = compare(call("ABS", left - right), ">", call("ABS", left) * VANISHING)
            self._book.check(self._book.say("checks.divisor"), differ)

    def _check_range(self) -> None:
        if self._root.between:
            low, high = map(self._formula, self._root.between)
            inside = call("AND", compare(self.solution, ">=", low), compare(self.solution, "<=", high))
            self._book.check(self._book.say("checks.between", name=self._root.name), inside)
