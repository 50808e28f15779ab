"""A part of a statement that its wording missed could change unseen by `diff` and by a snapshot's fingerprints."""

from dataclasses import fields, replace
from typing import get_args

import pytest

from productdsl.diagnostics import Source
from productdsl.language import statements as s
from productdsl.syntax.canonical_text import wording
from productdsl.syntax.parser import parse_statements

SERIES = "benefit 1 yearly in advance {} while x is alive"
TESTED = "benefit 1 yearly in advance from 5 years if x is {} at {} years"
CLAIM = "benefit 1 on {} paid at end of year"
MOVE = "transition lapse of x from active to lapsed on 5% at end of year while y is alive"
MOVEMENT = "add fee: 1 to fund yearly in advance"
PROFIT = "profit test on real discounted at 10% holding 0"

# For each field: a statement, some of its words, and others that give that field another value.
EDITS = {
    (s.Single, "date"): ("benefit 1 at 5 years if x is alive", "5", "6"),
    (s.Single, "status"): ("benefit 1 at 5 years if x is alive", "alive", "dead"),
    (s.Claim, "period"): (CLAIM.format("death of x"), "year", "month"),
    (s.Series, "period"): (SERIES.format(""), "yearly", "monthly"),
    (s.Windowed, "start"): (SERIES.format("from 5 years"), "5", "6"),
    (s.Windowed, "until"): (SERIES.format("until 5 years"), "5", "6"),
    (s.Windowed, "lasting"): (SERIES.format("for 5 years"), "5", "6"),
    (s.Windowed, "status"): (SERIES.format(""), "alive", "dead"),
    (s.Annuity, "proviso"): (TESTED.format("alive", 4), "if x is alive at 4 years", "certain"),
    (s.Claim, "event"): (CLAIM.format("death of x"), "death", "lapse"),
    (s.Claim, "paid"): (CLAIM.format("death of x"), "at end", "at start"),
    (s.Claim, "series"): (
        "benefit 1 on death of x paid continuously after 1 year for 2 years certain",
        "2",
        "3",
    ),
    (s.Single, "before_issue"): ("expense 1 at issue", "at", "before"),
    (s.Time, "amount"): (SERIES.format("until age 60"), "60", "65"),
    (s.Time, "unit"): (SERIES.format("for 5 years"), "years", "months"),
    (s.Time, "life"): (SERIES.format("until age 60 of x"), "of x", "of y"),
    (s.Event, "name"): (CLAIM.format("death of x"), "death", "lapse"),
    (s.Event, "lives"): (CLAIM.format("first death of x, y"), "x, y", "x, z"),
    (s.Event, "order"): (CLAIM.format("first death"), "first", "last"),
    (s.Proviso, "status"): (TESTED.format("alive", 4), "alive", "dead"),
    (s.Proviso, "time"): (TESTED.format("alive", 4), "4", "3"),
    (s.Transition, "name"): (MOVE, "lapse of", "exit of"),
    (s.Transition, "life"): (MOVE, "of x", "of z"),
    (s.Transition, "source"): (MOVE, "active", "sick"),
    (s.Transition, "target"): (MOVE, "lapsed", "gone"),
    (s.Transition, "rates"): (MOVE, "5%", "6%"),
    (s.Transition, "period"): (MOVE, "year", "month"),
    (s.Transition, "status"): (MOVE, "alive", "dead"),
    (s.Transition, "date"): (MOVE.replace("end of year", "3 years"), "3", "4"),
    (s.Transition, "window"): (MOVE.replace("year", "year until age 60"), "60", "65"),
    (s.Account, "name"): ("account a = 1", "a =", "b ="),
    (s.Account, "opening"): ("account a = 1", "1", "2"),
    (s.Movement, "action"): (MOVEMENT, "add fee: 1 to", "take fee: 1 from"),
    (s.Movement, "name"): (MOVEMENT, "fee", "cost"),
    (s.Movement, "amount"): (MOVEMENT, "1", "2"),
    (s.Movement, "account"): (MOVEMENT, "fund", "peak"),
    (s.Movement, "when"): (MOVEMENT, "advance", "arrears"),
    (s.Solve, "name"): ("solve P", "P", "G"),
    (s.Solve, "between"): ("solve P between 0 and 1", "1", "2"),
    (s.Solve, "rounded_to"): ("solve P rounded to 1", "1", "2"),
    (s.Solve, "target"): ("solve P so that npv = 1", "=", ">="),
    (s.ProfitTest, "basis"): (PROFIT, "real", "best"),
    (s.ProfitTest, "discount_rate"): (PROFIT, "10%", "12%"),
    (s.ProfitTest, "holding"): (PROFIT, "holding 0", "holding 1"),
}


def parsed(text):
    (statement,) = parse_statements(Source("a.product", text)).statements
    return statement


def values_of(node, kind, field):
    if not isinstance(node, s.Node):
        return []
    own = [getattr(node, field)] if isinstance(node, kind) else []
    return own + [
        value for each in fields(node) for value in values_of(getattr(node, each.name), kind, field)
    ]


def is_own(kind, field):
    return field.compare and field.name in kind.__annotations__


def test_every_field_has_an_edit():
    assert set(EDITS) == {
        (kind, each.name) for kind, _ in EDITS for each in fields(kind) if is_own(kind, each)
    }


@pytest.mark.parametrize(("kind", "field"), EDITS)
def test_each_field_shows_in_the_wording(kind, field):
    text, words, others = EDITS[kind, field]
    old, new = parsed(text), parsed(text.replace(words, others))
    assert values_of(old, kind, field) != values_of(new, kind, field)
    assert wording(old) != wording(new)


def test_each_timing_has_its_own_wording():
    series = SERIES.format("")
    texts = [
        series,
        series.replace("advance", "arrears"),
        series.replace("yearly in advance", "continuously"),
    ]
    flows = [parsed(text) for text in (*texts, "benefit 1 at issue", CLAIM.format("death of x"))]
    assert {type(each.when) for each in flows} == set(get_args(s.When))
    assert len({wording(replace(flows[0], when=each.when)) for each in flows}) == len(flows)
