"""Paths on the command line.

Windows shells pass wildcards and `~` on as they are. Click would expand every argument there, and turn the query
`b*v` into `borrowers.csv`, so that is turned off and only paths are expanded, here.
"""

import glob
import os
from pathlib import Path
from typing import Any

import click

from productdsl.files.whole_writes import check_writable


def _at_home(text: str) -> str:
    return os.path.expanduser(text) if text[:2] in ("~", "~/", f"~{os.sep}") else text  # noqa: PTH111 - keeps the rest


def matching(text: str) -> list[str]:
    """Only `*` and `?` are wildcards, since no Windows name holds them. A pattern that matches nothing stays."""
    text = _at_home(text)
    if os.path.lexists(text):
        return [text]
    return sorted(glob.glob(text.replace("[", "[[]"), recursive=True)) or [text]  # noqa: PTH207 - may be absolute


def one_path(text: str) -> str:
    first, *others = matching(text)
    return text if others else first


class _Input(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Path:
        return Path(one_path(str(value)))


class _Output(click.Path):
    """Checked as the command line is read, so that no work is lost to a file that cannot be written."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Path:
        path = Path(_at_home(str(value)))
        if value != "-":
            check_writable(path)
        return path


class _OutputOrFolder(_Output):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Path:
        path = Path(_at_home(str(value)))
        return path if path.is_dir() else super().convert(value, param, ctx)


INPUT, OUTPUT, OUTPUT_OR_FOLDER = _Input(), _Output(), _OutputOrFolder()
PATHS = click.argument(
    "paths",
    nargs=-1,
    required=True,
    type=click.Path(readable=False),
    metavar="PATH...",
    callback=lambda _, __, texts: tuple(Path(each) for text in texts for each in matching(text)),
)
