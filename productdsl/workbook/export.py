"""A quote as an Excel workbook whose formulas follow its inputs and rates."""

from contextlib import suppress

import numpy as np

from productdsl.diagnostics import error
from productdsl.messages import Message
from productdsl.notation.quote_context import QuoteContext
from productdsl.pricing.errors import explained
from productdsl.pricing.run import Run
from productdsl.reports.by_duration import Figures
from productdsl.reports.model import Report
from productdsl.workbook.fill import Valuation
from productdsl.workbook.summary_sheet import Line, summary
from productdsl.workbook.write_file import Writer
from productdsl.workbook.xlsx.cells import Cell
from productdsl.workbook.xlsx.formula_tree import NotLive


def workbook_bytes(run: Run, report: Report) -> bytes:
    valuation, lines = planned(run, report)
    return Writer(valuation.book, report.title).write(lines)


def planned(run: Run, report: Report) -> tuple[Valuation, list[Line]]:
    """As live as it can be while it agrees with the engine."""
    figures = Figures(QuoteContext(run))

    def attempt(reason: str | None, frozen: bool = False) -> tuple[Valuation, list[Line]]:
        try:
            valuation = Valuation(run, report, figures, reason, frozen)
            lines = summary(valuation)
            valuation.book.lay_out([item for line in lines for item in line.items if isinstance(item, Cell)])
        except RecursionError:
            raise NotLive("large") from None
        valuation.confirm()
        return valuation, lines

    with explained(), np.errstate(all="ignore"):
        try:
            contract = run.program.contract()
            return attempt("spells" if contract.spells or contract.model.clocks else None)
        except NotLive as obstacle:
            reason = obstacle.reason
        for frozen in (False, True):
            with suppress(NotLive):
                return attempt(reason, frozen)
    raise error(Message("commands.report.workbook_too_large"))
