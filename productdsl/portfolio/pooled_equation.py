"""The equation whose two sides can be added up over a population, where the product has one."""

from collections.abc import Collection
from dataclasses import replace

from productdsl.compiler.algebra import cleared
from productdsl.compiler.nodes import Root
from productdsl.compiler.program import MIRRORED, Program
from productdsl.diagnostics import error
from productdsl.language.builtins import ON_A_BASIS, QUERIES, Query
from productdsl.language.expressions import Call, Expression, calls_any, names_in
from productdsl.messages import Message

_AMOUNTS = frozenset(
    {"epv", "reserve", "retrospective", "npv", "profit", "signature", "net_reserve", "zillmer_reserve"}
    | {"preliminary_term_reserve", "net_premium", "zillmer_premium"}
    | {"risk_premium", "savings_premium", "expense_premium"}
)
"""The queries whose sum over some policies is the same query for those policies together."""


def pooled_equation(program: Program, columns: Collection[str]) -> Root:
    root, solve, declared = program.equation, program.solve, program.product.solve
    if root is None or solve is None:
        if declared is None:
            raise error(Message("portfolio.pool.no_unknown"))
        name = declared.name.name
        raise error(Message("portfolio.pool.unknown_given", name=name))
    if varying := _resting_on(program, columns) & names_in(*root.between, solve.rounded_to):
        cause = Message("portfolio.pool.range_varies", unknown=root.words, varying=sorted(varying))
        raise error(cause, solve.span)
    target = solve.target
    if target is None:
        return root
    sides = [_within_basis(target.left), _within_basis(target.right)]
    if all(_is_amount(side) or _is_plain(side) for side in sides) and any(map(_is_amount, sides)):
        return root
    for index, (side, other) in enumerate([sides, sides[::-1]]):
        match side:
            case Query("irr") if side is (target.left, target.right)[index] and _is_plain(other):
                if not _resting_on(program, columns) & names_in(other):
                    return root
            case Query("margin") if _is_plain(other):
                return _cleared(root, program.lower((target.left, target.right)[index]), other, index)
            case Call("/", parts) if (
                all(map(_is_amount, parts)) and _is_plain(other) and root.operator == "="
            ):
                return _cleared(root, program.lower((target.left, target.right)[index]), other, index)
            case _:
                continue
    raise error(Message("portfolio.pool.target"), target.span)


def _cleared(root: Root, ratio: Expression, wanted: Expression, side: int) -> Root:
    """A population's ratio is that of its totals, so the division is multiplied out."""
    if not (isinstance(ratio, Call) and ratio.function == "/"):
        raise error(Message("portfolio.pool.ratio"), root.span)
    top, bottom = ratio.arguments
    operator = MIRRORED[root.operator] if side else root.operator
    return cleared(replace(root, operator=operator), top, bottom, wanted)


def _resting_on(program: Program, columns: Collection[str]) -> set[str]:
    """The columns, and the inputs whose defaults use them."""
    names = set(columns)
    for name, definition in program.product.inputs.items():
        if names & names_in(definition.value):
            names.add(name)
    return names


def _within_basis(side: Expression) -> Expression:
    return (
        _within_basis(side.arguments[1]) if isinstance(side, Query) and side.function in ON_A_BASIS else side
    )


def _is_plain(node: Expression) -> bool:
    return not calls_any(node, *QUERIES.keys() - {"discount"})


def _is_amount(node: Expression) -> bool:
    match node:
        case Query(function) if function in _AMOUNTS:
            return True
        case Call("+" | "-" | "negative", parts):
            return any(map(_is_amount, parts)) and all(_is_amount(each) or _is_plain(each) for each in parts)
        case Call("if", (condition, first, second)):
            return _is_plain(condition) and _is_amount(Call("+", (first, second)))
        case Call("*", (left, right)) if _is_plain(left):
            return _is_amount(right)
        case Call("*" | "/", (left, right)):
            return _is_amount(left) and _is_plain(right)
        case Query(function, (_, inner)) if function in ON_A_BASIS:
            return _is_amount(inner)
        case _:
            return False
