"""`productdsl test`: runs the tests in product files."""

from pathlib import Path

import click

from productdsl.cli import BAD_INPUT, FAILED
from productdsl.cli.options import PATH, loaded, say
from productdsl.diagnostics import ProductError, error
from productdsl.regression.expectations import run_test
from productdsl.runs.loading import product_files


@click.command("test")
@click.argument("paths", nargs=-1, required=True, type=PATH, metavar="PATH...")
def command(paths: tuple[Path, ...]) -> None:
    """Run the tests in product files, or in all those under a folder."""
    passed = failed = unreadable = 0
    for file in product_files(paths):
        try:
            product = loaded(file)
        except ProductError as fault:
            say(fault.diagnostics)
            unreadable += 1
            continue
        for test in product.tests:
            outcome = run_test(product, test)
            click.echo(f"{'ok  ' if outcome.passed else 'FAIL'} {file}: {test.title}")
            say(outcome.diagnostics)
            passed, failed = passed + outcome.passed, failed + (not outcome.passed)
    if not (passed or failed or unreadable):
        raise error(
            "no tests were found", help='add `test "Title"` and an indented `expect` line to a product'
        )
    click.echo(f"{passed} passed, {failed} failed" + (f", {unreadable} unreadable" if unreadable else ""))
    click.get_current_context().exit(BAD_INPUT if unreadable else FAILED if failed else 0)
