"""`productdsl grid`: a rate table over ranges of inputs."""

import shutil
import sys
from contextlib import closing
from pathlib import Path
from typing import Any

import click

from productdsl.checker.check_clauses import fractional_words
from productdsl.cli.options import CSV_STYLE, keep_freed_memory, loaded, product_options, show_diagnostics
from productdsl.cli.paths import OUTPUT
from productdsl.messages import say
from productdsl.pricing.settings import from_command_line

_OVER = "An input's values: age=20..60, age=20..60:5 or term=10,20,30. The last one runs across."


@click.command("grid")
@product_options
@click.option("--over", multiple=True, required=True, metavar="NAME=VALUES", help=_OVER)
@click.option("--show", multiple=True, metavar="QUERY", help="Tabulate this query. [default: the unknown]")
@click.option("--long", is_flag=True, help="Give each combination of the inputs its own row.")
@click.option(
    "-o", "--output", type=OUTPUT, metavar="OUT", help="A .csv, .xlsx or .parquet file, or - for CSV here."
)
@CSV_STYLE
def command(file: Path, over: tuple[str, ...], long: bool, output: Path | None, **options: Any) -> None:
    """Make a rate table, such as the premium by age and term."""
    # Imported here, so that `productdsl --help` does not wait for Arrow.
    from productdsl.checker.row_expressions import outside_names
    from productdsl.display.terminal import ProgressLine
    from productdsl.portfolio.job import Order
    from productdsl.portfolio.rate_grid import Grid, read_axes
    from productdsl.portfolio.write_results import STANDARD_OUTPUT, Outputs, add_columns

    keep_freed_memory()
    product = loaded(file, options["bases"])
    order = Order(options["show"], from_command_line(product, options["assignments"]), {}, options["solve"])
    axes = read_axes(product, over, outside_names(product, order.parsed))
    with (
        closing(ProgressLine()) as progress,
        Outputs([], progress, csv_style=options["csv_style"]) as outputs,
    ):
        table = output and outputs.open(output, order.queries)
        grid = Grid(product, order, axes, progress)
        if table:
            add_columns(table, grid.columns(long))
        outputs.finish()
    show_diagnostics(grid.warnings)
    method = fractional_words(product.clauses)
    title = say("commands.grid.title", title=product.title, method=method) if method else product.title
    if output is None:
        width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
        click.echo("\n".join([title, "", *grid.lines(long, width), *grid.gaps()]).rstrip())
        return
    for line in grid.gaps():
        click.echo(line, err=True)
    if output != STANDARD_OUTPUT:
        click.echo(title + "\n" + say("commands.value.wrote", files=[output]))
