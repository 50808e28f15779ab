"""In which rows a flow falls due, and when it is then paid."""

from functools import cached_property

from productdsl.engine.clock import YEAR, round_up
from productdsl.reports.workbook.book import Book
from productdsl.reports.workbook.cells import Item
from productdsl.reports.workbook.discount import Discount
from productdsl.reports.workbook.formulas import ONE, Node, call, choice
from productdsl.reports.workbook.periods import Periods, whole_number


class Timing:
    """A row has the payments in advance of its date, and the claims and payments in arrears of its period."""

    def __init__(self, book: Book, periods: Periods, discount: Discount, index: int) -> None:
        self._book, self._periods, self._discount = book, periods, discount
        self._dates = dates = periods.dates[index]
        self.flow, self.group = dates.flow, book.flow(dates.flow)
        timing, start, end = self.flow.when.timing, int(dates.start[0]), int(dates.end[0])
        self.at_start = timing in ("advance", "single")
        self.length = periods.rows if self.at_start else periods.steps
        self._series = periods.series(index) if dates.is_series else [start]
        if self.at_start:
            paid = {date for date in self._series if date < end or timing == "single"}
            due = [knot in paid for knot in periods.knots]
        elif timing == "arrears":
            paid = set(self._series[1:])
            due = [knot in paid for knot in periods.ends]
        else:
            due = [start <= knot < end for knot in periods.starts]
        self.last_due = max((row for row, is_due in enumerate(due) if is_due), default=0)
        self._due = periods.flags(book.sums, self.group, book.say("sums.due"), due)

    def if_due(self, amount: Node) -> Node:
        return self._due if amount == ONE else choice(self._due, amount, 0)

    @cached_property
    def paid(self) -> list[int]:
        """For a flow that is paid as it happens, the end of each period."""
        when, periods = self.flow.when, self._periods
        if self.at_start:
            return periods.knots
        if not (when.event and when.period):
            return periods.ends
        period = whole_number(self._dates.period)
        if when.paid_at_start:
            return [start // period * period for start in periods.starts]
        return [round_up(end, period) for end in periods.ends]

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
        periods, timing = self._periods, self.flow.when.timing
        if timing == "single":
            return call("MAX", call("ROUNDUP", periods.time, 0), 1)
        began = dict(zip(self._series[1:], self._series, strict=False))
        years = [
            began.get(end, start) // YEAR for start, end in zip(periods.starts, periods.ends, strict=True)
        ]
        if timing != "arrears" or years == [start // YEAR for start in periods.starts]:
            return periods.year
        items: list[Item] = [year + 1.0 for year in years]
        return self._book.sums.constants(self.group, self._book.say("sums.year"), items, style="plain").here
