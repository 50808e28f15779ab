"""Compares a product's monthly cashflows with those of one of lifelib's US or UK models."""

from contextlib import contextmanager

import numpy as np
import pandas as pd
from library.lifelib_models import EXAMPLES, folder_of, lifelib_model

import productdsl


class Source:
    """One of lifelib's products: its input files, its assumptions and its projection."""

    def __init__(self, folder, model):
        self.folder = folder
        self.projection = model.Projection

    def file(self, name):
        return str(self.folder / f"{name}.csv")

    def rows(self, name, **keys):
        frame = pd.read_csv(self.file(name))
        for key, value in keys.items():
            frame = frame[frame[key] == value]
        return frame.drop(columns=[*keys, "provenance"], errors="ignore")

    def point(self, number):
        return self.rows("model_point_table", point_id=number).iloc[0]

    def assumptions(self, **names):
        """Constants of the model, under the product's names for them."""
        return {ours: self.projection.refs[theirs] for ours, theirs in names.items()}

    def cashflows(self, number):
        return self.projection[number].result_cf()


@contextmanager
def source(library, product):
    with lifelib_model(library, product) as model:
        yield Source(folder_of(library, product), model)


def saved(frame, path):
    frame.to_csv(path, index=False)
    return str(path)


def monthly(name, inputs, start=None):
    product = productdsl.load(EXAMPLES / f"{name}.product")
    files = {key: value for key, value in inputs.items() if key.endswith("_file")}
    policy = pd.DataFrame([inputs]).drop(columns=list(files))
    return product.cashflows(policy, period="month", start=start, **files).reset_index(drop=True)


def agree(ours, theirs, **columns):
    """Each of lifelib's columns is, in every month, the sum of the flows named for it."""
    months = max(len(ours), len(theirs))
    for column, flows in columns.items():
        found = np.pad(ours[flows.split()].sum(axis=1).to_numpy(), (0, months - len(ours)))
        expected = np.pad(theirs[column].to_numpy(), (0, months - len(theirs)))
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12, err_msg=column)
