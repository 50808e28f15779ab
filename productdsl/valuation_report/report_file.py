"""The file that `--report` names. All that can be refused is refused before the work starts."""

import os
from collections.abc import Sequence
from pathlib import Path

from productdsl.diagnostics import Diagnostic, error
from productdsl.messages import Message
from productdsl.portfolio.book import Book
from productdsl.portfolio.request import Request
from productdsl.portfolio.totals import Totals
from productdsl.portfolio.write_results import Outputs
from productdsl.reports.formats.pdf import typst_compiler
from productdsl.reports.formats.sheets import sheets_bytes
from productdsl.reports.render import WORKBOOK, document_bytes
from productdsl.reports.translations import Catalogue
from productdsl.valuation_report.build import build_report
from productdsl.valuation_report.ingredients import files_named, ingredients, of_policies
from productdsl.valuation_report.valuation import AREA, Valuation

SUFFIXES = (".html", ".pdf", WORKBOOK)


class ReportFile:
    def __init__(self, path: Path, language: str) -> None:
        self._path, self._suffix, self._words = path, path.suffix.lower(), Catalogue(language, AREA)
        if self._suffix not in (*SUFFIXES, ".htm"):
            raise error(Message("commands.report.format", output=path.name, choices=SUFFIXES))
        if self._suffix == ".pdf":
            typst_compiler()

    def open(self, outputs: Outputs, request: Request, book: Book, policies: Path) -> None:
        self._draft, self._request, self._book = outputs.draft(self._path), request, book
        self._policies = of_policies(policies)

    def write(self, totals: Totals, pooled: float | None, warnings: Sequence[Diagnostic]) -> None:
        # A table may be a workbook too, and only the rows could tell which were read.
        read = {
            os.path.realpath(Path(each.folder, each.name))
            for each in files_named(totals)
            if "\0" not in each.name
        }
        if os.path.realpath(self._path) in read:
            cause = Message("portfolio.output_is_input", path=self._path)
            raise error(cause, help=Message("portfolio.another_name"))
        parts = ingredients(self._request, self._book, totals, self._policies)
        report = build_report(Valuation(self._book, totals, pooled, warnings, parts, self._words))
        self._draft.write_bytes(
            sheets_bytes(report, self._words)
            if self._suffix == WORKBOOK
            else document_bytes(report, self._suffix)
        )
