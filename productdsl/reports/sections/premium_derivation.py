"""The derivation: each flow's value, and the equation that fixes the unknown."""

from collections.abc import Iterator

from productdsl.display.numbers import DIGITS
from productdsl.notation import formula as f
from productdsl.notation.derivation import FlowValue, Part
from productdsl.notation.formula import Formula, Number, Summation
from productdsl.reports.model import Block, Heading, Paragraph
from productdsl.reports.section_context import SectionContext, display, table

MOST_SUMS = 3
"""In an equation that is also written out in full."""


def value_name(context: SectionContext, each: FlowValue) -> Formula:
    return f.operation(
        "apply", f.Words(context.words("values.epv")), f.Words(context.wording.label(each.flow))
    )


def definition(context: SectionContext, part: Part) -> list[Formula]:
    """Chains of equalities from a part's name to its value."""
    value, found = Number(part.value, DIGITS), part.found
    forms = [found.expansion] if found and found.expansion else []
    if found and found.standard:
        flow = context.contract.flows[context.contract.summands[part.summand].flow]
        forms = context.commutation.forms(found.standard, context.quote.is_approximated(flow))
    return [f.equal(part.name, part.explicit, value), *([f.equal(part.name, *forms, value)] if forms else [])]


def values(context: SectionContext) -> Iterator[Block]:
    words, flows = context.words, context.derivation.flows
    yield context.say("values.introduction")
    defined: set[Formula] = set()
    for each in flows:
        label, kind = context.wording.label(each.flow), words(f"kind.{each.flow.statement.kind}")
        yield Heading(text=f"{kind}: {label}" if each.flow.statement.name else label.capitalize())
        yield Paragraph(text=context.wording.clause(each.flow))
        steps = [each.symbolic, each.numeric]
        yield display(f.equal(value_name(context, each), *steps, Number(each.value, DIGITS)))
        new = [part for part in each.parts if not isinstance(part.name, Number) and part.name not in defined]
        yield from [context.say("values.where")] if new else []
        for part in {part.name: part for part in new}.values():
            defined.add(part.name)
            yield from map(display, definition(context, part))
    figures = context.style.column([*(each.value for each in flows), context.figures.prospective.values[0]])
    rows = (
        [context.wording.label(each.flow), words(f"kind.{each.flow.statement.kind}"), figure]
        for each, figure in zip(flows, figures, strict=False)
    )
    header = [words("flow"), words("values.kind"), words("values.epv")]
    yield table("wlr", header, rows, words("values.summary"), [words("values.loss"), "", figures[-1]])


def solution(context: SectionContext) -> Iterator[Block]:
    equation = context.equation
    if equation is None:
        yield context.say("equation.none", value=context.style.number(context.figures.prospective.values[0]))
        return
    ((name, value),) = context.run.solved.items()
    unknown = f.Unknown(name)
    if equation.target:
        yield context.say("equation.target", unknown=unknown)
        yield display(equation.target)
    else:
        yield context.say(
            "equation.equivalence",
            unknown=unknown,
            principle=f.equal(f.operation("apply", f.Words("E"), f.Letter("L")), f.ZERO),
        )
    if equation.symbolic:
        yield from [context.say("equation.in_symbols")] if equation.target else []
        yield display(equation.symbolic)
    sums = sum(isinstance(node, Summation) for node in f.walk(equation.written_out or f.ZERO))
    if equation.written_out and 0 < sums <= MOST_SUMS:
        yield context.say("equation.written_out")
        yield display(equation.written_out)
    is_isolated = equation.method == "algebra" and equation.symbolic
    yield context.say(f"equation.{'isolated' if is_isolated else equation.method}", unknown=unknown)
    yield display(equation.solution)
    if equation.rounded_to is not None:
        rounded = f.equal(unknown, Number(value, DIGITS))
        yield context.say(
            "equation.rounded", unit=context.style.number(equation.rounded_to), solution=rounded
        )
    yield context.say("equation.check", sides=equation.check)
