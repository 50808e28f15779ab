"""Runs all that tests one product or portfolio file, for the command line and for pytest."""

import os
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from productdsl.checker.check_portfolio import CheckedPortfolio, check_portfolio
from productdsl.checker.check_product import check_product
from productdsl.checker.checked_product import CheckedProduct
from productdsl.checker.declarations import read_source
from productdsl.diagnostics import Diagnostic, ProductError
from productdsl.files.whole_writes import WholeFiles
from productdsl.language import statements as s
from productdsl.language.portfolio_statements import is_portfolio
from productdsl.messages import say
from productdsl.regression.expectations import Outcome, run_test
from productdsl.regression.key_figures import TOLERANCE, cell_words

SNAPSHOT = "snapshot"


class Result(NamedTuple):
    title: str
    status: Literal["passed", "failed", "error", "recorded"]
    """An error is a file that cannot be read, so that nothing was compared."""
    details: str = ""


def _rendered(diagnostics: Iterable[Diagnostic]) -> str:
    return "\n\n".join(each.render() for each in diagnostics)


def load_subject(file: Path) -> CheckedProduct | CheckedPortfolio:
    source = read_source(file)
    return check_portfolio(source) if is_portfolio(source) else check_product(source)


def runs_of(subject: CheckedProduct | CheckedPortfolio) -> list[tuple[s.Test, Callable[[], Result]]]:
    """Each of its tests, with what runs it."""
    if isinstance(subject, CheckedProduct):
        return [(test, partial(_result, run_test, subject, test)) for test in subject.tests]
    # pandas and Arrow are slow to import, and a product does not need them.
    from productdsl.regression.portfolio_tests import run_portfolio_test

    return [(test, partial(_result, run_portfolio_test, subject, test)) for test in subject.tests]


def _result(run: Callable[..., Outcome], subject: CheckedProduct | CheckedPortfolio, test: s.Test) -> Result:
    outcome = run(subject, test)
    return Result(test.title, "passed" if outcome.passed else "failed", _rendered(outcome.diagnostics))


def snapshot_path(file: Path) -> Path:
    return file.with_name(file.name.removesuffix(".product") + ".snapshot.json")


def has_snapshot(product: CheckedProduct, file: Path) -> bool:
    """Or should have: a grid that was never recorded must not pass for one that holds."""
    return bool(product.snapshots) or os.path.lexists(snapshot_path(file))


def compare_snapshot(product: CheckedProduct, file: Path, tolerance: float = TOLERANCE) -> Result:
    # pydantic is slow to import, and a product with no snapshot does not need it.
    from productdsl.regression.snapshots import changes_between, drift_between, read_snapshot, take_snapshot

    path = snapshot_path(file)
    if not os.path.lexists(path):
        return Result(SNAPSHOT, "failed", say("testing.snapshot.not_recorded", path=path, file=file))
    try:
        old = read_snapshot(path)
    except ProductError as fault:
        return Result(SNAPSHOT, "error", str(fault))
    try:
        new = take_snapshot(product)
    except ProductError as fault:
        return Result(SNAPSHOT, "failed", str(fault))
    if drift := drift_between(old, new, tolerance):
        return Result(SNAPSHOT, "failed", say("testing.snapshot.drifted", report=drift.report(), file=file))
    if changes := changes_between(old, new):
        return Result(SNAPSHOT, "passed", say("testing.snapshot.changed_unmoved", changes=changes, file=file))
    return Result(SNAPSHOT, "passed")


def record_snapshot(product: CheckedProduct, file: Path, outputs: WholeFiles) -> Result:
    from productdsl.regression.snapshots import (
        NewerFormat,
        drift_between,
        read_snapshot,
        settled,
        snapshot_bytes,
        take_snapshot,
    )

    path = snapshot_path(file)
    try:
        old = read_snapshot(path)
    except NewerFormat as fault:
        return Result(SNAPSHOT, "error", str(fault))
    except ProductError:
        old = None
    try:
        new = take_snapshot(product)
        if old and (new := settled(new, old)) == old:
            return Result(SNAPSHOT, "passed")
        outputs.write(path, snapshot_bytes(new))
    except ProductError as fault:
        return Result(SNAPSHOT, "error", str(fault))
    drift = old and drift_between(old, new, TOLERANCE)
    notes = [drift.report()] if drift else []
    if refused := [cell for cell in new.cells if cell.refused]:
        first = f"{cell_words(refused[0].inputs)}: {refused[0].refused}"
        notes.append(say("testing.snapshot.refused_cells", count=len(refused), first=first))
    return Result(
        say("testing.snapshot.recorded_in", snapshot=SNAPSHOT, path=path.name), "recorded", "\n".join(notes)
    )
