"""`productdsl new`: starts a file from a product of the library."""

import os
from collections.abc import Iterator
from pathlib import Path

import click

from productdsl.checker.declarations import read_source
from productdsl.cli.paths import INPUT
from productdsl.diagnostics import did_you_mean, error
from productdsl.display.terminal import aligned
from productdsl.files.whole_writes import WholeFiles, write_whole
from productdsl.language import statements as s
from productdsl.language.portfolio_statements import SUFFIX
from productdsl.messages import Message, say
from productdsl.pricing.load import load_product
from productdsl.regression.runner import snapshot_path
from productdsl.resources import data_folder
from productdsl.syntax.parser import parse_statements, texts_in


def library() -> dict[str, Path]:
    """By name. The solved problems in subfolders come after the products."""
    files = sorted(data_folder("products").rglob("*.product"), key=lambda file: (len(file.parts), file))
    return {file.stem: file for file in files}


def title_of(file: Path) -> str:
    statements = parse_statements(read_source(file)).statements
    return next((each.text for each in statements if isinstance(each, s.Title)), "")


def start_product(name: str, target: Path) -> list[Path]:
    """Copies a product with the files that it reads, and gives those written. Nothing is ever overwritten."""
    products = library()
    original = products.get(name)
    if original is None:
        help = did_you_mean(name, products) or Message("commands.new.list")
        raise error(Message("commands.new.no_product", name=name), help=help)
    if os.path.lexists(target):
        raise error(Message("commands.new.exists", target=target))
    copies = {}
    for file in _files_read(original):
        copy = target.parent / file.name
        if not os.path.lexists(copy):
            copies[copy] = _with_files_beside(file)
        elif not copy.is_file() or copy.read_bytes() != _with_files_beside(file):
            raise error(Message("commands.new.file_in_the_way", name=name, copy=copy))
    copies[target] = _with_files_beside(original)
    with WholeFiles() as files:
        for copy, content in copies.items():
            files.write(copy, content)
    return list(copies)[::-1]


def _named_files(file: Path) -> dict[str, Path]:
    if file.suffix not in (".product", ".basis"):
        return {}
    paths = {text: file.parent / text for text in texts_in(read_source(file))}
    return {name: path for name, path in paths.items() if path.is_file()}


def _files_read(file: Path) -> Iterator[Path]:
    for named in _named_files(file).values():
        yield named
        yield from _files_read(named)


def _with_files_beside(file: Path) -> bytes:
    """In the library a file may sit in another folder than the product that names it."""
    content = file.read_bytes()
    for name, path in _named_files(file).items():
        content = content.replace(f'"{name}"'.encode(), f'"{path.name}"'.encode())
    return content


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
    if target.suffix.lower() == SUFFIX:
        raise error(Message("commands.new.portfolio", target=target))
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
