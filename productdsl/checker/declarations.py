"""Gathers what a product declares, in its own text, in basis files and through the caller, before it is checked."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, assert_never

from productdsl import limits
from productdsl.checker.resolver import Names
from productdsl.diagnostics import Diagnostic, ProductError, Source, Span, error, warning
from productdsl.files.text_encoding import read_text
from productdsl.language import statements as s
from productdsl.language.builtins import FLOW_GROUPS
from productdsl.language.expressions import Name
from productdsl.messages import Message
from productdsl.syntax.grammar import KEYWORDS, spelled
from productdsl.syntax.parser import Parsed, parse_statements

MAIN = ""
"""The name of the basis that the product is priced on."""


class Assumptions(NamedTuple):
    statements: tuple[s.Statement, ...]
    from_file: bool


class Bases(NamedTuple):
    by_name: dict[str, Assumptions]
    sources: list[Source]
    diagnostics: list[Diagnostic]
    broken: list[Span]
    inputs: list[s.Definition]
    """That their files declare, for a product that does not."""


def read_source(path: Path) -> Source:
    return Source(str(path), read_text(path, limits.PRODUCT_FILE_BYTES), path.parent)


def gather_bases(parsed: Parsed, swapped: Mapping[str, Path]) -> Bases:
    """`swapped` gives files that take the place of the product's bases of the same name, or add to them."""
    bases = Bases({}, [], [], [], [])
    written = [each for each in parsed.statements if isinstance(each, s.Basis)]
    if len(written) + len(swapped) > limits.BASES:
        cause = Message("product.too_many_bases", limit=limits.BASES)
        raise error(cause, written[-1].span if written else None)
    seen = set()
    for basis in written:
        name = basis.name.name if basis.name else MAIN
        if name in seen:
            bases.diagnostics.append(Diagnostic(Message("product.twice.basis"), basis.span))
        elif basis.file is None:
            bases.by_name[name] = Assumptions(basis.assumptions, from_file=False)
        elif name not in swapped:
            _read(bases, name, basis.span.source.folder / basis.file.value, basis.file.span)
        seen.add(name)
    for name, path in swapped.items():
        _read(bases, name, path, None)
    return bases


def _read(bases: Bases, name: str, path: Path, span: Span | None) -> None:
    try:
        source = read_source(path)
    except ProductError as fault:
        # Without the file, every name that it defines would be reported as well.
        raise ProductError(*fault.placed(span)) from None
    parsed = parse_statements(source)
    bases.sources.append(source)
    bases.diagnostics.extend(parsed.diagnostics)
    bases.broken.extend(parsed.broken)
    kept = []
    for statement in parsed.statements:
        if isinstance(statement, s.Definition) and statement.is_input:
            bases.inputs.append(statement)
        elif isinstance(statement, s.Definition | s.Interest | s.Method):
            kept.append(statement)
        else:
            bases.diagnostics.append(Diagnostic(Message("product.not_in_basis"), statement.span))
    if not parsed.statements and not parsed.broken:
        bases.diagnostics.append(Diagnostic(Message("product.empty_basis"), Span(source, 0, 0)))
    bases.by_name[name] = Assumptions(tuple(kept), from_file=True)


def declared_names(statements: Sequence[s.Statement], broken: Sequence[Span]) -> Names:
    names = Names()
    for piece in broken:
        names.in_doubt.update(re.findall(r"\w+", piece.text[:200])[:2])
        names.in_doubt.update(
            re.findall(spelled(r"^[^\S\n]+<INPUT|LET|LIFE|SOLVE> (\w+)"), piece.text, re.MULTILINE)
        )
        if piece.text.startswith(KEYWORDS["TRANSITION"]):
            names.in_doubt.update(re.findall(spelled(r"\b<TO>\s+(\w+)"), piece.text))
    lives = [each for each in statements if isinstance(each, s.Life)]
    transitions = [each for each in statements if isinstance(each, s.Transition)]
    for counted, limit, cause in (
        (s.Life, limits.LIVES, "product.too_many_lives"),
        (s.Transition, limits.TRANSITIONS, "product.too_many_transitions"),
        (s.Account, limits.ACCOUNTS, "product.too_many_accounts"),
        (s.Movement, limits.MOVEMENTS, "product.too_many_movements"),
    ):
        if extra := [each for each in statements if isinstance(each, counted)][limit:]:
            raise error(Message(cause, limit=limit), extra[0].span)
    for life in lives:
        own = [each for each in transitions if each.life == life.name]
        states = tuple(dict.fromkeys(["active", "dead", *(each.target.name for each in own)]))
        left = {each.source.name for each in own}
        names.life_states[life.name.name] = states
        names.exits[life.name.name] = tuple(state for state in states[2:] if state not in left)
    for statement in statements:
        match statement:
            case s.Definition(name, is_input=True):
                names.inputs[name.name] = "unknown"
            case s.Flow(kind, name) if name:
                names.flows.add(name.name)
                if kind == "notional":
                    names.notional.add(name.name)
            case s.Account(name) | s.Movement(name=name) if name:
                names.accounts.add(name.name)
            case s.ProfitTest():
                names.has_profit_test = True
            case _:
                continue
    names.has_profit_test |= KEYWORDS["PROFIT"] in names.in_doubt
    return names


def if_repeated(statement: s.Statement) -> Message | None:
    """The fault of a second statement that settles what this one does. None if there may be several."""
    match statement:
        case s.Definition(name) | s.Account(name) | s.Movement(name=Name() as name):
            return Message("product.twice.name", name=name.name)
        case s.Life(name):
            return Message("product.twice.life", name=name.name)
        case s.Flow(name=name) if name:
            return Message("product.twice.flow", name=name.name)
        case s.Transition(name, life, source, target, status=None, date=None, window=None):
            return Message(
                "product.twice.transition",
                name=name.name,
                life=life.name,
                source=source.name,
                target=target.name,
            )
        case s.Method(method):
            return Message("product.twice.method", method=method)
        case s.Snapshot(name):
            return Message("product.twice.snapshot", name=name.name)
        case s.Title():
            return Message("product.twice.title")
        case s.Interest():
            return Message("product.twice.interest")
        case s.Solve():
            return Message("product.twice.unknown")
        case s.ProfitTest():
            return Message("product.twice.profit_test")
        case (
            s.Flow()
            | s.Movement()
            | s.Transition()
            | s.Requirement()
            | s.Basis()
            | s.Test()
            | s.Expectation()
        ):
            return None
    assert_never(statement)


def repeated(statements: Sequence[s.Statement]) -> Iterator[Diagnostic]:
    first: dict[Message, s.Statement] = {}
    for statement in statements:
        cause = if_repeated(statement)
        if cause and first.setdefault(cause, statement) is not statement:
            message = Message("product.first_given_at", place=first[cause].span.place)
            yield Diagnostic(cause, statement.span, message)
        if isinstance(statement, s.Definition):
            names = [each.name for each in statement.parameters]
            for twice in (each for at, each in enumerate(statement.parameters) if each.name in names[:at]):
                yield Diagnostic(Message("product.twice.name", name=twice.name), twice.span)
        if isinstance(statement, s.Flow) and statement.name and statement.name.name in FLOW_GROUPS:
            message = Message("product.flow_named_as_group", name=statement.name.name)
            yield Diagnostic(message, statement.name.span)


def absent(statements: Sequence[s.Statement], span: Span) -> Iterator[Diagnostic]:
    kinds = {type(statement) for statement in statements}
    nothing = Message("product.pays_nothing")
    if not kinds & {s.Flow, s.Life, s.Account}:
        yield Diagnostic(nothing, span)
        return
    if s.Flow not in kinds:
        yield warning("no-flows", nothing, span)
    if s.Interest not in kinds:
        yield Diagnostic(Message("product.no_interest"), span)
