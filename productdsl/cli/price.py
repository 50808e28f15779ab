"""`productdsl price`: solves a product for its unknown, and shows the working in brief."""

from typing import Any

import click

from productdsl.cli.options import product_options, quoted
from productdsl.diagnostics import ProductError
from productdsl.reports.quote_output import Summary, quote_data


@click.command("price")
@product_options
@click.option("--format", "form", type=click.Choice(["text", "json"]), default="text", help="Text or JSON.")
def command(form: str, **options: Any) -> None:
    """Solve FILE for its unknown, and show each flow's value, the equation and the reserves."""
    if form == "text":
        click.echo(Summary(quoted(**options)).text())
        return
    import json

    try:
        data = quote_data(quoted(**options))
    except ProductError as fault:
        click.echo(json.dumps({"errors": [each.as_json() for each in fault.diagnostics]}, indent=2))
        raise
    click.echo(json.dumps(data, indent=2, allow_nan=False))
