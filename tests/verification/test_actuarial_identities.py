"""What must hold of every product, on products that Hypothesis writes."""

import math
import re
from itertools import product

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, assume, given, reject, settings
from hypothesis import strategies as st
from verification.generated_products import AMOUNTS, FILES, Writer, any_product, checked

from productdsl import ProductError
from productdsl.diagnostics import Source
from productdsl.engine.numerics.groups import SMALL
from productdsl.pricing.run import Run, compile_for, parse_query, quote
from productdsl.syntax.formatter import formatted

# Each seed is a product. A failing one is printed whole, so there is nothing to gain by shrinking the seed.
generated = given(st.randoms(use_true_random=True, note_method_calls=False))
quick = settings(
    max_examples=25,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=[HealthCheck.too_slow],
)
PERIODS = {"year": 1, "half-year": 2, "quarter": 4, "month": 12}


def priced(text, solve=None, **inputs):
    """A product that the language refuses is no example."""
    print(text)
    try:
        return quote(checked(text), inputs, solve)
    except ProductError:
        reject()


def same(expected, size=1.0):
    return pytest.approx(expected, rel=1e-9, abs=1e-9 * size)


def failing_status(writer):
    """A status, and the event that ends it."""
    alive = [f"{life} is alive" for life in writer.lives]
    return writer.pick(
        [(alive[0], "death of x"), (" and ".join(alive), "first death"), (" or ".join(alive), "last death")]
    )


def timing(writer):
    """Of a series that has a payment period starting on every anniversary."""
    period, side = writer.pick(list(PERIODS)), writer.pick(["advance", "arrears"])
    return "continuously" if writer.chance(0.25) else f"{period}ly in {side}"


def payment(writer):
    return writer.pick(["immediately", "at start of month", *(f"at end of {period}" for period in PERIODS)])


def living(random, lives=(1, 1, 2, 3), **options):
    return Writer(random, random.choice(lives), ("accident", "illness"), quick=True, **options)


@quick
@generated
def test_insurance_is_one_less_the_discount_on_the_annuity(random):
    writer = living(random)
    status, event = failing_status(writer)
    rate, years = writer.pick([0.05, 0.005, 0.2, -0.01]), writer.pick([None, 1, 7, 30])
    if period := writer.pick([None, *PERIODS]):
        series, paid, discount = (
            f"{period}ly in advance",
            f"at end of {period}",
            1 - (1 + rate) ** (-1 / PERIODS[period]),
        )
    else:
        series, paid, discount = "continuously", "immediately", math.log1p(rate)
    window = f"for {years} years" if years else ""
    run = priced(
        writer.text(
            f"interest {rate}",
            f"premium 1 {series} {window} while {status}",
            f"benefit 1 on {event} {window} paid {paid}",
            f"benefit 1 at {years} years if {status}" if years else "",
        )
    )
    assert run.number("epv(benefits)") == same(1 - discount * run.number("epv(premiums)"))


@quick
@generated
def test_whole_life_is_one_at_no_interest(random):
    writer = living(random, woolhouse=True)
    run = priced(
        writer.text("interest 0", f"benefit 1 on {failing_status(writer)[1]} paid {payment(writer)}")
    )
    assert run.number("epv(benefits)") == same(1)


@quick
@generated
def test_last_survivor_is_two_singles_less_the_joint(random):
    writer = living(random, lives=[2], woolhouse=True)
    statuses = ["x is alive", "y is alive", "x is alive and y is alive", "x is alive or y is alive"]
    events = ["death of x", "death of y", "first death", "last death"]
    amount, window, series, paid = writer.pick(AMOUNTS), writer.window(), timing(writer), payment(writer)
    flows = [f"{series} {window} while {status}" for status in statuses]
    flows += [f"on {event} {window} paid {paid}" for event in events]
    run = priced(
        writer.text(writer.interest(), *(f"benefit f{n}: {amount} {flow}" for n, flow in enumerate(flows)))
    )
    for one, other, joint, last in np.reshape([run.number(f"epv(f{n})") for n in range(8)], (2, 4)):
        assert last == same(one + other - joint, abs(one))


@quick
@generated
def test_deferred_plus_temporary_is_whole(random):
    writer = Writer(random, random.choice([1, 1, 2]), woolhouse=True, quick=True)
    amount, years = writer.pick(AMOUNTS), writer.pick([1, 4, 15])
    windows = {"whole": "", "temporary": f"for {years} years", "deferred": f"from {years} years"}
    series = f"{timing(writer)} WINDOW while {writer.status(living=True)}"
    claim = f"on {writer.pick(writer.events['x'])} of x WINDOW paid {payment(writer)}"
    flows = [
        f"benefit {name}_{kind}: {amount} {flow.replace('WINDOW', window)}"
        for (kind, flow), (name, window) in product(
            {"series": series, "claim": claim}.items(), windows.items()
        )
    ]
    run = priced(writer.text(writer.interest(), *flows))
    for kind in ("series", "claim"):
        whole, temporary, deferred = (run.number(f"epv({name}_{kind})") for name in windows)
        assert whole == same(temporary + deferred, abs(temporary))


@settings(quick, max_examples=15)
@generated
def test_retrospective_reserve_equals_prospective(random):
    writer = Writer(random, 1, ("lapse", "accident"), woolhouse=True, quick=True)
    amounts = [*AMOUNTS, *["premiums_paid(2%)", "50% * reserve"] * 4]
    run = priced(
        writer.text(
            writer.interest(),
            f"premium P {timing(writer)} for {writer.duration()} while x is active",
            f"benefit {writer.pick(amounts)} {writer.claim_on_reserve()}",
            f"benefit {writer.pick(AMOUNTS)} {timing(writer)} {writer.window()} while x is active",
            f"benefit 10 at {writer.time()} if x is active",
            "expense 2 at issue",
            "solve P",
        )
    )
    size = run.number("abs(epv(premiums))")
    for time in (0, 0.25, 1, 2.7, 3, 5, 12):
        if (survival := run.number(f"probability(x is active, {time})")) > 1e-4:
            assert run.number(f"retrospective({time})") == same(
                run.number(f"reserve({time})"), size / survival
            )


@quick
@generated
def test_reserve_recursion(random):
    """Over all states: the reserves at a year's start pay for that year, and set up those at its end."""
    writer = Writer(random, random.choice([1, 1, 2]), quick=True)
    year, interest = writer.pick([0, 1, 2]), writer.interest()
    flows = [
        f"premium {writer.pick(AMOUNTS)} {timing(writer)} WINDOW while {writer.status(living=True)}",
        f"benefit {writer.pick(AMOUNTS)} {timing(writer)} WINDOW while {writer.status()}",
        f"benefit {writer.pick(AMOUNTS)} on {writer.pick(writer.events['x'])} of x WINDOW paid {payment(writer)}",
    ]
    whole, one_year = (
        priced(writer.text(interest, *flows).replace("WINDOW", window))
        for window in ("for 8 years", f"from {year} years for 1 year")
    )
    by_life = [
        [f"{life} is {state}" for state in whole.product.resolver.names.life_states[life]]
        for life in writer.lives
    ]

    def held(time):
        chances = {
            status: whole.number(f"probability({status}, {time})")
            for status in map(" and ".join, product(*by_life))
        }
        return sum(
            chance * whole.number(f"discount({time}) * reserve({time}, {status})")
            for status, chance in chances.items()
            if chance > 0
        )

    assert held(year) == same(one_year.number("reserve(0)") + held(year + 1), 100)


@settings(quick, max_examples=15)
@generated
def test_solving_for_the_benefit_undoes_solving_for_the_premium(random):
    writer = Writer(random, random.choice([1, 1, 1, 2, 0]), woolhouse=True, quick=True)
    cover = writer.claim() if writer.lives and writer.chance(0.6) else writer.series()
    text = writer.text(
        "input b = 1", writer.interest(), *writer.contract(), f"benefit main: b {cover}", "solve P"
    )
    benefit = writer.pick([3.0, 250.0, 0.4])
    run = priced(text, b=benefit)
    assume(run.number("epv(main)") > 1e-3 * max(1, run.number("abs(epv(premiums))")))
    assert quote(run.product, run.solved, "b").solved["b"] == pytest.approx(benefit, rel=1e-7)


@settings(quick, max_examples=10)
@generated
def test_a_batch_equals_its_policies_one_at_a_time(random):
    writer = Writer(random, random.choice([1, 1, 2]), woolhouse=True, quick=True)
    interest = writer.pick(["rate", "force rate", "by_year(rate, 4%)", "spot rate + min(t, 5) / 1000"])
    text = writer.text(f"interest {interest}", *writer.contract(), f"benefit sum {writer.claim()}", "solve P")
    text = re.sub(r"for [\d.]+ years", "for term years", re.sub(r"(life x aged \S+)", r"\1 - younger", text))
    choices = {"younger": [0, 1, 0.25], "term": [4, 11, 6.5], "rate": [0.02, 0.07, 0], "sum": [1, 50, 0]}
    text += "".join(f"input {name} = {values[0]}\n" for name, values in choices.items())
    checked_product, queries = priced(text).product, ["P", "epv(benefits)", "reserve(term / 4)"]
    policies, expected = [], []
    for _ in range(6):
        policy = {name: float(writer.pick(values)) for name, values in choices.items()}
        try:
            run = quote(checked_product, policy)
            expected.append([run.number(query) for query in queries])
            policies.append(list(policy.values()))
        except ProductError:
            continue
    assume(len(policies) > 1)
    program = compile_for(checked_product, choices)
    # Only a large batch looks for policies that can share their sums.
    order = np.random.default_rng(random.getrandbits(32)).integers(
        len(policies), size=writer.pick([9, 9, 2 * SMALL])
    )
    for rows in np.split(order, [1, writer.pick([3, 6])]):
        run = Run(program, dict(zip(choices, np.array(policies)[rows].T, strict=True)), len(rows))
        found = np.array(
            [run.values(program.lower(parse_query(checked_product, query))) for query in queries]
        )
        np.testing.assert_allclose(found.T, np.array(expected)[rows], 1e-8, 1e-9 * np.abs(expected).max())


@quick
@generated
def test_formatting_changes_no_value(random):
    gaps = [" "] * 12 + ["   ", "\t", "\n  ", " # a remark\n      "]
    text = any_product(random, woolhouse=True, quick=True)
    untidy = re.sub(r'"[^"]*"| +', lambda found: found[0] if '"' in found[0] else random.choice(gaps), text)
    run = priced(untidy)
    tidy = formatted(Source("untidy.product", untidy, FILES))
    assert tidy != untidy
    assert tidy.count("# a remark") == untidy.count("# a remark")
    again = quote(checked(tidy), {})
    for query in ("P", "epv(premiums)", "epv(benefits)", "epv(expenses)"):
        assert again.number(query) == run.number(query)
