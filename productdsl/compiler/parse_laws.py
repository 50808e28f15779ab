"""Reads the formulas that `language/laws.py` states, for the engine, the workbook and the notation to work from."""

from dataclasses import dataclass
from functools import cache

from productdsl.diagnostics import Source
from productdsl.language.builtins import BUILT_INS
from productdsl.language.expressions import Expression, Name, UnresolvedCall, rewrite
from productdsl.syntax.parser import parse_expression


@dataclass(frozen=True)
class Parameter(Expression):
    """A letter in such a formula. No name in a product can be taken for one."""

    name: str


@cache
def stated(formula: str) -> Expression:
    def resolved(node: Expression) -> Expression | None:
        if isinstance(node, UnresolvedCall):
            return BUILT_INS[node.function].node(tuple(rewrite(each, resolved) for each in node.arguments))
        return Parameter(node.name) if isinstance(node, Name) else None

    return rewrite(parse_expression(Source("law", formula)), resolved)
