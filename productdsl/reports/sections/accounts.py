"""Each account's movements in words, and its balance rolled forward year by year."""

from collections.abc import Iterator

import numpy as np

from productdsl.compiler.accounts import InLedger, with_totals
from productdsl.compiler.nodes import TIME
from productdsl.reports.by_duration import Column, column
from productdsl.reports.model import Block, Chart, Heading, Series
from productdsl.reports.section_context import ByTime, SectionContext, table
from productdsl.reports.sections.reserves import MOST_SERIES, known_points
from productdsl.reports.translations import Piece


def accounts(context: SectionContext) -> Iterator[Block]:
    run, words, times = context.run, context.words, context.figures.in_force
    if not run.product.clauses.accounts:
        return
    written = run.program.bases.whole_ledger()
    movements, totals = with_totals(run.program.clauses().movements)
    ledger = run.program.bases.whole_ledger(movements, totals)

    def balance(name: str) -> Column:
        return column(run, InLedger(name, TIME, ledger=ledger, basis=""), times)

    yield context.say("accounts.introduction")
    balances = context.figures.balances
    if len(times) > 1:
        series = (
            Series(label=name, tone=tone, shape="line", points=known_points(times, each.values))
            for tone, (name, each) in enumerate(list(balances.items())[:MOST_SERIES])
        )
        yield Chart(
            caption=words("accounts.chart"),
            x_label=words("years"),
            y_label=words("accounts.axis"),
            series=tuple(series),
        )
    for name, own in balances.items():
        yield Heading(text=words("accounts.named", name=name))
        rows: list[tuple[Piece, Piece]] = [
            (words("accounts.at_issue"), context.wording.amount(written.openings[name]))
        ]
        columns: list[tuple[Piece, Column]] = [
            (words("accounts.opening"), own._replace(values=own.values[:-1]))
        ]
        for place, ((movement, flow), total) in enumerate(zip(written.movements, totals, strict=True), 1):
            if movement.account.name == name:
                action = movement.name.name if movement.name else words(f"accounts.actions.{movement.action}")
                label = f"({place}) {action}"
                rows.append((label, context.wording.movement(movement, flow)))
                moved = balance(total.name.name)
                columns.append((label, moved._replace(values=np.diff(moved.values).tolist())))
        columns.append((words("accounts.closing"), own._replace(values=own.values[1:])))
        yield table("lw", (), rows)
        years = [float(year) for year in range(1, len(times))]
        yield from context.by_time(ByTime(words("accounts.table", name=name), columns, years, words("year")))
