"""Expected cashflows and reserves, year by year."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from productdsl.compiler.measures import Values
from productdsl.engine.expected_cashflows import expected_cashflows
from productdsl.notation import formula as f
from productdsl.pricing.errors import explained
from productdsl.reports.by_duration import Column
from productdsl.reports.model import Block, Chart, Series
from productdsl.reports.section_context import ByTime, SectionContext
from productdsl.reports.sections.description import TONES
from productdsl.reports.translations import Piece

MOST_SERIES = 6
AGREEMENT = 1e-6


def known_points(times: Iterable[float], values: Iterable[float]) -> tuple[tuple[float, float], ...]:
    return tuple((time, value) for time, value in zip(times, values, strict=False) if not math.isnan(value))


def cashflows(context: SectionContext) -> Iterator[Block]:
    words, flows = context.words, context.contract.flows
    with explained():
        totals = expected_cashflows(context.run.evaluator, Values(context.contract), 1)
    count = min(totals.shape[1], max(1, math.ceil(context.figures.times[-1])))
    if not count:
        yield context.say("cashflows.none")
        return
    totals, years = totals[:, :count], [float(year) for year in range(1, count + 1)]
    signed = totals * np.array([[-flow.sign] for flow in flows])
    yield context.say("cashflows.introduction")
    if any(map(context.quote.is_approximated, flows)):
        yield context.note("cashflows.woolhouse")
    is_few = len(flows) <= MOST_SERIES
    groups: dict[str, list[int]] = {}
    for index, flow in sorted(enumerate(flows), key=lambda each: TONES[each[1].statement.kind]):
        groups.setdefault(
            context.wording.label(flow) if is_few else words(f"kinds.{flow.statement.kind}"), []
        ).append(index)
    # Blue is kept for income.
    first = "premium" not in context.figures.kinds
    series = (
        Series(label=label, tone=tone, shape="bars", points=known_points(years, signed[members].sum(axis=0)))
        for tone, (label, members) in enumerate(groups.items(), first)
    )
    yield Chart(
        caption=words("cashflows.chart"),
        x_label=words("policy_year"),
        y_label=words("cashflows.axis"),
        series=tuple(series),
    )
    columns = [
        (context.wording.label(flow), Column(row.tolist())) for flow, row in zip(flows, totals, strict=True)
    ]
    columns.append((words("cashflows.net"), Column(signed.sum(axis=0).tolist())))
    yield from context.by_time(ByTime(words("cashflows.table"), columns, years, words("year")))


def reserves(context: SectionContext) -> Iterator[Block]:
    words, figures, model = context.words, context.figures, context.contract.model
    prospective, retrospective = figures.prospective, figures.retrospective
    states = [(context.wording.valued_state(state), each) for state, each in figures.other_states.items()]
    bases = [(words("basis.named", name=name), each) for name, each in figures.bases.items()]
    yield context.say("reserves.prospective_means", reserve=f.Symbol(f.Letter("V"), before=f.Letter("t")))
    yield context.say("reserves.retrospective_means" if model.lives else "reserves.retrospective_certain")
    own = context.wording.state(0) if states else words("reserves.prospective")
    lines = [(own, prospective), *states, *((label, each) for label, each in bases if each.has_figures)]
    series = (
        Series(label=label, tone=tone, shape="line", points=known_points(figures.times, each.values))
        for tone, (label, each) in enumerate(lines[:MOST_SERIES])
    )
    if len(figures.times) > 1:
        yield Chart(
            caption=words("reserves.chart"),
            x_label=words("years"),
            y_label=words("reserves.axis"),
            series=tuple(series),
        )
    columns: list[tuple[Piece, Column]] = [
        (words("reserves.prospective"), prospective),
        (words("reserves.retrospective"), retrospective),
    ]
    caption = (
        words("reserves.in_state", state=context.wording.state(0)) if model.lives else words("reserves.table")
    )
    yield from context.by_time(ByTime(caption, columns + list(bases), figures.in_force))
    gaps = known_points(figures.in_force, np.abs(np.subtract(prospective.values, retrospective.values)))
    size = max((abs(each.value) for each in context.derivation.flows), default=0.0)
    apart = [time for time, gap in gaps if gap > AGREEMENT * max(size, np.nanmax(np.abs(prospective.values)))]
    if abs(prospective.values[0]) > 1e-9 * size:
        yield context.note("reserves.differ", loss=context.style.number(prospective.values[0]))
    elif gaps:
        yield context.note(
            "reserves.apart" if apart else "reserves.agree", time=context.style.number(min(apart, default=0))
        )
    yield from context.by_time(ByTime(words("reserves.other_states"), states, figures.times))
    if figures.is_cut_short:
        yield context.note("reserves.cut_short", years=context.style.number(figures.times[-1]))
