"""`productdsl report`: writes a product's technical note, and with `--watch` again whenever its files change."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import click

from productdsl import limits
from productdsl.cli.options import basis_files, product_options, quoted
from productdsl.cli.paths import INPUT, OUTPUT
from productdsl.diagnostics import ProductError, Source, error
from productdsl.files.text_encoding import read_text
from productdsl.files.whole_writes import check_writable, write_whole
from productdsl.language.builtins import LOOK_UPS
from productdsl.messages import Message, say
from productdsl.pricing.run import Run
from productdsl.regression.expectations import run_test
from productdsl.reports.build_report import build_report
from productdsl.reports.model import TestLine, TestResult
from productdsl.reports.provenance import files_named
from productdsl.reports.render import WORKBOOK, report_bytes, suffix_of
from productdsl.reports.translations import LANGUAGES, language_of
from productdsl.syntax.grammar import KEYWORDS

PAUSE = 0.25
Stamps = dict[Path, tuple[int, int] | None]


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_mtime_ns, status.st_size


def _stamp_at(moment: int, path: Path) -> tuple[int, int] | None:
    """As for a missing file, if it has been saved since."""
    stamp = _stamp(path)
    return None if stamp and stamp[0] >= moment else stamp


def watch(work: Callable[[], Iterable[Path]], first: Iterable[Path]) -> None:
    """`work` says which files to watch next. It ends only when interrupted."""
    stamps: Stamps = dict.fromkeys(first)
    while True:
        # Taken first, so that a file saved during the work counts as changed.
        began, before = time.time_ns(), {path: _stamp(path) for path in stamps}
        stamps = {path: before[path] if path in before else _stamp_at(began, path) for path in work()}
        while all(_stamp(path) == stamp for path, stamp in stamps.items()):
            time.sleep(PAUSE)
        # An editor may save in several steps.
        time.sleep(PAUSE)


@click.command("report")
@product_options
@click.option(
    "-o",
    "--output",
    type=OUTPUT,
    metavar="OUT",
    help="A .html, .pdf, .md, .tex or .xlsx file.  [default: FILE's name, as .html]",
)
@click.option("--lang", "language", metavar="|".join(LANGUAGES), default="en", help="The report's language.")
@click.option(
    "--template",
    type=INPUT,
    metavar="FILE",
    help="Your own Jinja2 template, in OUT's format (Typst for a PDF).",
)
@click.option(
    "--watch", "watching", is_flag=True, help="Write it again whenever a file that it uses changes."
)
def command(
    output: Path | None, language: str, template: Path | None, watching: bool, **options: Any
) -> None:
    """Write the technical note of FILE: its derivation, reserves, risk and tests."""
    language = language_of(language)
    target = output or Path(f"{options['file'].stem}.html")
    suffix = suffix_of(target, template is not None)
    check_writable(target)
    read = {options["file"], *basis_files(options["bases"]).values(), *filter(None, [template])}

    def write() -> None:
        run = quoted(**options)
        read.update(_files_of(run))
        if any(os.path.realpath(each) == os.path.realpath(target) for each in read):
            raise error(Message("commands.report.overwrites_source", target=target))
        source = Source(str(template), read_text(template, limits.TEMPLATE_FILE_BYTES)) if template else None
        report = build_report(run, language, list(_test_results(run)), () if suffix == WORKBOOK else None)
        if suffix == WORKBOOK:
            from productdsl.workbook.export import workbook_bytes

            write_whole(target, workbook_bytes(run, report))
        else:
            write_whole(target, report_bytes(run, report, suffix, source))
        if failed := [each for each in report.tests if not each.passed]:
            click.echo(say("commands.report.tests_failed", count=len(failed)), err=True)
        click.echo(say("commands.wrote", file=target))

    def attempt() -> set[Path]:
        try:
            write()
        except ProductError as fault:
            click.echo(f"{fault}\n", err=True)
            # The cure may be in a file that was never reached, or that is yet to be made.
            folder = options["file"].parent
            named = {Path(each.span.source.name) for each in fault.diagnostics if each.span}
            return read | named | {folder, *folder.glob("*")}
        return set(read)

    if watching:
        click.echo(say("commands.report.watching"), err=True)
        watch(attempt, read)
    write()


def _files_of(run: Run) -> list[Path]:
    tables = files_named(run.product, run.inputs.values(), ("table", *LOOK_UPS))
    return [*(Path(each.name) for each in run.product.basis_sources), *tables]


def _test_results(run: Run) -> Iterator[TestResult]:
    for test in run.product.tests:
        outcome = run_test(run.product, test)
        lines = (
            TestLine(
                expectation=" ".join(each.expectation.span.text.split()).removeprefix(
                    KEYWORDS["EXPECT"] + " "
                ),
                actual=each.actual,
                passed=each.passed,
            )
            for each in outcome.checks
        )
        yield TestResult(title=test.title, passed=outcome.passed, lines=tuple(lines)).failed_by(
            each.cause for each in outcome.errors
        )
