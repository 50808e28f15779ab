"""The products with a fund or bonuses, each followed again period by period from its policy wording."""

from math import exp, log, pi, sqrt

import pytest
from library.textbook import agree, lifetime, table

import productdsl

ANNUITANTS = {"M": table("bremssb_2021_m"), "F": table("bremssb_2021_f")}
INSURED = table("at2000_basic_m")


def by_year(year, *values):
    return values[min(year, len(values)) - 1]


def scaled(rates, factor):
    return {age: q if q == 1 else factor * q for age, q in rates.items()}


def monthly_share(yearly):
    return 1 - (1 - yearly) ** (1 / 12)


def income_factors(p, i, option, period):
    """The values at retirement of thirteen payments of 1 a year: those that are certain, and those that need life."""
    certain = for_life = 0
    for month in range(1, 12 * 120):
        value = (2 if month % 12 == 0 else 1) / (1 + i) ** (month / 12)
        in_period = month <= 12 * period
        if in_period and option in ("guaranteed", "certain"):
            certain += value
        elif in_period or option in ("life", "guaranteed"):
            for_life += value * p(month / 12)
    return certain, for_life


def vgbl(age=40, sex="M", term=25, contribution=1000, option="guaranteed", period=15):
    realistic = scaled(ANNUITANTS[sex], 0.9)
    p, v = lifetime(realistic, age), 1.04 ** (-1 / 12)
    fund, in_force, due, deaths, surrenders = 0, 1, 0, 0, 0
    for month in range(12 * term):
        due += in_force * v**month
        fund = (fund + 0.98 * contribution) / v * (1 - 0.01 / 12)
        dying = in_force * (1 - p((month + 1) / 12) / p(month / 12))
        leaving = (in_force - dying) * monthly_share(by_year(month // 12 + 1, 0.12, 0.08, 0.05))
        deaths += dying * fund * v ** (month + 1)
        surrenders += leaving * fund * v ** (month + 1)
        in_force -= dying + leaving

    income = fund / sum(income_factors(lifetime(ANNUITANTS[sex], age + term), 0.02, option, period))
    certain, for_life = income_factors(lifetime(realistic, age + term), 0.04, option, period)
    retiring = income * in_force / 1.04**term
    return {
        "fund(term)": fund,
        "income": income,
        "epv(on_death)": deaths,
        "epv(on_surrender)": surrenders,
        "epv(income_certain)": retiring * certain,
        "epv(income_life)": retiring * for_life,
        "reserve(0)": deaths + surrenders + retiring * (certain + for_life) + (8 - contribution) * due,
        "reserve(term)": income * (certain + for_life),
    }


def universal_life(age=45, term=40, face=200_000, planned=400, paying=20):
    p, v = lifetime(scaled(INSURED, 0.8), age), 1.05 ** (-1 / 12)
    fund, in_force, net_income, deaths, surrenders, expected = 0, 1, 0, 0, 0, {}
    for month in range(12 * term):
        year = month // 12 + 1
        x, premium = age + year - 1, planned if year <= paying else 0
        corridor = max(1.05, min(2.5, 2.5 - 0.04 * (x - 40)))
        net_income += in_force * v**month * (premium * by_year(year, 0.5, 0.97) - 5)
        fund += 0.94 * premium - 7
        fund -= INSURED[x] / 12 * (max(face, corridor * fund) - max(fund, 0))
        fund *= 1.04 ** (1 / 12)
        dying = in_force * (1 - p((month + 1) / 12) / p(month / 12))
        leaving = (in_force - dying) * (1 if fund <= 0 else monthly_share(by_year(year, 0.08, 0.06, 0.04)))
        deaths += dying * max(face, corridor * fund) * v ** (month + 1)
        surrenders += leaving * max(fund - 0.002 * face * max(0, 11 - year), 0) * v ** (month + 1)
        in_force = in_force - dying - leaving
        if month % 120 == 119:
            expected[f"fund({year})"] = fund
            expected[f"probability(insured is active, {year})"] = in_force

    maturity = in_force * fund / 1.05**term
    return expected | {
        "epv(on_death)": deaths,
        "epv(surrender)": surrenders,
        "epv(maturity)": maturity,
        "reserve(0)": deaths + surrenders + maturity - net_income,
    }


def expected_shortfall(mean, strike, spread, steps=20_000):
    """Of a lognormal fund, by Simpson's rule over the normal density, so as not to repeat the closed form."""
    low, high = -12, log(strike / mean) / spread + spread / 2
    width, total = (high - low) / steps, 0
    for k in range(steps + 1):
        z = low + k * width
        weight = 1 if k in (0, steps) else 4 if k % 2 else 2
        total += weight * (strike - mean * exp(spread * z - spread**2 / 2)) * exp(-(z**2) / 2)
    return total * width / 3 / sqrt(2 * pi)


def unit_linked(age=55, term=10, single=100_000, guaranteed_share=0.9, growth=0.04, volatility=0.15):
    fund = market_mean = 0.97 * single
    alive, deaths, upkeep = 1, 0, 0
    for year in range(1, term + 1):
        q = INSURED[age + year - 1]
        upkeep += 80 * alive / 1.04 ** (year - 1)
        fund *= 0.985 * (1 + growth)
        market_mean *= 0.985 * 1.04
        deaths += alive * q * 1.01 * fund / 1.04**year
        alive *= 1 - q

    guarantee, maturing = guaranteed_share * single, alive / 1.04**term
    return {
        "fund(term)": fund,
        "epv(on_death)": deaths,
        "epv(maturity)": maturing * fund,
        "epv(top_up)": maturing * max(guarantee - fund, 0),
        "guarantee_price": maturing * expected_shortfall(market_mean, guarantee, volatility * sqrt(term)),
        "reserve(0)": deaths + maturing * max(guarantee, fund) + upkeep - 0.97 * single,
    }


def with_profits(age=40, term=20, sum_assured=100_000, reversionary_rate=0.02, terminal_rate=0.3):
    def bonuses(year):
        return sum_assured * ((1 + reversionary_rate) ** year - 1)

    def claim(year):
        return sum_assured + bonuses(year) * (1 + terminal_rate if year >= 5 else 1)

    def values(start):
        """Of the claims on death, the maturity, the upkeep, and premiums of 1 less their commission."""
        alive, deaths, upkeep, premiums = 1, 0, 0, 0
        for year in range(start + 1, term + 1):
            q, v = INSURED[age + year - 1], 1.05 ** (start + 1 - year)
            upkeep += 60 * alive * v
            premiums += by_year(year, 0.6, 0.97) * alive * v
            deaths += alive * q * claim(year) * v / 1.05
            alive *= 1 - q
        return deaths, alive * claim(term) / 1.05 ** (term - start), upkeep, premiums

    (deaths, maturity, upkeep, premiums), later = values(0), values(3)
    premium = (deaths + maturity + upkeep) / premiums
    return {
        "P": premium,
        "bonuses(term)": bonuses(term),
        "epv(on_death)": deaths,
        "epv(maturity)": maturity,
        "reserve(3)": sum(later[:3]) - premium * later[3],
        "reserve(term)": claim(term),
    }


CASES = [
    (vgbl, {}),
    (vgbl, {"option": "temporary"}),
    (vgbl, {"option": "life"}),
    (vgbl, {"option": "certain"}),
    (vgbl, {"option": "guaranteed", "age": 50, "sex": "F", "term": 10, "contribution": 2500, "period": 5}),
    (vgbl, {"option": "certain", "age": 70, "term": 20, "period": 35}),
    (vgbl, {"option": "guaranteed", "age": 70, "term": 20, "period": 35}),
    (universal_life, {}),
    (universal_life, {"planned": 150}),
    (universal_life, {"age": 35, "term": 30, "face": 100_000, "planned": 1000, "paying": 10}),
    (unit_linked, {}),
    (unit_linked, {"growth": 0}),
    (unit_linked, {"age": 40, "term": 20, "single": 50_000, "guaranteed_share": 1.2, "volatility": 0.25}),
    (with_profits, {}),
    (with_profits, {"reversionary_rate": 0}),
    (with_profits, {"age": 55, "term": 4, "sum_assured": 30_000, "terminal_rate": 0.5}),
]


@pytest.mark.parametrize(("model", "inputs"), CASES)
def test_a_product_agrees_with_its_wording(model, inputs):
    agree(model.__name__, model(**inputs), **inputs)


@pytest.mark.parametrize(("name", "text"), [("option", "lump sum"), ("sex", "Feminino")])
def test_vgbl_refuses_an_unknown_text(name, text):
    with pytest.raises(productdsl.ProductError, match=name):
        agree("vgbl", {}, **{name: text})
