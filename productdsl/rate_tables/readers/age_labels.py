"""Ages as tables write them: `40`, `40 anos`, `40-41`, `<= 20`, `80 ou mais`; and the headings above them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple

from productdsl import limits
from productdsl.files.cell_values import cell_text, fold, is_figure, unaccented

_YEARS = r"(?: ?(?:anos?|years?))?"
_AGE = rf"(\d{{1,3}})(?:[.,]0+)?{_YEARS}"
_AND = r" ?(?:ou|e|and|or|&) ?"
_ONE_YEAR = re.compile(rf"\[?{_AGE}(?:(?: ?(?:\|?[-–—]|to|a) ?|(?<=\d), ?(?=\d+\))){_AGE}\)?)?")
_OLDEST = re.compile(rf"{_AGE}(?: ?\+|{_AND}(?:mais|over|more|older|above|up|\+)){_YEARS}|(?:>=|≥) ?{_AGE}")
_YOUNGEST = re.compile(
    rf"{_AGE}{_AND}(?:menos|under|less|younger|below){_YEARS}|(?:<=|≤|at[eé]|up to) ?{_AGE}"
)
_INFANTS = re.compile(rf"(?:<|under|less than|menos de|menor de) ?1{_YEARS}")
_HEADING = (
    r"(exact|attained|issue|entry)?(ages?|idades?|edad|alter|x)(x|exatas?|emanos|anos|(in)?years|atentry)*"
)


class Label(NamedTuple):
    age: int
    group: Literal["oldest", "youngest"] | None = None
    """The end of the table at which it must stand, if it takes in the ages beyond."""


def age_label(cell: object) -> Label | None:
    return _label(cell_text(cell)[:40])


@lru_cache(maxsize=2**14)
def _label(written: str) -> Label | None:
    text = " ".join(written.casefold().split())
    label = None
    if match := _ONE_YEAR.fullmatch(text):
        if match[2] is None or int(match[2]) == int(match[1]) + 1:
            label = Label(int(match[1]))
    elif match := _OLDEST.fullmatch(text):
        label = Label(int(match[1] or match[2]), "oldest")
    elif match := _YOUNGEST.fullmatch(text):
        label = Label(int(match[1] or match[2]), "youngest")
    elif _INFANTS.fullmatch(text):
        label = Label(0)
    return label if label and label.age <= limits.TABLE_AGE else None


def is_key(cell: object) -> bool:
    """It stands for a row of figures, rightly or not: `4O` and `20-24` do, and `Total` does not."""
    return is_figure(cell) or bool(re.match(r"[\W_]{0,3}\d", cell_text(cell)) or age_label(cell))


def age_step(cells: Iterable[object]) -> int | None:
    """The usual step, if most of the cells are ages that go evenly up or down, once or over and over."""
    labels = [age_label(cell) for cell in cells if cell != ""]
    ages = Counter(label.age for label in labels if label)
    steps = Counter(later - age for age, later in pairwise(sorted(ages)))
    if not steps or 2 * ages.total() <= len(labels) or 2 * max(ages.values()) > ages.total():
        return None
    step, count = steps.most_common(1)[0]
    return step if 2 * count >= steps.total() else None


def first_ages(lines: Iterable[Sequence[object]]) -> list[Label | None]:
    """The first of these rows or columns that holds ages in order, either way; empty if none does."""
    for cells in lines:
        if age_step(cells):
            labels = [age_label(cell) for cell in cells]
            ages = [label.age for label in labels if label]
            if ages in (sorted(set(ages)), sorted(set(ages), reverse=True)):
                return labels
    return []


def is_age(heading: str) -> bool:
    return re.fullmatch(_HEADING, fold(heading)) is not None


def speaks_of_age(heading: str) -> bool:
    """Like `AGE_ATTAINED`, which is likely to be the ages, but may be an age at retirement."""
    words = unaccented(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200]))
    return is_age(heading) or re.search(r"(?<![a-z])(ages?|idades?|edad|etaria)(?![a-z])", words) is not None


def counts_time(heading: str) -> bool:
    words = r"dura|(?<![a-z])(dur|term|prazo|years?|anos?|mes|months?)(?![a-z])|^t$"
    return re.search(words, unaccented(heading[:200])) is not None and not speaks_of_age(heading)


def counts_something_else(heading: str) -> bool:
    return counts_time(heading) or fold(heading) in ("id", "row", "linha", "index")
