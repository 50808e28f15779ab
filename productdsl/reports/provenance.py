"""What a report's figures rest on, and a fingerprint of it all."""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from productdsl import limits
from productdsl.checker.checked_product import CheckedProduct
from productdsl.diagnostics import ProductError
from productdsl.files.text_encoding import read_bytes
from productdsl.language import rates as r
from productdsl.language.builtins import LOOK_UPS
from productdsl.language.expressions import Call, Text, names_in, walk
from productdsl.notation.quote_context import decrements_of
from productdsl.pricing.run import Run
from productdsl.rate_tables.rate_table import RateTable
from productdsl.version import __version__

SHORT = 16


def digest(content: str | bytes) -> str:
    return hashlib.sha256(
        content.encode(errors="replace") if isinstance(content, str) else content
    ).hexdigest()


def file_digest(path: Path) -> str:
    """Whatever its line ends."""
    return digest(read_bytes(path, limits.TABLE_FILE_BYTES).replace(b"\r\n", b"\n"))


def table_digest(table: RateTable) -> str:
    """Of the rates as they were read, whatever the layout of their file."""
    select = None if table.select is None else [table.select_first_age, table.select.tolist()]
    return digest(repr([table.first_age, table.rates.tolist(), select, *table.columns_by_year.items()]))


def tables_of(run: Run) -> list[RateTable]:
    """On every basis that can be read. One that cannot says so where its figures would be."""
    found: dict[tuple[str, str], RateTable] = {}
    for basis in ("", *run.product.bases):
        with suppress(ProductError):
            for decrement in decrements_of(run, run.program.contract(basis)):
                found |= {(each.name, table_digest(each)): each for each in decrement.mortality.tables()}
    return list(found.values())


def files_named(
    product: CheckedProduct, texts: Iterable[object], functions: tuple[str, ...]
) -> dict[Path, str]:
    """The files that calls to `functions` may read, with their names. `texts` are the inputs' values."""
    given = [each for each in texts if isinstance(each, str)]
    files: dict[Path, str] = {}
    for node in product.calls:
        if isinstance(node, Call | r.Table) and node.word in functions and node.folder:
            naming = node.parts[0]
            names = [part.value for part in walk(naming) if isinstance(part, Text)]
            paths = {node.folder / name: name for name in names + given * bool(names_in(naming))}
            files |= {path: name for path, name in paths.items() if os.path.isfile(path)}  # noqa: PTH113
    return files


def ingredients(run: Run) -> list[tuple[str, str, str]]:
    """Each one's kind, name and digest. No folder is among them, so a copy elsewhere has the same."""
    product = run.product
    looked_up = files_named(product, run.inputs.values(), LOOK_UPS)
    given = sorted((name, value) for name, value in run.inputs.items() if name in run.given)
    return [
        *(
            ("source", Path(each.name).name, digest(each.text))
            for each in (product.source, *product.basis_sources)
        ),
        *(("table", each.name, table_digest(each)) for each in tables_of(run)),
        *(("file", Path(name).name, file_digest(path)) for path, name in looked_up.items()),
        ("settings", ", ".join(name for name, _ in given), digest(repr([given, run.program.unknown]))),
        ("version", f"productdsl {__version__}", digest(__version__)),
    ]


def fingerprint(parts: Iterable[tuple[str, str, str]]) -> str:
    return digest("".join(own for _, _, own in parts))
