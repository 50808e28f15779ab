"""The one model of a report that every format is drawn from. Its words are already in the report's language."""

import datetime
from collections.abc import Iterable
from typing import Any, Literal, Self, TypeAlias

from pydantic import BaseModel, ConfigDict

from productdsl.language.statements import Kind
from productdsl.messages import Message


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Math(Model):
    formula: Any
    """A `notation.formula.Formula`, which pydantic would take for a plain tuple."""


class Code(Model):
    """A name or a line from the product's source."""

    text: str


class Figure(Model):
    """A number or a date as it is written, with its value for a spreadsheet."""

    text: str
    value: float | datetime.date
    decimals: int = 0
    is_share: bool = False


class Text(Model):
    parts: tuple[str | Math | Code | Figure, ...]


class Paragraph(Model):
    kind: Literal["paragraph"] = "paragraph"
    text: Text
    role: Literal["body", "note", "warning"] = "body"


class Display(Model):
    kind: Literal["display"] = "display"
    math: Math


class Table(Model):
    kind: Literal["table"] = "table"
    caption: Text | None = None
    align: str
    """A letter for each column: `r` for figures, `l` for short labels, `w` for words that may wrap."""
    header: tuple[Text, ...] = ()
    rows: tuple[tuple[Text, ...], ...]
    footer: tuple[Text, ...] = ()
    folded: bool = False
    """Whether a screen shows only its caption until it is opened."""


class Series(Model):
    label: str
    points: tuple[tuple[float, float], ...]
    tone: int
    """Which colour and dash it has."""
    shape: Literal["line", "bars", "dots", "band", "window"]


class Chart(Model):
    """A timeline has a row for each series, and only the first of each point's numbers counts."""

    kind: Literal["chart"] = "chart"
    caption: str
    x_label: str
    y_label: str = ""
    series: tuple[Series, ...]
    layout: Literal["plot", "logarithmic", "timeline"] = "plot"
    bar_width: float = 1.0
    categories: tuple[str, ...] = ()
    """What a spreadsheet calls the bars, if not by their places."""


class Listing(Model):
    kind: Literal["listing"] = "listing"
    caption: str
    lines: tuple[str, ...]


class Heading(Model):
    kind: Literal["heading"] = "heading"
    text: str


class Signatures(Model):
    """Lines to sign on."""

    kind: Literal["signatures"] = "signatures"
    labels: tuple[str, ...]


Block: TypeAlias = Paragraph | Display | Table | Chart | Listing | Heading | Signatures


class Section(Model):
    key: str
    number: str
    title: str
    blocks: tuple[Block, ...]


class Headline(Model):
    label: Text
    value: str
    figure: Figure | None = None


class Flow(Model):
    name: str
    kind: Kind
    words: Text
    """The clause in plain words."""
    formula: Math
    value: float


class Reserve(Model):
    time: float
    prospective: float | None
    retrospective: float | None


class TableSource(Model):
    name: str
    source: str
    digest: str


class TestLine(Model):
    expectation: str
    actual: float
    passed: bool


class TestResult(Model):
    title: str
    passed: bool
    lines: tuple[TestLine, ...] = ()
    errors: tuple[str, ...] = ()
    _causes: tuple[Message, ...] = ()
    """The same as messages, which templates cannot reach."""

    def failed_by(self, causes: Iterable[Message]) -> Self:
        own = tuple(causes)
        result = self.model_copy(update={"errors": tuple(map(str, own))})
        result._causes = own
        return result

    @property
    def causes(self) -> tuple[Message, ...]:
        return self._causes


class Document(Model):
    language: str
    kind: str
    """What the document is called, above its title."""
    title: str
    file: str
    version: str
    fingerprint: str
    warnings: tuple[str, ...]
    headlines: tuple[Headline, ...]
    sections: tuple[Section, ...]


class Report(Document):
    """Of one quote."""

    inputs: dict[str, float | str]
    solved: dict[str, float]
    fractional: str
    """The methods in use, in words."""
    tables: tuple[TableSource, ...]
    flows: tuple[Flow, ...]
    """In the order of the contract's flows."""
    reserves: tuple[Reserve, ...]
    tests: tuple[TestResult, ...]
