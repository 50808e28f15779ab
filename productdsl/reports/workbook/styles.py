"""How cells look: a colour for each role, and a number format that suits the figures."""

import math
from typing import Any

from productdsl.reports.workbook.cells import Role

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
