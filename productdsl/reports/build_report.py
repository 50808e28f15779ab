"""Builds the report of a quote."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from pathlib import Path
from string import ascii_uppercase

from productdsl.diagnostics import ProductError
from productdsl.language.expressions import Name
from productdsl.notation.formula import Unknown
from productdsl.pricing.run import Run
from productdsl.reports import model
from productdsl.reports.by_duration import cause_of, known
from productdsl.reports.model import Block, Headline, Math, Report, Section, TestResult
from productdsl.reports.provenance import SHORT, fingerprint, ingredients, table_digest, tables_of
from productdsl.reports.section_context import SectionContext
from productdsl.reports.sections import (
    accounts,
    appendices,
    description,
    legend,
    premium_derivation,
    reserves,
    risk,
    sensitivity,
    sign_off,
    tariff,
)
from productdsl.reports.translations import Catalogue, text
from productdsl.version import __version__

Writer = Callable[[SectionContext], Iterator[Block]]
CHAPTERS: dict[str, Writer] = {
    "purpose": description.purpose,
    "parameters": description.parameters,
    "basis": description.basis,
    "accounts": accounts.accounts,
    "values": premium_derivation.values,
    "equation": premium_derivation.solution,
    "cashflows": reserves.cashflows,
    "reserves": reserves.reserves,
    "premiums": tariff.premiums,
    "guarantees": tariff.guarantees,
    "profit": tariff.profit,
    "risk": risk.risk,
    "sensitivity": sensitivity.sensitivity,
    "signing": sign_off.signing,
}
APPENDICES: dict[str, Writer] = {
    "legend": legend.legend,
    "annex": appendices.annex,
    "periods": appendices.periods,
    "rates": appendices.rates,
    "source": sign_off.source,
    "tests": sign_off.tests,
}


def build_report(
    run: Run, language: str = "en", tests: Sequence[TestResult] = (), only: Sequence[str] | None = None
) -> Report:
    """`tests` are the results of the product's own. `only` names the sections wanted, if not all."""
    context = SectionContext(run, Catalogue(language), tests)
    figures, product = context.figures, run.product
    chapters = list(_sections(context, CHAPTERS, map(str, count(1)), only))
    return Report(
        language=context.words.language,
        kind=context.words("document.kind"),
        title=product.title,
        file=Path(product.source.name).name,
        version=__version__,
        fingerprint=fingerprint(ingredients(run))[: 2 * SHORT],
        inputs={name: value for name, value in run.inputs.items() if name not in run.solved},
        solved=run.solved,
        fractional=description.fractional_words(context),
        tables=tuple(
            model.TableSource(
                name=each.name,
                source=context.words.table_source(each.source),
                digest=table_digest(each)[:SHORT],
            )
            for each in tables_of(run)
        ),
        flows=tuple(
            model.Flow(
                name=each.flow.label,
                kind=each.flow.statement.kind,
                words=context.wording.clause(each.flow),
                formula=Math(formula=each.symbolic),
                value=each.value,
            )
            for each in context.derivation.flows
        ),
        reserves=tuple(
            model.Reserve(time=time, prospective=known(ahead), retrospective=known(behind))
            for time, ahead, behind in zip(
                figures.in_force, figures.prospective.values, figures.retrospective.values, strict=True
            )
        ),
        tests=tuple(tests),
        warnings=tuple(_warnings(context)),
        headlines=tuple(_headlines(context)),
        sections=(*chapters, *_sections(context, APPENDICES, iter(ascii_uppercase), only)),
    )


def _sections(
    context: SectionContext, writers: dict[str, Writer], numbers: Iterator[str], only: Sequence[str] | None
) -> Iterator[Section]:
    """A section that does not apply has no blocks. One that cannot be calculated says so."""
    for key, write in writers.items():
        blocks: list[Block] = []
        try:
            for block in write(context) if only is None or key in only else ():
                blocks.append(block)
        except ProductError as fault:
            blocks.append(context.note("not_calculated", cause=context.cause(cause_of(fault))))
        if blocks:
            yield Section(
                key=key, number=next(numbers), title=context.words(f"{key}.title"), blocks=tuple(blocks)
            )


def _warnings(context: SectionContext) -> Iterator[str]:
    for each in (*context.run.product.warnings, *context.run.warnings):
        yield context.words.plain(text(context.cause(each.cause)))
    if failed := sum(not each.passed for each in context.tests):
        yield context.words("tests.warning", failed=failed, count=len(context.tests))


def _headlines(context: SectionContext) -> Iterator[Headline]:
    words, style, figures = context.words, context.style, context.figures
    for name, value in context.run.solved.items():
        is_premium = any(
            flow.sign < 0 and flow.statement.amount == Name(name) for flow in context.contract.flows
        )
        key = "solution" if not is_premium else "net" if figures.net_share is None else "gross"
        yield Headline(
            label=words.text(f"headline.{key}", unknown=Unknown(name)),
            value=context.wording.figure(Name(name), value),
        )
    if figures.net_premium is not None:
        yield Headline(label=words.text("headline.net", unknown=""), value=style.number(figures.net_premium))
    for kind in ("premium", "benefit", "expense"):
        if kind in (figures.kinds or {"benefit"}) and not (kind == "premium" and context.run.solved):
            yield Headline(
                label=words.text(f"headline.{kind}"), value=style.number(context.derivation.total(kind), 7)
            )
    reserves = [value for value in figures.prospective.values if not math.isnan(value)]
    if figures.net_premium is None and max(reserves, default=0) > 0:
        yield Headline(label=words.text("headline.reserve"), value=style.number(max(reserves), 7))
