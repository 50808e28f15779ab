"""The equation that fixes the unknown: as it stands, with the unknown isolated, and with the numbers put in."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from productdsl.compiler.nodes import Binding, Measure, Root
from productdsl.compiler.values import Values
from productdsl.language.builtins import Query
from productdsl.language.expressions import Expression, walk
from productdsl.notation import formula as f
from productdsl.notation.amounts import Amounts
from productdsl.notation.derivation import Derivation, Part
from productdsl.notation.formula import Formula, Letter, Number, Symbol, operation
from productdsl.notation.numbers import DIGITS
from productdsl.runs.errors import explained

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
    scene = derivation.scene
    program = scene.run.program
    root, solve = program.equation, program.solve
    if root is None or solve is None:
        return None
    values = Values(scene.contract)
    sides = (root.left, root.right) if solve.target else (values.named("premiums"), values.outgo())

    def written(expressions: tuple[Expression, ...], form: Callable[[Part], Formula]) -> list[Formula] | None:
        """None if they need more than the flows' values at issue."""
        at_issue = {values.measure("future", part.term): form(part) for part in derivation.parts}
        nodes = (node for each in expressions for node in walk(each))
        if any(isinstance(node, Measure | Root | Binding) and node not in at_issue for node in nodes):
            return None
        amounts = Amounts(scene, lambda node: at_issue[node] if isinstance(node, Measure) else None)
        return [amounts(each) for each in expressions]

    def related(pair: list[Formula] | None) -> Formula | None:
        return operation(root.operator, *pair) if pair else None

    rounded_to = None if solve.rounded_to is None else scene.number(solve.rounded_to)
    unrounded = scene.run.solved[root.name]
    if rounded_to is not None:
        with explained():
            unrounded = float(scene.run.evaluator.value(root).item())
    steps: list[Formula] = []
    if root.isolated:
        forms = (
            written(root.isolated, lambda part: part.symbolic),
            written(root.isolated, lambda part: part.numeric),
        )
        totals = [Number(scene.number(each), DIGITS) for each in root.isolated]
        # A benefit is the unknown on the other side, where both parts come out with a minus sign.
        signed = _turned if totals[1].value < 0 else lambda part: part
        steps = [f.over(*map(signed, pair)) for pair in (*forms, totals) if pair]
    shown = (solve.target and (solve.target.left, solve.target.right)) or sides
    left, right = (Number(scene.run.number(each), DIGITS) for each in shown)
    operator = solve.target.operator if solve.target else "="
    is_near = operator == "=" and abs(left.value - right.value) > 1e-9 * max(abs(left.value), 1e-3)
    queries = Amounts(scene, lambda node: _query(node, queries), percents=True)
    return Equation(
        "search" if not root.isolated else "reserve" if scene.contract.settles_reserve else "algebra",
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
    terms = map(f.negative, formula.operands)
    return f.plus(
        *sorted(terms, key=lambda term: isinstance(term, f.Operation) and term.operator == "negative")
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
