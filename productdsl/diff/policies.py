"""A file of policies, valued under each version of a product."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from productdsl.checker.checked_product import CheckedProduct
from productdsl.diagnostics import Diagnostic, error
from productdsl.diff.attribution import settings_for
from productdsl.diff.result import Affected, Effects
from productdsl.engine.numerics.arrays import Floats
from productdsl.files.cell_values import Mark
from productdsl.language.builtins import Type
from productdsl.messages import Message
from productdsl.portfolio.job import Job, Order, Policies
from productdsl.portfolio.pooling import Pool, value_batch
from productdsl.portfolio.read.arrow_columns import written
from productdsl.portfolio.read.column_mapping import UnknownTexts, outside_names
from productdsl.portfolio.read.policy_file import Batch, PolicyFile
from productdsl.portfolio.rejections import MOST_NAMED, Rejection, refusal
from productdsl.pricing.settings import Setting, input_type
from productdsl.regression.key_figures import TOLERANCE

MOST_AFFECTED = 10


class PolicySource(NamedTuple):
    path: Path
    chosen: Mapping[str, str]
    ignored: Sequence[str]
    sheet: str | None
    decimal: Mark | None


class _Valued(NamedTuple):
    file: PolicyFile
    batches: list[Batch]
    values: Floats


class Population:
    """The file is read once for each version, since each may take other columns."""

    def __init__(
        self,
        source: PolicySource,
        old: CheckedProduct,
        new: CheckedProduct,
        query: str,
        settings: Mapping[str, Setting],
    ) -> None:
        self._source, self._query, self._settings = source, query, settings
        self.warnings: list[Diagnostic] = []
        for name in source.chosen.keys() - self._names(old).keys() - self._names(new).keys():
            input_type(new, name)
        self._ends = {product: self._read(product) for product in (old, new)}
        self._old, self._new = self._ends[old], self._ends[new]

    def _names(self, product: CheckedProduct) -> dict[str, Type]:
        return {**product.types, **outside_names(product, [self._query])}

    def _order(self, product: CheckedProduct, columns: Mapping[str, Type]) -> Order:
        return Order((self._query,), settings_for(product, self._settings), columns)

    def _read(self, product: CheckedProduct) -> _Valued:
        path, chosen, ignored, sheet, decimal = self._source
        chosen = {name: header for name, header in chosen.items() if name in self._names(product)}
        order = self._order(product, {})
        file = PolicyFile(path, product, order, chosen=chosen, ignored=ignored, sheet=sheet, decimal=decimal)
        job, unknown_texts = (
            Job(product, order._replace(columns=file.columns.types)),
            UnknownTexts(product, file.columns.headers),
        )
        batches, values, rows = list(file.batches(False, unknown_texts)), [], 0
        first: list[Rejection] = []
        for batch in batches:
            valued = value_batch(job, batch.policies, Pool(), MOST_NAMED)
            first += [rejection for _, _, rejection in file.rejections(batch, valued, MOST_NAMED)]
            rows += batch.policies.size + len(batch.unread)
            values.append(valued.values[0])
        if first:
            cause = Message("testing.diff.mend_rows", source=product.source.name)
            raise refusal(first, rows - sum(map(len, values)), rows, cause)
        if not rows:
            raise error(Message("testing.diff.no_policies", path=path))
        self.warnings += [*file.records.warnings.values(), *unknown_texts.warnings()]
        return _Valued(file, batches, np.concatenate(values))

    def total(self, product: CheckedProduct) -> float:
        if product in self._ends:
            return math.fsum(self._ends[product].values)
        names, types, columns = self._names(product), {}, {}
        for end in (self._old, self._new):
            for name, kind in end.file.columns.types.items():
                if names.get(name) == kind:
                    types[name] = kind
                    columns[name] = np.concatenate([batch.policies.columns[name] for batch in end.batches])
        job, size = Job(product, self._order(product, types)), len(self._new.values)
        valued = value_batch(job, Policies(size, columns), Pool(), 1)
        if valued.size < size:
            raise error(Message("testing.diff.mixture_refused"))
        return math.fsum(valued.values[0])

    def effects(self) -> Effects:
        old, new, file = self._old.values, self._new.values, self._new.file
        gaps = np.abs(new - old)
        moved = np.flatnonzero(gaps > TOLERANCE * np.maximum(np.abs(old), np.abs(new)))
        lines = np.concatenate([batch.lines for batch in self._new.batches])
        header = file.columns.identifier
        cells = [written(batch.cells.column(header)) for batch in self._new.batches if header]
        names = pa.chunked_array(cells) if cells else None
        most = [
            Affected(
                int(lines[row]),
                f"{header} {names[row]}" if names is not None else "",
                float(old[row]),
                float(new[row]),
            )
            for row in moved[np.argsort(-gaps[moved], kind="stable")[:MOST_AFFECTED]].tolist()
        ]
        headers = dict.fromkeys([*self._old.file.columns.headers.values(), *file.columns.headers.values()])
        return Effects(str(self._source.path), len(new), len(moved), list(headers), most)
