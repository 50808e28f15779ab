"""`productdsl value`: runs a product over a file of policies."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from productdsl.cli.options import (
    CSV_STYLE,
    basis_files,
    chosen_columns,
    keep_freed_memory,
    loaded,
    product_options,
    show_diagnostics,
)
from productdsl.cli.paths import INPUT, OUTPUT
from productdsl.diagnostics import error, warning
from productdsl.engine.numerics.cores import using_cores
from productdsl.messages import Message, say
from productdsl.pricing.settings import from_command_line

if TYPE_CHECKING:
    from productdsl.display.terminal import ProgressLine
    from productdsl.portfolio.value_file import FileRun, Rejecter
    from productdsl.portfolio.write_results import Outputs


@click.command("value")
@product_options
@click.argument("policies", type=INPUT)
@click.option(
    "--show", multiple=True, metavar="QUERY", help="Add this query as a column. [default: the unknown]"
)
@click.option(
    "-o", "--output", type=OUTPUT, metavar="OUT", help="A .csv, .xlsx or .parquet file, or - for CSV here."
)
@CSV_STYLE
@click.option("--pooled", is_flag=True, help="Find one value of the unknown for all the policies together.")
@click.option("--cashflows", type=OUTPUT, metavar="OUT", help="Write the expected cashflows by period.")
@click.option("--period", type=click.Choice(["year", "month"]), help="Of the cashflows. [default: year]")
@click.option("--start", metavar="QUERY", help="Start the cashflows at this duration. [default: issue]")
@click.option(
    "--column", "chosen", multiple=True, metavar="NAME=HEADER", help="Take an input from this column."
)
@click.option("--ignore", multiple=True, metavar="HEADER", help="Copy this column, but do not use it.")
@click.option("--skip-bad-rows", is_flag=True, help="List the rows that cannot be valued, and go on.")
@click.option("--rejected", type=OUTPUT, metavar="OUT", help="The same, with the list in this file.")
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook that holds the policies.")
@click.option("--decimal", type=click.Choice(["comma", "point"]), help="The decimal mark in POLICIES.")
@click.option("--scheduler", metavar="ADDRESS", help="Do the work on this Dask cluster.")
def command(file: Path, policies: Path, **options: Any) -> None:
    """Value each policy in POLICIES, a CSV, Excel or Parquet file, and print the totals.

    A column replaces the input of the same name. Queries may use the other columns.
    """
    # Imported here, so that `productdsl --help` does not wait for Arrow.
    from productdsl.display.terminal import ProgressLine
    from productdsl.portfolio.job import Job, Order
    from productdsl.portfolio.read.policy_file import PolicyFile
    from productdsl.portfolio.value_file import FileRun, summary
    from productdsl.portfolio.workers import Threads, Workers
    from productdsl.portfolio.write_results import STANDARD_OUTPUT, Outputs, add_columns

    if (options["period"] or options["start"]) and not options["cashflows"]:
        raise error(Message("commands.value.no_cashflows"))
    keep_freed_memory()
    product = loaded(file, options["bases"])
    settings = from_command_line(product, options["assignments"])
    period = (options["period"] or "year") if options["cashflows"] else None
    order = Order(
        options["show"], settings, {}, options["solve"], options["pooled"], period, options["start"]
    )
    reading = {"ignored": options["ignore"], "sheet": options["sheet"], "decimal": options["decimal"]}
    source = PolicyFile(policies, product, order, chosen=chosen_columns(options["chosen"]), **reading)
    job = Job(product, order._replace(columns=source.columns.types))
    progress = ProgressLine()
    with (
        closing(progress),
        closing(Threads(job)) as threads,
        Outputs([policies], progress, csv_style=options["csv_style"]) as outputs,
    ):
        output = options["output"] and outputs.open(options["output"], job.queries)
        cashflows = options["cashflows"] and outputs.open(options["cashflows"])
        reject = _rejecter(options["skip_bad_rows"], options["rejected"], outputs, progress)
        workers: Workers = threads
        if options["scheduler"] is not None:
            from productdsl.portfolio.cluster import Cluster

            cluster = Cluster(options["scheduler"], job, basis_files(options["bases"]))
            workers = outputs.enter_context(closing(cluster))
        run = FileRun(job, source, threads, workers, progress, output, reject)
        with using_cores():
            run.run()
        if period:
            add_columns(cashflows, run.cashflows.columns(period))
        notes = outputs.finish()
    _warn(run, notes)
    paths = [path for name in ("output", "cashflows", "rejected") if (path := options[name])]
    files = [path for path in paths if path != STANDARD_OUTPUT]
    ending = (
        ["", say("commands.value.wrote", files=files)]
        if files
        else []
        if paths
        else ["", say("commands.value.add_output")]
    )
    click.echo("\n".join([*summary(run), *ending]), err=STANDARD_OUTPUT in paths)


def _rejecter(
    skip: bool, path: Path | None, outputs: "Outputs", progress: "ProgressLine"
) -> "Rejecter | None":
    from productdsl.portfolio.value_file import rejecter_to

    def print_rows(rows: list[Any]) -> None:
        if rows:
            progress.close()
            click.echo(
                "\n".join(say("commands.value.rejected", row=rejection.message) for _, _, rejection in rows),
                err=True,
            )

    return rejecter_to(outputs.open(path)) if path else print_rows if skip else None


def _warn(run: "FileRun", notes: list[str]) -> None:
    records = run.file.records
    for note in [*(f"{records.path}: {each}" for each in records.notes), *notes]:
        click.echo(say("commands.value.note", note=note), err=True)
    show_diagnostics(
        [*records.warnings.values(), *run.totals.warnings.values(), *run.unknown_texts.warnings()]
    )
    if not run.file.columns.headers:
        show_diagnostics([warning("no-columns", Message("commands.value.no_columns", path=records.path))])
