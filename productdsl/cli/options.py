"""Options and steps that several commands share."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from productdsl.checker.checked_product import CheckedProduct
from productdsl.checker.declarations import MAIN
from productdsl.cli.paths import INPUT, one_path
from productdsl.diagnostics import Diagnostic, Source, error
from productdsl.files.csv_dialect import STYLES
from productdsl.messages import Message
from productdsl.pricing.load import load_product
from productdsl.pricing.run import Run, quote
from productdsl.pricing.settings import from_command_line
from productdsl.syntax.parser import lesser_doubts, parse_expression
from productdsl.syntax.syntax_errors import LIKELY_THOUSANDS, PERHAPS_THOUSANDS, doubtful_numbers

if TYPE_CHECKING:
    from productdsl.portfolio.request import Reading


def _doubting(_: click.Context, __: click.Parameter, assignments: tuple[str, ...]) -> tuple[str, ...]:
    """Warns of `1.500` and of a doubtful comma. The likelier `1.000` is refused when it is read."""
    for text in (assignment.partition("=")[2].strip() for assignment in assignments):
        if PERHAPS_THOUSANDS.fullmatch(text) and not LIKELY_THOUSANDS.fullmatch(text):
            show_diagnostics(doubtful_numbers(parse_expression(Source("--set", text)), PERHAPS_THOUSANDS))
        else:
            show_diagnostics(lesser_doubts(Source("--set", text)))
    return assignments


def product_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds FILE, `--set`, `--solve` and `--basis`, as the arguments `file`, `assignments`, `solve` and `bases`."""
    basis_help = "Price on this basis file; with NAME=, replace or add that named basis."
    for option in (
        click.option("--basis", "bases", multiple=True, metavar="[NAME=]FILE", help=basis_help),
        click.option("--solve", metavar="NAME", help="Make this input the unknown."),
        click.option(
            "--set",
            "assignments",
            multiple=True,
            metavar="NAME=VALUE",
            callback=_doubting,
            help="Replace an input.",
        ),
        click.argument("file", type=INPUT),
    ):
        command = option(command)
    return command


CSV_STYLE = click.option(
    "--csv-style",
    type=click.Choice(list(STYLES)),
    default="comma",
    help="Write CSV with commas, or with semicolons and decimal commas. [default: comma]",
)


def show_diagnostics(diagnostics: Iterable[Diagnostic]) -> None:
    for diagnostic in diagnostics:
        click.echo(diagnostic.render() + "\n", err=True)


def basis_files(bases: Iterable[str]) -> dict[str, Path]:
    files: dict[str, Path] = {}
    for basis in bases:
        name, equals, path = basis.partition("=")
        name, path = (name, path) if equals and name.isidentifier() else (MAIN, basis)
        if name in files:
            raise error(
                Message("commands.basis_twice", name=name) if name else Message("commands.main_basis_twice")
            )
        files[name] = Path(one_path(path))
    return files


def loaded(file: Path, bases: Iterable[str] = ()) -> CheckedProduct:
    product = load_product(file, basis_files(bases))
    show_diagnostics(product.warnings)
    return product


def quoted(file: Path, assignments: Iterable[str], solve: str | None, bases: Iterable[str]) -> Run:
    product = loaded(file, bases)
    run = quote(product, from_command_line(product, assignments), solve)
    show_diagnostics(run.warnings)
    return run


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds those that `reading_of` reads."""
    column_help = "Take an input from this column, or from an expression over the columns."
    for option in (
        click.option(
            "--dates", type=click.Choice(["dmy", "mdy"]), help="The order of day and month in the policies."
        ),
        click.option(
            "--decimal", type=click.Choice(["comma", "point"]), help="The decimal mark in the policies."
        ),
        click.option("--sheet", metavar="NAME", help="The sheet of a workbook that holds the policies."),
        click.option(
            "--ignore", multiple=True, metavar="HEADER", help="Copy this column, but do not use it."
        ),
        click.option("--column", "chosen", multiple=True, metavar="NAME=HEADER", help=column_help),
    ):
        command = option(command)
    return command


def reading_of(options: Mapping[str, Any]) -> "Reading":
    from productdsl.portfolio.request import Reading

    chosen = _chosen_columns(options["chosen"])
    return Reading(chosen, options["ignore"], None, options["sheet"], options["decimal"], options["dates"])


def _chosen_columns(written: Iterable[str]) -> dict[str, str]:
    headers: dict[str, str] = {}
    for text in written:
        name, _, header = (part.strip() for part in text.partition("="))
        if not (name and header):
            raise error(Message("commands.column_form", text=text))
        if headers.setdefault(name, header) != header:
            raise error(Message("commands.column_twice", name=name))
    return headers


def keep_freed_memory() -> None:
    """For a command that values many batches. A library must leave its host's allocator alone, so the API does not.

    Once it has seen a block this large freed, glibc keeps freed memory for the next batch. Otherwise it gives each
    array back to the system, and faulting the pages in again can take a quarter of the time.
    """
    np.empty(30_000_000, np.uint8)
