import numpy as np
import pandas as pd
import pytest
from reference import annuity_due, close, rates

import productdsl

Q = rates()
ENDOWMENT = productdsl.loads(
    """input age = 40
input term = 20
input amount = 1
input rate = 5%
life x aged age on table("AT-49 M")
interest rate
premium P yearly in advance for term years while x is alive
benefit amount on death of x within term years paid at end of year
benefit amount at term years if x is alive
solve P"""
)


def policies(count, own_rates=False, fractional=False):
    random = np.random.default_rng(0)
    term = random.integers(5, 41, count)
    return pd.DataFrame(
        {
            "age": random.integers(20, 61, count) + fractional * random.integers(0, 1000, count) / 1000,
            "term": term,
            "amount": random.uniform(1, 9, count),
            "rate": random.uniform(0, 0.1, count) if own_rates else 0.05,
            "duration": random.integers(0, term + 1),
        }
    )


@pytest.mark.parametrize(
    ("count", "own_rates", "fractional"),
    [(100_000, False, False), (70_000, True, False), (20_000, False, True), (9000, True, True)],
)
def test_each_way_of_sharing_a_large_batch_gives_each_policy_its_own_values(count, own_rates, fractional):
    result = ENDOWMENT.value(policies(count, own_rates, fractional), show=["P", "reserve(duration)"])
    for age, term, amount, rate, duration, premium, reserve in [
        *result[:: count // 25].to_numpy(),
        result.iloc[-1],
    ]:
        annuity = annuity_due(Q, age, rate, int(term))
        assert premium == close(amount * (1 / annuity - rate / (1 + rate)), 1e-10)
        assert reserve == close(
            amount * (1 - annuity_due(Q, age + duration, rate, int(term - duration)) / annuity), 1e-10
        )


@pytest.mark.parametrize("own_rates", [False, True])
def test_every_policy_at_fault_in_a_large_batch_is_found(own_rates):
    frame = policies(70_000, own_rates)
    frame.loc[3, "age"], frame.loc[40_000, "rate"], frame.loc[[5, 69_999], "amount"] = 120, -1, 0
    with pytest.warns(UserWarning, match="left out 4 rows"):
        result = ENDOWMENT.value(frame, show=["P / amount"], skip_bad_rows=True)
    assert list(result.attrs["rejected"]) == [3, 5, 40_000, 69_999]
