"""All that a valuation's figures rest on, each with its digest. No folder counts, so a copy elsewhere has the same."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from productdsl.diagnostics import ProductError, Source
from productdsl.files.cell_values import cell_text
from productdsl.files.text_encoding import reading
from productdsl.portfolio.book import Book
from productdsl.portfolio.files_read import Named
from productdsl.portfolio.read.parquet_source import parts_of
from productdsl.portfolio.request import Request
from productdsl.portfolio.totals import Totals
from productdsl.rate_tables import bundled
from productdsl.rate_tables.find import soa_table
from productdsl.reports.provenance import digest, file_digest, table_digest
from productdsl.version import __version__


class Ingredient(NamedTuple):
    kind: str
    name: str
    digest: str


def of_policies(path: Path) -> list[Ingredient]:
    """A part's name counts too, since its folders may give columns."""
    if not path.is_dir():
        return [Ingredient("policies", path.name, _of_bytes(path))]
    parts = [
        Ingredient("part", each.relative_to(path).as_posix(), _of_bytes(each)) for each in parts_of(path)
    ]
    return [Ingredient("folder", path.resolve().name, digest(repr([each.name for each in parts]))), *parts]


def _of_bytes(path: Path) -> str:
    with reading(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sources(book: Book) -> dict[Source, str]:
    """With the kind of each."""
    found = {book.portfolio.source: "portfolio"} if book.portfolio.source else {}
    found |= {job.product.source: "product" for job in book.jobs}
    return found | {each: "basis" for job in book.jobs for each in job.product.basis_sources}


def files_named(totals: Totals) -> set[Named]:
    return totals.files.union(*(each.files for each in totals.surveys))


def ingredients(
    request: Request, book: Book, totals: Totals, policies: Iterable[Ingredient]
) -> list[Ingredient]:
    options = " ".join(_options(request, bool(totals.rejected)))
    return [
        *(Ingredient(kind, Path(each.name).name, digest(each.text)) for each, kind in sources(book).items()),
        *sorted({found for each in files_named(totals) if (found := _of_table(each))}),
        *policies,
        Ingredient("options", options, digest(options)),
        Ingredient("version", f"productdsl {__version__}", digest(__version__)),
    ]


def _of_table(named: Named) -> Ingredient | None:
    """None for a name that leads nowhere, which no valued policy can have needed."""
    function, name, folder, hints = named
    if function == "soa":
        with suppress(ProductError, ValueError, OverflowError):
            table = soa_table(int(float(name)), hints)
            return Ingredient("table", table.name, table_digest(table))
    elif function == "table" and (entry := bundled.find_entry(name)):
        return Ingredient("table", entry.name, table_digest(bundled.load(entry)))
    elif os.path.isfile(path := Path(folder, name)):  # noqa: PTH113 - takes any text
        return Ingredient("table" if function == "table" else "look_up", path.name, file_digest(path))
    return None


def _options(request: Request, has_bad_rows: bool) -> Iterator[str]:
    """Those that bear on a figure. Cashflows do so only by finding a row at fault."""
    order, reading = request.order, request.reading
    values: dict[str, Iterable[str | None]] = {
        "at": [request.at],
        "set": [f"{name}={cell_text(value)}" for name, value in sorted(order.settings.items())],
        "solve": [order.solve],
        "basis": [
            f"{name}{'=' * bool(name)}{Path(path).name}" for name, path in sorted(request.bases.items())
        ],
        "show": order.queries,
        "start": [order.start],
        "column": [f"{name}={text}" for name, text in sorted(reading.chosen.items())],
        "ignore": sorted(reading.ignored),
        "count": [reading.counted_by],
        "sheet": [reading.sheet],
        "decimal": [reading.decimal],
        "dates": [reading.dates],
    }
    for option, given in values.items():
        yield from (f'--{option} "{each}"' if " " in each else f"--{option} {each}" for each in given if each)
    flags = {
        "pooled": order.pooled,
        "skip-bad-rows": has_bad_rows,
        "cashflows": has_bad_rows and order.period,
    }
    yield from (f"--{flag}" for flag, is_given in flags.items() if is_given)
