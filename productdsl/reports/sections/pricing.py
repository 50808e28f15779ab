"""The derivation: each flow's value, and the equation that fixes the unknown."""

from collections.abc import Iterator

from productdsl.notation import formula as f
from productdsl.notation.derivation import FlowValue, Part
from productdsl.notation.formula import Formula, Number, Summation
from productdsl.notation.numbers import DIGITS
from productdsl.reports.model import Block, Heading, Paragraph
from productdsl.reports.subject import Subject, display, table

MOST_SUMS = 3
"""In an equation that is also written out in full."""


def value_name(subject: Subject, each: FlowValue) -> Formula:
    return f.operation(
        "apply", f.Words(subject.words("values.epv")), f.Words(subject.wording.label(each.flow))
    )


def definition(subject: Subject, part: Part) -> list[Formula]:
    """Chains of equalities from a part's name to its value."""
    value, found = Number(part.value, DIGITS), part.found
    forms = [found.expansion] if found and found.expansion else []
    if found and found.standard:
        flow = subject.contract.flows[subject.contract.terms[part.term].flow]
        forms = subject.commutation.forms(found.standard, subject.scene.is_approximated(flow))
    return [f.equal(part.name, part.explicit, value), *([f.equal(part.name, *forms, value)] if forms else [])]


def values(subject: Subject) -> Iterator[Block]:
    words, flows = subject.words, subject.derivation.flows
    yield subject.say("values.introduction")
    defined: set[Formula] = set()
    for each in flows:
        label, kind = subject.wording.label(each.flow), words(f"kind.{each.flow.statement.kind}")
        yield Heading(text=f"{kind}: {label}" if each.flow.statement.name else label.capitalize())
        yield Paragraph(text=subject.wording.clause(each.flow))
        steps = [each.symbolic, each.numeric]
        yield display(f.equal(value_name(subject, each), *steps, Number(each.value, DIGITS)))
        new = [part for part in each.parts if not isinstance(part.name, Number) and part.name not in defined]
        yield from [subject.say("values.where")] if new else []
        for part in {part.name: part for part in new}.values():
            defined.add(part.name)
            yield from map(display, definition(subject, part))
    figures = subject.style.column([*(each.value for each in flows), subject.figures.prospective.values[0]])
    rows = (
        [subject.wording.label(each.flow), words(f"kind.{each.flow.statement.kind}"), figure]
        for each, figure in zip(flows, figures, strict=False)
    )
    header = [words("flow"), words("values.kind"), words("values.epv")]
    yield table("wlr", header, rows, words("values.summary"), [words("values.loss"), "", figures[-1]])


def solution(subject: Subject) -> Iterator[Block]:
    equation = subject.equation
    if equation is None:
        yield subject.say("equation.none", value=subject.style.number(subject.figures.prospective.values[0]))
        return
    ((name, value),) = subject.run.solved.items()
    unknown = f.Unknown(name)
    if equation.target:
        yield subject.say("equation.target", unknown=unknown)
        yield display(equation.target)
    else:
        yield subject.say(
            "equation.equivalence",
            unknown=unknown,
            principle=f.equal(f.operation("apply", f.Words("E"), f.Letter("L")), f.ZERO),
        )
    if equation.symbolic:
        yield from [subject.say("equation.in_symbols")] if equation.target else []
        yield display(equation.symbolic)
    sums = sum(isinstance(node, Summation) for node in f.walk(equation.written_out or f.ZERO))
    if equation.written_out and 0 < sums <= MOST_SUMS:
        yield subject.say("equation.written_out")
        yield display(equation.written_out)
    is_isolated = equation.method == "algebra" and equation.symbolic
    yield subject.say(f"equation.{'isolated' if is_isolated else equation.method}", unknown=unknown)
    yield display(equation.solution)
    if equation.rounded_to is not None:
        rounded = f.equal(unknown, Number(value, DIGITS))
        yield subject.say(
            "equation.rounded", unit=subject.style.number(equation.rounded_to), solution=rounded
        )
    yield subject.say("equation.check", sides=equation.check)
