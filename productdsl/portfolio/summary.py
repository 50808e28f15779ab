"""Says what a valuation of a file did: its rows, where each input came from, and its totals."""

from pathlib import Path

from productdsl.checker.check_clauses import fractional_words
from productdsl.display.numbers import figure
from productdsl.display.terminal import aligned
from productdsl.files.cell_values import brief, cell_text
from productdsl.messages import headings, say
from productdsl.portfolio.book import Book, Route
from productdsl.portfolio.column_mapping import row_text
from productdsl.portfolio.totals import POLICIES, Totals
from productdsl.portfolio.value_file import output_headers

MOST_GROUPS = 30


def summary(
    book: Book, totals: Totals, path: Path, pooled: float | None, may_reject: bool, is_written: bool
) -> list[str]:
    renamed = zip(book.headers, output_headers(book)[0], strict=True)
    of_all = {
        "counted_by": [say("portfolio.summary.counted", count=totals.policies, by=row_text(book.count))]
        if book.count
        else [],
        "not_used": [brief(header) for header in book.unused],
        "renamed": [
            say("portfolio.summary.renamed_to", old=old, new=new)
            for old, new in renamed
            if old != new and is_written
        ],
    }
    title = book.portfolio.title
    if not book.portfolio.source:
        heading = say("portfolio.summary.valued", count=totals.valued, title=title, path=path)
        if may_reject:
            heading = say("portfolio.summary.left_out", count=totals.rejected, heading=heading)
        lines = [heading, "", *_labelled(sources(book.routes[0]) | of_all)]
        if pooled is not None:
            lines += ["", say("portfolio.summary.pooled", unknown=book.jobs[0].program.unknown, value=pooled)]
        return [*lines, "", *_by_query(totals)]
    counts = {"valued": totals.valued, "skipped": totals.skipped, "bad": totals.rejected}
    lines = [
        say("portfolio.summary.at_date", title=title, date=book.date) if book.date else title,
        say("portfolio.summary.rows", count=totals.read, path=path, **counts),
    ]
    for route, count in zip(book.routes, totals.valued_by_route, strict=True):
        lines += [
            "",
            say(
                "portfolio.summary.product",
                title=route.job.product.title,
                place=route.span.place,
                count=count,
            ),
        ]
        lines += _labelled(sources(route), "  ")
    return [*lines, *[""] * any(of_all.values()), *_labelled(of_all), "", *_by_group(book, totals)]


def sources(route: Route) -> dict[str, list[str]]:
    """Of a product's inputs, by the key of each label."""
    columns, job, none = route.columns, route.job, [say("common.none")]
    read = [
        name if name == header else say("portfolio.summary.column", name=name, header=header)
        for name, header in columns.headers.items()
    ]
    return {
        "from_columns": read or none,
        "worked_out": [
            f"{name} = {text}" for name, text in columns.sources.items() if name not in columns.headers
        ],
        "from_set": [f"{name} = {cell_text(value)}" for name, value in job.order.settings.items()],
        "defaults": [f"{name} = {brief(default)}" for name, default in columns.defaults.items()] or none,
        "solved_for": [job.program.unknown] if job.program.unknown else [],
        "fractional": list(filter(None, [fractional_words(job.product.clauses)])),
    }


def _labelled(parts: dict[str, list[str]], indent: str = "") -> list[str]:
    return [
        f"{indent}{say(f'portfolio.summary.{label}') + ':':14}"
        + (f"\n{indent}{'':14}" if label == "worked_out" else ", ").join(items)
        for label, items in parts.items()
        if items
    ]


def _by_query(totals: Totals) -> list[str]:
    rows = [list(headings("portfolio.summary.headings"))]
    for query, total in totals.by_query.items():
        size = max(abs(total.least), abs(total.greatest))
        others = (total.sum / totals.policies if totals.policies else 0.0, total.least, total.greatest)
        rows.append(
            [query, figure(total.sum, max(size, abs(total.sum))), *(figure(each, size, 7) for each in others)]
        )
    return aligned(rows, "<>")


def _by_group(book: Book, totals: Totals) -> list[str]:
    groups, width = totals.of_groups() if book.groups else {}, max(len(book.groups), 1)
    shown = {
        tuple(brief(cell_text(each)) for each in key): own.tolist()
        for key, own in [*groups.items()][:MOST_GROUPS]
    }
    whole = [totals.policies, *(each.sum for each in totals.by_query.values())]
    sizes = [max(map(abs, column)) for column in zip(whole, *shown.values(), strict=True)]

    def row(labels: tuple[str, ...], figures: list[float]) -> list[str]:
        amounts = (
            f"{each + 0.0:,.2f}" if size >= 100 else figure(each, size, 7)
            for each, size in zip(figures[1:], sizes[1:], strict=True)
        )
        return [*labels, *[""] * (width - len(labels)), f"{figures[0]:,.12g}", *amounts]

    rows = [[*(book.groups or [""]), POLICIES, *totals.by_query], *(row(*each) for each in shown.items())]
    lines = aligned([*rows, row((say("portfolio.summary.total"),), whole)], "<" * width + ">")
    more = [say("common.more", count=len(groups) - len(shown))] * (len(groups) > len(shown))
    return [*lines[:-1], *more, lines[-1]]
