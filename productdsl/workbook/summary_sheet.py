"""The first sheet, line by line: the result, the inputs, each flow's value, and what is live."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from productdsl.language.expressions import Name
from productdsl.workbook.fill import Valuation
from productdsl.workbook.model.input_cells import Key
from productdsl.workbook.xlsx.cells import Cell
from productdsl.workbook.xlsx.formula_tree import choice


class Line(NamedTuple):
    kind: Literal["title", "section", "headings", "status", "result", "row", "note"]
    items: tuple[Cell | str | None, ...]
    """Text that ends a line runs on to the sheet's edge."""


def summary(valuation: Valuation) -> list[Line]:
    report, book = valuation.report, valuation.book
    status = choice(book.valid, book.say(f"status.{_mode(valuation)}"), book.say("status.invalid"))
    return [
        Line("title", (report.title,)),
        Line("note", (f"{report.file} · productdsl {report.version}",)),
        Line("status", (Cell(status),)),
        *_result(valuation),
        *_inputs(valuation),
        *_flows(valuation),
        *_equation(valuation),
        *_what_is_live(valuation),
        *_basis(valuation),
    ]


def _mode(valuation: Valuation) -> str:
    method = valuation.equation.method if valuation.equation else "linear"
    if method == "linear" and valuation.parameters.pastes_values and not valuation.reason:
        return "values"
    return "pasted" if method == "pasted" else "amounts" if valuation.reason else method


def _section(valuation: Valuation, key: str, *headings: str) -> Iterator[Line]:
    say = valuation.book.say
    yield Line("section", (say(f"summary.{key}"),))
    if headings:
        yield Line("headings", tuple(each and say(f"summary.{each}") for each in headings))


def _result(valuation: Valuation) -> Iterator[Line]:
    if equation := valuation.equation:
        yield from _section(valuation, "result", "", "here", "engine")
        ((name, solved),) = valuation.report.solved.items()
        cell = equation.unknown
        shown = cell if equation.method == "linear" else Cell(valuation.book.guarded(cell), role="pasted")
        note = None if equation.method == "linear" else valuation.book.say("summary.pasted_result")
        yield Line("result", (name, shown, Cell(solved, role="pasted"), note))


def _inputs(valuation: Valuation) -> Iterator[Line]:
    parameters = valuation.parameters
    cells = {key: cell for key, cell in parameters.cells.items() if key != parameters.unknown}
    if cells:
        yield from _section(valuation, "inputs")
    for key, cell in sorted(cells.items(), key=lambda each: each[1].role != "input"):
        yield Line("row", (key.name if isinstance(key, Name) else cell.name, cell, _about(valuation, key)))


def _about(valuation: Valuation, key: Key) -> str:
    parameters, say = valuation.parameters, valuation.book.say
    if key in parameters.following:
        return say("inputs.follows_unknown")
    words = [say(f"fixed.{parameters.fixed[key]}") if key in parameters.fixed else say("inputs.live")]
    if key in parameters.defaults and key not in parameters.fixed:
        words.append(say("inputs.follows"))
    if not isinstance(key, Name) and key.span:
        source, start = key.span.source.text, key.span.start
        before, after = (
            source[source.rfind("\n", 0, start) + 1 : start],
            source[key.span.end :].partition("\n")[0],
        )
        excerpt = f"{_cut(before.lstrip(), -30)}[{key.span.text}]{_cut(after.partition('#')[0].rstrip(), 20)}"
        words.append(say("inputs.literal", excerpt=excerpt))
    return " ".join(words)


def _cut(text: str, keep: int) -> str:
    if len(text) <= abs(keep):
        return text
    return f"{text[:keep]}…" if keep > 0 else f"…{text[keep:]}"


def _flows(valuation: Valuation) -> Iterator[Line]:
    book, sums = valuation.book, "pasted_sum" if valuation.reason else "sum"
    yield from _section(valuation, "flows", "", "scale", sums, "value", "engine")
    for (summands, value), flow, own in zip(
        valuation.flows, valuation.report.flows, valuation.parameters.contract.flows, strict=True
    ):
        scale, unit = summands[0][1:] if len(summands) == 1 else (None, None)
        yield Line("row", (book.flow(own), scale, unit, value, Cell(flow.value, role="pasted")))
        if len(summands) > 1:
            yield from (Line("row", (f"   {label}", scale, unit)) for label, scale, unit in summands)
        yield Line("note", (None, book.words.plain(flow.words)))
    for node, cell in valuation.parameters.pasted_cells.items():
        yield Line(
            "row",
            (cell.name, cell, book.say("accounts.pasted", name=node.span.text if node.span else cell.name)),
        )


def _equation(valuation: Valuation) -> Iterator[Line]:
    if equation := valuation.equation:
        yield from _section(valuation, "equation")
        yield from (Line("row", line) for line in equation.lines)
        names = {"name": equation.unknown.name, "gap": equation.lines[-1][1].name}
        yield Line("note", (valuation.book.say(f"equation.about_{equation.method}", **names),))


def _what_is_live(valuation: Valuation) -> Iterator[Line]:
    say = valuation.book.say
    yield from _section(valuation, "live")
    if valuation.parameters.pastes_values:
        yield Line("row", (say("live.values"),))
    if valuation.reason:
        yield Line("row", (say("live.pasted", reason=say(f"reasons.{valuation.reason}")),))
    else:
        yield Line("row", (say("live.formulas"),))
    for role in ("input", "fixed", "pasted"):
        yield Line("row", (Cell(say(f"roles.{role}"), role=role, style="words"), say(f"live.{role}_cells")))
    yield Line("row", (say("live.checks"), valuation.book.valid, say("live.about_checks")))


def _basis(valuation: Valuation) -> Iterator[Line]:
    report, say = valuation.report, valuation.book.say
    yield from _section(valuation, "basis")
    if report.fractional:
        yield Line("row", (say("summary.fractional"), report.fractional))
    yield from (Line("row", (table.name, table.source)) for table in report.tables)
    yield from (Line("row", (say("summary.warning"), warning)) for warning in report.warnings)
    yield Line("row", (say("summary.fingerprint"), report.fingerprint))
