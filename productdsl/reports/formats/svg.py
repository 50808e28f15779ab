"""A drawing as SVG."""

from html import escape

from productdsl.reports.drawing import TEXT_SIZE, Box, Dot, Drawing, Label, Mark, Stroke
from productdsl.reports.formats.writer import printable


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
