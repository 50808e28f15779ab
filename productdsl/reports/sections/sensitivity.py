"""The product priced again with interest or mortality changed."""

import math
from collections.abc import Iterator
from dataclasses import replace

from productdsl.checker.checked_product import Clauses
from productdsl.compiler.measures import Values
from productdsl.compiler.program import Program
from productdsl.diagnostics import ProductError
from productdsl.display.numbers import decimals_for
from productdsl.language import rates as r
from productdsl.language.builtins import query
from productdsl.language.expressions import ZERO, Number, call
from productdsl.messages import Message
from productdsl.notation.formula import Unknown
from productdsl.pricing.run import Run
from productdsl.reports.by_duration import cause_of, figure
from productdsl.reports.model import Block
from productdsl.reports.section_context import SectionContext, table
from productdsl.reports.translations import Piece

INTEREST_SHIFTS = (-0.01, 0.01)
MORTALITY_FACTORS = (0.9, 1.1)


def with_interest_shifted(clauses: Clauses, shift: float) -> Clauses:
    """It is the effective rate that moves, even when a force was written."""
    interest, span = clauses.interest, clauses.interest.rate.span
    if interest.kind == "force":
        rate = call("ln", call("+", call("exp", interest.rate), Number(shift)), span=span)
    else:
        rate = call("+", interest.rate, Number(shift), span=span)
    return replace(clauses, interest=replace(interest, rate=rate))


def with_mortality_scaled(clauses: Clauses, factor: float) -> Clauses:
    """Every way of dying, of every life, from every state."""
    transitions = tuple(
        replace(each, rates=r.scaled(each.rates, Number(factor))) if each.target.name == "dead" else each
        for each in clauses.transitions
    )
    lives = tuple(
        replace(life, mortality=death.rates) for life, death in zip(clauses.lives, transitions, strict=False)
    )
    return replace(clauses, lives=lives, transitions=transitions)


def _outcome(run: Run, clauses: Clauses) -> tuple[list[float], Message | None]:
    """The unknown solved again; and the benefits and the loss, with the unknown as it was."""
    product, kept = replace(run.product, clauses=clauses), {**run.given, **run.solved}
    solution, cause = math.nan, None
    try:
        if run.solved:
            (solution,) = Run(Program(product, run.program.solve, run.given), run.given).solved.values()
    except ProductError as fault:
        cause = cause_of(fault)
    held = Run(Program(product, None, kept), kept)
    benefits, loss = (
        figure(held, Values(held.program.contract()).named("benefits")),
        figure(held, query("reserve", ZERO)),
    )
    return [solution, *benefits.values, *loss.values], cause or loss.cause


def sensitivity(context: SectionContext) -> Iterator[Block]:
    run, words, style = context.run, context.words, context.style
    clauses = run.product.clauses
    scenarios = {
        words(
            "sensitivity.higher" if shift > 0 else "sensitivity.lower", points=style.number(abs(shift) * 100)
        ): with_interest_shifted(clauses, shift)
        for shift in INTEREST_SHIFTS
    }
    if clauses.lives:
        scenarios |= {
            words("sensitivity.mortality", factor=style.percent(factor)): with_mortality_scaled(
                clauses, factor
            )
            for factor in MORTALITY_FACTORS
        }
    base = next(iter(run.solved.values()), math.nan)
    outcomes = {
        words("sensitivity.base"): (
            [base, context.derivation.total("benefit"), context.figures.prospective.values[0]],
            None,
        )
    } | {name: _outcome(run, each) for name, each in scenarios.items()}
    solutions, benefits, losses = zip(*(figures for figures, _ in outcomes.values()), strict=True)
    decimals, unknown = decimals_for([*benefits, *losses]), Unknown(run.program.unknown or "")
    columns: dict[Piece, list[str]] = {words("sensitivity.scenario"): list(outcomes)}
    if run.solved:
        changes = [(each - base) / abs(base) * 100 if base else math.nan for each in solutions[1:]]
        shown = [
            "+" * (each >= 0.005) + style.fixed(each, 2) + "%" * (not math.isnan(each)) for each in changes
        ]
        columns |= {unknown: style.column(solutions), words("sensitivity.change"): ["", *shown]}
    else:
        columns[words("sensitivity.benefits")] = style.column(benefits, decimals)
    columns[words("sensitivity.loss")] = style.column(losses, decimals)
    yield context.say("sensitivity.solved" if run.solved else "sensitivity.valued", unknown=unknown)
    yield table("l" + "r" * (len(columns) - 1), columns, zip(*columns.values(), strict=True))
    if clauses.lives:
        yield context.note("sensitivity.scaling")
    for name, (_, cause) in outcomes.items():
        yield from [context.note("gap", column=name, cause=context.cause(cause))] if cause else []
