"""The dates that a clause gives, in ticks for each policy."""

import numpy as np

from productdsl.diagnostics import Span
from productdsl.engine.inputs import Inputs
from productdsl.engine.numerics.arrays import Whole, item
from productdsl.engine.numerics.policy_errors import refuse
from productdsl.engine.numerics.ticks import NEVER, YEAR, to_ticks
from productdsl.language.expressions import Expression
from productdsl.messages import Message


def moment_of(node: Expression, inputs: Inputs) -> Whole:
    years = inputs.number(node)
    ticks = to_ticks(years, inputs.size, node.span)
    refuse(
        ticks < 0,
        inputs.size,
        lambda row: Message("calculation.before_issue", years=item(years, row)),
        node.span,
        Message("calculation.hold_at_issue"),
    )
    return ticks


def window_of(first: Expression, last: Expression | None, span: Span, inputs: Inputs) -> tuple[Whole, Whole]:
    start = moment_of(first, inputs)
    end = np.array([NEVER]) if last is None else moment_of(last, inputs)
    refuse(
        end < start,
        inputs.size,
        lambda row: Message(
            "calculation.ends_before_start", end=item(end, row) / YEAR, start=item(start, row) / YEAR
        ),
        span,
    )
    return start, end
