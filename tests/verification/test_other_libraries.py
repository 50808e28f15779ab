"""Compares with actuarialmath and pyliferisk. Each difference has a test that shows its cause."""

from functools import cache
from itertools import product

import actuarialmath
import numpy as np
import pyliferisk
import pytest
from reference import rates
from verification.generated_products import checked

from productdsl.pricing.run import Run, compile_for, parse_query

AGES, TERMS, RATES = (20, 35, 50, 65, 80, 95, 104), (1, 5, 10, 30), (0, 0.01, 0.03, 0.06, 0.1)
LAST_AGE = 109
GRID = [(x, n, i) for x, n, i in product(AGES, TERMS, RATES) if x + n <= LAST_AGE]
WITH_INTEREST = [(x, n, i) for x, n, i in GRID if i > 0]
NO_INTEREST = [(x, n, i) for x, n, i in GRID if i == 0]
TABLE, LAW = 'table("AT-49 M")', "makeham(0.00022, 2.7e-6, 1.124)"


def cover(window="", amount="1", paid="at end of year"):
    return f"benefit {amount} on death of insured {window} paid {paid}\n"


def annuity(when, amount="1"):
    return f"benefit {amount} {when} while insured is alive\n"


def paid_for(window=""):
    return f"premium P yearly in advance {window} while insured is alive\nsolve P\n"


SURVIVAL = "benefit 1 at n years if insured is alive\n"
TERM = cover("within n years")
ENDOWMENT = TERM + SURVIVAL
MONTHLY = annuity("monthly in advance for n years", "1 / 12")
WOOLHOUSE = "fractional woolhouse\n"


def ours(clauses, grid, query="epv(benefits)", mortality=TABLE):
    text = f"input x = 0\ninput n = 0\ninput i = 0\nlife insured aged x on {mortality}\ninterest i\n{clauses}"
    program = compile_for(checked(text), ["x", "n", "i"])
    run = Run(program, dict(zip("xni", np.array(grid, float).T, strict=True)), len(grid))
    return run.values(program.lower(parse_query(program.product, query)))


def theirs(basis, function, grid):
    return np.array([function(basis(i), x, n) for x, n, i in grid])


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-12)


@cache
def commutations(rate):
    return pyliferisk.Actuarial(nt=[0, *(1000 * q for q in rates().values())], i=rate)


@cache
def life_table(rate, radix=10**18):
    return actuarialmath.LifeTable(udd=True).set_interest(i=rate).set_table(q=rates(), radix=radix)


@cache
def makeham(rate):
    return actuarialmath.Makeham(A=0.00022, B=2.7e-6, c=1.124).set_interest(i=rate)


PYLIFERISK = {
    "whole life": (cover(), lambda table, x, n: pyliferisk.Ax(table, x)),
    "term": (TERM, pyliferisk.Axn),
    "endowment": (ENDOWMENT, pyliferisk.AExn),
    "pure endowment": (SURVIVAL, pyliferisk.nEx),
    "deferred cover": (cover("from n years"), pyliferisk.tAx),
    "indexed cover": (cover(amount="1.02 ^ year"), lambda table, x, n: pyliferisk.qAx(table, x, 0.02)),
    "annuity due": (annuity("yearly in advance"), lambda table, x, n: pyliferisk.aax(table, x)),
    "annuity in arrears": (annuity("yearly in arrears"), lambda table, x, n: pyliferisk.ax(table, x)),
    "temporary due": (annuity("yearly in advance for n years"), pyliferisk.aaxn),
    "temporary in arrears": (annuity("yearly in arrears for n years"), pyliferisk.axn),
    "deferred due": (annuity("yearly in advance from n years"), pyliferisk.taax),
    "deferred in arrears": (annuity("yearly in arrears from n years"), pyliferisk.tax),
    "increasing": (annuity("yearly in advance", "year"), lambda table, x, n: pyliferisk.Iaax(table, x)),
    "monthly due": (MONTHLY + WOOLHOUSE, lambda table, x, n: pyliferisk.aaxn(table, x, n, 12)),
    "quarterly in arrears": (
        annuity("quarterly in arrears for n years", "1 / 4") + WOOLHOUSE,
        lambda table, x, n: pyliferisk.axn(table, x, n, 4),
    ),
}


@pytest.mark.parametrize(("clauses", "function"), PYLIFERISK.values(), ids=PYLIFERISK)
def test_pyliferisk_agrees(clauses, function):
    assert_same(ours(clauses, GRID), theirs(commutations, function, GRID))


@pytest.mark.parametrize(
    ("side", "function", "sign"), [("advance", pyliferisk.taax, -1), ("arrears", pyliferisk.tax, 1)]
)
def test_pyliferisk_corrects_a_deferred_monthly_annuity_as_if_it_were_temporary(side, function, sign):
    found = ours(annuity(f"monthly in {side} from n years", "1 / 12") + WOOLHOUSE, GRID)
    other = theirs(commutations, lambda table, x, n: function(table, x, n, 12), GRID)
    endowments = theirs(commutations, pyliferisk.nEx, GRID)
    assert_same(found, other + sign * 11 / 24 * (endowments - (1 - endowments)))
    assert np.abs(found - other).max() > 0.4


def test_pyliferisk_can_give_a_negative_annuity():
    assert pyliferisk.taax(commutations(0.06), 65, 30, 12) < 0
    assert ours(annuity("monthly in advance from n years", "1 / 12") + WOOLHOUSE, [(65, 30, 0.06)]) > 0


def monthly(kind, **options):
    return lambda life, x, n: kind(m=12, life=life, **options).temporary_annuity(x, t=n)


def reserve_halfway(life, x, n):
    return life.net_policy_value(x, t=n // 2, n=n, endowment=1)


HALFWAY = (ENDOWMENT + paid_for("for n years"), "reserve(floor(n / 2))")
EPV = "epv(benefits)"
ON_A_TABLE = {
    "whole life": (cover(), EPV, lambda life, x, n: life.whole_life_insurance(x), GRID),
    "term": (TERM, EPV, lambda life, x, n: life.term_insurance(x, t=n), GRID),
    "pure endowment": (SURVIVAL, EPV, lambda life, x, n: life.E_x(x, t=n), GRID),
    "deferred cover": (cover("from n years"), EPV, lambda life, x, n: life.deferred_insurance(x, u=n), GRID),
    "increasing cover": (
        cover("within n years", "year"),
        EPV,
        lambda life, x, n: life.increasing_insurance(x, t=n),
        GRID,
    ),
    "decreasing cover": (
        cover("within n years", "n + 1 - year"),
        EPV,
        lambda life, x, n: life.decreasing_insurance(x, t=n),
        GRID,
    ),
    "annuity due": (annuity("yearly in advance"), EPV, lambda life, x, n: life.whole_life_annuity(x), GRID),
    "temporary due": (
        annuity("yearly in advance for n years"),
        EPV,
        lambda life, x, n: life.temporary_annuity(x, t=n),
        WITH_INTEREST,
    ),
    "temporary in arrears": (
        annuity("yearly in arrears for n years"),
        EPV,
        lambda life, x, n: life.immediate_annuity(x, t=n),
        WITH_INTEREST,
    ),
    "deferred due": (
        annuity("yearly in advance from n years"),
        EPV,
        lambda life, x, n: life.deferred_annuity(x, u=n),
        WITH_INTEREST,
    ),
    "monthly, uniform deaths": (MONTHLY, EPV, monthly(actuarialmath.UDD), WITH_INTEREST),
    "monthly, Woolhouse": (MONTHLY + WOOLHOUSE, EPV, monthly(actuarialmath.Woolhouse), WITH_INTEREST),
    "monthly, three terms": (
        MONTHLY + "fractional woolhouse3",
        EPV,
        monthly(actuarialmath.Woolhouse, three_term=True),
        [(x, n, i) for x, n, i in WITH_INTEREST if x + n < LAST_AGE],
    ),
    "claims at the month's end": (
        cover("within n years", paid="at end of month"),
        EPV,
        lambda life, x, n: actuarialmath.UDD(m=12, life=life).term_insurance(x, t=n),
        WITH_INTEREST,
    ),
    "whole life premium": (cover() + paid_for(), "P", lambda life, x, n: life.net_premium(x), GRID),
    "endowment premium": (
        HALFWAY[0],
        "P",
        lambda life, x, n: life.net_premium(x, t=n, endowment=1),
        WITH_INTEREST,
    ),
    "whole life reserve": (
        cover() + paid_for(),
        "reserve(n)",
        lambda life, x, n: life.net_policy_value(x, t=n),
        WITH_INTEREST,
    ),
    "endowment reserve": (
        *HALFWAY,
        reserve_halfway,
        [(x, n, i) for x, n, i in WITH_INTEREST if x + n // 2 + n <= LAST_AGE + 1],
    ),
    "second moment": (
        cover(),
        "loss_variance + epv(benefits) ^ 2",
        lambda life, x, n: life.whole_life_insurance(x, moment=2),
        GRID,
    ),
    "curtate expectancy": (
        cover(),
        "curtate_expectancy(insured is alive)",
        lambda life, x, n: life.e_x(x),
        GRID,
    ),
    "complete expectancy": (
        cover(),
        "life_expectancy(insured is alive)",
        lambda life, x, n: life.e_x(x, curtate=False),
        GRID,
    ),
}
ON_A_LAW = {
    "whole life": (cover(), lambda life, x, n: life.whole_life_insurance(x)),
    "immediate claims": (
        cover("within n years", paid="immediately"),
        lambda life, x, n: life.term_insurance(x, t=n, discrete=False),
    ),
    "continuous annuity": (
        annuity("continuously for n years"),
        lambda life, x, n: life.temporary_annuity(x, t=n, discrete=False),
    ),
    "monthly, three terms": (
        MONTHLY + "fractional woolhouse3",
        monthly(actuarialmath.Woolhouse, three_term=True, approximate_mu=False),
    ),
}


@pytest.mark.parametrize(("clauses", "query", "function", "grid"), ON_A_TABLE.values(), ids=ON_A_TABLE)
def test_actuarialmath_agrees_on_a_table(clauses, query, function, grid):
    assert_same(ours(clauses, grid, query), theirs(life_table, function, grid))


@pytest.mark.parametrize(("clauses", "function"), ON_A_LAW.values(), ids=ON_A_LAW)
def test_actuarialmath_agrees_on_makehams_law(clauses, function):
    assert_same(ours(clauses, GRID, mortality=LAW), theirs(makeham, function, GRID))


def test_actuarialmath_rounds_the_survivors_of_its_usual_radix():
    rounded = theirs(lambda rate: life_table(rate, 100_000), lambda life, x, n: life.E_x(x, t=n), GRID)
    assert 1e-8 < np.abs(rounded / ours(SURVIVAL, GRID) - 1).max() < 1e-6


def test_actuarialmath_counts_survival_twice_in_a_temporary_annuity_at_no_interest():
    other = theirs(life_table, lambda life, x, n: life.temporary_annuity(x, t=n), NO_INTEREST)
    excess = theirs(
        life_table, lambda life, x, n: life.p_x(x, t=n) * life.q_x(x, t=n) * life.e_x(x + n), NO_INTEREST
    )
    assert_same(ours(annuity("yearly in advance for n years"), NO_INTEREST), other - excess)
    assert life_table(0).temporary_annuity(70, t=1) > 1.36


def test_actuarialmath_squares_the_mean_twice_in_a_variance():
    other = theirs(
        life_table, lambda life, x, n: life.whole_life_insurance(x, moment=life.VARIANCE), WITH_INTEREST
    )
    mean = theirs(life_table, lambda life, x, n: life.whole_life_insurance(x), WITH_INTEREST)
    assert_same(ours(cover(), WITH_INTEREST, "loss_variance"), other + mean**4 - mean**2)


def test_actuarialmath_shortens_an_endowment_near_the_end_of_the_table():
    # Halfway through 30 years from age 70, it cuts the whole term to the 25 years that the table has left.
    other = reserve_halfway(life_table(0.03), 70, 30)
    assert_same(ours(HALFWAY[0], [(70, 25, 0.03)], "reserve(15)"), other)
    assert abs(ours(HALFWAY[0], [(70, 30, 0.03)], "reserve(15)") - other) > 0.01
