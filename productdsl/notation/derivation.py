"""Each flow's value as a formula, from the very summands that the engine adds up.

The equation is given as it stands, with the unknown isolated, and with the numbers put in.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from operator import is_
from typing import Literal, NamedTuple

from productdsl.compiler.contract import Factored, Measure, factored
from productdsl.compiler.flows import Cashflow
from productdsl.compiler.measures import Values
from productdsl.compiler.nodes import Binding, OwnReserve, Root, Sum
from productdsl.diagnostics import ProductError
from productdsl.display.numbers import DIGITS
from productdsl.language.builtins import Query
from productdsl.language.expressions import ONE, Expression, contains, walk
from productdsl.notation import formula as f
from productdsl.notation.actuarial_symbols import Found, Symbols
from productdsl.notation.explicit_sums import Sums
from productdsl.notation.expression_formulas import Amounts
from productdsl.notation.formula import Formula, Letter, Number, Summation, Symbol, operation
from productdsl.notation.probabilities import Probabilities
from productdsl.notation.quote_context import QuoteContext, years
from productdsl.pricing.errors import explained
from productdsl.pricing.run import Run


class Part(NamedTuple):
    """One summand of the contract. It is worth `scale` × `factor` × `name`, and `name` is `explicit`."""

    summand: int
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
        self.quote = QuoteContext(run)
        self.probabilities = Probabilities(self.quote)
        self._sums, self._symbols = (
            Sums(self.quote, self.probabilities),
            Symbols(self.quote, self.probabilities),
        )
        self._labels: dict[Formula, Formula] = {}
        self.parts = [self._part(index) for index in range(len(self.quote.contract.summands))]

    def _part(self, index: int) -> Part:
        quote, amounts = self.quote, Amounts(self.quote)
        number, scale, profile = quote.contract.summands[index]
        flow = quote.contract.flows[number]
        outside, profile = self._factored(profile)
        value = quote.number(Values(quote.contract).measure("future", index)) / quote.number(outside)
        found = self._symbols.of(flow, profile)
        if found is None:
            explicit = self._sums.of(flow, profile)
            name = self._label(flow, explicit) if amounts(scale) != f.ZERO else explicit
            return Part(index, amounts(scale), amounts(outside), name, explicit, value, None)
        # A symbol stands for 1 a year, however many payments that is.
        count = 1 if flow.is_claim else quote.windows[flow].per_year or 1
        explicit = self._sums.of(flow, found.pattern.profile)
        explicit = operation("*", f.over(f.ONE, years(count)), explicit) if count > 1 else explicit
        size = found.pattern.factor * count
        factor = f.times(amounts(outside), Number(size))
        return Part(index, amounts(scale), factor, found.symbol, explicit, value / size, found)

    def _factored(self, profile: Expression) -> Factored:
        """A contract that is shown whole keeps whole amounts in its sums, though most are level."""
        if self.quote.contract is not self.quote.run.program.contract() and not contains(profile, OwnReserve):
            first, *others = factored(profile, frozenset())
            with suppress(ProductError):
                if not others and self.quote.number(first.scale):
                    return first
        return Factored(ONE, profile)

    def _label(self, flow: Cashflow, explicit: Formula) -> Formula:
        """As in the textbooks, Y is the present value of income and Z that of outgo."""
        if not any(isinstance(node, Summation) for node in f.walk(explicit)):
            return explicit
        variable = Symbol(Letter("Y" if flow.sign < 0 else "Z"), Number(len(self._labels) + 1.0))
        return self._labels.setdefault(explicit, operation("apply", f.Words("E"), variable))

    @cached_property
    def flows(self) -> list[FlowValue]:
        quote, summands = self.quote, self.quote.contract.summands
        return [
            FlowValue(
                flow,
                tuple(
                    part
                    for part in self.parts
                    if summands[part.summand].flow == index and part.scale != f.ZERO
                ),
                quote.number(Values(quote.contract).of(partial(is_, flow))),
            )
            for index, flow in enumerate(quote.contract.flows)
        ]

    def total(self, kind: str) -> float:
        return sum((each.value for each in self.flows if each.flow.statement.kind == kind), 0.0)


LOSS = Letter("L")


class Equation(NamedTuple):
    method: Literal["algebra", "reserve", "search"]
    """`reserve` is algebra too, but the unknown also acts through the reserve that a benefit pays."""
    target: Formula | None
    """What follows `so that`."""
    symbolic: Formula | None
    written_out: Formula | None
    solution: Formula
    """The unknown, and each step from its formula to its value."""
    check: Formula
    """The two sides' values at the final value of the unknown."""
    unrounded: float
    rounded_to: float | None


def equation_of(derivation: Derivation) -> Equation | None:
    quote = derivation.quote
    program = quote.run.program
    root, solve = program.equation, program.solve
    if root is None or solve is None:
        return None
    values = Values(quote.contract)
    sides = (root.left, root.right) if solve.target else values.equivalence()

    def written(expressions: tuple[Expression, ...], form: Callable[[Part], Formula]) -> list[Formula] | None:
        """None if they need more than the flows' values at issue."""
        at_issue = {values.measure("future", part.summand): form(part) for part in derivation.parts}
        nodes = (node for each in expressions for node in walk(each))
        if any(isinstance(node, Measure | Root | Binding | Sum) and node not in at_issue for node in nodes):
            return None
        amounts = Amounts(quote, lambda node: at_issue[node] if isinstance(node, Measure) else None)
        return [amounts(each) for each in expressions]

    def related(pair: list[Formula] | None) -> Formula | None:
        return operation(root.operator, *pair) if pair else None

    rounded_to = None if solve.rounded_to is None else quote.number(solve.rounded_to)
    unrounded = quote.run.solved[root.name]
    if rounded_to is not None:
        with explained():
            unrounded = float(quote.run.evaluator.value(root).item())
    steps: list[Formula] = []
    if root.isolated:
        forms = (
            written(root.isolated, lambda part: part.symbolic),
            written(root.isolated, lambda part: part.numeric),
        )
        totals = [Number(quote.number(each), DIGITS) for each in root.isolated]
        # A benefit is the unknown on the other side, where both parts come out with a minus sign.
        signed = _turned if totals[1].value < 0 else lambda part: part
        steps = [f.over(*map(signed, pair)) for pair in (*forms, totals) if pair]
    shown = (solve.target and (solve.target.left, solve.target.right)) or sides
    left, right = (Number(quote.run.number(each), DIGITS) for each in shown)
    operator = solve.target.operator if solve.target else "="
    is_near = operator == "=" and abs(left.value - right.value) > 1e-9 * max(abs(left.value), 1e-3)
    queries = Amounts(quote, lambda node: _query(node, queries), percents=True)
    return Equation(
        "search" if not root.isolated else "reserve" if quote.contract.pays_own_reserve else "algebra",
        operation(operator, *map(queries, shown)) if solve.target else None,
        related(written(sides, lambda part: part.symbolic)),
        related(written(sides, lambda part: part.written_out)),
        f.equal(f.Unknown(root.name), *steps, Number(unrounded, DIGITS)),
        operation("≈" if is_near else operator, left, right),
        unrounded,
        rounded_to,
    )


def _turned(formula: Formula) -> Formula:
    """Its negative, with what is then added before what is subtracted."""
    if not (isinstance(formula, f.Operation) and formula.operator == "+"):
        return f.negative(formula)
    summands = map(f.negative, formula.operands)
    return f.plus(
        *sorted(
            summands, key=lambda summand: isinstance(summand, f.Operation) and summand.operator == "negative"
        )
    )


def _query(node: Expression, amounts: Amounts) -> Formula | None:
    match node:
        case Query("loss_probability", level):
            return operation("Pr", operation(">", LOSS, amounts(level[0]) if level else f.ZERO))
        case Query("loss_variance", ()):
            return operation("Var", LOSS)
        case Query("reserve", (time,)):
            return Symbol(Letter("V"), before=amounts(time))
        case _:
            return None
