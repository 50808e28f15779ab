import math
from itertools import product

import pytest
from reference import annuity_due, birthdays, close, density, integral, price, rates, refusal, survival

MALE, FEMALE = rates("AT-49 M"), rates("AT-2000 Basic F")
COUPLE = 'life x aged 95.5 on table("AT-49 M")\nlife y aged 60.25 on table("AT-2000 Basic F")\ninterest 4%\n'


def both(time, elapsed=0):
    return survival(MALE, 95.5 + elapsed, time) * survival(FEMALE, 60.25 + elapsed, time)


def test_the_last_survivor_goes_on_after_the_shorter_life():
    quote = price(COUPLE + "benefit 1 yearly in advance while x is alive or y is alive")
    joint = sum(both(k) / 1.04**k for k in range(20))
    assert quote.eval("epv(benefits)") == close(
        annuity_due(MALE, 95.5, 0.04) + annuity_due(FEMALE, 60.25, 0.04) - joint
    )
    assert quote.eval("reserve(30, x is dead)") == close(annuity_due(FEMALE, 90.25, 0.04))
    assert quote.eval("reserve(3, x is alive and y is dead)") == close(annuity_due(MALE, 98.5, 0.04))
    assert quote.eval("reserve(3, x is dead and y is dead)") == 0


def test_a_contingent_cover_needs_the_order_of_deaths_within_the_year():
    quote = price(COUPLE + "benefit 1 on death of y if x is alive paid at end of year")
    breaks = [*birthdays(95.5), *birthdays(60.25), *range(16)]
    expected = integral(
        lambda t: density(FEMALE, 60.25, t) * survival(MALE, 95.5, t) / 1.04 ** math.ceil(t), 0, 15, breaks
    )
    assert quote.eval("epv(benefits)") == close(expected)


def test_lives_that_end_at_the_same_instant_pay_each_cover_once():
    quote = price(
        'life x aged 108 on table("AT-49 M")\n'
        'life y aged 108 on table("AT-49 M")\n'
        "interest 0\n"
        "fractional constant_force\n"
        "benefit a: 1 on first death paid immediately\nbenefit b: 1 on last death paid immediately\n"
        "benefit c: 1 on death of x if y is alive paid immediately"
    )
    assert [quote.eval(f"epv({name})") for name in "abc"] == [close(1), close(1), close(0.5)]


def test_five_lives():
    ages = dict(zip("abcde", (30, 45, 60, 75, 90), strict=True))
    lives = "".join(f'life {name} aged {age} on table("AT-49 M")\n' for name, age in ages.items())
    quote = price(
        f"{lives}interest 3%\nbenefit cover: 1 on last death of c, d, e paid at end of year\n"
        "benefit income: 1 yearly in arrears for 40 years\n"
        "  while (a is alive or b is dead) and not (d is alive and e is alive)"
    )

    def chance(time, holds):
        alive = [survival(MALE, age, time) for age in ages.values()]
        states = (state for state in product((True, False), repeat=5) if holds(*state))
        return sum(
            math.prod(p if lives else 1 - p for p, lives in zip(alive, state, strict=True))
            for state in states
        )

    gone = [chance(k, lambda a, b, c, d, e: not (c or d or e)) for k in range(52)]
    assert quote.eval("epv(cover)") == close(
        sum((gone[k + 1] - gone[k]) / 1.03 ** (k + 1) for k in range(51))
    )
    income = sum(
        chance(k, lambda a, b, c, d, e: (a or not b) and not (d and e)) / 1.03**k for k in range(1, 41)
    )
    assert quote.eval("epv(income)") == close(income)


def test_lives_on_laws_far_apart_in_age():
    law = "makeham(0.00022, 2.7e-6, 1.124)"
    quote = price(
        f"life x aged 5 on {law}\nlife y aged 100 on {law}\ninterest 5%\nbenefit 1 on last death paid immediately"
    )

    def dead(age, t):
        return -math.expm1(-0.00022 * t - 2.7e-6 * 1.124**age * (1.124**t - 1) / math.log(1.124))

    annuity = integral(lambda t: (1 - dead(5, t) * dead(100, t)) / 1.05**t, 0, 140, range(0, 140, 10))
    assert quote.eval("epv(benefits)") == close(1 - math.log(1.05) * annuity)


def test_retrospective_equals_prospective_with_a_survivor_to_provide_for():
    quote = price(
        COUPLE + "premium P yearly in advance while x is alive and y is alive\n"
        "benefit 1 monthly in arrears while x is dead and y is alive\nsolve P"
    )
    assert quote.eval("retrospective(4.5)") == close(quote.eval("reserve(4.5)"), 1e-10)


def test_a_refund_that_depends_on_the_path_is_refused():
    premium = "premium 1 yearly in advance while x is alive and y is alive\n"
    assert "is not one amount" in refusal(
        COUPLE + premium + "benefit premiums_paid on last death paid at end of year"
    )
    quote = price(COUPLE + premium + "benefit premiums_paid on first death paid at end of year")
    assert quote.eval("epv(benefits)") == close(
        sum((k + 1) * (both(k) - both(k + 1)) / 1.04 ** (k + 1) for k in range(20))
    )


def test_a_status_must_pick_one_state():
    text = COUPLE + "benefit 1 on last death paid at end of year"
    assert "covers 3 states" in refusal(text, "reserve(1, x is dead or y is dead)")


def test_survival_queries():
    quote = price(COUPLE + "benefit 1 at issue")
    joint = "x is alive and y is alive"
    assert quote.eval(f"probability({joint}, 2.6)") == close(both(2.6))
    assert quote.eval("probability(x is dead, 40)") == close(1)
    assert quote.eval(f"curtate_expectancy({joint})") == close(sum(both(k) for k in range(1, 20)))
    assert quote.eval(f"life_expectancy({joint})") == close(
        integral(both, 0, 15, birthdays(95.5) + birthdays(60.25))
    )
    forces = density(MALE, 95.5, 2.6) / survival(MALE, 95.5, 2.6) + density(FEMALE, 60.25, 2.6) / survival(
        FEMALE, 60.25, 2.6
    )
    assert quote.eval(f"force_of_mortality({joint}, 2.6)") == close(forces)


@pytest.mark.parametrize(
    "mortality",
    [
        'scaled(table("AT-49 M"), 150%)',
        'shifted(table("AT-49 M"), -3)',
        'blended(table("AT-49 M"), table("AT-2000 Basic F"), 60%)',
    ],
)
@pytest.mark.parametrize(
    "flow",
    [
        "1 monthly in advance while x is alive",
        "1 continuously while x is alive",
        "1 on death of x paid immediately",
        "1 on death of x paid at end of year",
        "1 at 9 years if x is alive",
        "1 yearly in arrears for 30 years while x is dead",
    ],
)
def test_a_changed_table_acts_on_every_kind_of_flow(mortality, flow):
    changed = {
        "sca": [min(1, 1.5 * MALE[age]) for age in range(80, 110)],
        "shi": [MALE[age] for age in range(77, 110)],
        "ble": [0.6 * MALE.get(age, 1) + 0.4 * FEMALE[age] for age in range(80, 116)],
    }[mortality[:3]]
    text = "life x aged 80.5 on {}\ninterest 4%\nbenefit " + flow
    written_out = price(text.format(f"rates_from_age(80, {', '.join(map(repr, changed))})"))
    assert price(text.format(mortality)).eval("epv(benefits)") == close(written_out.eval("epv(benefits)"))


@pytest.mark.parametrize("method", ["udd", "woolhouse"])
def test_a_reversion_due_only_if_the_member_reached_retirement(method):
    quote = price(
        f"{COUPLE}fractional {method}\n"
        "benefit 1 half-yearly in arrears from 2 years while x is dead and y is alive if x is alive at 2 years"
    )

    def worth(t):
        if method == "woolhouse" and t % 1:
            return (worth(t - 0.5) + worth(t + 0.5)) / 2
        return (survival(MALE, 95.5, 2) - survival(MALE, 95.5, t)) * survival(FEMALE, 60.25, t) / 1.04**t

    assert quote.eval("epv(benefits)") == close(sum(worth(k / 2) for k in range(5, 120)))


def test_a_first_death_cannot_test_its_own_lives():
    assert "tests the other lives" in refusal(
        COUPLE + "benefit 1 on first death if x is alive paid immediately"
    )
