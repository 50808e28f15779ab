"""Which built-ins make sense where: `t` has no meaning in an age, nor `epv` in an amount."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from productdsl.diagnostics import Diagnostic
from productdsl.language import rates as r
from productdsl.language.builtins import NEED_A_PROFIT_TEST, Query
from productdsl.language.expressions import AgeOf, Balance, Call, Compound, Expression, Text, TimeIn, Variable
from productdsl.messages import Message, catalogue


class Place(NamedTuple):
    name: str
    """In the catalogue."""
    allows: frozenset[str] = frozenset()


_BY_YEAR = frozenset({"year", "attained_age"})
_AT_A_MOMENT = _BY_YEAR | {"t", "balance", "dated_balance", "value"}
FIXED = Place("fixed")
TIME = Place("time")
INTEREST = Place("interest", frozenset({"t", "year"}))
STEPPED_INTEREST = Place("stepped_interest", frozenset({"year"}))
FORCE = Place("force", _BY_YEAR | {"t"})
YEARLY_RATE = Place("yearly_rate", _BY_YEAR)
FACTOR = Place("factor", _BY_YEAR)
_IN_A_STATE = _AT_A_MOMENT | {"time_in"}
SERIES_TIME = Place("series_time", frozenset({"t"}))
JUMP = Place("jump", _IN_A_STATE | {"premiums_paid"})
OPENING = Place("opening", frozenset({"balance", "dated_balance", "value"}))
MOVEMENT = Place("movement", _AT_A_MOMENT)
PREMIUM = Place("premium", _IN_A_STATE)
AMOUNT = Place("amount", _IN_A_STATE | {"premiums_paid", "reserve"})
SINGLE_AMOUNT = Place("single_amount", AMOUNT.allows - {"reserve"})
EARLY_CLAIM = Place("early_claim", SINGLE_AMOUNT.allows)
NOTIONAL = Place("notional", _IN_A_STATE)
INSTALMENT = Place("instalment", _IN_A_STATE)
QUERY = Place("query", frozenset({"query", "value", "profit", "dated_balance"}))
HOLDING = Place("holding", frozenset({"query", "value", "t", "year", "balance", "dated_balance"}))


def built_in(node: Expression) -> str | None:
    """Which of the restricted built-ins this node is."""
    match node:
        case Variable(name):
            return name
        case AgeOf():
            return "attained_age"
        case TimeIn():
            return "time_in"
        case Call("by_year"):
            return "year"
        case Call("premiums_paid"):
            return "premiums_paid"
        case Balance(_, time):
            return "dated_balance" if time else "balance"
        case Query(function):
            return "profit" if function in NEED_A_PROFIT_TEST else "query"
        case _:
            return None


def misplaced(expression: Expression, place: Place, notional: Collection[str] = ()) -> Iterator[Diagnostic]:
    """A `value` is a query that does not rest on the amount it stands in: on a basis, or of a `notional` flow."""
    waiting = [(expression, place)]
    while waiting:
        node, here = waiting.pop()
        match node:
            case Query("under"):
                used: str | None = "value"
            case Query("epv", (Text(flow), *_)) if flow in notional:
                used = "value"
            case _:
                used = built_in(node)
        if used and used not in here.allows:
            yield _refusal(node, used, here)
        else:
            waiting += [(part, _within(node, position, here)) for position, part in enumerate(node.parts)]


def _refusal(node: Expression, used: str, place: Place) -> Diagnostic:
    word = node.account if isinstance(node, Balance) else node.word if isinstance(node, Compound) else used
    name, topic = place.name, "query" if used == "value" else used
    if used == "query" and "value" in place.allows:
        name, topic = "own_value", "own_value"
    elif place == YEARLY_RATE and used in JUMP.allows:
        topic = "jump"
    elif used == "balance" and "dated_balance" not in place.allows:
        topic = ""
    help = Message(f"product.where.{topic}", word=word) if f"where.{topic}" in catalogue("product") else None
    return Diagnostic(Message(f"product.places.{name}", word=word), node.span, help)


def _within(node: Expression, position: int, place: Place) -> Place:
    """That of one of a node's parts."""
    match node:
        case r.Force():
            return FORCE
        case r.YearlyRate():
            return YEARLY_RATE
        case r.ReadAtEachMove():
            return JUMP
        case r.Scaled() if position:
            return FACTOR
        case r.RatesNode() | r.OnLaw() | Call("premiums_paid"):
            return FIXED
        case Query() | Balance() | r.RateAt() if "reserve" in place.allows:
            return _within(node, position, Place("argument", place.allows - {"reserve"}))
        case Query("under"):
            return place._replace(allows=place.allows | {"query"})
        case _:
            return place
