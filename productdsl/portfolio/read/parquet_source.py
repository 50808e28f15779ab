"""Reads the records of a Parquet file."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from productdsl.diagnostics import error
from productdsl.messages import Message
from productdsl.portfolio.read.record_batch import BATCH_ROWS, Batch, Notes, Reader, column_names


def parquet_reader(path: Path, wanted: Collection[str]) -> Reader:
    with _opened(path) as file:
        names = file.schema_arrow.names
    return Reader(column_names(names, wanted, str(path)), "row", partial(_batches, path))


@contextmanager
def _opened(path: Path) -> Iterator[pyarrow.parquet.ParquetFile]:
    try:
        # Without a buffer size, a whole row group is read at once.
        with pyarrow.parquet.ParquetFile(pa.OSFile(str(path)), buffer_size=1 << 20, pre_buffer=False) as file:
            yield file
    except (pa.ArrowException, OSError, UnicodeDecodeError):
        raise error(Message("files.parquet_damaged", path=path)) from None


def _batches(path: Path, _: Notes) -> Iterator[Batch]:
    done = 0
    with _opened(path) as file:
        total = file.metadata.num_rows
        for batch in file.iter_batches(BATCH_ROWS, use_threads=False):
            batch.validate(full=True)
            lines = np.arange(done + 1, done + 1 + batch.num_rows, dtype=np.int64)
            done += batch.num_rows
            yield Batch(batch.columns, lines, done / max(done, total, 1))
    if done != total:
        raise error(Message("files.parquet_short", path=path, total=total, done=done))
