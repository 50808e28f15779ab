"""What the product is: its purpose and covers, its parameters and its basis."""

from collections.abc import Iterator
from itertools import takewhile

from productdsl.checker.checked_product import Clauses, Transition
from productdsl.checker.declarations import MAIN
from productdsl.compiler.flows import Cashflow
from productdsl.diagnostics import ProductError
from productdsl.language import statements as s
from productdsl.language.expressions import Name
from productdsl.language.expressions import Text as Label
from productdsl.notation import formula as f
from productdsl.rate_tables.rate_table import RateTable
from productdsl.reports.by_duration import cause_of, fractional_methods
from productdsl.reports.model import Block, Chart, Code, Heading, Paragraph, Series, Text
from productdsl.reports.provenance import tables_of
from productdsl.reports.section_context import SectionContext, table
from productdsl.reports.translations import Piece, text
from productdsl.syntax.printer import expression_text

TONES = {"premium": 0, "benefit": 1, "expense": 2}
MOST_DOTS = 45


def purpose(context: SectionContext) -> Iterator[Block]:
    words, flows = context.words, context.contract.flows
    lines = context.run.product.source.text.lstrip().splitlines()
    comment = [line.lstrip("# ").strip() for line in takewhile(lambda line: line.startswith("#"), lines)]
    if described := " ".join(line for line in comment if line and not line.startswith("allow:")):
        yield Paragraph(text=text(described))
    yield context.say(
        "purpose.solved" if context.equation else "purpose.valued",
        unknown=f.Unknown(context.quote.unknown or ""),
    )
    if not flows:
        yield context.say("cashflows.none")
        return
    program = context.run.program
    names = (Label(each.name.name) for each in program.product.clauses.notional if each.name)
    notional = [program.bases.of_flow(MAIN, name).flows[0] for name in names]
    rows = ((context.wording.label(flow), context.wording.clause(flow)) for flow in (*flows, *notional))
    yield table("lw", [words("flow"), words("purpose.clause")], rows)
    series = tuple(_on_timeline(context, flow) for flow in flows)
    yield Chart(caption=words("purpose.timeline"), x_label=words("years"), series=series, layout="timeline")


def _on_timeline(context: SectionContext, flow: Cashflow) -> Series:
    start, end, period = context.quote.windows[flow]
    last = max(start, min(context.figures.times[-1], context.figures.horizon if end is None else end))
    label, tone = context.wording.label(flow), TONES[flow.statement.kind]
    if isinstance(flow.when, s.Single):
        return Series(label=label, tone=tone, shape="dots", points=((start, 0),))
    if period and isinstance(flow.when, s.Series) and (count := round((last - start) / period)) <= MOST_DOTS:
        first = start + period * flow.when.lag
        return Series(
            label=label, tone=tone, shape="dots", points=tuple((first + k * period, 0) for k in range(count))
        )
    return Series(
        label=label, tone=tone, shape="window" if flow.is_claim else "band", points=((start, 0), (last, 0))
    )


def parameters(context: SectionContext) -> Iterator[Block]:
    run, words = context.run, context.words
    rows: list[list[Piece]] = [
        [
            Code(text=name),
            value if isinstance(value, str) else context.wording.figure(Name(name), value),
            words(
                f"parameters.{'solved' if name in run.solved else 'given' if name in run.given else 'default'}"
            ),
        ]
        for name, value in run.inputs.items()
    ]
    header = [words(f"parameters.{each}") for each in ("name", "value", "origin")]
    yield table("lrw", header, rows) if rows else context.say("parameters.none")
    for requirement in run.product.requirements:
        yield context.note(
            "parameters.requirement", condition=Code(text=expression_text(requirement.condition))
        )


def fractional_words(context: SectionContext, basis: str = "") -> str:
    methods = fractional_methods(context.run, context.run.program.contract(basis))
    return " ".join(context.words(f"fractional.{method}") for method in methods or ["none"])


def basis(context: SectionContext) -> Iterator[Block]:
    run, words, model = context.run, context.words, context.contract.model
    own = list(_assumptions(context, ""))
    yield table("lw", (), own)
    if context.probabilities.by_state:
        rows = (
            [str(number), context.wording.state(state)]
            for number, state in enumerate(context.probabilities.states)
        )
        yield table("lw", [words("basis.number"), words("basis.state")], rows, words("basis.states"))
    elif len(model.lives) > 1:
        yield context.say("basis.independent_lives")
    for name in run.product.bases:
        yield Heading(text=words("basis.named", name=name))
        try:
            changed = [row for row in _assumptions(context, name) if row not in own]
            amounts = zip(context.contract.flows, run.program.contract(name).flows, strict=True)
            changed += [
                (context.wording.label(flow), text(context.wording.amount(other.statement.amount)))
                for flow, other in amounts
                if other.statement.amount != flow.statement.amount
            ]
        except ProductError as fault:
            yield context.note("not_calculated", cause=context.cause(cause_of(fault)))
            continue
        yield context.say("basis.changes" if changed else "basis.unchanged")
        yield from [table("lw", (), changed)] if changed else []
    if tables := tables_of(run):
        yield Heading(text=words("basis.tables"))
        yield table("lw", (), ((each.name, _source(context, each)) for each in tables))


def _source(context: SectionContext, rates: RateTable) -> str:
    source = " ".join([context.words.table_source(rates.source).rstrip(".") + ".", *rates.notes])
    return context.words("basis.source", first=rates.first_age, last=rates.last_age, source=source)


def _assumptions(context: SectionContext, name: str) -> Iterator[tuple[Piece, Text]]:
    clauses: Clauses = context.run.program.contract(name).clauses
    words, wording = context.words, context.wording
    for life, letter in zip(clauses.lives, context.probabilities.ages, strict=True):
        age = f.Number(context.quote.number(life.age))
        aged = context.style.number(age.value) if isinstance(letter, f.Number) else f.equal(letter, age)
        yield life.name.name, words.text("basis.life", age=aged, mortality=wording.mortality(life.mortality))
    others = clauses.transitions[len(clauses.lives) :]
    yield from ((each.name.name, _transition(context, each)) for each in others)
    if others:
        yield (words("basis.decrements"), words.text(f"basis.{_decrements(clauses)}"))
    yield words("basis.interest"), wording.interest(clauses.interest)
    yield words("basis.fractional"), text(fractional_words(context, name))


def _transition(context: SectionContext, transition: Transition) -> Text:
    words, wording = context.words, context.wording
    timing = words("basis.continuously")
    if transition.period:
        timing = words(
            "basis.jumping", period=wording.period(round(12 / context.quote.number(transition.period.amount)))
        )
    if transition.date:
        timing = wording.time(transition.date, "at")
    timing = ", ".join([timing, *(wording.window(transition.window) if transition.window else ())])
    if transition.status:
        timing += ", " + words("clause.while", status=wording.status(transition.status))
    return words.text(
        "basis.share" if transition.date else "basis.transition",
        life=transition.life.name,
        source=wording.state_name(transition.source.name),
        target=wording.state_name(transition.target.name),
        timing=timing,
        rates=wording.amount(transition.rates.parts[0])
        if transition.date
        else wording.mortality(transition.rates),
    )


def _decrements(clauses: Clauses) -> str:
    if not clauses.dependent_rates:
        return "independent"
    return "partly_dependent" if any(each.is_within_year for each in clauses.transitions) else "dependent"
