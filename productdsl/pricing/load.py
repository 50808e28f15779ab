"""Loads products from files, and finds the product files among some paths."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from productdsl.checker.check_product import check_product
from productdsl.checker.checked_product import CheckedProduct
from productdsl.checker.declarations import read_source
from productdsl.diagnostics import error
from productdsl.files.folders import files_under
from productdsl.messages import Message


def load_product(path: Path, bases: Mapping[str, Path] | None = None) -> CheckedProduct:
    """`bases` are files that replace the product's own, by name; the main basis is named ""."""
    return check_product(read_source(path), bases)


def product_files(paths: Iterable[Path], suffixes: tuple[str, ...] = (".product",)) -> list[Path]:
    """Each file named, and the files with these suffixes under each folder, once each."""
    files: dict[Path, Path] = {}
    for path in paths:
        if not path.exists():
            raise error(Message("product.no_path", path=path))
        for file in sorted(files_under(path, suffixes)) if path.is_dir() else [path]:
            files.setdefault(file.resolve(), file)
    return list(files.values())
