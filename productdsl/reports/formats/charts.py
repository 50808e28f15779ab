"""Lays a chart out as lines, boxes, dots and labels on round axes, which SVG here and TikZ in `latex.py` draw alike."""

import math
from html import escape
from typing import Literal, NamedTuple

from productdsl.display.numbers import Style
from productdsl.reports.formats.base import printable
from productdsl.reports.model import Chart, Series


def round_step(span: float, most: int) -> float:
    """The least of 1, 2 or 5 times a power of ten that cuts `span` into at most so many parts."""
    unit = 10.0 ** math.floor(math.log10(span / most))
    return next(each * unit for each in (1, 2, 5, 10) if each * unit * most >= span * (1 - 1e-9))


class Axis(NamedTuple):
    low: float
    high: float
    ticks: dict[float, str]
    logarithmic: bool = False

    def share(self, value: float) -> float:
        """How far along the axis a value lies, from 0 to 1."""
        place = math.log10(max(value, 10**self.low)) if self.logarithmic else value
        return (place - self.low) / (self.high - self.low)


def linear_axis(
    low: float, high: float, most: int, style: Style, widened: bool = True, least_step: float = 0
) -> Axis:
    """A `widened` axis runs out to the next ticks, unless the values only just pass one."""
    if high - low <= 1e-12 * max(abs(low), 1e-200):
        high = low + (abs(low) or 1.0)
    step = max(round_step(high - low, most), least_step)
    if widened:
        low, high = (
            min(low, math.floor(low / step + 0.25) * step),
            max(high, math.ceil(high / step - 0.25) * step),
        )
    counts = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return Axis(low, high, {count * step: style.number(count * step, 6) for count in counts})


def logarithmic_axis(least: float, style: Style) -> Axis:
    """For probabilities."""
    low = math.floor(math.log10(least) - 0.2)
    return Axis(low, 0, {10.0**power: style.number(10.0**power) for power in range(low, 1)}, True)


INK, GREY, GRID = "1D2733", "66717E", "DDE2E8"
TONES = ("17507E", "E08A3C", "8D99A6", "8C2F39", "8FCBB5", "4B3F72", "D9C26A")
"""Dark and light by turns, so that neighbours differ in black and white too."""
DASHES = ((), (7, 4), (2, 3), (10, 3, 2, 3), (4, 4), (12, 5))
TEXT_SIZE, LETTER, ROW = 12, 7.2, 26
Point = tuple[float, float]


class Stroke(NamedTuple):
    points: tuple[Point, ...]
    colour: str
    width: float = 1
    dashes: tuple[int, ...] = ()


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float
    colour: str


class Dot(NamedTuple):
    x: float
    y: float
    radius: float
    colour: str


class Label(NamedTuple):
    x: float
    y: float
    """Of its baseline."""
    text: str
    anchor: Literal["start", "middle", "end"] = "start"
    colour: str = INK


Mark = Stroke | Box | Dot | Label


def _shortened(text: str, room: float) -> str:
    most = int(room / LETTER)
    return text if len(text) <= most else text[: most - 1] + "…"


class Drawing:
    """The origin is at the top left, and `height` grows as parts are added."""

    def __init__(self, chart: Chart, style: Style, width: int) -> None:
        self._chart, self._style = chart, style
        self.width, self.height = width, 4.0
        self.marks: list[Mark] = []
        self._left, self._right = 0.0, width - 14.0
        (self._timeline if chart.layout == "timeline" else self._plot)()

    def _x(self, axis: Axis, value: float) -> float:
        return self._left + axis.share(value) * (self._right - self._left)

    def _x_axis(self, margin: float = 0, whole: bool = False) -> Axis:
        places = [x for series in self._chart.series for x, _ in series.points] or [0.0]
        low, high = min(places) - margin, max(places) + margin
        low = low if margin else min(low, 0.0)
        most = int((self._right - self._left) / 42)
        while True:
            axis = linear_axis(low, high, most, self._style, widened=False, least_step=whole)
            needed = LETTER * max(map(len, axis.ticks.values()), default=0) + 10
            if most <= 2 or needed * len(axis.ticks) <= self._right - self._left:
                return axis
            most -= 1

    def _foot(self, axis: Axis, bottom: float) -> None:
        self.marks.append(Stroke(((self._left, bottom), (self._right, bottom)), GREY))
        for value, text in axis.ticks.items():
            x = self._x(axis, value)
            inside = min(x, self.width - len(text) * LETTER / 2)
            self.marks += [
                Stroke(((x, bottom), (x, bottom + 4)), GREY),
                Label(inside, bottom + 18, text, "middle"),
            ]
        self.marks.append(
            Label((self._left + self._right) / 2, bottom + 36, self._chart.x_label, "middle", GREY)
        )
        self.height = bottom + 42

    def _timeline(self) -> None:
        rows = self._chart.series
        room = min(self.width * 0.36, LETTER * max(len(each.label) for each in rows) + 7)
        self._left, bottom = room + 16, 6.0 + ROW * len(rows)
        axis = self._x_axis(whole=True)
        self.marks += [
            Stroke(((x, 2), (x, bottom)), GRID) for x in (self._x(axis, each) for each in axis.ticks)
        ]
        for index, series in enumerate(rows):
            y, colour = 2 + ROW * (index + 0.5), TONES[series.tone]
            places = [self._x(axis, x) for x, _ in series.points]
            self.marks.append(Label(room, y + 4, _shortened(series.label, room), "end"))
            if series.shape == "dots":
                gap = places[1] - places[0] if places[1:] else ROW
                self.marks += [Dot(x, y, min(4.5, gap * 0.38), colour) for x in places]
            elif series.shape == "band":
                self.marks.append(Box(places[0], y - 4, places[1], y + 4, colour))
            else:
                self.marks.append(Stroke(((places[0], y), (places[1], y)), colour, 2, (5, 3)))
                self.marks += [Stroke(((x, y - 6), (x, y + 6)), colour, 2) for x in places]
        self._foot(axis, bottom)

    def _plot(self) -> None:
        chart = self._chart
        bars = _stacked([each for each in chart.series if each.shape == "bars"])
        heights = [y for each in chart.series for _, y in each.points] + [top for _, _, _, top in bars]
        if chart.layout == "logarithmic":
            up = logarithmic_axis(min(heights), self._style)
        else:
            up = linear_axis(min([0.0, *heights]), max([0.0, *heights]), 6, self._style)
        self.marks.append(Label(0, 14, chart.y_label, colour=GREY))
        self._left = LETTER * max(map(len, up.ticks.values())) + 10
        top, bottom = 30.0, 30.0 + min(210, self.width * 0.55)
        across = self._x_axis(chart.bar_width * 0.7 * bool(bars), whole=chart.bar_width == 1)

        def y(value: float) -> float:
            return bottom - up.share(value) * (bottom - top)

        for value, text in up.ticks.items():
            self.marks.append(
                Stroke(((self._left, y(value)), (self._right, y(value))), GRID if value else GREY)
            )
            self.marks.append(Label(self._left - 6, y(value) + 4, text, "end"))
        for tone, x, start, end in bars:
            left, right = (self._x(across, x + side * chart.bar_width) for side in (-0.41, 0.41))
            self.marks.append(Box(left, min(y(start), y(end)), right, max(y(start), y(end)), TONES[tone]))
        for each in (each for each in chart.series if each.shape == "line"):
            points = tuple((self._x(across, x), y(value)) for x, value in each.points)
            self.marks.append(Stroke(points, TONES[each.tone], 2.2, DASHES[each.tone]))
            self.marks += [Dot(*point, 2.6, TONES[each.tone]) for point in points if len(points) <= 21]
        self._foot(across, bottom)
        if len(chart.series) > 1:
            self._legend()

    def _legend(self) -> None:
        x, y = 0.0, self.height + 14
        for each in self._chart.series:
            label, key = _shortened(each.label, self.width - 34), 26 if each.shape == "line" else 11
            length = key + 6 + LETTER * len(label)
            x, y = (0.0, y + 19) if x and x + length > self.width else (x, y)
            if each.shape == "line":
                self.marks.append(
                    Stroke(((x, y - 4), (x + key, y - 4)), TONES[each.tone], 2.2, DASHES[each.tone])
                )
            else:
                self.marks.append(Box(x, y - 10, x + key, y + 1, TONES[each.tone]))
            self.marks.append(Label(x + key + 6, y, label))
            x += length + 14
        self.height = y + 6


def _stacked(series: list[Series]) -> list[tuple[int, float, float, float]]:
    """Each bar's tone, place, start and end. Those of one sign stand on each other."""
    reached: dict[tuple[float, bool], float] = {}
    bars = []
    for each in series:
        for x, height in each.points:
            start = reached.get((x, height > 0), 0.0)
            reached[x, height > 0] = start + height
            bars += [(each.tone, x, start, start + height)] * bool(height)
    return bars


def svg(drawing: Drawing, title: str, font: str = "sans-serif", background: bool = False) -> str:
    marks = [Box(0, 0, drawing.width, drawing.height, "FFFFFF")] * background + drawing.marks
    size = f'width="{drawing.width}" height="{drawing.height:.0f}" viewBox="0 0 {drawing.width} {drawing.height:.0f}"'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} role="img" aria-label="{escape(printable(title))}" '
        f'font-family="{font}" font-size="{TEXT_SIZE}">{"".join(map(_element, marks))}</svg>'
    )


def _element(mark: Mark) -> str:
    match mark:
        case Stroke(points, colour, width, dashes):
            path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
            dashed = f' stroke-dasharray="{" ".join(map(str, dashes))}"' if dashes else ""
            return (
                f'<polyline points="{path}" fill="none" stroke="#{colour}" stroke-width="{width}"{dashed}/>'
            )
        case Box(left, top, right, bottom, colour):
            size = f'width="{right - left:.2f}" height="{bottom - top:.2f}"'
            return f'<rect x="{left:.2f}" y="{top:.2f}" {size} fill="#{colour}"/>'
        case Dot(x, y, radius, colour):
            return f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}" fill="#{colour}"/>'
        case Label(x, y, text, anchor, colour):
            place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
            return f'<text {place} fill="#{colour}">{escape(printable(text))}</text>'
