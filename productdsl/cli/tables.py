"""`productdsl tables`: lists the bundled tables, and shows any table as it was read."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np
from numpy.typing import NDArray

from productdsl.cli.options import CSV_STYLE
from productdsl.cli.paths import one_path
from productdsl.diagnostics import error
from productdsl.display.terminal import aligned
from productdsl.files import cell_values
from productdsl.files.csv_dialect import STYLES, with_mark
from productdsl.messages import Message, headings, say
from productdsl.rate_tables import bundled
from productdsl.rate_tables.commutation_columns import RADIX, commutation_columns, survivors
from productdsl.rate_tables.find import soa_table
from productdsl.rate_tables.rate_table import ImprovementScale, RateTable
from productdsl.rate_tables.scale_file import find_scale


@click.group("tables", invoke_without_command=True)
@click.pass_context
def command(context: click.Context) -> None:
    """List the bundled tables, or show one."""
    if context.invoked_subcommand is None:
        context.invoke(list_tables)


@command.command("list")
def list_tables() -> None:
    """List the bundled tables with their ages and sources."""
    tables = map(bundled.load, bundled.entries())
    rows = [(each.name, f"{each.first_age}-{each.last_age}", each.source) for each in tables]
    click.echo("\n".join(aligned([headings("commands.tables.headings"), *rows], "<")))


@command.command()
@click.argument("name", metavar="NAME_OR_FILE")
@click.argument("hints", nargs=-1, metavar="[HINT]...")
@click.option("--column", metavar="NAME", help="The column to read; the same as giving it as a hint.")
@click.option("--rate", metavar="RATE", help="Add the commutation columns at this rate, such as 3%.")
@click.option("--format", "form", type=click.Choice(["text", "csv"]), default="text", show_default=True)
@CSV_STYLE
def show(
    name: str, hints: tuple[str, ...], column: str | None, rate: str | None, form: str, csv_style: str
) -> None:
    """Show how a table is read, and its q and l by age.

    NAME_OR_FILE is a bundled name, a file, or soa(NUMBER). Hints are as in table("file", "hint").
    """
    hints = (*hints, column) if column is not None else hints
    soa = re.fullmatch(r"soa ?\( ?([0-9]{1,12}) ?\)", name, re.IGNORECASE)
    table = (
        soa_table(int(soa[1]), hints) if soa else find_scale(one_path(name), Path(), hints, is_meant=False)
    )
    interest = None if rate is None else _interest(rate)
    if not isinstance(table, ImprovementScale):
        columns = {"qx": table.rates, "lx": survivors(table)}
    elif interest is None:
        by_year = {str(year): np.array(rates) for year, rates in table.columns_by_year.items()}
        columns = by_year or {"improvement": table.rates}
    else:
        raise error(Message("commands.tables.rate_on_scale", name=table.name))
    if interest is not None:
        columns |= commutation_columns(table, interest)
    # As CSV, standard output holds the figures alone.
    click.echo("\n".join(_description(table, interest)) + "\n", err=form == "csv")
    rows = _rows(table, columns, exact=form == "csv" or isinstance(table, ImprovementScale))
    style = STYLES[csv_style]
    as_csv = (style.delimiter.join(with_mark(cell, style.decimal) for cell in row) for row in rows)
    click.echo("\n".join(as_csv if form == "csv" else _aligned(rows)))


def _interest(text: str) -> float:
    rate = cell_values.parse(text.strip().replace(",", "."), "point")
    if rate is None:
        raise error(cell_values.why_not("--rate", text, "point"), help=Message("commands.tables.write_rate"))
    if rate >= 1 and "%" not in text:
        raise error(Message("commands.tables.rate_without_percent", text=text, rate=100 * rate))
    return rate


def _description(table: RateTable, interest: float | None) -> list[str]:
    lines = [table.name, say("commands.tables.source", source=table.source), *table.notes]
    if isinstance(table, ImprovementScale):
        return [
            *lines,
            say("commands.tables.scale" if table.by_year is None else "commands.tables.two_way_scale"),
        ]
    lines.append(say("commands.tables.ages", first_age=table.first_age, last_age=table.last_age, radix=RADIX))
    if not table.is_closed:
        lines.append(say("commands.tables.open", age=table.last_age + 1))
    if table.select is not None:
        lines.append(say("commands.tables.select"))
    if interest is not None:
        lines.append(
            say(
                "commands.tables.columns" if table.is_closed else "commands.tables.open_columns",
                percent=100 * interest,
            )
        )
    return lines


def _rows(table: RateTable, columns: dict[str, NDArray[np.float64]], exact: bool) -> list[list[str]]:
    by_age = {name: dict(enumerate(values.tolist(), table.first_age)) for name, values in columns.items()}
    for elapsed, rates in enumerate(() if table.select is None else table.select.T):
        name = f"q[x]+{elapsed}" if elapsed else "q[x]"
        by_age[name] = dict(enumerate(rates.tolist(), table.select_first_age))
    rows = [["age", *by_age]]
    for age in sorted(set().union(*by_age.values())):
        figures = (_figure(name, values.get(age, math.nan), exact) for name, values in by_age.items())
        rows.append([str(age), *figures])
    return rows


def _figure(column: str, value: float, exact: bool) -> str:
    if math.isnan(value):
        return ""
    if exact or column.startswith("q"):
        return np.format_float_positional(value, None if exact else 12, trim="-")
    return f"{value:.4f}" if value >= 0.01 else f"{value:.3e}"


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rates line up on the left, where their decimal points are, and the rest on the right."""
    return aligned(rows, "".join("<" if name.startswith("q") else ">" for name in rows[0]))
