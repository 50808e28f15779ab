"""Compares a product with one of lifelib's monthly models, month by month."""

import numpy as np
import pandas as pd
from library.lifelib_models import EXAMPLES, folder_of, lifelib_model

import productdsl


class Study:
    """One of lifelib's models with its input files, beside the product that follows it."""

    def __init__(self, model, folder, product, scratch):
        self.settings = model.Projection
        self.folder = folder
        self.product = productdsl.load(EXAMPLES / f"{product}.product")
        self.scratch = scratch

    def read(self, name, **keys):
        rows = pd.read_csv(self.folder / f"{name}.csv")
        for column, value in keys.items():
            rows = rows[rows[column] == value]
        return rows

    def row(self, name, **keys):
        [row] = self.read(name, **keys).itertuples()
        return row

    def write(self, rows, **headings):
        """A new file of some columns, each given as `new_heading="old heading"`."""
        path = self.scratch / f"{len(list(self.scratch.iterdir()))}.csv"
        pd.DataFrame({new: rows[old] for new, old in headings.items()}).to_csv(path, index=False)
        return str(path)

    def compare(self, point, inputs, columns, months_held=0):
        """`columns` gives, for each column of lifelib's result, the flows that add up to it."""
        theirs = self.settings[point].result_cf()
        policy = pd.DataFrame({"held": [months_held / 12]})
        ours = self.product.cashflows(policy, period="month", start="held", **inputs)
        assert len(ours) == len(theirs)
        for column, flows in columns.items():
            expected = theirs[column].to_numpy()
            found = ours[flows.split()].sum(axis=1).to_numpy()
            np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12, err_msg=column)


def study(library, model_name, product, tmp_path_factory):
    """The body of a fixture."""
    folder = folder_of(library, model_name)
    with lifelib_model(library, model_name) as model:
        yield Study(model, folder, product, tmp_path_factory.mktemp(product))
