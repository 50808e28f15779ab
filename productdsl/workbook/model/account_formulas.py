"""The sheet of accounts, rolled forward from row to row; and the other figures that an amount reads."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from productdsl.compiler.accounts import InLedger, Ledger, is_own_balance
from productdsl.compiler.contract import changes_with_time
from productdsl.compiler.nodes import OfContract, Paid, Valued
from productdsl.engine.accounts import movement_dates
from productdsl.engine.inputs import OPENED, Attempt
from productdsl.engine.numerics.ticks import YEAR
from productdsl.engine.timeline.time_steps import Steps
from productdsl.language import statements as s
from productdsl.language.expressions import Balance, Expression, Number, Text, walk
from productdsl.syntax.printer import expression_text
from productdsl.workbook.model.expression_cells import Arithmetic, Leaf, varies
from productdsl.workbook.model.input_cells import Parameters
from productdsl.workbook.xlsx.book import MOST_CELLS, Book
from productdsl.workbook.xlsx.cells import Column, Item, Sheet, at
from productdsl.workbook.xlsx.formula_tree import Node, NotLive, choice


class Moments(NamedTuple):
    """When something falls due in each row of a sheet."""

    sheet: Sheet
    group: str
    ticks: Sequence[int]
    years: Sequence[int]
    is_due: Sequence[bool]
    is_opened: bool
    variables: Mapping[str, Node]


def dates_of_movements(parameters: Parameters, horizon: int) -> Iterator[int]:
    last = np.array([horizon])
    _, recurring, single = movement_dates(parameters.ledger, parameters.run.evaluator.inputs, last)
    yield from (int(each[0]) for each in single)
    for each in recurring:
        if (count := int(each.count_to(last)[0])) > MOST_CELLS / 10:
            raise NotLive("large")
        yield from each.dates(count).ravel().tolist()


def own_rows(parameters: Parameters, horizon: int) -> list[int]:
    """Where the sums are pasted, and so have none."""
    dates = {*range(0, horizon, YEAR), horizon, *dates_of_movements(parameters, horizon)}
    return sorted(each for each in dates if 0 <= each <= horizon)


class Accounts:
    """A row has the balances as they are struck on its date, its movements in advance, and its period's in arrears."""

    def __init__(self, book: Book, parameters: Parameters, arithmetic: Arithmetic) -> None:
        self._book, self._parameters, self._arithmetic = book, parameters, arithmetic
        self._knots: list[int] = []
        self._ledger: Ledger = parameters.ledger
        self._struck: dict[str, Column] = {}
        self._opened: dict[str, Node] = {}
        arithmetic.readers.append(self._fixed)

    def roll(self, knots: list[int]) -> None:
        book, sheet, self._knots = self._book, self._book.accounts, knots
        if not self._ledger.openings:
            return
        years: list[Item] = [knot / YEAR for knot in knots]
        time = sheet.constants("", book.say("periods.time"), years, style="time", shown=True).here
        for name in self._ledger.openings:
            self._struck[name] = sheet.add(book.say("accounts.struck"), name, len(knots), shown=True)
        now = {name: column.here for name, column in self._struck.items()}
        for name, opening in self._ledger.openings.items():
            self._struck[name].first = self._arithmetic(
                opening, leaf=lambda node: now[node.account] if is_own_balance(node) else None
            )
        steps, horizon = Steps(np.array([*knots, knots[-1]])[:, None]), np.array(knots[-1:])
        dates = movement_dates(self._ledger, self._parameters.run.evaluator.inputs, horizon)[0]
        for stage in ("start", "end"):
            self._opened = dict(now)
            for place, ((movement, flow), own) in enumerate(
                zip(self._ledger.movements, dates, strict=True), 1
            ):
                if own.stage == stage:
                    self._parameters.fix("dates", flow.start, flow.end, flow.period)
                    is_due, paid, year = (
                        np.ravel(np.asarray(each)).tolist() for each in own.due(steps, own.last_by(horizon))
                    )
                    name = (
                        movement.name.name
                        if movement.name
                        else book.say(f"accounts.{movement.action}", name=movement.account.name)
                    )
                    group = f"({place}) {name}"
                    year_column = sheet.constants(
                        group, book.say("periods.year"), list(map(float, year)), style="plain"
                    )
                    variables = {"t": time.moved(stage == "end"), "year": year_column.here}
                    ticks = [round(each * YEAR) for each in paid]
                    self._move(
                        movement,
                        Moments(sheet, group, ticks, year, is_due, stage == "start", variables),
                        now,
                    )
        for name, column in self._struck.items():
            column.formula = now[name].moved(-1)

    def _move(self, movement: s.Movement, moments: Moments, now: dict[str, Node]) -> None:
        sheet, group, say, account = moments.sheet, moments.group, self._book.say, movement.account.name
        due = sheet.constants(group, say("sums.due"), list(map(float, moments.is_due)), style="plain").here
        others = self.leaf(moments)

        def leaf(node: Expression) -> Node | None:
            return now[node.account] if is_own_balance(node) and not node.time else others(node)

        def column(heading: str, formula: Node) -> Node:
            return sheet.add(group, heading, len(self._knots), formula=formula).here

        amount = column(
            say("sums.amount"), choice(due, self._arithmetic(movement.amount, moments.variables, leaf), 0)
        )
        after = {
            "add": now[account] + amount,
            "take": now[account] - amount,
            "set": choice(due, amount, now[account]),
        }
        now[account] = column(say("accounts.after", name=account), after[movement.action])
        if movement.name:
            label = movement.name.name
            now[label] = column(say("accounts.last", name=label), choice(due, amount, now[label]))

    def _is_own(self, node: Expression) -> bool:
        return (
            isinstance(node, Balance)
            and node.account in self._struck
            and not (isinstance(node, InLedger) and node.basis)
        )

    def _on(self, account: str, ticks: int, is_opened: bool) -> Node:
        row = bisect_left(self._knots, ticks)
        if row == len(self._knots):
            raise NotLive("unusual")
        if self._knots[row] == ticks and not is_opened:
            return at(self._struck[account].here, row)
        return at(self._opened[account], row - (self._knots[row] > ticks))

    def _fixed(self, node: Expression, _: object) -> Node | None:
        """A balance or a value that is the same at every payment."""
        if changes_with_time(node) or not (
            isinstance(node, Balance | Valued) or node in self._parameters.in_amounts
        ):
            return None
        if isinstance(node, Balance) and node.time and self._is_own(node):
            return self._on(node.account, round(self._parameters.settled("dates", node.time) * YEAR), False)
        return self._parameters.pasted(node)

    def leaf(self, moments: Moments) -> Leaf:
        def read(node: Expression) -> Node | None:
            if not (isinstance(node, Balance | OfContract) and changes_with_time(node)):
                return None
            if isinstance(node, Balance) and self._is_own(node):
                return self._balance(node, moments)
            if varies(moments.variables["t"]):
                raise NotLive("uneven")
            self._parameters.paste(node)
            heading = self._book.say("accounts.pasted", name=expression_text(node, _named))
            return moments.sheet.constants(moments.group, heading, self._values(node, moments), "pasted").here

        return read

    def _values(self, node: Expression, moments: Moments) -> list[Item]:
        ticks, years, is_due = (
            np.array(each)[:, None] for each in (moments.ticks, moments.years, moments.is_due)
        )
        then = Attempt(
            self._parameters.run.evaluator.inputs,
            {"t": ticks / YEAR, "year": years, OPENED: moments.is_opened},
        )
        if any(is_own_balance(each) or isinstance(each, Paid) for each in walk(node)):
            raise NotLive("unusual")
        values = np.where(is_due, then.attempt(node, is_due), np.nan).ravel().tolist()
        return [None if np.isnan(each) else each for each in values]

    def _balance(self, node: Balance, moments: Moments) -> Node:
        ticks, rows = moments.ticks, len(moments.ticks)
        if varies(moments.variables["t"]):
            if node.time:
                raise NotLive("uneven")
            return self._opened[node.account]
        if node.time:
            self._parameters.fix("dates", node.time)
            ticks = [
                round(each * YEAR) if isinstance(each, float) else 0
                for each in self._values(node.time, moments)
            ]
        elif list(ticks) == self._knots[:rows]:
            return self._opened[node.account] if moments.is_opened else self._struck[node.account].here
        elif list(ticks) == self._knots[1 : rows + 1] and not moments.is_opened:
            return self._struck[node.account].here.moved(1)
        is_opened = moments.is_opened and not node.time
        items: list[Item] = [
            self._on(node.account, each, is_opened) if is_due else None
            for each, is_due in zip(ticks, moments.is_due, strict=True)
        ]
        return moments.sheet.constants(moments.group, expression_text(node, _named), items, "formula").here


def _named(node: Expression) -> str | None:
    """A figure of a clause has a cell, but is written as the number that it is."""
    return f"{node.value:g}" if isinstance(node, Number) else node.value if isinstance(node, Text) else None
