"""Fills a book with one quote, and makes sure that its formulas give the engine's figures.

The unknown is a formula where the equation is linear, and otherwise a pasted value that a check watches.
"""

import math
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

from productdsl.compiler.contract import Measure
from productdsl.compiler.nodes import Binding, Root, Sum
from productdsl.compiler.states import AT_ISSUE
from productdsl.engine.solving import VANISHING
from productdsl.language.expressions import Expression, Number, walk
from productdsl.pricing.run import Run
from productdsl.reports.by_duration import Figures
from productdsl.reports.model import Report
from productdsl.syntax.printer import expression_text
from productdsl.workbook.model.account_formulas import Accounts, own_rows
from productdsl.workbook.model.expression_cells import Arithmetic, Integrals
from productdsl.workbook.model.input_cells import Parameters
from productdsl.workbook.model.pasted import PastedValues
from productdsl.workbook.model.period_rows import Periods, ticks
from productdsl.workbook.model.rate_formulas import Mortalities
from productdsl.workbook.model.reserve_formulas import LiveValues
from productdsl.workbook.model.table_sheet import Tables
from productdsl.workbook.xlsx.book import Book
from productdsl.workbook.xlsx.cells import Cell, Column, Item
from productdsl.workbook.xlsx.formula_tree import ONE, Node, NotLive, call, choice, compare, node_of, total

Method = Literal["linear", "sought", "pasted"]
MILLION = 1e6
"""Goal Seek stops within 0.001 of its target, so the gap that it closes is counted in millionths."""


def times_in(parameters: Parameters) -> dict[Measure, float]:
    """When the equation values the product's own contract. Empty if it needs more than that."""

    def is_own(measure: Measure) -> bool:
        own, other = parameters.contract, measure.contract
        return other is own or (measure.kind == "discount" and other.clauses.interest == own.clauses.interest)

    root = parameters.program.equation
    nodes = [node for side in (root.left, root.right) for node in walk(side)] if root else []
    measures = [node for node in nodes if isinstance(node, Measure) and node not in parameters.in_amounts]
    if any(isinstance(node, Root | Binding | Sum) for node in nodes) or any(
        not is_own(each) or any(isinstance(node, Measure) for node in walk(each.time)) for each in measures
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


AGREEMENT = 1e-8


class FlowCells(NamedTuple):
    summands: list[tuple[str, Cell, Cell]]
    """The label, scale and sum of each."""
    value: Cell


class Valuation:
    def __init__(self, run: Run, report: Report, figures: Figures, reason: str | None, frozen: bool) -> None:
        """With a `reason` the sums are pasted. If `frozen`, so are the scales and the unknown."""
        self.report, self.reason, self._figures = report, reason, figures
        self.book = book = Book(report.language)
        self.parameters = parameters = Parameters(book, run)
        contract, tables = parameters.contract, Tables(book)
        self._arithmetic = arithmetic = Arithmetic(book, parameters, tables)
        self._times = {} if frozen else times_in(parameters)
        times = [*figures.times, *self._times.values()]
        periods = None if reason else Periods(book, parameters, times)
        mortalities = Mortalities(book, parameters, arithmetic, tables, Integrals(book))
        arithmetic.readers.append(mortalities.rate_at)
        accounts = Accounts(book, parameters, arithmetic)
        if frozen:
            parameters.fix_keys("pasted", parameters.cells)
        else:
            accounts.roll(periods.knots if periods else own_rows(parameters, ticks(max(times))))
            self._follow_defaults()

        labels = [book.summand(contract, summand) for summand in range(len(contract.summands))]
        scales = [
            book.cell(
                f"{book.say('names.scale')}_{label}",
                parameters.value(summand.scale) if frozen else arithmetic(summand.scale),
                "pasted" if frozen else "formula",
            )
            for label, summand in zip(labels, contract.summands, strict=True)
        ]
        weights = tuple(
            (
                index,
                (ONE if summand.scale == Number(1.0) else scales[index]) * contract.flows[summand.flow].sign,
            )
            for index, summand in enumerate(contract.summands)
        )
        self._values = (
            LiveValues(book, parameters, arithmetic, mortalities, periods, accounts, weights, times)
            if periods
            else PastedValues(book, parameters, tables, weights, times)
        )
        self._sums = [
            book.cell(f"{book.say('names.sum')}_{label}", self._values.sum(summand))
            for summand, label in enumerate(labels)
        ]
        self.flows = []
        for index, flow in enumerate(contract.flows):
            own = [
                (labels[n], scales[n], self._sums[n])
                for n, each in enumerate(contract.summands)
                if each.flow == index
            ]
            value = book.guarded(total(scale * unit for _, scale, unit in own))
            self.flows.append(
                FlowCells(own, book.cell(f"{book.say('names.value')}_{book.flow(flow)}", value))
            )
        self._reserves = list(self._reserve_columns(frozen))
        self.equation = Equation(book, parameters, arithmetic, self._measure) if parameters.unknown else None
        self._values.finish()
        if self.equation:
            self.equation.solve()
        if not frozen:
            self._check_requirements()
        self._check_inputs()
        if reason or (self.equation and self.equation.method != "linear"):
            book.reserves.note += " " + book.say(f"reserves.pasted_{'sums' if reason else 'unknown'}")
        live = not (reason or parameters.pastes_values) and not (
            self.equation and self.equation.method == "pasted"
        )
        tables.finish(live, live and not parameters.fixes_files)
        book.finish_checks()

    def _follow_defaults(self) -> None:
        for key, default in self.parameters.defaults.items():
            if not self._arithmetic.is_text(default):
                self.parameters.cells[key].content = self._arithmetic(default)

    def _measure(self, measure: Measure) -> Node | None:
        if measure not in self._times:
            return None
        if measure.kind == "future" and measure.state == AT_ISSUE and self._times[measure] == 0:
            return self._sums[measure.summand]
        return self._values.measure(measure, self._times[measure])

    def _reserve_columns(self, frozen: bool) -> Iterator[tuple[Column, list[float]]]:
        book, figures, model = self.book, self._figures, self.parameters.contract.model
        sheet, times, group = book.reserves, figures.times, book.say("reserves.prospective")
        sheet.constants("", book.say("periods.time"), times, style="plain", shown=True)

        def column(group: str, heading: str, formulas: list[Node | None], is_pasted: bool = frozen) -> Column:
            items: list[Item] = [formula and book.guarded(formula) for formula in formulas]
            return sheet.constants(
                group, heading, items, "pasted" if is_pasted else "formula", shown=any(items)
            )

        for state, (engine, _) in {AT_ISSUE: figures.prospective, **figures.other_states}.items():
            is_new = self.parameters.contract.is_shown_newly_entered(state)
            is_pasted, heading = (
                frozen or is_new,
                book.states(model, state) + book.say("reserves.newly_entered") * is_new,
            )
            formulas = [
                None
                if math.isnan(value)
                else node_of(value)
                if is_pasted
                else self._values.reserve(state, time)
                for time, value in zip(times, engine, strict=False)
            ]
            if is_new:
                self.parameters.fix_keys("pasted", self.parameters.cells)
            yield column(group, heading, formulas, is_pasted), engine
        words = book.states(model, AT_ISSUE)
        known = {each.time for each in self.report.reserves if each.retrospective is not None}
        accumulated = [
            self._values.retrospective(AT_ISSUE, time) if time in known else None for time in times
        ]
        if "premium" in figures.kinds:
            column(book.say("reserves.retrospective"), words, accumulated)
        engine_items: list[Item] = [
            None if math.isnan(value) else value for value in figures.prospective.values
        ]
        sheet.constants(book.say("reserves.engine"), words, engine_items, "pasted", shown=True)

    def _check_requirements(self) -> None:
        book, parameters = self.book, self.parameters
        solution = self.equation.solution if self.equation else None
        for requirement in parameters.program.requirements:
            condition = self._arithmetic(
                requirement.condition, leaf=lambda node: solution if node == parameters.unknown else None
            )
            book.check(
                book.say("checks.required", condition=expression_text(requirement.condition)), condition
            )

    def _check_inputs(self) -> None:
        book, parameters = self.book, self.parameters
        texts = (key for key, cell in parameters.cells.items() if isinstance(cell.content, str))
        parameters.fix_keys("text", texts)
        for key, cell in parameters.cells.items():
            if key == parameters.unknown:
                continue
            if key in parameters.following:
                cell.role = "formula" if isinstance(cell.content, Node) else "pasted"
            elif key in parameters.fixed:
                cell.role = "fixed"
                book.keep(cell.name, cell)
            else:
                book.check(book.say("checks.number", name=cell.name), compare(call("COUNT", cell), "=", 1))

    def confirm(self) -> None:
        """A workbook that disagreed with the engine would be worse than one with pasted sums."""
        flows = [
            (own.value.value(0), flow.value) for own, flow in zip(self.flows, self.report.flows, strict=True)
        ]
        size = max((abs(value) for _, value in flows), default=0.0)
        pairs = flows + [
            (column.value(row), value)
            for column, engine in self._reserves
            for row, value in enumerate(engine)
            if column.items[row]
        ]
        agrees = all(abs(own - engine) <= AGREEMENT * max(size, abs(engine)) for own, engine in pairs)
        if self.equation:
            (solved,) = self.report.solved.values()
            agrees &= math.isclose(self.equation.unknown.value(0), solved, rel_tol=AGREEMENT, abs_tol=1e-12)
        if not agrees:
            raise NotLive("uneven")
