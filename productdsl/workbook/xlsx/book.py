"""A workbook in the making: its sheets and names, and the checks that keep a stale result from showing."""

import re
import unicodedata
from itertools import accumulate

from productdsl.compiler.contract import Contract
from productdsl.compiler.flows import Cashflow
from productdsl.compiler.states import StateModel
from productdsl.reports.translations import Catalogue
from productdsl.workbook.xlsx.cells import Cell, Column, Item, Range, Reference, Role, Sheet, whole
from productdsl.workbook.xlsx.formula_tree import (
    ERRORS,
    Node,
    NotLive,
    Unwritable,
    call,
    choice,
    compare,
    walk,
)

MOST_CELLS = 400_000
DEEPEST_FORMULA = 64
LONGEST_FORMULA = 7_000
"""Excel takes 8,192 characters, and the row numbers need some."""
_RESERVED = re.compile(
    r"[a-z]{1,3}\d+$|([rl]\d*)?(c\d*)?$|[rlc]\d|(true|false|verdadeiro|falso)$", re.IGNORECASE
)
"""What Excel, in English or Portuguese, would take for an address or a truth value."""


class Book:
    def __init__(self, language: str) -> None:
        self.words = Catalogue(language, "workbook")
        self.tables, self.accounts, self.periods, self.sums, self.recursion, self.reserves, self.checks = (
            self.sheets
        ) = [
            Sheet(self.say(f"{key}.name"), self.say(f"{key}.note"))
            for key in ("tables", "accounts", "periods", "sums", "recursion", "reserves", "checks")
        ]
        self.tables.frozen = self.checks.frozen = 0
        self.ranges: list[Range] = []
        self._names: set[str] = set()
        self._checks: list[tuple[str, float | str | None, Node]] = []
        self.checks.constants("", self.say("checks.what"), [], "formula", style="words", shown=True)
        self.checks.constants("", self.say("checks.original"), [], style="plain", shown=True)
        self.checks.constants("", self.say("checks.holds"), [], "formula", style="plain", shown=True)
        self.valid = Cell(0.0, style="plain")
        """Whether every check holds."""

    def say(self, key: str, /, **values: object) -> str:
        return self.words(f"workbook.{key}", **values)

    def state(self, name: str) -> str:
        return self.words.under("workbook.states").get(name, name)

    def states(self, model: StateModel, state: int) -> str:
        words = [
            self.say("periods.life_in", life=name, state=self.state(model.state_word(state, life)))
            for life, name in enumerate(model.lives)
        ]
        passed = [test + 1 for test in range(len(model.tests)) if model.has_flag(state, test)]
        words += [self.say("periods.passed", number=number) for number in passed]
        return ", ".join(words) or self.say("states.in_force")

    def flow(self, flow: Cashflow) -> str:
        """Its name, or its kind in the reader's language."""
        kind = flow.statement.kind
        return flow.label if flow.statement.name else flow.label.replace(kind, self.say(f"kinds.{kind}"))

    def summand(self, contract: Contract, summand: int) -> str:
        index = contract.summands[summand].flow
        own = [number for number, each in enumerate(contract.summands) if each.flow == index]
        label = self.flow(contract.flows[index])
        return label if len(own) == 1 else f"{label} ({own.index(summand) + 1})"

    def name(self, wanted: str) -> str:
        """As near to it as a spreadsheet allows. Names there ignore case."""
        letters = unicodedata.normalize("NFKD", wanted).encode("ascii", "ignore").decode()
        stem = re.sub(r"\W+", "_", letters)[:60]
        name = stem = f"_{stem}" if _RESERVED.match(stem) or stem[0].isdigit() else stem
        count = 1
        while name.lower() in self._names:
            count += 1
            name = f"{stem}_{count}"
        self._names.add(name.lower())
        return name

    def cell(
        self, name: str, content: Node | float | str, role: Role = "formula", style: str = "figure"
    ) -> Cell:
        return Cell(content, self.name(name), role, style)

    def check(self, label: str, condition: Node) -> bool:
        """One that fails already is left out: the engine has accepted the product as it stands."""
        try:
            holds = bool(condition.value(0))
        except ERRORS:
            holds = False
        if holds and any(isinstance(node, Cell | Range | Reference) for node in walk(condition)):
            self._checks.append((label, None, condition))
        return holds

    def check_within(self, label: str, values: Node, low: float, high: float) -> None:
        ends = compare(call("MIN", values), ">=", low), compare(call("MAX", values), "<=", high)
        self.check(
            self.say("checks.within", name=label, low=round(low), high=round(high)), call("AND", *ends)
        )

    def keep(self, label: str, formula: Node) -> None:
        """The results hold only while this keeps its present value."""
        self._checks.append((self.say("checks.unchanged", name=label), formula.value(0), formula))

    def guarded(self, formula: Node) -> Node:
        return choice(self.valid, formula, call("NA"))

    def finish_checks(self) -> None:
        labels, originals, holds = self.checks.columns[:3]
        conditions: list[Item] = []
        for _, original, formula in self._checks:
            if isinstance(original, str):
                formula = call("EXACT", formula, originals.here)
            elif original is not None:
                formula = compare(
                    call("ABS", formula - originals.here), "<=", call("ABS", originals.here) * 1e-13
                )
            conditions.append(call("IFERROR", formula, call("NOT", 1)))
        labels.items = [label for label, _, _ in self._checks] or [self.say("checks.none")]
        originals.items = [original for _, original, _ in self._checks] or [None]
        holds.items = conditions or [call("NOT", 0)]
        labels.length = originals.length = holds.length = len(holds.items)
        self.valid.content, self.valid.name = (
            call("AND", whole(holds.here)),
            self.name(self.say("names.valid")),
        )

    def lay_out(self, cells: list[Cell]) -> None:
        """Drops the columns that nothing needs, places the others, and works out every value."""
        shown = [column for sheet in self.sheets for column in sheet.columns if column.shown]
        needed = reached([*cells, *shown])
        for sheet in self.sheets:
            groups = list(dict.fromkeys(column.group for column in sheet.columns))
            kept = [column for column in sheet.columns if column in needed]
            sheet.columns = sorted(kept, key=lambda column: groups.index(column.group))
            for index, column in enumerate(sheet.columns):
                column.index = index
        self.ranges = [each for each in self.ranges if each.columns[0] in needed]
        columns = [column for sheet in self.sheets for column in sheet.columns]
        if sum(column.length for column in columns if column.formula) > MOST_CELLS:
            raise NotLive("large")
        for column in columns:
            for row in range(column.length):
                column.value(row)
        for cell in cells:
            cell.value(0)
        if any(_is_too_long(each.text(None)) for owner in needed for each in _formulas(owner)):
            raise NotLive("large")


def _is_too_long(formula: str) -> bool:
    depths = accumulate(1 if bracket == "(" else -1 for bracket in re.findall("[()]", formula))
    return len(formula) > LONGEST_FORMULA or max(depths, default=0) > DEEPEST_FORMULA


def _formulas(owner: Cell | Column) -> list[Node]:
    if isinstance(owner, Column):
        return list(owner.formulas)
    return [owner.content] if isinstance(owner.content, Node) else []


def reached(roots: list[Cell | Column]) -> set[Cell | Column]:
    """These, and all that their formulas rest on."""
    found: set[Cell | Column] = set()
    waiting = list(roots)
    while waiting:
        owner = waiting.pop()
        if owner not in found:
            found.add(owner)
            for node in (node for formula in _formulas(owner) for node in walk(formula)):
                if isinstance(node, Cell):
                    waiting.append(node)
                elif isinstance(node, Reference | Range):
                    waiting += node.columns if isinstance(node, Range) else [node.column]
                elif isinstance(node, Unwritable):
                    raise NotLive(node.reason)
    return found
