"""The command line. Each command is a module here, loaded only when it is run."""

import gc
import io
import os
import signal
import sys
from importlib import import_module

import click

from productdsl.diagnostics import ProductError, error
from productdsl.messages import Message, say
from productdsl.version import __version__

COMMANDS = (
    "price",
    "eval",
    "report",
    "check",
    "test",
    "value",
    "grid",
    "diff",
    "verify",
    "mutate",
    "fmt",
    "tables",
    "new",
    "lsp",
)
FAILED, BAD_INPUT, OUR_FAULT, INTERRUPTED, PIPE_CLOSED = 1, 2, 70, 130, 141


class Commands(click.Group):
    def list_commands(self, context: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, context: click.Context, name: str) -> click.Command | None:
        if name not in COMMANDS:
            return None
        # Imports make many objects and no garbage, and looking for it is a tenth of a quote's time.
        gc.disable()
        try:
            command: click.Command = import_module(f"{__name__}.{name}").command
        finally:
            gc.enable()
        return command

    def invoke(self, context: click.Context) -> None:
        try:
            super().invoke(context)
            sys.stdout.flush()
        except ProductError as fault:
            click.echo(fault, err=True)
            context.exit(BAD_INPUT)
        except KeyboardInterrupt:
            click.echo("\n" + say("commands.interrupted"), err=True)
            context.exit(INTERRUPTED)
        except BrokenPipeError:
            # Python would otherwise complain again when it flushes on the way out.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            context.exit(PIPE_CLOSED)


@click.group(cls=Commands)
@click.version_option(__version__, prog_name="productdsl")
def cli() -> None:
    """Price, report on and test life insurance and annuity products."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A file or a pipe would get the system's code page, which lacks the symbols in formulas.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    # Like Ctrl-C, so that a half-written file is removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        cli(prog_name="productdsl", windows_expand_args=False)
    except (OSError, MemoryError) as fault:
        click.echo(error(Message("commands.system_error", fault=fault)), err=True)
        sys.exit(BAD_INPUT)
    except Exception as fault:
        if os.environ.get("PRODUCTDSL_DEBUG"):
            raise
        click.echo(error(Message("commands.our_fault", kind=type(fault).__name__, fault=fault)), err=True)
        sys.exit(OUR_FAULT)
    finally:
        # There is no point in looking for garbage on the way out.
        gc.freeze()
