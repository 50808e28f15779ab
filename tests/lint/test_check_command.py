import json

import pytest
from workbench import ENDOWMENT, run, write

LIFE = 'life insured aged 40 on table("AT-49 M")\ninterest 5%\nsolve P\n'
PREMIUM = "premium P yearly in advance for 10 years while insured is alive\n"
COVER = "benefit 1 on death of insured within 10 years paid at end of year\n"
TERM = LIFE + PREMIUM + COVER


def codes(text):
    found = json.loads(run("check", write("a.product", text), "--format", "json").stdout)
    return [(each["code"], int(each["place"].split(":")[1])) for each in found["files"][0]["diagnostics"]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (TERM + "input spare = 1\n", [("unused-input", 6)]),
        (TERM + "input a = 1\nlet b = a\n", [("unused-input", 6), ("unused-let", 7)]),
        (TERM + 'input a = 1\ntest "t" with a = 2\n  expect P > 0\n', [("unused-input", 6)]),
        (
            TERM + "input a = 1\nbenefit a: 1 at issue\nlet b = epv(a)\n",
            [("negative-reserve", 4), ("unused-input", 6)],
        ),
        (TERM + "benefit 1 at 5 years if insured is alive and insured is dead\n", [("never-paid", 6)]),
        (TERM + "benefit 1 yearly in advance from age 120 while insured is alive\n", [("never-paid", 6)]),
        (TERM + "benefit 1 yearly in arrears for 6 months certain\n", [("never-paid", 6)]),
        (
            TERM + "benefit if year > 10 then 1 else 0 yearly in advance for 10 years certain\n",
            [("never-paid", 6)],
        ),
        (TERM.replace("while insured is alive", "certain"), [("premium-after-death", 4)]),
        (TERM.replace("for 10", "for 11"), [("negative-reserve", 4), ("premiums-outlast-cover", 4)]),
        (TERM.replace("benefit 1", "benefit 11 - year"), [("negative-reserve", 4)]),
        (TERM.replace("5%", "5"), [("high-interest", 2)]),
    ],
)
def test_a_warning_and_its_line(text, expected):
    assert sorted(codes(text)) == sorted(expected)


@pytest.mark.parametrize(
    "text",
    [
        ENDOWMENT,
        TERM,
        TERM.replace("advance", "arrears").replace("benefit 1", "benefit year"),
        TERM.replace("yearly", "monthly") + "fractional woolhouse\n",
        LIFE + "premium P at issue\n" + COVER,
        LIFE + "premium P yearly in advance for 1 year certain\n" + COVER,
        LIFE.replace('table("AT-49 M")', "exponential(0.02)") + PREMIUM + COVER,
        TERM + "input rider = 0\nbenefit rider at 5 years if insured is alive\n",
        TERM + "input duration = 3\nlet held = reserve(duration)\n",
        TERM + "input smoker = 0\nrequire smoker == 0\n",
        "interest 5%\npremium P yearly in advance for 5 years certain\nbenefit 1 at 5 years certain\nsolve P\n",
    ],
)
def test_a_sound_product_has_no_warning(text):
    assert codes(text) == []


def test_an_input_that_only_a_basis_file_uses_is_used():
    write("b.basis", "interest 3% + margin\n")
    assert codes(TERM + 'input margin = 1%\nbasis other "b.basis"\n') == []


@pytest.mark.parametrize(
    ("lines", "silenced"),
    [
        ("input a = 1  # allow: unused-input\n", True),
        ("# allow: never-paid, unused-input (kept for old files)\n# More words.\ninput a = 1\n", True),
        ("input a =\n  1  # allow: unused-input\n", True),
        ("input a = 1  # allow: never-paid\n", False),
        ("# allow: unused-input\n\ninput a = 1\n", False),
        ("input a = 1\n# allow: unused-input\nexpense 0.000001 at issue\n", False),
        ('input a = "# allow: unused-input"\n', False),
    ],
)
def test_a_comment_silences_a_warning_of_its_own_statement(lines, silenced):
    run("check", "--strict", write("a.product", TERM + lines), exits=0 if silenced else 1)


def test_every_command_heeds_the_comment():
    write("a.product", TERM.replace("5%", "5  # allow: high-interest"))
    assert run("eval", "a.product", "P").stderr == ""


def test_all_files_errors_come_in_one_run():
    write("a.product", TERM + "benefit x at issue  # allow: x\nexpense y at issue\n")
    write("b.product", TERM.replace("aged 40", "aged 140"))
    write("c.product", TERM + "basis wrong\n  interest -100%\n")
    write("d.basis", "interest 0,05\n")
    write("e.product", TERM)
    result = run("check", ".", exits=2)
    for place in ("a.product:6", "a.product:7", "b.product:1", "c.product:7", "d.basis:1"):
        assert place in result.stderr
    assert "5 files checked: 5 errors, 0 warnings" in result.stdout


@pytest.mark.parametrize(
    ("use", "is_unused"),
    [
        ("", True),
        ("benefit 0 at 5 years if spouse is alive\n", False),
        ("benefit 0 on first death within 5 years paid at end of year\n", False),
        ("benefit 0 on death of spouse within 5 years paid at end of year\n", False),
    ],
)
def test_a_life_that_nothing_uses(use, is_unused):
    found = codes(TERM + 'life spouse aged 35 on table("AT-49 F")\n' + use)
    assert (("unused-life", 6) in found) == is_unused
