"""The rows that could not be valued: all are counted, and the first are named."""

from typing import NamedTuple

from productdsl.diagnostics import Diagnostic, ProductError
from productdsl.files.cell_values import brief
from productdsl.messages import Message

MOST_NAMED = 20


class Rejection(NamedTuple):
    place: str
    identifier: str
    """With its column's header, or empty."""
    cause: Diagnostic

    @property
    def message(self) -> Message:
        identifier = f" ({brief(self.identifier)})" if self.identifier else ""
        return Message("common.at", place=self.place + identifier, cause=self.cause.cause)


def refusal(first: list[Rejection], count: int, total: int, help: Message | None) -> ProductError:
    """Each part of the product that some row failed at is also shown, once."""
    rows = [each.message for each in first[:MOST_NAMED]]
    rows += [Message("common.more", count=count - len(rows))] * (count > len(rows))
    by_span = {each.cause.span: each.cause for each in reversed(first[:MOST_NAMED]) if each.cause.span}
    excerpts = list(by_span.values())[::-1][:3]
    return ProductError(
        Diagnostic(Message("portfolio.rejected", bad=count, count=total, rows=rows), None, help), *excerpts
    )
