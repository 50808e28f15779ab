"""Collects the names that a product declares, and finds what it declares twice or not at all."""

import re
from collections.abc import Iterator, Sequence
from typing import assert_never

from productdsl import limits
from productdsl.checker.resolver import Names
from productdsl.diagnostics import Diagnostic, Span, error, warning
from productdsl.language import statements as s
from productdsl.language.builtins import FLOW_GROUPS
from productdsl.syntax.grammar import KEYWORDS, spelled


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
    if len(lives) > limits.LIVES:
        raise error(f"a product may have at most {limits.LIVES} lives", lives[limits.LIVES].span)
    if len(transitions) > limits.TRANSITIONS:
        raise error(f"a product may have at most {limits.TRANSITIONS} transitions", transitions[-1].span)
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
            case s.Flow(name=name) if name:
                names.flows.add(name.name)
            case s.ProfitTest():
                names.has_profit_test = True
            case _:
                continue
    names.has_profit_test |= KEYWORDS["PROFIT"] in names.in_doubt
    return names


def subject(statement: s.Statement) -> str | None:
    """What a statement settles, in words, when only one may do so."""
    match statement:
        case s.Definition(name):
            return f"`{name.name}`"
        case s.Life(name):
            return f"the life `{name.name}`"
        case s.Flow(name=name) if name:
            return f"the flow `{name.name}`"
        case s.Transition(name, life, source, target, status=None):
            return f"the transition `{name.name}` of `{life.name}` from `{source.name}` to `{target.name}`"
        case s.Method(method):
            return f"`{method}`"
        case s.Snapshot(name):
            return f"the snapshot over `{name.name}`"
        case s.Title():
            return "the title"
        case s.Interest():
            return "the interest"
        case s.Solve():
            return "the unknown"
        case s.ProfitTest():
            return "the profit test"
        case s.Flow() | s.Transition() | s.Requirement() | s.Basis() | s.Test() | s.Expectation():
            return None
    assert_never(statement)


def repeated(statements: Sequence[s.Statement]) -> Iterator[Diagnostic]:
    first: dict[str, s.Statement] = {}
    for statement in statements:
        words = subject(statement)
        if words and first.setdefault(words, statement) is not statement:
            yield Diagnostic(
                f"{words} is given twice", statement.span, f"the first is at {first[words].span.place}"
            )
        if isinstance(statement, s.Flow) and statement.name and statement.name.name in FLOW_GROUPS:
            message = f"`{statement.name.name}` already stands for all the flows of its kind"
            yield Diagnostic(message, statement.name.span, "choose another name")


def absent(statements: Sequence[s.Statement], span: Span) -> Iterator[Diagnostic]:
    kinds = {type(statement) for statement in statements}
    help = "add a line such as `benefit 1 on death of insured paid at end of year`"
    if not kinds & {s.Flow, s.Life}:
        yield Diagnostic("this product pays nothing", span, help)
        return
    if s.Flow not in kinds:
        yield warning("no-flows", "this product pays nothing", span, help)
    if s.Interest not in kinds:
        yield Diagnostic("this product has no interest rate", span, "add a line such as `interest 5%`")
