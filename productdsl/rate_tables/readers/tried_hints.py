"""Reads a sheet, and when it must refuse, offers only the hints that it has tried and that lead to a sound result."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from productdsl.diagnostics import Diagnostic, ProductError, error
from productdsl.files.cell_values import fold, is_number
from productdsl.files.small_table import Grid
from productdsl.messages import Message
from productdsl.rate_tables.rate_table import Lookup, RateTable
from productdsl.rate_tables.readers.blocks import Block, find_blocks, top_of_sheet
from productdsl.rate_tables.readers.cell_range import CellRange, chosen_cells, hinted_range
from productdsl.rate_tables.readers.hints import MOST_CHOICES, Doubt, Hints, add
from productdsl.rate_tables.readers.sheet_structure import Figures, Layout, find_layout

Result = TypeVar("Result", RateTable, Lookup)

_COUNTING = "from age"
_MOST_STEPS = 5
_CELLS_TRIED = 2_000_000
"""About a few seconds of reading."""
_LAYOUT_FAULTS = re.compile(
    r"tables\.(no_numbers|second_header|not_an_age|no_age|no_age_column|no_rate_column|no_rates|headings_as_rates|hint_unknown"
    r"|several_columns|range\.(empty|ages_left_out)"
    r"|look_up\.(other_keys|too_few_columns|no_key|key_not_a_number|row_numbers|words_first))"
)
"""The refusals that a look at the sheet may explain."""


@dataclass
class Reading(Generic[Result]):
    sheet: Grid
    reader: Callable[[Figures], Result]
    by_age: bool
    cells_tried: int = 0
    _parts: dict[tuple[CellRange | None, bool | None], tuple[Grid, Layout]] = field(default_factory=dict)
    """By range and direction, since most hints that are tried change neither."""

    def read(self, given: list[str]) -> Result:
        outcome = self._attempt(given)
        if not isinstance(outcome, ProductError):
            return outcome
        if _message_key(outcome) == "tables.no_such_rows":
            raise outcome
        blocks = [] if Hints(given, "").has_range else find_blocks(self.sheet, self.by_age)
        if named := self._named_block(given, blocks, outcome):
            return self.read([*given, str(named.cells)])
        raise self._refusal(outcome, given, blocks)

    def _figures(self, hints: Hints) -> Figures:
        cells, way = hinted_range(hints), hints.take("(?:ages|keys) (across|down)")
        choice = (cells, way[1].lower() == "across" if way else None)
        if choice not in self._parts:
            grid = chosen_cells(self.sheet, *choice, self.by_age)
            self._parts[choice] = grid, find_layout(grid)
        grid, layout = self._parts[choice]
        return Figures(grid, hints, layout)

    def _attempt(self, given: list[str]) -> Result | ProductError:
        self.cells_tried += len(self.sheet.rows) * self.sheet.width
        hints = Hints(given, self.sheet.name)
        try:
            result = self.reader(self._figures(hints))
            hints.finish()
        except ProductError as fault:
            return fault
        return result

    def _followed(
        self, given: list[str], may_count: bool = True, steps: int = _MOST_STEPS
    ) -> Result | ProductError:
        """What the hints lead to, with any further ones that are asked for. Failing that, the first dead end."""
        outcome = self._attempt(given)
        if isinstance(outcome, RateTable) and self._is_scrap(outcome, given):
            return error(Message("tables.no_table_found", file=self.sheet.name))
        ends = []
        for choice in outcome.choices if isinstance(outcome, Doubt) and steps else ():
            if self.cells_tried > _CELLS_TRIED:
                break
            if not may_count and choice.startswith(_COUNTING):
                continue
            ends.append(self._followed([*given, choice], may_count, steps - 1))
            if not isinstance(ends[-1], ProductError):
                return ends[-1]
        return ends[0] if ends else outcome

    def _is_scrap(self, table: RateTable, given: list[str]) -> bool:
        """With ages that no heading vouches for, any two figures of a larger sheet would pass for a table."""
        if len(table.rates) > 2 or not any(hint.startswith((_COUNTING, "ages in column")) for hint in given):
            return False
        return len(table.rates) < sum(any(map(is_number, row)) for row in self.sheet.rows) - 1

    def _reads_soundly(self, block: Block, given: list[str]) -> bool:
        if self.cells_tried > 2 * _CELLS_TRIED:
            return False
        outcome = self._followed([*given, str(block.cells)], may_count=False)
        if isinstance(outcome, ProductError):
            return False
        return not block.runs_on or (isinstance(outcome, RateTable) and outcome.is_closed)

    def _named_block(self, given: list[str], blocks: list[Block], fault: ProductError) -> Block | None:
        """The one block of several that has the column asked for."""
        names = [name for name in Hints(given, "").names() if not re.fullmatch(r"column\d+", fold(name))]
        if not names or (
            len(blocks) < 2 and _message_key(fault) not in ("tables.hint_unknown", "tables.second_header")
        ):
            return None
        holding = [block for block in blocks if self._has_column(block, names)]
        if len(holding) != 1 or (self.by_age and not holding[0].has_age_heading):
            return None
        return holding[0] if self._reads_soundly(holding[0], given) else None

    def _has_column(self, block: Block, names: list[str]) -> bool:
        hints = Hints([str(block.cells)], self.sheet.name)
        try:
            figures = self._figures(hints)
            return any(figures.find(name) is not None for name in names)
        except ProductError:
            # A faulty block may still be the one that was meant.
            return True

    def _refusal(self, fault: ProductError, given: list[str], blocks: list[Block]) -> ProductError:
        first, fitting = self._tried(fault, given) if isinstance(fault, Doubt) else (fault.diagnostics[0], [])
        help = first.advice or first.cause.help
        # Counting the rows is a last resort, for a sheet with no ages anywhere.
        likely = [] if fitting and not fitting[0].startswith(_COUNTING) else _likely(blocks, self.by_age)
        ranges = [block for block in likely if self._reads_soundly(block, given)]
        if ranges:
            ranges.sort(key=lambda block: block.cells.rows[0])
            choices = [
                Message("tables.range.choice", cells=str(one.cells), caption=one.caption) for one in ranges
            ]
            help = Message("tables.range.likeliest", count=len(choices), choices=choices)
        elif not _LAYOUT_FAULTS.fullmatch(_message_key(fault)):
            return ProductError(first)
        elif not fitting and not Hints(given, "").has_range:
            help = Message("tables.range.or_give", help=help) if help else Message("tables.range.give")
        top = top_of_sheet(self.sheet, ranges[0].cells if ranges else None)
        shown = Message("tables.range.with_top", help=help or Message("tables.range.check"), top=top)
        return ProductError(first._replace(advice=shown))

    def _tried(self, doubt: Doubt, given: list[str]) -> tuple[Diagnostic, list[str]]:
        """The refusal with the choices that fit, and those choices. If none does, it says what stands in the way."""
        first = doubt.diagnostics[0]
        ends: dict[str, Result | ProductError] = {}
        for choice in doubt.choices[:MOST_CHOICES]:
            if not ends or self.cells_tried <= _CELLS_TRIED:
                ends[choice] = self._followed([*given, choice])
        dead = {choice: end for choice, end in ends.items() if isinstance(end, ProductError)}
        if fitting := [choice for choice in ends if choice not in dead]:
            help = Message(doubt.wording, add=add(*fitting, more=len(doubt.choices) - len(ends)))
            # The column or the group that is wanted may be a faulty one, and must not seem to be absent.
            if faulty := Hints(dead, "").names():
                help = Message("tables.others_faulty", help=help, count=len(faulty), names=faulty[:8])
            return first._replace(advice=help), fitting
        for choice, end in dead.items():
            later = end.diagnostics[0]
            if _LAYOUT_FAULTS.fullmatch(_message_key(doubt)):
                return later, []
            if _message_key(end) != _message_key(doubt):
                cause = (
                    Message("common.at", place=later.span.place, cause=later.cause)
                    if later.span
                    else later.cause
                )
                return first._replace(advice=Message("tables.no_hint_fits", hint=choice, cause=cause)), []
        return first, []


def _likely(blocks: list[Block], by_age: bool) -> list[Block]:
    """Scratch figures beside a table are not offered in its place, even if the table is faulty."""
    if by_age and blocks and blocks[0].has_age_heading:
        return [block for block in blocks if block.has_age_heading][:8]
    return [block for block in blocks if 2 * block.length >= max(each.length for each in blocks)][:8]


def _message_key(fault: ProductError) -> str:
    cause = fault.diagnostics[0].cause
    inner = cause.fields.get("cause")
    return inner.key if isinstance(inner, Message) else cause.key
