"""A file's tests, and a product's snapshot, as pytest items."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pytest

from productdsl.checker.checked_product import CheckedProduct
from productdsl.diagnostics import ProductError
from productdsl.regression.runner import (
    SNAPSHOT,
    Result,
    compare_snapshot,
    has_snapshot,
    load_subject,
    runs_of,
)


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
            subject = load_subject(self.path)
        except ProductError as fault:
            # An item, because an error in collection would stop every other file's tests.
            yield ProductItem.from_parent(
                self, name="load", line=1, run=partial(Result, "load", "error", str(fault))
            )
            return
        runs = [(test.title, test.span.line, run) for test, run in runs_of(subject)]
        if isinstance(subject, CheckedProduct) and has_snapshot(subject, self.path):
            runs.append((SNAPSHOT, 1, partial(compare_snapshot, subject, self.path)))
        seen: Counter[str] = Counter()
        for title, line, run in runs:
            seen[title] += 1
            name = title if title and seen[title] == 1 else f"{title} ({seen[title]})"
            yield ProductItem.from_parent(self, name=name, line=line, run=run)
