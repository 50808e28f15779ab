import math

import pytest
from reference import annuity_due, close, insurance, price, pure_endowment, rates, refusal, survival

import productdsl

Q = rates()


@pytest.mark.parametrize(
    ("interest", "expected"),
    [
        ("by_year(4%, 5%)", 1 / 1.04 / 1.05**1.5),
        ("force by_year(0, 0, 0.2)", 2.718281828459045**-0.1),
        ("spot by_year(3%, 4%, 6%)", 1.06**-2.5),
        ('spot interpolate("curve.csv", t)', 1.045**-2.5),
        ('lookup("curve.csv", year)', 1 / 1.03 / 1.04 / 1.05**0.5),
    ],
)
def test_interest_that_changes(interest, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "curve.csv").write_text("term,rate\n0,0.03\n1,0.03\n2,0.04\n3,0.05\n")
    quote = price(f"interest {interest}\nbenefit 1 at 2.5 years certain")
    assert (quote.eval("epv(benefits)"), quote.eval("discount(2.5)")) == (close(expected), close(expected))
    assert quote.eval("reserve(1) * discount(1)") == close(expected)
    if "curve" in interest:
        assert "`curve.csv`" in refusal(f"interest {interest}\nbenefit 1 at 4 years certain")
        assert "`curve.csv`" in refusal(f"interest {interest}\nbenefit 1 yearly in arrears certain")


@pytest.mark.parametrize(
    ("mortality", "expected"),
    [
        ('select(rates(0.001, 0.002), table("AT-49 M"))', [0.001, 0.002, Q[62]]),
        ('improved(table("AT-49 M"), 2%, 2000, 2010)', [Q[60 + k] * 0.98 ** (10 + k) for k in range(3)]),
        (
            'improved(table("AT-49 M"), rates_from_age(60, 1%, 2%, 3%), 2000, 2001)',
            [Q[60] * 0.99, Q[61] * 0.98**2, Q[62] * 0.97**3],
        ),
        ("attained_age / 1000", [0.06, 0.061, 0.062]),
        # 2001 CSO male composite: the select rate at 60, and the ultimate one.
        ("soa(1136)", [0.00307]),
        ("ultimate(soa(1136))", [0.00986]),
    ],
)
def test_yearly_rates(mortality, expected):
    quote = price(f"life x aged 60 on {mortality}\ninterest 0\nbenefit 1 at issue")
    alive = [quote.eval(f"probability(x is alive, {k})") for k in range(len(expected) + 1)]
    assert [1 - alive[k + 1] / alive[k] for k in range(len(expected))] == close(expected)


SHARED = (
    'basis "a.basis"\n'
    "life x aged 40 on mortality\n"
    "premium P yearly in advance while x is alive\n"
    "benefit 1 on death of x paid at end of year\n"
    "solve P\n"
)


def test_priced_on_one_basis_and_valued_on_another(tmp_path):
    (tmp_path / "a.basis").write_text('let mortality = table("AT-49 M")\ninterest 5%')
    (tmp_path / "b.basis").write_text('let mortality = table("AT-49 F")\ninterest 3%')
    (tmp_path / "typo.basis").write_text('let mortalty = table("AT-49 F")\ninterest 3%')
    path = tmp_path / "p.product"
    path.write_text(SHARED)
    female, premium = rates("AT-49 F"), insurance(Q, 40, 0.05) / annuity_due(Q, 40, 0.05)
    swapped = productdsl.load(path, basis=tmp_path / "b.basis").price()
    assert swapped.solved["P"] == close(insurance(female, 40, 0.03) / annuity_due(female, 40, 0.03))
    valued = productdsl.load(path, basis={"law": tmp_path / "b.basis"}).price()
    expected = insurance(female, 50, 0.03) - premium * annuity_due(female, 50, 0.03)
    assert valued.eval("under(law, reserve(10))") == close(expected)
    for basis in (tmp_path / "typo.basis", {"law": tmp_path / "typo.basis"}):
        with pytest.raises(productdsl.ProductError, match="`mortality` is not defined"):
            productdsl.load(path, basis=basis)


TARIFF = """let mortality = table("AT-49 M")
life x aged 40 on mortality
interest 4%
premium P yearly in advance for 20 years while x is alive
benefit 1000 on death of x within 20 years paid at end of year
benefit 1000 at 20 years if x is alive
expense 30 before issue
expense 5% * P yearly in advance for 20 years while x is alive
basis realistic
  let mortality = scaled(mortality, 80%)
  interest 6%
profit test on realistic discounted at 10%
solve P
"""


def annuity(time):
    return annuity_due(Q, 40 + time, 0.04, 20 - time)


def benefits(time):
    return 1000 * (1 - 0.04 / 1.04 * annuity(time))


def net_reserve(time):
    return 1000 * (1 - annuity(time) / annuity(0))


GROSS = (benefits(0) + 30) / 0.95 / annuity(0)


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("P", GROSS),
        ("net_premium(P)", benefits(0) / annuity(0)),
        ("net_reserve(7)", net_reserve(7)),
        ("zillmer_premium(P, 25)", (benefits(0) + 25) / annuity(0)),
        ("zillmer_reserve(7, 25)", net_reserve(7) - 25 * annuity(7) / annuity(0)),
        ("preliminary_term_reserve(1)", 0),
        ("preliminary_term_reserve(7)", 1000 * (1 - annuity(7) / annuity(1))),
        ("risk_premium(8)", Q[47] * (1000 - net_reserve(8)) / 1.04),
        ("risk_premium(20)", 0),
        ("savings_premium(8)", net_reserve(8) / 1.04 - net_reserve(7)),
        ("expense_premium(8)", GROSS - benefits(0) / annuity(0)),
        ("paid_up(7)", net_reserve(7) / benefits(7)),
        ("paid_up(7, 100)", 100 / benefits(7)),
        ("extended_term(7)", 13),
        (
            "extended_endowment(7)",
            (net_reserve(7) / 1000 - insurance(Q, 47, 0.04, 13)) / pure_endowment(Q, 47, 0.04, 13),
        ),
        (f"extended_term(7, {500 * (insurance(Q, 47, 0.04, 4) + insurance(Q, 47, 0.04, 5))!r})", 4.5),
        ("extended_endowment(7, 10)", 0),
    ],
)
def test_tariff_values(query, expected):
    assert price(TARIFF).eval(query) == pytest.approx(expected, rel=1e-10, abs=1e-10)


def signature(premium):
    reserves = [benefits(k) - 0.95 * premium * annuity(k) + 30 * (k == 0) for k in range(21)]
    light = {age: 0.8 * rate for age, rate in Q.items()}
    profits = [
        (reserves[k] + 0.95 * premium) * 1.06 - 1000 * light[40 + k] - (1 - light[40 + k]) * reserves[k + 1]
        for k in range(20)
    ]
    alive = [survival(light, 40, k) for k in range(20)]
    return profits, [-30 - reserves[0], *(p * a for p, a in zip(profits, alive, strict=True))], alive


def present(flows, rate):
    return sum(flow / (1 + rate) ** k for k, flow in enumerate(flows))


def test_profit_test():
    quote = price(TARIFF)
    profits, flows, alive = signature(GROSS)
    assert [quote.eval(f"profit({k})") for k in (1, 8, 20, 21)] == close(
        [profits[0], profits[7], profits[19], 0], 1e-10
    )
    assert [quote.eval(f"signature({k})") for k in (0, 8, 20)] == close(
        [flows[0], flows[8], flows[20]], 1e-10
    )
    assert quote.eval("npv") == close(present(flows, 0.1), 1e-10)
    assert quote.eval("margin") == close(present(flows, 0.1) / GROSS / present(alive, 0.1), 1e-10)
    assert present(flows, quote.eval("irr")) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("target", "rate", "share"), [("npv = 0", 0.1, 0), ("irr = 15%", 0.15, 0), ("margin = 20%", 0.1, 0.2)]
)
def test_solving_for_a_profit_target(target, rate, share):
    premium = price(TARIFF.replace("solve P", f"solve P so that {target}")).solved["P"]
    _, flows, alive = signature(premium)
    assert present(flows, rate) == pytest.approx(share * premium * present(alive, rate), abs=1e-9)


def test_a_surrender_value_stays_that_of_the_pricing_basis():
    quote = price(
        "let lapses = 0\nlife x aged 40 on 0\ntransition lapse of x from active to lapsed on lapses at end of year\n"
        "decrements independent\ninterest 5%\nbenefit 1 at 3 years if x is active\n"
        "benefit surrender: reserve on lapse of x within 2 years paid immediately\n"
        "basis real\n  let lapses = 50%\n  interest 0"
    )
    assert quote.eval("under(real, epv(surrender))") == close(0.5 / 1.05**2 + 0.25 / 1.05)


def test_a_guaranteed_reserve_at_the_end_of_the_table():
    quote = price(
        "life x aged 0 on rates(0.5, 1)\ninterest 0\nbasis other\n  interest 100%\n"
        "benefit 1 + reserve on death of x paid at end of year"
    )
    assert quote.eval("under(other, epv(benefits))") == close(0.5 * 2 / 2 + 0.5 * 1 / 4)


@pytest.mark.parametrize(
    ("force", "hazards"),
    [
        ("if t < 1.003 then 0.02 else 0.15", [0.02, 0.003 * 0.02 + 0.997 * 0.15, 0.15]),
        ("sqrt(t) / 10", [(k + 1) ** 1.5 / 15 - k**1.5 / 15 for k in range(3)]),
        ("floor(t * 12) / 100", [0.055, 0.175, 0.295]),
    ],
)
def test_a_force_read_as_yearly_rates(force, hazards):
    quote = price(f"life x aged 40.3 on force({force})\nfractional udd\ninterest 0\nbenefit 1 at issue")
    rate = 1 - math.exp(-hazards[2])
    assert quote.eval("probability(x is alive, 2.5)") == close(math.exp(-sum(hazards[:2])) * (1 - rate / 2))


def test_the_reserves_of_a_profit_test_cannot_rest_on_its_profit():
    assert "`npv` cannot be used in the reserve held" in refusal(
        TARIFF.replace("at 10%", "at 10% holding npv")
    )
