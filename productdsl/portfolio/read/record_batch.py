"""What the reader of each format hands on: its records, told from empty rows, repeated headers, totals and notes."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from statistics import median_high
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from productdsl.diagnostics import error
from productdsl.files.cell_values import (
    cell_text,
    fold,
    is_number,
    row_text,
    unnamed,
)
from productdsl.messages import Message, say
from productdsl.portfolio.read.arrow_columns import as_mask, characters, from_mask

BATCH_ROWS = 1 << 16
Lines = NDArray[np.int64]


class BadRow(NamedTuple):
    line: int
    """Its line in a text file, or its row in a sheet or a Parquet file, from 1."""
    cause: Message


class Notes:
    """What was passed over. Past the first hundred, lines are only counted, so memory stays flat."""

    def __init__(self, unit: str) -> None:
        self.unit = unit
        self.listed: list[tuple[int, str]] = []
        self.unlisted = 0
        self.empty_rows = 0

    def add(self, line: int, note: str) -> None:
        if len(self.listed) < 100:
            self.listed.append((line, note))
        else:
            self.unlisted += 1

    def insist(self, line: int, note: str) -> None:
        """For a note on the whole file, which is listed however many came before."""
        self.listed.append((line, note))

    def sentences(self) -> list[str]:
        notes = [say(f"files.{self.unit}.noted", line=line, note=note) for line, note in sorted(self.listed)]
        counts = {"more": self.unlisted, "empty": self.empty_rows}
        notes += [say(f"files.{self.unit}.{key}", count=count) for key, count in counts.items() if count]
        return notes


@dataclass
class Batch:
    columns: list[pa.Array]
    lines: Lines
    progress: float
    rejected: list[BadRow] = field(default_factory=list)
    stored_numbers: dict[int, pa.Array] = field(default_factory=dict)
    """For a sheet's columns that mix numbers with text: the numbers, which no decimal mark affects."""


def joined(batches: Sequence[Batch]) -> Batch:
    if len(batches) == 1:
        return batches[0]
    return Batch(
        [pa.concat_arrays(each) for each in zip(*(batch.columns for batch in batches), strict=True)],
        np.concatenate([each.lines for each in batches]),
        batches[-1].progress,
        [row for each in batches for row in each.rejected],
        {
            at: pa.concat_arrays([each.stored_numbers[at] for each in batches])
            for at in batches[0].stored_numbers
        },
    )


class Reader(NamedTuple):
    headers: tuple[str, ...]
    unit: str
    batches: Callable[[Notes], Iterator[Batch]]
    """Reads from the start, each time that it is called."""
    delimiter: str | None = None
    notes: tuple[str, ...] = ()
    place: Callable[[int], str] | None = None
    """Names a line, for a reader whose lines may be in several files."""


def column_names(cells: Sequence[object], wanted: Collection[str], place: str) -> tuple[str, ...]:
    names = [" ".join(cell_text(cell).split()) or unnamed(column) for column, cell in enumerate(cells)]
    inputs = Counter(map(fold, set(wanted)))
    # A product may have both `p` and `P`.
    twins = {name for name in wanted if inputs[fold(name)] > 1}
    seen: dict[str, int] = {}
    for column, name in enumerate(names):
        first = seen.setdefault(fold(name) if fold(name) in inputs and name not in twins else name, column)
        if first != column:
            cause = Message("files.heading_twice", place=place, first=first + 1, column=column + 1, name=name)
            raise error(cause)
    return tuple(names)


_TOTAL = r"(?:(?:sub-? ?|grand )?tota(?:l|is|ls)(?: geral)?|soma|sum|m[ée]dia|average)"
_NOTE = r"(?:fontes?|sources?|notas?|notes?|obs|p[áa]gina|page|gerado|generated|exportado|exported)"
_LABEL = rf"(?i)^(?:{_TOTAL}|{_NOTE})(?:$|[ :.])|^[*#] "
_PLAIN_TOTAL = rf"(?i)^{_TOTAL}(?:$| ?:| (?:d[aeo]s?|of|for|geral) )"
_ALL = r"(?:carteira|ap[óo]lices|contratos|segurados|registros|p[áa]gina|portfolio|policies|records|page)"
_ONLY_TOTAL = rf"(?i)^{_TOTAL}(?: (?:d[aeo]s?|of|for)(?: the| all)? {_ALL})? ?[:.]?$"
"""A whole cell that can be nobody's name, unlike `Total Seguros Ltda`."""
_CAPTION = rf"(?i)^(?:{_TOTAL}|{_NOTE})[^:]*:|^[*#] "
_PROPHET_HEADERS = ("!", "&")
"""Prophet's model point files mark each kind of line in a first column."""
_PROPHET_NOTES = ("VARIABLE_TYPES", "##END##")

Verdict = Literal["record", "header", "title", "summary", "doubtful", "prose"]


class Misfit(NamedTuple):
    """A line that does not split into the header's columns."""

    line: int
    cells: list[str]
    cause: Message


class Pattern:
    """What the first rows show about the file's records."""

    def __init__(
        self, titles: Sequence[Sequence[str]], header: Sequence[str], rows: Sequence[Sequence[str]]
    ) -> None:
        self.titles = {_words(title) for title in titles}
        self.header = list(header)
        self.is_prophet = header[0] in _PROPHET_HEADERS
        rows = [row for row in rows if len(row) >= len(header) and not self._is_header(row)]
        records = [row for row in rows if any(map(is_number, row)) and not re.match(_LABEL, _first(row))]
        # Rows with under half the usual number of cells are not what a record looks like.
        most = median_high([len(_words(row)) for row in records] or [0])
        records = [row for row in records if 2 * len(_words(row)) > most] or rows
        self.usual = [
            column
            for column in range(len(header))
            if 10 * sum(row[column] != "" for row in records) >= 9 * len(records) > 0
        ] or [0]
        """The columns that nearly every record fills."""
        self.has_numbers = any(is_number(cell) for row in records for cell in row)
        firsts = [row[0] for row in records]
        self.starts_with_code = all(any(map(str.isdigit, cell)) for cell in firsts)
        self.starts_with_category = len(set(firsts)) < len(firsts)

    def _is_header(self, cells: Sequence[str]) -> bool:
        marks = int(self.is_prophet and cells[0] in _PROPHET_HEADERS)
        return _words(cells[marks:]) == _words(self.header[marks:])

    def judge(self, cells: Sequence[str], fits: bool) -> Verdict:
        words, first = _words(cells), _first(cells)
        if self._is_header(cells):
            return "header"
        if self.is_prophet and first in _PROPHET_NOTES:
            return "summary"
        if words in self.titles:
            return "title"
        if not fits or not all(cells[column] for column in self.usual):
            return self._judge_sparse(cells, fits)
        if not re.match(_LABEL, first):
            return "record"
        is_total = re.match(_ONLY_TOTAL, first)
        if len(cells) == 1:
            return "summary" if is_total or self.has_numbers else "doubtful"
        if self.starts_with_code and not any(map(str.isdigit, first)):
            return "summary" if is_total else "doubtful"
        # `Total` may also be a kind of cover, or begin a company's name.
        return "doubtful" if re.match(_PLAIN_TOTAL, first) and not self.starts_with_category else "record"

    def _judge_sparse(self, cells: Sequence[str], fits: bool) -> Verdict:
        first, numbers = _first(cells), sum(map(is_number, cells))
        words = len(_words(cells)) - numbers
        if re.match(_LABEL, first) and (words == 1 or not numbers or not fits):
            is_category = self.starts_with_category and not self.starts_with_code and fits and numbers
            is_caption = re.match(_CAPTION, first) and (numbers == 1 or not fits)
            # With figures beside it, a first word such as `Fonte` may only begin a policyholder's name.
            is_plain = (
                is_caption
                or re.match(_ONLY_TOTAL, first)
                or (not numbers and (self.has_numbers or words == 1))
            )
            return "summary" if is_plain and not is_category else "doubtful"
        if fits and not words and not cells[0] and 0 in self.usual and 2 * numbers <= len(self.usual):
            return "doubtful"  # A total with no label.
        return "prose" if self.has_numbers and not numbers and " " in first else "record"


class RowFilter:
    """One pass over a file. Lines of prose are footnotes only if no record follows them."""

    def __init__(self, pattern: Pattern, notes: Notes) -> None:
        self.pattern = pattern
        self.notes = notes
        self.prose: list[tuple[int, str]] = []

    def records_among(
        self, columns: list[pa.Array], lines: Lines, misfits: list[Misfit]
    ) -> tuple[NDArray[np.bool_], list[BadRow]]:
        """Which rows of these text columns are records, and which lines are neither those nor harmless."""
        empty, suspect = self._unusual(columns)
        self.notes.empty_rows += int(empty.sum())
        keep = ~empty
        rejected: list[BadRow] = []
        if suspect.any():
            cells = zip(*(column.filter(from_mask(suspect)).to_pylist() for column in columns), strict=True)
            for row, found in zip(np.flatnonzero(suspect), cells, strict=True):
                keep[row] = self._is_record(int(lines[row]), found, True, rejected)
        for misfit in misfits:
            if self._is_record(misfit.line, misfit.cells, False, rejected):
                rejected.append(BadRow(misfit.line, misfit.cause))
        last = max([int(lines[keep].max(initial=0)), *(row.line for row in rejected)])
        # A long run of prose is no footnote, and must not pile up in memory.
        last = max(self.prose)[0] + 1 if len(self.prose) > 100 else last
        rejected += [
            BadRow(line, Message("files.prose_among_records", text=text))
            for line, text in self.prose
            if line < last
        ]
        self.prose = [(line, text) for line, text in self.prose if line > last]
        return keep, sorted(rejected)

    def finish(self) -> None:
        for line, text in self.prose:
            self.notes.add(line, say("files.skipped.footnote", text=text))

    def _is_record(self, line: int, cells: Sequence[str], fits: bool, rejected: list[BadRow]) -> bool:
        verdict = self.pattern.judge(cells, fits)
        if verdict in ("header", "title", "summary"):
            self.notes.add(line, say(f"files.skipped.{verdict}", text=row_text(cells)))
        elif verdict == "doubtful":
            cause = Message("files.may_be_total", cells=row_text(cells))
            rejected.append(BadRow(line, cause))
        elif verdict == "prose":
            self.prose.append((line, row_text(cells)))
        return verdict == "record"

    def _unusual(self, columns: list[pa.Array]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """The empty rows, and the few that are worth judging one by one."""
        pattern = self.pattern
        end = "" if pattern.header[0][80:] else "$"
        header = re.sub(r"([^\w ])", lambda match: f"\\x{{{ord(match[1]):x}}}", pattern.header[0][:80])
        starts = f"{_LABEL}|^{header}{end}" if header else _LABEL
        if pattern.is_prophet:
            starts += f"|^(?:{'|'.join(_PROPHET_HEADERS + _PROPHET_NOTES)})$"
        # Most files start with a column of numbers, in which no label need be sought.
        has_words = characters(columns[0]).translate(None, b"0123456789") or pattern.header[0].isdigit()
        suspect = (
            as_mask(pc.match_substring_regex(columns[0], starts))
            if has_words
            else np.zeros(len(columns[0]), np.bool_)
        )
        sparse = reduce(np.logical_or, (_is_blank(columns[column]) for column in pattern.usual))
        if not sparse.any():
            return sparse, suspect
        empty = reduce(np.logical_and, map(_is_blank, columns))
        sparse = sparse & ~empty
        few = [column.filter(from_mask(sparse)) for column in columns]

        def anywhere(regex: str) -> NDArray[np.bool_]:
            return reduce(np.logical_or, (as_mask(pc.match_substring_regex(cells, regex)) for cells in few))

        suspect[sparse] |= anywhere(_LABEL) | ~anywhere("^[0-9][0-9.,]*$")
        if 0 in pattern.usual:
            suspect |= _is_blank(columns[0])
        return empty, suspect & ~empty


def _is_blank(column: pa.Array) -> NDArray[np.bool_]:
    return ~as_mask(pc.binary_length(column).cast(pa.bool_()))


def _first(cells: Sequence[str]) -> str:
    return next(filter(None, cells), "")


def _words(cells: Sequence[str]) -> tuple[str, ...]:
    return tuple(cell.casefold() for cell in cells if cell)
