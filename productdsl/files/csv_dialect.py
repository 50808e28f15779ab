"""Finds what separates the cells of a text file, and splits its lines into rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from productdsl.files.cell_values import Mark, is_number

ALIGNED = " "
"""Columns lined up with runs of blanks."""
ONE_COLUMN = "\x1f"
"""A separator that no file holds."""
NAMES = {
    "\t": "tabs",
    ";": "semicolons",
    "|": "bars",
    ",": "commas",
    ALIGNED: "spaces",
    ONE_COLUMN: "one_column",
}
SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 100_000
QUOTED_LINES = 100
"""The most lines that one quoted cell may run over."""


class Style(NamedTuple):
    """How CSV is written."""

    delimiter: str
    decimal: Mark
    file_start: str


STYLES = {"comma": Style(",", "point", ""), "semicolon": Style(";", "comma", "\ufeff")}
"""Without a byte-order mark, Excel takes a file to be in the system's code page."""
LIKE_THOUSANDS = r"^(-?[1-9][0-9]{0,2},[0-9]{3})$"
"""Such a figure is written with one more zero, so that no reader need guess what its comma means."""


def with_mark(figure: str, mark: Mark) -> str:
    """A figure that has a decimal point, with this mark instead."""
    return figure if mark == "point" else re.sub(LIKE_THOUSANDS, r"\g<1>0", figure.replace(".", ","))


class Row(NamedTuple):
    line: int
    """The index of its first line."""
    height: int
    cells: list[str]
    unclosed: bool = False
    """It opens a quotation that nothing closes properly."""


def split_rows(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    """One row a line, except where a quoted cell holds line breaks. Cells lose their outer blanks."""
    index = 0
    while index < len(lines):
        line = lines[index]
        if '"' in line:
            row = _quoted_row(lines, index, delimiter)
        elif delimiter == ALIGNED:
            row = Row(index, 1, line.split())
        else:
            row = Row(index, 1, [cell.strip() for cell in line.split(delimiter)])
        yield row
        index += row.height


def _quoted_row(lines: Sequence[str], index: int, delimiter: str) -> Row:
    line = lines[index].replace("\t", " ").strip() if delimiter == ALIGNED else lines[index]
    try:
        cells = next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
        height = 1
        if cells[-1].endswith("\n"):
            # Strict, so that a stray quote cannot swallow the rows below it.
            following = (text + "\n" for text in lines[index : index + QUOTED_LINES])
            reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True, strict=True)
            cells = next(reader)
            height = reader.line_num
    except csv.Error:
        return Row(index, 1, [cell.strip() for cell in line.split(delimiter)], unclosed=True)
    return Row(index, height, [cell.strip() for cell in cells])


def find_delimiter(lines: Sequence[str]) -> str:
    """The separator that gives even rows and leaves the most digits standing as numbers."""
    if lines and (declared := re.fullmatch(r'"?sep=([\t;|,])"?', lines[0].strip(" "))):
        return declared[1]
    sample = _sample(lines)
    digits = max(1, sum(map(_digits, sample)))
    splits = {
        delimiter: [row.cells for row in split_rows(sample, delimiter)]
        for delimiter in "\t;|,"
        if any(delimiter in line for line in sample)
    }
    covered = {delimiter: _covered([row for row in splits[delimiter] if row[1:]]) for delimiter in splits}
    best = max(splits, key=lambda one: covered[one] / digits + _evenness(splits[one]), default=ONE_COLUMN)

    aligned = [row.cells for row in split_rows(sample, ALIGNED)]
    numeric = [row for row in aligned if all(is_number(cell.rstrip("+")) for cell in row)]
    in_columns = _covered([row for row in numeric if row[1:]])
    alone = _covered([row for row in numeric if not row[1:]])
    if in_columns > max(alone, covered.get(best, 0)):
        return ALIGNED
    if best == "," and alone >= covered[best] > 0:
        # `40,10` is two cells only if the line above the first such line has two.
        first = next((index for index, line in enumerate(sample) if is_number(line.strip())), 0)
        return best if first and "," in sample[first - 1] else ONE_COLUMN
    return ONE_COLUMN if alone > covered.get(best, 0) else best


def _sample(lines: Sequence[str]) -> list[str]:
    sample, size = [], 0
    for line in islice(filter(str.strip, lines), SAMPLE_LINES):
        sample.append(line[:_SAMPLE_CHARACTERS])
        size += len(line)
        if size > _SAMPLE_CHARACTERS:
            break
    return sample


def _digits(text: str) -> int:
    return sum(map(str.isdigit, text))


def _covered(rows: list[list[str]]) -> int:
    return sum(_digits(cell) for row in rows for cell in row if is_number(cell))


def _evenness(rows: list[list[str]]) -> float:
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(widths.values(), default=0) / len(rows)
