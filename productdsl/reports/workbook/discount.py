"""Discount factors: at one rate, at a rate that steps from year to year, or along a spot curve."""

from productdsl.compiler.amounts import changes_with_time
from productdsl.reports.workbook.arithmetic import Arithmetic
from productdsl.reports.workbook.book import Book
from productdsl.reports.workbook.cells import whole
from productdsl.reports.workbook.formulas import ONE, Node, call, choice, compare
from productdsl.reports.workbook.integrals import varies
from productdsl.reports.workbook.periods import Periods


class Discount:
    def __init__(self, book: Book, arithmetic: Arithmetic, periods: Periods) -> None:
        self._arithmetic, self._periods = arithmetic, periods
        self._interest = interest = periods.contract.clauses.interest
        self._is_flat = not changes_with_time(interest.rate)
        self._is_spot = interest.kind == "spot" and not self._is_flat
        sheet, group, time = book.periods, book.say("periods.interest"), periods.time
        heading, length = book.say(f"periods.rate_{interest.kind}"), periods.steps
        if self._is_spot:
            # The rate for the period's end, so that the curve need not have one for the time 0.
            rate = arithmetic(interest.rate, {"t": time.moved(1), "year": periods.year})
        else:
            rate = arithmetic(interest.rate, {"year": periods.year})
        self._rate = rate if self._is_flat else sheet.worked(group, heading, rate, length, style="percent")
        if interest.kind != "force":
            book.check(book.say("checks.interest"), compare(call("MIN", whole(self._rate)), ">", -1))
        column = sheet.add(group, book.say("periods.discount"), periods.rows, shown=True, style="chance")
        self.to_row = column.here
        """From the row's date to issue."""
        self.step = sheet.worked(
            group,
            book.say("periods.step_discount"),
            self.to_row.moved(1) / self.to_row if self._is_spot else self._over(periods.length),
            length,
            style="chance",
        )
        if self._is_flat:
            column.formula = self._over(time)
        elif self._is_spot:
            column.first, column.formula = ONE, (ONE + self._rate.moved(-1)) ** -time
        else:
            column.first, column.formula = ONE, (self.to_row * self.step).moved(-1)

    def _over(self, years: Node) -> Node:
        if self._interest.kind == "force":
            return call("EXP", -self._rate * years)
        return (ONE + self._rate) ** -years

    def at(self, time: Node) -> Node:
        """To issue, from a time in the row's policy year."""
        if self._is_flat:
            return self._over(time)
        if not self._is_spot:
            return self.to_row * self._over(time - self._periods.time)
        year = self._periods.year if varies(time) else call("ROUNDUP", time, 0)
        factor = (ONE + self._arithmetic(self._interest.rate, {"t": time, "year": year})) ** -time
        return factor if varies(time) else choice(compare(time, ">", 0), factor, 1)

    def within(self, years: Node) -> Node:
        """To the row's date, from so many years after it."""
        return self.at(self._periods.time + years) / self.to_row if self._is_spot else self._over(years)

    @property
    def force(self) -> Node:
        """Over the row's policy year."""
        if self._is_spot:
            year = self._periods.year
            return call("LN", self.at(year - 1) / self.at(year))
        return self._rate if self._interest.kind == "force" else call("LN", ONE + self._rate)
