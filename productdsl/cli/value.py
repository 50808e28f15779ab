"""`productdsl value`: runs a product, or the products of a portfolio, over a file of policies."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from productdsl.cli.options import (
    CSV_STYLE,
    basis_files,
    keep_freed_memory,
    product_options,
    reading_of,
    reading_options,
    show_diagnostics,
)
from productdsl.cli.paths import INPUT, OUTPUT, OUTPUT_OR_FOLDER
from productdsl.diagnostics import Diagnostic, error, warning
from productdsl.engine.numerics.cores import using_cores
from productdsl.language.portfolio_statements import SUFFIX, VALUATION_DATE
from productdsl.messages import ENGLISH, Message, say
from productdsl.pricing.settings import date_given, from_command_line, shared_settings

if TYPE_CHECKING:
    from productdsl.display.terminal import ProgressLine
    from productdsl.portfolio.policy_file import PolicyFile
    from productdsl.portfolio.request import Request
    from productdsl.portfolio.totals import Totals
    from productdsl.portfolio.value_file import Rejecter
    from productdsl.portfolio.write_results import Outputs
    from productdsl.valuation_report.report_file import ReportFile

_WRITTEN = ("output", "totals", "cashflows", "rejected", "report")


@click.command("value")
@product_options
@click.argument("policies", type=INPUT)
@click.option(
    "--show", multiple=True, metavar="QUERY", help="Add this query as a column. [default: the unknown]"
)
@click.option(
    "-o",
    "--output",
    type=OUTPUT_OR_FOLDER,
    metavar="OUT",
    help="A .csv, .xlsx or .parquet file, or - for CSV here. A folder, if POLICIES is one.",
)
@click.option("--totals", type=OUTPUT, metavar="OUT", help="Write the totals, with a row for each group.")
@click.option("--report", type=OUTPUT, metavar="OUT", help="Write a valuation report: .html, .pdf or .xlsx.")
@click.option("--lang", "language", metavar="en|pt", help="The report's language. [default: en]")
@CSV_STYLE
@click.option("--at", metavar="DATE", help="Value a portfolio at this date, such as 2025-12-31.")
@click.option("--count", metavar="HEADER", help="How many policies each row stands for.")
@click.option("--pooled", is_flag=True, help="Find one value of the unknown for all the policies together.")
@click.option("--cashflows", type=OUTPUT, metavar="OUT", help="Write the expected cashflows by period.")
@click.option("--period", type=click.Choice(["year", "month"]), help="Of the cashflows. [default: year]")
@click.option("--start", metavar="QUERY", help="Start the cashflows at this duration. [default: issue]")
@reading_options
@click.option("--skip-bad-rows", is_flag=True, help="List the rows that cannot be valued, and go on.")
@click.option("--rejected", type=OUTPUT, metavar="OUT", help="The same, with the list in this file.")
@click.option("--scheduler", metavar="ADDRESS", help="Do the work on this Dask cluster.")
def command(file: Path, policies: Path, **options: Any) -> None:
    """Value each policy in POLICIES, and print the totals. FILE is a product or a portfolio.

    POLICIES is a CSV, Excel or Parquet file, or a folder of Parquet parts. A column replaces the input of the same
    name. Queries may use the other columns.
    """
    # Imported here, so that `productdsl --help` does not wait for Arrow.
    from productdsl.display.terminal import ProgressLine
    from productdsl.portfolio.cashflow_totals import cashflow_columns
    from productdsl.portfolio.parts import new_folder, value_parts
    from productdsl.portfolio.summary import summary
    from productdsl.portfolio.value_file import FileRun, check_outcome
    from productdsl.portfolio.workers import Threads, Workers
    from productdsl.portfolio.write_results import STANDARD_OUTPUT, Outputs, add_columns

    keep_freed_memory()
    report = _report_file(options["report"], options["language"])
    request, source, doubts = _opened(file, policies, options)
    book, progress, written = source.book, ProgressLine(), options["output"]
    to_folder = (
        policies.is_dir()
        and written
        and written != STANDARD_OUTPUT
        and (written.is_dir() or not written.suffix)
    )
    with (
        closing(progress),
        closing(Threads(book.jobs)) as threads,
        Outputs([policies], progress, csv_style=options["csv_style"]) as outputs,
    ):
        folder = outputs.enter_context(new_folder(written, policies)) if to_folder else None
        output = outputs.open(written, book.queries) if written and not to_folder else None
        tables = {
            name: outputs.open(options[name], book.queries)
            for name in ("totals", "cashflows")
            if options[name]
        }
        if report:
            report.open(outputs, request, book, policies)
        reject = _rejecter(
            options["skip_bad_rows"], options["rejected"], outputs, progress, policies.is_dir()
        )
        workers: Workers = threads
        if options["scheduler"] is not None:
            from productdsl.portfolio.cluster import Cluster

            workers = outputs.enter_context(closing(Cluster(options["scheduler"], request, book)))
        run = FileRun(source, workers, progress, output, reject, threads.call)
        with using_cores():
            pool = run.pool()
            by_parts = to_folder or (policies.is_dir() and not output and workers is not threads)
            totals = value_parts(run, request.reading, pool, folder) if by_parts else run.run(pool)
        check_outcome(totals, policies, bool(reject))
        if "totals" in tables:
            add_columns(tables["totals"], totals.columns(book))
        if "cashflows" in tables:
            add_columns(tables["cashflows"], cashflow_columns(book, totals.cashflows))
        warnings = _warnings(source, totals)
        if report:
            report.write(totals, pool.value, [*doubts, *warnings])
        notes = outputs.finish()
    for note in [*(f"{source.records.path}: {each}" for each in totals.notes), *notes]:
        click.echo(say("commands.value.note", note=note), err=True)
    show_diagnostics(warnings)
    paths = [path for name in _WRITTEN if (path := options[name])]
    files = [path for path in paths if path != STANDARD_OUTPUT]
    ending = (
        [say("commands.value.wrote", files=files)]
        if files
        else []
        if paths
        else [say("commands.value.add_output")]
    )
    lines = summary(book, totals, policies, pool.value, bool(reject), bool(written))
    click.echo("\n".join([*lines, *[""] * len(ending), *ending]), err=STANDARD_OUTPUT in paths)


def _report_file(path: Path | None, language: str | None) -> "ReportFile | None":
    if path is None:
        if language is not None:
            raise error(Message("commands.value.no_report"))
        return None
    from productdsl.valuation_report.report_file import ReportFile

    return ReportFile(path, ENGLISH if language is None else language)


def _opened(
    file: Path, policies: Path, options: dict[str, Any]
) -> tuple["Request", "PolicyFile", list[Diagnostic]]:
    """With the warnings that were shown."""
    from productdsl.checker.checked_product import CheckedProduct
    from productdsl.portfolio.job import Order
    from productdsl.portfolio.request import Request, names_wanted, policy_file

    if (options["period"] or (options["start"] and not options["report"])) and not options["cashflows"]:
        raise error(Message("commands.value.no_cashflows"))
    is_portfolio = file.suffix.lower() == SUFFIX
    for name in ("solve", "pooled", "start") if is_portfolio else ("at",):
        if options[name]:
            raise error(
                Message(f"commands.value.{'not_for_portfolio' if is_portfolio else 'no_date'}", option=name)
            )
    period = (options["period"] or "year") if options["cashflows"] else None
    order = Order(options["show"], {}, {}, options["solve"], options["pooled"], period, options["start"])
    order = order._replace(surveyed=bool(options["report"]))
    bases = {name: path.as_posix() for name, path in basis_files(options["bases"]).items()}
    reading = reading_of(options)._replace(counted_by=options["count"])
    at = options["at"] and date_given(VALUATION_DATE, options["at"])
    request = Request(file.as_posix(), bases, order, reading, at)
    subject = request.load()
    records = reading.records(policies, names_wanted(subject, order))
    if isinstance(subject, CheckedProduct):
        settings = from_command_line(subject, options["assignments"])
    else:
        subject = request.load_portfolio(records.headers) if reading.chosen or reading.counted_by else subject
        settings = shared_settings([each.product for each in subject.uses], options["assignments"])
    show_diagnostics(subject.warnings)
    request = request._replace(order=order._replace(settings=settings))
    source, doubts = policy_file(records, subject, request.order, reading)
    show_diagnostics(doubts)
    return request, source, [*subject.warnings, *doubts]


def _rejecter(
    skip: bool, path: Path | None, outputs: "Outputs", progress: "ProgressLine", in_parts: bool
) -> "Rejecter | None":
    from productdsl.portfolio.value_file import rejecter_to

    def print_rows(rows: list[Any]) -> None:
        if rows:
            progress.close()
            click.echo(
                "\n".join(say("commands.value.rejected", row=rejection.message) for _, _, rejection in rows),
                err=True,
            )

    return rejecter_to(outputs.open(path), in_parts) if path else print_rows if skip else None


def _warnings(source: "PolicyFile", totals: "Totals") -> list[Diagnostic]:
    if any(each.given for each in source.book.routes):
        return totals.all_warnings
    cause = Message("commands.value.no_columns", path=source.records.path)
    return [*totals.all_warnings, warning("no-columns", cause)]
