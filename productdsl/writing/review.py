"""All that can be said against one file, for `check` and for the editor."""

from typing import NamedTuple

from productdsl.checker.check import check_product
from productdsl.checker.product import CheckedProduct
from productdsl.diagnostics import Diagnostic, ProductError, Source, in_file_order
from productdsl.runs.run import Run, quote
from productdsl.syntax.parse import parse_statements
from productdsl.syntax.silencing import unsilenced
from productdsl.writing.lints import doubtful_contract, unused_lives, unused_names


class Review(NamedTuple):
    diagnostics: list[Diagnostic]
    product: CheckedProduct | None = None
    run: Run | None = None
    """At the defaults."""


def review(source: Source) -> Review:
    """A basis file is only parsed: its names have a meaning only inside a product."""
    found: list[Diagnostic] = []
    product = run = None
    try:
        if source.name.endswith(".basis"):
            return Review(unsilenced(parse_statements(source).diagnostics))
        product = check_product(source)
        found += [*product.warnings, *unused_names(product), *unused_lives(product)]
        run = quote(product, {})
        found += [*run.warnings, *doubtful_contract(run), *_faults_of_other_bases(run)]
    except ProductError as fault:
        found += fault.diagnostics
    return Review(in_file_order(unsilenced(dict.fromkeys(found))), product, run)


def _faults_of_other_bases(run: Run) -> list[Diagnostic]:
    product = run.product
    queries = [f"under({basis}, reserve(0))" for basis in product.bases] + ["npv"] * bool(product.profit_test)
    faults: list[Diagnostic] = []
    for query in queries:
        try:
            run.number(query)
        except ProductError as fault:
            place = product.profit_test.span if product.profit_test and query == "npv" else product.span
            faults += [
                each if each.span and each.span.source.name != "query" else each._replace(span=place)
                for each in fault.diagnostics
            ]
    return faults
