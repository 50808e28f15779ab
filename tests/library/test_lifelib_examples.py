"""The files in examples/lifelib, without lifelib."""

import re

import pytest
from library.lifelib_models import EXAMPLES
from library.textbook import ROOT

from productdsl.pricing.load import load_product
from productdsl.regression.expectations import run_test

FILES = sorted(EXAMPLES.glob("*.product"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
@pytest.mark.slow
def test_an_example_passes_its_own_tests(path):
    product = load_product(path, {})
    assert product.tests
    assert [fault.render() for test in product.tests for fault in run_test(product, test).diagnostics] == []


def test_the_page_links_every_example():
    page = (ROOT / "docs" / "lifelib.md").read_text(encoding="utf-8")
    assert set(re.findall(r"examples/lifelib/(\w+\.product)", page)) == {path.name for path in FILES}
