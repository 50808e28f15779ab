"""`productdsl fmt`: gives product, basis and portfolio files one layout."""

from pathlib import Path

import click

from productdsl import limits
from productdsl.cli import BAD_INPUT, FAILED
from productdsl.cli.check import SOURCES, files_among
from productdsl.cli.options import show_diagnostics
from productdsl.cli.paths import PATHS
from productdsl.diagnostics import ProductError, Source
from productdsl.files.text_encoding import decode, read_bytes
from productdsl.files.whole_writes import WholeFiles
from productdsl.messages import counted, say
from productdsl.syntax.formatter import formatted, saved_like


@click.command("fmt")
@PATHS
@click.option("--check", is_flag=True, help="Change nothing, and fail if some file would change.")
def command(paths: tuple[Path, ...], check: bool) -> None:
    """Lay out product, basis and portfolio files, keeping their comments and their meaning."""
    changed: dict[Path, bytes] = {}
    kept = unreadable = 0
    mode = "check" if check else "write"
    for file in files_among(paths, SOURCES):
        try:
            if (content := _laid_out(file)) is None:
                kept += 1
            else:
                changed[file] = content
        except ProductError as fault:
            show_diagnostics(fault.diagnostics)
            unreadable += 1
    if not check:
        with WholeFiles() as files:
            for file, content in changed.items():
                files.write(file, content)
    for file in changed:
        click.echo(say(f"commands.fmt.{mode}.file", file=file))
    done = say(f"commands.fmt.{mode}.done", files=counted("file", len(changed)), kept=kept)
    click.echo(say("commands.fmt.left_alone", done=done, unreadable=unreadable) if unreadable else done)
    click.get_current_context().exit(BAD_INPUT if unreadable else FAILED if check and changed else 0)


def _laid_out(file: Path) -> bytes | None:
    """None if it is laid out already."""
    data = read_bytes(file, limits.PRODUCT_FILE_BYTES)
    source = Source(str(file), decode(data, str(file)), file.parent)
    text = formatted(source)
    return None if text == source.text else saved_like(data, text, str(file))
