"""Which built-ins make sense where: `t` has no meaning in an age, nor `epv` in an amount."""

from collections.abc import Iterator
from typing import NamedTuple

from productdsl.diagnostics import Diagnostic
from productdsl.language import rates as r
from productdsl.language.builtins import NEED_A_PROFIT_TEST, Query
from productdsl.language.expressions import Call, Compound, Expression, Variable
from productdsl.messages import Message


class Place(NamedTuple):
    name: str
    """In the catalogue."""
    allows: frozenset[str] = frozenset()
    ages: tuple[str, ...] = ()
    """The lives' ages at issue as written, where an attained age could be worked out from them."""


FIXED = Place("fixed")
TIME = Place("time")
INTEREST = Place("interest", frozenset({"t", "year"}))
STEPPED_INTEREST = Place("stepped_interest", frozenset({"year"}))
FORCE = Place("force", frozenset({"t", "year", "attained_age"}))
YEARLY_RATE = Place("yearly_rate", frozenset({"year", "attained_age"}))
PREMIUM = Place("premium", frozenset({"t", "year"}))
AMOUNT = Place("amount", frozenset({"t", "year", "premiums_paid", "reserve"}))
SINGLE_AMOUNT = Place("single_amount", AMOUNT.allows - {"reserve"})
EARLY_CLAIM = Place("early_claim", SINGLE_AMOUNT.allows)
QUERY = Place("query", frozenset({"query", "profit"}))
HOLDING = Place("holding", frozenset({"query", "t"}))

_HELP = {
    "query": Message("product.where.query"),
    "reserve": Message("product.where.reserve"),
    "t": Message("product.where.t"),
    "year": Message("product.where.year"),
}


def built_in(node: Expression) -> str | None:
    """Which of the restricted built-ins this node is."""
    match node:
        case Variable(name):
            return name
        case Call("by_year"):
            return "year"
        case Call("premiums_paid"):
            return "premiums_paid"
        case Query(function):
            return "profit" if function in NEED_A_PROFIT_TEST else "query"
        case _:
            return None


def misplaced(expression: Expression, place: Place) -> Iterator[Diagnostic]:
    waiting = [(expression, place)]
    while waiting:
        node, here = waiting.pop()
        used = built_in(node)
        if used and used not in here.allows:
            word = node.word if isinstance(node, Compound) else used
            help = _HELP.get(used)
            if used == "attained_age" and here.ages:
                help = Message(
                    "product.where.attained_age", choices=(f"{age} + year - 1" for age in here.ages)
                )
            yield Diagnostic(Message(f"product.places.{here.name}", word=word), node.span, help)
        else:
            here = (
                FORCE
                if isinstance(node, r.Force)
                else YEARLY_RATE
                if isinstance(node, r.YearlyRate)
                else here
            )
            waiting += [(part, FIXED if used == "premiums_paid" else here) for part in node.parts]
