"""Builds the report of a quote."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from pathlib import Path
from string import ascii_uppercase

from productdsl.diagnostics import ProductError
from productdsl.language.expressions import Name
from productdsl.notation.formula import Unknown
from productdsl.reports import model
from productdsl.reports.catalogue import Catalogue, text
from productdsl.reports.figures import cause_of, known
from productdsl.reports.model import Block, Headline, Math, Report, Section, TestResult
from productdsl.reports.provenance import SHORT, fingerprint, ingredients, table_digest, tables_of
from productdsl.reports.sections import (
    legend,
    pricing,
    record,
    reserves,
    risk,
    sensitivity,
    tariff,
    terms,
    workings,
)
from productdsl.reports.subject import Subject
from productdsl.runs.run import Run
from productdsl.version import __version__

Writer = Callable[[Subject], Iterator[Block]]
CHAPTERS: dict[str, Writer] = {
    "purpose": terms.purpose,
    "parameters": terms.parameters,
    "basis": terms.basis,
    "values": pricing.values,
    "equation": pricing.solution,
    "cashflows": reserves.cashflows,
    "reserves": reserves.reserves,
    "premiums": tariff.premiums,
    "guarantees": tariff.guarantees,
    "profit": tariff.profit,
    "risk": risk.risk,
    "sensitivity": sensitivity.sensitivity,
    "signing": record.signing,
}
APPENDICES: dict[str, Writer] = {
    "legend": legend.legend,
    "annex": workings.annex,
    "periods": workings.periods,
    "rates": workings.rates,
    "source": record.source,
    "tests": record.tests,
}


def build_report(
    run: Run, language: str = "en", tests: Sequence[TestResult] = (), only: Sequence[str] | None = None
) -> Report:
    """`tests` are the results of the product's own. `only` names the sections wanted, if not all."""
    subject = Subject(run, Catalogue(language), tests)
    figures, product = subject.figures, run.product
    chapters = list(_sections(subject, CHAPTERS, map(str, count(1)), only))
    return Report(
        language=subject.words.language,
        kind=subject.words("document.kind"),
        title=product.title,
        file=Path(product.source.name).name,
        version=__version__,
        fingerprint=fingerprint(ingredients(run))[: 2 * SHORT],
        inputs={name: value for name, value in run.inputs.items() if name not in run.solved},
        solved=run.solved,
        fractional=terms.fractional_words(subject),
        tables=tuple(
            model.TableSource(
                name=each.name,
                source=subject.words.table_source(each.source),
                digest=table_digest(each)[:SHORT],
            )
            for each in tables_of(run)
        ),
        flows=tuple(
            model.Flow(
                name=each.flow.label,
                kind=each.flow.statement.kind,
                words=subject.wording.clause(each.flow),
                formula=Math(formula=each.symbolic),
                value=each.value,
            )
            for each in subject.derivation.flows
        ),
        reserves=tuple(
            model.Reserve(time=time, prospective=known(ahead), retrospective=known(behind))
            for time, ahead, behind in zip(
                figures.in_force, figures.prospective.values, figures.retrospective.values, strict=True
            )
        ),
        tests=tuple(tests),
        warnings=tuple(_warnings(subject)),
        headlines=tuple(_headlines(subject)),
        sections=(*chapters, *_sections(subject, APPENDICES, iter(ascii_uppercase), only)),
    )


def _sections(
    subject: Subject, writers: dict[str, Writer], numbers: Iterator[str], only: Sequence[str] | None
) -> Iterator[Section]:
    """A section that does not apply has no blocks. One that cannot be calculated says so."""
    for key, write in writers.items():
        blocks: list[Block] = []
        try:
            for block in write(subject) if only is None or key in only else ():
                blocks.append(block)
        except ProductError as fault:
            blocks.append(subject.note("not_calculated", cause=subject.cause(cause_of(fault))))
        if blocks:
            yield Section(
                key=key, number=next(numbers), title=subject.words(f"{key}.title"), blocks=tuple(blocks)
            )


def _warnings(subject: Subject) -> Iterator[str]:
    for each in (*subject.run.product.warnings, *subject.run.warnings):
        yield subject.words.plain(text(subject.cause(each.cause)))
    if failed := sum(not each.passed for each in subject.tests):
        yield subject.words("tests.warning", failed=failed, count=len(subject.tests))


def _headlines(subject: Subject) -> Iterator[Headline]:
    words, style, figures = subject.words, subject.style, subject.figures
    for name, value in subject.run.solved.items():
        is_premium = any(
            flow.sign < 0 and flow.statement.amount == Name(name) for flow in subject.contract.flows
        )
        key = "solution" if not is_premium else "net" if figures.net_share is None else "gross"
        yield Headline(
            label=words.text(f"headline.{key}", unknown=Unknown(name)),
            value=subject.wording.figure(Name(name), value),
        )
    if figures.net_premium is not None:
        yield Headline(label=words.text("headline.net", unknown=""), value=style.number(figures.net_premium))
    for kind in ("premium", "benefit", "expense"):
        if kind in (figures.kinds or {"benefit"}) and not (kind == "premium" and subject.run.solved):
            yield Headline(
                label=words.text(f"headline.{kind}"), value=style.number(subject.derivation.total(kind), 7)
            )
    reserves = [value for value in figures.prospective.values if not math.isnan(value)]
    if figures.net_premium is None and max(reserves, default=0) > 0:
        yield Headline(label=words.text("headline.reserve"), value=style.number(max(reserves), 7))
