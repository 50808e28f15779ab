"""A document as an Excel workbook, with a sheet for each section. Figures are numbers, and text is never a formula."""

import datetime
import io
import math
import re
from typing import Any

from productdsl.reports import model as m
from productdsl.reports.formats.base import printable
from productdsl.reports.formats.charts import GREY, GRID, INK, TONES
from productdsl.reports.translations import Catalogue, text

CREATED = datetime.datetime(2000, 1, 1)
"""So that the same content gives the same bytes."""
FIRST_WIDTH, WIDTH, COLUMNS = 30, 22, 6
"""In letters."""
LINE, CHART_ROWS, CHART_SIZE = 15, 17, {"width": 860, "height": 325}
_ROLES: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 15, "font_color": f"#{TONES[0]}"},
    "caption": {"bold": True},
    "heading": {"bold": True, "font_size": 12, "font_color": f"#{TONES[0]}"},
    "body": {},
    "note": {"font_color": f"#{GREY}"},
    "warning": {"bg_color": "#FDF3E7"},
    "code": {"font_name": "Courier New", "font_size": 10},
    "header": {"bold": True, "bottom": 1, "bg_color": "#F3F6F9"},
    "row": {"bottom": 1, "bottom_color": f"#{GRID}"},
    "footer": {"bold": True, "top": 1},
    "signature": {"top": 1},
}


def sheets_bytes(document: m.Document, words: Catalogue) -> bytes:
    import xlsxwriter

    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True, "nan_inf_to_errors": True}) as workbook:
        workbook.set_properties({"created": CREATED, "title": printable(document.title)})
        _Sheets(workbook, document, words).write()
    return file.getvalue()


class _Sheets:
    def __init__(self, workbook: Any, document: m.Document, words: Catalogue) -> None:
        self._workbook, self._document, self._words = workbook, document, words
        self._formats: dict[str, Any] = {}
        self._sheet: Any = None
        self._row = 0
        self._plotted: list[m.Table] = []
        """The points of the charts, for a sheet of their own."""

    def write(self) -> None:
        document, words = self._document, self._words
        self._open(words("sheets.cover"), document.title)
        self._line(document.kind, "heading")
        origin = f"{words('document.fingerprint')} {document.fingerprint}"
        self._line(f"{document.file} · productdsl {document.version} · {origin}", "note")
        self._row += 1
        self._table(
            m.Table(
                align="lr",
                rows=tuple((each.label, text(each.figure or each.value)) for each in document.headlines),
            )
        )
        for warning in document.warnings:
            self._line(f"{words('document.warning')} {warning}", "warning")
        self._row += bool(document.warnings)
        self._line(words("document.contents"), "caption")
        for section in document.sections:
            link, look = f"internal:'{self._name(section)}'!A1", self._format("body", underline=1)
            self._sheet.write_url(self._row, 0, link, look, f"{section.number}  {section.title}")
            self._row += 1
        for section in document.sections:
            self._open(self._name(section), section.title)
            for block in section.blocks:
                self._block(block)
        if self._plotted:
            self._open(words("sheets.points"), words("sheets.points"))
            for each in self._plotted:
                self._table(each)

    def _name(self, section: m.Section) -> str:
        return self._words(f"sheets.{section.key}")

    def _open(self, name: str, title: str) -> None:
        self._sheet = sheet = self._workbook.add_worksheet(name)
        sheet.hide_gridlines(2)
        sheet.set_column(0, 0, FIRST_WIDTH)
        sheet.set_column(1, 4 * COLUMNS, WIDTH)
        sheet.set_paper(9)
        sheet.fit_to_pages(1, 0)
        sheet.set_footer(f"&L{self._document.fingerprint[:12]}&C&A&R&P / &N")
        self._row = 0
        self._line(title, "title")
        self._row += 1

    def _format(self, role: str, **more: object) -> Any:
        look = {"font_color": f"#{INK}", "valign": "top", **_ROLES[role], **more}
        if repr(look) not in self._formats:
            self._formats[repr(look)] = self._workbook.add_format(look)
        return self._formats[repr(look)]

    def _block(self, block: m.Block) -> None:
        match block:
            case m.Paragraph():
                self._line(self._words.plain(block.text), block.role)
                self._row += 1
            case m.Heading():
                self._line(block.text, "heading")
            case m.Table():
                self._table(block)
            case m.Chart():
                self._chart(block)
            case m.Listing():
                self._line(block.caption, "caption")
                for line in block.lines:
                    self._line(line, "code")
                self._row += 1
            case m.Signatures():
                self._row += 3
                for place, label in enumerate(block.labels):
                    self._sheet.write_string(self._row, 2 * place, label, self._format("signature"))
                self._row += 1
            case m.Display():
                self._line(self._words.plain(m.Text(parts=(block.math,))), "body")

    def _line(self, words: str, role: str) -> None:
        lines = self._text(words, 0, COLUMNS - 1, self._format(role, text_wrap=True))
        self._sheet.set_row(self._row, lines * LINE * max(_ROLES[role].get("font_size", 0) / 10, 1))
        self._row += 1

    def _text(self, words: str, first: int, last: int, look: Any) -> int:
        """Gives the lines that it needs, since a merged cell does not grow by itself."""
        if last > first:
            self._sheet.merge_range(self._row, first, self._row, last, "", look)
        # XlsxWriter would take this for its own markup.
        words = re.sub(r"^<r>", " <r>", printable(words))
        self._sheet.write_string(self._row, first, words, look)
        room = WIDTH * (last - first) + (WIDTH if first else FIRST_WIDTH)
        return max(math.ceil(len(words) / room), 1)

    def _table(self, table: m.Table) -> None:
        if table.caption:
            self._line(self._words.plain(table.caption), "caption")
        # Words that may wrap take the columns that are left over.
        spans = [1] * len(table.align)
        if "w" in table.align:
            spans[table.align.index("w")] += max(COLUMNS - len(spans), 0)
        for role, rows in (("header", [table.header]), ("row", table.rows), ("footer", [table.footer])):
            for cells in filter(None, rows):
                column, lines = 0, 1
                for cell, how, span in zip(cells, table.align, spans, strict=True):
                    lines = max(
                        lines, self._cell(cell, column, span, role, "right" if how == "r" else "left")
                    )
                    column += span
                self._sheet.set_row(self._row, lines * LINE + 1)
                self._row += 1
        self._row += 1

    def _cell(self, cell: m.Text, column: int, span: int, role: str, align: str) -> int:
        match cell.parts:
            case (m.Figure(value=datetime.date() as day),):
                look = self._format(role, align=align, num_format=self._words("sheets.date"))
                self._sheet.write_datetime(self._row, column, day, look)
            case (m.Figure(value=value, decimals=decimals, is_share=is_share),):
                code = "#,##0" + ("." + "0" * decimals) * bool(decimals) + "%" * is_share
                self._sheet.write_number(
                    self._row, column, value, self._format(role, align=align, num_format=code)
                )
            case _:
                look = self._format(role, align=align, text_wrap=True)
                return self._text(self._words.plain(cell), column, column + span - 1, look)
        return 1

    def _chart(self, chart: m.Chart) -> None:
        sheet, first = self._words("sheets.points"), 4 + sum(len(each.rows) + 3 for each in self._plotted)
        self._plotted.append(points := _points(chart))
        last = first + len(points.rows) - 1
        has_bars = any(each.shape == "bars" for each in chart.series)
        whole = self._workbook.add_chart(
            {"type": "column", "subtype": "stacked"}
            if has_bars
            else {"type": "scatter", "subtype": "straight_with_markers"}
        )
        lines = (
            self._workbook.add_chart({"type": "line"})
            if has_bars and any(each.shape == "line" for each in chart.series)
            else whole
        )
        for column, series in enumerate(chart.series, 1):
            colour = {"color": f"#{TONES[series.tone]}"}
            marker = (
                {"type": "none"}
                if has_bars
                else {"type": "circle", "size": 5, "fill": colour, "border": colour}
            )
            look = (
                {"fill": colour, "gap": 25}
                if series.shape == "bars"
                else {"line": {**colour, "width": 2}, "marker": marker}
            )
            (whole if series.shape == "bars" else lines).add_series(
                {
                    "name": [sheet, first - 1, column],
                    "categories": [sheet, first, 0, last, 0],
                    "values": [sheet, first, column, last, column],
                    **look,
                }
            )
        if lines is not whole:
            whole.combine(lines)
        plain, grid = {"bold": False}, {"visible": True, "line": {"color": f"#{GRID}"}}
        is_small = all(abs(y) < 10 for each in chart.series for _, y in each.points)
        whole.set_title({"none": True})
        whole.set_x_axis(
            {"name": chart.x_label, "name_font": plain, "label_position": "low", "num_format": "0"}
        )
        whole.set_y_axis(
            {
                "name": chart.y_label,
                "name_font": plain,
                "num_format": "0.00" if is_small else "#,##0",
                "major_gridlines": grid,
            }
        )
        whole.set_legend({"position": "bottom"} if chart.series[1:] else {"none": True})
        whole.set_size(CHART_SIZE)
        self._sheet.insert_chart(self._row, 0, whole, {"description": chart.caption})
        self._row += CHART_ROWS
        self._line(chart.caption, "note")
        self._row += 1


def _points(chart: m.Chart) -> m.Table:
    """Its series all have the same places along the axis."""

    def cell(value: float) -> m.Text:
        return text(m.Figure(text="", value=value, decimals=2))

    places = [*map(text, chart.categories)] or [
        text(m.Figure(text="", value=x, decimals=2 * bool(x % 1))) for x, _ in chart.series[0].points
    ]
    return m.Table(
        caption=text(chart.caption),
        align="l" + "r" * len(chart.series),
        header=(text(chart.x_label), *(text(each.label) for each in chart.series)),
        rows=tuple(zip(places, *([cell(y) for _, y in each.points] for each in chart.series), strict=True)),
    )
