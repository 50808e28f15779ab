"""Slips that give an unintended price are pointed out, and following the advice gives the intended one."""

import pytest
from reference import close, price, refusal
from workbench import run, write

TERM = """input idade = 40
input capital = 5000
life s aged idade on table("AT-49 M")
interest 3%
premium P yearly in advance for 5 years while s is alive
benefit capital on death of s within 5 years paid at end of year
solve P
"""


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        ("interest 3%", "juros 3%", "write `interest`"),
        ("premium P", "prêmio P", "write `premium`"),
        ("input idade", "idade", "write `input idade = …`"),
        ("interest 3%", "yield 3%", "a statement begins with"),
        (" while s", "\nwhile s", "indent the line"),
        ("table(", "tábua(", "write `table`"),
        ("benefit capital", "benefit Nx(40) / Dx(40)", "no commutation functions"),
        ("benefit capital", "benefit capital(1 + 5%)", "to multiply, write `*`"),
        ("for 5 years", "for 5 anos", "write `5 years`\n"),
        ("for 5 years", "until 65 anos", "`65 years` for a time since issue, or `age 65` for an age"),
        ("for 5 years", "until 65", "or `age 65` for an age"),
        ("within 5 years", "within 1 + 1 weeks", "write `(1 + 1) * 7 / 365 years`"),
        ("3%", "3% a.a.", "drop `a.a.`"),
        ("3%", "0.5% a.m.", "`(1 + 0.5%) ^ 12 - 1`"),
        ("s is alive", "s is alive e s is active", "write `and`"),
        (
            "for 5 years while s is alive",
            "from death of s for 5 years certain",
            "cannot start or end at an event",
        ),
        ("benefit capital", "benefit by_year(0,5; 0,3)", "write a point before decimals"),
        (
            "interest 3%",
            "interest 3%\ntransition lapse of s from active to lapsed on 5% at end of year\n"
            "transition illness of s from active to ill on 1% at end of year\n"
            "transition death of s from ill to dead on 9% at end of year\ndecrements independent",
            "write `s is active or s is ill`",
        ),
    ],
)
def test_an_error_gives_the_advice_that_fits(old, new, advice):
    assert advice in refusal(TERM.replace(old, new)) + "\n"


@pytest.mark.parametrize(
    "amount", ["max(0,9*capital,1000)", "min(capital*1,5,9000)", "round(2,5)", "max(100_000,50,capital)"]
)
def test_a_comma_between_digits_in_any_call(amount):
    (warning,) = price(TERM.replace("benefit capital", f"benefit {amount}")).warnings
    assert "is read as two numbers" in warning
    assert not price(TERM.replace("benefit capital", f"benefit {amount.replace(',', ', ')}")).warnings


def test_such_a_query_or_setting_is_answered_with_a_warning():
    write("a.product", TERM)
    with pytest.warns(UserWarning, match="two numbers"):
        assert price(TERM).eval("max(0,9*capital,1000)") == 45000
    write("book.csv", "idade\n40\n")
    result = run("eval", "a.product", "max(0,9*capital,1000)")
    assert result.stdout == "45000.0\n" and "`0,9` is read as two numbers" in result.stderr
    assert "two numbers" in run("eval", "a.product", "P", "--set", "capital=max(0,9)").stderr
    assert "two numbers" in run("value", "a.product", "book.csv", "--show", "max(0,9*P)").stderr


PENSION = """input entry = 35
input start = 65
life s aged entry on table("BR-EMSsb 2021 M")
interest 3%
benefit 1 {}
"""


@pytest.mark.parametrize(
    ("when", "advice"),
    [
        ("monthly in arrears from 65 years while s is alive", "aged 100"),
        ("monthly in advance until 60 years while s is alive", "write `age 60`"),
        ("at start years if s is alive", "write `age start`"),
        ("on death of s until 65 years paid immediately", "write `age 65`"),
    ],
)
def test_years_that_were_probably_meant_as_an_age(when, advice):
    (warning,) = price(PENSION.format(when)).warnings
    assert "years-for-age" in warning and advice in warning


@pytest.mark.parametrize(
    ("when", "entry"),
    [
        ("monthly in arrears from age 65 while s is alive", 35),
        ("monthly in arrears from 30 years while s is alive", 35),
        ("monthly in arrears for 65 years while s is alive", 35),
        ("on death of s within 65 years paid immediately", 35),
        ("at 100 - entry years if s is alive", 35),
        ("at 65 years if s is alive", 0),
        ("at 30 years if s is alive", 70),
        ("at 65 years if s is alive  # allow: years-for-age", 35),
    ],
)
def test_years_that_were_not(when, entry):
    assert price(PENSION.format(when), entry=entry).warnings == []


DISABILITY = """life s aged 40 on exponential(0)
transition invalidez of s from active to inválido on {} at end of year
transition m of s from inválido to dead on closed(rates(0, 0, 0, 0)) continuously
decrements independent
interest 0
benefit 1 at 4 years if s is inválido
"""


def test_rates_of_a_move_that_is_no_death_are_not_to_be_closed():
    listed = "rates_from_age(40, 0.1, 0.2)"
    message = refusal(DISABILITY.format(listed))
    assert "`select(…, 0)`" in message and "closed(…)" not in message
    (warning,) = price(DISABILITY.format(f"closed({listed})")).warnings
    assert "moves every life in `active` to `inválido`" in warning
    quote = price(DISABILITY.format(f"select({listed}, 0)"))
    assert quote.warnings == [] and quote.eval("epv(benefits)") == close(1 - 0.9 * 0.8)


def test_nor_are_a_further_cause_of_death_or_a_scale_of_improvement():
    accident = (
        "transition accident of s from active to dead on rates(0.001) continuously\ndecrements independent\n"
    )
    assert "closed(…)" not in refusal(TERM + accident)
    improved = TERM.replace('table("AT-49 M")', 'improved(table("AT-49 M"), {}, 2000, 2026)')
    assert "closed(…)" not in refusal(improved.format("rates_from_age(40, 1%)"))
    assert "so that nobody dies" in price(improved.format("closed(rates_from_age(40, 1%))")).warnings[0]
    assert "closed(…)" in refusal(TERM.replace('table("AT-49 M")', "rates_from_age(40, 1%)"))
