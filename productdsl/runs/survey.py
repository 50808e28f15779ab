"""Finds the other faults of a quote that failed. The engine stops at its first, so each part is tried alone."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

from productdsl.compiler.amounts import uses_reserve
from productdsl.compiler.contract import compile_contract
from productdsl.compiler.nodes import depends_on
from productdsl.compiler.program import Program
from productdsl.compiler.values import Values
from productdsl.diagnostics import Diagnostic, ProductError
from productdsl.engine.evaluator import Evaluator
from productdsl.engine.faults import PAST_A_LIMIT
from productdsl.engine.inputs import Inputs
from productdsl.engine.interest import Interest
from productdsl.engine.pricing import default_values
from productdsl.runs.errors import explained
from productdsl.runs.settings import Setting

MOST_FLOWS = 30


def other_faults(program: Program, settings: Mapping[str, Setting], first: Diagnostic) -> list[Diagnostic]:
    if first.code == PAST_A_LIMIT:
        return []
    evaluator = Evaluator(Inputs(1, settings, default_values(program.product)))
    found = {first.span: first}
    for attempt in _attempts(program, evaluator):
        try:
            with explained():
                attempt()
        except ProductError as fault:
            found.setdefault(fault.diagnostics[0].span, fault.diagnostics[0])
    return list(found.values())[1:]


def _attempts(program: Program, evaluator: Evaluator) -> Iterator[Callable[[], object]]:
    """Whatever rests on the unknown is left out: any value for it would be a guess."""
    contract, unknown = program.contract(), program.unknown
    clauses = contract.clauses
    if unknown not in contract.interest_names:
        yield partial(Interest, clauses.interest, evaluator.inputs)
    yield from (
        partial(evaluator.evaluate, term.scale)
        for term in contract.terms
        if unknown not in depends_on(term.scale)
    )
    for flow in clauses.flows[:MOST_FLOWS]:
        if not uses_reserve(flow.amount):
            alone = Values(compile_contract(replace(clauses, flows=(flow,)))).measure("future")
            if unknown not in depends_on(alone):
                yield partial(evaluator.evaluate, alone)
