"""What every text format must be able to write. Users' text reaches the output only through `escape`."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import ClassVar

from productdsl.notation.render.typeset import Layout, Shape, lines
from productdsl.reports import model as m
from productdsl.reports.translations import Catalogue

TEMPLATES = Path(__file__).parent.parent / "templates"


INLINE_ROOM = 22


def printable(text: str) -> str:
    """Without control codes, which no format can hold and some would obey."""
    return "".join(each if each.isprintable() else " " if each.isspace() else "�" for each in text)


class Writer(ABC):
    template: ClassVar[str]
    may_break: ClassVar[str]
    must_break: ClassVar[str]
    """What goes between the pieces of a formula."""
    prose: ClassVar[str | None] = None
    """A pattern by which a quoted text in a template is known to be no markup, where HTML's escapes do not serve."""

    def __init__(self, words: Catalogue) -> None:
        self.words = words

    def write(self, part: object) -> str:
        """Any part of the model, or a value from a template."""
        match part:
            case m.Text():
                return "".join(map(self.write, part.parts))
            case m.Math():
                return self.inline(part)
            case m.Code():
                return self.code(printable(part.text))
            case m.Figure():
                return self.escape(part.text)
            case m.Section():
                return self.section(part, "\n\n".join(map(self.write, part.blocks)))
            case (
                m.Paragraph()
                | m.Display()
                | m.Table()
                | m.Chart()
                | m.Listing()
                | m.Heading()
                | m.Signatures()
            ):
                written: str = getattr(self, part.kind)(part)
                return written
            case float():
                return self.escape(self.words.style.number(part))
            case _:
                return self.escape(printable("" if part is None else str(part)))

    def inline(self, math: m.Math) -> str:
        return self.pieces(math, INLINE_ROOM, False)

    def pieces(self, math: m.Math, room: float, display: bool) -> str:
        """A formula that may run over several lines of `room` digits."""
        rows = lines(Layout(self.words.style, flat=not display)(math.formula), room)
        written = (
            self.may_break.join(
                self.piece(shape, display, bool(row or place)) for place, shape in enumerate(shapes)
            )
            for row, shapes in enumerate(rows)
        )
        return (self.must_break if display else self.may_break).join(written)

    def preamble(self) -> str:
        """The styles and definitions that a template must hold before it can show the model's parts."""
        return ""

    def finish(self, written: str) -> bytes:
        return written.encode()

    @abstractmethod
    def escape(self, text: str) -> str: ...
    @abstractmethod
    def code(self, text: str) -> str: ...
    @abstractmethod
    def piece(self, shape: Shape, display: bool, continues: bool) -> str: ...
    @abstractmethod
    def section(self, section: m.Section, body: str) -> str: ...
    @abstractmethod
    def heading(self, heading: m.Heading) -> str: ...
    @abstractmethod
    def paragraph(self, paragraph: m.Paragraph) -> str: ...
    @abstractmethod
    def display(self, display: m.Display) -> str: ...
    @abstractmethod
    def table(self, table: m.Table) -> str: ...
    @abstractmethod
    def chart(self, chart: m.Chart) -> str: ...
    @abstractmethod
    def listing(self, listing: m.Listing) -> str: ...
    @abstractmethod
    def signatures(self, signatures: m.Signatures) -> str: ...
