"""Measures how well a product is tested, by the small changes that its `expect` lines do not notice."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from productdsl.checker.checked_product import CheckedProduct
from productdsl.diagnostics import Diagnostic, ProductError
from productdsl.language import statements as s
from productdsl.language.expressions import ZERO, Call, Name, Number, Text, walk
from productdsl.messages import Message, say
from productdsl.pricing.run import quote
from productdsl.pricing.settings import Setting
from productdsl.regression.expectations import run_test, settings_of
from productdsl.regression.key_figures import (
    Figures,
    cell_key,
    cell_words,
    figures_of,
    grid_of,
    moves_between,
)
from productdsl.regression.mutants import Mutant, clauses_of, mutants_of

NEGLIGIBLE = 1e-6
GRID_PROBES = 12


class Survivor(NamedTuple):
    mutant: Mutant
    effect: str | None
    """A figure that it moves, in words. None if it moves none at any of the inputs tried."""


class Coverage(NamedTuple):
    noticed: int
    missed: list[Survivor]
    harmless: list[Survivor]


class _Probe(NamedTuple):
    settings: dict[str, Setting]
    solving: s.Solve | None = None

    def figures(self, product: CheckedProduct) -> Figures:
        return figures_of(quote(product, self.settings, self.solving), yearly=True)


def coverage_of(product: CheckedProduct) -> Coverage:
    if failures := [each for test in product.tests for each in run_test(product, test).diagnostics]:
        raise ProductError(
            *failures, Diagnostic(Message("testing.mutate.tests_fail", source=product.source.name))
        )
    quote(product, {})
    effects = _Effects(product)
    order, noticed, survivors = list(range(len(product.tests))), 0, []
    for mutant in mutants_of(product):
        changed = mutant.product
        failing = next((index for index in order if not run_test(changed, changed.tests[index]).passed), None)
        if failing is None:
            survivors.append(Survivor(mutant, effects.of(changed)))
        else:
            noticed += 1
            # The test that noticed one change is the likeliest to notice its neighbour.
            order.sort(key=failing.__ne__)
    survivors.sort(key=lambda each: (each.mutant.span.source.name, each.mutant.span.start))
    return Coverage(
        noticed, [each for each in survivors if each.effect], [each for each in survivors if not each.effect]
    )


class _Effects:
    def __init__(self, product: CheckedProduct) -> None:
        self._product = product

    @cached_property
    def _originals(self) -> list[tuple[_Probe, Figures]]:
        found = []
        for probe in {
            (cell_key(each.settings), each.solving): each for each in _probes(self._product)
        }.values():
            with suppress(ProductError):
                found.append((probe, probe.figures(self._product)))
        return found

    def of(self, changed: CheckedProduct) -> str | None:
        for probe, original in self._originals:
            inputs = cell_words(probe.settings)
            try:
                moves = moves_between(original, probe.figures(changed), NEGLIGIBLE)
            except ProductError as fault:
                return say("testing.mutate.refused", inputs=inputs, message=fault.diagnostics[0].message)
            for move in moves:
                if move.old is not None and move.new is not None:
                    return say(
                        "testing.mutate.moves", inputs=inputs, figure=move.figure, old=move.old, new=move.new
                    )
        return None


def _probes(product: CheckedProduct) -> Iterator[_Probe]:
    """Inputs at which a change might show: those that the file mentions, and those that wake a dormant clause."""
    yield _Probe({})
    for test in product.tests:
        yield _Probe(settings_of(product, test), test.solving)
    grid = grid_of(product)
    yield from map(_Probe, grid[:: -(len(grid) // GRID_PROBES + 1)])
    for name, definition in product.inputs.items():
        if definition.value == ZERO:
            yield _Probe({name: 1.0})
    expressions = [each for statement in clauses_of(product) for each in s.expressions_in(statement)]
    for node in (node for expression in expressions for node in walk(expression)):
        match node:
            case Call("==" | "!=", (Name(name), Text(text)) | (Text(text), Name(name))):
                yield from (_Probe({name: each}) for each in (text, "anything else"))
            case Call(
                "==" | "!=" | "<" | "<=" | ">" | ">=",
                (Name(name), Number(value)) | (Number(value), Name(name)),
            ):
                yield from (_Probe({name: value + step}) for step in (0, -1, 1))
            case _:
                continue
