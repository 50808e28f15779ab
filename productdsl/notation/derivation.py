"""Each flow's value as a formula, from the very terms that the engine sums."""

from contextlib import suppress
from functools import cached_property, partial
from operator import is_
from typing import NamedTuple

from productdsl.compiler.amounts import Piece, pieces_of
from productdsl.compiler.cashflows import Cashflow
from productdsl.compiler.nodes import OwnReserve
from productdsl.compiler.values import Values
from productdsl.diagnostics import ProductError
from productdsl.language.expressions import ONE, Expression, contains
from productdsl.notation import formula as f
from productdsl.notation.amounts import Amounts
from productdsl.notation.chances import Chances
from productdsl.notation.formula import Formula, Letter, Number, Summation, Symbol, operation
from productdsl.notation.numbers import DIGITS
from productdsl.notation.scene import Scene
from productdsl.notation.sums import Sums
from productdsl.notation.symbols import Found, Symbols
from productdsl.notation.times import years
from productdsl.runs.run import Run


class Part(NamedTuple):
    """One term of the contract. It is worth `scale` × `factor` × `name`, and `name` is `explicit`."""

    term: int
    scale: Formula
    factor: Formula
    name: Formula
    """A standard symbol, or else a label for the sum."""
    explicit: Formula
    value: float
    """Of `name`."""
    found: Found | None

    @property
    def symbolic(self) -> Formula:
        return f.times(self.factor, self.name)

    @property
    def written_out(self) -> Formula:
        return f.times(self.factor, self.explicit)

    @property
    def numeric(self) -> Formula:
        return f.times(self.factor, Number(self.value, DIGITS))


class FlowValue(NamedTuple):
    flow: Cashflow
    parts: tuple[Part, ...]
    value: float

    @property
    def symbolic(self) -> Formula:
        return f.plus(*(f.times(part.scale, part.symbolic) for part in self.parts))

    @property
    def numeric(self) -> Formula:
        return f.plus(*(f.times(part.scale, part.numeric) for part in self.parts))


class Derivation:
    def __init__(self, run: Run) -> None:
        self.scene = Scene(run)
        self.chances = Chances(self.scene)
        self._sums, self._symbols = Sums(self.scene, self.chances), Symbols(self.scene, self.chances)
        self._labels: dict[Formula, Formula] = {}
        self.parts = [self._part(index) for index in range(len(self.scene.contract.terms))]

    def _part(self, index: int) -> Part:
        scene, amounts = self.scene, Amounts(self.scene)
        number, scale, profile = scene.contract.terms[index]
        flow = scene.contract.flows[number]
        outside, profile = self._factored(profile)
        value = scene.number(Values(scene.contract).measure("future", index)) / scene.number(outside)
        found = self._symbols.of(flow, profile)
        if found is None:
            explicit = self._sums.of(flow, profile)
            name = self._label(flow, explicit) if amounts(scale) != f.ZERO else explicit
            return Part(index, amounts(scale), amounts(outside), name, explicit, value, None)
        # A symbol stands for 1 a year, however many payments that is.
        count = 1 if flow.is_claim else scene.windows[flow].per_year or 1
        explicit = self._sums.of(flow, found.pattern.profile)
        explicit = operation("*", f.over(f.ONE, years(count)), explicit) if count > 1 else explicit
        size = found.pattern.factor * count
        factor = f.times(amounts(outside), Number(size))
        return Part(index, amounts(scale), factor, found.symbol, explicit, value / size, found)

    def _factored(self, profile: Expression) -> Piece:
        """A contract that pays from its reserve keeps whole amounts in its sums, though most are level."""
        if self.scene.contract.settles_reserve and not contains(profile, OwnReserve):
            first, *others = pieces_of(profile, frozenset())
            with suppress(ProductError):
                if not others and self.scene.number(first.scale):
                    return first
        return Piece(ONE, profile)

    def _label(self, flow: Cashflow, explicit: Formula) -> Formula:
        """As in the textbooks, Y is the present value of income and Z that of outgo."""
        if not any(isinstance(node, Summation) for node in f.walk(explicit)):
            return explicit
        variable = Symbol(Letter("Y" if flow.sign < 0 else "Z"), Number(len(self._labels) + 1.0))
        return self._labels.setdefault(explicit, operation("apply", f.Words("E"), variable))

    @cached_property
    def flows(self) -> list[FlowValue]:
        scene, terms = self.scene, self.scene.contract.terms
        return [
            FlowValue(
                flow,
                tuple(part for part in self.parts if terms[part.term].flow == index and part.scale != f.ZERO),
                scene.number(Values(scene.contract).of(partial(is_, flow))),
            )
            for index, flow in enumerate(scene.contract.flows)
        ]

    def total(self, kind: str) -> float:
        return sum((each.value for each in self.flows if each.flow.statement.kind == kind), 0.0)
