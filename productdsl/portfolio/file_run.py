"""Streams a policy file through a job: a few batches are in memory, whatever the file's size."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from productdsl.diagnostics import error
from productdsl.files.arrays import from_numbers
from productdsl.messages import Message, say
from productdsl.portfolio.cashflows import Cashflows
from productdsl.portfolio.columns import result_headers
from productdsl.portfolio.csv_output import CsvOutput
from productdsl.portfolio.job import Job, Valued
from productdsl.portfolio.output import Output, Progress, add_columns
from productdsl.portfolio.policy_file import Batch, PolicyFile
from productdsl.portfolio.pooling import Pool, solve_pool, value_batch
from productdsl.portfolio.rejections import MOST_NAMED, Rejection, refusal
from productdsl.portfolio.texts import Strangers
from productdsl.portfolio.totals import Totals
from productdsl.portfolio.workers import Task, Threads, Workers, in_order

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
        self.strangers = Strangers(self.job.product, self.file.columns.headers)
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
        results = self._each(task, say("portfolio.valuing"), self.strangers)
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
        self, task: Task, doing: str, strangers: Strangers | None = None
    ) -> Iterator[tuple[Batch, Any]]:
        batches = self.file.batches(self.job.is_costly, strangers)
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
