"""The appendices with which to check a sum by hand: its rows, the rates and the commutation columns."""

import math
from collections.abc import Iterator

import numpy as np

from productdsl.compiler.flows import Cashflow
from productdsl.display.numbers import decimals_for
from productdsl.engine.expected_cashflows import Row
from productdsl.notation import formula as f
from productdsl.notation.derivation import Part
from productdsl.pricing.errors import explained
from productdsl.rate_tables.commutation_columns import RADIX, survivors
from productdsl.reports.by_duration import Column
from productdsl.reports.model import Block, Table
from productdsl.reports.section_context import ByTime, SectionContext, table
from productdsl.reports.translations import Piece, text

MOST_ROWS = 130
MOST_DATES = 60
"""A flow with more dates than this that are not a year apart is shown by policy year."""


def annex(context: SectionContext) -> Iterator[Block]:
    for figures in context.annex:
        yield from context.tables(figures, folded=True)


def periods(context: SectionContext) -> Iterator[Block]:
    yield context.say("periods.introduction")
    sums = context.run.sums(context.contract)
    shown: set[tuple[f.Formula, f.Formula]] = set()
    for each in context.derivation.flows:
        for part in each.parts:
            if (
                sums[part.summand]
                and not isinstance(part.name, f.Number)
                and (part.factor, part.name) not in shown
            ):
                shown.add((part.factor, part.name))
                yield _period_table(context, each.flow, part, sums[part.summand])


def _period_table(context: SectionContext, flow: Cashflow, part: Part, rows: list[Row]) -> Table:
    words, style, period = context.words, context.style, context.quote.windows[flow].period
    dates = {row.paid for row in rows}
    is_approximated = context.quote.is_approximated(flow)
    by_date = None not in dates and (len(dates) <= MOST_DATES or (period or 0) >= 1 or is_approximated)
    groups: dict[float, list[Row]] = {}
    for row in rows:
        groups.setdefault(
            round(row.paid or 0, 9) if by_date else math.floor(row.start + 1e-9) + 1, []
        ).append(row)
    keys = sorted(groups)
    last = context.figures.times[-1] + 1
    listed = [key for key in keys[:MOST_ROWS] if key <= last]
    labels, members = [style.number(key, 5) for key in listed], [groups[key] for key in listed]
    if later := [row for key in keys[len(listed) :] for row in groups[key]]:
        labels, members = [*labels, words("periods.later")], [*members, later]
    probability, expected, value = np.array(
        [
            np.sum([(row.probability, row.amount * row.probability, row.value) for row in each], axis=0)
            for each in members
        ]
    ).T
    with explained():
        columns = (
            {"amount": expected / probability, "chance": probability}
            if by_date and not is_approximated
            else {"expected": expected}
        )
        columns |= {"discount" if by_date else "mean_discount": value / expected, "value": value}
    cells = [style.column(np.where(np.isfinite(each), each, np.nan).tolist()) for each in columns.values()]
    total = style.fixed(value.sum(), decimals_for(value.tolist()))
    header: list[Piece] = [
        words("periods.paid") if by_date else words("year"),
        *(words(f"periods.{key}") for key in columns),
    ]
    caption = text(context.wording.label(flow), ": ", part.symbolic)
    footer = [words("periods.total"), *[""] * (len(columns) - 1), total]
    return table("r" * len(header), header, zip(labels, *cells, strict=True), caption, footer, folded=True)


def rates(context: SectionContext) -> Iterator[Block]:
    words, model = context.words, context.contract.model
    years = [float(year) for year in range(1, math.ceil(context.figures.times[-1]) + 1)]
    if not (years and model.lives):
        return
    columns = []
    for each in context.quote.decrements:
        with explained():
            found = each.rate(np.arange(len(years))[:, None]) + np.zeros((len(years), 1))
        name = each.statement.name.name
        name = words("rates.death") if name == "death" else name
        columns.append(
            (f"{name}, {model.lives[each.life]}" if model.lives[1:] else name, Column(found.ravel().tolist()))
        )
    yield context.say("rates.introduction")
    figures = ByTime(words("rates.table"), columns, years, words("year"), decimals=8)
    if len(columns) == 1:
        ages = [math.floor(context.quote.ages[0]) + year - 1 for year in years]
        figures = figures._replace(times=ages, first=words("rates.age"))
    yield from context.tables(figures, folded=True)
    used = {node.base for node in context.commutation.values if isinstance(node, f.Symbol)}
    letters = [letter for letter in "DNSCMR" if f.Letter(letter) in used]
    for life in range(len(model.lives)) if letters else ():
        yield from _commutation_table(context, life, letters, len(years))


def _commutation_table(context: SectionContext, life: int, letters: list[str], years: int) -> Iterator[Block]:
    found = context.commutation.tables[life]
    if found is None:
        return
    rate_table, columns = found
    first, x = round(context.quote.ages[life]) - rate_table.first_age, f.Letter("x")
    shown = slice(first, first + years + 2)
    figures = [survivors(rate_table)[shown].tolist(), *(columns[letter][shown] for letter in letters)]
    ages = map(str, range(rate_table.first_age, rate_table.last_age + 1)[shown])
    rows = zip(ages, *(context.style.column(each, decimals_for(each) + 2) for each in figures), strict=True)
    caption = context.words(
        "rates.commutation",
        life=context.contract.model.lives[life],
        radix=context.style.number(RADIX),
        age=rate_table.first_age,
    )
    header: list[Piece] = [x, *(f.Symbol(f.Letter(letter), x) for letter in ("l", *letters))]
    yield table("r" * len(header), header, rows, caption, folded=True)
