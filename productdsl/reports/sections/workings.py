"""The appendices with which to check a sum by hand: its rows, the rates and the commutation columns."""

import math
from collections.abc import Iterator

import numpy as np

from productdsl.basis.commutation import RADIX, survivors
from productdsl.compiler.cashflows import Cashflow
from productdsl.engine.projection import Row
from productdsl.notation import formula as f
from productdsl.notation.derivation import Part
from productdsl.notation.numbers import decimals_for
from productdsl.reports.catalogue import Piece, text
from productdsl.reports.figures import Column
from productdsl.reports.model import Block, Table
from productdsl.reports.subject import ByTime, Subject, table
from productdsl.runs.errors import explained

MOST_ROWS = 130
MOST_DATES = 60
"""A flow with more dates than this that are not a year apart is shown by policy year."""


def annex(subject: Subject) -> Iterator[Block]:
    for figures in subject.annex:
        yield from subject.tables(figures, folded=True)


def periods(subject: Subject) -> Iterator[Block]:
    yield subject.say("periods.introduction")
    sums = subject.run.sums(subject.contract)
    shown: set[tuple[f.Formula, f.Formula]] = set()
    for each in subject.derivation.flows:
        for part in each.parts:
            if (
                sums[part.term]
                and not isinstance(part.name, f.Number)
                and (part.factor, part.name) not in shown
            ):
                shown.add((part.factor, part.name))
                yield _period_table(subject, each.flow, part, sums[part.term])


def _period_table(subject: Subject, flow: Cashflow, part: Part, rows: list[Row]) -> Table:
    words, style, period = subject.words, subject.style, subject.scene.windows[flow].period
    dates = {row.paid for row in rows}
    is_approximated = subject.scene.is_approximated(flow)
    by_date = None not in dates and (len(dates) <= MOST_DATES or (period or 0) >= 1 or is_approximated)
    groups: dict[float, list[Row]] = {}
    for row in rows:
        groups.setdefault(
            round(row.paid or 0, 9) if by_date else math.floor(row.start + 1e-9) + 1, []
        ).append(row)
    keys = sorted(groups)
    last = subject.figures.times[-1] + 1
    listed = [key for key in keys[:MOST_ROWS] if key <= last]
    labels, members = [style.number(key, 5) for key in listed], [groups[key] for key in listed]
    if later := [row for key in keys[len(listed) :] for row in groups[key]]:
        labels, members = [*labels, words("periods.later")], [*members, later]
    chance, expected, value = np.array(
        [
            np.sum([(row.chance, row.amount * row.chance, row.value) for row in each], axis=0)
            for each in members
        ]
    ).T
    with explained():
        columns = (
            {"amount": expected / chance, "chance": chance}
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
    caption = text(subject.wording.label(flow), ": ", part.symbolic)
    footer = [words("periods.total"), *[""] * (len(columns) - 1), total]
    return table("r" * len(header), header, zip(labels, *cells, strict=True), caption, footer, folded=True)


def rates(subject: Subject) -> Iterator[Block]:
    words, model = subject.words, subject.contract.model
    years = [float(year) for year in range(1, math.ceil(subject.figures.times[-1]) + 1)]
    if not (years and model.lives):
        return
    columns = []
    for each in subject.scene.decrements:
        with explained():
            found = each.rate(np.arange(len(years))[:, None]) + np.zeros((len(years), 1))
        name = each.statement.name.name
        name = words("rates.death") if name == "death" else name
        columns.append(
            (f"{name}, {model.lives[each.life]}" if model.lives[1:] else name, Column(found.ravel().tolist()))
        )
    yield subject.say("rates.introduction")
    figures = ByTime(words("rates.table"), columns, years, words("year"), decimals=8)
    if len(columns) == 1:
        ages = [math.floor(subject.scene.ages[0]) + year - 1 for year in years]
        figures = figures._replace(times=ages, first=words("rates.age"))
    yield from subject.tables(figures, folded=True)
    used = {node.base for node in subject.commutation.values if isinstance(node, f.Symbol)}
    letters = [letter for letter in "DNSCMR" if f.Letter(letter) in used]
    for life in range(len(model.lives)) if letters else ():
        yield from _commutation_table(subject, life, letters, len(years))


def _commutation_table(subject: Subject, life: int, letters: list[str], years: int) -> Iterator[Block]:
    found = subject.commutation.tables[life]
    if found is None:
        return
    rate_table, columns = found
    first, x = round(subject.scene.ages[life]) - rate_table.first_age, f.Letter("x")
    shown = slice(first, first + years + 2)
    figures = [survivors(rate_table)[shown].tolist(), *(columns[letter][shown] for letter in letters)]
    ages = map(str, range(rate_table.first_age, rate_table.last_age + 1)[shown])
    rows = zip(ages, *(subject.style.column(each, decimals_for(each) + 2) for each in figures), strict=True)
    caption = subject.words(
        "rates.commutation",
        life=subject.contract.model.lives[life],
        radix=subject.style.number(RADIX),
        age=rate_table.first_age,
    )
    header: list[Piece] = [x, *(f.Symbol(f.Letter(letter), x) for letter in ("l", *letters))]
    yield table("r" * len(header), header, rows, caption, folded=True)
