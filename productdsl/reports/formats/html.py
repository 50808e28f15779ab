"""HTML with MathML and SVG, which needs no script and no network."""

import base64
from html import escape

from productdsl.notation.render.mathml import mathml
from productdsl.notation.render.typeset import Shape
from productdsl.reports import model as m
from productdsl.reports.formats.base import TEMPLATES, Writer
from productdsl.reports.formats.charts import Drawing, svg

WIDE_ROOM, NARROW_ROOM = 66, 33
"""For a formula, in digits."""
WIDE_CHART, NARROW_CHART = 680, 340
_CLASSES = {"r": "figure", "l": "label", "w": "words"}


def _by_width(wide: str, narrow: str) -> str:
    return wide if wide == narrow else f'<div class="wide">{wide}</div><div class="narrow">{narrow}</div>'


class Html(Writer):
    template, may_break, must_break = "report.html", "<wbr>", "<br>"

    def preamble(self) -> str:
        font = base64.b64encode((TEMPLATES / "math.woff2").read_bytes()).decode()
        return f"<style>\n{(TEMPLATES / 'report.css').read_text('utf-8').replace('MATH_FONT', font)}</style>"

    def escape(self, text: str) -> str:
        return escape(text)

    def code(self, text: str) -> str:
        return f"<code>{escape(text)}</code>"

    def piece(self, shape: Shape, display: bool, continues: bool) -> str:
        return mathml(shape, display, continues)

    def section(self, section: m.Section, body: str) -> str:
        title = f'<h2><span class="number">{section.number}</span> {self.write(section.title)}</h2>'
        return f'<section id="{section.key}">\n{title}\n{body}\n</section>'

    def heading(self, heading: m.Heading) -> str:
        return f"<h3>{self.write(heading.text)}</h3>"

    def paragraph(self, paragraph: m.Paragraph) -> str:
        return f'<p class="{paragraph.role}">{self.write(paragraph.text)}</p>'

    def display(self, display: m.Display) -> str:
        wide, narrow = (self.pieces(display.math, room, True) for room in (WIDE_ROOM, NARROW_ROOM))
        return f'<div class="formula">{_by_width(wide, narrow)}</div>'

    def table(self, table: m.Table) -> str:
        def row(cells: tuple[m.Text, ...], tag: str = "td") -> str:
            aligned = zip(cells, table.align, strict=True)
            written = (f'<{tag} class="{_CLASSES[how]}">{self.write(cell)}</{tag}>' for cell, how in aligned)
            return f"<tr>{''.join(written)}</tr>\n"

        head = f"<thead>{row(table.header, 'th')}</thead>" if table.header else ""
        foot = f"<tfoot>{row(table.footer)}</tfoot>" if table.footer else ""
        kind = "prose" if table.align.endswith("w") else "figures"
        rows = f"{head}<tbody>\n{''.join(map(row, table.rows))}</tbody>{foot}"
        body = f'<div class="scroll"><table class="{kind}">{rows}</table></div>'
        if table.folded:
            return f"<details><summary>{self.write(table.caption)}</summary>{body}</details>"
        return f'<p class="caption">{self.write(table.caption)}</p>{body}' if table.caption else body

    def chart(self, chart: m.Chart) -> str:
        wide, narrow = (
            svg(Drawing(chart, self.words.style, width), chart.caption)
            for width in (WIDE_CHART, NARROW_CHART)
        )
        return (
            f"<figure>{_by_width(wide, narrow)}<figcaption>{self.write(chart.caption)}</figcaption></figure>"
        )

    def listing(self, listing: m.Listing) -> str:
        lines = "\n".join(
            f'<span class="comment">{self.write(line)}</span>'
            if line.lstrip().startswith("#")
            else self.write(line)
            for line in listing.lines
        )
        return f'<p class="caption">{self.write(listing.caption)}</p><pre>{lines}</pre>'

    def signatures(self, signatures: m.Signatures) -> str:
        lines = "".join(f"<div>{self.write(each)}</div>" for each in signatures.labels)
        return f'<div class="signatures">{lines}</div>'
