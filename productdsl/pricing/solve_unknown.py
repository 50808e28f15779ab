"""Prices a batch: solves for the unknown, and then answers queries at that value."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from productdsl.checker.checked_product import CheckedProduct
from productdsl.compiler.nodes import Root
from productdsl.compiler.program import Program
from productdsl.engine.arithmetic import rounded
from productdsl.engine.evaluator import Evaluator
from productdsl.engine.figures import PolicyInputs
from productdsl.engine.inputs import Inputs
from productdsl.engine.numerics.arrays import Column, Numbers, item
from productdsl.engine.numerics.policy_errors import refuse
from productdsl.language.builtins import Type
from productdsl.language.dates import Date
from productdsl.language.expressions import Expression, call, names_in
from productdsl.language.statements import Requirement
from productdsl.messages import Message


def default_values(product: CheckedProduct) -> dict[str, Expression]:
    return {name: each.value for name, each in product.inputs.items()}


def as_setting(value: Any, kind: Type) -> float | str:
    """One policy's value of an input."""
    return str(value) if kind == "text" else Date.of(value) if kind == "date" else float(value)


def evaluator_for(program: Program, size: int, columns: Mapping[str, Column]) -> Evaluator:
    """The unknown is not set yet, and the requirements that do not rest on it are met."""
    inputs = PolicyInputs(size, columns, default_values(program.product))
    for requirement in program.requirements:
        if program.unknown not in names_in(requirement.condition):
            _require(requirement, inputs, program.product.types)
    return Evaluator(inputs)


def _require(requirement: Requirement, inputs: Inputs, types: Mapping[str, Type]) -> None:
    def cause(row: int) -> Message:
        values = {
            name: as_setting(item(inputs.column(name), row), types[name])
            for name in sorted(names_in(requirement.condition))
        }
        shown = (
            f'{name} = "{value}"' if isinstance(value, str) else f"{name} = {value:.10g}"
            for name, value in values.items()
        )
        if not values:
            return Message("calculation.no_policy_allowed")
        return Message("calculation.not_allowed", settings=shown)

    refuse(~inputs.value(requirement.condition), inputs.size, cause, requirement.span)


def solved(program: Program, evaluator: Evaluator, queries: Iterable[Expression] = ()) -> Evaluator:
    """The evaluator with the unknown set. The lowered `queries` to come share the work where they can."""
    root = program.equation
    if root is None:
        evaluator.prepare(queries)
        return evaluator
    evaluator.prepare([root.left, root.right, *queries], without=root.name)
    evaluator = evaluator.bound(root.name, rounded_solution(program, root, evaluator, evaluator.value(root)))
    for requirement in program.requirements:
        if root.name in names_in(requirement.condition):
            _require(requirement, evaluator.inputs, program.product.types)
    return evaluator


def rounded_solution(program: Program, root: Root, evaluator: Evaluator, value: Numbers) -> Numbers:
    if program.solve is None or program.solve.rounded_to is None:
        return value
    node = program.solve.rounded_to
    unit = evaluator.number(node)
    evaluator.check(unit <= 0, True, node, Message("calculation.rounding_unit"), unit)
    per_one = 1 / unit
    units = rounded(value * per_one)
    if root.operator != "=":
        # The nearest multiple may fall on the wrong side of the boundary.
        meets = evaluator.bound(root.name, units / per_one).required(
            call(root.operator, root.left, root.right), True
        )
        units = np.where(meets, units, units + np.sign(value * per_one - units))
    return np.where(unit < 1, units / per_one, units * unit)
