"""The simulation against the engine, on the library and on generated products; and against closed forms."""

import math
import random
from pathlib import Path

import pytest
from reference import annuity_due, insurance, rates
from verification.generated_products import any_product, checked

from productdsl import ProductError
from productdsl.pricing.load import load_product, product_files
from productdsl.pricing.run import quote
from productdsl.verification.compare import THRESHOLD, verify

LIBRARY = Path(__file__).parents[2] / "products"
HISTORIES = 2**14
SHORTER = {
    "pension_deferred_reversible": {"age": 104.0, "retirement": 104.25, "spouse_age": 112.0, "guarantee": 1.0}
}
"""At its defaults the engine takes 20 seconds over the reserves that the simulation asks for."""
LIFE = 'life x aged 40 on table("AT-49 M")\ninterest 5%\n'


def checks_of(text, histories=HISTORIES, seed=0, **inputs):
    return {check.label: check for check in verify(quote(checked(text), inputs), histories, seed)[""]}


def assert_agreement(run):
    for checks in verify(run, HISTORIES).values():
        assert [check for check in checks if not check.agrees] == []
        flows_and_reserve_at_issue = checks[: len(run.product.clauses.flows) + 1]
        assert all(check.calculated is not None for check in flows_and_reserve_at_issue)


@pytest.mark.parametrize("path", product_files([LIBRARY]), ids=lambda path: path.stem)
@pytest.mark.slow
def test_it_agrees_on_the_library(path):
    assert_agreement(quote(load_product(path), SHORTER.get(path.stem, {})))


@pytest.mark.slow
def test_it_agrees_on_generated_products():
    priced = 0
    for seed in range(40):
        text = any_product(random.Random(seed), woolhouse=True, quick=True)
        print(text)
        try:
            run = quote(checked(text), {})
        except ProductError:
            continue
        assert_agreement(run)
        priced += 1
    assert priced > 25


TWO_LAPSES = """life x aged 40 on 0.01
life y aged 40 on 0.01
decrements independent
transition lapse of y from active to lapsed on 50% at end of year
transition lapse of x from active to lapsed on 30% at end of year
interest 0
benefit 1 on lapse of x if y is active within 3 years paid immediately
benefit 1 on lapse of y if x is active within 3 years paid immediately"""
EDGES = {
    "moves of two lives at one moment": TWO_LAPSES,
    "a move that another makes possible at once": TWO_LAPSES.replace(
        "50% at end of year", "50% at end of year while x is lapsed"
    ),
    "the reserve after the last age": 'life x aged 104 on table("AT-49 M")\ninterest 3%\n'
    "benefit 1 + reserve on death of x paid at end of year",
    "a premium that a lapse forestalls": "life x aged 40 on 0.01\ndecrements independent\ninterest 0\n"
    "transition lapse of x from active to lapsed on 30% at end of year\n"
    "premium 1 yearly in arrears while x is active\n"
    "benefit premiums_paid on lapse of x within 3 years paid immediately",
    "two rates of 1": "life x aged 40 on rates(0.1, 1)\ndecrements independent\nfractional constant_force\n"
    "transition lapse of x from active to lapsed on rates(0.1, 1) continuously\ninterest 3%\n"
    "benefit 1 on lapse of x paid immediately",
    "a force that jumps": "life x aged 40.3 on force(if t < 2.6 then 0.02 else attained_age / 100)\ninterest 3%\n"
    "benefit 1 + t on death of x within 6 years paid immediately",
    "series that use the premiums and the reserve": LIFE
    + "premium 1 quarterly in advance for 5 years while x is alive\n"
    "benefit premiums_paid(2%) / 9 yearly in arrears for 7 years while x is alive\n"
    "benefit 2% * reserve continuously for 8 years while x is alive",
    "a reserve that depends on a proviso": "life x aged 40 on 0.3\nlife y aged 40 on 0.2\ninterest 3%\n"
    "benefit 1 yearly in advance from 2 years for 4 years if y is alive at 2 years\n"
    "benefit reserve on death of x within 5 years paid at end of year",
    "a law that no dependent rate competes with": "life x aged 40 on exponential(0.5)\ndecrements dependent\n"
    "interest 0\nbenefit 1 continuously while x is alive",
    "a claim that always breaks even": LIFE + "premium P at issue\nbenefit 1 at 2 years if x is alive\n"
    "benefit reserve on death of x within 2 years paid immediately\nsolve P",
    "a force at the end of each half-year": LIFE + "transition lapse of x from active to lapsed "
    "on force(0.4 / (1 + t)) at end of half-year\ndecrements independent\n"
    "benefit 1 quarterly in advance for 3 years while x is active",
    "no flows": LIFE,
    "a perpetuity": "interest 1%\nbenefit 1 yearly in arrears certain",
}


@pytest.mark.parametrize("text", EDGES.values(), ids=EDGES)
def test_it_agrees_at_the_edges(text):
    assert_agreement(quote(checked(text), {}))


SICKNESS = """life x aged 60 on table("AT-49 M")
transition onset of x from active to partial on 20% at end of quarter
transition worsening of x from partial to total on 30% continuously
transition recovery of x from partial to active on (if ill < 0.5 then 80% else 20%) at end of month
transition death of x from total to dead on 10% + 5% * ill at end of year
decrements independent
interest 4%
let ill = time_in(x is partial or x is total)
"""


@pytest.mark.parametrize(
    "flow",
    [
        "1 + ill * year quarterly in arrears for 4 years while x is alive",
        "1.1 ^ (t - ill) continuously for 4 years while x is total",
        "ill on death of x if x is total within 4 years paid at end of year",
        "2 + ill on onset of x within 3 years paid monthly in advance after 40 days for 1 year while not x is dead"
        " and not x is active",
        "t on death of x within 3 years paid yearly in arrears from end of month for 6 - t years certain",
    ],
)
def test_it_agrees_on_the_time_since_a_move(flow):
    assert_agreement(quote(checked(f"{SICKNESS}benefit {flow}"), {}))


def test_it_meets_textbook_sums_closely():
    flows = "benefit a: 1 yearly in advance while x is alive\nbenefit A: 1 on death of x paid at end of year"
    checks = checks_of(LIFE + flows, 2**16)
    for label, exact in (
        ("epv(a)", annuity_due(rates(), 40, 0.05)),
        ("epv(A)", insurance(rates(), 40, 0.05)),
    ):
        value, standard_error, _ = checks[label].simulated
        assert abs(value - exact) < 3 * standard_error < 1e-3 * exact


def test_certain_flows_are_exact():
    checks = checks_of(
        LIFE + "benefit a: 1 / 12 monthly in arrears for 10 years certain\n"
        "benefit b: if t < 2.37 then 1 else 4 continuously for 10 years certain\n"
        "benefit 1 on death of x paid immediately"
    )
    force = math.log(1.05)
    exact = {
        "epv(a)": (1 - 1.05**-10) / (12 * (1.05 ** (1 / 12) - 1)),
        "epv(b)": (1 + 3 * 1.05**-2.37 - 4 * 1.05**-10) / force,
    }
    for label, value in exact.items():
        assert checks[label].simulated[:2] == (pytest.approx(value, rel=1e-11), 0)
        assert checks[label].agrees
        assert not checks[label]._replace(calculated=value * (1 + 1e-8)).agrees


def test_a_rare_claim_is_measured():
    check = checks_of(
        "life x aged 40 on 1e-5\ninterest 0\nbenefit c: 1 on death of x within 1 year paid immediately"
    )["epv(c)"]
    assert check.simulated.value == pytest.approx(1e-5, rel=0.02)
    assert THRESHOLD * check.simulated.standard_error < 2e-6


@pytest.mark.parametrize(
    "flow",
    ["1e6 on death of x within 1 year paid immediately", "1e6 at 1 year if x is dead"],
    ids=["claim", "single"],
)
def test_a_claim_that_is_never_drawn_still_has_a_standard_error(flow):
    checks = checks_of(f"life x aged 40 on 1e-12\ninterest 0\nbenefit c: {flow}")
    assert checks["epv(c)"].calculated == pytest.approx(1e-6, rel=1e-3)
    assert checks["epv(c)"].simulated.value == 0
    for label in ("epv(c)", "reserve(0)", "loss_variance", "loss_probability"):
        assert checks[label].simulated.standard_error > 0
        assert checks[label].agrees


def test_standard_errors_are_not_understated():
    text = TWO_LAPSES.replace("at end of year", "continuously")
    gaps = [check.errors for seed in range(8) for check in checks_of(text, seed=seed).values()]
    assert 0.2 < math.sqrt(sum(gap**2 for gap in gaps) / len(gaps)) < 1.2


def test_inputs_reach_the_simulation():
    text = "input age = 40\ninput term = 60 - age\n" + LIFE.replace("40", "age")
    check = checks_of(text + "benefit a: 1 yearly in advance for term years while x is alive", age=55.0)[
        "epv(a)"
    ]
    assert check.simulated.value == pytest.approx(annuity_due(rates(), 55, 0.05, 5), rel=1e-3)


def test_deaths_past_the_horizon_are_not_taken_to_break_even():
    text = "life x aged 25 on exponential(0.02)\ninterest 30%\nbenefit 1 on death of x paid immediately"
    assert checks_of(text)["loss_probability"]._replace(calculated=1.0).agrees


def test_amounts_that_would_overflow_are_refused():
    with pytest.raises(ProductError, match="too large to simulate"):
        checks_of(LIFE + "benefit 1e300 at 10 years if x is alive")


def test_lives_that_move_too_often_are_refused(monkeypatch):
    monkeypatch.setattr("productdsl.limits.SIMULATED_MOVES", 5)
    with pytest.raises(ProductError, match="too often to simulate"):
        checks_of(
            "life x aged 40 on exponential(0.01)\ninterest 5%\n"
            "transition illness of x from active to sick on exponential(4) continuously\n"
            "transition recovery of x from sick to active on exponential(4) continuously\n"
            "benefit 1 on illness of x within 10 years paid immediately"
        )
