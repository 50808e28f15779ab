"""Woolhouse's formula: each payment becomes shares of payments at the anniversaries around it."""

from collections.abc import Iterator
from typing import NamedTuple

from productdsl.compiler.cashflows import Cashflow
from productdsl.reports.workbook.decrements import Decrements
from productdsl.reports.workbook.discount import Discount
from productdsl.reports.workbook.formulas import ONE, ZERO, Node, total
from productdsl.reports.workbook.periods import Periods


class Share(NamedTuple):
    key: str
    at_end: bool | None
    """At which end of the policy year it is paid. None if it stays on its own date."""
    share: Node
    weights: dict[int, Node]
    """By the state then."""


def shares(
    flow: Cashflow, time: Node, periods: Periods, discount: Discount, decrements: Decrements
) -> Iterator[Share]:
    model = periods.contract.model
    entitled = [state for state in sorted(model.all) if flow.test is None or model.has_flag(state, flow.test)]
    weights: dict[int, Node] = dict.fromkeys(sorted(flow.states), ONE)
    # What is paid whoever lives is an annuity certain, and exact.
    if entitled[0] + sum(model.changed(0, life, "dead") for life in range(len(model.lives))) in flow.states:
        yield Share("certain", None, ONE, dict.fromkeys(entitled, ONE))
        weights = {state: -ONE for state in entitled if state not in flow.states}
    part = time - (periods.year - 1)
    if periods.contract.clauses.fractional == "woolhouse":
        yield Share("early", False, 1 - part, weights)
        yield Share("late", True, part, weights)
        return

    def slope(anniversary: Node, key: str) -> dict[int, Node]:
        """Of the discounted chance."""
        changes = {state: [-discount.force * weight] for state, weight in weights.items()}
        for source, target, index in model.moves:
            change = weights.get(target, ZERO) - weights.get(source, ZERO)
            if change != ZERO and model.transitions[index].period is None:
                changes.setdefault(source, []).append(change * decrements.force(index, anniversary, key))
        return {state: total(each) for state, each in changes.items()}

    rise = part**2 * (3 - part * 2)
    yield Share("early", False, 1 - rise, weights)
    yield Share("late", True, rise, weights)
    yield Share("early_slope", False, part * (1 - part) ** 2, slope(periods.year - 1, "force_early"))
    yield Share("late_slope", True, part**2 * (part - 1), slope(periods.year, "force_late"))
