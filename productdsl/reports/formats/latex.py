"""LaTeX for pdflatex, with charts in TikZ."""

import re

from productdsl.notation.render.latex import escaped, latex
from productdsl.notation.render.typeset import Layout, Shape, width
from productdsl.reports import model as m
from productdsl.reports.formats.base import TEMPLATES, Writer, printable
from productdsl.reports.formats.charts import GREY, GRID, INK, TONES, Box, Dot, Drawing, Label, Mark, Stroke

ROOM, CHART_WIDTH = 70, 620
LINE_LETTERS, CELL_MARGIN = 98, 2.6
"""What a table's line holds, and what each column loses of it."""
_ANGLE = r"\annuityangle{{{}}}"
_ANCHORS = {"start": "base west", "middle": "base", "end": "base east"}


class Latex(Writer):
    template, may_break, must_break = "report.tex", "\\allowbreak\n", "\\newline\n"
    prose = r"""[&<>'"]|\d ?%"""

    def preamble(self) -> str:
        colours = "".join(
            f"\\definecolor{{c{each}}}{{HTML}}{{{each}}}\n" for each in (INK, GREY, GRID, *TONES)
        )
        return (TEMPLATES / "preamble.tex").read_text("utf-8") + colours

    def escape(self, text: str) -> str:
        # TeX cannot break a long name by itself.
        return r"\allowbreak{}".join(map(escaped, re.split(r"(?<=[^ ]{12}[_/.])(?=\D)|(?<=\S{40})", text)))

    def code(self, text: str) -> str:
        return rf"\texttt{{{self.escape(text)}}}"

    def piece(self, shape: Shape, display: bool, continues: bool) -> str:
        opening = r"\displaystyle " * display + "{}" * continues
        return f"\\mbox{{${opening}{latex(shape, _ANGLE)}$}}"

    def section(self, section: m.Section, body: str) -> str:
        needed = 22 if section.key == "signing" else 9
        opening = r"\clearpage\appendix" if section.number == "A" else rf"\needlines{{{needed}}}"
        return f"{opening}\n\\section{{{self.write(section.title)}}}\n\n{body}"

    def heading(self, heading: m.Heading) -> str:
        return rf"\needlines{{8}}\subsection*{{{self.write(heading.text)}}}"

    def paragraph(self, paragraph: m.Paragraph) -> str:
        text = self.write(paragraph.text)
        return {"body": text, "note": rf"{{\small {text}\par}}", "warning": rf"\textbf{{{text}}}"}[
            paragraph.role
        ]

    def display(self, display: m.Display) -> str:
        return f"\\begin{{formula}}\n{self.pieces(display.math, ROOM, True)}\n\\end{{formula}}"

    def _length(self, text: m.Text) -> float:
        layout = Layout(self.words.style, flat=True)
        return sum(
            1.2 * width(layout(part.formula))
            if isinstance(part, m.Math)
            else 1.12 * len(part.text)
            if isinstance(part, m.Code | m.Figure)
            else len(part)
            for part in text.parts
        )

    def _widths(self, table: m.Table) -> list[float]:
        """In letters. Figures get what they need; headings and words share the rest, and wrap."""
        needed, wanted = [], []
        for index, how in enumerate(table.align):
            body = 1.2 + 1.08 * max(self._length(row[index]) for row in (*table.rows, table.footer) if row)
            title = self.words.plain(table.header[index]) if table.header else ""
            word = 1.5 + 1.27 * max(map(len, title.split()), default=0)
            needed.append(max(min(body, {"w": 20, "l": 30, "r": 26}[how]), min(word, 26)))
            wanted.append(max(body, 1.5 + 1.27 * len(title)))
        room = LINE_LETTERS - CELL_MARGIN * len(needed)
        spare = min(1.0, max(0.0, room - sum(needed)) / max(sum(wanted) - sum(needed), 1e-9))
        widths = [least + spare * (most - least) for least, most in zip(needed, wanted, strict=True)]
        return [each * min(1.0, room / sum(widths)) for each in widths]

    def table(self, table: m.Table) -> str:
        def row(cells: tuple[m.Text, ...], form: str = "{}") -> str:
            return " & ".join(form.format(self.write(cell)) for cell in cells) + " \\tabularnewline\n"

        columns = "".join(
            f"{'R' if how == 'r' else 'L'}{{{each / LINE_LETTERS:.3f}}}"
            for how, each in zip(table.align, self._widths(table), strict=True)
        )
        bold = r"\bfseries {}"
        head = "\\toprule\n" + (row(table.header, bold) + "\\midrule\n" if table.header else "")
        foot = "\\midrule\n" + row(table.footer, bold) if table.footer else ""
        caption = f"\\tablecaption{{{self.write(table.caption)}}}\n" if table.caption else ""
        between = "\\addlinespace[3pt]\n" * table.align.endswith("w")
        rows = f"{head}\\endhead\n{between.join(map(row, table.rows))}{foot}\\bottomrule\n"
        return f"{caption}{{\\small\\begin{{longtable}}[l]{{{columns}}}\n{rows}\\end{{longtable}}}}"

    def chart(self, chart: m.Chart) -> str:
        drawing = Drawing(chart, self.words.style, CHART_WIDTH)
        frame = rf"\useasboundingbox (0,0) rectangle ({drawing.width},{drawing.height:.0f});"
        marks = "\n".join([frame, *map(self._mark, drawing.marks)])
        return f"\\begin{{chart}}{{{self.write(chart.caption)}}}\n{marks}\n\\end{{chart}}"

    def _mark(self, mark: Mark) -> str:
        match mark:
            case Stroke(points, colour, thickness, dashes):
                pattern = " ".join(
                    f"{'off' if index % 2 else 'on'} {each * 0.7:.1f}pt" for index, each in enumerate(dashes)
                )
                style = f"c{colour}, line width={thickness * 0.6:.1f}pt" + f", dash pattern={pattern}" * bool(
                    dashes
                )
                return rf"\draw[{style}] {' -- '.join(f'({x:.1f},{y:.1f})' for x, y in points)};"
            case Box(left, top, right, bottom, colour):
                return rf"\fill[c{colour}] ({left:.2f},{top:.2f}) rectangle ({right:.2f},{bottom:.2f});"
            case Dot(x, y, radius, colour):
                return rf"\fill[c{colour}] ({x:.1f},{y:.1f}) circle[radius={radius:.1f}];"
            case Label(x, y, text, anchor, colour):
                return rf"\node[anchor={_ANCHORS[anchor]}, text=c{colour}] at ({x:.1f},{y:.1f}) {{{self.write(text)}}};"

    def listing(self, listing: m.Listing) -> str:
        lines = (self.escape(printable(line)).replace(" ", "\\ ") for line in listing.lines)
        body = "".join(f"\\sourceline{{{line}}}\n" for line in lines)
        return f"\\tablecaption{{{self.write(listing.caption)}}}\n{body}"

    def signatures(self, signatures: m.Signatures) -> str:
        return "\\hfill\n".join(rf"\signature{{{self.write(each)}}}" for each in signatures.labels)
