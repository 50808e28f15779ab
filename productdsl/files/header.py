"""Finds the header among the first rows of a file, below any titles."""

from collections import Counter
from collections.abc import Collection, Sequence
from statistics import median_high

from productdsl.diagnostics import ProductError, error
from productdsl.files.cells import cell_text
from productdsl.files.names import fold
from productdsl.files.numbers import is_number
from productdsl.messages import Message

Rows = Sequence[Sequence[object]]
MISSING = frozenset({"", "-", "–", "—", ".", "..", "...", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null"})
"""What exports write where there is no value."""


def filled(row: Sequence[object]) -> int:
    return sum(cell != "" for cell in row)


def number_columns(rows: Rows) -> list[int]:
    """The columns that hold a number in at least half of the rows that have any."""
    found = [[column for column, cell in enumerate(row) if is_number(cell)] for row in rows]
    counts = Counter(column for columns in found for column in columns)
    return sorted(column for column, count in counts.items() if 2 * count >= sum(map(bool, found)))


def first_data_row(rows: Rows) -> int | None:
    """The first row with a number where most rows have their first one.

    Only that column is asked, so that a header like `age,0,1,2` is not data and a row with a
    mistyped cell is not a header.
    """
    key = next(iter(number_columns(rows)), 0)
    starts = [index for index, row in enumerate(rows) if _is_data(row, key)]
    for index in starts[:-1]:
        # A title may be just a year. Then a fuller row of names follows it.
        below = rows[index + 1]
        if index + 1 in starts or any(map(is_number, below)) or filled(below) <= filled(rows[index]):
            return index
    return starts[-1] if starts else None


def _is_data(row: Sequence[object], key: int) -> bool:
    first = row[key] if key < len(row) else ""
    if is_number(first):
        return True
    numbers = [cell_text(cell) for cell in row if is_number(cell)]
    could_be_names = all(map(str.isdigit, numbers)) and len(set(numbers)) == len(numbers)
    if first in MISSING:
        return not could_be_names or all(cell in MISSING for cell in row)
    # `<1` or `4O` beside a rate is a faulty row, and `Interest,0.05` is a title.
    return not could_be_names and any(map(str.isdigit, cell_text(first)[:2]))


def header_row(rows: Rows, wanted: Collection[str]) -> int | None:
    """The row that names a list's columns: above the records, with the most wanted names, then fullest."""
    if not rows:
        return None
    names = {fold(name) for name in wanted}
    numeric = number_columns(rows)
    records = [
        index
        for index, row in enumerate(rows)
        if numeric and all(column < len(row) and is_number(row[column]) for column in numeric)
    ]
    usual = median_high([filled(rows[index]) for index in records or range(len(rows))])
    full = [index for index in records if filled(rows[index]) >= usual]
    # One row of numbers may be a title such as `Valuation,2024`; two running are records.
    end = next((index for index in full if index + 1 in full), full[-1] if full else len(rows))

    def merit(index: int) -> tuple[int, int, int]:
        row = rows[index]
        matches = len(names & {fold(cell_text(cell)) for cell in row})
        words = sum(cell != "" and not is_number(cell) for cell in row)
        return matches if 2 * filled(row) > usual else 0, min(words, usual), -index

    return max((index for index in range(end) if index not in records), key=merit, default=None)


def no_header(file: str, has_rows: bool, wanted: Collection[str]) -> ProductError:
    if not has_rows:
        return error(Message("files.empty", file=file))
    help = Message("files.add_header_such_as", wanted=list(wanted)[:5])
    return error(Message("files.no_header", file=file), help=help if wanted else Message("files.add_header"))
