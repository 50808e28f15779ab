"""What `table(...)` and `soa(...)` mean in a product."""

import os
from functools import lru_cache
from pathlib import Path

from productdsl import limits
from productdsl.basis import bundled
from productdsl.basis.plain import plain_table
from productdsl.basis.rate_table import RateTable
from productdsl.diagnostics import did_you_mean, error, listed
from productdsl.files.text import read_bytes

_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".xlsm", ".xml")


def find_table(name: str, folder: Path, hints: tuple[str, ...] = ()) -> RateTable:
    """A bundled table, or one from a file whose path is relative to `folder`."""
    entry = bundled.find_entry(name)
    if entry is not None:
        if hints:
            raise error(f"`{entry.name}` is a bundled table, so {listed(hints, 'and')} has no use here")
        return bundled.load(entry)
    if not name.lower().endswith(_SUFFIXES) and not os.path.lexists(folder / name):
        guess = did_you_mean(name, [entry.name for entry in bundled.entries()])
        raise error(
            f"there is no bundled table or file called `{name}`",
            help=guess or "`productdsl tables` lists the bundled tables",
        )
    return _file_table(*table_file(name, folder), hints)


def soa_table(identity: int) -> RateTable:
    """A table of the Society of Actuaries' collection, by its number."""
    raise error("SOA tables are not ready yet")


def table_file(name: str, folder: Path) -> tuple[bytes, Path]:
    """A file's content, which is also the key that it is cached under: no edit can be missed."""
    path = folder / name
    if not os.path.lexists(path) and os.path.isdir(path.parent):  # noqa: PTH112 - never raises
        guess = did_you_mean(path.name, [other.name for other in path.parent.glob("*.*")])
        raise error(f"there is no file `{path}`", help=guess)
    if os.path.exists(path) and not (path.is_file() or path.is_dir()):  # noqa: PTH110 - never raises
        raise error(f"cannot read `{path}`: it is not an ordinary file")
    return read_bytes(path, limits.TABLE_FILE_BYTES), path


@lru_cache(maxsize=32)
def _file_table(data: bytes, path: Path, hints: tuple[str, ...]) -> RateTable:
    table = None if hints else plain_table(data, path.name)
    if table is not None:
        return table
    raise error(f"`{path}` is not a plain age,qx file")
