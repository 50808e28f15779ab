"""Writes a book as an .xlsx file, with a colour for each role and number formats that suit the figures."""

import io
import math
import textwrap
from itertools import groupby
from typing import Any

import xlsxwriter
from xlsxwriter.utility import xl_rowcol_to_cell

from productdsl import limits
from productdsl.reports.formats.sheets import CREATED
from productdsl.workbook.summary_sheet import Line
from productdsl.workbook.xlsx.book import Book
from productdsl.workbook.xlsx.cells import FIRST_ROW, Cell, Column, Role, Sheet, filled, whole
from productdsl.workbook.xlsx.formula_tree import Node, call

INK, PALE = "#1F3864", "#DDE3EE"
ROLES: dict[Role, dict[str, Any]] = {
    "formula": {},
    "input": {"font_color": "#0000FF", "bg_color": "#FFF9DB"},
    "fixed": {"font_color": "#555555", "bg_color": "#F0F0F0"},
    "pasted": {"font_color": "#7F3300", "bg_color": "#FCE4D6", "italic": True},
}
LOOKS: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 14, "font_color": INK},
    "section": {"bold": True, "font_size": 11, "font_color": INK, "bottom": 1, "valign": "bottom"},
    "group": {"bold": True, "font_color": "#FFFFFF", "bg_color": INK, "left": 2, "left_color": "#FFFFFF"},
    "headings": {"bold": True, "bg_color": PALE, "align": "right", "valign": "bottom"},
    "status": {"bold": True, "bg_color": PALE, "valign": "vcenter"},
    "result": {"bold": True},
    "total": {"bold": True, "bottom": 1},
    "note": {"font_color": "#555555", "font_size": 9},
    "row": {},
}
ALARM = {"font_color": "#FFFFFF", "bg_color": "#C00000"}
_FORMATS = {"chance": "0.00000000", "rate": "0.000000##", "time": "0.0000", "percent": "0.00###%"}


def number_format(style: str, values: list[Any]) -> str:
    sizes = sorted(abs(value) for value in values if isinstance(value, int | float) and value) or [0]
    typical = sizes[len(sizes) * 3 // 4]
    if style == "figure" and typical:
        plain = typical >= 1e4 or all(size % 1 == 0 for size in sizes)
        return "#,##0." + "0" * (2 if plain else min(7 - math.floor(math.log10(typical)), 9))
    if style == "plain" and typical >= 1e4:
        return "#,##0.00"
    return _FORMATS.get(style, "General")


class Styles:
    def __init__(self, workbook: Any) -> None:
        self._workbook = workbook
        self._made: dict[tuple[Any, ...], Any] = {}

    def __call__(self, look: str, role: Role = "formula", **more: Any) -> Any:
        properties = {"valign": "top", **LOOKS[look], **ROLES[role], **more}
        key = tuple(properties.items())
        if key not in self._made:
            self._made[key] = self._workbook.add_format(properties)
        return self._made[key]


SUMMARY_WIDTHS = (30, 19, 19, 19, 19)
LINE_HEIGHT = 13.5
A4 = 9
PORTRAIT_WIDTH, LANDSCAPE_WIDTH, PRINT_SCALE = 110, 220, 55
"""In characters, and the percentage at which the second fits a page."""


def _lines(text: object, width: float) -> int:
    return max(1, sum(len(textwrap.wrap(line, int(width))) or 1 for line in str(text).splitlines()))


def _put(page: Any, row: int, column: int, value: Any, style: Any) -> None:
    """Text stays text, whatever it begins with."""
    if not isinstance(value, str):
        page.write(row, column, value, style)
    elif value.startswith("<r>") and value.endswith("</r>"):
        # XlsxWriter would take this for markup of its own.
        _put(page, row, column, f"{value} ", style)
    else:
        page.write_string(row, column, value[: limits.SHEET_CELL_CHARACTERS], style)


def _cached(value: Any) -> Any:
    return value if isinstance(value, bool | str) else float(value) + 0.0


class Writer:
    def __init__(self, book: Book, title: str) -> None:
        self._book, self._title, self._file = book, title, io.BytesIO()
        font = {"font_name": "Arial", "font_size": 10}
        self._workbook = xlsxwriter.Workbook(
            self._file, {"in_memory": True, "default_format_properties": font}
        )
        self._workbook.set_properties({"created": CREATED})
        self._style = Styles(self._workbook)

    def write(self, summary: list[Line]) -> bytes:
        book = self._book
        self._summary(summary)
        for sheet in (
            book.reserves,
            book.tables,
            book.accounts,
            book.periods,
            book.sums,
            book.recursion,
            book.checks,
        ):
            if sheet.columns:
                self._sheet(sheet)
        for each in book.ranges:
            self._workbook.define_name(each.name, f"={each.address(None)}")
        self._workbook.close()
        return self._file.getvalue()

    def _page(self, name: str) -> Any:
        page = self._workbook.add_worksheet(name)
        page.set_paper(A4)
        page.set_margins(0.5, 0.5, 0.6, 0.7)
        page.set_footer("&L&A&R&P / &N")
        return page

    def _refuse_edits(self, page: Any, *place: int) -> None:
        message = self._book.say("fixed.message")
        page.data_validation(*place, {"validate": "custom", "value": "=1=0", "error_message": message})

    def _summary(self, lines: list[Line]) -> None:
        page, row = self._page(self._book.say("summary.name")), 0
        page.hide_gridlines(2)
        page.fit_to_pages(1, 0)
        for column, width in enumerate(SUMMARY_WIDTHS):
            page.set_column(column, column, width)
        for line in lines:
            row += line.kind == "section"
            self._line(page, row, line)
            row += 1

    def _line(self, page: Any, row: int, line: Line) -> None:
        height, last = 1, len(SUMMARY_WIDTHS) - 1
        for column, item in enumerate(line.items):
            value = item.result if isinstance(item, Cell) else item
            if value is None:
                continue
            is_words = isinstance(value, str) and line.kind != "headings"
            runs_on = is_words and column == len(line.items) - 1 and column < last
            look = "note" if runs_on and line.kind in ("row", "result") and column > 1 else line.kind
            more: dict[str, Any] = {"text_wrap": True}
            if runs_on and column:
                more |= {"align": "left", "indent": 1}
            if isinstance(item, Cell):
                more["num_format"] = "@" if is_words and item.name else number_format(item.style, [value])
                more |= {"align": "right"} if column else {}
            style = self._style(look, item.role if isinstance(item, Cell) else "formula", **more)
            if runs_on:
                page.merge_range(row, column, row, last, "", style)
            if isinstance(value, str):
                width = sum(SUMMARY_WIDTHS[column : None if runs_on else column + 1])
                height = max(height, _lines(value, width * {"title": 0.65, "note": 1.2}.get(look, 1)))
            if isinstance(item, Cell):
                self._cell(page, row, column, item, style)
            else:
                _put(page, row, column, value, style)
        if line.kind == "status":
            alarm = {"type": "formula", "criteria": f"=NOT({self._book.valid.name})"}
            page.conditional_format(row, 0, row, last, alarm | {"format": self._workbook.add_format(ALARM)})
            height = max(height, 2)
        page.set_row(row, min(400, height * (20 if line.kind == "title" else LINE_HEIGHT) + 2))

    def _cell(self, page: Any, row: int, column: int, cell: Cell, style: Any) -> None:
        if isinstance(cell.content, Node):
            page.write_formula(row, column, filled(cell.content.text(None), 0), style, _cached(cell.result))
        else:
            _put(page, row, column, cell.content, style)
        if cell.name:
            self._workbook.define_name(
                cell.name, f"={page.name}!{xl_rowcol_to_cell(row, column, True, True)}"
            )
            if cell.role == "fixed":
                self._refuse_edits(page, row, column, row, column)

    def _sheet(self, sheet: Sheet) -> None:
        page, style = self._page(sheet.name), self._style
        widths = [self._column(page, column) for column in sheet.columns]
        _put(page, 0, 0, f"{self._title}: {sheet.name}", style("title"))
        page.set_row(0, 22)
        # The note wraps within what a screen shows, even above a narrow table.
        reach = [*widths, *[9] * 12]
        last = next(index for index in range(1, len(reach)) if sum(reach[: index + 1]) > 95)
        page.merge_range(1, 0, 1, last, sheet.note, style("note", text_wrap=True))
        page.set_row(1, LINE_HEIGHT * _lines(sheet.note, sum(reach[: last + 1])) + 2)
        tallest = 1
        for group, members in groupby(sheet.columns, lambda column: column.group):
            first, *_, end = [column.index for column in members] * 2
            look = style("group", text_wrap=True, align="center")
            if first < end:
                page.merge_range(2, first, 2, end, "", look)
            _put(page, 2, first, group, look)
            tallest = max(tallest, _lines(group, sum(widths[first : end + 1]) - 1))
        page.set_row(2, LINE_HEIGHT * tallest + 2)
        heights = [_lines(self._heading(column), widths[column.index] - 1) for column in sheet.columns]
        page.set_row(3, LINE_HEIGHT * max(heights) + 2)
        if not any(column.summed for column in sheet.columns):
            page.set_row(4, 3)
        page.freeze_panes(FIRST_ROW, sheet.frozen)
        page.repeat_rows(2, 3)
        if sheet.frozen:
            page.repeat_columns(0)
        self._paginate(page, sheet, widths)

    def _paginate(self, page: Any, sheet: Sheet, widths: list[float]) -> None:
        """A table too wide for one page is cut between its groups."""
        if sum(widths) > PORTRAIT_WIDTH:
            page.set_landscape()
        if sum(widths) <= LANDSCAPE_WIDTH:
            page.fit_to_pages(1, 0)
            return
        breaks, used = [], 0.0
        for _, members in groupby(sheet.columns, lambda column: column.group):
            indices = [column.index for column in members]
            width = sum(widths[index] for index in indices)
            if used > widths[0] and used + width > LANDSCAPE_WIDTH:
                breaks.append(indices[0])
                used = widths[0]
            used += width
        page.set_print_scale(PRINT_SCALE)
        page.set_v_pagebreaks(breaks)
        # The repeated first column would show a scrap of the title on each page.
        last = FIRST_ROW + max(column.length for column in sheet.columns) - 1
        page.print_area(2, 0, last, len(widths) - 1)

    def _heading(self, column: Column) -> str | float:
        return (
            f"{column.heading} ({self._book.say('roles.pasted')})"
            if column.role == "pasted"
            else column.heading
        )

    def _column(self, page: Any, column: Column) -> float:
        """Gives its width."""
        index, sheet = column.index, column.sheet
        values = [column.value(row) for row in range(column.length)]
        code = number_format(column.style, values)
        more = {"text_wrap": True} if column.style == "words" else {"num_format": code, "align": "right"}
        plain, fixed = (self._style("row", role, **more) for role in (column.role, "fixed"))
        heading = self._style(
            "headings", text_wrap=True, align="left" if column.style == "words" else "right"
        )
        _put(page, 3, index, self._heading(column), heading)
        template = column.formula.text(sheet) if column.formula else ""
        for row, value in enumerate(values):
            item, style = column.item(row), fixed if row in column.fixed_rows else plain
            if isinstance(item, Node):
                text = template if item is column.formula else item.text(sheet)
                page.write_formula(FIRST_ROW + row, index, filled(text, row), style, _cached(value))
            elif item is not None:
                _put(page, FIRST_ROW + row, index, item, style)
        if column.summed:
            total = call("SUM", whole(column.here))
            values.append(total.value(0))
            style = self._style("total", num_format=number_format("figure", values[-1:]))
            page.write_formula(4, index, total.text(sheet), style, values[-1])
        self._validate(page, column)
        largest = max((abs(value) for value in values if isinstance(value, float)), default=0.0)
        digits = len(f"{largest:,.0f}") + len(code.partition(".")[2]) + 4
        brief = code == "General" and all(isinstance(value, float) and value % 1 == 0 for value in values)
        word = max(map(len, str(column.heading).split()), default=0)
        width = 70 if column.style == "words" else max(9 if brief else 14, min(max(digits, word + 2), 24))
        page.set_column(index, index, width)
        return width

    def _validate(self, page: Any, column: Column) -> None:
        index, last = column.index, FIRST_ROW + column.length - 1
        if column.role == "fixed":
            self._refuse_edits(page, FIRST_ROW, index, last, index)
        elif column.role == "input" and column.style == "rate":
            within = {"validate": "decimal", "criteria": "between", "minimum": 0, "maximum": 1}
            page.data_validation(FIRST_ROW, index, last, index, within)
