"""Says what a run over a file did: where each input came from, what was skipped, and the totals."""

from productdsl.checker.clauses import fractional_words
from productdsl.files.cells import cell_text
from productdsl.files.numbers import brief
from productdsl.notation.terminal import aligned, counted
from productdsl.portfolio.file_run import FileRun
from productdsl.portfolio.layout import figure


def summary(run: FileRun) -> list[str]:
    totals, path = run.totals, run.file.records.path
    policies = counted(totals.valued, "policy", "policies")
    left_out = f", and {counted(totals.rejected, 'bad row')} left out" if run.reject else ""
    lines = [f"{run.job.product.title}: {policies} valued from {path}{left_out}", "", *_sources(run)]
    if run.pool.value is not None:
        lines += ["", f"Pooled {run.job.program.unknown} = {run.pool.value:.10g}"]
    rows = [["", "total", "mean", "least", "greatest"]]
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
        name if name == header else f"{name} (column `{header}`)" for name, header in columns.headers.items()
    ]
    renamed = zip(run.file.records.headers, run.own_headers, strict=True)
    parts = {
        "From columns": read or ["none"],
        "From --set": [f"{name} = {cell_text(value)}" for name, value in job.order.settings.items()],
        "Defaults": [f"{name} = {brief(default)}" for name, default in columns.defaults.items()] or ["none"],
        "Solved for": [job.program.unknown] if job.program.unknown else [],
        "Fractional": list(filter(None, [fractional_words(job.product.clauses)])),
        "Not used": [brief(header) for header in columns.unused],
        "Renamed": [f"`{old}` to `{new}`" for old, new in renamed if old != new and run.output],
    }
    return [f"{label + ':':14}{', '.join(items)}" for label, items in parts.items() if items]
