"""Reads XTbML, the XML form of the Society of Actuaries' tables."""

import re
from functools import partial
from xml.parsers import expat

from productdsl import limits
from productdsl.basis.soa import Block, Figure, Publication
from productdsl.diagnostics import ProductError, Source, Span, error
from productdsl.files import numbers
from productdsl.files.text import line_start
from productdsl.messages import Message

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
            raise self.fault(
                (fault.lineno, fault.offset),
                (Message("tables.xml.malformed", reason=expat.ErrorString(fault.code))),
                None,
            ) from None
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
            raise self.fault(
                self.place,
                Message("tables.xml.too_large", limit=limits.TABLE_XML_ELEMENTS, depth=_DEPTH),
                None,
            )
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
        value = numbers.parse(text, "point") if "," not in text else None
        if value is None:
            raise fault(Message("tables.xml.not_a_number", text=numbers.brief(text)))
        block.add(int(labels[0]), int(labels[1]) if labels[1:] else None, Figure(value, fault))
