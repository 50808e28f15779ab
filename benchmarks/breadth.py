"""Every product in the library, for policies with exact ages, their own terms and amounts, and any valuation date."""

import time
import warnings
from collections.abc import Callable
from functools import reduce
from pathlib import Path

import baselines
import numpy as np
import pandas as pd
from real_products import REAL

import productdsl
from productdsl.compiler.measures import Values
from productdsl.compiler.nodes import depends_on
from productdsl.engine.figures import PolicyInputs
from productdsl.pricing.load import load_product
from productdsl.pricing.run import quote
from productdsl.pricing.solve_unknown import default_values

LIBRARY = Path(__file__).parent.parent / "products"
AGE_SPREAD = 15
LATEST_VALUATION = 30
SMALLER_BOOKS, PATIENCE = (100, 1_000, 10_000), 3.0
"""A product that takes more seconds than this on one of those books is not timed on a larger one."""


def policies_for(path: Path, count: int) -> tuple[pd.DataFrame, list[str]]:
    """Each input is drawn around its default, by the part that it plays in the contract. Also gives the queries."""
    default, random = quote(load_product(path, {}), {}), np.random.default_rng(1)
    contract, unknown = default.program.contract(), default.program.unknown
    ages = depends_on(*(life.age for life in contract.clauses.lives))
    dates = depends_on(*(each for flow in contract.flows for each in (flow.start, flow.end)))
    amounts = depends_on(*(each.scale for each in contract.summands)) - contract.model_point_names
    columns = {}
    for name, definition in default.product.inputs.items():
        value = default.inputs[name]
        if name == unknown or depends_on(definition.value):
            continue
        if name == "sex":
            columns[name] = random.choice(["M", "F"], count).astype(object)
        elif isinstance(value, str):
            continue
        elif name in ages:
            months = 12 if name.endswith("months") else 1
            spread = min(AGE_SPREAD * months, float(value))
            columns[name] = float(value) + random.uniform(-spread, spread, count)
        elif name in dates and name != "retirement":
            columns[name] = np.ceil(float(value) * random.uniform(0.5, 1, count))
        elif name in amounts - contract.interest_names:
            columns[name] = float(value) * random.uniform(0.5, 1, count)
    if "age_at_entry" in columns:
        # Its rates go by age and by policy year, which needs whole ages.
        columns["age_at_entry"] = np.floor(columns["age_at_entry"])
    inputs = PolicyInputs(count, default.solved | columns, default_values(default.product))
    ends = [np.inf if flow.end is None else inputs.number(flow.end) for flow in contract.flows]
    longest = min(default.values(Values(contract).measure("horizon"))[0], LATEST_VALUATION)
    columns["held"] = random.uniform(0, 0.9, count) * np.minimum(reduce(np.maximum, ends), longest)
    return pd.DataFrame(columns), [*filter(None, [unknown]), "reserve(held)"]


def seconds(work: Callable[[], object]) -> float:
    """The quicker of two runs."""
    times = []
    for _ in range(2):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def seconds_a_policy(path: Path, count: int) -> tuple[float, int]:
    """With the size of the book that was timed."""
    (policies, show), product = policies_for(path, count), productdsl.load(path)
    with warnings.catch_warnings(action="ignore"):
        alone = []
        for policy in policies[:3].to_dict("records"):
            held = policy.pop("held")
            quoted = product.price(**policy)
            alone.append([quoted.eval(query.replace("held", repr(held))) for query in show])
        for size in (each for each in SMALLER_BOOKS if each < count):
            start = time.perf_counter()
            values = product.value(policies[:size], show=show)[show].to_numpy()
            taken = time.perf_counter() - start
            np.testing.assert_allclose(values[:3], alone, rtol=1e-8, atol=1e-8, err_msg=path.stem)
            if taken > PATIENCE:
                return taken / size, size
        return seconds(lambda: product.value(policies, show=show)) / count, count


def harder() -> None:
    """Monthly products from outside the library."""
    for count in (100_000, 10_000):
        breadth(count, Path(__file__).parent / "products" / "harder")


def breadth(count: int = 100_000, folder: Path = LIBRARY) -> None:
    pensions = REAL["W5"].policies(100_000)
    baseline = seconds(lambda: baselines.in_blocks(baselines.pension, pensions)) * count / len(pensions)
    print(
        f"\nBreadth: {count:,} policies of each product, against W5's baseline of {1e6 * baseline / count:.1f} µs"
    )
    times = {path.stem: seconds_a_policy(path, count) for path in sorted(folder.rglob("*.product"))}
    for name, (each, size) in sorted(times.items(), key=lambda pair: pair[1], reverse=True):
        print(
            f"  {name:34}{1e6 * each:9.1f} µs a policy{each * count / baseline:9.2f} x baseline, on {size:,}"
        )
