"""Compares two versions of a product, and breaks the move in one figure down by clause."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

from productdsl.checker.checked_product import CheckedProduct
from productdsl.diagnostics import ProductError, error
from productdsl.diff.match_clauses import Change, Renames, between, clauses_in, paired, renames_between
from productdsl.language.dates import Date
from productdsl.messages import Message
from productdsl.pricing.run import Run, compile_for, quote
from productdsl.pricing.settings import Setting
from productdsl.regression.fingerprints import meaningful
from productdsl.regression.key_figures import TOLERANCE, Figures, Move, figures_of, moves_between

MOST_GROUPS = 200
"""How many sets of changes are tried, when none can be made alone, before all are made together."""
FEW_STATES = 3
"""One life that may lapse. Over so few states, a search for the unknown is always tried."""
NOISE = 1e-12


class Step(NamedTuple):
    changes: list[Change]
    """Several, where no product with only some of them has a price. None for what no clause explains."""
    effect: float
    after: float


class Breakdown(NamedTuple):
    old: float
    new: float
    steps: list[Step]


class Comparison:
    def __init__(self, old: CheckedProduct, new: CheckedProduct, settings: Mapping[str, Setting]) -> None:
        """`settings` are in the new version's names. Each version takes those that it has."""
        self.new, self._settings = new, settings
        renames = renames_between(list(meaningful(old).values()), list(meaningful(new).values()))
        # A renaming must change no figure, and nor must taking the product apart into clauses.
        self._is_faithful = self._pair(old, renames) or self._pair(old, Renames({}, {}))

    def _pair(self, old: CheckedProduct, renames: Renames) -> bool:
        back = {new: was for was, new in renames.values.items()}
        given = {back.get(name, name): value for name, value in self._settings.items()}
        original = _run(old, given)
        self.old, self.changes = (
            old,
            paired(
                clauses_in(old, settings_for(old, given), renames),
                clauses_in(self.new, settings_for(self.new, self._settings), Renames({}, {})),
            ),
        )
        with suppress(ProductError):
            rebuilt = between(old, self.changes, ())
            if _alike(figures_of(original), figures_of(self.run(rebuilt))):
                self.old = rebuilt if any(renames) else old
                return True
        return False

    def run(self, product: CheckedProduct) -> Run:
        return _run(product, self._settings)

    @property
    def usual_query(self) -> str:
        """The unknown; or, where the versions do not share one, what the contract is worth."""
        unknowns = {self.run(each).program.unknown for each in (self.old, self.new)}
        return (unknowns.pop() or "reserve(0)") if len(unknowns) == 1 else "epv(premiums)"

    def moves(self) -> list[Move]:
        return moves_between(figures_of(self.run(self.old)), figures_of(self.run(self.new)), TOLERANCE)

    def breakdown(self, measure: Callable[[CheckedProduct], float]) -> Breakdown:
        """Makes the changes one after another, so that their effects add up to the whole."""
        first, last = measure(self.old), measure(self.new)
        steps, before = [], first

        def gap(value: float) -> float:
            return 0.0 if math.isclose(value, before, rel_tol=NOISE, abs_tol=1e-15) else value - before

        for group, value in self._path(measure, last):
            effect = gap(value)
            changes = [self.changes[index] for index in group]
            if shown := [each for each in changes if each.is_listed] or changes * bool(effect):
                steps.append(Step(shown, effect, value))
            before = value
        if gap(last):
            steps.append(Step([], last - before, last))
        return Breakdown(first, last, steps)

    def _path(
        self, measure: Callable[[CheckedProduct], float], last: float
    ) -> Iterator[tuple[Sequence[int], float]]:
        pending = [index for index, change in enumerate(self.changes) if change.kind != "same"]
        made: set[int] = set()
        size = 1
        while pending and self._is_faithful and (size == 1 or math.comb(len(pending), size) <= MOST_GROUPS):
            count = len(made)
            for group in combinations(pending, size):
                if made.isdisjoint(group):
                    with suppress(ProductError):
                        yield group, measure(self._mixture({*made, *group}))
                        made.update(group)
                        if size > 1:
                            break
            pending = [index for index in pending if index not in made]
            size = 1 if len(made) > count else size + 1
            if size > len(pending):
                break
        if pending:
            yield pending, last

    def _mixture(self, made: set[int]) -> CheckedProduct:
        """One version's search over the other's lives and states can take far longer than either version."""
        mixture = between(self.new, self.changes, made)
        if self._states_searched(mixture) > max(
            FEW_STATES, *map(self._states_searched, (self.old, self.new))
        ):
            raise error(Message("testing.diff.too_costly"))
        return mixture

    def _states_searched(self, product: CheckedProduct) -> int:
        program = compile_for(product, settings_for(product, self._settings))
        is_searched = program.equation and not program.equation.isolated
        return len(program.contract().model.all) if is_searched else 0


def _run(product: CheckedProduct, settings: Mapping[str, Setting]) -> Run:
    return quote(product, settings_for(product, settings))


def settings_for(product: CheckedProduct, settings: Mapping[str, Setting]) -> dict[str, Setting]:
    return {
        name: value
        for name, value in settings.items()
        if product.types.get(name)
        == ("date" if isinstance(value, Date) else "text" if isinstance(value, str) else "number")
    }


def _alike(one: Figures, other: Figures) -> bool:
    """Whatever their names and their order."""
    first, second = sorted(one.sized().values()), sorted(other.sized().values())
    return len(first) == len(second) and all(
        abs(value - twin) <= TOLERANCE * size for (value, size), (twin, _) in zip(first, second, strict=True)
    )
