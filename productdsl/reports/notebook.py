"""A quote as HTML for Jupyter."""

from productdsl.pricing.run import Run
from productdsl.reports.build_report import build_report
from productdsl.reports.render import own_template, report_bytes

SECTIONS = ("basis", "values", "equation", "reserves")


def quote_html(run: Run) -> str:
    """A fragment whose styles reach nothing outside it."""
    return report_bytes(
        run, build_report(run, only=SECTIONS), ".html", own_template("notebook.html")
    ).decode()
