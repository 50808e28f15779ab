"""A product file's tests and its snapshot, as pytest items."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pytest

from productdsl.diagnostics import ProductError
from productdsl.pricing.load import load_product
from productdsl.regression.runner import SNAPSHOT, Result, compare_snapshot, has_snapshot, result_of_test


class ProductItem(pytest.Item):
    def __init__(self, *, run: Callable[[], Result], line: int, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._run, self._line = run, line

    def runtest(self) -> None:
        result = self._run()
        if result.status != "passed":
            pytest.fail(result.details, pytrace=False)

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, self._line - 1, f"{self.path.name}: {self.name}"


class ProductFile(pytest.File):
    def collect(self) -> Iterator[ProductItem]:
        try:
            product = load_product(self.path)
        except ProductError as fault:
            # An item, because an error in collection would stop every other file's tests.
            yield ProductItem.from_parent(
                self, name="load", line=1, run=partial(Result, "load", "error", str(fault))
            )
            return
        runs = [
            (test.title, test.span.line, partial(result_of_test, product, test)) for test in product.tests
        ]
        if has_snapshot(product, self.path):
            runs.append((SNAPSHOT, 1, partial(compare_snapshot, product, self.path)))
        seen: Counter[str] = Counter()
        for title, line, run in runs:
            seen[title] += 1
            name = title if title and seen[title] == 1 else f"{title} ({seen[title]})"
            yield ProductItem.from_parent(self, name=name, line=line, run=run)
