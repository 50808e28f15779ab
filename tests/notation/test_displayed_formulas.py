"""Every formula that a report displays is worked out again, from its symbols and the basis's rates alone."""

import math

import numpy as np
import pytest
from notation.formula_cases import CASES
from notation.formula_reader import Reader
from reports.report_helpers import LIBRARY, TERM, library_run, run_of

from productdsl.compiler.measures import Values
from productdsl.language.builtins import QUERIES
from productdsl.notation import explicit_sums as sums
from productdsl.notation import formula as f
from productdsl.notation.render.text import plain
from productdsl.reports.build_report import build_report


def is_named(formula, name):
    return isinstance(formula, f.Operation) and formula.operands[:1] == (f.Words(name),)


def check_displays(run):
    report = build_report(run, only=("values", "equation"))
    contract = run.program.contract()
    reader = Reader(run, math.ceil(run.values(Values(contract).measure("horizon"))[0]) + 1)
    shown = [
        block.math.formula for each in report.sections for block in each.blocks if block.kind == "display"
    ]
    chains = [each.operands for each in shown if isinstance(each, f.Operation) and each.operator == "="]
    values = [
        run.values(Values(contract).of(lambda other, flow=flow: other is flow))[0] for flow in contract.flows
    ]
    assert sum(is_named(chain[0], "EPV") for chain in chains) == len(values)
    solve = run.program.solve
    # A target is the author's own query. The two sides of a rounded equation do not meet.
    with np.errstate(all="ignore"):
        for label, explicit, *_ in (chain for chain in chains if is_named(chain[0], "E")):
            reader.labels[label.operands[1]] = reader(explicit)
        flows = iter(values)
        for first, *others in chains:
            if any(
                isinstance(node, f.Operation) and node.operator in QUERIES
                for node in f.walk(f.row(first, *others))
            ):
                continue
            expected = next(flows) if is_named(first, "EPV") else reader(first)
            is_solution = solve is not None and first == f.Unknown(solve.name.name)
            slack = 0.0
            if solve and solve.rounded_to and is_solution:
                expected = reader(others[-1])
                assert abs(expected - run.solved[first.name]) <= run.number(solve.rounded_to)
            elif solve and solve.rounded_to and not isinstance(others[-1], f.Number):
                slack = run.number(solve.rounded_to) / run.solved[solve.name.name]
            for step in others:
                actual = reader(step)
                tolerance = slack + (2e-5 if reader.is_rough else 3e-7)
                assert actual == pytest.approx(expected, rel=tolerance, abs=1e-11), (
                    f"{plain(first)} = {plain(step)}"
                )


def test_a_sum_that_stops_a_year_short_is_caught(monkeypatch):
    written = sums._summed
    monkeypatch.setattr(
        sums, "_summed", lambda index, limits, body: written(index, (limits[0], limits[1] - 1), body)
    )
    with pytest.raises(AssertionError, match="Σ"):
        check_displays(run_of(TERM))


@pytest.mark.parametrize("path", LIBRARY, ids=lambda path: path.stem)
@pytest.mark.slow
def test_the_library(path):
    check_displays(library_run(path))


@pytest.mark.parametrize("name", CASES)
def test_the_rest_of_the_language(name):
    check_displays(run_of(CASES[name] + "\n"))
