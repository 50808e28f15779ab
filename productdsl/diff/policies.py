"""A file of policies, valued under each version of a product."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from productdsl.checker.checked_product import CheckedProduct
from productdsl.checker.row_expressions import outside_names
from productdsl.diagnostics import Diagnostic, error
from productdsl.diff.attribution import settings_for
from productdsl.diff.result import Affected, Effects
from productdsl.engine.numerics.arrays import Floats
from productdsl.language.builtins import Type
from productdsl.messages import Message
from productdsl.portfolio.column_mapping import UnknownTexts
from productdsl.portfolio.job import Job, Order, Policies
from productdsl.portfolio.policy_file import Batch, PolicyFile
from productdsl.portfolio.pooling import Pool, value_batch
from productdsl.portfolio.read.arrow_columns import written
from productdsl.portfolio.rejections import MOST_NAMED, Rejection, refusal
from productdsl.portfolio.request import Reading, policy_file
from productdsl.pricing.settings import Setting
from productdsl.regression.key_figures import TOLERANCE

MOST_AFFECTED = 10


class _Valued(NamedTuple):
    file: PolicyFile
    batches: list[Batch]
    values: Floats


class Population:
    """The file is read once for each version, since each may take other columns."""

    def __init__(
        self,
        path: Path,
        reading: Reading,
        old: CheckedProduct,
        new: CheckedProduct,
        query: str,
        settings: Mapping[str, Setting],
    ) -> None:
        self._path, self._reading, self._query, self._settings = path, reading, query, settings
        self.warnings: list[Diagnostic] = []
        self._for_some = self._names(old).keys() | self._names(new).keys()
        self._ends = {product: self._read(product) for product in (old, new)}
        self._old, self._new = self._ends[old], self._ends[new]

    def _names(self, product: CheckedProduct) -> dict[str, Type]:
        return {**product.types, **outside_names(product, self._order(product, {}).parsed)}

    def _order(self, product: CheckedProduct, columns: Mapping[str, Type]) -> Order:
        return Order((self._query,), settings_for(product, self._settings), columns)

    def _read(self, product: CheckedProduct) -> _Valued:
        path, names, order = self._path, self._names(product), self._order(product, {})
        chosen = {
            name: text
            for name, text in self._reading.chosen.items()
            if name in names or name not in self._for_some
        }
        reading = self._reading._replace(chosen=chosen)
        file, doubts = policy_file(reading.records(path, list(names)), product, order, reading)
        [route] = file.book.routes
        unknown_texts = UnknownTexts(product, route.columns.sources)
        batches, values, rows = list(file.batches([unknown_texts], whole=True)), [], 0
        first: list[Rejection] = []
        for batch in batches:
            valued = value_batch(route.job, batch.routed.shares[0].policies, Pool(), MOST_NAMED)
            first += [rejection for _, _, rejection in file.rejections(batch, [valued], MOST_NAMED)]
            rows += batch.routed.size + len(batch.unread)
            values.append(valued.values[0])
        if first:
            cause = Message("testing.diff.mend_rows", source=product.source.name)
            raise refusal(first, rows - sum(map(len, values)), rows, cause)
        if not rows:
            raise error(Message("testing.diff.no_policies", path=path))
        self.warnings += [*doubts, *file.records.warnings.values(), *unknown_texts.warnings()]
        return _Valued(file, batches, np.concatenate(values))

    def total(self, product: CheckedProduct) -> float:
        if product in self._ends:
            return math.fsum(self._ends[product].values)
        names, types, columns = self._names(product), {}, {}
        for end in (self._old, self._new):
            for name, kind in end.file.book.routes[0].columns.types.items():
                if names.get(name) == kind:
                    types[name] = kind
                    columns[name] = np.concatenate(
                        [batch.routed.shares[0].policies.columns[name] for batch in end.batches]
                    )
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
        header = file.book.identifier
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
        headers = dict.fromkeys(
            text for each in (self._old.file, file) for text in each.book.routes[0].columns.sources.values()
        )
        return Effects(str(self._path), len(new), len(moved), list(headers), most)
