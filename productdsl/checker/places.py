"""Which built-ins make sense where: `t` has no meaning in an age, nor `epv` in an amount."""

from collections.abc import Iterator
from typing import NamedTuple

from productdsl.diagnostics import Diagnostic, listed
from productdsl.language import rates as r
from productdsl.language.builtins import NEED_A_PROFIT_TEST, Query
from productdsl.language.expressions import Call, Compound, Expression, Variable


class Place(NamedTuple):
    words: str
    allows: frozenset[str] = frozenset()
    ages: tuple[str, ...] = ()
    """The lives' ages at issue as written, where an attained age could be worked out from them."""


FIXED = Place("a value that is fixed at issue")
TIME = Place("a date or a duration")
INTEREST = Place("the interest rate", frozenset({"t", "year"}))
STEPPED_INTEREST = Place(
    "an effective rate or force of interest, which changes only by `year`", frozenset({"year"})
)
FORCE = Place("a force", frozenset({"t", "year", "attained_age"}))
YEARLY_RATE = Place("a yearly rate", frozenset({"year", "attained_age"}))
PREMIUM = Place("a premium", frozenset({"t", "year"}))
AMOUNT = Place("the amount of a flow", frozenset({"t", "year", "premiums_paid", "reserve"}))
SINGLE_AMOUNT = Place("a single payment, which is itself part of that reserve", AMOUNT.allows - {"reserve"})
EARLY_CLAIM = Place("a claim that is paid before its event", SINGLE_AMOUNT.allows)
QUERY = Place("a query", frozenset({"query", "profit"}))
HOLDING = Place("the reserve held in a profit test", frozenset({"query", "t"}))

_HELP = {
    "query": "queries belong in `expect`, `so that`, `eval` and `--show`",
    "reserve": "in a query, write `reserve(T)`; a claim or a series may use `reserve`",
    "t": "`t` is the time of a payment",
    "year": "the policy year belongs in amounts, rates and interest",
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
                help = f"the age at the start of the policy year is {listed(f'{age} + year - 1' for age in here.ages)}"
            yield Diagnostic(f"`{word}` cannot be used in {here.words}", node.span, help)
        else:
            here = (
                FORCE
                if isinstance(node, r.Force)
                else YEARLY_RATE
                if isinstance(node, r.YearlyRate)
                else here
            )
            waiting += [(part, FIXED if used == "premiums_paid" else here) for part in node.parts]
