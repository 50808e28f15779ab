"""The products that show parts of a year, laws, several lives and risk, each worked out again."""

from itertools import product
from math import exp, log, prod, sqrt
from statistics import NormalDist

import pytest
from library.textbook import agree, annuity, insurance, lifetime, table, variance
from scipy.integrate import quad
from scipy.optimize import brentq

AT49, MEN, WOMEN = table("at49_m"), table("at2000_basic_m"), table("at2000_basic_f")


def test_the_four_fractional_methods():
    def exact(t):
        return exp(-0.00022 * t - 2.7e-6 * 1.124**60 * (1.124**t - 1) / log(1.124))

    def monthly(p):
        return annuity(p, 0.05, end=70, parts=12, arrears=True)

    rates = {60 + k: 1 - exact(k + 1) / exact(k) for k in range(70)}
    two_terms = annuity(exact, 0.05, arrears=True) + 11 / 24
    third_term = 143 / 1728 * (log(1.05) + 0.00022 + 2.7e-6 * 1.124**60)
    expected = {
        "epv(benefits)": monthly(exact),
        "under(uniform_deaths, epv(benefits))": monthly(lifetime(rates, 60)),
        "under(level_force, epv(benefits))": monthly(lifetime(rates, 60, constant_force=True)),
        "under(two_terms, epv(benefits))": two_terms,
        "under(three_terms, epv(benefits))": two_terms - third_term,
    }
    agree("fractional_methods", expected)


def test_weibull_endowment():
    def p(age, t):
        return exp(-1.5e-11 * ((age + t) ** 6 - age**6) / 6)

    def endowment(start, delta):
        age, term = 42.5 + start, 17.5 - start
        cover, _ = quad(lambda t: exp(-delta * t) * p(age, t) * 1.5e-11 * (age + t) ** 5, 0, term)
        return cover + exp(-delta * term) * p(age, term)

    premium = 0.04 * endowment(0, 0.04) / (1 - endowment(0, 0.04))
    # The loss is slope · v^T − premium / delta, where T is the time of the payment.
    slope = 1 + premium / 0.04
    expected = {
        "P": premium,
        "reserve(6.25)": slope * endowment(6.25, 0.04) - premium / 0.04,
        "loss_variance": slope**2 * (endowment(0, 0.08) - endowment(0, 0.04) ** 2),
        "loss_variance(6.25)": slope**2 * (endowment(6.25, 0.08) - endowment(6.25, 0.04) ** 2),
        "loss_probability": 1 - p(42.5, log(slope * 0.04 / premium) / 0.04),
    }
    agree("weibull_endowment", expected)


def test_monthly_premiums_returned_with_interest():
    def parts(paid):
        """Just before premium number `paid` + 1: the pension, and premiums of 1 less their refund."""
        now = paid / 12
        p, left = lifetime(WOMEN, 45 + now), 20 - now
        guaranteed = annuity(lambda t: p(left), 0.04, left, left + 10, parts=12)
        pension = 12_000 * (guaranteed + annuity(p, 0.04, left + 10, parts=12))
        refunds = 0
        for month in range(paid, 240):
            year_end = month // 12 + 1
            refund = sum(1.02 ** (year_end - k / 12) for k in range(month + 1))
            refunds += refund * 1.04 ** (now - year_end) * (p(month / 12 - now) - p((month + 1) / 12 - now))
        return pension, 12 * annuity(p, 0.04, end=left, parts=12) - refunds

    (pension, premiums), later = parts(0), parts(126)
    agree(
        "refund_monthly", {"P": pension / premiums, "reserve(10.5)": later[0] - pension / premiums * later[1]}
    )


def test_couple():
    def parts(his, hers):
        widow = 12_000 * annuity(lambda t: (1 - his(t)) * hers(t), 0.04, parts=12, arrears=True)
        estate = 50_000 * insurance(lambda t: 1 - (1 - his(t)) * (1 - hers(t)), 0.04)
        years = [(hers(k) - hers(k + 1)) * quad(lambda t: his(t) / 1.04**t, k, k + 1)[0] for k in range(60)]
        return widow + estate + 20_000 * sum(years), annuity(lambda t: his(t) * hers(t), 0.04)

    benefits, premiums = parts(lifetime(MEN, 60), lifetime(WOMEN, 57))
    his, hers = lifetime(MEN, 70), lifetime(WOMEN, 67)
    later = parts(his, hers)
    expected = {
        "P": benefits / premiums,
        "reserve(10)": later[0] - benefits / premiums * later[1],
        "reserve(10, husband is dead)": parts(lambda t: 0, hers)[0],
        "reserve(10, wife is dead)": parts(his, lambda t: 0)[0],
    }
    agree("couple", expected)


def test_four_lives_in_all_sixteen_states():
    family = {"father": (MEN, 45), "mother": (WOMEN, 42), "son": (MEN, 10), "daughter": (WOMEN, 7)}

    def parts(now, dead=()):
        lives = [(lambda t: 0) if name in dead else lifetime(q, x + now) for name, (q, x) in family.items()]

        def parents(t):
            return lives[0](t) * lives[1](t)

        def orphans(t):
            return (1 - lives[0](t)) * (1 - lives[1](t)) * (1 - (1 - lives[2](t)) * (1 - lives[3](t)))

        benefits = {
            "epv(cover)": 100_000 * insurance(parents, 0.04, end=20 - now),
            "epv(income)": 12_000 * annuity(orphans, 0.04, end=20 - now, arrears=True),
            "epv(estate)": 5000 * insurance(lambda t: 1 - prod(1 - p(t) for p in lives), 0.04),
        }
        return benefits, annuity(parents, 0.04, end=20 - now)

    expected, premiums = parts(0)
    expected["P"] = sum(expected.values()) / premiums
    for flags in product([False, True], repeat=4):
        dead = [name for name, flag in zip(family, flags, strict=True) if flag]
        benefits, premiums = parts(8, dead)
        query = f"reserve(8, {' and '.join(f'{name} is dead' for name in dead)})" if dead else "reserve(8)"
        expected[query] = sum(benefits.values()) - expected["P"] * premiums
    only_daughter, _ = parts(0, ["father", "mother", "son"])
    expected["reserve(0, father is dead and mother is dead and son is dead)"] = sum(only_daughter.values())
    agree("four_lives", expected)


def whole_life_losses(age, premium):
    """Each with its probability, by year of death. So the greatest comes first."""
    p = lifetime(AT49, age)
    return [
        (1.03 ** -(k + 1) - premium * sum(1.03**-j for j in range(k + 1)), p(k) - p(k + 1))
        for k in range(110 - age)
    ]


def test_percentile_premium_for_one_policy():
    p = lifetime(AT49, 25)
    year = next(k for k in range(85) if 1 - p(k + 1) > 0.05)
    break_even = 1.03 ** -(year + 1) / sum(1.03**-j for j in range(year + 1))
    agree("percentile", {"P": break_even, "loss_probability": 1 - p(year)})

    premium = insurance(p, 0.03) / annuity(p, 0.03)
    losses = whole_life_losses(25, premium)
    expected = {
        "loss_variance": variance(losses),
        "loss_probability": sum(chance for loss, chance in losses if loss > 0),
        "loss_quantile(95%)": losses[year][0],
        "loss_variance(30)": variance(whole_life_losses(55, premium)),
    }
    agree("percentile", expected, P=premium)


@pytest.mark.parametrize("policies", [100, 10_000])
def test_percentile_premium_for_many_policies(policies):
    def total(premium):
        losses = whole_life_losses(25, premium)
        mean = sum(loss * chance for loss, chance in losses)
        return NormalDist(policies * mean, sqrt(policies * variance(losses)))

    premium = brentq(lambda premium: total(premium).inv_cdf(0.95), 0, 1, xtol=1e-15)
    expected = {"P": premium, "normal_loss_quantile(policies, 99%)": total(premium).inv_cdf(0.99)}
    agree("percentile_portfolio", expected, policies=policies)


def test_adjusted_tables():
    tables = {
        "impaired": {x: min(1.5 * q, 1) for x, q in MEN.items()},
        "set_back": {x + 3: q for x, q in MEN.items()},
        "unisex": {x: 0.4 * q + 0.6 * WOMEN[x] for x, q in MEN.items()},
        "generational": {x: MEN[x] * 0.985 ** (26 + x - 65) for x in range(65, 115)} | {115: 1},
        "newly_selected": MEN | {65: 0.004, 66: 0.008},
    }
    expected = {f"under({name}, epv(benefits))": annuity(lifetime(q, 65), 0.04) for name, q in tables.items()}
    agree("adjusted_tables", expected | {"epv(benefits)": annuity(lifetime(MEN, 65), 0.04)})


def test_the_level_premium_behind_a_preliminary_term_reserve():
    def p(t):
        return exp(-0.00022 * t - 2.7e-6 * 1.124**40 * (1.124**t - 1) / log(1.124))

    premium = 1000 * (1 / annuity(p, 0.05, end=30) - 0.05 / 1.05)
    agree("published/faml_7_13_preliminary_term", {"P": premium})
