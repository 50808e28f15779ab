"""What the product is: its purpose and covers, its parameters and its basis."""

from collections.abc import Iterator
from itertools import takewhile

from productdsl.basis.rate_table import RateTable
from productdsl.checker.product import Clauses, Transition
from productdsl.compiler.cashflows import Cashflow
from productdsl.diagnostics import ProductError
from productdsl.language import statements as s
from productdsl.language.expressions import Name
from productdsl.notation import formula as f
from productdsl.reports.catalogue import Piece, text
from productdsl.reports.figures import cause_of, fractional_methods
from productdsl.reports.model import Block, Chart, Code, Heading, Paragraph, Series, Text
from productdsl.reports.provenance import tables_of
from productdsl.reports.subject import Subject, table
from productdsl.syntax.printer import expression_text

TONES = {"premium": 0, "benefit": 1, "expense": 2}
MOST_DOTS = 45


def purpose(subject: Subject) -> Iterator[Block]:
    words, flows = subject.words, subject.contract.flows
    lines = subject.run.product.source.text.lstrip().splitlines()
    comment = [line.lstrip("# ").strip() for line in takewhile(lambda line: line.startswith("#"), lines)]
    if described := " ".join(line for line in comment if line and not line.startswith("allow:")):
        yield Paragraph(text=text(described))
    yield subject.say(
        "purpose.solved" if subject.equation else "purpose.valued",
        unknown=f.Unknown(subject.scene.unknown or ""),
    )
    if not flows:
        yield subject.say("cashflows.none")
        return
    rows = ((subject.wording.label(flow), subject.wording.clause(flow)) for flow in flows)
    yield table("lw", [words("flow"), words("purpose.clause")], rows)
    series = tuple(_on_timeline(subject, flow) for flow in flows)
    yield Chart(caption=words("purpose.timeline"), x_label=words("years"), series=series, layout="timeline")


def _on_timeline(subject: Subject, flow: Cashflow) -> Series:
    start, end, period = subject.scene.windows[flow]
    last = max(start, min(subject.figures.times[-1], subject.figures.horizon if end is None else end))
    label, tone = subject.wording.label(flow), TONES[flow.statement.kind]
    if isinstance(flow.when, s.Single):
        return Series(label=label, tone=tone, shape="dots", points=((start, 0),))
    if period and not flow.is_claim and (count := round((last - start) / period)) <= MOST_DOTS:
        first = start + period * isinstance(flow.when, s.InArrears)
        return Series(
            label=label, tone=tone, shape="dots", points=tuple((first + k * period, 0) for k in range(count))
        )
    return Series(
        label=label, tone=tone, shape="window" if flow.is_claim else "band", points=((start, 0), (last, 0))
    )


def parameters(subject: Subject) -> Iterator[Block]:
    run, words = subject.run, subject.words
    rows: list[list[Piece]] = [
        [
            Code(text=name),
            value if isinstance(value, str) else subject.wording.figure(Name(name), value),
            words(
                f"parameters.{'solved' if name in run.solved else 'given' if name in run.given else 'default'}"
            ),
        ]
        for name, value in run.inputs.items()
    ]
    header = [words(f"parameters.{each}") for each in ("name", "value", "origin")]
    yield table("lrw", header, rows) if rows else subject.say("parameters.none")
    for requirement in run.product.requirements:
        yield subject.note(
            "parameters.requirement", condition=Code(text=expression_text(requirement.condition))
        )


def fractional_words(subject: Subject, basis: str = "") -> str:
    methods = fractional_methods(subject.run, subject.run.program.contract(basis))
    return " ".join(subject.words(f"fractional.{method}") for method in methods or ["none"])


def basis(subject: Subject) -> Iterator[Block]:
    run, words, model = subject.run, subject.words, subject.contract.model
    own = list(_assumptions(subject, ""))
    yield table("lw", (), own)
    if subject.chances.by_state:
        rows = (
            [str(number), subject.wording.state(state)] for number, state in enumerate(subject.chances.states)
        )
        yield table("lw", [words("basis.number"), words("basis.state")], rows, words("basis.states"))
    elif len(model.lives) > 1:
        yield subject.say("basis.independent_lives")
    for name in run.product.bases:
        yield Heading(text=words("basis.named", name=name))
        try:
            changed = [row for row in _assumptions(subject, name) if row not in own]
            amounts = zip(subject.contract.flows, run.program.contract(name).flows, strict=True)
            changed += [
                (subject.wording.label(flow), text(subject.wording.amount(other.statement.amount)))
                for flow, other in amounts
                if other.statement.amount != flow.statement.amount
            ]
        except ProductError as fault:
            yield subject.note("not_calculated", cause=subject.cause(cause_of(fault)))
            continue
        yield subject.say("basis.changes" if changed else "basis.unchanged")
        yield from [table("lw", (), changed)] if changed else []
    if tables := tables_of(run):
        yield Heading(text=words("basis.tables"))
        yield table("lw", (), ((each.name, _source(subject, each)) for each in tables))


def _source(subject: Subject, rates: RateTable) -> str:
    source = " ".join([subject.words.table_source(rates.source).rstrip(".") + ".", *rates.notes])
    return subject.words("basis.source", first=rates.first_age, last=rates.last_age, source=source)


def _assumptions(subject: Subject, name: str) -> Iterator[tuple[Piece, Text]]:
    clauses: Clauses = subject.run.program.contract(name).clauses
    words, wording = subject.words, subject.wording
    for life, letter in zip(clauses.lives, subject.chances.ages, strict=True):
        age = f.Number(subject.scene.number(life.age))
        aged = subject.style.number(age.value) if isinstance(letter, f.Number) else f.equal(letter, age)
        yield life.name.name, words.text("basis.life", age=aged, mortality=wording.mortality(life.mortality))
    others = clauses.transitions[len(clauses.lives) :]
    yield from ((each.name.name, _transition(subject, each)) for each in others)
    if others:
        yield (words("basis.decrements"), words.text(f"basis.{_decrements(clauses)}"))
    yield words("basis.interest"), wording.interest(clauses.interest)
    yield words("basis.fractional"), text(fractional_words(subject, name))


def _transition(subject: Subject, transition: Transition) -> Text:
    words, wording = subject.words, subject.wording
    timing = words("basis.continuously")
    if transition.period:
        timing = words(
            "basis.jumping", period=wording.period(round(12 / subject.scene.number(transition.period.amount)))
        )
    if transition.status:
        timing += ", " + words("clause.while", status=wording.status(transition.status))
    return words.text(
        "basis.transition",
        life=transition.life.name,
        source=wording.state_name(transition.source.name),
        target=wording.state_name(transition.target.name),
        timing=timing,
        rates=wording.mortality(transition.rates),
    )


def _decrements(clauses: Clauses) -> str:
    if not clauses.dependent_rates:
        return "independent"
    return "partly_dependent" if any(each.is_within_year for each in clauses.transitions) else "dependent"
