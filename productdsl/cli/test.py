"""`productdsl test`: runs the tests in product and portfolio files, and compares or records products' snapshots."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import click

from productdsl.checker.checked_product import CheckedProduct
from productdsl.cli import BAD_INPUT, FAILED
from productdsl.cli.check import files_among
from productdsl.cli.options import show_diagnostics
from productdsl.cli.paths import OUTPUT, PATHS
from productdsl.diagnostics import ProductError, error
from productdsl.files.whole_writes import WholeFiles, check_closed
from productdsl.language.portfolio_statements import SUFFIX
from productdsl.messages import Message, say
from productdsl.regression import runner
from productdsl.regression.key_figures import TOLERANCE
from productdsl.regression.runner import Result


@click.command("test")
@PATHS
@click.option("--update", is_flag=True, help="Record each product's snapshot, in place of comparing with it.")
@click.option(
    "--tolerance",
    type=float,
    default=TOLERANCE,
    show_default=True,
    metavar="SHARE",
    help="How far a snapshot's figure may drift, as a share of its size.",
)
@click.option("--junit", type=OUTPUT, metavar="FILE", help="Also write the results as JUnit XML.")
def command(paths: tuple[Path, ...], update: bool, tolerance: float, junit: Path | None) -> None:
    """Run the tests in product and portfolio files, or in all those under a folder, and check snapshots."""
    if not 0 <= tolerance < 1:
        raise error(Message("commands.test.tolerance"))
    results: dict[Path, list[Result]] = {file: [] for file in files_among(paths, (".product", SUFFIX))}
    for file in results if update else ():
        check_closed(runner.snapshot_path(file))
    with WholeFiles() as outputs:
        for file, found in results.items():
            for result in _results(file, outputs if update else None, tolerance):
                found.append(result)
                click.echo(say(f"commands.test.{result.status}", file=file, title=result.title))
                if result.details:
                    click.echo(result.details + "\n", err=True)
        if junit:
            from productdsl.regression.junit import junit_xml

            outputs.write(junit, junit_xml(results))
    counts = Counter(result.status for found in results.values() for result in found)
    if not counts:
        raise error(Message("commands.test.none_found"))
    untested = [file for file, found in results.items() if not found]
    for file in untested:
        click.echo(say("commands.test.untested", file=file))
    parts = [
        say("commands.test.counts.passed", passed=counts["passed"]),
        say("commands.test.counts.failed", failed=counts["failed"]),
    ]
    parts += [say("commands.test.counts.unreadable", count=counts["error"])] * bool(counts["error"])
    parts += [say("commands.test.counts.recorded", count=counts["recorded"])] * update
    parts += [say("commands.test.counts.untested", count=len(untested))] * bool(untested)
    click.echo(", ".join(parts))
    click.get_current_context().exit(BAD_INPUT if counts["error"] else FAILED if counts["failed"] else 0)


def _results(file: Path, record_in: WholeFiles | None, tolerance: float) -> Iterator[Result]:
    try:
        subject = runner.load_subject(file)
    except ProductError as fault:
        yield Result("load", "error", str(fault))
        return
    show_diagnostics(subject.warnings)
    for _, run in runner.runs_of(subject):
        yield run()
    if not isinstance(subject, CheckedProduct):
        return
    if record_in:
        yield runner.record_snapshot(subject, file, record_in)
    elif runner.has_snapshot(subject, file):
        yield runner.compare_snapshot(subject, file, tolerance)
