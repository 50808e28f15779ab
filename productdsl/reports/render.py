"""A report as the bytes of a file, in the format that the file's suffix names."""

from collections.abc import Callable
from pathlib import Path

from productdsl.diagnostics import Source, error
from productdsl.messages import Message
from productdsl.pricing.run import Run
from productdsl.reports.formats.base import TEMPLATES, Writer
from productdsl.reports.formats.html import Html
from productdsl.reports.formats.latex import Latex
from productdsl.reports.formats.markdown import Markdown
from productdsl.reports.formats.pdf import Pdf
from productdsl.reports.model import Document, Report
from productdsl.reports.templating import blamed_on, filled
from productdsl.reports.translations import Catalogue

WRITERS: dict[str, type[Writer]] = {".html": Html, ".htm": Html, ".md": Markdown, ".tex": Latex, ".pdf": Pdf}
WORKBOOK = ".xlsx"


def suffix_of(output: Path, templated: bool = False) -> str:
    suffix = output.suffix.lower()
    if suffix not in (*WRITERS, WORKBOOK):
        choices = [each for each in (*WRITERS, WORKBOOK) if each != ".htm"]
        raise error(Message("commands.report.format", output=output.name, choices=choices))
    if templated and suffix == WORKBOOK:
        raise error(Message("commands.report.workbook_template"))
    return suffix


def own_template(name: str) -> Source:
    return Source(name, (TEMPLATES / name).read_text("utf-8"))


def report_bytes(run: Run, report: Report, suffix: str, template: Source | None = None) -> bytes:
    return document_bytes(report, suffix, template, run.number)


def document_bytes(
    report: Document, suffix: str, template: Source | None = None, query: Callable[[str], float] | None = None
) -> bytes:
    writer = WRITERS[suffix](Catalogue(report.language))
    with blamed_on(template):
        written = filled(template or own_template(writer.template), report, writer, query)
    return writer.finish(written)
