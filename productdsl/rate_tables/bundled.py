"""The tables that come with the package, and the names that people call them by."""

import csv
import re
from functools import cache
from typing import NamedTuple

import numpy as np

from productdsl.diagnostics import error
from productdsl.files.cell_values import fold
from productdsl.messages import Message
from productdsl.rate_tables.rate_table import RateTable
from productdsl.resources import data_folder

_FAMILIES = ("at49", "a1949", "at83", "at2000", "brems", "ibge", "vindas")
_SPELLINGS = {
    "m": "male males masc masculina masculino mas homens",
    "f": "female females fem feminina feminino mulheres",
    "both": "ambos",
    "basic": "basica",
    "loaded": "suavizada suavizada10",
    "sb": "sobrevivencia",
    "mt": "mortalidade",
    "": "v tabua alvaro os sexos sexes",
}
_WORDS = {
    **{word: word for word in (*_FAMILIES, *_SPELLINGS) if word},
    **{spelling: word for word, spellings in _SPELLINGS.items() for spelling in spellings.split()},
}
_LONGEST_FIRST = sorted(_WORDS, key=len, reverse=True)


class Entry(NamedTuple):
    """A row of tables/index.csv."""

    name: str
    file: str
    source: str


@cache
def entries() -> tuple[Entry, ...]:
    lines = (data_folder("tables") / "index.csv").read_text(encoding="utf-8").splitlines()
    return tuple(Entry(*row) for row in csv.reader(lines[1:]))


@cache
def load(entry: Entry) -> RateTable:
    cells = (data_folder("tables") / entry.file).read_text(encoding="utf-8").replace(",", " ").split()
    rates = np.array([float(cell) for cell in cells[3::2]])
    rates.flags.writeable = False
    return RateTable(entry.name, entry.source, int(cells[2]), rates)


def find_entry(name: str) -> Entry | None:
    """The one table whose name has all the words of `name`."""
    for entry in entries():
        if entry.name == name:
            return entry
    words = _words(name)
    if words.isdisjoint(_FAMILIES):
        return None
    # IBGE publishes a table every year, so a name without one would not keep its meaning.
    if "ibge" in words and not any(map(str.isdigit, words)):
        return None
    matches = [entry for entry in entries() if words <= _words(entry.name)]
    if len(matches) > 1:
        choices = [entry.name for entry in matches]
        raise error(Message("tables.several_bundled", name=name, choices=choices))
    return matches[0] if matches else None


def _words(name: str) -> set[str]:
    """The known words and the years that make up a name, or none if anything else is in it."""
    rest, words = fold(name[:100]), set()
    while rest:
        spelling = next((word for word in _LONGEST_FIRST if rest.startswith(word)), rest[:4])
        if spelling not in _WORDS and not re.fullmatch(r"\d{4}", spelling):
            return set()
        words.add(_WORDS.get(spelling, spelling))
        rest = rest[len(spelling) :]
    return words - {""}
