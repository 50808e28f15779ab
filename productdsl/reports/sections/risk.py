"""The loss as a random variable: its moments, its quantiles and its distribution."""

import math
from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from productdsl.compiler.measures import Values
from productdsl.compiler.nodes import TIME
from productdsl.diagnostics import ProductError
from productdsl.engine.timeline.plan import Needs
from productdsl.engine.values.loss_distribution import Distribution, Outgo, distribution
from productdsl.language.builtins import query
from productdsl.language.expressions import call
from productdsl.notation import formula as f
from productdsl.notation.derivation import LOSS
from productdsl.pricing.errors import explained
from productdsl.pricing.run import Run
from productdsl.reports.by_duration import Column, cause_of, column, figure
from productdsl.reports.formats.charts import round_step
from productdsl.reports.model import Block, Chart, Series
from productdsl.reports.section_context import ByTime, SectionContext, table
from productdsl.reports.translations import Piece

QUANTILES = (0.05, 0.5, 0.95, 0.99)
BINS, TAIL = 36, 1e-5
LOPSIDED = 30
"""When one bar is this many times the typical one, only a logarithmic scale shows both."""


def _distribution(run: Run) -> Distribution:
    """Found once, where each query would follow every path again."""
    valuation = run.evaluator.valuation(run.program.contract(whole=True), Needs(risk=True))
    return valuation.each_batch(
        lambda reader, *_: distribution(Outgo(reader.discounted), reader.start, None)
    )[0]


def risk(context: SectionContext) -> Iterator[Block]:
    run, words, style = context.run, context.words, context.style
    if not context.quote.ages:
        yield context.say("risk.certain")
        return
    yield context.say("risk.introduction", loss=LOSS)
    variance = figure(run, query("loss_variance"))
    if variance.cause:
        yield context.note("not_calculated", cause=context.cause(variance.cause))
        return
    mean, deviation = context.figures.prospective.values[0], math.sqrt(max(variance.values[0], 0))
    rows: list[tuple[Piece, str]] = [
        (words("risk.mean"), style.number(mean, 7)),
        (words("risk.variance"), style.number(variance.values[0], 7)),
        (words("risk.deviation"), style.number(deviation, 7)),
    ]
    try:
        with explained():
            loss = _distribution(run)
            above = f.operation("Pr", f.operation(">", LOSS, f.ZERO))
            rows.append(
                (words.text("risk.chance", formula=above), style.percent(loss.exceeding(0.0).item(), 6))
            )
            rows += [
                (
                    words("risk.quantile", level=style.percent(each)),
                    style.number(loss.quantile(each).item(), 7),
                )
                for each in QUANTILES
            ]
            closing: Block = _histogram(context, loss)
    except ProductError as fault:
        closing = context.note("risk.no_distribution", cause=context.cause(cause_of(fault)))
    yield table("wr", (), rows)
    yield closing
    whole, states = run.program.contract(whole=True), [0, *context.figures.other_states]
    columns = []
    for state in states:
        seen = Values(whole, TIME, state, state >= whole.model.life_state_count)
        found = column(run, call("sqrt", call("abs", seen.measure("variance"))), context.figures.times)
        reserves = context.figures.other_states.get(state, context.figures.prospective).values
        # Where there is no reserve there is no loss either, and the reserves have said why.
        pairs = list(zip_longest(found.values, reserves, fillvalue=math.nan))
        is_unexplained = any(math.isnan(value) and not math.isnan(reserve) for value, reserve in pairs)
        shown = [math.nan if math.isnan(reserve) else value for value, reserve in pairs]
        columns.append((context.wording.state(state), Column(shown, found.cause if is_unexplained else None)))
    yield from context.by_time(ByTime(words("risk.by_duration"), columns, context.figures.times))


def _histogram(context: SectionContext, loss: Distribution) -> Chart:
    words = context.words
    low, high = (loss.quantile(each).item() for each in (TAIL, 1 - TAIL))
    width = round_step((high - low if high - low > 1e-9 * abs(high) else abs(high)) or 1.0, BINS)
    edges = np.arange(math.ceil(low / width - 1e-9) - 1, math.ceil(high / width - 1e-9) + 1) * width
    probabilities = -np.diff([loss.exceeding(edge).item() for edge in edges])
    bars = [
        (float(edge + width / 2), float(probability))
        for edge, probability in zip(edges, probabilities, strict=False)
        if probability > TAIL / 10
    ]
    is_lopsided = bool(bars) and max(probabilities) > LOPSIDED * np.median(
        [probability for _, probability in bars]
    )
    series = (
        Series(
            label=words(f"risk.{key}"),
            tone=tone,
            shape="bars",
            points=tuple(bar for bar in bars if (bar[0] > 0) == tone),
        )
        for tone, key in enumerate(("gain", "loss"))
    )
    return Chart(
        caption=words("risk.chart", width=context.style.number(width)),
        x_label=words("risk.x_axis"),
        y_label=words("risk.log_axis" if is_lopsided else "risk.y_axis"),
        series=tuple(each for each in series if each.points),
        layout="logarithmic" if is_lopsided else "plot",
        bar_width=width,
    )
