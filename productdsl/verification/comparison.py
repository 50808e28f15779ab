"""Sets the calculated values beside the simulated ones. Only this module sees both."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from productdsl.checker.bases import MAIN
from productdsl.checker.product import Clauses
from productdsl.compiler.nodes import TIME
from productdsl.compiler.values import Values
from productdsl.diagnostics import ProductError
from productdsl.language.builtins import query
from productdsl.language.expressions import Expression, InState, Number, Text, call
from productdsl.messages import say
from productdsl.runs.run import Run, quote
from productdsl.syntax.printer import expression_text
from productdsl.verification.simulation.estimates import Estimate
from productdsl.verification.simulation.experiment import simulate
from productdsl.verification.simulation.formulas import Floats, Formulas
from productdsl.verification.simulation.histories import State
from productdsl.verification.simulation.outcomes import Outcome

THRESHOLD = 7
"""In standard errors. Student's t with 31 degrees of freedom passes it less than once in ten million times."""
_ROUNDING = 1e-9


class Check(NamedTuple):
    label: str
    simulated: Estimate
    calculated: float | None
    refusal: str = ""
    """Why nothing was calculated."""
    woolhouse: float | None = None
    """The product's own figure, where Woolhouse's formula makes it differ from `calculated`."""

    @property
    def errors(self) -> float:
        """The gap in standard errors, where rounding alone counts as up to `THRESHOLD` of them."""
        if self.calculated is None or self.calculated == self.simulated.value:
            return 0.0
        rounding = _ROUNDING * max(self.simulated.size, abs(self.calculated), 1e-200) / THRESHOLD
        return (self.calculated - self.simulated.value) / (self.simulated.standard_error + rounding)

    @property
    def agrees(self) -> bool:
        return abs(self.errors) <= THRESHOLD


def verify(run: Run, histories: int, seed: int = 0) -> dict[str, list[Check]]:
    """By basis, for a run of one policy. `histories` is a power of two."""
    product = run.product
    settings = {name: run.inputs[name] for name in run.given} | run.solved
    bases = {
        name: _without_woolhouse(each) for name, each in {MAIN: product.clauses, **product.bases}.items()
    }
    exact = run
    if any(each is not product.bases.get(name, product.clauses) for name, each in bases.items()):
        named = {name: bases[name] for name in product.bases}
        exact = quote(replace(product, clauses=bases[MAIN], bases=named), settings)

    def reserve(state: State, met: list[int], times: Floats) -> Floats:
        contract = exact.program.contract()
        # `supposed`, as a claim may be paid after the last age, with the reserve of a life still there.
        values = Values(contract, supposed=True).at(TIME, *_status(state))
        tests = {contract.flows[position].test or 0 for position in met}
        flagged = values.state + sum(map(contract.model.flag, tests))
        return exact.over_time(replace(values, state=flagged, knows_flags=True).reserve(), times)

    checks = {}
    for name, clauses in bases.items():
        with np.errstate(all="ignore"):
            outcomes = simulate(clauses, Formulas(product.inputs, settings), reserve, histories, seed)
        checks[name] = [_check(run, exact, name, *each) for each in _figures(clauses, outcomes)]
    return checks


def _without_woolhouse(clauses: Clauses) -> Clauses:
    """Woolhouse's formula is no model of when people die, so there is nothing of it to draw."""
    return replace(clauses, fractional=None) if clauses.fractional in ("woolhouse", "woolhouse3") else clauses


def _status(state: State) -> list[Expression]:
    """As the last argument of a query, in which a life that is not mentioned is as at issue."""
    moved: list[Expression] = [each for each in state if each != InState(each.life, "active")]
    return [reduce(lambda left, right: call("and", left, right), moved)] if moved else []


def _figures(clauses: Clauses, outcomes: list[Outcome]) -> Iterator[tuple[str, Expression | int, Estimate]]:
    """Each has a label, and a query or the position of a flow."""
    at_issue, *later = outcomes
    for position, (flow, estimate) in enumerate(zip(clauses.flows, at_issue.flows, strict=True)):
        yield (
            f"epv({flow.name.name})"
            if flow.name
            else say("testing.verify.unnamed_flow", kind=flow.kind, line=flow.span.line),
            position,
            estimate,
        )
    queries = [(query("reserve", Number(each.time), *_status(each.state)), each.loss) for each in outcomes]
    queries.append((query("loss_variance"), at_issue.variance))
    queries += [
        (query("loss_variance", Number(each.time), *_status(each.state)), each.variance)
        for each in later
        if each.time == later[len(later) // 2].time
    ]
    queries.append((query("loss_probability"), at_issue.chance_of_loss))
    for asked, estimate in queries:
        yield expression_text(asked, _short_number), asked, estimate


def _short_number(node: Expression) -> str | None:
    return f"{node.value:.10g}" if isinstance(node, Number) else None


def _check(
    run: Run, exact: Run, basis: str, label: str, asked: Expression | int, estimate: Estimate
) -> Check:
    try:
        check = Check(label, estimate, _calculated(exact, basis, asked))
    except ProductError as fault:
        return Check(label, estimate, None, fault.diagnostics[0].message)
    if exact is run:
        return check
    try:
        own = _calculated(run, basis, asked)
    except ProductError:
        return check
    return (
        check
        if abs(own - (check.calculated or 0)) <= _ROUNDING * estimate.size
        else check._replace(woolhouse=own)
    )


def _calculated(run: Run, basis: str, asked: Expression | int) -> float:
    if isinstance(asked, int):
        # A flow with no name has no query of its own.
        contract = run.program.contract(basis)
        return float(run.values(Values(contract).of(lambda flow: flow is contract.flows[asked]))[0])
    return run.number(query("under", Text(basis), asked) if basis else asked)
