"""`productdsl lsp`: the language server."""

from importlib.util import find_spec

import click

from productdsl.diagnostics import error


@click.command("lsp")
@click.option("--stdio", is_flag=True, hidden=True, expose_value=False, help="Some editors always pass this.")
def command() -> None:
    """Serve an editor by the Language Server Protocol, on standard input and output."""
    if find_spec("pygls") is None:
        raise error("the language server needs the pygls package", help="pip install pygls")
    from productdsl.editor.server import server

    server.start_io()
