import os
import shutil
from functools import cache
from pathlib import Path

import pytest
from click.testing import CliRunner

from productdsl.checker.check_product import check_product
from productdsl.cli import cli
from productdsl.diagnostics import Source
from productdsl.pricing.load import load_product
from productdsl.pricing.run import quote
from productdsl.reports.build_report import build_report
from productdsl.reports.render import report_bytes
from productdsl.reports.translations import Catalogue

PRODUCTS = Path(__file__).parents[2] / "products"
LIBRARY = sorted(PRODUCTS.rglob("*.product"))
SHORTER = {
    "pension_deferred_reversible": {"age": 106.0, "spouse_age": 108.0, "retirement": 107.0, "guarantee": 1.0}
}
"""Settings for a product that needs the reserve at every moment, which is slow over a whole life."""
ENDOWMENT = PRODUCTS / "endowment_refund.product"
KINDS = {"endowment_refund": "pt", "couple": "en", "continuous_term": "pt", "disability_income": "en"}
TERM = """input age = 40
life insured aged age on table("AT-49 M")
interest 3%
premium P yearly in advance for 5 years while insured is alive
benefit 1000 on death of insured within 5 years paid at end of year
solve P
"""
MARKUP = r"<script>alert(1)</script> {{ 7*7 }} \input{x} $x$ #panic() *b* _i_ [l](u) | & % ~ ^ ``` 保险 α"
HOSTILE = f"""# {MARKUP}
product "{MARKUP}"
input note = "{MARKUP}"
life _a_ aged 40 on table("AT-49 M")
interest 3%
premium prêmio_x yearly in advance for 2 years while _a_ is alive
benefit __b__: 1 on death of _a_ within 2 years paid at end of year
solve prêmio_x
test "{MARKUP}"
  expect reserve(0) = 0
"""


def command(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


def run_of(text, **inputs):
    return quote(check_product(Source("example.product", text)), inputs)


@cache
def library_run(path):
    return quote(load_product(path), SHORTER.get(path.stem, {}))


@cache
def library_report(name, language):
    run = library_run(PRODUCTS / f"{name}.product")
    return run, build_report(run, language)


def rendered(name, language, suffix):
    return report_bytes(*library_report(name, language), suffix)


def section(text, key, language="en"):
    """Its paragraphs as plain text, and its tables as rows of plain text."""
    words, (found,) = Catalogue(language), build_report(run_of(text), language, only=(key,)).sections
    paragraphs = " ".join(words.plain(block.text) for block in found.blocks if block.kind == "paragraph")
    tables = [block for block in found.blocks if block.kind == "table"]
    return paragraphs, [
        [list(map(words.plain, row)) for row in (*each.rows, each.footer) if row] for each in tables
    ]


def figure(cell):
    return float(cell.replace(",", "").replace("−", "-").removesuffix("%"))


def program(name):
    """CI must have it. Elsewhere its tests are skipped without it."""
    path = shutil.which(name)
    if path is None and not os.environ.get("CI"):
        pytest.skip(f"{name} is not installed")
    assert path, f"CI needs {name}"
    return path
