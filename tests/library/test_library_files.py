"""Every product of the library passes its own tests, and can be found and copied."""

import pytest
from library.textbook import PRODUCTS

from productdsl.pricing.load import load_product
from productdsl.regression.expectations import run_test

FILES = sorted(PRODUCTS.rglob("*.product"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_product_says_what_it_pays_and_passes_its_tests(path):
    product = load_product(path, {})
    assert path.read_text(encoding="utf-8").startswith("# ")
    assert product.tests
    assert [fault.render() for test in product.tests for fault in run_test(product, test).diagnostics] == []


def test_names_are_unique_across_folders():
    names = [path.name.casefold() for path in FILES]
    assert len(names) == len(set(names))
