"""products/basic_term.product against a month-by-month projection, and against lifelib's own results."""

from importlib.util import find_spec
from pathlib import Path

import pytest
from library.textbook import PRODUCTS, agree, rows

import productdsl


def test_on_the_invented_rates():
    mortality = {int(age): rates for age, *rates in rows(PRODUCTS / "basic_term_mortality.csv")}
    spot = dict(rows(PRODUCTS / "basic_term_spot.csv"))
    in_force, claims, premiums, commission, expenses = 1.0, 0.0, 0.0, 0.0, 300.0
    for month in range(120):
        duration = month // 12
        dying = 1 - (1 - mortality[47 + duration][min(duration, 5)]) ** (1 / 12)
        lapsing = 1 - (1 - max(0.1 - 0.02 * duration, 0.02)) ** (1 / 12)
        weight = in_force * (1 + spot[duration]) ** (-month / 12)
        claims += 622_000 * dying * weight
        premiums += weight
        commission += weight if duration == 0 else 0
        expenses += 5 * 1.01 ** (month / 12) * weight
        in_force *= (1 - dying) * (1 - lapsing)
    premium = round(1.5 * claims / premiums, 2)
    net = premium * (premiums - commission) - claims - expenses
    agree("basic_term", {"P": premium, "epv(claims)": claims, "net_value": net})


@pytest.fixture
def model():
    """Found without importing lifelib, which is slow to start."""
    lifelib = find_spec("lifelib") or pytest.skip("lifelib is not installed")
    return Path(lifelib.origin).parent / "libraries" / "basiclife" / "BasicTerm_M"


def rate_files(model):
    return {"mortality_file": str(model / "mort_table.xlsx"), "spot_file": str(model / "disc_rate_ann.xlsx")}


def test_the_first_policy_of_lifelib(model):
    quote = productdsl.load(PRODUCTS / "basic_term.product").price(**rate_files(model))
    assert quote.solved["P"] == pytest.approx(94.84, abs=1e-12)
    assert quote.eval("net_value") == pytest.approx(910.92066, abs=5e-6)


def test_the_ten_thousand_policies_of_lifelib(model):
    import pandas as pd

    totals = {
        "epv(premiums)": 99_647_591.5767,
        "epv(claims)": 66_431_712.0745,
        "epv(acquisition) + epv(maintenance)": 9_257_014.1442,
        "epv(commission)": 9_469_234.8235,
        "net_value": 14_489_630.5346,
    }
    policies = pd.read_excel(model / "model_point_table.xlsx", engine="calamine")
    product = productdsl.load(PRODUCTS / "basic_term.product")
    values = product.value(policies, show=list(totals), **rate_files(model))
    assert len(values) == 10_000
    assert {query: values[query].sum() for query in totals} == pytest.approx(totals, abs=1e-4)
