"""The rows that could not be valued: all are counted, and the first are named."""

from collections.abc import Iterable
from typing import NamedTuple

from productdsl.diagnostics import Diagnostic, ProductError
from productdsl.files.numbers import brief
from productdsl.notation.terminal import counted

MOST_NAMED = 20


class Rejection(NamedTuple):
    place: str
    identifier: str
    """With its column's header, or empty."""
    cause: Diagnostic

    def __str__(self) -> str:
        identifier = f" ({brief(self.identifier)})" if self.identifier else ""
        return f"{self.place}{identifier}: {self.cause.message}"


def listing(first: Iterable[Rejection], count: int) -> list[str]:
    lines = [f"  {each}" for each in first][:MOST_NAMED]
    return lines + [f"  and {count - len(lines):,} more"] * (count > len(lines))


def refusal(first: list[Rejection], count: int, total: int, help: str | None) -> ProductError:
    """Each part of the product that some row failed at is also shown, once."""
    heading = f"{count:,} of {counted(total, 'row')} cannot be valued"
    by_span = {each.cause.span: each.cause for each in reversed(first[:MOST_NAMED]) if each.cause.span}
    excerpts = list(by_span.values())[::-1][:3]
    return ProductError(Diagnostic("\n".join([heading, *listing(first, count)]), help=help), *excerpts)
