"""`productdsl eval`: answers queries, one number a line."""

from typing import Any

import click

from productdsl.cli.options import product_options, quoted, show_diagnostics
from productdsl.diagnostics import Diagnostic, ProductError, Source
from productdsl.syntax.parser import lesser_doubts


# A query may begin with a minus sign.
@click.command("eval", context_settings={"ignore_unknown_options": True})
@product_options
@click.argument("queries", nargs=-1, required=True, metavar="QUERY...")
def command(queries: tuple[str, ...], **options: Any) -> None:
    """Print the value of each QUERY, such as "reserve(5)", in full precision."""
    if mistyped := [query for query in queries if query.startswith("--")]:
        raise click.NoSuchOption(mistyped[0], possibilities=["--set", "--solve", "--basis"])
    run = quoted(**options)
    values = []
    faults: list[Diagnostic] = []
    for query in queries:
        show_diagnostics(lesser_doubts(Source("query", query)))
        try:
            values.append(run.number(query))
        except ProductError as fault:
            faults.extend(fault.diagnostics)
    if faults:
        raise ProductError(*faults)
    click.echo("\n".join(map(repr, values)))
