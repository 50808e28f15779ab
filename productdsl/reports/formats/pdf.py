"""Typst markup, compiled to PDF. Every piece of text is a string literal, so none is read as markup."""

import tempfile
from pathlib import Path
from types import ModuleType

from productdsl.diagnostics import error
from productdsl.messages import Message
from productdsl.notation.render.typeset import Shape
from productdsl.notation.render.typst import APART, quoted, typst
from productdsl.reports import model as m
from productdsl.reports.formats.base import TEMPLATES, Writer, printable
from productdsl.reports.formats.charts import Drawing, svg

ROOM, CHART_WIDTH = 74, 620
FONT = "New Computer Modern"
SIDE_BY_SIDE = 10
"""A narrow table with more rows than this is set in two halves."""
ONE_PAGE = 24
"""The rows that are sure to fit on the page with the signatures."""


def typst_compiler() -> ModuleType:
    try:
        import typst
    except ImportError:
        raise error(Message("commands.report.needs_typst")) from None
    return typst


class Pdf(Writer):
    template, may_break, must_break = "report.typ", "#sym.zws;", "#linebreak();"
    prose = r"""[&<>'"]"""

    def preamble(self) -> str:
        return (TEMPLATES / "preamble.typ").read_text("utf-8")

    def finish(self, written: str) -> bytes:
        compiler = typst_compiler()
        # Typst's own fonts give the same pages everywhere, but have no Chinese or Arabic.
        needs_fonts = any(each.isalpha() and "֏" < each < "ﬀ" and not "Ḁ" <= each < "⅐" for each in written)
        with tempfile.TemporaryDirectory() as empty:
            source = Path(empty) / "report.typ"
            source.write_bytes(written.encode())
            try:
                compiled = compiler.compile(source, root=Path(empty), ignore_system_fonts=not needs_fonts)
            except RuntimeError as fault:
                raise error(Message("commands.report.typst_failed", fault=fault)) from None
        assert isinstance(compiled, bytes)
        return compiled

    def escape(self, text: str) -> str:
        return f"#{quoted(text)};"

    def code(self, text: str) -> str:
        return f"#raw({quoted(text)});"

    def piece(self, shape: Shape, display: bool, continues: bool) -> str:
        written = f"nothing{APART}" * continues + typst(shape)
        return f"#box($display({written})$);" if display else f"#box(${written}$);"

    def section(self, section: m.Section, body: str) -> str:
        written = f"= #number[{section.number}]{self.write(section.title)}\n\n{body}\n\n#ending"
        rows = sum(len(each.rows) for each in section.blocks if isinstance(each, m.Table))
        if section.key == "signing" and rows <= ONE_PAGE:
            return f"#block(breakable: false, width: 100%, above: 2em)[\n{written}]"
        return "#pagebreak(weak: true)\n" * (section.number == "A") + written

    def heading(self, heading: m.Heading) -> str:
        return f"== {self.write(heading.text)}"

    def paragraph(self, paragraph: m.Paragraph) -> str:
        text = self.write(paragraph.text)
        return f"#{'lead' if paragraph.role == 'body' else paragraph.role}[{text}]"

    def display(self, display: m.Display) -> str:
        return f"#formula[{self.pieces(display.math, ROOM, True)}]"

    def table(self, table: m.Table) -> str:
        def cells(*rows: tuple[m.Text, ...]) -> str:
            return "(" + "\n".join("".join(f"[{self.write(cell)}], " for cell in row) for row in rows) + ")"

        caption = f"[{self.write(table.caption)}]" if table.caption else "none"
        align, header, rows = table.align, table.header, table.rows
        if len(rows) > SIDE_BY_SIDE and set(align) == {"r"} and len(align) <= 3 and not table.footer:
            half, blank = -(-len(rows) // 2), (m.Text(parts=()),)
            second = (*rows[half:], blank * len(align))
            rows = tuple(left + blank + right for left, right in zip(rows[:half], second, strict=False))
            align, header = f"{align}l{align}", header + blank + header
        return f"#figures({quoted(align)}, {caption}, {cells(header)}, {cells(*rows)}, {cells(table.footer)})"

    def chart(self, chart: m.Chart) -> str:
        picture = svg(Drawing(chart, self.words.style, CHART_WIDTH), chart.caption, FONT)
        return f"#chart({quoted(picture)})[{self.write(chart.caption)}]"

    def listing(self, listing: m.Listing) -> str:
        source = quoted("\n".join(map(printable, listing.lines)))
        return f"#listing({source})[{self.write(listing.caption)}]"

    def signatures(self, signatures: m.Signatures) -> str:
        return "#signatures" + "".join(f"[{self.write(each)}]" for each in signatures.labels)
