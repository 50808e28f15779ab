"""`productdsl check`: finds the errors in products and portfolios, and what an actuary would question."""

import json
from collections.abc import Iterable
from pathlib import Path

import click

from productdsl.checker.declarations import read_source
from productdsl.cli import BAD_INPUT, FAILED
from productdsl.cli.options import show_diagnostics
from productdsl.cli.paths import PATHS
from productdsl.diagnostics import Diagnostic, ProductError, error
from productdsl.language.portfolio_statements import SUFFIX
from productdsl.lint import review
from productdsl.messages import Message, counted, say
from productdsl.pricing.load import product_files
from productdsl.regression.key_figures import grid_of

SOURCES = (".product", ".basis", SUFFIX)
FORMAT = click.option(
    "--format", "form", type=click.Choice(["text", "json"]), default="text", help="How to print."
)


def files_among(paths: Iterable[Path], suffixes: tuple[str, ...] = (".product",)) -> list[Path]:
    """A folder with nothing in it to work on is a mistake, not a success."""
    files = product_files(paths, suffixes)
    if not files:
        raise error(Message("commands.no_files", suffixes=suffixes, paths=map(str, paths)))
    return files


@click.command("check")
@PATHS
@click.option("--strict", is_flag=True, help="Fail on warnings too.")
@FORMAT
def command(paths: tuple[Path, ...], strict: bool, form: str) -> None:
    """Price each product at its defaults, and list the errors and warnings of each file."""
    found = {file: _diagnostics(file) for file in files_among(paths, SOURCES)}
    # A fault in a shared basis is one fault, however many products meet it.
    distinct = list({each.render(): each for diagnostics in found.values() for each in diagnostics}.values())
    errors = sum(each.severity == "error" for each in distinct)
    warnings = len(distinct) - errors
    if form == "json":
        files = [
            {"file": str(file), "diagnostics": [each.as_json() for each in found[file]]} for file in found
        ]
        click.echo(json.dumps({"errors": errors, "warnings": warnings, "files": files}, indent=2))
    else:
        show_diagnostics(distinct)
        if code := next((each.code for each in distinct if each.code), None):
            click.echo(say("commands.check.allow", code=code), err=True)
        click.echo(
            say(
                "commands.check.done",
                files=counted("file", len(found)),
                errors=counted("error", errors),
                warnings=counted("warning", warnings),
            )
        )
    click.get_current_context().exit(BAD_INPUT if errors else FAILED if strict and warnings else 0)


def _diagnostics(file: Path) -> list[Diagnostic]:
    found: list[Diagnostic] = []
    try:
        found, product, *_ = review(read_source(file))
        if product:
            grid_of(product)
    except ProductError as fault:
        found += fault.diagnostics
    return found
