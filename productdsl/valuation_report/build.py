"""Builds the report of a valuation."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

from productdsl.reports.model import Block, Document, Headline, Section
from productdsl.reports.provenance import SHORT, fingerprint
from productdsl.reports.translations import text
from productdsl.valuation_report import accounting, outlook, results
from productdsl.valuation_report.valuation import Valuation
from productdsl.version import __version__

SECTIONS: dict[str, Callable[[Valuation], Iterator[Block]]] = {
    "rows": accounting.rows,
    "totals": results.totals,
    "bases": results.bases,
    "profile": outlook.profile,
    "cashflows": outlook.cashflows,
    "reserves": outlook.reserves,
    "inputs": accounting.inputs,
    "signing": accounting.signing,
    "source": accounting.source,
}
MOST_HEADLINES = 2


def build_report(run: Valuation) -> Document:
    words, book, totals = run.words, run.book, run.totals
    queries = results.own_queries(run)[:MOST_HEADLINES]
    amounts = run.amounts(queries, (totals.by_query[each].sum for each in queries))
    headlines = [
        *zip((words("total_of", query=each) for each in queries), amounts, strict=True),
        (words("policies_valued"), run.policies(totals.policies)),
    ]
    return Document(
        language=words.language,
        kind=words("dated_kind", date=run.day(book.date).text) if book.date else words("document.kind"),
        title=book.portfolio.title,
        file=run.ingredients[0].name,
        version=__version__,
        fingerprint=fingerprint(run.ingredients)[: 2 * SHORT],
        warnings=tuple(dict.fromkeys(_warnings(run))),
        headlines=tuple(
            Headline(label=text(label), value=each.text, figure=each) for label, each in headlines
        ),
        sections=tuple(
            Section(
                key=key,
                number="A" if key == "source" else str(number),
                title=words(f"titles.{key}"),
                blocks=tuple(write(run)),
            )
            for number, (key, write) in enumerate(SECTIONS.items(), 1)
        ),
    )


def _warnings(run: Valuation) -> Iterator[str]:
    words, totals = run.words, run.totals
    if totals.rejected:
        yield words(
            "left_out", count=run.figure(totals.rejected, 0).text, read=run.figure(totals.read, 0).text
        )
    for each in run.warnings:
        place = f"{Path(each.span.source.name).name}:{each.span.line}: " if each.span else ""
        yield place + re.sub(r"`(.*?)`", r"“\1”", words.message(each.cause))
