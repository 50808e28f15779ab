"""Evaluates any lowered query for a batch: measures, equations, and profits summed over the years."""

from collections.abc import Iterable
from functools import partial
from typing import cast

from productdsl.compiler.accounts import InLedger
from productdsl.compiler.nodes import Binding, Root, Sum, Valued
from productdsl.engine import profits
from productdsl.engine.measure_evaluator import MeasureEvaluator, certain_leaves
from productdsl.engine.numerics.arrays import Value, fetched, spread
from productdsl.engine.solving import solve
from productdsl.language.expressions import Expression, unhandled
from productdsl.language.rates import RateAt


class Evaluator(MeasureEvaluator):
    def prepare(self, nodes: Iterable[Expression], without: str | None = None) -> None:
        nodes = list(nodes)
        super().prepare(nodes, without)
        for each in (
            leaf.profits for node in nodes for leaf in certain_leaves(node) if isinstance(leaf, Sum)
        ):
            if each not in self.known and without not in each.names and profits.have_an_end(each, self):
                self.known[each] = self.once_for_each(each, partial(profits.signature_by_year, each))

    def _compound(self, node: Expression) -> Value:
        match node:
            case Root() if node.isolated:
                return cast(Value, solve(node, self))
            case Root():
                return fetched(self.once_for_each(node, lambda some: spread(solve(node, some), some.size)))
            case Sum():
                self.prepare([node])
                return profits.discounted(node, self)
            case Binding(name, value, body):
                return self.bound(name, self.evaluate(value)).evaluate(body)
            case InLedger() | RateAt() | Valued():
                return self.inputs.leaf(node, True)
            case _:
                raise unhandled(node)
