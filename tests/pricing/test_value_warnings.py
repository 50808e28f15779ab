import pytest
from reference import price

TERM = """input sex = "M"
life x aged 40 on if sex == "F" then table("AT-49 F") else table("AT-49 M")
interest 5%
premium 1 yearly in advance for 9 years while x is alive
benefit premiums_paid(4%) on death of x within 9 years paid at end of year
"""


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("(4%)", "(4)", "interest of 4 means 400% a year"),
        ('table("AT-49 M")', 'scaled(table("AT-49 M"), 120)', "a factor of 120 means 12000%"),
        ('table("AT-49 M")', 'improved(table("AT-49 M"), 1, 2000, 2026)', "an improvement of 1 means 100%"),
        ('table("AT-49 M")', "gompertz(1.1, 0.0001)", "multiplied by 0.0001"),
        ("interest 5%", "interest 5%\nbasis other\n  interest 6", "interest of 6 means 600%"),
        (
            "interest 5%",
            'interest 5%\ntest "a"\n  expect reserve(0) = 0.04 within 5%',
            "an absolute difference",
        ),
    ],
)
def test_a_likely_slip_is_pointed_out(old, new, words):
    assert [words in each for each in price(TERM.replace(old, new)).warnings] == [True]


def test_text_that_the_file_never_mentions():
    assert price(TERM).warnings == price(TERM, sex="F").warnings == []
    assert 'never mentions sex = "Feminino"' in price(TERM, sex="Feminino").warnings[0]


def test_a_profit_target_without_its_percent_sign():
    text = "interest 0\nbasis real\n  interest 0\npremium P at issue\nexpense 9 before issue\n"
    text += "benefit 1 at 1 year certain\nprofit test on real discounted at 5% holding 0\nsolve P so that irr = 12"
    assert "a target of 12 means 1200%" in price(text).warnings[0]
