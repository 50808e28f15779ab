"""`productdsl new`: starts a file from a product of the library."""

import os
from pathlib import Path

import click

from productdsl.cli.paths import INPUT
from productdsl.files.output import write_whole
from productdsl.messages import say
from productdsl.notation.terminal import aligned
from productdsl.regression.runner import snapshot_path
from productdsl.runs.loading import load_product
from productdsl.writing.library import library, start_product, title_of


@click.command("new")
@click.argument("file", type=INPUT, required=False)
@click.option("--from", "name", metavar="NAME", help="The library product to copy.")
@click.option("--list", "listing", is_flag=True, help="List the library.")
def command(file: Path | None, name: str | None, listing: bool) -> None:
    """Start FILE as a copy of a library product, with the tables and bases that it reads.

    Without --from, it is the library product of FILE's name, or else the endowment with return of premiums.
    """
    products = library()
    if listing or not (file or name):
        click.echo("\n".join(aligned(((each, title_of(path)) for each, path in products.items()), "<")))
        return
    target = file or Path(Path(name or "").name)
    if target.suffix != ".product":
        target = Path(f"{target}.product")
    if name:
        name = Path(name).name.removesuffix(".product")
    else:
        name = target.stem if target.stem in products else "endowment_refund"
    first, *others = start_product(name, target)
    click.echo(say("commands.new.copy", file=first, name=name))
    for other in others:
        click.echo(say("commands.new.file_read", file=other))
    if load_product(first).snapshots and not os.path.lexists(snapshot_path(first)):
        # A grid that has no snapshot fails its test.
        write_whole(snapshot_path(first), snapshot_path(products[name]).read_bytes())
        click.echo(say("commands.new.snapshot", file=snapshot_path(first)))
    click.echo(say("commands.new.next", file=first))
