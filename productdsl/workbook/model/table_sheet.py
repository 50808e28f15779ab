"""The sheet of tables: rates and other figures as their files give them, and formulas that look them up."""

import math
from collections.abc import Sequence
from pathlib import Path

from productdsl.rate_tables.rate_table import RateTable
from productdsl.rate_tables.readers.lookup_file import read_lookup
from productdsl.workbook.xlsx.book import Book
from productdsl.workbook.xlsx.cells import Column, Headings, Item, Range, at, whole
from productdsl.workbook.xlsx.formula_tree import ONE, Node, Operation, call, choice, compare

GAP = "–"
"""An empty cell would be read as 0."""
KEY_DECIMALS = 8


def _items(values: Sequence[float]) -> list[Item]:
    return [GAP if math.isnan(value) else float(value) for value in values]


def _number(heading: str) -> str | float:
    try:
        number = float(heading)
    except ValueError:
        return heading
    return round(number, KEY_DECIMALS) if math.isfinite(number) else heading


def look_up(key: Node, table: Range, column: Node | float = 2) -> Node:
    found = call("VLOOKUP", key, table, column, 0)
    # Arithmetic turns a gap into an error.
    return Operation("*", found, ONE) if any(GAP in each.items for each in table.columns) else found


class Figures(Range):
    """A table's columns as one list of figures."""

    def value(self, row: int) -> list[Item]:
        return [column.value(each) for column in self.columns for each in range(column.length)]


class Tables:
    def __init__(self, book: Book) -> None:
        self._book = book
        self._known: dict[object, Range] = {}
        self._ends: dict[Range, Node] = {}

    def _add(
        self, title: str, key: str, keys: Sequence[float], values: dict[str | float, list[Item]], style: str
    ) -> Range:
        book, sheet = self._book, self._book.tables
        name = book.name(f"{book.say('names.table')}_{len(self._known) + 1}")
        group = f"{name}: {title}"
        columns = [sheet.constants(group, key, list(map(float, keys)), style="plain", shown=True)]
        columns += [
            sheet.constants(group, *each, "input", style=style, shown=True) for each in values.items()
        ]
        book.ranges.append(Range(columns, name))
        return book.ranges[-1]

    def rates(self, identity: object, title: str, key: str, first: int, rates: list[Item]) -> Range:
        if identity not in self._known:
            keys = range(first, first + len(rates))
            self._known[identity] = self._add(title, self._book.say(key), keys, {"q": rates}, "rate")
        return self._known[identity]

    def ultimate(self, table: RateTable) -> Range:
        identity = table.name, table.first_age, table.rates.tobytes()
        return self.rates(identity, table.name, "tables.age", table.first_age, _items(table.rates.tolist()))

    def select(self, table: RateTable) -> Range:
        assert table.select is not None
        identity = table.name, table.select_first_age, table.select.tobytes()
        if identity not in self._known:
            ages = range(table.select_first_age, table.select_first_age + len(table.select))
            years: dict[str | float, list[Item]] = {}
            for year, rates in enumerate(table.select.T.tolist()):
                ended = [table.is_closed and age + year >= table.last_age for age in ages]
                years[self._book.say("tables.select_year", year=year + 1)] = _items(
                    [
                        1.0 if end and math.isnan(rate) else rate
                        for rate, end in zip(rates, ended, strict=True)
                    ]
                )
            self._known[identity] = self._add(table.name, self._book.say("tables.issue"), ages, years, "rate")
        return self._known[identity]

    def by_calendar_year(self, table: RateTable) -> Range:
        if table not in self._known:
            ages = range(table.first_age, table.last_age + 1)
            years: dict[str | float, list[Item]] = {
                float(year): _items(rates) for year, rates in table.columns_by_year.items()
            }
            self._known[table] = self._add(table.name, self._book.say("tables.age"), ages, years, "rate")
        return self._known[table]

    def rate(self, table: Range, key: Node) -> Node:
        """Past a last rate of 1 the rate stays 1."""
        keys, rates = table.columns
        last = rates.length - 1
        if rates.value(last) != 1:
            return look_up(key, table)
        rates.fixed_rows = (last,)
        self._ends[table] = at(rates.here, last)
        return look_up(call("MIN", key, keys.value(last)), table)

    def figure(self, function: str, folder: Path, texts: list[str], keys: list[Node]) -> Node:
        """What `lookup`, `interpolate` or `band` gives."""
        identity = function, folder, *texts
        if identity not in self._known:
            file = read_lookup(texts[0], folder, tuple(texts[1:]))
            rows = file.keys.round(KEY_DECIMALS) if function == "lookup" else file.keys
            values = {
                _number(heading): _items(figures)
                for heading, figures in zip(file.columns, file.values.T.tolist(), strict=True)
            }
            title, key = ", ".join(texts), self._book.say("tables.key")
            self._known[identity] = self._add(title, key, rows.tolist(), values, "plain")
        table = self._known[identity]
        if function == "interpolate":
            return _between(keys[0], *table.columns[:2])
        if function == "band":
            starts, figures = (whole(each.here) for each in table.columns[:2])
            return call("INDEX", figures, call("MATCH", keys[0] + 1e-9, starts, 1))
        row, *across = (call("ROUND", key, KEY_DECIMALS) for key in keys)
        return look_up(row, table, call("MATCH", across[0], Headings(table.columns), 0) if across else 2)

    def finish(self, rates_live: bool, files_live: bool) -> None:
        book = self._book
        for table in self._known.values():
            figures = Figures(table.columns[1:])
            book.keep(book.say("checks.count", name=table.name), call("COUNT", figures))
            if not (rates_live if table.columns[1].style == "rate" else files_live):
                book.keep(book.say("checks.total", name=table.name), call("SUM", figures))
                for column in table.columns:
                    column.role = "fixed"
            elif table in self._ends:
                book.keep(book.say("checks.last_rate", name=table.name), self._ends[table])


def _between(key: Node, keys: Column, values: Column) -> Node:
    xs, ys, last = whole(keys.here), whole(values.here), keys.length - 1
    outside = compare(key, ">", keys.value(last) + 1e-9)
    if not last:
        return choice(outside, call("NA"), call("INDEX", ys, call("MATCH", key, xs, 1)))
    place = call("MIN", call("MATCH", key + 1e-9, xs, 1), last)
    x, next_x, y, next_y = (call("INDEX", each, place + step) for each in (xs, ys) for step in (0, 1))
    return choice(outside, call("NA"), y + (key - x) * (next_y - y) / (next_x - x))
