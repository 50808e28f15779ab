"""Streams a policy file through a job, keeps its totals, and says what was done.

A few batches are in memory at a time, whatever the file's size.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from productdsl.checker.check_clauses import fractional_words
from productdsl.diagnostics import Diagnostic, error
from productdsl.display.numbers import figure
from productdsl.display.terminal import aligned
from productdsl.engine.numerics.arrays import Floats
from productdsl.files.cell_values import brief, cell_text
from productdsl.messages import Message, headings, say
from productdsl.portfolio.cashflow_totals import Cashflows
from productdsl.portfolio.job import Job, Valued
from productdsl.portfolio.pooling import Pool, solve_pool, value_batch
from productdsl.portfolio.read.arrow_columns import from_numbers
from productdsl.portfolio.read.column_mapping import UnknownTexts, result_headers
from productdsl.portfolio.read.policy_file import Batch, PolicyFile
from productdsl.portfolio.rejections import MOST_NAMED, Rejection, refusal
from productdsl.portfolio.workers import Task, Threads, Workers, in_order
from productdsl.portfolio.write_results import CsvOutput, Output, Progress, add_columns


@dataclass
class Total:
    parts: list[float] = field(default_factory=list)
    least: float = math.inf
    greatest: float = -math.inf

    def add(self, values: Floats) -> None:
        if len(values):
            with np.errstate(all="ignore"):
                self.parts.append(float(values.sum()))
            self.least = min(self.least, float(values.min()))
            self.greatest = max(self.greatest, float(values.max()))

    @property
    def sum(self) -> float:
        """Infinite if it is too large to hold."""
        return math.fsum(self.parts) if all(abs(part) < 1e300 for part in self.parts) else math.inf


class Totals:
    def __init__(self, queries: Iterable[str]) -> None:
        self.by_query = {query: Total() for query in queries}
        self.valued = self.rejected = 0
        self.warnings: dict[str | None, Diagnostic] = {}
        """The first of each kind."""

    def add(self, valued: Valued, rows: int) -> None:
        self.valued += valued.size
        self.rejected += rows - valued.size
        for total, values in zip(self.by_query.values(), valued.values, strict=True):
            total.add(values)
        for each in valued.warnings:
            self.warnings.setdefault(each.code, each)


Rejecter = Callable[[list[tuple[int, str, Rejection]]], None]


@dataclass
class FileRun:
    job: Job
    file: PolicyFile
    threads: Threads
    workers: Workers
    progress: Progress
    output: Output | None = None
    reject: Rejecter | None = None
    """Given every bad row. Without it, a bad row fails the run."""

    def __post_init__(self) -> None:
        self.totals = Totals(self.job.queries)
        self.cashflows = Cashflows(self.job.contract)
        self.unknown_texts = UnknownTexts(self.job.product, self.file.columns.headers)
        self.pool = Pool()
        self.own_headers, self.new_headers = result_headers(
            self.file.records.headers, list(self.job.queries), self.file.columns
        )
        self._passes = 0

    def run(self) -> None:
        self.pool = solve_pool(self.job, self._population, self.reject is not None)
        totals, most = self.totals, None if self.reject else MOST_NAMED
        task = partial(value_batch, pool=self.pool, most_causes=most)
        first: list[Rejection] = []
        results = self._each(task, say("portfolio.valuing"), self.unknown_texts)
        for (batch, valued), prepared in in_order(results, self._prepare, 1):
            totals.add(valued, batch.policies.size + len(batch.unread))
            self.cashflows.add(valued.cashflows)
            rejections = self.file.rejections(batch, valued, most)
            first += [rejection for _, _, rejection in rejections[: MOST_NAMED - len(first)]]
            if self.reject:
                self.reject(rejections)
            if self.output and prepared is not None:
                self.output.add(prepared)
        if totals.rejected and not (self.reject and totals.valued):
            help = Message("portfolio.mend_or_skip") if totals.valued else None
            raise refusal(first, totals.rejected, totals.rejected + totals.valued, help)
        if not totals.valued:
            raise error(Message("portfolio.no_policies", path=self.file.records.path))

    def _population(self, task: Task) -> Iterator[Any]:
        self._passes += 1
        return (result for _, result in self._each(task, say("portfolio.pooling", passes=self._passes)))

    def _each(
        self, task: Task, doing: str, unknown_texts: UnknownTexts | None = None
    ) -> Iterator[tuple[Batch, Any]]:
        batches = self.file.batches(self.job.is_costly, unknown_texts)
        for batch, result in in_order(
            batches, lambda each: self.workers.start(task, each.policies), self.workers.ahead
        ):
            self.progress(doing, batch.progress)
            yield batch, result

    def _prepare(self, result: tuple[Batch, Valued]) -> Callable[[], Any]:
        output = self.output
        if output is None or (self.totals.rejected and not self.reject):
            return lambda: None
        return self.threads.call(lambda: output.prepare(self._rows(*result)))

    def _rows(self, batch: Batch, valued: Valued) -> pa.RecordBatch:
        columns = self.file.own_columns(batch, valued, isinstance(self.output, CsvOutput))
        answers = dict(zip(self.job.queries, valued.values, strict=True))
        columns += [from_numbers(answers[header] + 0.0) for header in self.new_headers]
        return pa.RecordBatch.from_arrays(columns, names=[*self.own_headers, *self.new_headers])


def rejecter_to(output: Output) -> Rejecter:
    def reject(rows: list[tuple[int, str, Rejection]]) -> None:
        lines = np.array([line for line, _, _ in rows], np.int64)
        causes = [rejection.cause.message for _, _, rejection in rows]
        add_columns(output, {"row": lines, "identifier": [name for _, name, _ in rows], "cause": causes})

    return reject


def summary(run: FileRun) -> list[str]:
    totals, path = run.totals, run.file.records.path
    heading = say("portfolio.summary.valued", count=totals.valued, title=run.job.product.title, path=path)
    if run.reject:
        heading = say("portfolio.summary.left_out", count=totals.rejected, heading=heading)
    lines = [heading, "", *_sources(run)]
    if run.pool.value is not None:
        lines += ["", say("portfolio.summary.pooled", unknown=run.job.program.unknown, value=run.pool.value)]
    rows = [list(headings("portfolio.summary.headings"))]
    for query, total in totals.by_query.items():
        size = max(abs(total.least), abs(total.greatest))
        others = (total.sum / totals.valued, total.least, total.greatest)
        rows.append(
            [query, figure(total.sum, max(size, abs(total.sum))), *(figure(each, size, 7) for each in others)]
        )
    return [*lines, "", *aligned(rows, "<>")]


def _sources(run: FileRun) -> list[str]:
    columns, job = run.file.columns, run.job
    read = [
        name if name == header else say("portfolio.summary.column", name=name, header=header)
        for name, header in columns.headers.items()
    ]
    renamed = zip(run.file.records.headers, run.own_headers, strict=True)
    parts = {
        "from_columns": read or [say("common.none")],
        "from_set": [f"{name} = {cell_text(value)}" for name, value in job.order.settings.items()],
        "defaults": [f"{name} = {brief(default)}" for name, default in columns.defaults.items()]
        or [say("common.none")],
        "solved_for": [job.program.unknown] if job.program.unknown else [],
        "fractional": list(filter(None, [fractional_words(job.product.clauses)])),
        "not_used": [brief(header) for header in columns.unused],
        "renamed": [
            say("portfolio.summary.renamed_to", old=old, new=new)
            for old, new in renamed
            if old != new and run.output
        ],
    }
    return [
        f"{say(f'portfolio.summary.{label}') + ':':14}{', '.join(items)}"
        for label, items in parts.items()
        if items
    ]
