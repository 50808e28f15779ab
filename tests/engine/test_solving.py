import pytest
from reference import annuity_due, close, insurance, price, rates, refusal

Q = rates()
TERM = """input age = 40
input b = 1000
input on_survival = 0 * b
input rate = 5%
life x aged age on table("AT-49 M")
interest rate
premium P yearly in advance for 10 years while x is alive
benefit b on death of x within 10 years paid at end of year
benefit on_survival at 10 years if x is alive
"""
ANNUITY, COVER = annuity_due(Q, 40, 0.05, 10), insurance(Q, 40, 0.05, 10)


@pytest.mark.parametrize(("name", "expected"), [("b", 1000), ("rate", 0.05), ("age", 40)])
def test_any_input_can_be_the_unknown(name, expected):
    text = TERM.replace("0 * b", "b") + "solve P"
    premium = 1000 * (1 / ANNUITY - 0.05 / 1.05)
    if name == "age":
        text = text.replace("solve P", "solve age between 20 and 90\ninput P = 0")
    assert price(text, P=premium, solve=name).solved == {name: close(expected, 1e-9)}


@pytest.mark.parametrize("rate", [-0.3, -0.004, 0, 0.07, 2.5])
def test_the_yield_of_a_bond(rate):
    text = f"interest i\npremium 1 at issue\nbenefit {(1 + rate) ** 30!r} at 30 years certain\nsolve i"
    assert price(text).solved["i"] == pytest.approx(rate, abs=1e-12)


def test_an_unknown_that_enters_through_a_corner():
    quote = price(TERM + "expense max(10% * P, 1) yearly in advance for 10 years while x is alive\nsolve P")
    assert quote.solved["P"] == close(1000 * COVER / ANNUITY + 1)


def test_another_target():
    assert price(TERM + "solve P so that reserve(0) = -8").solved["P"] == close((1000 * COVER + 8) / ANNUITY)
    quote = price(TERM + "solve P so that epv(benefits) / epv(premiums) = 60%")
    assert quote.solved["P"] == close(1000 * COVER / ANNUITY / 0.6)


def test_rounding_holds_for_all_that_follows():
    quote = price(TERM + "solve P rounded to 0.01")
    assert quote.solved["P"] == round(1000 * COVER / ANNUITY, 2)
    assert quote.eval("reserve(0)") == close(1000 * COVER - quote.solved["P"] * ANNUITY, 1e-9)


def test_a_rounded_boundary_still_meets_its_target():
    assert 3 < 1000 * COVER / ANNUITY < 3.5
    assert price(TERM + "solve P rounded to 1 so that reserve(0) <= 0").solved["P"] == 4


TWO_YIELDS = (
    "interest i\npremium 1 at issue\nbenefit {} at 1 years certain\npremium {} at 2 years certain\nsolve i"
)


@pytest.mark.parametrize(("first", "second"), [(0.1, 0.2), (0.101, 0.104)])
def test_several_solutions_are_listed_and_a_range_chooses(first, second):
    text = TWO_YIELDS.format(2 + first + second, (1 + first) * (1 + second))
    assert f"several solutions for `i`: {first}, {second}" in refusal(text)
    assert price(f"{text} between 0 and 10.2%").solved["i"] == close(first, 1e-9)


def test_no_solution():
    assert "there is no solution" in refusal(TWO_YIELDS.format(1, 1))


def test_an_unknown_that_cancels_out():
    text = (
        'life x aged 40 on table("AT-49 M")\ninterest 5%\npremium P monthly in advance while x is alive\n'
        "benefit {} + premiums_paid(5%) on death of x paid at end of year\nsolve P"
    )
    assert "there is no solution" in refusal(text.format(1))
    assert "any value meets it" in refusal(text.format(0))


def test_an_equation_that_jumps_has_only_a_boundary():
    text = "interest 0\npremium 1 yearly in advance for n years certain\nbenefit 7.5 at issue\nsolve n"
    assert "jumps past its target at `n` = 7" in refusal(text)
    assert price(f"{text} so that reserve(0) >= 0").solved["n"] == 7


def test_a_negative_premium_is_said():
    quote = price(TERM + "benefit 300% * premiums_paid at 10 years if x is alive\nsolve P")
    assert quote.solved["P"] < 0
    assert "the premium is negative" in quote.warnings[0]


def test_the_declared_unknown_needs_a_value_to_solve_for_another():
    assert "`P` needs a value" in refusal(TERM + "solve P", solve="b")
    assert "cannot also be solved for" in refusal(TERM + "solve P", solve="b", P=1, b=2)
    assert "nothing in the equation depends on `z`" in refusal(TERM + "input z = 1\nsolve P", solve="z", P=1)


def test_a_force_as_the_unknown():
    text = (
        "life x aged 40 on exponential(mu)\ninterest 5%\npremium 1 continuously for 9 years while x is alive\n"
        "benefit 40 on death of x within 9 years paid immediately\nsolve mu"
    )
    assert price(text).solved["mu"] == close(1 / 40)
