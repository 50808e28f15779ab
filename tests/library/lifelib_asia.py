"""Compares an example's monthly cashflows with those of a model point of lifelib's jplib or krlib."""

import numpy as np
import pandas as pd
from library.lifelib_models import EXAMPLES

import productdsl


def cashflows(example, inputs):
    product = productdsl.load(EXAMPLES / f"{example}.product")
    without_age = {name: value for name, value in inputs.items() if name != "age"}
    return product.cashflows(pd.DataFrame([{"age": inputs["age"]}]), period="month", **without_age)


def assert_same(ours, theirs, columns):
    """`columns` gives, for each of lifelib's columns, the flows that add up to it. No flow may be left out."""
    assert {flow for flows in columns.values() for flow in flows.split()} == set(ours) - {"month", "net"}
    months = range(max(len(ours), len(theirs)))
    ours, theirs = (frame.reset_index(drop=True).reindex(months, fill_value=0) for frame in (ours, theirs))
    for column, flows in (columns | {"net_cf": "net"}).items():
        # The floor is for net amounts that nearly cancel, and for the last survivors of a table.
        floor = 1e-12 * theirs[column].abs().max()
        np.testing.assert_allclose(
            ours[flows.split()].sum(axis=1), theirs[column], 1e-9, floor, err_msg=column
        )


def rows_of(source, folder, **keys):
    """Saves the rows of one of lifelib's files that have these keys, without the keys' columns."""
    rows = pd.read_csv(source)
    for column, key in keys.items():
        rows = rows[rows.pop(column) == key]
    path = folder / "_".join([*keys.values(), source.name])
    rows.to_csv(path, index=False)
    return str(path)
