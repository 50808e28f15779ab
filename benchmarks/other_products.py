"""Portfolios of other products, beside the same number of plain endowments."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from endowments import ENDOWMENT, policies, valued
from timing import race

import productdsl

REFUND = ENDOWMENT.replace("benefit sum_assured on death", "benefit 85% * premiums_paid on death")
MONTHLY = ENDOWMENT.replace("P yearly", "P monthly").replace("at end of year", "at end of month")
TWO_LIVES = """
input age = 40
input other_age = 40
input term = 20
input sum_assured = 1
life one aged age on table("AT-2000 Basic M")
life other aged other_age on table("AT-2000 Basic F")
interest 5%
premium P yearly in advance for term years while one is alive and other is alive
benefit sum_assured on first death within term years paid at end of year
benefit sum_assured / 10 yearly in arrears for term years while one is dead and other is alive
solve P
"""


def _valuing(text: str, frame: pd.DataFrame) -> Callable[[], None]:
    product = productdsl.loads(text)
    premiums, reserves = valued(product, frame)
    for row, policy in enumerate(frame.head(3).to_dict("records")):
        duration = policy.pop("duration")
        quote = product.price(**policy)
        alone = quote.solved["P"], quote.eval(f"reserve({duration})")
        np.testing.assert_allclose((premiums[row], reserves[row]), alone, rtol=1e-9)

    def run() -> None:
        valued(product, frame)

    return run


def other_products(count: int = 1_000_000) -> None:
    frame, random = policies(count), np.random.default_rng(3)
    rivals = {
        "plain endowment (W2)": _valuing(ENDOWMENT, frame),
        "endowment with refund": _valuing(REFUND, frame),
        "monthly premiums and claims": _valuing(MONTHLY, frame),
        "two lives, ages within 10 years": _valuing(
            TWO_LIVES, frame.assign(other_age=frame["age"] + random.integers(-10, 11, count))
        ),
        "endowment, every age different": _valuing(
            ENDOWMENT, frame.assign(age=frame["age"] + random.random(count))
        ),
    }
    race(f"Other products: premium and reserve of {count:,} policies", rivals, 3, count)
