"""What `table(...)` and `soa(...)` mean in a product."""

from functools import lru_cache
from pathlib import Path

from productdsl import limits
from productdsl.basis import bundled
from productdsl.basis.plain import plain_table
from productdsl.basis.rate_table import RateTable
from productdsl.diagnostics import did_you_mean, error
from productdsl.files import shipped
from productdsl.files.text import read_bytes, require_file
from productdsl.messages import Message

_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".xlsm", ".xml")


def find_table(name: str, folder: Path, hints: tuple[str, ...] = ()) -> RateTable:
    """A bundled table, or one from a file whose path is relative to `folder`."""
    entry = bundled.find_entry(name)
    if entry is not None:
        if hints:
            raise error(Message("tables.hints_on_bundled", entry=entry.name, hints=hints))
        return bundled.load(entry)
    if not name.lower().endswith(_SUFFIXES) and not shipped.exists(folder / name):
        guess = did_you_mean(name, [entry.name for entry in bundled.entries()])
        raise error(Message("tables.unknown", name=name), help=guess or Message("tables.list_bundled"))
    return _file_table(*table_file(name, folder), hints)


@lru_cache(maxsize=32)
def soa_table(identity: int, hints: tuple[str, ...] = ()) -> RateTable:
    """A table of the Society of Actuaries' collection, by its number."""
    from importlib.util import find_spec

    from productdsl.basis.table_file import read_table

    # Only pymort's data files are used. Importing it would load pandas.
    package = find_spec("pymort")
    if package is None or package.origin is None:
        raise error(Message("tables.soa.needs_pymort", identity=identity))
    path = Path(package.origin).parent / "table_xml" / f"t{identity}.xml"
    if not 0 < identity < 10**9 or not path.is_file():
        raise error(Message("tables.soa.unknown", identity=identity))
    label = f"soa({identity})"
    return read_table(read_bytes(path, limits.TABLE_FILE_BYTES), label, label, hints)


def table_file(name: str, folder: Path) -> tuple[bytes, Path]:
    """A file's content, which is also the key that it is cached under: no edit can be missed."""
    path = folder / name
    require_file(path)
    return read_bytes(path, limits.TABLE_FILE_BYTES), path


@lru_cache(maxsize=32)
def _file_table(data: bytes, path: Path, hints: tuple[str, ...]) -> RateTable:
    table = None if hints else plain_table(data, path.name)
    if table is not None:
        return table
    from productdsl.basis.table_file import read_table

    return read_table(data, str(path), path.name, hints)
