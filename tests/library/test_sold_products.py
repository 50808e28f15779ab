"""The products that insurers sell, each worked out again from its policy wording."""

import numpy as np
import pytest
from library.textbook import agree, annuity, insurance, lifetime, pure_endowment, table
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import productdsl

DEATH_COVER = {"M": table("bremsmt_2021_m"), "F": table("bremsmt_2021_f")}


def by_year(year, *values):
    return values[min(year, len(values)) - 1]


def certain(t):
    return 1


def never(t):
    return 0


@pytest.mark.parametrize(("guarantee", "reversion"), [(10, 0.6), (0, 0)])
def test_pension_reversible(guarantee, reversion):
    def parts(his, hers, left):
        def monthly(p, start, end=60):
            return 12 * annuity(p, 0.03, start, end, parts=12, arrears=True)

        widow = monthly(lambda t: (1 - his(t)) * hers(t), left)
        return np.array([monthly(certain, 0, left), monthly(his, left), reversion * widow])

    men, women = table("bremssb_2021_m"), table("bremssb_2021_f")
    costs = parts(lifetime(men, 65), lifetime(women, 62), guarantee)
    income = round(0.98 * 500_000 / costs.sum(), 2)
    his, hers, left = lifetime(men, 70), lifetime(women, 67), max(guarantee - 5, 0)
    expected = {
        "income": income,
        "epv(guaranteed)": income * costs[0],
        "epv(for_life)": income * costs[1],
        "epv(to_spouse)": income * costs[2],
        "reserve(5)": income * parts(his, hers, left).sum(),
        "reserve(5, participant is dead)": income * parts(never, hers, left).sum(),
        "reserve(5, spouse is dead)": income * parts(his, never, left).sum(),
        "reserve(5, participant is dead and spouse is dead)": income * parts(never, never, left).sum(),
    }
    agree("pension_reversible", expected, guarantee=guarantee, reversion=reversion)


def test_pension_deferred_reversible():
    """Since death returns the reserve, the participant's mortality plays no part until retirement."""
    men, women = table("bremssb_2021_m"), table("bremssb_2021_f")
    his, hers, spouse = lifetime(men, 65), lifetime(women, 62), lifetime(women, 37)

    def pension(p, start, end=60):
        return 12 * 5000 * annuity(p, 0.03, start, end, parts=12, arrears=True) / 1.03**25

    def contributions(start):
        return 12 * annuity(certain, 0.03, start, 25, parts=12)

    guaranteed, for_life = pension(certain, 0, 10), pension(his, 10)
    to_spouse = 0.6 * spouse(25) * pension(lambda t: (1 - his(t)) * hers(t), 10)
    premium, retiring = (guaranteed + for_life + to_spouse) / contributions(0), lifetime(men, 40)(25)
    alone = guaranteed + for_life - premium * contributions(10)
    expected = {
        "P": premium,
        "epv(guaranteed)": retiring * guaranteed,
        "epv(for_life)": retiring * for_life,
        "epv(to_spouse)": retiring * to_spouse,
        "reserve(10)": (alone + to_spouse / spouse(10)) * 1.03**10,
        "reserve(10, spouse is dead)": alone * 1.03**10,
    }
    agree("pension_deferred_reversible", expected)


@pytest.mark.parametrize(
    ("age", "sex", "months", "rate"), [(45, "M", 48, 0.015), (61.5, "F", 31, 0.015), (45, "M", 48, 0)]
)
def test_prestamista(age, sex, months, rate):
    instalment = 50_000 / sum((1 + rate) ** -k for k in range(1, months + 1))
    balances = [50_000]
    for _ in range(months - 1):
        balances.append(balances[-1] * (1 + rate) - instalment)

    def debt_and_balances(start):
        p, v = lifetime(DEATH_COVER[sex], age + start / 12, constant_force=True), 1.03 ** (-1 / 12)
        left = list(enumerate(balances[start:]))
        debt = sum((1 + rate) * owed * v ** (k + 1) * (p(k / 12) - p((k + 1) / 12)) for k, owed in left)
        return debt, sum(owed * v**k * p(k / 12) for k, owed in left)

    (debt, base), (later_debt, later_base) = debt_and_balances(0), debt_and_balances(24)
    share = debt / (0.7 * base)
    expected = {"share": share, "epv(debt)": debt, "reserve(2)": later_debt - 0.7 * share * later_base}
    agree("prestamista", expected, age=age, sex=sex, term_months=months, monthly_rate=rate)


@pytest.mark.parametrize(("age", "sex", "paying"), [(35, "M", 20), (50, "F", 10)])
def test_whole_life_surrender(age, sex, paying):
    rates = DEATH_COVER[sex]

    def backwards(premium):
        reserves, surrenders = [0.0], 0.0
        for year in range(max(rates) - age + 1, 0, -1):
            q, lapse = rates[age + year - 1], by_year(year, 0.10, 0.07, 0.05, 0.03)
            cash = 0.9 * max(reserves[0], 0) if year >= 3 else 0
            income = premium * by_year(year, 0.6, 0.95) if year <= paying else 0
            at_end = q * 200_000 + (1 - q) * (lapse * cash + (1 - lapse) * reserves[0])
            reserves.insert(0, 60 - income + at_end / 1.03)
            surrenders = (1 - q) * (lapse * cash + (1 - lapse) * surrenders) / 1.03
        return reserves, surrenders

    premium = brentq(lambda premium: backwards(premium)[0][0], 0, 200_000)
    reserves, surrenders = backwards(premium)
    cash, p = 0.9 * reserves[10], lifetime(rates, age + 10, constant_force=True)
    extended = brentq(lambda years: 200_000 * insurance(lambda t: p(min(t, years)), 0.03) - cash, 0, 60)
    expected = {
        "P": premium,
        "epv(surrender)": surrenders,
        "reserve(10)": reserves[10],
        "reserve(40)": reserves[40],
        "cash_share * reserve(10)": cash,
        "sum_assured * paid_up(10, cash_share * reserve(10))": cash / insurance(p, 0.03),
        "extended_term(10, cash_share * reserve(10))": extended,
    }
    agree("whole_life_surrender", expected, age=age, sex=sex, paying=paying)


def rider_years(age, sex, term, scale, lapses):
    """For each year, from active and from disabled: the chances of those two states, of death, and of accident."""
    for year in range(1, term + 1):
        x = age + year - 1
        q = scale * DEATH_COVER[sex][x]
        death, accident, disablement, disabled_death = -np.log1p(-np.array([q, 3e-4, 1e-4 * 1.07**x, 3 * q]))
        forces = np.zeros((4, 4))
        forces[0] = -(disablement + death + accident), disablement, death, accident
        forces[1] = 0, -disabled_death, disabled_death, 0
        moves = expm(forces)[:2]
        yield moves[:, :2] * [1 - by_year(year, *lapses), 1], moves[:, 2] + moves[:, 3], moves[:, 3]


@pytest.mark.parametrize(("age", "sex", "term"), [(40, "M", 20), (30, "F", 25)])
def test_term_riders(age, sex, term):
    priced = list(rider_years(age, sex, term, 1, (0.08, 0.05, 0.03)))
    realistic = list(rider_years(age, sex, term, 0.85, (0.12, 0.08, 0.05)))

    def values(years, i, at_start=(0, 0), on_death=0, on_accident=0):
        """By anniversary and state."""
        found = [np.zeros(2)]
        for staying, death, accident in reversed(years):
            at_end = staying @ found[0] + on_death * death + on_accident * accident
            found.insert(0, at_start + at_end / (1 + i))
        return np.array(found)

    cover, rider = values(priced, 0.03, on_death=300_000), values(priced, 0.03, on_accident=300_000)
    waived, due = values(priced, 0.03, (0, 1)), values(priced, 0.03, (1, 1))

    def net_reserves(premium):
        benefits = cover + rider + premium * waived
        return benefits - benefits[0, 0] / due[0, 0] * due

    def profits(premium):
        held = net_reserves(premium)
        for year, (staying, death, accident) in enumerate(realistic, 1):
            income = np.array([premium * by_year(year, 0.7, 0.95), 0])
            yield 1.05 * (held[year - 1] + income) - 300_000 * (death + accident) - staying @ held[year]

    def signature(premium):
        found, in_force = [-400], np.array([1, 0])
        for profit, (staying, _, _) in zip(profits(premium), realistic, strict=True):
            found.append(in_force @ profit)
            in_force = in_force @ staying
        return found

    def npv(premium, rate=0.1):
        return sum(profit / (1 + rate) ** year for year, profit in enumerate(signature(premium)))

    premium = brentq(lambda each: npv(each) - 0.1 * each * values(realistic, 0.1, (1, 1))[0, 0], 1, 1e5)
    expected = {
        "P": premium,
        "epv(cover)": cover[0, 0],
        "epv(rider)": rider[0, 0],
        "epv(waiver)": premium * waived[0, 0],
        "net_reserve(10)": net_reserves(premium)[10, 0],
        "net_reserve(10, insured is disabled)": net_reserves(premium)[10, 1],
        "profit(1)": signature(premium)[1],
        "profit(10, insured is disabled)": list(profits(premium))[9][1],
        "signature(10)": signature(premium)[10],
        "npv": npv(premium),
        "irr": brentq(lambda rate: npv(premium, rate), 0, 10),
    }
    agree("term_riders", expected, age=age, sex=sex, term=term)


def test_disability_income():
    def kolmogorov(x, chances):
        death, sickness, recovery = 0.0005 + 2e-5 * 1.1**x, 0.002 + 1e-4 * 1.1**x, 0.6 * 0.97 ** (x - 20)
        forces = [[-sickness - death, sickness], [recovery, -recovery - 4 * death]]
        return (chances.reshape(2, 2) @ forces).ravel()

    def moves(start, end):
        solution = solve_ivp(kolmogorov, (start, end), np.eye(2).ravel(), "DOP853", rtol=1e-12, atol=1e-14)
        return solution.y[:, -1].reshape(2, 2)

    months, v = [moves(40 + k / 12, 40 + (k + 1) / 12) for k in range(300)], 1.035 ** (-1 / 12)

    def moments(premium, start):
        """The first two of the future loss, for a healthy life and a sick one."""
        first, second, now = np.zeros(2), np.zeros(2), np.array([-0.92 * premium, 0])
        for k in range(299, start - 1, -1):
            then = np.array([0, 3000 * 1.02 ** (k // 12) + 40])
            mean = v * months[k] @ (then + first)
            square = v**2 * months[k] @ (then**2 + 2 * then * first + second)
            first, second = now + mean, now**2 + 2 * now * mean + square
        return first, second

    premium = brentq(lambda premium: moments(premium, 0)[0][0], 0, 3000)
    reserves, squares = moments(premium, 120)
    expected = {"P": premium, "probability(insured is sick, 10)": moves(40, 50)[0, 1]}
    for state, reserve, square in zip(("active", "sick"), reserves, squares, strict=True):
        expected[f"reserve(10, insured is {state})"] = reserve
        expected[f"sqrt(loss_variance(10, insured is {state}))"] = (square - reserve**2) ** 0.5
    agree("disability_income", expected)


def test_endowment_zillmer():
    men, women = table("at2000_basic_m"), table("at2000_basic_f")
    rates = {x: 0.6 * men[x] + 0.4 * women[x] for x in men}
    lives = [lifetime(rates, 35 + t) for t in range(11)]
    cover = [100_000 * insurance(p, 0.01, end=25 - t) for t, p in enumerate(lives)]
    maturity = [100_000 * pure_endowment(p, 0.01, 25 - t) for t, p in enumerate(lives)]
    due = [annuity(p, 0.01, end=25 - t) for t, p in enumerate(lives)]

    def reserve(t, premium):
        return cover[t] + maturity[t] - premium * due[t]

    net = reserve(0, 0) / due[0]
    gross = round((net + 100) / (0.97 - 0.04 * 25 / due[0]), 2)
    zillmer = net + 0.04 * 25 * gross / due[0]
    cash = reserve(10, zillmer)

    def extended(years):
        return 100_000 * insurance(lambda t: lives[2](min(t, years)), 0.01) - reserve(2, zillmer)

    expected = {
        "G": gross,
        "zillmer_premium(G, acquisition)": zillmer,
        "net_premium(G)": net,
        "reserve(10)": reserve(10, 0.97 * gross - 100),
        "net_reserve(10)": reserve(10, net),
        "zillmer_reserve(10, acquisition)": cash,
        "preliminary_term_reserve(10)": reserve(10, reserve(1, 0) / due[1]),
        "risk_premium(10)": rates[44] * (100_000 - reserve(10, net)) / 1.01,
        "savings_premium(10)": reserve(10, net) / 1.01 - reserve(9, net),
        "expense_premium(10)": gross - net,
        "paid_up(10, zillmer_reserve(10, acquisition))": cash / reserve(10, 0),
        "extended_term(2, zillmer_reserve(2, acquisition))": brentq(extended, 0, 23),
        "extended_endowment(10, zillmer_reserve(10, acquisition))": (cash - cover[10]) / maturity[10],
    }
    agree("endowment_zillmer", expected)


@pytest.mark.parametrize("name", ["prestamista", "whole_life_surrender", "term_riders"])
def test_an_unknown_sex_is_refused_and_not_taken_as_male(name):
    with pytest.raises(productdsl.ProductError, match="sex"):
        agree(name, {}, sex="Feminino")
