"""What `diff` found, as one HTML page that needs no network."""

import re
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from productdsl.diff.result import Difference, excerpts, verdict
from productdsl.reports.formats.base import TEMPLATES
from productdsl.version import __version__


def page(difference: Difference) -> str:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # The page has no formulas, so it needs no font for them.
    style = re.sub(r"(?m)^@font-face.*\n", "", (TEMPLATES / "report.css").read_text("utf-8"))
    return environment.get_template("difference.html").render(
        difference=difference,
        report_style=style,
        bars=_bars(difference),
        verdict=verdict,
        excerpts=excerpts,
        version=__version__,
    )


def _bars(difference: Difference) -> list[tuple[str, float, float] | None]:
    """A waterfall beside the breakdown's rows: each bar's style, left edge and width, in percent."""
    old, new, steps = difference.breakdown
    levels = [old, new, *(step.after for step in steps)]
    low, reach = min(levels), max(levels) - min(levels)

    def bar(style: str, start: float, end: float) -> tuple[str, float, float] | None:
        if start == end or not reach:
            return None
        return (
            style,
            round(100 * (min(start, end) - low) / reach, 2),
            round(100 * abs(end - start) / reach, 2),
        )

    moves = [bar("up" if step.effect > 0 else "down", step.after - step.effect, step.after) for step in steps]
    return [None, *moves, bar("whole", old, new)]
