"""`productdsl lsp`: the language server."""

import sys
from importlib.util import find_spec

import click

from productdsl.cli import FAILED
from productdsl.diagnostics import error
from productdsl.messages import Message


@click.command("lsp")
@click.option("--stdio", is_flag=True, hidden=True, expose_value=False, help="Some editors always pass this.")
def command() -> None:
    """Serve an editor by the Language Server Protocol, on standard input and output."""
    if find_spec("pygls") is None:
        raise error(Message("commands.lsp.needs_pygls"))
    from productdsl.editor.server import server

    # pygls closes the stream that it is given, and drops the exit code that the protocol asks for.
    with open(sys.stdout.fileno(), "wb", closefd=False) as output:
        server.start_io(stdout=output)
    click.get_current_context().exit(0 if server.was_shut_down else FAILED)
