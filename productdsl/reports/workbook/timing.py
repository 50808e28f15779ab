"""In which rows a flow falls due, and when it is then paid."""

from functools import cached_property

import numpy as np

from productdsl.engine.clock import YEAR
from productdsl.language import statements as s
from productdsl.reports.workbook.book import Book
from productdsl.reports.workbook.discount import Discount
from productdsl.reports.workbook.formulas import ONE, Node, call, choice
from productdsl.reports.workbook.periods import Periods


class Timing:
    """A row has the payments in advance of its date, and the claims and payments in arrears of its period."""

    def __init__(self, book: Book, periods: Periods, discount: Discount, index: int) -> None:
        self._book, self._periods, self._discount = book, periods, discount
        dates = periods.dates[index]
        self.flow, self.group, self.stage = dates.flow, book.flow(dates.flow), dates.stage
        self.at_start = dates.stage == "start"
        self.length = periods.rows if self.at_start else periods.steps
        steps, rows = periods.timeline, np.s_[: self.length, 0]
        holds, time, year = dates.due(steps, dates.last_by(periods.horizon))
        due = holds[rows].tolist()
        self.paid: list[int] = (
            np.rint((steps.end_time if time is None else time) * YEAR)[rows].astype(int).tolist()
        )
        """For a flow that is paid as it happens, the end of each period."""
        self._own_years = (
            np.where(holds, year, steps.year)[rows] if np.any(holds & (year != steps.year)) else None
        )
        self.last_due = max((row for row, is_due in enumerate(due) if is_due), default=0)
        self._due = periods.flags(book.sums, self.group, book.say("sums.due"), due)

    def if_due(self, amount: Node) -> Node:
        return self._due if amount == ONE else choice(self._due, amount, 0)

    @cached_property
    def _offset(self) -> int | None:
        """How many rows down its payments fall, if they all fall on a row next to their own."""
        periods = self._periods
        return 1 if self.paid == periods.ends else 0 if self.paid in (periods.knots, periods.starts) else None

    @cached_property
    def time(self) -> Node:
        if self._offset is not None:
            return self._periods.time.moved(self._offset)
        return self._periods.times(self._book.sums, self.group, self._book.say("sums.paid"), self.paid)

    @cached_property
    def discount(self) -> Node:
        if self._offset is not None:
            return self._discount.to_row.moved(self._offset)
        return self._discount.at(self.time)

    @cached_property
    def year(self) -> Node:
        if isinstance(self.flow.when, s.Single):
            return call("MAX", call("ROUNDUP", self._periods.time, 0), 1)
        if self._own_years is None:
            return self._periods.year
        years = self._own_years.astype(float).tolist()
        return self._book.sums.constants(self.group, self._book.say("sums.year"), years, style="plain").here
