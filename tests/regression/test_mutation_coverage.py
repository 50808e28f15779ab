import json

from workbench import ENDOWMENT, WORKED_EXAMPLE, premium, run, write


def measured(text, exits):
    found = json.loads(run("mutate", write("a.product", text), "--format", "json", exits=exits).stdout)
    return found["files"][0]


def changes(survivors):
    return {(int(each["place"].split(":")[1]), each["change"]) for each in survivors}


def test_a_close_test_of_the_premium_notices_everything():
    found = measured(ENDOWMENT + WORKED_EXAMPLE, 0)
    assert found["noticed"] > 12
    assert not found["missed"] + found["harmless"]


def test_a_loose_test_misses_the_small_changes():
    found = measured(ENDOWMENT + 'test "loose"\n  expect P = 0.0419 within 0.0001\n', 1)
    assert (11, "the amount 1% higher") in changes(found["missed"])
    assert (10, "the amount 1% higher") not in changes(found["missed"])
    assert any(
        f"P goes from {premium():.8g} to {premium(0.8585):.8g}" in each["effect"] for each in found["missed"]
    )


def test_without_tests_nothing_is_noticed():
    found = measured(ENDOWMENT, 1)
    assert found["noticed"] == 0
    assert {(9, "in arrears instead of in advance"), (9, "a year longer")} <= changes(found["missed"])


def test_a_change_that_moves_no_value_is_not_missed():
    # The rates go by year and not by age, nobody outlives them, and yearly flows need no method.
    text = """\
life x aged 0 on rates(0.5, 1)
interest 100%
fractional udd
benefit 8 on death of x within 10 years paid at end of year
test "4/2 + 4/4"
  expect epv(benefits) = 3
"""
    assert changes(measured(text, 0)["harmless"]) == {
        (1, "a year older"),
        (3, "`constant_force` instead"),
        (4, "ending a year later"),
    }


def test_a_branch_or_a_rider_that_no_test_reaches_is_missed():
    text = ENDOWMENT.replace('table("AT-49 M")', 'if sex == "F" then table("AT-49 F") else table("AT-49 M")')
    text += 'input sex = "M"\ninput rider = 0\nbenefit rider at 5 years if insured is alive\n'
    missed = measured(text + WORKED_EXAMPLE, 1)["missed"]
    assert changes(missed) >= {(6, "these rates 1% higher"), (17, "a year later")}
    assert {each["effect"].split(",")[0] for each in missed} == {'with sex = "F"', "with rider = 1"}


def test_a_second_basis_is_measured_too():
    text = ENDOWMENT + "basis statutory\n  interest 3%\n" + WORKED_EXAMPLE
    assert changes(measured(text, 1)["missed"]) == {(16, "0.1 points higher")}


def test_failing_tests_cannot_be_measured():
    write("a.product", ENDOWMENT.replace("85%", "90%") + WORKED_EXAMPLE)
    assert "must pass before" in run("mutate", "a.product", exits=2).stderr
