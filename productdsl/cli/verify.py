"""`productdsl verify`: a second opinion, by simulation."""

from typing import Any

import click

from productdsl import limits
from productdsl.cli import FAILED
from productdsl.cli.options import product_options, quoted
from productdsl.messages import say

FEWEST_HISTORIES, USUAL_HISTORIES = 2**14, 2**19


@click.command("verify")
@product_options
@click.option(
    "--histories",
    type=click.IntRange(FEWEST_HISTORIES, limits.SIMULATED_HISTORIES),
    default=USUAL_HISTORIES,
    show_default=True,
    metavar="N",
    help="How many to draw, rounded up to a power of two.",
)
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="Draw other histories.")
def command(histories: int, seed: int, **options: Any) -> None:
    """Check the calculated values against a simulation of life histories."""
    # Here, so that `productdsl --help` does not wait for SciPy.
    from productdsl.verification.compare import comparison_lines, verify

    run = quoted(**options)
    histories = 2 ** (histories - 1).bit_length()
    checks = verify(run, histories, seed)
    click.echo(run.product.title + "".join(f", {name} = {value:.10g}" for name, value in run.solved.items()))
    click.echo(say("commands.verify.histories", histories=histories, seed=seed))
    click.echo("\n".join(comparison_lines(checks)))
    if not all(check.agrees for each in checks.values() for check in each):
        click.get_current_context().exit(FAILED)
