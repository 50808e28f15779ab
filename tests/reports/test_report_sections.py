import math

import pytest
from reference import annuity_due, insurance, rates, survival
from reports.report_helpers import ENDOWMENT, TERM, figure, library_report, run_of, section

from productdsl.reports.build_report import build_report

COUPLE = """life a aged 60 on exponential(0.02)
life b aged 50 on exponential(0.03)
interest force 0.05
premium P at issue
benefit 1 continuously for 10 years while a is alive and b is alive
solve P
"""


@pytest.mark.parametrize(
    ("language", "clauses"),
    [
        ("en", [
            "The policyholder pays P yearly in advance, for 15 years, while insured is alive.",
            "The insurer pays 1 at the end of 15 years, if insured is alive.",
            "The insurer pays 85% · premiums paid on the death of insured, within 15 years, "
            "at the end of the year in which it happens.",
        ]),
        ("pt", [
            "O segurado paga P por ano, em fluxo antecipado, durante 15 anos, enquanto insured estiver com vida.",
            "A seguradora paga 1 ao fim de 15 anos, se insured estiver com vida.",
            "A seguradora paga 85% · prêmios pagos em caso de morte de insured, no prazo de 15 anos, "
            "ao final do ano da ocorrência.",
        ]),
    ],
)  # fmt: skip
def test_each_clause_is_put_in_words(language, clauses):
    _, (rows,) = section(ENDOWMENT.read_text("utf-8"), "purpose", language)
    assert [words for _, words in rows] == clauses


def test_sensitivity_is_the_price_on_the_changed_basis():
    def premium(factor, rate):
        q = {age: each * factor for age, each in rates().items()}
        return 1000 * insurance(q, 40, rate, 5) / annuity_due(q, 40, rate, 5)

    _, (rows,) = section(TERM, "sensitivity")
    expected = [premium(*each) for each in ((1, 0.03), (1, 0.02), (1, 0.04), (0.9, 0.03), (1.1, 0.03))]
    assert [figure(row[1]) for row in rows] == pytest.approx(expected, abs=1e-6)
    kept = 1000 * insurance(rates(), 40, 0.02, 5) - expected[0] * annuity_due(rates(), 40, 0.02, 5)
    assert figure(rows[1][3]) == pytest.approx(kept, abs=1e-5)


def test_sensitivity_scales_every_life_and_moves_the_effective_rate_of_a_force():
    _, (rows,) = section(COUPLE, "sensitivity")
    forces = [0.1, *(0.05 + math.log(math.exp(0.05) + shift) for shift in (-0.01, 0.01)), 0.095, 0.105]
    assert [figure(row[1]) for row in rows] == pytest.approx(
        [-math.expm1(-10 * each) / each for each in forces], abs=1e-6
    )


def test_sensitivity_scales_a_death_rate_that_is_read_at_each_move():
    text = "life x aged 40 on 0\ninterest 0%\ndecrements independent\nbenefit 1 at 2 years if x is alive\n"
    _, (rows,) = section(
        text + "transition accident of x from active to dead on 10% * t at end of year", "sensitivity"
    )
    expected = [(1 - 0.1 * factor) * (1 - 0.2 * factor) for factor in (0.9, 1.1)]
    assert [figure(row[1]) for row in rows[-2:]] == pytest.approx(expected, abs=1e-6)


def test_the_rows_of_a_sum_are_its_amounts_chances_and_discounts():
    _, (_, claims) = section(TERM, "periods")
    q = rates()
    for year, row in enumerate(claims[:-1]):
        chance, discount = survival(q, 40, year) * q[40 + year], 1.03 ** -(year + 1)
        assert list(map(figure, row)) == pytest.approx(
            [year + 1, 1, chance, discount, chance * discount], rel=1e-6
        )
    assert figure(claims[-1][-1]) == pytest.approx(insurance(q, 40, 0.03, 5), rel=1e-6)


def test_an_endless_sum_ends_with_a_row_for_the_rest():
    text = "life a aged 40 on exponential(0.001)\ninterest force 0.009\nbenefit 1 continuously while a is alive\n"
    _, (rows,) = section(text, "periods")
    assert (rows[-2][0], figure(rows[-1][-1])) == ("later", pytest.approx(100))
    assert figure(rows[-2][-1]) == pytest.approx(100 * math.exp(-1.3), rel=1e-5)
    assert "can run on after 130 years" in section(text, "reserves")[0]


def test_the_loss_of_a_single_payment_is_a_coin():
    text = (
        "life a aged 40 on rates(0.25)\ninterest 0\npremium 6 at issue\nbenefit 10 at 1 year if a is alive\n"
    )
    _, (rows, _) = section(text, "risk")
    assert [figure(row[1]) for row in rows] == [1.5, 18.75, pytest.approx(math.sqrt(18.75)), 75, -6, 4, 4, 4]
    (chart,) = (
        each for each in build_report(run_of(text), only=("risk",)).sections[0].blocks if each.kind == "chart"
    )
    assert [[chance for _, chance in each.points] for each in chart.series] == [[0.25], [0.75]]


def test_surrender_and_paid_up_values():
    text = """life a aged 40 on 0
transition lapse of a from active to lapsed on 10% at end of year
decrements independent
interest 0
premium P yearly in advance for 4 years while a is active
benefit 400 at 4 years if a is active
benefit surrender: by_year(0, 50) * t on lapse of a within 3 years paid immediately
solve P
"""
    _, (surrender, options) = section(text, "guarantees")
    assert [figure(row[1]) for row in surrender] == [0, 100, 150, 0]
    assert [figure(row[2]) for row in options] == pytest.approx(
        [0, 100 / (0.1 * 150 + 0.81 * 400), 150 / (0.9 * 400)]
    )


@pytest.mark.parametrize(
    ("text", "key", "says"),
    [
        (
            TERM.replace("yearly", "monthly") + "fractional woolhouse",
            "risk",
            "could not be calculated: Woolhouse",
        ),
        (COUPLE + "benefit 1 on last death within 9 years paid immediately", "risk", "out of reach"),
        ("interest 5%\nbenefit 1 at 2 years certain", "risk", "the loss is certain"),
        (TERM.replace("5 years", "69 years").replace("3%", "30%"), "reserves", "would be all rounding"),
        (TERM.replace("solve P", "input P = 9"), "reserves", "differ because the expected loss at issue is"),
        ("interest 1%\nbenefit 1 yearly in arrears certain", "sensitivity", "its sum diverges"),
        (TERM + "basis other\n  let age = 300", "reserves", "Basis other: where no figure is given"),
        (TERM.replace("1000", "9 + premiums_paid"), "guarantees", "a benefit that returns premiums"),
    ],
    ids=lambda each: each[:24],
)
def test_what_cannot_be_calculated_says_so(text, key, says):
    assert says in section(text + "\n", key)[0]


def test_a_long_table_is_abridged_and_kept_whole_in_an_appendix():
    sections = {each.key: each for each in library_report("couple", "en")[1].sections}
    short = next(block for block in sections["reserves"].blocks if block.kind == "table")
    whole = next(block for block in sections["annex"].blocks if block.header == short.header)
    assert len(short.rows) < 20 and len(whole.rows) == 115 - 60 + 1
    assert set(short.rows) < set(whole.rows)
