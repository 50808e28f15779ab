"""Lets pytest collect `.product` files. It loads in every pytest run, so it imports nothing until it meets one."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pytest


def pytest_collect_file(file_path: Path, parent: "pytest.Collector") -> "pytest.Collector | None":
    if file_path.suffix != ".product":
        return None
    from productdsl.regression.pytest_items import ProductFile

    return ProductFile.from_parent(parent, path=file_path)
