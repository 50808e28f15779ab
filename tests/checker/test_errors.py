import re

import pytest
from reference import price, refusal

import productdsl

GOOD = """input age = 40
life insured aged age on table("AT-49 M")
interest 5%
premium P yearly in advance for 10 years while insured is alive
benefit cover: 1 on death of insured paid at end of year
solve P
"""


def test_the_look_of_an_error():
    assert refusal("interest 5%\nbenefit 1000 monthly in advance from age 65") == (
        "error: this annuity does not say when it stops paying\n"
        "  --> <text>:2:14\n"
        "   |\n"
        " 2 | benefit 1000 monthly in advance from age 65\n"
        "   |              ^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^\n"
        "   = help: add `while insured is alive`, or `for 10 years certain`"
    )


@pytest.mark.parametrize(
    ("old", "new", "place", "words"),
    [
        ("5%", "0,05", "3:10", "decimal comma"),
        ("cover: 1", "cover: 1.000,50", "5:16", "decimal comma"),
        ("cover: 1", "cover: max(0,05, 1)", "5:20", "decimal comma"),
        ('table("AT-49 M")', "exponential(0,5)", "2:26", "write a point before decimals"),
        ("10 years", "10", "4:36", "write `10 years` or `10 months`"),
        ("10 years", "10 yearz", "4:36", "did you mean `year"),
        ("yearly in advance", "yearly", "4:11", "add `in advance` or `in arrears`"),
        (" while insured is alive", "", "4:11", "add `while insured is alive`, or `certain`"),
        (" paid at end of year", "", "5:18", "when a claim is paid"),
        ("premium P", "premum P", "4:1", "did you mean `premium`"),
        ("\nsolve", "\n solve", "6:2", "move it to column 1"),
        ('"AT-49 M"', "“AT-49 M”", "2:32", "plain double quotes"),
        ("aged age", "aged agee", "2:19", "did you mean `age`"),
        ("of insured", "of insurd", "5:30", "did you mean `insured`"),
        ("is alive", "is alife", "4:48", "did you mean `alive`"),
        ("AT-49 M", "AT-2000 M", "2:26", "`AT-2000 Basic M` or `AT-2000 Loaded M`"),
        ("AT-49 M", "nowhere.csv", "2:26", "nowhere.csv"),
        ('table("AT-49 M")', '1.2 * table("AT-49 M")', "2:32", "`scaled`"),
        ("interest 5%\n", "", "1:1", "no interest rate"),
        ("interest 5%", "interest 5%\ninterest 4%", "4:1", "given twice"),
        ("interest 5%", "interest 5%\nfractional uniform", "4:12", "`udd`"),
        ("interest 5%", "interest 5% + t", "3:15", "`t` cannot be used"),
        ("cover: 1", "cover: epv(premiums)", "5:16", "`epv` cannot be used"),
        ("cover: 1", "cover: cover", "5:16", "`epv(cover)`"),
        ("premium P", "premium P + premiums_paid", "4:13", "cannot be used in a premium"),
        ("= 40", "= later\ninput later = 1", "1:13", "not an earlier input"),
        ("= 40", "= a\nlet a = b\nlet b = a", "2:5", "in a circle"),
        ("solve P", "solve P\nexpect P = 1", "7:1", "belongs to no test"),
        ("solve P", 'solve P\ntest "empty"', "7:1", "expects nothing"),
        ("solve P", 'solve P\ntest "a" with aeg = 1\n  expect P = 1', "7:15", "no input named `aeg`"),
        ("= 40", "= 110", "2:1", "`AT-49 M` ends at age 109"),
        ("= 40", "= -1", "2:19", "cannot be aged -1"),
        ('aged age on table("AT-49 M")', 'aged 2 on table("AT-83 M")', "2:24", "runs from 5 to 115"),
        ('table("AT-49 M")', "10% - 1% * year", "2:26", "this is -0.01 in policy year 11"),
        ('table("AT-49 M")', "makeham(-1, 1e-5, 1.1)", "2:26", "the force is negative"),
        ("5%", "-100%", "3:10", "above -100%"),
        ("5%", "-99.9999%", "6:1", "too large to calculate"),
        ("cover: 1", "cover: 1 / (year - 3)", "5:16", "divides by zero in policy year 3"),
        ("cover: 1", "cover: ln(age - 41)", "5:16", "logarithm of -1"),
        ("cover: 1", "cover: (-8) ^ 0.5", "5:16", "a root of -8"),
        ("for 10 years", "until age 30", "4:35", "before issue, at t = -10"),
        ("for 10 years", "from 5 years until 2 years", "4:11", "before it starts"),
        ("yearly in", "every 0 years in", "4:17", "0 years apart"),
        (
            "while insured is alive",
            "if insured is alive at 3 years",
            "4:11",
            "tested after the first payment",
        ),
    ],
)
def test_an_error_names_its_place_and_cause(old, new, place, words):
    assert old in GOOD
    first = refusal(GOOD.replace(old, new, 1)).split("\n\n")[0]
    assert f"<text>:{place}\n" in first
    assert words in first


def lines_of(message):
    return sorted(int(line) for line in re.findall(r"<text>:(\d+):", message))


def test_all_of_a_files_errors_come_in_one_run():
    text = (
        GOOD.replace("AT-49", "AT-94")
        .replace("5%", "0,05")
        .replace("10 years", "10")
        .replace("of insured", "of x")
    )
    assert lines_of(refusal(text)) == [2, 3, 4, 5]


def test_so_do_those_met_while_evaluating():
    text = GOOD.replace("= 40", "= 140").replace("5%", "-100%").replace("cover: 1", "cover: 1 / (age - 140)")
    assert lines_of(refusal(text)) == [2, 3, 5]


def test_a_statement_that_does_not_parse_causes_no_further_errors():
    assert lines_of(refusal(GOOD.replace("= 40", "= 40,5"))) == [1]


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("epv(covr)", "did you mean `cover`"),
        ("reserve(-1)", "before issue"),
        ("reserve(2,5)", "write a point before decimals"),
        ("reserve", "write `reserve(T)`"),
        ("insured is alive", "a number is needed"),
        ("loss_quantile(95)", "between 0 and 1"),
        ("risk_premium(1.5)", "whole number from 1"),
        ("npv", "needs a profit test"),
        ("", "stops too early"),
    ],
)
def test_a_bad_query(query, words):
    with pytest.raises(productdsl.ProductError, match=re.escape(words)):
        price(GOOD).eval(query)


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        ({"agee": 1}, "did you mean `age`"),
        ({"age": "40"}, "must be a finite number"),
        ({"age": float("nan")}, "must be a finite number"),
        ({"age": None}, "must be a finite number"),
        ({"age": 10**400}, "must be a finite number"),
        ({"solve": "x"}, "no input `x`"),
    ],
)
def test_a_bad_input(inputs, words):
    assert words in refusal(GOOD, **inputs)


def test_text_that_nearly_matches_does_not_fall_into_the_else():
    text = 'input sex = "M"\ninterest 0\nbenefit (if sex == "F" then 1 else 2) at issue'
    assert price(text, sex="F").eval("epv(benefits)") == 1
    assert "differ only by case" in refusal(text, sex="f")


def test_a_policy_that_the_product_does_not_allow():
    text = GOOD + 'input sex = "M"\nrequire sex == "M" or sex == "F"\nrequire P < 0.1'
    assert price(text, sex="F").solved["P"] < 0.1
    assert 'does not allow sex = "W"' in refusal(text, sex="W")
    assert "does not allow P = 0.9523809524" in refusal(text, age=109)
