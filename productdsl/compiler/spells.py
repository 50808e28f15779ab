"""Payments that rest on the time since a move: a claim that is paid as a series, or an amount with `time_in`.

A spell lasts from such a move for as long as some status holds. Within it the date of the move is known, so its
payments are an ordinary contract with that date as an input. Seen from outside, the move pays that value at once.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import Any

from productdsl.checker.checked_product import Clauses, Transition
from productdsl.checker.places import built_in
from productdsl.compiler.algebra import add, choose, divide, require, subtract
from productdsl.compiler.flows import Cashflow, Spell, in_years, transition_window
from productdsl.compiler.nodes import ENTERED, LeadsTo, T, depends_on
from productdsl.compiler.states import AT_ISSUE, Move, StateModel, States, closure
from productdsl.diagnostics import ProductError, Span, error
from productdsl.language import statements as s
from productdsl.language.expressions import (
    ONE,
    ZERO,
    Balance,
    Call,
    Expression,
    InState,
    Name,
    TimeIn,
    Variable,
    call,
    rewrite,
    time_in_nodes,
    unhandled,
    walk,
)
from productdsl.language.laws import WOOLHOUSE_SHARES
from productdsl.messages import Message


def contract_clauses(spell: Spell, state: int) -> Clauses:
    """Of what is paid in it, with the lives starting in `state`. Any second flow is due only as it begins."""
    model, inside = spell.model, spell.reached(state)
    flow = spell.written.statement
    amount = _with_entry(spell, flow.amount, inside, T)
    flows = [_series_flow(spell, amount)] if spell.series else list(_own_flows(spell, amount, state, inside))
    needed = model.needed_for(
        model.lives_in(spell.status) | (frozenset() if spell.series else spell.written.lives)
    )
    moves = [
        each for each in model.moves if each.source in inside and model.life_of[each.transition] in needed
    ]
    _check_moves(spell, moves)
    kept = sorted({each.transition for each in moves})
    onward = {(each.source, each.target) for each in model.moves if each.transition in kept}
    left = {each.target for each in moves} - inside
    can_return = bool(inside & closure(left, onward))
    transitions = [_transition(spell, model.transitions[each], inside, can_return) for each in kept]
    return _starting_in(
        replace(spell.clauses, transitions=tuple(transitions), flows=tuple(flows)), model, state
    )


def _check_moves(spell: Spell, moves: list[Move]) -> None:
    model, span = spell.model, spell.written.when.span
    if moves and spell.clauses.fractional in WOOLHOUSE_SHARES:
        raise error(Message("product.spells.woolhouse"), span)
    jumping = [model.life_of[each.transition] for each in spell.entries if model.is_jump(each)]
    if any(
        model.is_jump(each) and model.life_of[each.transition] > life for each in moves for life in jumping
    ):
        raise error(Message("product.spells.two_moves_at_once"), span)


def _series_flow(spell: Spell, amount: Expression) -> s.Flow:
    series = spell.series
    assert series is not None
    wait, lasting, until = map(spell.series_time, (series.start, series.lasting, series.until))
    if wait and series.start:
        wait = require(
            call(">=", wait, ZERO), Message("product.spells.negative_wait"), wait, series.start.span
        )
    start = add(spell.series_start, wait or ZERO)
    ends = [*([add(start, lasting)] if lasting else []), *([call("max", start, until)] if until else [])]
    end = reduce(lambda *pair: call("min", *pair), ends) if ends else None
    when = replace(series, **_window(start, end, series.span))
    return replace(spell.written.statement, amount=amount, when=when)


def _own_flows(spell: Spell, amount: Expression, state: int, inside: States) -> Iterator[s.Flow]:
    flow, span = spell.written, spell.written.when.span
    when, status = flow.when, _and(spell.status, flow.when.status)
    if isinstance(when, s.Single):
        yield replace(
            flow.statement,
            amount=amount,
            when=replace(when, date=_years(flow.start, span), status=status),
        )
        return
    yield replace(
        flow.statement,
        amount=amount,
        when=replace(when, status=status, **_window(flow.start, flow.end, span)),
    )
    if (
        isinstance(when, s.InArrears)
        and state in flow.states
        and any(map(spell.model.is_jump, spell.entries))
    ):
        # A move comes before that moment's payments in arrears, and a value after them.
        assert flow.period is not None
        count = divide(subtract(ENTERED, flow.start), flow.period)
        is_due = call("and", call("==", count, call("round", count)), call(">", ENTERED, flow.start))
        struck = rewrite(amount, _as_struck)
        if any(built_in(node) == "year" for node in walk(amount)):
            began = call("floor", subtract(ENTERED, flow.period))
            cause = Message("product.spells.across_anniversary")
            struck = require(call("<=", subtract(ENTERED, began), ONE), cause, struck, span)
        yield replace(
            flow.statement,
            amount=choose(is_due, struck, ZERO),
            when=s.Single(date=_years(ENTERED, span), span=span),
        )


def _transition(spell: Spell, move: Transition, inside: States, can_return: bool) -> Transition:
    first, last = transition_window(move, spell.clauses)
    return replace(
        move,
        rates=s.with_expressions(
            move.rates,
            lambda rates: _with_entry(
                spell, rates, inside, subtract(T, in_years(move.period, spell.clauses)) if move.period else T
            ),
        ),
        status=_and(move.status, spell.status) if can_return else move.status,
        date=move.date and _years(first, move.date.span),
        window=move.window and replace(move.window, **_window(first, last, move.window.span)),
    )


def _with_entry(spell: Spell, expression: Expression, inside: States, now: Expression) -> Expression:
    """With each `time_in` written out."""

    def change(node: Expression) -> Expression | None:
        match node:
            case TimeIn(status):
                holds = spell.model.where(status)
                if not holds & inside:
                    return ZERO
                if not inside <= holds or any(each.source in holds for each in spell.entries):
                    raise _two_clocks(node.span)
                return call("elapsed", now, ENTERED, span=node.span)
            case Call("-", (Variable("t"), TimeIn() as time)) if now == T and change(time) != ZERO:
                return ENTERED
            case _:
                return None

    return rewrite(expression, change)


def is_running(spell: Spell, time: Expression, entered: Expression | None, span: Span | None) -> Expression:
    """For a policy in one of its states. With no `entered`, it is refused unless that would make no difference."""
    start, end = (spell.written.start, spell.written.end) if spell.series else (ZERO, None)
    if entered:
        began = call(">=" if start == ZERO else ">", entered, start)
        return call("and", began, call("<=", entered, end)) if end else began
    cause, period = Message("product.spells.needs_years", name=spell.written.label), _shared_period(spell)
    if period is None or start != ZERO:
        raise error(cause, span)
    is_alike = call("<=", time, end) if end else call(">=", time, ZERO)
    if period != ZERO:
        is_alike = call(
            "and", is_alike, call("==", divide(time, period), call("round", divide(time, period)))
        )
    return require(is_alike, cause, is_alike, span)


def _shared_period(spell: Spell) -> Expression | None:
    """At whose ends all the spells that are running have the same future. 0 for any time, and None for none."""
    series, model = spell.series, spell.model
    rates = (model.transitions[each.transition].rates for each in model.moves if each.source in spell.states)
    if (
        series is None
        or series.start
        or series.lasting
        or any(map(time_in_nodes, (spell.written.statement.amount, *rates)))
    ):
        return None
    if T in walk(series.until.amount if series.until else ZERO):
        return None
    assert isinstance(spell.written.when, s.Claim)
    periods = {
        spell.written.when.period or model.transitions[each.transition].period for each in spell.entries
    }
    if isinstance(series, s.Continuous) and not spell.written.period:
        return ZERO
    period = periods.pop() if len(periods) == 1 else None
    if period and (isinstance(series, s.Continuous) or series.period == period):
        return in_years(period, spell.clauses)
    return None


def _two_clocks(span: Span | None) -> ProductError:
    return error(Message("product.spells.two_clocks"), span)


def _as_struck(node: Expression) -> Expression | None:
    return replace(node, time=T) if isinstance(node, Balance) and node.time is None else None


def _years(time: Expression, span: Span) -> s.Time:
    return s.Time(time, "years", span=span)


def _window(start: Expression, end: Expression | None, span: Span) -> dict[str, Any]:
    return {"start": _years(start, span), "until": end and _years(end, span), "lasting": None}


def _and(first: Expression | None, second: Expression | None) -> Expression | None:
    return call("and", first, second) if first and second else first or second


def after_move(profile: Expression, target: int | None) -> Expression:
    """For the moves that lead to that state."""

    def change(node: Expression) -> Expression | None:
        match node:
            case Call("if", (LeadsTo(state), *branches)):
                return after_move(branches[state != target], target)
            case _:
                return None

    return profile if target is None else rewrite(profile, change)


def targets_in(profile: Expression) -> list[int]:
    """The states that it tells apart, of those that its moves lead to."""
    return list(dict.fromkeys(node.state for node in walk(profile) if isinstance(node, LeadsTo)))


def with_spells(flow: Cashflow, clauses: Clauses, model: StateModel) -> Iterator[Cashflow]:
    """The flow as it stands; or else what is paid outside its spells, and the moves that begin them."""
    statement, span = flow.statement, flow.when.span
    if series := s.series_of(flow.when):
        holds = model.where(series.status)
        entries = tuple(each for each in flow.moves if each.target in holds)
        if not entries:
            raise error(Message("product.spells.never_begins"), series.span)
        yield _on_entry(Spell(flow, model, clauses, series.status, entries))
        return
    clocks = {model.where(each.status): each for each in time_in_nodes(statement.amount)}
    clocks = {holds: each for holds, each in clocks.items() if holds & flow.states}
    if not clocks:
        yield _with_time(flow, frozenset(), ZERO, model)
        return
    (holds, clock), *others = clocks.items()
    if others:
        raise _two_clocks(others[0][1].span)
    entries = tuple(each for each in model.moves if each.target in holds and each.source not in holds)
    if AT_ISSUE in holds and entries:
        raise error(Message("product.spells.holds_at_issue"), clock.span)
    if entries and flow.test is not None:
        raise error(Message("product.spells.with_test"), span)
    for node in walk(statement.amount):
        if entries and built_in(node) in ("reserve", "premiums_paid"):
            raise error(Message("product.spells.with_history", word=built_in(node)), node.span)
    if is_mixed := bool(flow.states - holds):
        yield _with_time(_only_while(flow, call("not", clock.status), model), holds, ZERO, model)
    inside = _only_while(flow, clock.status, model)
    entries = tuple(
        each
        for each in entries
        if model.while_holding([model.of_lives(each.target)], clock.status) & inside.states
    )
    if is_mixed:
        inside = replace(inside, label=f"{flow.label} ({' / '.join(sorted(_state_names(clock.status)))})")
    yield (
        _on_entry(Spell(inside, model, clauses, clock.status, entries))
        if entries
        else _with_time(inside, holds, T, model)
    )


def _state_names(status: Expression) -> set[str]:
    return {node.state for node in walk(status) if isinstance(node, InState)}


def _only_while(flow: Cashflow, status: Expression, model: StateModel) -> Cashflow:
    holds = model.where(status)
    if flow.states <= holds:
        return flow
    return replace(
        flow,
        statement=replace(flow.statement, when=replace(flow.when, status=_and(flow.when.status, status))),
        states=flow.states & holds,
        moves=tuple(each for each in flow.moves if each.source in holds),
        lives=model.needed_for(flow.lives | model.lives_in(status)),
    )


def _with_time(flow: Cashflow, holds: States, time: Expression, model: StateModel) -> Cashflow:
    """`time` for the status that `holds`, and 0 for any other."""
    if not time_in_nodes(flow.statement.amount):
        return flow
    amount = rewrite(
        flow.statement.amount,
        lambda node: (
            (time if model.where(node.status) == holds else ZERO) if isinstance(node, TimeIn) else None
        ),
    )
    return replace(flow, statement=replace(flow.statement, amount=amount))


def _on_entry(spell: Spell) -> Cashflow:
    """A claim on the moves that begin it. The contract works its amount out."""
    flow, model, series, span = spell.written, spell.model, spell.series, spell.written.when.span
    if series:
        assert isinstance(flow.when, s.Claim)
        start, end, lives = flow.start, flow.end, flow.lives | model.lives_in(series.status)
        when = replace(flow.when, series=None)
        when = when if spell.is_certain else replace(when, paid="immediately", period=None)
        if (until := spell.series_time(series.until)) and ENTERED.name not in depends_on(until):
            end = call("max", start, call("min", until, end) if end else until, span=span)
    else:
        start, end, lives = ZERO, flow.end, flow.lives | model.lives_in(spell.status)
        # Its moves are given, so the name is only for showing.
        name = model.transitions[spell.entries[0].transition].name.name
        event = s.Event(name, tuple(Name(model.lives[each]) for each in sorted(lives)), span=span)
        when = s.Claim(event=event, paid="immediately", span=span)
    return Cashflow(
        replace(flow.statement, when=replace(when, **_window(start, end, span))),
        flow.label,
        start,
        end,
        flow.period if when.period else None,
        None,
        frozenset(each.source for each in spell.entries),
        spell.entries,
        model.needed_for(lives),
        spell,
    )


def _starting_in(clauses: Clauses, model: StateModel, state: int) -> Clauses:
    """With each life's state called `active`, as at issue. A life that has no transition left is dropped."""
    now = {name: model.state_name(state, life) for life, name in enumerate(model.lives)}
    moving = {each.life.name for each in clauses.transitions}

    def renamed(life: str, name: str) -> str:
        return {now[life]: "active", "active": now[life]}.get(name, name)

    def status(node: Expression | None) -> Expression | bool:
        match node:
            case None:
                return True
            case InState(life, name):
                return (
                    replace(node, state=renamed(life, name)) if life in moving else state in model.where(node)
                )
            case Call("not", (operand,)):
                inner = status(operand)
                return not inner if isinstance(inner, bool) else node.with_parts((inner,))
            case Call("and" | "or" as operator, operands):
                parts, decides = [status(each) for each in operands], operator == "or"
                left = [each for each in parts if not isinstance(each, bool)]
                if decides in parts or not left:
                    return decides if decides in parts else not decides
                return left[0] if len(left) == 1 else node.with_parts(tuple(left))
            case _:
                raise unhandled(node)

    def flow_there(flow: s.Flow) -> Iterator[s.Flow]:
        when, holds = flow.when, status(flow.when.status)
        if isinstance(when, s.Claim):
            lives = tuple(each for each in when.event.lives if each.name in moving)
            when = replace(when, event=replace(when.event, lives=lives))
        if holds is not False:
            yield replace(flow, when=replace(when, status=None if holds is True else holds))

    def move_there(move: Transition) -> Transition:
        source, target = (Name(renamed(move.life.name, each.name)) for each in (move.source, move.target))
        holds = status(move.status)
        return replace(move, source=source, target=target, status=None if isinstance(holds, bool) else holds)

    lives = tuple(each for each in clauses.lives if each.name.name in moving)
    moves = [move_there(each) for each in clauses.transitions]
    # The engine takes each life's first transition for its mortality.
    firsts = [
        min(
            (each for each in moves if each.life == life.name),
            key=lambda move: (move.source.name != "active", move.is_jump),
        )
        for life in lives
    ]
    return replace(
        clauses,
        lives=lives,
        transitions=(*firsts, *(each for each in moves if each not in firsts)),
        flows=tuple(each for flow in clauses.flows for each in flow_there(flow)),
    )
