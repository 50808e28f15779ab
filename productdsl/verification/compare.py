"""Sets the calculated values beside the simulated ones, for the terminal. Only this module sees both."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from productdsl.checker.checked_product import Clauses
from productdsl.checker.declarations import MAIN
from productdsl.compiler.measures import Values
from productdsl.compiler.nodes import TIME
from productdsl.diagnostics import ProductError
from productdsl.display.terminal import aligned
from productdsl.language.builtins import Query, query
from productdsl.language.expressions import Expression, InState, Number, Text, call
from productdsl.messages import headings, say
from productdsl.pricing.run import Run, quote
from productdsl.syntax.printer import expression_text
from productdsl.verification.simulation.experiment import Outcome, simulate
from productdsl.verification.simulation.expressions import Floats
from productdsl.verification.simulation.figures import formulas_by_basis
from productdsl.verification.simulation.histories import State
from productdsl.verification.simulation.sampling import Estimate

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
        places = [contract.clauses.flows[position].span for position in met]
        tests = {each.test or 0 for each in contract.flows if each.statement.span in places}
        flagged = values.state + sum(map(contract.model.flag, tests))
        return exact.over_time(replace(values, state=flagged, knows_flags=True).reserve(), times)

    def value(basis: str, asked: Query, place: int, figures: Floats) -> Floats:
        arguments = tuple(TIME if at == place else each for at, each in enumerate(asked.arguments))
        return exact.over_time(exact.program.bases.in_amount(basis, asked.with_parts(arguments)), figures)

    checks, formulas = {}, formulas_by_basis(bases, product.inputs, settings, value)
    for name, clauses in bases.items():
        with np.errstate(all="ignore"):
            outcomes = simulate(clauses, formulas[name], reserve, histories, seed)
        # The histories in a state with a clock have been there for different times.
        contract = exact.program.contract(name)
        outcomes = [
            each
            for each in outcomes
            if not each.time or not contract.has_clock(Values(contract).at(TIME, *_status(each.state)).state)
        ]
        checks[name] = [_check(run, exact, name, *each) for each in _compared(clauses, outcomes)]
    return checks


def _without_woolhouse(clauses: Clauses) -> Clauses:
    """Woolhouse's formula is no model of when people die, so there is nothing of it to draw."""
    return replace(clauses, fractional=None) if clauses.fractional in ("woolhouse", "woolhouse3") else clauses


def _status(state: State) -> list[Expression]:
    """As the last argument of a query, in which a life that is not mentioned is as at issue."""
    moved: list[Expression] = [each for each in state if each != InState(each.life, "active")]
    return [reduce(lambda left, right: call("and", left, right), moved)] if moved else []


def _compared(clauses: Clauses, outcomes: list[Outcome]) -> Iterator[tuple[str, Expression | int, Estimate]]:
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
        place = contract.clauses.flows[asked].span
        return float(run.values(Values(contract).of(lambda flow: flow.statement.span == place))[0])
    return run.number(query("under", Text(basis), asked) if basis else asked)


def comparison_lines(by_basis: Mapping[str, Sequence[Check]]) -> Iterator[str]:
    for basis, checks in by_basis.items():
        if basis:
            yield say("testing.verify.basis", basis=basis)
        yield from aligned(
            [
                headings("testing.verify.headings"),
                *(_row(each) for each in checks if each.calculated is not None),
            ],
            "<>",
        )
        for check in checks:
            if check.calculated is None:
                value, standard_error = _figures(check, check.simulated.value)[0], _error(check)
                yield say(
                    "testing.verify.not_calculated",
                    check=check.label,
                    value=value,
                    standard_error=standard_error,
                    refusal=check.refusal,
                )
        approximate = [_woolhouse(each, each.woolhouse) for each in checks if each.woolhouse is not None]
        if approximate:
            yield from ("", textwrap.fill(say("testing.verify.woolhouse"), 100), "")
            yield from aligned([headings("testing.verify.woolhouse_headings"), *approximate], "<>")
        yield ""
    compared = [check for checks in by_basis.values() for check in checks if check.calculated is not None]
    if differing := sum(not check.agrees for check in compared):
        yield say("testing.verify.differ", differing=differing, count=len(compared), threshold=THRESHOLD)
        yield say("testing.verify.do_not_rely")
    else:
        yield say("testing.verify.agree", count=len(compared), threshold=THRESHOLD)


def _figures(check: Check, *values: float) -> list[str]:
    """To the second digit of the standard error, or to ten digits where there is none."""
    simulated = check.simulated
    size = max(simulated.size, *map(abs, values))
    step = max(simulated.standard_error / 10, 1e-9 * size) or 1
    decimals = max(0, -math.floor(math.log10(step)))
    if size >= 1e15 or decimals > 14:
        return [f"{value:.6e}" for value in values]
    return [f"{round(value, decimals) + 0.0:,.{decimals}f}" for value in values]


def _error(check: Check) -> str:
    return (
        _figures(check, check.simulated.standard_error)[0]
        if check.simulated.standard_error
        else say("testing.verify.certain")
    )


def _row(check: Check) -> tuple[str, ...]:
    gap = f"{round(check.errors, 1) + 0.0:.1f}" if check.simulated.standard_error else ""
    figures = _figures(check, check.calculated or 0.0, check.simulated.value)
    return check.label, *figures, _error(check), gap, "" if check.agrees else say("testing.verify.differs")


def _woolhouse(check: Check, value: float) -> tuple[str, ...]:
    return check.label, *_figures(check, value, value - (check.calculated or 0.0)), ""
