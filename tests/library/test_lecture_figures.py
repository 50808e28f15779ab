"""The examples of Pires and Costa, and of Amaral, whose answers are not printed or are printed wrong."""

from math import exp, log

import pytest
from library.textbook import (
    PRODUCTS,
    agree,
    annuity,
    insurance,
    lifetime,
    pure_endowment,
    rows,
    table,
    variance,
)

import productdsl

AT49, MEN, WOMEN = table("at49_m"), table("at2000_basic_m"), table("at2000_basic_f")


def at49(age):
    return lifetime(AT49, age)


def joint(one, other):
    return lambda t: one(t) * other(t)


def level_cover(age, term, paying, durations, i=0.03):
    """The premium and reserves of a cover of 1 at the end of the year of death."""

    def parts(t):
        return insurance(at49(age + t), i, end=term - t), annuity(at49(age + t), i, end=paying - t)

    premium = parts(0)[0] / parts(0)[1]
    return {"P": premium} | {f"reserve({t})": parts(t)[0] - premium * parts(t)[1] for t in durations}


@pytest.mark.parametrize("age", [25, 40])
def test_whole_life(age):
    expected = level_cover(age, 120, 120, [10, 40, 69])
    expected |= {"epv(benefits)": insurance(at49(age), 0.03), "epv(premiums) / P": annuity(at49(age), 0.03)}
    agree("whole_life", expected, age=age)


@pytest.mark.parametrize(("age", "payments"), [(40, 11), (25, 4), (40, 15)])
def test_limited_payments(age, payments):
    agree("limited_pay", level_cover(age, 120, payments, [5, 10, 15]), age=age, payments=payments)


@pytest.mark.parametrize(
    ("age", "term", "paying"), [(40, 5, 5), (22, 5, 5), (22, 5, 10), (40, 30, 30), (30, 40, 40), (40, 20, 20)]
)
def test_term(age, term, paying):
    expected = level_cover(age, term, paying, [t for t in (5, 20) if t <= term])
    cost = insurance(at49(age), 0.03, end=term) / pure_endowment(at49(age), 0.03, 20)
    expected["epv(benefits) / (discount(20) * probability(insured is alive, 20))"] = cost
    agree("term", expected, age=age, term=term, paying=paying)


@pytest.mark.parametrize("age", range(40, 45))
def test_term_to_age_45(age):
    agree("term", level_cover(age, 45 - age, 45 - age, [1], i=0.05), age=age, term=45 - age, rate=0.05)


def test_term_with_monthly_premiums():
    monthly = annuity(at49(40), 0.03, end=5) - 11 / 24 * (1 - pure_endowment(at49(40), 0.03, 5))
    agree("term_monthly", {"P": insurance(at49(40), 0.03, end=5) / (12 * monthly)})


def test_endowment_with_refund():
    def parts(t):
        p = at49(50 + t)
        refunds = sum((t + k + 1) * insurance(p, 0.05, k, k + 1) for k in range(15 - t))
        return pure_endowment(p, 0.05, 15 - t), annuity(p, 0.05, end=15 - t) - 0.85 * refunds

    premium = parts(0)[0] / parts(0)[1]
    reserve = parts(7)[0] - premium * parts(7)[1]
    agree("endowment_refund", {"P": premium, "reserve(7)": reserve, "retrospective(7)": reserve})


def test_single_premiums():
    endowment = insurance(at49(47), 0.05, end=3) + pure_endowment(at49(47), 0.05, 3)
    agree("endowment_single", {"P": 100_000 * endowment})
    survival = {"age": 50, "on_death": 0, "on_survival": 250_000, "rate": 0.03}
    agree("endowment_single", {"P": 250_000 * pure_endowment(at49(50), 0.03, 3)}, **survival)
    agree("deferred_cover", {"epv(benefits)": insurance(at49(25), 0.03, start=2)})
    agree("annuity_thirds", {"epv(thirds)": annuity(at49(40), 0.05, arrears=True) + 2 / 6})


def test_deferred_annuities():
    p = lifetime(MEN, 40)
    expected = {
        "epv(short_late)": annuity(p, 0.05, 3, 6, arrears=True),
        "epv(deferred_due)": annuity(p, 0.05, 20),
    }
    agree("annuity_timing", expected)
    p = at49(40)
    expected = {
        "epv(cover)": insurance(p, 0.03, end=25),
        "epv(fixed_income)": annuity(lambda t: p(25), 0.03, 25, 45, arrears=True),
        "epv(life_income)": annuity(p, 0.03, 25, arrears=True),
    }
    agree("endowment_to_annuity", expected)


def test_pensions():
    premium = annuity(at49(30), 0.03, 40) / annuity(at49(30), 0.03, end=40)
    saving = annuity(at49(60), 0.03, 10) - premium * annuity(at49(60), 0.03, end=10)
    agree("pension", {"reserve(30)": saving, "reserve(50)": annuity(at49(80), 0.03)}, age=30, retirement=70)

    premium = annuity(at49(20), 0.03, 20, 50) / annuity(at49(20), 0.03, end=20)
    saving = annuity(at49(30), 0.03, 10, 40) - premium * annuity(at49(30), 0.03, end=10)
    agree("temporary_pension", {"reserve(10)": saving, "reserve(21)": annuity(at49(41), 0.03, end=29)})

    pension = 0.157468 * annuity(at49(20), 0.03, end=40) / annuity(at49(20), 0.03, 40, 60)
    agree("temporary_pension", {"pension": pension}, deferral=40, length=20, P=0.157468, solve="pension")
    agree("tontine", {"payout": annuity(at49(40), 0.03, end=20) / pure_endowment(at49(40), 0.03, 20)})


@pytest.mark.parametrize(("age", "omega", "delta"), [(40, 120, 0.06), (30, 100, log(1.05))])
def test_de_moivre(age, omega, delta):
    cover, later = ((1 - exp(-delta * left)) / (delta * left) for left in (omega - age, omega - age - 2))
    expected = {"P": delta * cover / (1 - cover), "reserve(2)": (later - cover) / (1 - cover)}
    agree("continuous_uniform", expected, age=age, omega=omega, delta=delta)


def test_claims_paid_at_once():
    p = at49(40)
    cover = 0.03 / log(1.03) * insurance(p, 0.03, end=20)
    premium = (cover + pure_endowment(p, 0.03, 20)) / annuity(p, 0.03, end=20)
    agree("immediate_claims", {"epv(cover)": cover, "P": premium})


@pytest.mark.parametrize(
    ("x", "y", "wait", "term", "rate"),
    [
        (104, 107, 1, 1, 0),
        (104, 107, 2, 1, 0),
        (104, 107, 3, 5, 0.05),
        (20, 25, 3, 2, 0.03),
        (101, 104, 3, 5, 0.05),
        (17, 22, 3, 2, 0.03),
    ],
)
def test_joint_covers(x, y, wait, term, rate):
    p = joint(at49(x), at49(y))
    expected = {
        "epv(whole)": insurance(p, rate),
        "epv(temporary)": insurance(p, rate, end=term),
        "epv(survival)": pure_endowment(p, rate, term),
        "epv(deferred)": insurance(p, rate, wait),
        "epv(deferred_temporary)": insurance(p, rate, wait, wait + term),
    }
    agree("joint_cover", expected, x=x, y=y, wait=wait, term=term, rate=rate)


@pytest.mark.parametrize("term", [5, 110])
def test_joint_variance(term):
    p = joint(at49(37), at49(1))
    outcomes = [(1.05 ** -(k + 1) if k < term else 0, p(k) - p(k + 1)) for k in range(120)]
    agree("joint_variance", {"loss_variance": variance(outcomes)}, term=term)


def test_joint_unisex():
    unisex = {x: (MEN[x] + WOMEN[x]) / 2 for x in MEN}
    p = joint(lifetime(unisex, 112), lifetime(unisex, 114))
    agree("joint_unisex", {"epv(benefits)": insurance(p, 0.04)})


def test_joint_survival():
    one, other = at49(45), at49(50)
    both = joint(one, other)
    dying = one(10) - one(11), other(10) - other(11)
    last_dying = dying[0] * (1 - other(10.5)) + dying[1] * (1 - one(10.5))
    expected = {
        "epv(benefits)": both(5) - both(10),
        "probability(both, 5) - probability(both, 10)": both(5) - both(10),
        "probability(both, 10)": both(10),
        "probability(not both, 30)": 1 - both(30),
        # Simpson's rule is exact, since the product of two straight lines is a parabola.
        "life_expectancy(both)": sum(both(k) + 4 * both(k + 0.5) + both(k + 1) for k in range(70)) / 6,
        "curtate_expectancy(either)": sum(one(k) + other(k) - both(k) for k in range(1, 70)),
        "force_of_mortality(both, 10.5)": dying[0] / one(10.5) + dying[1] / other(10.5),
        "force_of_mortality(either, 10.5)": last_dying / (one(10.5) + other(10.5) - both(10.5)),
    }
    agree("joint_survival", expected)


def first_hypothesis(age, term, yearly_amount):
    """The value of the instalments after death, and of premiums with alpha = 1."""
    p = at49(age)
    for_life = annuity(p, 0.06, end=term, arrears=True) + 11 / 24 * (1 - pure_endowment(p, 0.06, term))
    certain = annuity(lambda t: 1, 0.06, end=term, parts=12, arrears=True)
    return yearly_amount * (certain - for_life), 12 * yearly_amount * for_life


def second_hypothesis(age_months, term_months, instalment):
    p, term = at49(age_months / 12), term_months / 12
    after_death = annuity(lambda t: 1 - p(t), 0.06, end=term, parts=12, arrears=True)
    return 12 * instalment * after_death, 12 * instalment * annuity(p, 0.06, end=term, parts=12)


def test_one_borrower():
    benefits, premiums = first_hypothesis(40, 10, 12_000)
    agree("credit_life_years", {"alpha": benefits / premiums})
    benefits, premiums = second_hypothesis(487, 50, 1000)
    agree("credit_life_months", {"alpha": benefits / premiums})


def test_one_saver():
    (benefits, premiums), later = second_hypothesis(426, 120, 500), second_hypothesis(474, 72, 500)
    expected = {
        "alpha": benefits / premiums,
        "reserve(4)": later[0] - benefits / premiums * later[1],
        "reserve(4, saver is dead)": sum(500 * 1.06 ** (-k / 12) for k in range(1, 73)),
    }
    agree("savings_completion", expected)


@pytest.mark.parametrize(("unit", "hypothesis"), [("years", first_hypothesis), ("months", second_hypothesis)])
def test_the_pooled_mean_premium(unit, hypothesis):
    import pandas as pd

    path = PRODUCTS / f"borrowers_{unit}.csv"
    benefits, premiums = zip(*(hypothesis(*borrower) for _, *borrower in rows(path)), strict=True)
    product = productdsl.load(PRODUCTS / f"credit_life_{unit}.product")
    pooled = product.value(pd.read_csv(path), show=["alpha"], pooled=True)
    assert list(pooled["alpha"]) == pytest.approx([sum(benefits) / sum(premiums)] * 4, rel=1e-9)
