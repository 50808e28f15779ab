"""What a valuation's report shows beyond its totals: ages, sums assured, cashflows and the run-off of reserves.

It is taken after a batch has been valued. A part that the engine refuses is noted, and no policy is the worse for it.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from productdsl.checker.checked_product import CheckedProduct
from productdsl.compiler.measures import Values
from productdsl.compiler.program import Program
from productdsl.diagnostics import ProductError, error
from productdsl.engine.evaluator import Evaluator
from productdsl.engine.expected_cashflows import expected_cashflows
from productdsl.engine.numerics.arrays import Floats, Numbers, spread
from productdsl.files.cell_values import fold
from productdsl.language.dates import Date
from productdsl.language.expressions import ONE, ZERO, Expression, Name, walk
from productdsl.messages import Message
from productdsl.portfolio.column_mapping import words_in
from productdsl.portfolio.files_read import Named, files_read
from productdsl.portfolio.run_off import RunOff
from productdsl.pricing.errors import explained

Topic = Literal["ages", "sums", "cashflows", "reserves"]
Figures = dict[float, Floats]
AGE_BAND = 5
SUM_BANDS = np.array([0, *(each * 10.0**power for power in range(15) for each in (1, 2, 5))])
KINDS = ("premium", "benefit", "expense")
RUN_OFF_YEARS = (1, 2, 3, 5, 10, 15, 20, 25, 30, 40, 60, 80)
"""Each costs about as much as a valuation of the policies that are still in force."""


@dataclass
class Survey:
    """Plain data, whose size does not depend on the number of policies."""

    figures: dict[Topic, Figures] = field(default_factory=dict)
    """ages: by a band's lowest age, its policies and the total of their ages.
    sums: by a band's lowest sum, its policies and the total of their sums.
    cashflows: by year from 1, the total of each of `KINDS`.
    reserves: by year end, with 0 for the valuation date, the total."""
    refusals: dict[Topic, Message] = field(default_factory=dict)
    """The figures of these lack some policies, and are not to be shown."""
    files: set[Named] = field(default_factory=set)

    def add(self, other: "Survey") -> None:
        for topic, figures in other.figures.items():
            own = self.figures.setdefault(topic, {})
            own |= {key: own.get(key, 0.0) + each for key, each in figures.items()}
        self.refusals = other.refusals | self.refusals
        self.files |= other.files


class SumAssured(NamedTuple):
    """The language has no such thing. It is the greatest of `amounts`, if there are any."""

    is_input: bool
    names: tuple[str, ...]
    """Of the input, or of the benefits."""
    amounts: tuple[Expression, ...]


def months_to_year_end(date: Date | None) -> int:
    return 12 - int(date[5:7]) or 12 if date else 12


class Surveyor:
    def __init__(
        self, program: Program, seen: Values, is_dated: bool, date: Date | None, asked: Iterable[Expression]
    ) -> None:
        """Unless `is_dated`, the policies are `seen` at issue, for want of their durations."""
        self._program, self.seen, self.is_dated = program, seen, is_dated
        self._months = months_to_year_end(date)
        self._calls = [*program.product.calls, *(node for each in asked for node in walk(each))]

    @cached_property
    def sum_assured(self) -> SumAssured:
        contract = self.seen.contract
        if name := _named_sum(self._program.product):
            return SumAssured(True, (name,), (self._program.lower(Name(name)),))
        # Where nothing could be taken out of an amount, its scale of 1 says nothing of its size.
        benefits = [
            each
            for at, each in enumerate(contract.summands)
            if contract.flows[each.flow].statement.kind == "benefit"
            and at not in contract.reserve_summands
            and (each.scale != ONE or each.profile == ONE)
        ]
        names = dict.fromkeys(contract.flows[each.flow].label for each in benefits)
        return SumAssured(False, tuple(names), tuple(each.scale for each in benefits))

    @cached_property
    def _run_off(self) -> RunOff:
        return RunOff(self.seen)

    def __call__(self, evaluator: Evaluator, count: Numbers, known: Floats | None, per_year: int) -> Survey:
        """`known` are the batch's cashflows from the same time, if it has them, in `per_year` periods."""
        counts = spread(np.asarray(count, np.float64), evaluator.size)
        survey = Survey(files=files_read(self._calls, lambda node: evaluator.inputs.value(node, False)))
        work: dict[Topic, Callable[[], Figures]] = {
            "ages": lambda: self._ages(evaluator, counts),
            "sums": lambda: self._sums(evaluator, counts),
        }
        if self.is_dated:
            work["cashflows"] = lambda: self._cashflows(evaluator, count, known, per_year)
            work["reserves"] = lambda: self._reserves(evaluator, counts)
        for topic, attempt in work.items():
            try:
                with explained():
                    survey.figures[topic] = _finite(attempt())
            except ProductError as fault:
                survey.refusals[topic] = fault.diagnostics[0].cause
        return survey

    def _ages(self, evaluator: Evaluator, counts: Floats) -> Figures:
        if not (lives := self.seen.contract.clauses.lives):
            return {}
        since = evaluator.evaluate(self.seen.time if self.is_dated else ZERO)
        ages = spread(evaluator.evaluate(lives[0].age) + since, evaluator.size)
        return _banded(np.floor(ages / AGE_BAND + 1e-10) * AGE_BAND, ages, counts)

    def _sums(self, evaluator: Evaluator, counts: Floats) -> Figures:
        if not (amounts := self.sum_assured.amounts):
            return {}
        sums = np.max([spread(evaluator.evaluate(each), evaluator.size) for each in amounts], axis=0)
        return _banded(SUM_BANDS[np.searchsorted(SUM_BANDS[1:], sums, "right")], sums, counts)

    def _cashflows(
        self, evaluator: Evaluator, count: Numbers, known: Floats | None, per_year: int
    ) -> Figures:
        if known is None:
            # The years are the calendar's, so they may need to be added up from months.
            per_year = 1 if self._months == 12 else 12
            known = expected_cashflows(evaluator, self.seen, per_year, count)
        years = (np.arange(known.shape[1]) * (12 // per_year) + 12 - self._months) // 12
        kinds = [[flow.statement.kind == kind for flow in self.seen.contract.flows] for kind in KINDS]
        by_kind = np.array(kinds, np.float64) @ known
        return {year + 1: by_kind[:, years == year].sum(axis=1) for year in np.unique(years).tolist()}

    def _reserves(self, evaluator: Evaluator, counts: Floats) -> Figures:
        years = np.array(RUN_OFF_YEARS) - (12 - self._months) / 12
        totals = self._run_off.totals(evaluator, counts, years)
        return dict(zip((0, *RUN_OFF_YEARS), totals[:, None], strict=True))


def _named_sum(product: CheckedProduct) -> str | None:
    numbers = (name for name, kind in product.types.items() if kind == "number")
    return next((name for name in numbers if words_in(fold(name)) == words_in("sumassured")), None)


def _banded(bands: Floats, values: Floats, counts: Floats) -> Figures:
    lowest, band = np.unique(bands, return_inverse=True)
    table = np.array([np.bincount(band, counts), np.bincount(band, counts * values)]).T
    return dict(zip(lowest.tolist(), table, strict=True))


def _finite(figures: Figures) -> Figures:
    if not all(np.isfinite(each).all() for each in figures.values()):
        raise error(Message("calculation.too_large"))
    return figures
