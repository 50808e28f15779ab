"""Fills a book with one quote, and makes sure that its formulas give the engine's figures."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from productdsl.compiler.nodes import Measure
from productdsl.compiler.states import AT_ISSUE
from productdsl.language.expressions import Number
from productdsl.reports.figures import Figures
from productdsl.reports.model import Report
from productdsl.reports.workbook.arithmetic import Arithmetic
from productdsl.reports.workbook.book import Book
from productdsl.reports.workbook.cells import Cell, Column, Item
from productdsl.reports.workbook.equation import Equation, times_in
from productdsl.reports.workbook.formulas import ONE, Node, NotLive, call, compare, node_of, total
from productdsl.reports.workbook.live import LiveValues
from productdsl.reports.workbook.parameters import Parameters
from productdsl.reports.workbook.pasted import PastedValues
from productdsl.reports.workbook.tables import Tables
from productdsl.runs.run import Run
from productdsl.syntax.printer import expression_text

AGREEMENT = 1e-8


class FlowCells(NamedTuple):
    terms: list[tuple[str, Cell, Cell]]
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
        if frozen:
            parameters.fix_keys("pasted", parameters.cells)
        else:
            self._follow_defaults()

        labels = [book.term(contract, term) for term in range(len(contract.terms))]
        scales = [
            book.cell(
                f"{book.say('names.scale')}_{label}",
                parameters.value(term.scale) if frozen else arithmetic(term.scale),
                "pasted" if frozen else "formula",
            )
            for label, term in zip(labels, contract.terms, strict=True)
        ]
        weights = tuple(
            (index, (ONE if term.scale == Number(1.0) else scales[index]) * contract.flows[term.flow].sign)
            for index, term in enumerate(contract.terms)
        )
        self._times = {} if frozen else times_in(parameters)
        times = [*figures.times, *self._times.values()]
        self._values = (
            PastedValues(book, parameters, tables, weights, times)
            if reason
            else LiveValues(book, parameters, arithmetic, tables, weights, times)
        )
        self._sums = [
            book.cell(f"{book.say('names.sum')}_{label}", self._values.sum(term))
            for term, label in enumerate(labels)
        ]
        self.flows = []
        for index, flow in enumerate(contract.flows):
            own = [
                (labels[n], scales[n], self._sums[n])
                for n, each in enumerate(contract.terms)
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
        live = not reason and not (self.equation and self.equation.method == "pasted")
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
            return self._sums[measure.term]
        return self._values.measure(measure, self._times[measure])

    def _reserve_columns(self, frozen: bool) -> Iterator[tuple[Column, list[float]]]:
        book, figures, model = self.book, self._figures, self.parameters.contract.model
        sheet, times, group = book.reserves, figures.times, book.say("reserves.prospective")
        sheet.constants("", book.say("periods.time"), times, style="plain", shown=True)

        def column(group: str, heading: str, formulas: list[Node | None]) -> Column:
            items: list[Item] = [formula and book.guarded(formula) for formula in formulas]
            return sheet.constants(group, heading, items, "pasted" if frozen else "formula", shown=any(items))

        for state, (engine, _) in {AT_ISSUE: figures.prospective, **figures.other_states}.items():
            formulas = [
                None if math.isnan(value) else node_of(value) if frozen else self._values.reserve(state, time)
                for time, value in zip(times, engine, strict=False)
            ]
            yield column(group, book.states(model, state), formulas), engine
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
