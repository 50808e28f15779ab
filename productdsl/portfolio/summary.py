"""Says what a run over a file did: where each input came from, what was skipped, and the totals."""

from productdsl.checker.clauses import fractional_words
from productdsl.files.cells import cell_text
from productdsl.files.numbers import brief
from productdsl.messages import headings, say
from productdsl.notation.terminal import aligned
from productdsl.portfolio.file_run import FileRun
from productdsl.portfolio.layout import figure


def summary(run: FileRun) -> list[str]:
    totals, path = run.totals, run.file.records.path
    heading = say("portfolio.summary.valued", count=totals.valued, title=run.job.product.title, path=path)
    if run.reject:
        heading = say("portfolio.summary.left_out", count=totals.rejected, heading=heading)
    lines = [heading, "", *_sources(run)]
    if run.pool.value is not None:
        lines += ["", say("portfolio.summary.pooled", unknown=run.job.program.unknown, value=run.pool.value)]
    rows = [list(headings("portfolio.summary.headings"))]
    for query, total in totals.by_query.items():
        size = max(abs(total.least), abs(total.greatest))
        others = (total.sum / totals.valued, total.least, total.greatest)
        rows.append(
            [query, figure(total.sum, max(size, abs(total.sum))), *(figure(each, size, 7) for each in others)]
        )
    return [*lines, "", *aligned(rows, "<>")]


def _sources(run: FileRun) -> list[str]:
    columns, job = run.file.columns, run.job
    read = [
        name if name == header else say("portfolio.summary.column", name=name, header=header)
        for name, header in columns.headers.items()
    ]
    renamed = zip(run.file.records.headers, run.own_headers, strict=True)
    parts = {
        "from_columns": read or [say("common.none")],
        "from_set": [f"{name} = {cell_text(value)}" for name, value in job.order.settings.items()],
        "defaults": [f"{name} = {brief(default)}" for name, default in columns.defaults.items()]
        or [say("common.none")],
        "solved_for": [job.program.unknown] if job.program.unknown else [],
        "fractional": list(filter(None, [fractional_words(job.product.clauses)])),
        "not_used": [brief(header) for header in columns.unused],
        "renamed": [
            say("portfolio.summary.renamed_to", old=old, new=new)
            for old, new in renamed
            if old != new and run.output
        ],
    }
    return [
        f"{say(f'portfolio.summary.{label}') + ':':14}{', '.join(items)}"
        for label, items in parts.items()
        if items
    ]
