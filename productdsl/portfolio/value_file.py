"""Streams a policy file through its products, and keeps the totals.

A few batches are in memory at a time, whatever the file's size.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from productdsl.diagnostics import error
from productdsl.messages import Message, say
from productdsl.portfolio.book import Book
from productdsl.portfolio.column_mapping import UnknownTexts, result_headers
from productdsl.portfolio.job import Valued
from productdsl.portfolio.policy_file import Batch, PolicyFile
from productdsl.portfolio.pooling import Pool, solve_pool, value_batch
from productdsl.portfolio.read.arrow_columns import from_numbers
from productdsl.portfolio.rejections import MOST_NAMED, Rejection, refusal
from productdsl.portfolio.totals import Totals
from productdsl.portfolio.workers import Pending, Task, Workers, in_order
from productdsl.portfolio.write_results import CsvOutput, Output, Progress, add_columns

Rejected = list[tuple[int, str, Rejection]]
"""Each row's line, its identifier, and its cause."""
Rejecter = Callable[[Rejected], None]


@dataclass
class FileRun:
    file: PolicyFile
    workers: Workers
    progress: Progress = lambda *_: None
    output: Output | None = None
    reject: Rejecter | None = None
    """Given every bad row. Without it, a bad row fails the run."""
    prepare: Callable[[Pending], Pending] = lambda step: step
    """Starts a step of the writing."""

    def __post_init__(self) -> None:
        self.book, self.totals, self._passes = self.file.book, Totals(self.file.book), 0
        self.own_headers, self.new_headers = output_headers(self.book)

    def pool(self) -> Pool:
        return solve_pool(self.book.jobs[0], self._population, self.reject is not None)

    def run(self, pool: Pool) -> Totals:
        totals, most, records = self.totals, None if self.reject else MOST_NAMED, self.file.records
        task = partial(value_batch, pool=pool, most_causes=most)
        results = self._each(task, say("portfolio.valuing"), totals.unknown_texts)
        for (batch, valued), prepared in in_order(results, self._prepare, 1):
            totals.add(batch.routed, valued, len(batch.unread))
            rejections = self.file.rejections(batch, valued, most)
            totals.note_rejections(rejection for _, _, rejection in rejections[:MOST_NAMED])
            if self.reject:
                self.reject(rejections)
            if self.output and prepared is not None:
                self.output.add(prepared)
        totals.notes = records.notes
        totals.warnings = {(None, key): each for key, each in records.warnings.items()} | totals.warnings
        return totals

    def _population(self, task: Task) -> Iterator[Any]:
        self._passes += 1
        return (results[0] for _, results in self._each(task, say("portfolio.pooling", passes=self._passes)))

    def _each(
        self, task: Task, doing: str, unknown_texts: list[UnknownTexts] | None = None
    ) -> Iterator[tuple[Batch, list[Any]]]:
        def start(batch: Batch) -> Pending:
            return self.workers.start(task, [each.policies for each in batch.routed.shares])

        for batch, results in in_order(self.file.batches(unknown_texts), start, self.workers.ahead):
            self.progress(doing, batch.progress)
            yield batch, results

    def _prepare(self, result: tuple[Batch, list[Valued]]) -> Pending:
        output = self.output
        if output is None or (self.totals.rejected and not self.reject):
            return lambda: None
        return self.prepare(lambda: output.prepare(self._rows(*result)))

    def _rows(self, batch: Batch, valued: list[Valued]) -> pa.RecordBatch:
        rows, values = batch.routed.answers(valued)
        columns = batch.own_columns(rows, self.output.decimal if isinstance(self.output, CsvOutput) else None)
        answers = dict(zip(self.book.queries, values, strict=True))
        columns += [from_numbers(answers[header] + 0.0) for header in self.new_headers]
        return pa.RecordBatch.from_arrays(columns, names=[*self.own_headers, *self.new_headers])


def output_headers(book: Book) -> tuple[list[str], list[str]]:
    given = {} if book.portfolio.source else book.routes[0].columns.headers
    return result_headers(book.headers, book.queries, given)


def check_outcome(totals: Totals, path: Path, may_reject: bool) -> None:
    if totals.rejected and not (may_reject and totals.valued):
        help = Message("portfolio.mend_or_skip") if totals.valued else None
        raise refusal(totals.first_rejections, totals.rejected, totals.read, help)
    if not totals.valued:
        raise error(
            Message("portfolio.all_skipped" if totals.skipped else "portfolio.no_policies", path=path)
        )


def rejecter_to(output: Output, in_parts: bool) -> Rejecter:
    def reject(rows: Rejected) -> None:
        lines = np.array([line for line, _, _ in rows], np.int64)
        causes = [rejection.cause.message for _, _, rejection in rows]
        places = {"place": [rejection.place for _, _, rejection in rows]} if in_parts else {"row": lines}
        add_columns(output, {**places, "identifier": [name for _, name, _ in rows], "cause": causes})

    return reject
