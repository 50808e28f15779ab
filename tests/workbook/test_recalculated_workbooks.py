"""Every workbook is recalculated in LibreOffice after its yellow cells are changed, and compared with the engine.

One in eight is also recalculated as written, and every cell compared with its cached value.
PRODUCTDSL_THOROUGH=1 does that for all, which takes half as long again.
"""

import math
import os
import shutil
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from workbook import awkward
from workbook.spreadsheets import Workbook, recalculated
from xlsxwriter.utility import xl_col_to_name

from productdsl.compiler.measures import Values
from productdsl.compiler.nodes import TIME
from productdsl.engine.assumptions import build_mortality as rates
from productdsl.language.expressions import Name, Number, names_in, walk
from productdsl.language.rates import ListByAge, ListByYear
from productdsl.pricing.load import load_product
from productdsl.pricing.run import quote
from productdsl.reports.build_report import build_report
from productdsl.workbook.export import planned
from productdsl.workbook.write_file import Writer
from productdsl.workbook.xlsx.cells import FIRST_ROW

PRODUCTS = Path(__file__).parents[2] / "products"
LIBRARY = {path.stem: path for path in sorted(PRODUCTS.rglob("*.product"))}
SMALLER = {
    "survival": {"mu": 0.4},
    "pension_reversible": {"age": 100.0, "spouse_age": 97.0, "guarantee": 2.0},
    "pension_deferred_reversible": {"age": 108.0, "spouse_age": 107.0, "retirement": 109.0, "guarantee": 1.0},
    "mlc_284_woolhouse": {"parts": 2.0},
    "faml_6_45_loss_quantile": {"P": 500.0},
}
"""Fewer rows, or no search, for speed."""
PASTED = awkward.PASTED | {
    "altam_18_dependent_lives": "linked",
    "altam_2024_sickness": "chained",
    "altam_2_timed_exits": "nested",
    "daily_income": "spells",
    "pension_member": "spells",
    "disability_income": "chained",
    "pension_deferred_reversible": "circular",
    "term_riders": "chained",
}
NOT_LINEAR = awkward.NOT_LINEAR | {
    "whole_life_surrender": "sought",
    **dict.fromkeys(["percentile", "percentile_portfolio", "term_riders"], "pasted"),
    "mlc_60_portfolio_percentile": "pasted",
    "altam_2_timed_exits": "pasted",
}
NAMES = [*LIBRARY, *awkward.CASES]

RETROSPECTIVE = ("Retrospective", "Retrospectiva")
THOROUGH = bool(os.environ.get("PRODUCTDSL_THOROUGH"))
NUDGE, Q_FACTOR = 1.01, 0.9


class Case(NamedTuple):
    path: Path
    run: object
    valuation: object
    written: Workbook


@contextmanager
def about(name):
    try:
        yield
    except Exception as fault:
        fault.add_note(f"in the workbook of `{name}`")
        raise


def prepared(name, folder):
    folder.mkdir()
    path = folder / "case.product"
    if name in LIBRARY:
        for beside in [*PRODUCTS.glob("*.basis"), *PRODUCTS.glob("basic_term_*.csv")]:
            shutil.copy(beside, folder)
        shutil.copy(LIBRARY[name], path)
    else:
        for file, text in {**awkward.FILES, path.name: awkward.CASES[name]}.items():
            (folder / file).write_text(text, "utf-8")
    run = quote(load_product(path), SMALLER.get(name, {}))
    report = build_report(run, "pt" if NAMES.index(name) % 3 == 0 else "en", only=())
    valuation, lines = planned(run, report)
    return Case(path, run, valuation, Workbook(Writer(valuation.book, report.title).write(lines)))


def changed(case):
    """Changes every yellow cell, and makes the same changes to the product. Gives the edits and the new quote."""
    typed, settings, rewritten = {}, dict(case.run.given), {}
    clauses, parameters = case.run.product.clauses, case.valuation.parameters
    ages = names_in(*(life.age for life in clauses.lives))
    for key, cell in parameters.cells.items():
        if cell.role == "input" and key not in parameters.defaults:
            typed[cell.name] = cell.content + 2 if key.name in ages else cell.content * NUDGE
            if isinstance(key, Name):
                settings[key.name] = typed[cell.name]
            else:
                rewritten[key.span] = typed[cell.name]
    columns = [
        each for each in case.valuation.book.tables.columns if (each.role, each.style) == ("input", "rate")
    ]
    for column in columns:
        for row, rate in enumerate(column.items):
            if isinstance(rate, float) and rate < 1:
                typed[column.sheet.name, xl_col_to_name(column.index), FIRST_ROW + row + 1] = rate * Q_FACTOR
    for node in (node for each in clauses.transitions if columns for node in walk(each.rates)):
        if isinstance(node, ListByYear | ListByAge):
            listed = (each for each in node.parts if isinstance(each, Number) and each.value < 1)
            rewritten |= {each.span: each.value * Q_FACTOR for each in listed}
    for span in sorted(rewritten, key=lambda span: -span.start):
        file = case.path.parent / Path(span.source.name).name
        text = file.read_text("utf-8")
        file.write_text(f"{text[: span.start]}{rewritten[span]!r}{text[span.end :]}", "utf-8")
    with pytest.MonkeyPatch.context() as patch:
        if columns:
            patch.setattr(rates, "find_table", lighter(rates.find_table))
        run = quote(load_product(case.path), settings)
        if NOT_LINEAR.get(case.path.parent.name) == "sought":
            typed[case.valuation.equation.unknown.name] = next(iter(run.solved.values()))
        return typed, engine_figures(case, run)


def lighter(find_table):
    def scaled(values):
        return None if values is None else np.where(values == 1, 1, values * Q_FACTOR)

    def find(*arguments):
        table = find_table(*arguments)
        return replace(table, rates=scaled(table.rates), select=scaled(table.select))

    return find


def engine_figures(case, run):
    """The unknown, each flow's value, and the reserves by the headings of their columns."""
    book, contract = case.valuation.book, run.program.contract()
    model, times = contract.model, np.array(book.reserves.columns[0].items)
    states = {book.states(model, state): state for state in model.all}
    reserves = {}
    for column in book.reserves.columns[1:-1]:
        state = states[column.heading.removesuffix(book.say("reserves.newly_entered"))]
        seen = Values(contract, TIME, state, state >= model.life_state_count).newly_entered
        query = seen.retrospective() if column.group in RETROSPECTIVE else seen.reserve()
        rows = [row for row, item in enumerate(column.items) if item]
        reserves[column.index] = dict(zip(rows, run.over_time(query, times[rows]), strict=True))
    values = [run.values(Values(contract).of(lambda flow, own=own: flow is own))[0] for own in contract.flows]
    return list(run.solved.values()), values, reserves


def assert_agrees(case, workbook, engine):
    solved, values, reserves = engine
    valuation, size = case.valuation, max(map(abs, values), default=0)
    assert workbook.errors() == []
    assert [workbook[valuation.equation.unknown.name] for _ in solved] == pytest.approx(solved, rel=1e-9)
    assert [workbook[flow.value.name] for flow in valuation.flows] == pytest.approx(
        values, rel=1e-9, abs=1e-12 * size
    )
    rows = workbook.sheets[valuation.book.reserves.name][FIRST_ROW:]
    assert reserves
    for column, by_row in reserves.items():
        # Late in life a retrospective reserve is a small difference over a small chance.
        tolerance = 1e-5 if valuation.book.reserves.columns[column].group in RETROSPECTIVE else 1e-8
        expected = {row: value for row, value in by_row.items() if not math.isnan(value)}
        assert {row: rows[row][column] for row in expected} == pytest.approx(
            expected, rel=tolerance, abs=tolerance * size
        )


def assert_same(case, workbook):
    assert workbook.errors() == []
    assert workbook[case.valuation.book.valid.name] is True
    slack = 1e-9 * max([1, *(abs(flow.value) for flow in case.valuation.report.flows)])
    for sheet, rows in case.written.cached().sheets.items():
        for cached, worked in zip(rows, workbook.sheets[sheet], strict=True):
            for one, other in zip(cached, worked, strict=False):
                assert one == other or math.isclose(one, other, rel_tol=1e-9, abs_tol=slack), sheet


@pytest.mark.parametrize("names", [list(LIBRARY), list(awkward.CASES)], ids=["library", "awkward"])
@pytest.mark.slow
def test_workbooks_agree_with_the_engine_before_and_after_changes(names, tmp_path):
    """One test for many products, since LibreOffice takes seconds to start."""
    cases, changes, workbooks = {}, {}, {}
    for name in names:
        with about(name):
            case = cases[name] = prepared(name, tmp_path / name)
            method = case.valuation.equation.method if case.valuation.equation else "linear"
            assert (case.valuation.reason, method) == (PASTED.get(name), NOT_LINEAR.get(name, "linear"))
            if THOROUGH or method == "pasted" or NAMES.index(name) % 8 == 0:
                workbooks[name, "same"] = case.written, {}
            if method != "pasted":
                typed, changes[name] = changed(case)

                workbooks[name, "changed"] = case.written, typed
    results = recalculated(workbooks, tmp_path)
    for name, case in cases.items():
        with about(name):
            if (name, "same") in results:
                assert_same(case, results[name, "same"])
            if name in changes:
                assert_agrees(case, results[name, "changed"], changes[name])
