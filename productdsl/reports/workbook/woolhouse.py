"""Woolhouse's formula: each payment becomes shares of payments at the anniversaries around it."""

from collections.abc import Iterator
from typing import NamedTuple

from productdsl.compiler.cashflows import Cashflow
from productdsl.language.laws import WOOLHOUSE_SHARES
from productdsl.reports.workbook.arithmetic import printed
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

    def slope(anniversary: Node, key: str) -> dict[int, Node]:
        """Of the discounted chance."""
        changes = {state: [-discount.force * weight] for state, weight in weights.items()}
        for source, target, index in model.moves:
            change = weights.get(target, ZERO) - weights.get(source, ZERO)
            if change != ZERO and model.transitions[index].period is None:
                changes.setdefault(source, []).append(change * decrements.force(index, anniversary, key))
        return {state: total(each) for state, each in changes.items()}

    for formula, is_late, is_slope in WOOLHOUSE_SHARES[str(periods.contract.clauses.fractional)]:
        side, share = "late" if is_late else "early", printed(formula, s=part)
        if is_slope:
            yield Share(f"{side}_slope", is_late, share, slope(periods.year - (not is_late), f"force_{side}"))
        else:
            yield Share(side, is_late, share, weights)
