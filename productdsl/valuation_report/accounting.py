"""The sections that account for the run: its rows, where the inputs came from, and what went in."""

from collections.abc import Iterator
from typing import cast

from productdsl.files.cell_values import brief, cell_text
from productdsl.language import portfolio_statements as p
from productdsl.portfolio.column_mapping import row_text
from productdsl.reports.model import Block, Code, Signatures
from productdsl.reports.provenance import SHORT, fingerprint
from productdsl.reports.section_context import table
from productdsl.reports.sections.sign_off import listing
from productdsl.reports.translations import Piece, codes
from productdsl.syntax.parser import parse_statements
from productdsl.valuation_report.ingredients import sources
from productdsl.valuation_report.valuation import Share, Valuation


def rows(run: Valuation) -> Iterator[Block]:
    totals, words = run.totals, run.words

    def counted(label: Piece, count: int) -> list[Piece]:
        return [label, run.figure(count, 0), run.percent(count, totals.read)]

    counts = {"valued": totals.valued, "skipped": totals.skipped, "rejected": totals.rejected}
    name = next(each.name for each in run.ingredients if each.kind in ("policies", "folder"))
    yield run.say("rows.introduction", file=Code(text=name))
    body = [counted(words(f"rows.{key}"), count) for key, count in counts.items()]
    yield table("lrr", run.headings("rows.headings"), body, footer=counted(words("rows.read"), totals.read))
    if run.book.skips and (source := run.book.portfolio.source):
        statements = cast("list[p.PortfolioStatement]", parse_statements(source).statements)
        rules = [each.span for each in statements if isinstance(each, p.Skip)]
        body = [
            [Code(text=" ".join(rule.text.split())), run.figure(rule.line, 0), run.figure(count, 0)]
            for rule, count in zip(rules, totals.skipped_by_rule.tolist(), strict=True)
        ]
        yield table("wrr", run.headings("rows.rule_headings"), body, words("rows.rules"))
        yield from [run.note("rows.first_rule")] * (len(rules) > 1)
    if first := totals.first_rejections:
        body = [
            [words.said(each.place), brief(each.identifier), words.cause(each.cause.cause)] for each in first
        ]
        key = "rows.bad" if len(first) == totals.rejected else "rows.first_bad"
        caption = words(key, shown=len(first), count=run.figure(totals.rejected, 0).text)
        yield table("llw", run.headings("rows.bad_headings"), body, caption)
    for note in totals.notes:
        yield run.note("rows.note", note=words.said(note))


def inputs(run: Valuation) -> Iterator[Block]:
    book = run.book
    yield (
        run.say("inputs.counted", count=Code(text=row_text(book.count)))
        if book.count
        else run.say("inputs.once")
    )
    defaults = dict.fromkeys(name for each in run.shares for name in each.route.columns.defaults)
    yield run.say("inputs.defaults", names=codes(defaults)) if defaults else run.say("inputs.no_defaults")
    if book.unused:
        yield run.say("inputs.unused", columns=codes(map(brief, book.unused)))
    for share in run.uses:
        if body := list(_inputs(run, share)):
            yield table("llw", run.headings("inputs.headings"), body, share.label)


def _inputs(run: Valuation, share: Share) -> Iterator[list[Piece]]:
    columns, job = share.route.columns, share.route.job
    found = [
        (name, "column" if name in columns.headers else "worked_out", each)
        for name, each in columns.sources.items()
    ]
    found += [(name, "set", cell_text(value)) for name, value in job.order.settings.items()]
    found += [(name, "default", brief(default)) for name, default in columns.defaults.items()]
    for name, key, each in found:
        yield [Code(text=name), run.words(f"inputs.{key}"), Code(text=each)]
    if unknown := job.program.unknown:
        how = (
            run.words("inputs.each")
            if run.pooled is None
            else run.words("inputs.pooled", value=run.words.style.number(run.pooled))
        )
        yield [Code(text=unknown), run.words("inputs.solved"), how]


def signing(run: Valuation) -> Iterator[Block]:
    words = run.words
    yield run.say("signing.fingerprint", fingerprint=Code(text=fingerprint(run.ingredients)[: 2 * SHORT]))
    body = (
        (
            words(f"signing.{kind}"),
            Code(text=name) if name else words("signing.no_options"),
            Code(text=own[:SHORT]),
        )
        for kind, name, own in run.ingredients
    )
    yield table("lwl", run.headings("signing.headings"), body)
    yield run.note("signing.disclaimer")
    yield Signatures(labels=tuple(words(f"signing.{key}") for key in ("prepared", "checked", "date")))


def source(run: Valuation) -> Iterator[Block]:
    yield from map(listing, sources(run.book))
