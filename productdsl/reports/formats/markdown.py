"""Markdown with pipe tables, LaTeX between dollar signs, and charts as embedded images."""

import base64
import re

from productdsl.notation.render.latex import latex
from productdsl.notation.render.typeset import Layout, Shape, line, lines, width
from productdsl.reports import model as m
from productdsl.reports.formats.base import Writer, printable
from productdsl.reports.formats.charts import Drawing, svg

ROOM, CHART_WIDTH = 70, 680
_MARKUP = re.compile(r"[\\`*\[\]|$~#{}@^]|(?<![^\W_])_|_(?![^\W_])|^[-+=:]|(?<=\w):(?=//)|(?<=www)\.")
_ENTITIES = str.maketrans({"<": "&lt;", ">": "&gt;", "&": "&amp;"})


def _fence(text: str, least: int) -> str:
    return "`" * max([least, *(len(run) + 1 for run in re.findall("`+", text))])


class Markdown(Writer):
    template, may_break, must_break = "report.md", " ", " "

    def escape(self, text: str) -> str:
        escaped = _MARKUP.sub(r"\\\g<0>", text).translate(_ENTITIES)
        return re.sub(r"^(\d+)([.)])(?= )", r"\1\\\2", escaped)

    def code(self, text: str) -> str:
        fence, margin = _fence(text, 1), " " * ("`" in text)
        # A bar would end a table's cell even inside code.
        return self.escape(text) if "|" in text or not text else f"{fence}{margin}{text}{margin}{fence}"

    def inline(self, math: m.Math) -> str:
        return f"${super().inline(math)}$"

    def section(self, section: m.Section, body: str) -> str:
        return f"## {section.number}. {self.write(section.title)}\n\n{body}"

    def heading(self, heading: m.Heading) -> str:
        return f"### {self.write(heading.text)}"

    def paragraph(self, paragraph: m.Paragraph) -> str:
        return "> " * (paragraph.role != "body") + self.write(paragraph.text)

    def piece(self, shape: Shape, display: bool, continues: bool) -> str:
        return latex(shape)

    def display(self, display: m.Display) -> str:
        """No viewer wraps a formula, so its lines are filled here."""
        rows: list[list[Shape]] = []
        for shapes in lines(Layout(self.words.style)(display.math.formula), ROOM):
            rows.append([])
            for shape in shapes:
                if rows[-1] and sum(map(width, [*rows[-1], shape])) > ROOM:
                    rows.append([])
                rows[-1].append(shape)
        first, *others = (latex(line(row)) for row in rows)
        if not others:
            return f"$$\n{first}\n$$"
        continued = "".join(f" \\cr\n&\\quad {{}}{each}" for each in others)
        return f"$$\n\\begin{{aligned}}\n&{first}{continued}\n\\end{{aligned}}\n$$"

    def table(self, table: m.Table) -> str:
        rows = [[self.write(cell) for cell in row] for row in (table.header, *table.rows)]
        rows[0] = rows[0] or [""] * len(table.align)
        rows.insert(1, ["--:" if how == "r" else ":--" for how in table.align])
        rows += [[f"**{self.write(cell)}**" if cell.parts else "" for cell in table.footer]] * bool(
            table.footer
        )
        caption = f"{self.write(table.caption)}\n\n" if table.caption else ""
        return caption + "\n".join(f"| {' | '.join(row)} |" for row in rows)

    def chart(self, chart: m.Chart) -> str:
        picture = svg(Drawing(chart, self.words.style, CHART_WIDTH), chart.caption, background=True)
        data, caption = base64.b64encode(picture.encode()).decode(), self.write(chart.caption)
        return f"![{self.write(chart.y_label or chart.x_label)}](data:image/svg+xml;base64,{data})\n\n*{caption}*"

    def listing(self, listing: m.Listing) -> str:
        body = "\n".join(map(printable, listing.lines))
        return f"{self.write(listing.caption)}\n\n{_fence(body, 3)}text\n{body}\n{_fence(body, 3)}"

    def signatures(self, signatures: m.Signatures) -> str:
        return "\n\n".join(f"{self.write(each)}: " + r"\_" * 30 for each in signatures.labels)
