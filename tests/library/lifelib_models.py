"""Opens lifelib's country models where the package is installed, and compares the examples with them."""

from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from library.textbook import ROOT

import productdsl

EXAMPLES = ROOT / "examples" / "lifelib"


def folder_of(library, product):
    """Found without importing lifelib, which is slow to start."""
    lifelib = find_spec("lifelib") or pytest.skip("lifelib is not installed")
    return Path(lifelib.origin).parent / "libraries" / library / "products" / product


class Source:
    """One of lifelib's products: its input files, its assumptions and its projection."""

    def __init__(self, folder, projection):
        self.folder = folder
        self.projection = projection

    def file(self, name):
        return str(self.folder / f"{name}.csv")

    def rows(self, name, **keys):
        return rows_of(self.file(name), **keys)

    def row(self, name, **keys):
        [row] = self.rows(name, **keys).itertuples()
        return row

    def point(self, number):
        return self.row("model_point_table", point_id=number)

    def assumptions(self, **names):
        """Constants of the model, under the product's names for them."""
        return {ours: self.projection.refs[theirs] for ours, theirs in names.items()}

    def cashflows(self, number):
        return self.projection[number].result_cf()


@contextmanager
def source(library, product):
    folder = folder_of(library, product)
    import modelx

    [system] = folder.glob("*/_system.json")
    model = modelx.read_model(system.parent)
    try:
        yield Source(folder, model.Projection)
    finally:
        model.close()


def projections(library, product, numbers):
    """The projection and the inputs of each of these model points."""
    with source(library, product) as lifelib:
        for number in numbers:
            yield lifelib.projection[number], lifelib.projection[number].model_point()


def rows_of(path, **keys):
    """The rows of a file that have these keys, without the keys' columns."""
    rows = pd.read_csv(path)
    for column, key in keys.items():
        rows = rows[rows.pop(column) == key]
    return rows.drop(columns="provenance", errors="ignore")


def saved(rows, folder, **headings):
    """A new file of the rows, or of some columns, each given as `new_heading="old heading"`."""
    if headings:
        rows = pd.DataFrame({new: rows[old] for new, old in headings.items()})
    path = folder / f"{len(list(folder.iterdir()))}.csv"
    rows.to_csv(path, index=False)
    return str(path)


def monthly(example, inputs, years_held=0):
    product = productdsl.load(EXAMPLES / f"{example}.product")
    files = {name: value for name, value in inputs.items() if name.endswith("_file")}
    policy = pd.DataFrame([inputs | {"held": years_held}]).drop(columns=list(files))
    return product.cashflows(policy, period="month", start="held", **files)


def agree(ours, theirs, columns, ours_alone=""):
    """In every month, each of lifelib's `columns` is the sum of the flows named for it.

    No flow may be left out, but for those in `ours_alone`, which lifelib does not list.
    """
    left_out = set(ours) - {"month", "net", *" ".join(columns.values()).split()}
    assert left_out == set(ours_alone.split()), left_out
    months = range(max(len(ours), len(theirs)))
    ours, theirs = (frame.reset_index(drop=True).reindex(months, fill_value=0) for frame in (ours, theirs))
    for column, flows in columns.items():
        # The floor is for amounts that nearly cancel, and for the last survivors of a table.
        floor = 1e-12 * max(1, theirs[column].abs().max())
        found = ours[flows.split()].sum(axis=1)
        np.testing.assert_allclose(found, theirs[column], rtol=1e-9, atol=floor, err_msg=column)


def source_fixture(library, product):
    """Opens the model once for a module's tests."""

    @pytest.fixture(scope="module")
    def fixture():
        with source(library, product) as opened:
            yield opened

    return fixture
