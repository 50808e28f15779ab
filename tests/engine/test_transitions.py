import math

import numpy as np
import pytest
from reference import close, integral, price, rates, refusal
from scipy.linalg import expm

Q = rates()


def two_decrements(kind, moment, method="udd"):
    return price(
        f"life x aged 40 on 10%\ntransition lapse of x from active to lapsed on 20% {moment}\n"
        f"decrements {kind}\nfractional {method}\ninterest 0\n"
        "benefit died: 1 on death of x within 1 year paid at end of year\n"
        "benefit left: 1 on lapse of x within 1 year paid immediately"
    )


MONTHS = [0.8 ** (k / 12) for k in range(13)]


@pytest.mark.parametrize(
    ("kind", "moment", "method", "died", "left"),
    [
        ("independent", "continuously", "udd", 0.1 * 0.9, 0.2 * 0.95),
        (
            "independent",
            "continuously",
            "constant_force",
            0.28 * math.log(0.9, 0.72),
            0.28 * math.log(0.8, 0.72),
        ),
        ("independent", "at end of year", "udd", 0.1, 0.18),
        ("independent", "at end of month", "udd", sum(MONTHS[:12]) / 120, 0.28 - sum(MONTHS[:12]) / 120),
        ("dependent", "continuously", "udd", 0.1, 0.2),
        ("dependent", "continuously", "constant_force", 0.1, 0.2),
        ("dependent", "at end of year", "udd", 0.1, 0.2),
    ],
)
def test_competing_decrements(kind, moment, method, died, left):
    quote = two_decrements(kind, moment, method)
    assert (quote.eval("epv(died)"), quote.eval("epv(left)")) == (close(died), close(left))
    assert quote.eval("probability(x is lapsed, 1)") == close(left)


def test_competing_yearly_rates_must_say_what_they_are():
    text = "life x aged 40 on 10%\ntransition lapse of x from active to lapsed on 95% at end of year\ninterest 0\n"
    flow = "benefit 1 at 2 years if x is active\n"
    assert "could be read in two ways" in refusal(text + flow)
    assert "add up to 1.05 in policy year 1" in refusal(text + flow + "decrements dependent")
    assert "write `x is active`" in refusal(text + flow.replace("active", "alive") + "decrements independent")


SICKNESS = """life x aged 40 on exponential(0.01)
transition sickness of x from active to sick on exponential(0.3) continuously
transition recovery of x from sick to active on exponential(6) continuously
transition death of x from sick to dead on exponential(0.2) continuously
interest force 4%
benefit income: 1 continuously while x is sick
benefit lump: 2 on sickness of x paid immediately
"""
GENERATOR = np.array([[-0.31, 0.3], [6, -6.2]])


def test_recovery_by_forces():
    quote = price(SICKNESS)
    values = np.linalg.solve(0.04 * np.eye(2) - GENERATOR, [0.6, 1])
    assert quote.eval("reserve(0)") == close(values[0], 1e-10)
    assert quote.eval("reserve(3.3, x is sick)") == close(values[1], 1e-10)
    assert quote.eval("probability(x is sick, 2.5)") == close(expm(GENERATOR * 2.5)[0, 1], 1e-10)
    # Norberg's equations for the second moments, which are constant here.
    squares = np.linalg.solve(0.08 * np.eye(2) - GENERATOR, [0.3 * (4 + 4 * values[1]), 2 * values[1]])
    assert quote.eval("loss_variance") == close(squares[0] - values[0] ** 2, 1e-9)
    assert quote.eval("loss_variance(1, x is sick)") == close(squares[1] - values[1] ** 2, 1e-9)
    assert "out of reach" in refusal(SICKNESS, "loss_probability")


def test_recovery_by_yearly_probabilities():
    quote = price(
        "life x aged 40 on 2%\ntransition sickness of x from active to sick on 10% at end of year\n"
        "transition recovery of x from sick to active on 30% at end of year\n"
        "transition death of x from sick to dead on 15% continuously\ndecrements dependent\ninterest 5%\n"
        "premium 1 yearly in advance for 4 years while x is active\n"
        "benefit 5 yearly in arrears for 4 years while x is sick"
    )
    year = np.array([[0.88, 0.1, 0.02], [0.3, 0.55, 0.15], [0, 0, 1]])
    paths = [((0,), 1.0)]
    for _ in range(4):
        paths = [
            ((*path, state), chance * year[path[-1], state]) for path, chance in paths for state in range(3)
        ]
    losses = np.array(
        [sum((5 * (s == 1) - (s == 0 and k < 4)) / 1.05**k for k, s in enumerate(path)) for path, _ in paths]
    )
    chances = np.array([chance for _, chance in paths])
    assert quote.eval("reserve(0)") == close(losses @ chances)
    assert quote.eval("loss_variance") == close(losses**2 @ chances - (losses @ chances) ** 2)
    assert quote.eval("loss_probability") == close((losses > 0) @ chances)


def test_a_widowers_extra_mortality():
    quote = price(
        "life x aged 60 on exponential(0.02)\nlife y aged 60 on exponential(0.03)\n"
        "transition grief of x from active to dead on exponential(0.05) continuously while y is dead\n"
        "interest force 4%\nbenefit 1 continuously while x is alive"
    )
    assert quote.eval("epv(benefits)") == close((1 + 0.03 / 0.11) / 0.09)


@pytest.mark.parametrize(("method", "shift"), [("udd", 2), ("constant_force", 0)])
def test_every_state_empties_when_the_tables_end(method, shift):
    quote = price(
        f'life x aged 100.5 on table("AT-49 M")\ndecrements independent\nfractional {method}\ninterest 0\n'
        "transition sickness of x from active to sick on 30% continuously\n"
        "transition recovery of x from sick to active on 20% continuously\n"
        f'transition death of x from sick to dead on shifted(table("AT-49 M"), {shift}) continuously\n'
        "benefit 1 on death of x paid immediately"
    )
    assert quote.eval("epv(benefits)") == close(1, 1e-10)


SURRENDER = """life x aged 40 on table("AT-49 M")
transition lapse of x from active to lapsed on if year < 20 then 6% else 0 at end of year
decrements independent
interest 4%
premium P yearly in advance for 20 years while x is active
benefit 1000 on death of x within 20 years paid at end of year
benefit 1000 at 20 years if x is active
expense 90 at issue
benefit {} on lapse of x paid immediately
solve P
"""


@pytest.mark.parametrize(
    ("amount", "paid"),
    [("90% * reserve - 3", lambda v: 0.9 * v - 3), ("max(90% * reserve, 0)", lambda v: max(0.9 * v, 0))],
)
def test_a_surrender_value_from_the_reserve(amount, paid):
    quote = price(SURRENDER.format(amount))
    reserve = 1000
    for k in reversed(range(20)):
        lapses = 0.06 * (k < 19)
        in_force = (1 - Q[40 + k]) * (lapses * paid(reserve) + (1 - lapses) * reserve)
        reserve = (1000 * Q[40 + k] + in_force) / 1.04 - quote.solved["P"] + 90 * (k == 0)
        assert quote.eval(f"reserve({k})") == pytest.approx(reserve, abs=1e-9)
    assert reserve == pytest.approx(0, abs=1e-9)


def test_the_sum_assured_plus_the_reserve_at_the_moment_of_death():
    quote = price(
        "life x aged 40 on gompertz(3e-4, 1.09)\n"
        "interest force 5%\n"
        "premium P continuously for 20 years while x is alive\n"
        "benefit 1 + reserve on death of x within 20 years paid immediately\n"
        "benefit 1 at 20 years if x is alive\n"
        "solve P"
    )
    cost = integral(lambda t: 3e-4 * 1.09 ** (40 + t) * math.exp(-0.05 * t), 0, 20)
    assert quote.solved["P"] == close((cost + math.exp(-1)) * 0.05 / -math.expm1(-1), 1e-10)


def test_a_charge_on_the_reserve_lowers_the_interest_earned():
    quote = price(
        "interest 5%\nbenefit 1 at 10 years certain\nexpense 1% * reserve yearly in advance for 10 years certain"
    )
    assert quote.eval("reserve(0)") == close((1.05 * 0.99) ** -10)
    assert "no reserve agrees" in refusal(
        "interest 5%\nexpense 1 + reserve yearly in advance for 3 years certain"
    )


def test_a_level_dependent_rate_follows_the_tables_birthdays():
    quote = price(
        "life x aged 40.5 on rates_from_age(40, 0.1, 0.3)\ndecrements dependent\ninterest 0\n"
        "transition lapse of x from active to lapsed on 20% continuously\nbenefit 1 at 1 year if x is active"
    )
    assert quote.eval("epv(benefits)") == close(0.7 / 0.85 * 0.75)


def test_premiums_that_may_or_may_not_have_been_paid_are_not_taken_as_none():
    text = SICKNESS + (
        "premium 1 yearly in advance from 1 year for 5 years while x is sick if x is active at 1 year\n"
        "benefit premiums_paid at 12 years if x is dead"
    )
    assert "is not one amount" in refusal(text)


def test_dependent_rates_leave_a_law_alone_where_nothing_competes():
    quote = price(
        "life x aged 40 on exponential(0.5)\ninterest 0\ndecrements dependent\nbenefit 1 continuously while x is alive"
    )
    assert quote.eval("epv(benefits)") == close(2)


def test_nobody_can_come_back_to_an_infinite_force():
    text = (
        "life x aged 80 on rates(0, 1)\ndecrements independent\nfractional constant_force\ninterest 0\n"
        "transition illness of x from active to sick on 50% at end of year\n"
        "transition recovery of x from sick to active on 99% at end of year\n"
        "benefit 1 continuously for 5 years while x is active"
    )
    assert "a rate of 1 has no constant force" in refusal(text)


@pytest.mark.parametrize(("condition", "expected"), [("certain", 0.5), ("while x is active", 0)])
def test_a_premium_in_arrears_at_the_moment_of_a_lapse(condition, expected):
    quote = price(
        "life x aged 40 on 0\ndecrements independent\ninterest 0\n"
        "transition lapse of x from active to lapsed on 50% at end of year\n"
        f"premium 1 yearly in arrears for 3 years {condition}\n"
        "benefit premiums_paid on lapse of x within 1 year paid immediately"
    )
    assert quote.eval("epv(benefits)") == expected
