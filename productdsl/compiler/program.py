"""A checked product compiled for one choice of unknown: its contracts, its equation and its queries."""

from collections.abc import Collection
from dataclasses import replace
from functools import cache, cached_property, lru_cache

from productdsl import limits
from productdsl.checker.checked_product import CheckedProduct, Clauses
from productdsl.compiler.algebra import add, cleared, with_divisor, with_isolated_unknown
from productdsl.compiler.bases import Bases
from productdsl.compiler.contract import Contract
from productdsl.compiler.measures import Values
from productdsl.compiler.nodes import Root, depends_on
from productdsl.compiler.queries.lowering import Lowering
from productdsl.diagnostics import Span, error
from productdsl.language import statements as s
from productdsl.language.builtins import query
from productdsl.language.expressions import ONE, ZERO, Call, Expression, Name, names_in, rewrite
from productdsl.messages import Message


class Program:
    def __init__(self, product: CheckedProduct, solve: s.Solve | None, given: Collection[str]) -> None:
        """`given` names the inputs whose defaults the caller replaces."""
        self.product = product
        self.unknown = solve.name.name if solve else None
        self.bases = Bases(cache(self.clauses))
        self._lowered = lru_cache(maxsize=256)(self._lower)
        # An input whose default rests on the unknown must move with it.
        self._followers: dict[str, Expression] = {}
        for name, definition in product.inputs.items():
            default = self._following(definition.value)
            if name not in given and name != self.unknown and self.unknown in names_in(default):
                self._followers[name] = default
        self.solve: s.Solve | None = s.with_expressions(solve, self._following)
        self.requirements: tuple[s.Requirement, ...] = s.with_expressions(
            product.requirements, self._following
        )
        self.profit_test: s.ProfitTest | None = s.with_expressions(product.profit_test, self._following)

    def _following(self, expression: Expression) -> Expression:
        if not self._followers:
            return expression
        followed = rewrite(
            expression, lambda node: self._followers.get(node.name) if isinstance(node, Name) else None
        )
        _check_size(followed)
        return followed

    def clauses(self, basis: str = "") -> Clauses:
        clauses = self.product.bases[basis] if basis else self.product.clauses
        return clauses.with_expressions(self._following) if self._followers else clauses

    def contract(self, basis: str = "", whole: bool = False) -> Contract:
        return self.bases.contract(basis, whole)

    def lower(self, asked: Expression) -> Expression:
        """`asked` is a checked expression."""
        return self._lowered(asked, asked.span)

    def _lower(self, asked: Expression, _: Span | None) -> Expression:
        return Lowering(self.bases, self.profit_test)(self._following(asked))

    @cached_property
    def equation(self) -> Root | None:
        solve = self.solve
        if solve is None:
            return None
        name = solve.name.name
        root = self._root(
            Root(
                name,
                Message("product.unknown", name=name),
                ZERO,
                ZERO,
                between=solve.between or (),
                span=solve.span,
            ),
            solve.target,
        )
        if name not in depends_on(root.left, root.right, *(root.must_differ or ())):
            raise error(Message("product.unknown_unused", name=name), solve.span)
        if name in depends_on(*(solve.between or ()), solve.rounded_to):
            raise error(Message("product.range_uses_unknown", name=name), solve.span)
        return root

    def _root(self, root: Root, target: s.Relation | None) -> Root:
        """`root` with the target's two sides."""
        if target is None:
            income, outgo = Values(self.contract()).equivalence()
            return with_isolated_unknown(replace(root, left=income, right=outgo))
        left, right, root = target.left, target.right, replace(root, operator=target.operator)
        if right == query("irr") and left != right:
            return self._root(
                root, replace(target, left=right, right=left, operator=MIRRORED[target.operator])
            )
        if left == query("irr"):
            # The same boundary, without a search for the rate at each trial value.
            at_target, above = (
                self.lower(query("npv", rate, span=left.span)) for rate in (right, add(right, ONE))
            )
            # Where every profit is 0, so is the value at every rate, and no rate is the return.
            return with_isolated_unknown(with_divisor(replace(root, left=at_target, right=ZERO), above))
        left, right = self.lower(left), self.lower(right)
        if isinstance(left, Call) and left.function == "/" and target.operator == "=":
            linear = cleared(root, left.arguments[0], left.arguments[1], right)
            if linear.isolated:
                return linear
        return with_isolated_unknown(replace(root, left=left, right=right))


def _check_size(expression: Expression) -> None:
    level, count = [expression], 0
    for _ in range(limits.NESTING + 1):
        level = [part for node in level for part in node.parts]
        count += len(level)
        if count > limits.EXPRESSION_NODES:
            break
    if level:
        raise error(Message("product.followers_too_large"), expression.span)


MIRRORED: dict[s.Relator, s.Relator] = {"=": "=", "<=": ">=", ">=": "<="}
