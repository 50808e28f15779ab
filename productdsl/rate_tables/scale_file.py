"""What `table(...)` means as a scale of improvement, which may be negative and may have a column for each year."""

import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np

from productdsl.diagnostics import ProductError
from productdsl.files import worker_files
from productdsl.rate_tables import bundled
from productdsl.rate_tables.find import find_table
from productdsl.rate_tables.rate_table import Lookup, RateTable, table_file


def find_scale(name: str, folder: Path, hints: tuple[str, ...] = (), is_meant: bool = True) -> RateTable:
    """Only a file that is no table of rates, and has one of those two marks, is read as plain figures.

    Unless a scale `is_meant`, it must have a negative rate, and no heading such as `qx` that makes that a slip.
    """
    is_file = bundled.find_entry(name) is None and worker_files.exists(folder / name)
    return _scale(name, folder, hints, is_meant, table_file(name, folder)[0] if is_file else None)


@lru_cache(maxsize=32)
def _scale(
    name: str, folder: Path, hints: tuple[str, ...], is_meant: bool, _content: bytes | None
) -> RateTable:
    """Cached under the file's content, since its refusal as a table of rates is slow to work out."""
    try:
        return find_table(name, folder, hints)
    except ProductError:
        from productdsl.rate_tables.readers.lookup_file import read_lookup
        from productdsl.rate_tables.readers.scales import checked_scale
        from productdsl.rate_tables.readers.sheet_structure import kind_of

        file = None
        with suppress(ProductError):
            file = read_lookup(name, folder, tuple(hint for hint in hints if hint.lower() != "keep zeros"))
        if file is None or not (years := _years(file)):
            raise
        if not is_meant and (not (file.values < 0).any() or any(map(kind_of, file.columns))):
            raise
    figures = {
        (age, year): rate
        for age, rates in zip(file.keys.tolist(), file.values.tolist(), strict=True)
        for year, rate in zip(years, rates, strict=True)
        if not np.isnan(rate)
    }
    return checked_scale(figures, ", ".join((file.name, *hints)), file.name, file.notes)


def _years(file: Lookup) -> list[int | None]:
    """Of its columns, with None for the one column of a scale by age alone. Empty if it is no scale."""
    if len(file.columns) == 1:
        return [None] if (file.values < 0).any() else []
    if all(re.fullmatch(r"\d{4}\+?", heading) for heading in file.columns):
        return [int(heading[:4]) for heading in file.columns]
    return []
