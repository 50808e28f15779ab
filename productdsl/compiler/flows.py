"""Compiles when a flow falls due: its window in years, and the states or moves that it is paid on."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import assert_never

from productdsl.checker.checked_product import Clauses
from productdsl.compiler.algebra import add, divide, multiply, negative
from productdsl.compiler.nodes import ENTERED, T, depends_on
from productdsl.compiler.states import AT_ISSUE, Move, StateModel, States, StatusTest
from productdsl.diagnostics import Span, error
from productdsl.language import statements as s
from productdsl.language.expressions import ZERO, Expression, Number, call, rewrite, time_in_nodes
from productdsl.messages import Message


@dataclass(frozen=True, eq=False)
class Cashflow:
    statement: s.Flow
    label: str
    """Its name, or its kind and number when it has none."""
    start: Expression
    end: Expression | None
    period: Expression | None
    test: int | None
    """Which of the model's status tests it waits for."""
    states: States
    """Where it is paid; for an event, where its moves start."""
    moves: tuple[Move, ...]
    lives: frozenset[int]
    """Those whose rates its value needs."""
    spell: "Spell | None" = None
    """That each of its moves begins, and whose value is its amount."""

    @property
    def written(self) -> "Cashflow":
        """With the timing that its clause gives."""
        return self.spell.written if self.spell else self

    @property
    def when(self) -> s.When:
        return self.statement.when

    @property
    def is_claim(self) -> bool:
        return self.statement.is_claim

    @property
    def sign(self) -> int:
        """1 for outgo and -1 for income, as in the loss and the reserve."""
        return -1 if self.statement.kind == "premium" else 1


@dataclass(frozen=True, eq=False)
class Spell:
    """It lasts from some moves for as long as a status holds. `spells.py` compiles what is paid in it."""

    written: Cashflow
    model: StateModel
    clauses: Clauses
    status: Expression | None
    """That must go on holding."""
    entries: tuple[Move, ...]

    @property
    def series(self) -> s.Regular | None:
        return s.series_of(self.written.when)

    @property
    def is_certain(self) -> bool:
        """Whether only the start of its series has a say in what it pays."""
        return bool(self.series and not self.status and not time_in_nodes(self.written.statement.amount))

    @cached_property
    def targets(self) -> list[int]:
        """The states of the lives in which it can begin."""
        return sorted({self.model.of_lives(move.target) for move in self.entries})

    def reached(self, *states: int) -> States:
        return self.model.while_holding(states, self.status)

    @cached_property
    def states(self) -> States:
        """Those in which it may be running."""
        return self.reached(*self.targets)

    def runs_in(self, state: int) -> bool:
        """A policy that is as it was at issue is taken to have no claim in payment."""
        can_pay = self.series or self.reached(state) & self.written.states
        return state != AT_ISSUE and state in self.states and bool(can_pay)

    def series_time(self, part: s.Time | None) -> Expression | None:
        """One of the series' own times in years, in which `t` is the start of its clock."""
        if part is None:
            return None
        return rewrite(in_years(part, self.clauses), lambda node: self.series_start if node == T else None)

    @property
    def series_start(self) -> Expression:
        period = self.written.period
        return (
            ENTERED
            if period is None
            else negative(multiply(period, call("floor", negative(divide(ENTERED, period)))))
        )

    def check_known(self, state: int, span: Span | None) -> None:
        """That a policy in this state has had exactly one of its events, and how long ago is all that is to know."""
        ways_in = self.model.ways_into(self.states, state)
        repeats = any(self.model.of_lives(each.source) in self.states for each in self.entries)
        if state == AT_ISSUE or repeats or not ways_in <= set(self.entries):
            raise error(
                Message("product.spells.by_path", name=self.written.label, state=self.model.words(state)),
                span,
            )

    @property
    def times_use_t(self) -> bool:
        """Whether a wait or an end changes with the moment of the event."""
        times = (self.series.start, self.series.lasting, self.series.until) if self.series else ()
        return ENTERED.name in depends_on(*map(self.series_time, times))


def in_years(time: s.Time, clauses: Clauses) -> Expression:
    if time.unit == "age":
        age = next(life.age for life in clauses.lives if life.name == time.life)
        return call("-", time.amount, age, span=time.span)
    return duration_in_years(time)


def duration_in_years(time: s.Time) -> Expression:
    assert time.unit != "age"
    if time.unit != "years":
        return call("/", time.amount, Number(s.PER_YEAR[time.unit]), span=time.span)
    return replace(time.amount, span=time.amount.span or time.span)


def window(when: s.Single | s.Windowed, clauses: Clauses) -> tuple[Expression, Expression | None]:
    if isinstance(when, s.Single):
        return (in_years(when.date, clauses),) * 2
    start = in_years(when.start, clauses) if when.start else ZERO
    if when.lasting:
        return start, replace(add(start, in_years(when.lasting, clauses)), span=when.lasting.span)
    return start, in_years(when.until, clauses) if when.until else None


def transition_window(move: s.Transition, clauses: Clauses) -> tuple[Expression, Expression | None]:
    """That of a move on one date opens and closes then."""
    if move.date:
        return (in_years(move.date, clauses),) * 2
    return window(move.window, clauses) if move.window else (ZERO, None)


def _test_of(when: s.When, clauses: Clauses) -> StatusTest | None:
    proviso = s.proviso_of(when)
    return StatusTest(proviso.status, in_years(proviso.time, clauses)) if proviso else None


def state_model(clauses: Clauses) -> StateModel:
    tests = dict.fromkeys(_test_of(flow.when, clauses) for flow in clauses.flows)
    return StateModel(clauses.lives, clauses.transitions, tuple(test for test in tests if test))


def cashflows(clauses: Clauses, model: StateModel) -> tuple[Cashflow, ...]:
    totals, seen = Counter(flow.kind for flow in clauses.flows), Counter[str]()
    compiled = []
    for flow in clauses.flows:
        seen[flow.kind] += 1
        unnamed = flow.kind if totals[flow.kind] == 1 else f"{flow.kind} {seen[flow.kind]}"
        compiled.append(_cashflow(flow, flow.name.name if flow.name else unnamed, clauses, model))
    return tuple(compiled)


def _cashflow(flow: s.Flow, label: str, clauses: Clauses, model: StateModel) -> Cashflow:
    when = flow.when
    start, end = window(when, clauses)
    status_test = _test_of(when, clauses)
    test = model.tests.index(status_test) if status_test else None
    lives = model.lives_in(when.status) | model.lives_in(status_test.status if status_test else None)
    states = frozenset(
        state for state in model.where(when.status) if test is None or model.has_flag(state, test)
    )
    moves: tuple[Move, ...] = ()
    match when:
        case s.Claim():
            moves = model.moves_of(when.event, when.status)
            states = frozenset(move.source for move in moves)
            lives |= {model.lives.index(life.name) for life in when.event.lives}
            period = in_years(when.period, clauses) if when.period else None
            ends = [
                transition_window(model.transitions[each], clauses)[1]
                for each in {move.transition for move in moves}
            ]
            if end is None and ends and None not in ends:
                # Its amount need have no value once the event can no longer happen.
                end = call("max", start, *filter(None, ends), span=when.span)
        case s.InAdvance() | s.InArrears():
            period = in_years(when.period, clauses)
        case s.Single() if start == ZERO and when.status is None:
            period, states = (
                None,
                frozenset(each for each in states if model.of_lives(each) == AT_ISSUE),
            )
        case s.Single() | s.Continuous():
            period = None
        case _:
            assert_never(when)
    return Cashflow(flow, label, start, end, period, test, states, moves, model.needed_for(lives))


def movement_as_flow(movement: s.Movement, clauses: Clauses) -> Cashflow:
    """A movement falls due as a flow does, but no state pays it."""
    when = movement.when
    flow = s.Flow("notional", movement.name, movement.amount, when, span=movement.span)
    period = in_years(when.period, clauses) if isinstance(when, s.Series) else None
    return Cashflow(
        flow, movement.account.name, *window(when, clauses), period, None, frozenset(), (), frozenset()
    )


def tests_settling(premium: Cashflow, states: States, model: StateModel, use: Expression) -> list[int] | None:
    """What it takes to know how much of `premium` was paid by a policy in one of `states`.

    None if it can never have been paid. Otherwise it was paid on every date, provided that
    those dates end by each of the status tests listed. If it depends on the path, that is an error.
    """
    proviso = s.proviso_of(premium.when)
    paying = model.where(premium.when.status) & model.where(proviso.status if proviso else None)
    history = model.before(states) & model.after([AT_ISSUE])
    if not history & premium.states:
        return None
    unpaid = history - paying
    if not premium.is_claim:
        if not unpaid:
            return []
        for test in range(len(model.tests)):
            if all(model.has_flag(state, test) for state in unpaid):
                return [test]
    raise error(Message("product.premiums_paid_by_path", premium=premium.label), use.span)
