"""What `table(...)` and `soa(...)` mean in a product. A faultless `age,qx` file spares start-up the general readers."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from productdsl import limits
from productdsl.diagnostics import did_you_mean, error
from productdsl.files import worker_files
from productdsl.files.text_encoding import read_bytes
from productdsl.messages import Message, say
from productdsl.rate_tables import bundled
from productdsl.rate_tables.rate_table import RateTable, table_file


def plain_table(data: bytes, name: str) -> RateTable | None:
    """What the general reader would give, or None if it has anything to decide or report."""
    if data.count(b"\n") > 2 * limits.TABLE_AGE:
        return None
    header, *lines = data.strip().splitlines() or [b""]
    rows = [line.split(b",") for line in lines]
    if header != b"age,qx" or not rows or b"".join(lines).translate(None, b"0123456789.,eE-"):
        return None
    try:
        ages = [int(age) for age, _ in rows]
        rates = np.array([float(rate) for _, rate in rows])
    except ValueError:
        return None
    if ages != list(range(ages[0], ages[0] + len(ages))) or ages[0] < 0 or ages[-1] > limits.TABLE_AGE:
        return None
    if not (((rates[:-1] > 0) & (rates[:-1] < 1)).all() and 0 < rates[-1] <= 1) or rates[0] > 0.5:
        return None
    rates.flags.writeable = False
    return RateTable(name, name, ages[0], rates, notes=(say("tables.notes.plain"),))


_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".xlsm", ".xml", ".parquet")


def find_table(name: str, folder: Path, hints: tuple[str, ...] = ()) -> RateTable:
    """A bundled table, or one from a file whose path is relative to `folder`."""
    entry = bundled.find_entry(name)
    if entry is not None:
        if hints:
            raise error(Message("tables.hints_on_bundled", entry=entry.name, hints=hints))
        return bundled.load(entry)
    if not name.lower().endswith(_SUFFIXES) and not worker_files.exists(folder / name):
        guess = did_you_mean(name, [entry.name for entry in bundled.entries()])
        raise error(Message("tables.unknown", name=name), help=guess or Message("tables.list_bundled"))
    return _file_table(*table_file(name, folder), hints)


@lru_cache(maxsize=32)
def soa_table(identity: int, hints: tuple[str, ...] = ()) -> RateTable:
    """A table of the Society of Actuaries' collection, by its number."""
    from importlib.util import find_spec

    from productdsl.rate_tables.readers.table_file import read_table

    # Only pymort's data files are used. Importing it would load pandas.
    package = find_spec("pymort")
    if package is None or package.origin is None:
        raise error(Message("tables.soa.needs_pymort", identity=identity))
    path = Path(package.origin).parent / "table_xml" / f"t{identity}.xml"
    if not 0 < identity < 10**9 or not path.is_file():
        raise error(Message("tables.soa.unknown", identity=identity))
    label = f"soa({identity})"
    return read_table(read_bytes(path, limits.TABLE_FILE_BYTES), label, label, hints)


@lru_cache(maxsize=32)
def _file_table(data: bytes, path: Path, hints: tuple[str, ...]) -> RateTable:
    table = None if hints else plain_table(data, path.name)
    if table is not None:
        return table
    from productdsl.rate_tables.readers.table_file import read_table

    return read_table(data, str(path), path.name, hints)
