"""What ties a report to its product: the source, the tests, the fingerprint and the lines to sign."""

from collections.abc import Iterator
from pathlib import Path

from productdsl.diagnostics import Source
from productdsl.reports.model import Block, Code, Listing, Paragraph, Signatures
from productdsl.reports.provenance import SHORT, fingerprint, ingredients
from productdsl.reports.section_context import SectionContext, table
from productdsl.reports.translations import Piece


def source(context: SectionContext) -> Iterator[Block]:
    product = context.run.product
    yield from map(listing, (product.source, *product.basis_sources))


def listing(file: Source) -> Listing:
    return Listing(caption=Path(file.name).name, lines=tuple(file.text.expandtabs(2).rstrip().split("\n")))


def tests(context: SectionContext) -> Iterator[Block]:
    words, results = context.words, context.tests
    if not results:
        yield context.say("tests.none")
        return
    passed = sum(each.passed for each in results)
    count = words.text("tests.count", passed=str(passed), count=str(len(results)))
    yield Paragraph(text=count, role="body" if passed == len(results) else "warning")
    for each in results:
        rows: list[list[Piece]] = [
            [
                Code(text=line.expectation),
                context.style.number(line.actual, 10),
                words("tests.passed" if line.passed else "tests.failed"),
            ]
            for line in each.lines
        ]
        rows += [[context.cause(cause), "", words("tests.failed")] for cause in each.causes]
        yield table(
            "wrl", [words(f"tests.{key}") for key in ("expected", "actual", "result")], rows, each.title
        )


def signing(context: SectionContext) -> Iterator[Block]:
    words, parts = context.words, ingredients(context.run)
    yield context.say("signing.fingerprint", fingerprint=Code(text=fingerprint(parts)[: 2 * SHORT]))
    rows = (
        (words(f"signing.{kind}"), name or words("signing.defaults"), Code(text=own[:SHORT]))
        for kind, name, own in parts
    )
    yield table("lwl", (), rows)
    yield context.note("signing.disclaimer")
    yield Signatures(labels=tuple(words(f"signing.{key}") for key in ("prepared", "checked", "date")))
