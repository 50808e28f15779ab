"""Reads what the Society of Actuaries publishes: XTbML, and the CSV and Excel exports of its table site."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple
from xml.parsers import expat

from productdsl import limits
from productdsl.diagnostics import ProductError, Source, Span, error
from productdsl.files import cell_values
from productdsl.files.cell_values import brief, cell_text
from productdsl.files.small_table import Grid
from productdsl.files.text_encoding import line_start
from productdsl.messages import Message, say
from productdsl.rate_tables.rate_table import RateTable
from productdsl.rate_tables.readers.hints import Hints, add
from productdsl.rate_tables.readers.rate_checks import out_of_range, select_rates, yearly_rates
from productdsl.rate_tables.readers.scales import checked_scale

_SCALE = "Projection Scale"
# By their own notes, these scales are not yearly falls by age and calendar year.
_OTHER_SCALES = {
    **dict.fromkeys(("1440", "1441", "1442", "1443"), "tables.soa.other_sign"),
    **dict.fromkeys(("2963", "2964"), "tables.soa.trend"),
    "2953": "tables.soa.no_calendar_years",
}
_NOT_RATES = ("Selection Factors", "Claim Cost (in Disability)", "Life Table")
_NOT_RATES_BY_NAME = r"\b(monthly|abridged|factors?|claim costs?|scale|improvement)\b"
# The files of the CMI's 92 series put q[x-t]+t in row x, but are marked like any other select table.
# AM92 has q[40]+1 = 0.000962, which table 2360 holds in row 41.
_BY_ATTAINED_AGE = ("2360", "2361", "2362", "2363")
# The 1975-80 tables with Manulife's extensions put the ultimate rate for age x+15 in row x.
_ULTIMATE_SHIFT = dict.fromkeys(("3601", "3602", "3603", "3604"), 15)


class Figure(NamedTuple):
    value: float
    fault: Callable[[Message, Message | None], ProductError]
    """Makes an error that points to it."""


@dataclass(eq=False)
class Block:
    """One of a file's tables."""

    description: str = ""
    scaling: str = "0"
    axes: list[str] = field(default_factory=list)
    steps: list[str] = field(default_factory=list)
    figures: dict[tuple[int, int | None], Figure] = field(default_factory=dict)
    """By row, and by column if there is a second axis."""

    def add(self, row: int, column: int | None, figure: Figure) -> None:
        if (row, column) in self.figures:
            raise figure.fault(Message("tables.soa.figure_twice", age=row), None)
        self.figures[row, column] = figure


@dataclass
class Publication:
    format: str
    name: str = ""
    identity: str = ""
    content: str = ""
    blocks: list[Block] = field(default_factory=list)

    def describe(self, label: str, values: list[str]) -> None:
        """Takes a fact about the file or its latest table. XML and CSV label them alike, but for spaces."""
        block, text = self.blocks[-1] if self.blocks else Block(), " ".join(values)
        match label.replace(" ", ""):
            case "TableName":
                self.name = text
            case "TableIdentity":
                self.identity = text
            case "ContentType":
                self.content = text
            case "TableDescription":
                block.description = text
            case "ScalingFactor":
                block.scaling = text
            case "AxisName":
                block.axes += values
            case "Increment":
                block.steps += values
            case _:
                pass


def published_table(publication: Publication, file: str, hints: Hints) -> RateTable:
    name, source = publication.name or file, _source(publication.identity, file)
    notes = [say("tables.notes.soa_format", format=publication.format, name=name)]
    _check_content(publication, hints.file)
    if publication.content == _SCALE:
        return checked_scale(_scale_figures(publication.blocks[0]), name, source, tuple(notes))
    *select_blocks, ultimate = _chosen_blocks(publication.blocks, hints)
    shift = _ULTIMATE_SHIFT.get(publication.identity, 0)
    figures = {age + shift: figure for (age, _), figure in ultimate.figures.items()}
    rates = {age: figure.value for age, figure in figures.items()}
    series = yearly_rates(rates, lambda age, message, help: figures[age].fault(message, help))
    notes += series.notes
    if shift:
        notes.append(say("tables.notes.soa_shift", shift=shift))
    if len(publication.blocks) > 1 and not select_blocks:
        name = say("tables.soa.numbered", name=name, index=publication.blocks.index(ultimate) + 1)
        notes.append(say("tables.notes.soa_rates", description=ultimate.description))
    if not select_blocks:
        return RateTable(name, source, series.first_age, series.rates, notes=tuple(notes))
    by_attained_age = publication.identity in _BY_ATTAINED_AGE
    first_age, select = select_rates(_by_issue_age(select_blocks[0], by_attained_age))
    note = "tables.notes.soa_select_by_age" if by_attained_age else "tables.notes.soa_select_by_issue"
    notes.append(say(note, years=select.shape[1]))
    return RateTable(name, source, series.first_age, series.rates, select, first_age, tuple(notes))


def _source(number: str, file: str) -> str:
    if not number:
        return file
    if file.startswith("soa("):
        return say("tables.soa.source", number=number)
    return say("tables.soa.source_file", number=number, file=file)


def _scale_figures(block: Block) -> dict[tuple[float, int | None], float]:
    # An export numbers its only column 1.
    return {
        (age, year if block.axes[1:] else None): each.value for (age, year), each in block.figures.items()
    }


def _check_content(publication: Publication, file: str) -> None:
    is_scale = publication.content == _SCALE

    def refuse(cause: Message) -> ProductError:
        title = f" ({brief(publication.name, 100)})" if publication.name else ""
        key = "tables.soa.not_a_scale" if is_scale else "tables.soa.not_yearly_rates"
        return error(Message(key, file=file, title=title, cause=cause))

    if not publication.blocks or not all(block.figures for block in publication.blocks):
        raise refuse(Message("tables.soa.no_figures"))
    if publication.content in _NOT_RATES:
        raise refuse(Message("tables.soa.content", content=publication.content))
    if is_scale and publication.identity in _OTHER_SCALES:
        raise refuse(Message(_OTHER_SCALES[publication.identity]))
    if is_scale and len(publication.blocks) > 1:
        raise refuse(Message("tables.soa.several_scales"))
    if not is_scale and (word := re.search(_NOT_RATES_BY_NAME, publication.name, re.IGNORECASE)):
        raise refuse(Message("tables.soa.name", word=word[0]))
    for block in publication.blocks:
        axes = [axis.casefold() for axis in block.axes]
        # One published file spells it Duation.
        second = ("year",) if is_scale else ("duration", "duation")
        if axes not in (["age"], *(["age", axis] for axis in second)):
            raise refuse(
                Message("tables.soa.axes", axes=axes)
                if any(axes) or axes[1:]
                else Message("tables.soa.no_axis")
            )
        if block.steps[:1] != ["1"]:
            step = "".join(block.steps[:1])
            raise refuse(Message("tables.soa.step", step=step) if step else Message("tables.soa.no_step"))
        if block.scaling not in ("0", ""):
            raise refuse(Message("tables.soa.scaled", scaling=brief(block.scaling)))
        for (age, duration), figure in block.figures.items():
            if max(age, 0 if is_scale else duration or 0) > limits.TABLE_AGE:
                raise figure.fault(Message("tables.soa.past_limit", limit=limits.TABLE_AGE), None)


def _chosen_blocks(blocks: list[Block], hints: Hints) -> list[Block]:
    """The ultimate rates, after the select rates if there are any."""
    single = {block for block in blocks if len({duration for _, duration in block.figures}) == 1}
    choices = {f"table {number}": block for number, block in enumerate(blocks, 1) if block in single}
    if len(blocks) > 1 and (hinted := hints.take(r"table \d+")):
        if hinted[0].lower() not in choices:
            cause = Message("tables.soa.no_such_table", file=hints.file, hint=hinted[0])
            raise error(cause, help=add(*choices))
        return [choices[hinted[0].lower()]]
    if len(blocks) == 1 == len(single):
        return blocks
    if len(blocks) == 2 and len(blocks[0].axes) == 2 and blocks[1] in single:
        return blocks
    if not choices:
        raise error(Message("tables.soa.no_ultimate", file=hints.file))
    described = [f"\n      {hint}: {brief(block.description, 200)}" for hint, block in choices.items()]
    cause = Message("tables.soa.several_tables", file=hints.file)
    raise error(cause, help=Message("tables.soa.described", add=add(*choices), described=described))


def _by_issue_age(block: Block, by_attained_age: bool) -> dict[tuple[int, int], float]:
    # Policy years are numbered from 1 in most files, and from 0 in a few.
    first = min(1 if duration is None else duration for _, duration in block.figures)
    rates = {}
    for (age, duration), figure in block.figures.items():
        if first > 1:
            raise figure.fault(Message("tables.soa.select_starts_late", first=first), None)
        if not 0 <= figure.value <= 1:
            raise figure.fault(out_of_range(age, figure.value), None)
        elapsed = 0 if duration is None else duration - first
        rates[age - elapsed if by_attained_age else age, elapsed] = figure.value
    youngest = min(age for age, elapsed in rates if elapsed == 0) if by_attained_age else 0
    return {key: rate for key, rate in rates.items() if key[0] >= youngest}


def read_soa_csv(grid: Grid) -> Publication:
    publication = Publication("export")
    block = Block()
    durations: list[int] | None = None
    for row, cells in enumerate(grid.rows):
        label, *rest = map(cell_text, cells)
        given = [text for text in rest if text]
        if label.startswith("Table #"):
            block, durations = Block(), None
            publication.blocks.append(block)
        elif label == "Row\\Column":
            durations = [_whole(grid, row, column) for column in range(1, len(given) + 1)]
        elif durations is not None:
            _add_figures(grid, row, block, durations)
        else:
            publication.describe(label.rpartition("->")[2].rstrip(":"), given)
    return publication


def _whole(grid: Grid, row: int, column: int) -> int:
    text = cell_text(grid.cell(row, column))
    if not re.fullmatch("[0-9]{1,6}", text):
        raise grid.error(row, column, Message("tables.soa.not_whole", text=cell_values.brief(text)))
    return int(text)


def _add_figures(grid: Grid, row: int, block: Block, durations: list[int]) -> None:
    age = _whole(grid, row, 0)
    for column, text in enumerate(map(cell_text, grid.rows[row][1:]), 1):
        if not text:
            continue
        if column > len(durations):
            raise grid.error(row, column, Message("tables.soa.no_duration"))
        # A rate has no thousands, so a comma can only be a decimal mark, left by saving in Excel.
        value = cell_values.parse(text.replace(",", "."), "point")
        if value is None:
            raise grid.error(row, column, cell_values.why_not(Message("tables.soa.this_rate"), text, "point"))
        block.add(age, durations[column - 1], Figure(value, partial(grid.error, row, column)))


_DEPTH = 20


def read_xtbml(text: str, name: str) -> Publication:
    return _Reader(Source(name, text)).read()


class _Reader:
    """Built on expat's events, which unlike a tree know each element's line."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.publication = Publication("XTbML")
        self.open: list[tuple[str, str | None, tuple[int, int]]] = []
        """Each enclosing element's name, `t` attribute and place."""
        self.text: list[str] = []
        self.elements = 0
        # The text is already decoded, so any encoding that it declares is overridden.
        self.parser = expat.ParserCreate("utf-8")
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.CharacterDataHandler = self.text.append
        self.parser.StartDoctypeDeclHandler = self.doctype

    def read(self) -> Publication:
        try:
            self.parser.Parse(self.source.text.encode(), True)
        except expat.ExpatError as fault:
            cause = Message("tables.xml.malformed", reason=expat.ErrorString(fault.code))
            raise self.fault((fault.lineno, fault.offset), cause, None) from None
        return self.publication

    @property
    def place(self) -> tuple[int, int]:
        return self.parser.CurrentLineNumber, self.parser.CurrentColumnNumber

    def fault(self, place: tuple[int, int], message: Message, help: Message | None = None) -> ProductError:
        start = min(line_start(self.source.text, place[0]) + place[1], len(self.source.text))
        return error(message, Span(self.source, start, start + 1), help)

    def doctype(self, *_: object) -> None:
        # Entities can only be declared in a DOCTYPE, so none can expand or name another file.
        raise self.fault(self.place, Message("tables.xml.doctype"))

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if not self.open and tag != "XTbML":
            raise self.fault(self.place, Message("tables.xml.not_xtbml"))
        self.elements += 1
        if self.elements > limits.TABLE_XML_ELEMENTS or len(self.open) >= _DEPTH:
            cause = Message("tables.xml.too_large", limit=limits.TABLE_XML_ELEMENTS, depth=_DEPTH)
            raise self.fault(self.place, cause, None)
        if tag == "Table":
            self.publication.blocks.append(Block())
        self.open.append((tag, attributes.get("t"), self.place))
        self.text.clear()

    def end(self, _: str) -> None:
        tag, text = self.open[-1][0], " ".join("".join(self.text).split())
        if tag != "Y":
            self.publication.describe(tag, [text])
        elif text and self.publication.blocks:
            self.add_figure(self.publication.blocks[-1], text)
        self.open.pop()
        self.text.clear()

    def add_figure(self, block: Block, text: str) -> None:
        fault = partial(self.fault, self.open[-1][2])
        labels = [label.strip() for tag, label, _ in self.open if tag in ("Axis", "Y") and label is not None]
        whole = all(re.fullmatch("[0-9]{1,6}", label) for label in labels)
        if not whole or self.open[-1][1] is None or len(labels) > 2:
            raise fault(Message("tables.xml.unmarked"))
        value = cell_values.parse(text, "point") if "," not in text else None
        if value is None:
            raise fault(Message("tables.xml.not_a_number", text=cell_values.brief(text)))
        block.add(int(labels[0]), int(labels[1]) if labels[1:] else None, Figure(value, fault))
